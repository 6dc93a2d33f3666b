-- Under another client encoding, a rule's strings would silently become other strings.

  IF octet_length(convert_to('@SAMPLE@', 'UTF8')) <> @BYTES@ THEN
    RAISE character_not_in_repertoire USING MESSAGE = 'this script is in UTF-8, but was not read as such',
      HINT = 'Set client_encoding to UTF8.';
  END IF;
