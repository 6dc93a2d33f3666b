"""Clients that write at random while an observer checks snapshot after snapshot."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from support.races import LEVELS

SCHEMA = """
CREATE TABLE dept (id integer PRIMARY KEY, cap integer NOT NULL);
CREATE TABLE emp (
  id integer PRIMARY KEY, age integer NOT NULL, badge integer NOT NULL,
  boss_id integer REFERENCES emp);
CREATE TABLE works_in (
  dept_id integer REFERENCES dept, emp_id integer REFERENCES emp, PRIMARY KEY (dept_id, emp_id));
CREATE INDEX ON works_in (emp_id);
CREATE INDEX ON emp (boss_id);
CREATE INDEX ON emp (badge);
INSERT INTO dept SELECT n, 1 FROM generate_series(1, {depts}) n;
INSERT INTO emp SELECT n, 40, n FROM generate_series(1, {emps}) n;
INSERT INTO works_in SELECT id, id FROM dept;
"""

RULES = """
context Dept inv FewJuniors: emps->select(age < 25)->size() <= cap
context Dept inv HasSenior: emps->exists(age > 30)
context Emp inv NoCycle: boss->closure(boss)->excludes(self)
context Emp inv OwnBadge: Emp.allInstances()->isUnique(badge)
"""


def _statement(rng, depts):
    dept, emp, other = rng.randint(1, depts), rng.randint(1, 3 * depts), rng.randint(1, 3 * depts)
    return rng.choice(
        [
            f"INSERT INTO works_in VALUES ({dept}, {emp}) ON CONFLICT DO NOTHING",
            f"DELETE FROM works_in WHERE dept_id = {dept} AND emp_id % 3 = {emp % 3}",
            f"UPDATE emp SET age = {rng.choice([20, 40])} WHERE id = {emp}",
            f"UPDATE emp SET boss_id = {rng.choice([other, 'NULL'])} WHERE id = {emp}",
            f"UPDATE emp SET badge = {rng.randint(1, 4 * depts)} WHERE id = {emp}",
            f"UPDATE dept SET cap = {rng.randint(0, 2)} WHERE id = {dept}",
        ]
    )


def prepare(db, depts):
    db.run(SCHEMA.format(depts=depts, emps=3 * depts))


def run(db, depts, transactions, levels=LEVELS, clients=8):
    """How often each SQLSTATE came (None is a commit), and the verdict on each snapshot."""

    def client(number):
        rng, outcomes = random.Random(number), Counter()
        with db.another() as session:
            for _ in range(transactions):
                writes = "; ".join(_statement(rng, depts) for _ in range(rng.randint(1, 3)))
                failure = session.outcome(f"BEGIN ISOLATION LEVEL {rng.choice(levels)}; {writes}")
                outcomes[failure or session.outcome("COMMIT")] += 1
        return outcomes

    verdicts = []
    with ThreadPoolExecutor(clients) as pool:
        running = [pool.submit(client, number) for number in range(clients)]
        while not all(future.done() for future in running):
            db.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
            verdicts.append(db.holds(RULES))
            db.run("COMMIT")
    return sum((future.result() for future in running), Counter()), [*verdicts, db.holds(RULES)]
