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
  SELECT '{}'::name[], format('%s is %s', key, value) FROM jsonb_each(shape::jsonb)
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
    'has the labels ' || (SELECT array_agg(enumlabel ORDER BY enumsortorder)::text FROM pg_enum WHERE enumtypid = atttypid),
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
