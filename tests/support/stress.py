"""Clients that write at random while an observer checks snapshot after snapshot."""

import random
import time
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
CREATE TABLE coin (id serial PRIMARY KEY, emp_id integer NOT NULL REFERENCES emp, worth integer NOT NULL);
CREATE INDEX ON coin (emp_id, worth);
-- Enough for a total to be kept.
INSERT INTO coin (emp_id, worth) SELECT 1 + n % 2, 0 FROM generate_series(1, 500) n;
"""

RULES = """
context Dept inv FewJuniors: emps->select(age < 25)->size() <= cap
context Dept inv HasSenior: emps->exists(age > 30)
context Emp inv NoCycle: boss->closure(boss)->excludes(self)
context Emp inv OwnBadge: Emp.allInstances()->isUnique(badge)
context Emp inv Outranked: boss = null or boss.age >= age
context Emp inv Solvent: coins.worth->sum() >= 0
context Emp inv SmallCoins: coins->forAll(worth <= self.age)
context Dept inv Modest: emps.coins->forAll(worth < 30 + self.cap)
"""


def _statement(rng, depts):
    dept, emp, other = rng.randint(1, depts), rng.randint(1, 3 * depts), rng.randint(1, 3 * depts)
    rich, worth = rng.choice([1, 2, emp]), rng.choice([-40, -25, -5, 5, 30])
    some = f"BETWEEN {emp} AND {emp + rng.choice([2, 2, 2, 2, 2, 2, 10, 100])}"
    return rng.choice(
        [
            f"INSERT INTO coin (emp_id, worth) VALUES ({rich}, {worth})",
            f"DELETE FROM coin WHERE id = (SELECT id FROM coin WHERE emp_id = {rich} AND worth = {worth} LIMIT 1)",
            rng.choice(
                [
                    f"UPDATE emp SET age = 40 WHERE id {some}",
                    f"UPDATE emp SET badge = -badge WHERE id {some}",
                    f"UPDATE dept SET cap = 3 - cap WHERE id {some}",
                    f"DELETE FROM works_in WHERE dept_id {some} AND emp_id > dept_id",
                ]
            ),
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
            verdicts.append(db.holds(RULES if len(verdicts) % 8 == 0 else None))
            db.run("COMMIT")
            time.sleep(0.02)
    return sum((future.result() for future in running), Counter()), [*verdicts, db.holds(RULES)]
