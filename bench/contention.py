"""How often writers that could not break a rule together wait or fail, and what an old snapshot costs."""

import random
import re
import subprocess
import tempfile
from contextlib import contextmanager
from functools import partial

import psycopg

from measure import database, duration, elapsed, heading, medians, pgbench, row, settle
from support.session import Session

SCHEMA = """
CREATE TABLE dept (id integer PRIMARY KEY, cap integer NOT NULL);
CREATE TABLE emp (
  id bigserial PRIMARY KEY, dept_id integer NOT NULL REFERENCES dept, pay integer NOT NULL, boss_id bigint);
INSERT INTO dept SELECT n, 1000000 FROM generate_series(1, 40000) AS n;
INSERT INTO emp (dept_id, pay) SELECT id, 1 FROM dept ORDER BY id;
ALTER TABLE emp ADD FOREIGN KEY (boss_id) REFERENCES emp;
CREATE INDEX ON emp (dept_id); CREATE INDEX ON emp (boss_id)"""

COUNT = "context Dept inv r: emps->size() <= cap"
FOR_ALL = "context Dept inv r: emps->forAll(pay <= self.cap)"
FLOOR = "context Dept inv r: emps.pay->sum() >= 0"
NO_CYCLE = "context Emp inv r: self.boss->closure(boss)->excludes(self)"
SHARED = {
    "two children, under max": "context Dept inv r: emps.pay->max() <= cap",
    "two children, under notEmpty and forAll": f"{FOR_ALL} and emps->notEmpty()",
    "two children in a tree": "context Emp inv r: emps->forAll(pay <= self.pay)",
    "two grandchildren": "context Dept inv r: emps.emps->forAll(pay <= self.cap)",
}
FOR_SHARE = """
CREATE FUNCTION paid() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE most integer; BEGIN
  SELECT cap INTO most FROM dept WHERE id = NEW.dept_id FOR SHARE;
  IF NEW.pay > most THEN RAISE check_violation; END IF; RETURN NULL; END $$;
CREATE CONSTRAINT TRIGGER paid AFTER INSERT ON emp INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION paid()"""


@contextmanager
def under(rule, deferred=True, name="contention"):
    with database(name) as db:
        db.execute(SCHEMA)
        if rule:
            db.execute("SELECT add_constraint(%s, %s)", [rule, deferred])
        settle(db)
        yield db


def hire(departments):
    return f"INSERT INTO emp (dept_id, pay) SELECT unnest('{{{', '.join(map(str, departments))}}}'::integer[]), 1"


def troubled(db, pairs, level="READ COMMITTED"):
    """The share of pairs in which the second has to wait or fails. Others write between its two steps."""
    outcomes, rng = [], random.Random(1)
    with Session(dbname=db.info.dbname) as first, first.another() as second:
        second.run("SET lock_timeout = '20ms'")
        for one, other in pairs:
            first.run(f"BEGIN ISOLATION LEVEL {level}; {one}; SET CONSTRAINTS ALL IMMEDIATE")
            for _ in range(rng.randrange(16)):
                db.execute("SELECT pg_current_xact_id()")
            second.run(f"BEGIN ISOLATION LEVEL {level}; SELECT")
            if level != "READ COMMITTED":
                first.run("COMMIT")
            outcomes.append(second.outcome(f"{other}; COMMIT"))
            first.run("ROLLBACK")
    return sum(map(bool, outcomes)) / len(outcomes)


def beside_a_load(db):
    with Session(dbname=db.info.dbname) as load, load.another() as single:
        load.run(
            "BEGIN; INSERT INTO emp (dept_id, pay) SELECT 1 + n % 20000, 1 FROM generate_series(1, 200000) AS n"
        )
        load.run("SET CONSTRAINTS ALL IMMEDIATE")
        single.run("SET lock_timeout = '20ms'")
        return sum(bool(single.outcome(hire([20001 + n]))) for n in range(200)) / 200


