-- The body of a script's undo. write.py fills in the words between at signs.

DECLARE
  path pg_catalog.text := pg_catalog.current_setting('search_path');
  verbosity pg_catalog.text := pg_catalog.current_setting('client_min_messages');
  own pg_catalog.regnamespace := '@SCHEMA@';
  keys pg_catalog.jsonb;
  held pg_catalog.jsonb := '[]';
  item record;
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  -- Writers lock their tables before our objects, so we do too.
  FOR item IN
    SELECT DISTINCT tgrelid::regclass::text AS relation
    FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_class c ON c.oid = tgrelid
    WHERE pronamespace = own AND relnamespace <> own ORDER BY 1
  LOOP
    EXECUTE format('LOCK TABLE %s IN ACCESS EXCLUSIVE MODE', item.relation);
  END LOOP;

  -- CASCADE is for our triggers, and must not take a user's view along.
  FOR item IN
    SELECT r.ev_class::regclass AS dependent
    FROM pg_depend d JOIN pg_rewrite r ON d.classid = 'pg_rewrite'::regclass AND r.oid = d.objid
    JOIN pg_class c ON c.oid = r.ev_class
    WHERE c.relnamespace <> own AND (d.refclassid, d.refobjid) IN (
      SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = own)
  LOOP
    RAISE dependent_objects_still_exist USING
      MESSAGE = format('cannot drop schema %s because view %s depends on it', own, item.dependent);
  END LOOP;

  SELECT split_part(prosrc, '$$', 2) INTO keys FROM pg_proc WHERE pronamespace = own AND proname = 'deferred keys';
  PERFORM set_config('client_min_messages', 'warning', true);
  DROP SCHEMA @SCHEMA@ CASCADE;
  PERFORM set_config('client_min_messages', verbosity, true);

  -- A foreign key stays deferred while another script, or a rule of the extension, needs it so.
  IF EXISTS (SELECT FROM pg_extension WHERE extname = 'pg_invariant') THEN
    SELECT coalesce(jsonb_agg(invariant.relation(subtype)::text), '[]') INTO held
    FROM invariant.records, jsonb_path_query(record, 'strict $.subtypes[*]', silent => true) AS subtype;
  END IF;
  FOR item IN
    SELECT k.* FROM jsonb_to_recordset(keys) AS k(relation text, name text, timing text)
    JOIN pg_constraint ON conrelid = to_regclass(k.relation) AND conname = k.name AND condeferred
    WHERE k.timing IN ('DEFERRABLE', 'NOT DEFERRABLE') AND NOT held ? conrelid::regclass::text
      AND (k.relation, k.name) NOT IN (SELECT relation, name FROM (@OTHER_NOTES@) AS other)
  LOOP
    EXECUTE format('ALTER TABLE %s ALTER CONSTRAINT %I %s', to_regclass(item.relation), item.name, item.timing);
  END LOOP;
  PERFORM set_config('search_path', path, true);
END
