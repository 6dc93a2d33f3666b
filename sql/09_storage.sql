
-- The tables of a queue and the counters of a rule. Event triggers make, move and drop them with the
-- functions that they serve. As members of the extension they are in no dump, so a backup needs no
-- right to read them.

CREATE OR REPLACE FUNCTION invariant.storage_names(function_name name) RETURNS name[] LANGUAGE sql IMMUTABLE
RETURN ARRAY(
  SELECT purpose || substr(function_name, strpos(function_name, ' '))
  FROM unnest(CASE
    WHEN function_name ~ '^check_events [0-9a-f]{8}$' THEN ARRAY['events', 'locks', 'totals', 'has_totals']
    WHEN starts_with(function_name, 'record ') THEN ARRAY['refusals', 'warnings', 'full_checks'] END) AS purpose);
COMMENT ON FUNCTION invariant.storage_names IS 'The relations that go with a generated function.';

CREATE OR REPLACE FUNCTION invariant.is_in_extension(relation oid) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = relation AND deptype = 'e');
COMMENT ON FUNCTION invariant.is_in_extension IS 'Whether a relation is a member of an extension.';

CREATE OR REPLACE FUNCTION invariant.set_membership(relations name[], is_member boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET invariant.applying = on AS $$
DECLARE
  statement text;
BEGIN
  FOR statement IN
    SELECT format('ALTER EXTENSION pg_invariant %s %s %s', CASE WHEN is_member THEN 'ADD' ELSE 'DROP' END,
      CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, oid::regclass)
    FROM pg_class
    WHERE relname = ANY (relations) AND relnamespace = 'invariant_rules'::regnamespace AND relkind IN ('r', 'S')
      AND invariant.is_in_extension(oid) <> is_member
  LOOP
    EXECUTE statement;
  END LOOP;
END $$;
COMMENT ON FUNCTION invariant.set_membership IS 'Adds relations to the extension, or takes them out.';

CREATE OR REPLACE FUNCTION invariant.all_storage() RETURNS name[] LANGUAGE sql STABLE
RETURN ARRAY(
  SELECT unnest(invariant.storage_names(proname)) FROM pg_proc
  WHERE pronamespace = 'invariant_rules'::regnamespace AND pronargs = 0);
COMMENT ON FUNCTION invariant.all_storage IS 'The relations of all queues and rules.';

CREATE OR REPLACE FUNCTION invariant.provide_storage(function_id oid) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET invariant.applying = on
SET default_table_access_method = heap AS $$
DECLARE
  served record;
  names name[];
  statement text;
BEGIN
  SELECT proname, proowner INTO served FROM pg_proc
  WHERE oid = function_id AND pronargs = 0
    AND (proname LIKE 'check%' OR strpos(substr(prosrc, 1, 30), '{"queue": ') > 0);
  names := invariant.storage_names(served.proname);
  IF names = '{}' THEN
    RETURN;
  ELSIF invariant.is_in_extension(to_regclass(format('invariant_rules.%I', names[1]))) THEN
    IF (SELECT relowner FROM pg_class WHERE oid = format('invariant_rules.%I', names[1])::regclass) = served.proowner THEN
      RETURN;
    END IF;
    PERFORM invariant.set_membership(names, false);  -- or a dump would note the change of privileges
  ELSIF served.proname LIKE 'record %' THEN
    EXECUTE (SELECT string_agg(format('CREATE UNLOGGED SEQUENCE invariant_rules.%I', name), ';') FROM unnest(names) AS name);
  ELSE
    PERFORM invariant.create_queue('invariant_rules', right(served.proname, 8));
    EXECUTE format($ddl$
      CREATE UNLOGGED TABLE invariant_rules.%1$I (
        key bigint NOT NULL, epoch bigint NOT NULL, total bigint NOT NULL, of_group text NOT NULL,
        amount numeric, counted_by xid8, counted_in timestamptz)
      WITH (fillfactor = 50, vacuum_truncate = off);
      CREATE INDEX ON invariant_rules.%1$I (key, epoch);
      -- On an expression, so that the planner never prefers it for finding one group.
      CREATE INDEX ON invariant_rules.%1$I ((total + 0));
      COMMENT ON TABLE invariant_rules.%1$I IS 'Sums and counts of large groups. Any of them can be counted again.';
      CREATE UNLOGGED SEQUENCE invariant_rules.%2$I MINVALUE -1 START 1;
      COMMENT ON SEQUENCE invariant_rules.%2$I IS 'Is -1 until the first total is kept.'$ddl$,
      names[3], names[4]);
    -- Not 0 or 1, which a script that resets all sequences might set.
    PERFORM setval(format('invariant_rules.%I', names[4]), -1);
  END IF;
  FOR statement IN
    WITH own AS (SELECT * FROM pg_class WHERE relname = ANY (names) AND relnamespace = 'invariant_rules'::regnamespace)
    SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', oid::regclass, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    FROM own, aclexplode(relacl) WHERE grantee <> relowner
    UNION ALL
    SELECT format('ALTER TABLE %s OWNER TO %s', oid::regclass, served.proowner::regrole) FROM own WHERE relowner <> served.proowner
  LOOP
    EXECUTE statement;
  END LOOP;
  PERFORM invariant.set_membership(names, true);
END $$;
COMMENT ON FUNCTION invariant.provide_storage IS 'Creates the relations of a function, and gives them to its owner.';

CREATE OR REPLACE FUNCTION invariant.remove_storage(function_name name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET invariant.applying = on AS $$
DECLARE
  relation record;
BEGIN
  FOR relation IN
    SELECT oid::regclass AS id, relname, relkind FROM pg_class
    WHERE relname = ANY (invariant.storage_names(function_name)) AND relnamespace = 'invariant_rules'::regnamespace
      AND invariant.is_in_extension(oid) AND to_regprocedure(format('invariant_rules.%I()', function_name)) IS NULL
  LOOP
    PERFORM invariant.set_membership(ARRAY[relation.relname], false);
    EXECUTE format('DROP %s %s', CASE relation.relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, relation.id);
  END LOOP;
END $$;
COMMENT ON FUNCTION invariant.remove_storage IS 'Drops the relations of a function that is gone.';

CREATE OR REPLACE FUNCTION invariant.mend_queue(queue text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  events regclass := format('invariant_rules.%I', 'events ' || queue);
  trigger_name name := 'invariant_' || queue || '_check';
  mode "char" := (SELECT tgenabled FROM pg_trigger WHERE tgrelid = events AND tgname = trigger_name);
BEGIN
  IF mode IS NULL THEN
    PERFORM invariant.create_queue_trigger('invariant_rules', queue);
  ELSIF mode NOT IN ('O', 'A') THEN
    EXECUTE format('ALTER TABLE %s ENABLE TRIGGER %I', events, trigger_name);
  END IF;
END $$;
COMMENT ON FUNCTION invariant.mend_queue IS 'Brings back the trigger of a queue, if it was dropped or disabled.';

CREATE OR REPLACE FUNCTION invariant.forget_totals(totals regclass, locks regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- Whoever is about to keep a total holds this in shared mode.
  PERFORM pg_advisory_xact_lock(totals::oid::integer, 0);
  IF current_setting('transaction_isolation') LIKE 'read %' THEN
    EXECUTE format('DELETE FROM %s', totals);
  ELSIF pg_relation_size(totals) > 0 THEN
    EXECUTE format('TRUNCATE %s', totals);  -- which also takes the rows that the snapshot lacks
  END IF;
  -- An older snapshot would count a group wrongly. These rows make its transaction fail instead.
  EXECUTE format('UPDATE %s SET holder = $1 WHERE epoch = -1 AND holder <> $1', locks) USING pg_current_xact_id();
END $$;
COMMENT ON FUNCTION invariant.forget_totals IS 'Forgets the totals of a queue, since rows change that no trigger sees.';