def deadlocks(db, statement):
    """Four clients, each with rows of its own."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(
            "BEGIN;\n"
            + f"\\set at random(1000, 8000)\n{statement};\n\\sleep 1 ms\n" * 3
            + "COMMIT;"
        )
        file.flush()
        command = [
            "pgbench",
            "-n",
            "-c4",
            "-t25",
            "--failures-detailed",
            "-f",
            file.name,
            db.info.dbname,
        ]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return int(re.search(r"deadlock failures: (\d+)", output)[1]) / 100


def serializable_turns(db):
    failed = 0
    with Session(dbname=db.info.dbname) as first, first.another() as second:
        for n in range(20):
            outcomes = [s.outcome("BEGIN ISOLATION LEVEL SERIALIZABLE") for s in (first, second)]
            for session, department in [(first, 30001 + 20 * n), (second, 39001 + 20 * n)] * 2:
                outcomes.append(session.outcome(hire([department] * 3)))
            failed += any(outcomes + [session.outcome("COMMIT") for session in (first, second)])
    return failed / 20


def shares():
    heading("writers that could not break the rule together", "wait or fail")
    rng = random.Random(0)
    batches = [
        (hire(both[:100]), hire(both[100:]))
        for both in (rng.sample(range(1, 40001), 200) for _ in range(100))
    ]
    same = [(hire([1]), hire([1]))] * 200
    own = "10000 * :client_id + :at"
    with under(COUNT) as db:
        row("two batches of 100 parents", f"{troubled(db, batches):.0%}")
        row("the same at REPEATABLE READ", f"{troubled(db, batches, 'REPEATABLE READ'):.0%}")
        row("single rows beside a load of 200,000", f"{beside_a_load(db):.0%}")
    with under(COUNT, deferred=False) as db:
        insert = f"INSERT INTO emp (dept_id, pay) SELECT generate_series({own}, {own} + 99), 1"
        row("deadlocks among 100-row statements, an immediate rule", f"{deadlocks(db, insert):.0%}")
        row("SERIALIZABLE, taking turns under an immediate rule", f"{serializable_turns(db):.0%}")
    with under(NO_CYCLE) as db:
        update = f"UPDATE emp SET boss_id = 10000 * :client_id + 1 + :at % 999 WHERE id BETWEEN {own} AND {own} + 99"
        row("deadlocks among 100-row statements, no cycles", f"{deadlocks(db, update):.0%}")
    with under(FOR_ALL) as db:
        row("two children of one parent, under a forAll", f"{troubled(db, same):.0%}")
        row("the same at REPEATABLE READ", f"{troubled(db, same, 'REPEATABLE READ'):.0%}")
    report = "INSERT INTO emp (dept_id, pay, boss_id) VALUES (1, 1, 1)"
    for work, rule in SHARED.items():
        with under(rule) as db:
            row(work, f"{troubled(db, [(report, report)] * 200):.0%}")
    with under(FLOOR) as db:
        row("two deposits into one account", f"{troubled(db, same):.0%}")


def with_an_old_snapshot():
    tenth = """DO $$ BEGIN FOR n IN 1..10000 LOOP
      INSERT INTO emp (dept_id, pay) VALUES (1 + n % 10, 1); COMMIT; END LOOP; END $$"""
    with under(FOR_ALL) as db, psycopg.connect(dbname=db.info.dbname) as old:
        old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM dept")
        first, *_, last = (elapsed(db, tenth) for _ in range(10))
    work = "the last 10,000 of 100,000 transactions on 10 parents under an old snapshot, against the first"
    row(work, duration(last), duration(first), f"{last / first:.2f}")


def on_one_tenant(deferred):
    with under(FOR_ALL, deferred) as ours, under(None, name="by_hand") as by_hand:
        by_hand.execute(FOR_SHARE if deferred else FOR_SHARE.replace(" INITIALLY DEFERRED", ""))
        for db in (ours, by_hand):
            db.execute(f"ALTER DATABASE {db.info.dbname} SET synchronous_commit = on")
        write = "INSERT INTO emp (dept_id, pay) VALUES (1, 1)"
        times = medians(*(partial(pgbench, db, write, 2000, 8) for db in (ours, by_hand)), rounds=3)
    timing = "deferred" if deferred else "immediate"
    work = f"8 clients on one parent with synchronous_commit on, throughput against FOR SHARE, both {timing}"
    row(work, *(f"{1000 / each:,.0f}/s" for each in times), f"{times[1] / times[0]:.2f}")


def run(large):
    shares()
    heading("under load", "ours", "baseline", "ratio")
    with_an_old_snapshot()
    on_one_tenant(deferred=True)
    on_one_tenant(deferred=False)
