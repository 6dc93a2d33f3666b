"""One database and connection for many tests, since a new backend must import the compiler again.

Nothing is taken on trust: the database is used again only if, once emptied, no catalog row is new
and none is missing.
"""

import psycopg

# PL/pgSQL keeps the plans of a dropped function, and all DDL visits each of them.
_MOST_PLANS = 1200
SAVED_PLANS = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'CachedPlanSource'"

_EMPTY = """DO $$
DECLARE
  object record;
BEGIN
  FOR object IN
    SELECT found.type, found.identity FROM (
      SELECT 1, 'pg_extension'::regclass::oid, oid FROM pg_extension WHERE oid > {last}
      UNION ALL SELECT 2, 'pg_namespace'::regclass, oid FROM pg_namespace WHERE oid > {last} AND nspname !~ '^pg_'
      UNION ALL SELECT 3, classid, objid FROM pg_depend WHERE refobjid = 'public'::regnamespace AND objid > {last}
    ) AS made(turn, classid, objid), pg_identify_object(classid, objid, 0) AS found
    ORDER BY turn, objid DESC
  LOOP
    EXECUTE format('DROP %s IF EXISTS %s CASCADE', object.type, object.identity);
  END LOOP;
END $$"""

# The statistics change with autovacuum, and a session's schemas for temporary tables stay.
_CATALOGS = """
SELECT string_agg(format('SELECT count(*), sum(xmin::text::bigint) FROM %s %s', oid::regclass,
  CASE relname WHEN 'pg_namespace' THEN $$WHERE nspname !~ '^pg_'$$ END), ' UNION ALL ')
FROM pg_class WHERE relnamespace = 'pg_catalog'::regnamespace AND relkind = 'r'
  AND relname !~ '^pg_statistic' AND (NOT relisshared OR relname = 'pg_db_role_setting')"""


class Reusable:
    def __init__(self, session):
        self.session = session
        self._empty = _EMPTY.format(
            last=session.value("SELECT lo_unlink(o) * o::bigint FROM lo_create(0) AS o")
        )
        self._census = session.value(_CATALOGS)
        self._at_first = session.rows(self._census)

    def reset(self):
        """Whether it is as good as new."""
        session = self.session
        if not session.end_all_work():
            return False
        try:
            session.run("DISCARD ALL")
            if session.value(SAVED_PLANS) > _MOST_PLANS or session.rows("TABLE pg_prepared_xacts"):
                return False
            session.run(f"SET LOCAL lock_timeout = '1s'; {self._empty}")
            session.notices.clear()
            return session.rows(self._census) == self._at_first
        except psycopg.Error:
            return False
