-- The foreign keys that other scripts keep deferred, each with the timing that the user had given it.
SELECT noted.timing, @NOTED_KEY@ AS key
    FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace,
      jsonb_to_recordset(split_part(p.prosrc, '$$', 2)::jsonb) AS noted(relation text, name text, definition text, timing text)
    WHERE p.proname = 'deferred keys' AND starts_with(n.nspname, '@PREFIX@') AND n.nspname <> '@SCHEMA@'
