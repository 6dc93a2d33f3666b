\echo Use "CREATE EXTENSION pg_invariant CASCADE" to load this file. \quit

-- What a fresh install creates before the numbered files. An update replaces only those.

CREATE SCHEMA invariant;
COMMENT ON SCHEMA invariant IS 'Views and internals of pg_invariant.';
CREATE SCHEMA invariant_rules;
COMMENT ON SCHEMA invariant_rules IS 'Objects that pg_invariant generates for stored constraints.';
GRANT USAGE ON SCHEMA invariant, invariant_rules TO PUBLIC;

CREATE TYPE invariant.violation AS (rule text, schema text, relation text, message text, detail text);
COMMENT ON TYPE invariant.violation IS 'The fields of the error for a violation.';

-- Locks are rows of unlogged tables, which a crash empties, while a prepared transaction lives on.
-- This sequence is emptied with them, and then set to the first transaction that needs it.
CREATE UNLOGGED SEQUENCE invariant.first_since_crash;
SELECT setval('invariant.first_since_crash', pg_current_xact_id()::text::bigint);
COMMENT ON SEQUENCE invariant.first_since_crash IS 'Older transactions may have lost their locks.';

-- What each recent transaction has made a rule depend on. Only the exclusion constraint is read: it
-- sees rows that a snapshot cannot, and waits for those that are not yet committed.
CREATE UNLOGGED TABLE invariant.recent_uses (
  object int8range, writers int8multirange, EXCLUDE USING gist (object WITH &&, writers WITH &&));
COMMENT ON TABLE invariant.recent_uses IS 'Lets DDL notice a constraint that its snapshot lacks.';
