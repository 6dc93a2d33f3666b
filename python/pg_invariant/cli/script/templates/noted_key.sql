-- The foreign key that the row "noted" is about. One that was renamed is known by its definition.
(SELECT f.oid FROM pg_constraint f
      WHERE f.conrelid = to_regclass(noted.relation) AND f.contype = 'f' AND (f.conname = noted.name
        OR replace(split_part(pg_get_constraintdef(f.oid), ' DEFERRABLE', 1), '"', '') = noted.definition)
      ORDER BY f.conname <> noted.name, f.conname LIMIT 1)
