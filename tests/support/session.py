"""A connection, with short ways to say what the tests say most often."""

import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest


class Session:
    def __init__(self, **address):
        self.address = address
        self.connection = psycopg.connect(**address, autocommit=True, prepare_threshold=None)
        self.notices = []
        self.connection.add_notice_handler(self._note)
        self._others = []
        self._worker = None
        self._has_run_python = False  # which can change the compiler, or the backend's limits

    def _note(self, notice):
        parts = (notice.severity, notice.message_primary, notice.message_detail)
        self.notices.append(": ".join(filter(None, parts)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if self._worker:
            self.connection.cancel_safe()
            self._worker.shutdown()
        self.connection.close()
        for other in self._others:
            other.close()

    def end_all_work(self):
        """Closes its other sessions and rolls back. Returns whether it can be used again."""
        for other in self._others:
            other.close()
        self._others.clear()
        is_busy = self.connection.info.transaction_status == psycopg.pq.TransactionStatus.ACTIVE
        if is_busy or self.connection.closed:
            return False
        return self.outcome("ROLLBACK") is None and not self._has_run_python

    def another(self, **changes):
        self._others.append(Session(**self.address | changes))
        return self._others[-1]

    def run(self, sql, *parameters):
        self._has_run_python |= "plpython" in str(sql)
        return self.connection.execute(sql, parameters or None)

    def rows(self, sql, *parameters):
        return self.run(sql, *parameters).fetchall()

    def column(self, sql, *parameters):
        return [row[0] for row in self.rows(sql, *parameters)]

    def value(self, sql, *parameters):
        (found,) = self.column(sql, *parameters)
        return found

    def fails(self, sqlstate, sql, *parameters):
        """The error's fields, once it is known to have this SQLSTATE."""
        with pytest.raises(psycopg.Error) as caught:
            self.run(sql, *parameters)
        assert caught.value.sqlstate == sqlstate, str(caught.value)
        assert "Traceback" not in str(caught.value)
        if self.connection.info.transaction_status == psycopg.pq.TransactionStatus.INERROR:
            self.run("ROLLBACK")
        return caught.value.diag

    def refuses(self, sql, rule=None):
        error = self.fails("23514", sql)
        assert rule in (None, error.constraint_name)
        return error

    def outcome(self, sql):
        """None if it succeeds, else the SQLSTATE. A failed transaction is rolled back."""
        try:
            self.run(sql)
        except psycopg.Error as error:
            if self.connection.info.transaction_status == psycopg.pq.TransactionStatus.INERROR:
                self.run("ROLLBACK")
            return error.sqlstate
        return None

    def begin_running(self, sql):
        """Start a statement, and return its future outcome once it has ended or is blocked."""
        self._worker = self._worker or ThreadPoolExecutor(1)
        pid = self.connection.info.backend_pid
        future = self._worker.submit(self.outcome, sql)
        with Session(**self.address) as watcher:
            while not future.done() and not watcher.value("SELECT pg_blocking_pids(%s)", pid):
                time.sleep(0.002)
        return future

    def add(self, text, deferred=True, validate=True):
        return self.column("SELECT add_constraint(%s, %s, %s)", text, deferred, validate)

    def create_model(self, text):
        return self.column("SELECT create_model(%s)", text)

    def holds(self, rule=None):
        return self.value("SELECT check_constraint(%s)", rule)

    def query(self, expression):
        return self.value("SELECT ocl_query(%s)", expression)

    def violators(self, rule=None):
        keys = self.column("SELECT key FROM constraint_violations(%s) ORDER BY key", rule)
        return [next(iter(key.values())) if key and len(key) == 1 else key for key in keys]

    def details(self, rule=None):
        return self.column("SELECT detail FROM constraint_violations(%s) ORDER BY key", rule)

    def explain(self, rule, topic):
        return self.column("SELECT item FROM explain_constraint(%s) WHERE topic = %s", rule, topic)

    def pending(self):
        return self.rows("SELECT * FROM pending_events() ORDER BY 1, 2")

    def stored(self):
        return self.column("SELECT name FROM invariant.constraints ORDER BY 1")

    def ailments(self):
        return self.rows(
            "SELECT constraint_name, table_name::text, problem FROM invariant.doctor()"
        )

    def generated_objects(self):
        return self.column("""
            SELECT relname FROM pg_class WHERE relnamespace::regnamespace::text = 'invariant_rules'
            UNION ALL
            SELECT proname FROM pg_proc WHERE pronamespace::regnamespace::text = 'invariant_rules'
            UNION ALL
            SELECT tgname FROM pg_trigger WHERE tgname ~ 'invariant_' ORDER BY 1""")

    def rows_read(self, sql):
        """How many rows and index entries of the user's tables a statement reads."""
        so_far = """SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class
            WHERE relnamespace = 'public'::regnamespace"""
        with self.connection.transaction():
            before = self.value(so_far)
            self.run(sql)
            return self.value(so_far) - before

    def helper_tables(self, purpose):
        return self.column(
            """SELECT oid::regclass::text FROM pg_class
            WHERE relnamespace = 'invariant_rules'::regnamespace AND relkind = 'r'
              AND starts_with(relname, %s)""",
            purpose,
        )

    def helper_rows(self, purpose):
        tables = self.helper_tables(purpose)
        assert tables
        return sum(self.value(f"SELECT count(*) FROM {table}") for table in tables)
