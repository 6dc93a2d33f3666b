-- What the catalog says of a table. write.py fills in the words between at signs.
CREATE FUNCTION @SCHEMA@.facts(schema text, relation text) RETURNS TABLE (columns name[], fact text)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off
SET DateStyle = ISO SET IntervalStyle = postgres SET TimeZone = UTC SET extra_float_digits = 1 AS $$
DECLARE
  id regclass := to_regclass(format('%I.%I', schema, relation));
  shape text;
BEGIN
  EXECUTE @SHAPE@ INTO shape USING schema, relation;
  RETURN QUERY
  SELECT '{}'::name[], CASE key
    WHEN 'descendants' THEN (
      SELECT coalesce('its partitions and inheriting tables are '
        || string_agg(format('%I.%I', member ->> 0, member ->> 1), ', '), 'it has no partition or inheriting table')
      FROM jsonb_array_elements(value) AS member)
    WHEN 'partitioned' THEN CASE value WHEN 'true' THEN 'it is partitioned' ELSE 'it is not partitioned' END
    WHEN 'has_parent' THEN 'it is not a partition, and inherits from no table'
    WHEN 'unlogged' THEN 'none of its rows are in an unlogged table'
    WHEN 'out_of_reach' THEN 'none of its rows are in a foreign or temporary table'
    WHEN 'forces_row_security' THEN 'it does not force row-level security on its owner'
    WHEN 'rewrites_rows' THEN 'it has no trigger BEFORE UPDATE FOR EACH ROW'
    WHEN 'has_side_effects' THEN 'it has no trigger of your own, and no foreign key that cascades or sets a value'
    ELSE format('%s is %s', key, value) END
  FROM jsonb_each(shape::jsonb)
  WHERE value <> 'true' OR key = 'partitioned'
  UNION ALL
  SELECT '{}', 'its definition has the hash ' || md5(pg_get_viewdef(id)) WHERE pg_get_viewdef(id) <> ''
  UNION ALL
  SELECT '{}', format('its primary key follows changes in [%s]', string_agg(target, ', ' ORDER BY target COLLATE "C"))
  FROM pg_constraint f JOIN pg_constraint p USING (conrelid), format('%s', f.confrelid::regclass) AS target
  WHERE conrelid = id AND p.contype = 'p' AND f.conkey @> p.conkey AND f.conkey <@ p.conkey
    AND (f.confdeltype IN ('c', 'n', 'd') OR f.confupdtype IN ('c', 'n', 'd'))
  UNION ALL
  SELECT ARRAY[attname], format('column %I %s', attname, trait)
  FROM pg_attribute, unnest(ARRAY[
    'has type ' || format_type(atttypid, atttypmod),
    'has collation ' || nullif(attcollation, 0)::regcollation,
    'has the labels ' || (
      WITH RECURSIVE under(type) AS (  -- through domains and arrays
        SELECT atttypid UNION SELECT greatest(typbasetype, typelem) FROM pg_type JOIN under ON oid = type)
      SELECT array_agg(enumlabel ORDER BY enumsortorder)::text FROM pg_enum JOIN under ON enumtypid = type),
    CASE WHEN attnotnull THEN 'is NOT NULL' END]) AS trait
  WHERE attrelid = id AND attnum > 0 AND NOT attisdropped AND trait IS NOT NULL
  UNION ALL
  SELECT names, format('(%s) is unique', array_to_string(names, ', '))
  FROM pg_index, LATERAL (
    SELECT array_agg(attname ORDER BY attname) FROM pg_attribute
    WHERE attrelid = id AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])) AS key(names)
  WHERE indrelid = id AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL;
END $$;
COMMENT ON FUNCTION @SCHEMA@.facts IS 'What generated code may count on, of a table as it is now.';
