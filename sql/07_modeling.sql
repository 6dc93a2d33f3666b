
-- Tables and constraints from a class model.

CREATE OR REPLACE FUNCTION create_model(model text) RETURNS SETOF text LANGUAGE sql
BEGIN ATOMIC
  SELECT jsonb_array_elements_text(invariant.run('create_model', jsonb_build_object(
    'path', current_schemas(true), 'schemas', current_schemas(false), 'model', model)));
END;
COMMENT ON FUNCTION create_model IS
  'Creates tables and constraints from a class model in the notation of USE. Returns their names.';
