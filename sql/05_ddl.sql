
-- Event triggers. They run for everyone's DDL, so they start Python only for a stored rule's sake.

CREATE OR REPLACE VIEW invariant.dependencies AS
SELECT view.relname AS view, d.refclassid AS classid, d.refobjid AS objid
FROM pg_depend d
JOIN pg_rewrite r ON d.classid = 'pg_rewrite'::regclass AND r.oid = d.objid
JOIN pg_class view ON view.oid = r.ev_class
WHERE view.relnamespace = 'invariant_rules'::regnamespace AND view.relname LIKE 'rule %';
COMMENT ON VIEW invariant.dependencies IS 'What the view of each stored constraint depends on.';

CREATE OR REPLACE FUNCTION invariant.rules_with_member(tables jsonb) RETURNS text[] LANGUAGE sql STABLE
RETURN ARRAY(
  SELECT name FROM invariant.records
  WHERE EXISTS (
    SELECT FROM jsonb_path_query(record, '$.shapes[*]', silent => true) AS shape,
      jsonb_array_elements(tables) AS wanted
    WHERE shape -> 'name' = wanted
      OR wanted IN (SELECT jsonb_path_query(shape, 'strict $.descendants[*]', silent => true))));
COMMENT ON FUNCTION invariant.rules_with_member IS
  'The constraints that read rows of these tables, which are JSON pairs of schema and name.';

CREATE OR REPLACE FUNCTION invariant.has_rules() RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
  SELECT FROM pg_proc
  WHERE proname >= 'record ' AND proname < 'record!' AND pronamespace = 'invariant_rules'::regnamespace);
COMMENT ON FUNCTION invariant.has_rules IS 'Whether any constraint is stored.';

CREATE OR REPLACE FUNCTION invariant.after_command() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  views name[];
  redefined name[];
  marked jsonb;
BEGIN
  IF NOT invariant.has_rules() THEN
    RETURN;
  END IF;
  -- This cannot be in the update script, where all that it creates would join the extension.
  IF TG_TAG = 'ALTER EXTENSION' AND EXISTS (
    SELECT FROM invariant.records, pg_extension
    WHERE extname = 'pg_invariant' AND record ->> 'generator' <> extversion
      AND pg_extension.oid IN (SELECT objid FROM pg_event_trigger_ddl_commands()))
  THEN
    PERFORM invariant.regenerate();
  END IF;

  WITH RECURSIVE command AS (
    SELECT c.classid, c.objid, t.tgrelid FROM pg_event_trigger_ddl_commands() AS c
    LEFT JOIN pg_trigger t ON c.classid = 'pg_trigger'::regclass AND t.oid = c.objid
    WHERE c.schema_name IS DISTINCT FROM 'invariant_rules'
      AND coalesce(t.tgname !~ '^(zz_)?invariant_[0-9a-f]{8}_', true)
  ), changed(oid) AS (
    SELECT coalesce(tgrelid, objid) FROM command
    WHERE classid IN ('pg_class'::regclass, 'pg_trigger'::regclass)
  ), above(oid) AS (
    TABLE changed UNION SELECT inhparent FROM pg_inherits JOIN above ON inhrelid = above.oid
  ), below(oid) AS (
    TABLE changed UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = below.oid
  ), touched(classid, objid) AS (
    SELECT 'pg_class'::regclass::oid, oid FROM (TABLE above UNION TABLE below) AS family
    UNION SELECT classid, objid FROM command
    UNION SELECT classid, typarray FROM command JOIN pg_type ON classid = 'pg_type'::regclass AND oid = objid
    -- The members of a renamed schema or a moved extension.
    UNION SELECT d.classid, d.objid FROM command c
      JOIN pg_depend d ON d.refclassid = c.classid AND d.refobjid = c.objid
      WHERE TG_TAG IN ('ALTER SCHEMA', 'ALTER EXTENSION')
  )
  SELECT array_agg(DISTINCT d.view),
    array_agg(DISTINCT d.view) FILTER (WHERE classid = 'pg_proc'::regclass AND TG_TAG ~ 'FUNCTION|ROUTINE'),
    -- A table that has left its parent is found by the triggers that it kept.
    (SELECT jsonb_agg((pg_identify_object_as_address('pg_class'::regclass, oid, 0)).object_names)
      FROM changed WHERE EXISTS (
        SELECT FROM pg_trigger WHERE tgrelid = changed.oid AND tgname ~ '^invariant_[0-9a-f]{8}_'))
  INTO views, redefined, marked
  FROM touched JOIN invariant.dependencies d USING (classid, objid);

  IF views IS NOT NULL OR marked IS NOT NULL THEN
    PERFORM invariant.run('after_command', jsonb_build_object(
      'rules', ARRAY(
        SELECT name FROM invariant.records WHERE invariant.name_for('rule', name) = ANY (views)
        UNION SELECT unnest(invariant.rules_with_member(marked))),
      'redefines', ARRAY(
        SELECT name FROM invariant.records WHERE invariant.name_for('rule', name) = ANY (redefined)),
      'creates_table', TG_TAG LIKE 'CREATE %'));
  END IF;
