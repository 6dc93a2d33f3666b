"""The time to start and to compile, and the memory that large work adds to a backend."""

import re
import statistics
import threading
from pathlib import Path

import psycopg

from measure import duration, elapsed, heading, row, value
from writes import RULE, company

TYPICAL = "context Department inv: self.employees->select(e | e.age < 25)->size() < self.maxJuniors"
COMPILE = "SELECT count(*) FROM invariant.plans(%s, '{public}', NULL)"


def connect(db):
    return psycopg.connect(dbname=db.info.dbname, autocommit=True)


def added_megabytes(db, sql):
    """The most private memory that a new backend gains. It needs the server on this machine."""
    with connect(db) as fresh:
        status = Path(f"/proc/{fresh.info.backend_pid}/status")

        def private():
            return int(re.search(r"RssAnon:\s*(\d+)", status.read_text())[1]) / 1024

        seen = [private()]
        work = threading.Thread(target=fresh.execute, args=(sql,))
        work.start()
        while work.is_alive():
            seen.append(private())
            work.join(0.005)
    return max(seen) - seen[0]


def run(large):
    rows = 1_000_000
    with company("footprint", 100_000, RULE) as db:
        heading("start-up", "median")
        first, later = [], []
        for _ in range(9):
            with connect(db) as fresh:
                first.append(elapsed(fresh, COMPILE, TYPICAL))
                later += [elapsed(fresh, COMPILE, TYPICAL) for _ in range(5)]
        row("first call in a new connection", duration(statistics.median(first)))
        row("compiling a typical OCL rule after that", duration(statistics.median(later)))

        heading("memory", "added")
        work = {
            "INSERT": "INSERT INTO employee (department_id, age)"
            f" SELECT 1 + n % 10000, 20 FROM generate_series(1, {rows}) n",
            "UPDATE": "UPDATE employee SET age = 21 WHERE id >= 100000000",
        }
        for name, sql in work.items():
            row(
                f"{name} of {rows:,} rows that all need a check",
                f"{added_megabytes(db, sql):.0f} MB",
            )
        assert value(db, "SELECT count(*) FROM employee WHERE age = 21") >= rows
        listing = (
            "SELECT count(detail) FROM constraint_violations('context Employee inv: age <> 21')"
        )
        row(f"listing {rows:,} violations", f"{added_megabytes(db, listing):.0f} MB")
