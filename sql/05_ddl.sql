
-- Event triggers. They run for everyone's DDL, so they start Python only for a stored rule's sake.

CREATE OR REPLACE VIEW invariant.dependencies AS
SELECT view.relname AS view, d.refclassid AS classid, d.refobjid AS objid, d.refobjsubid AS objsubid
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

CREATE OR REPLACE FUNCTION invariant.note_uses(rule_view name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  writer bigint := pg_current_xact_id()::text;
  oldest bigint := writer - (SELECT max(age(backend_xmin)) FROM pg_stat_activity);
BEGIN
  IF current_setting('transaction_isolation') LIKE 'read %' THEN
    DELETE FROM invariant.recent_uses WHERE ctid IN (
      SELECT ctid FROM invariant.recent_uses WHERE upper(writers) < oldest FOR UPDATE SKIP LOCKED);
  END IF;
  WITH RECURSIVE used(classid, objid, objsubid) AS (
    SELECT classid, objid, objsubid FROM invariant.dependencies WHERE view = rule_view
    UNION
    SELECT next.* FROM used, LATERAL (
      SELECT refclassid, refobjid, 0 FROM pg_depend d
      WHERE (d.classid, d.objid) = (used.classid, used.objid) AND d.objsubid IN (0, used.objsubid)
      UNION ALL SELECT classid, inhrelid, 0 FROM pg_inherits WHERE inhparent = objid) AS next)
  INSERT INTO invariant.recent_uses
  SELECT DISTINCT int8range(objid::int8, objid::int8 + 1), int8multirange(int8range(writer, writer + 1))
  FROM used ON CONFLICT DO NOTHING;
END $$;
COMMENT ON FUNCTION invariant.note_uses IS 'Notes all that the view of a constraint rests on.';

CREATE OR REPLACE FUNCTION invariant.await_unseen_rules(objects oid[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  own bigint := pg_current_xact_id()::text;
  unseen int8multirange;
BEGIN
  SELECT range_agg(writers) - int8multirange(int8range(own, own + 1)) INTO unseen FROM (
    SELECT int8range(x::text::int8, x::text::int8 + 1) FROM pg_snapshot_xip(pg_current_snapshot()) AS x
    UNION ALL SELECT int8range(pg_snapshot_xmax(pg_current_snapshot())::text::int8, NULL)) AS later(writers);
  INSERT INTO invariant.recent_uses
  SELECT DISTINCT int8range(objid::int8, objid::int8 + 1), unseen FROM unnest(objects) AS objid ORDER BY 1
  ON CONFLICT DO NOTHING;
  RAISE SQLSTATE 'IN000';  -- takes the rows back
EXCEPTION
  WHEN SQLSTATE 'IN000' THEN NULL;
  WHEN serialization_failure THEN
    RAISE serialization_failure USING
      MESSAGE = 'could not serialize access due to a concurrent change of constraints';
END $$;
COMMENT ON FUNCTION invariant.await_unseen_rules IS
  'Waits for rules that are being added on these objects, and fails if the snapshot is too old to see them.';

CREATE OR REPLACE FUNCTION invariant.views_redefined_by(class oid, object oid) RETURNS SETOF name
LANGUAGE sql STABLE
BEGIN ATOMIC
  WITH RECURSIVE altered(classid, objid, objsubid) AS (
    SELECT class, object, 0
    WHERE class IN ('pg_proc'::regclass, 'pg_ts_config'::regclass, 'pg_ts_dict'::regclass)
      OR EXISTS (SELECT FROM pg_type WHERE class = 'pg_type'::regclass AND oid = object AND typtype = 'd')
    UNION ALL
    SELECT CASE relkind WHEN 'v' THEN class ELSE 'pg_type'::regclass END,
      CASE relkind WHEN 'v' THEN oid ELSE reltype END, 0
    FROM pg_class WHERE class = 'pg_class'::regclass AND oid = object
    UNION
    SELECT next.* FROM altered, LATERAL (
      SELECT d.classid, d.objid, d.objsubid FROM pg_depend d
      WHERE (d.refclassid, d.refobjid) = (altered.classid, altered.objid) AND altered.classid <> 'pg_class'::regclass
        AND (d.objsubid > 0
          OR d.classid IN ('pg_proc'::regclass, 'pg_operator'::regclass, 'pg_type'::regclass, 'pg_ts_config'::regclass))
      UNION ALL
      SELECT 'pg_type'::regclass, reltype, 0 FROM pg_class WHERE oid = altered.objid AND altered.objsubid > 0
    ) AS next)
  SELECT view FROM altered JOIN invariant.dependencies d USING (classid, objid) WHERE altered.objsubid IN (0, d.objsubid);
END;
COMMENT ON FUNCTION invariant.views_redefined_by IS
  'The views of constraints whose value can change with this function, view, type or text search object.';

CREATE OR REPLACE FUNCTION invariant.after_command() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  views name[];
  redefined name[];
  marked jsonb;
BEGIN
  PERFORM invariant.note_uses(relname)
  FROM pg_event_trigger_ddl_commands() JOIN pg_class ON oid = objid
  WHERE TG_TAG = 'CREATE VIEW' AND schema_name = 'invariant_rules' AND relname LIKE 'rule %';
  -- At READ COMMITTED, a table's own lock has done the waiting.
  IF pg_relation_size('invariant.recent_uses') > 0 THEN
    PERFORM invariant.await_unseen_rules(array_agg(object))
    FROM pg_event_trigger_ddl_commands() AS c, LATERAL (
      SELECT c.objid UNION SELECT inhparent FROM pg_inherits WHERE inhrelid = c.objid) AS touched(object)
    WHERE c.schema_name IS DISTINCT FROM 'invariant_rules' AND object IS NOT NULL AND NOT c.in_extension
      AND (c.classid <> 'pg_class'::regclass OR current_setting('transaction_isolation') NOT LIKE 'read %')
    HAVING count(*) > 0;
  END IF;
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
    SELECT CASE WHEN r.oid IS NULL THEN c.classid ELSE 'pg_class'::regclass END AS classid,
      coalesce(r.ev_class, c.objid) AS objid, t.tgrelid
    FROM pg_event_trigger_ddl_commands() AS c
    LEFT JOIN pg_rewrite r ON c.classid = 'pg_rewrite'::regclass AND r.oid = c.objid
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
    (SELECT array_agg(DISTINCT view) FROM command, invariant.views_redefined_by(classid, objid) AS view
      WHERE TG_TAG ~ 'FUNCTION|ROUTINE|AGGREGATE|CREATE (VIEW|RULE)|ALTER (TYPE|TABLE|DOMAIN|TEXT)'),
    -- A table that has left its parent is found by the triggers that it kept.
    (SELECT jsonb_agg((pg_identify_object_as_address('pg_class'::regclass, oid, 0)).object_names)
      FROM changed WHERE EXISTS (
        SELECT FROM pg_trigger WHERE tgrelid = changed.oid AND tgname ~ '^invariant_[0-9a-f]{8}_'))
  INTO views, redefined, marked
  FROM touched JOIN invariant.dependencies d USING (classid, objid);

  IF num_nonnulls(views, redefined, marked) > 0 THEN
    PERFORM invariant.run('after_command', jsonb_build_object(
      'rules', ARRAY(
        SELECT name FROM invariant.records WHERE invariant.name_for('rule', name) = ANY (views || redefined)
        UNION SELECT unnest(invariant.rules_with_member(marked))),
      'redefines', ARRAY(
        SELECT name FROM invariant.records WHERE invariant.name_for('rule', name) = ANY (redefined)),
      'creates_table', TG_TAG LIKE 'CREATE %'));
  END IF;
END $$;
COMMENT ON FUNCTION invariant.after_command IS 'Keeps constraints right after CREATE and ALTER.';

CREATE OR REPLACE FUNCTION invariant.rules_without_key(but_for_index oid) RETURNS SETOF text LANGUAGE sql STABLE
BEGIN ATOMIC
  SELECT name
  FROM invariant.records, jsonb_path_query(record, 'strict $.snapshot.unique[*]', silent => true) AS key
  WHERE NOT EXISTS (
    SELECT FROM pg_index i
    WHERE i.indrelid = invariant.relation(key) AND i.indisunique AND i.indisvalid AND i.indexrelid <> but_for_index
      AND i.indpred IS NULL AND i.indexprs IS NULL AND key -> 2 @> (
        SELECT jsonb_agg(attname) FROM pg_attribute
        WHERE attrelid = i.indrelid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])));
END;
COMMENT ON FUNCTION invariant.rules_without_key IS 'The constraints that count on a unique key that no other index keeps.';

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
  IF current_setting('transaction_isolation') NOT LIKE 'read %' AND pg_relation_size('invariant.recent_uses') > 0 THEN
    PERFORM invariant.await_unseen_rules(array_agg(object))
    FROM pg_event_trigger_dropped_objects(), LATERAL (VALUES (objid),
      (CASE object_type WHEN 'table constraint' THEN invariant.relation(to_jsonb(address_names)) END)) AS touched(object)
    WHERE schema_name <> 'invariant_rules' AND object IS NOT NULL AND NOT is_temporary HAVING count(*) > 0;
  END IF;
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
    UNION SELECT name FROM invariant.rules_without_key(0) AS name WHERE indexes);
  IF rules <> '{}' THEN
    PERFORM invariant.run('after_drop', jsonb_build_object(
      'rules', rules, 'lost', lost, 'tables', coalesce(tables, '[]'), 'cascades', cascades));
  END IF;