END $$;
COMMENT ON FUNCTION invariant.after_command IS 'Keeps constraints right after CREATE and ALTER.';

CREATE OR REPLACE FUNCTION invariant.after_drop() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  views text[];
  tables jsonb;
  keyed jsonb;
  indexes boolean;
  cascades boolean;
  lost text[];
  rules text[];
BEGIN
  IF NOT invariant.has_rules() THEN
    RETURN;
  END IF;
  SELECT
    array_agg(object_name) FILTER (WHERE is_ours AND object_type = 'view' AND NOT original),
    jsonb_agg(address_names) FILTER (WHERE NOT is_ours AND object_type IN ('table', 'foreign table')),
    jsonb_agg(address_names[1:2]) FILTER (WHERE NOT is_ours AND object_type = 'table constraint'),
    bool_or(NOT is_ours AND object_type = 'index' AND original),
    bool_or(normal AND NOT original AND object_type = 'table constraint')
  INTO views, tables, keyed, indexes, cascades
  FROM (SELECT *, schema_name = 'invariant_rules' AS is_ours FROM pg_event_trigger_dropped_objects()) AS dropped
  WHERE NOT is_temporary;
  IF num_nonnulls(views, tables, keyed, nullif(indexes, false)) = 0 THEN
    RETURN;
  END IF;

  lost := ARRAY(SELECT name FROM invariant.records WHERE invariant.name_for('rule', name) = ANY (views));
  rules := ARRAY(
    SELECT unnest(lost || invariant.rules_with_member(coalesce(tables, '[]') || coalesce(keyed, '[]')))
    -- A dropped index no longer says which table it was on.
    UNION SELECT name
    FROM invariant.records, jsonb_path_query(record, 'strict $.snapshot.unique[*]', silent => true) AS key
    WHERE indexes AND NOT EXISTS (
      SELECT FROM pg_index i
      WHERE i.indrelid = invariant.relation(key) AND i.indisunique AND i.indisvalid
        AND i.indpred IS NULL AND i.indexprs IS NULL AND key -> 2 @> (
          SELECT jsonb_agg(attname) FROM pg_attribute
          WHERE attrelid = i.indrelid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1]))));
  IF rules <> '{}' THEN
    PERFORM invariant.run('after_drop', jsonb_build_object(
      'rules', rules, 'lost', lost, 'tables', coalesce(tables, '[]'), 'cascades', cascades));
  END IF;
END $$;
COMMENT ON FUNCTION invariant.after_drop IS 'Drops, revalidates or protects constraints after DROP.';

-- This form commits half-way, which would let the rows leave before any check could refuse.
CREATE OR REPLACE FUNCTION invariant.refuse_concurrent_detach() RETURNS event_trigger LANGUAGE plpgsql AS $$
DECLARE
  rule pg_catalog.text := invariant.rule_against_detach(pg_catalog.current_query());
BEGIN
  IF rule IS NOT NULL THEN
    RAISE feature_not_supported USING
      MESSAGE = pg_catalog.format('cannot detach concurrently from a table that constraint "%s" reads', rule),
      HINT = 'Detach the partition without CONCURRENTLY.';
  END IF;
  RETURN;
END $$;
COMMENT ON FUNCTION invariant.refuse_concurrent_detach IS 'Refuses DETACH PARTITION CONCURRENTLY.';

CREATE OR REPLACE FUNCTION invariant.rule_against_detach(statement text) RETURNS text LANGUAGE sql STABLE
RETURN (
  SELECT min(name)
  FROM regexp_match(
      regexp_replace(statement, '--[^\n]*|/\*([^*]|\*[^/])*\*/', ' ', 'g'),
      '^\s*alter\s+table\s+(?:if\s+exists\s+)?(?:only\s+)?((?:"[^"]*"|[\w$]+|\s*\.\s*)+)\s*detach\s+partition\s.*\mconcurrently[\s;]*$',
      'i') AS parent,
    pg_identify_object_as_address('pg_class'::regclass, to_regclass(parent[1]), 0) AS address,
    unnest(invariant.rules_with_member(jsonb_build_array(address.object_names))) AS name
    JOIN invariant.records USING (name)
  WHERE statement ~* 'concurrently' AND parent IS NOT NULL AND record ->> 'state' = 'enforced'
    AND record @? '$.watches[*] ? (@.operation == "TRUNCATE")');
COMMENT ON FUNCTION invariant.rule_against_detach IS
  'A constraint that this statement could break by detaching a partition concurrently.';
