-- What is in the script's schema, by names that outlast a dump and the renaming of a user's type.
SELECT format('%s %s', type, object_names[2]) AS object, pg_describe_object(classid, objid, 0) AS described
    FROM pg_depend, pg_identify_object_as_address(classid, objid, 0)
    WHERE refclassid = 'pg_namespace'::regclass AND refobjid = '@SCHEMA@'::regnamespace AND deptype = 'n'