END $$;
COMMENT ON FUNCTION invariant.after_drop IS 'Drops, revalidates or protects constraints after DROP.';

-- These forms commit half-way, before any check at the end of the command could refuse. The function
-- has no search path of its own, since the names in the statement are the caller's.
CREATE OR REPLACE FUNCTION invariant.refuse_concurrently() RETURNS event_trigger LANGUAGE plpgsql AS $$
DECLARE
  rule pg_catalog.text := invariant.rule_against_detach(pg_catalog.current_query());
BEGIN
  IF rule IS NOT NULL THEN
    RAISE feature_not_supported USING
      MESSAGE = pg_catalog.format('cannot detach concurrently from a table that constraint "%s" reads', rule),
      HINT = 'Detach the partition without CONCURRENTLY.';
  END IF;
  rule := invariant.rule_against_drop(pg_catalog.current_query());
  IF rule IS NOT NULL THEN
    RAISE dependent_objects_still_exist USING
      MESSAGE = pg_catalog.format('cannot drop the index because constraint "%s" depends on it', rule),
      HINT = 'Create another unique index on the same columns first.';
  END IF;
END $$;
COMMENT ON FUNCTION invariant.refuse_concurrently IS 'Refuses what CONCURRENTLY would do beyond recall.';

CREATE OR REPLACE FUNCTION invariant.without_comments(statement text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN regexp_replace(statement, '--[^\n]*|/\*([^*]|\*[^/])*\*/', ' ', 'g');
COMMENT ON FUNCTION invariant.without_comments IS 'A statement, less its comments.';

CREATE OR REPLACE FUNCTION invariant.rule_against_drop(statement text) RETURNS text LANGUAGE sql STABLE
RETURN (
  SELECT min(name)
  FROM regexp_match(invariant.without_comments(statement),
      '^\s*drop\s+index\s+concurrently\s*(?:if\s+exists\s*)?((?:"[^"]*"|[\w$]+|\s*\.\s*)+)', 'i') AS index,
    LATERAL (SELECT invariant.rules_without_key(to_regclass(index[1]))
      EXCEPT SELECT invariant.rules_without_key(0)) AS needing(name)
    JOIN invariant.records USING (name)
  WHERE statement ~* 'concurrently' AND index IS NOT NULL
    AND pg_has_role(owner, (SELECT relowner FROM pg_class WHERE oid = to_regclass(index[1])), 'USAGE'));
COMMENT ON FUNCTION invariant.rule_against_drop IS
  'A constraint that needs the index that this statement would drop concurrently.';

CREATE OR REPLACE FUNCTION invariant.rule_against_detach(statement text) RETURNS text LANGUAGE sql STABLE
RETURN (
  SELECT min(name)
  FROM regexp_match(
      invariant.without_comments(statement),
      '^\s*alter\s+table\s+(?:if\s+exists\s+)?(?:only\s+)?((?:"[^"]*"|[\w$]+|\s*\.\s*)+)\s*detach\s+partition\s.*\mconcurrently[\s;]*$',
      'i') AS parent,
    pg_identify_object_as_address('pg_class'::regclass, to_regclass(parent[1]), 0) AS address,
    unnest(invariant.rules_with_member(jsonb_build_array(address.object_names))) AS name
    JOIN invariant.records USING (name)
  WHERE statement ~* 'concurrently' AND parent IS NOT NULL AND record ->> 'state' = 'enforced'
    AND record @? '$.watches[*] ? (@.operation == "TRUNCATE")');
COMMENT ON FUNCTION invariant.rule_against_detach IS
  'A constraint that this statement could break by detaching a partition concurrently.';
