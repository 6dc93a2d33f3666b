"""A total over the children of a group's children is kept too, and never passes a bad write."""

import os
import random

import pytest

from support import races
from support.large_groups import assertion

SIZE = 240  # expenses in each of two divisions, over three projects
TABLES = f"""
CREATE TABLE division (id integer PRIMARY KEY, budget integer NOT NULL);
CREATE TABLE project (id integer PRIMARY KEY, division_id integer REFERENCES division, active boolean NOT NULL);
CREATE TABLE expense (
  id serial PRIMARY KEY, project_id integer REFERENCES project ON DELETE CASCADE, cost integer NOT NULL);
CREATE INDEX ON project (division_id); CREATE INDEX ON expense (project_id);
INSERT INTO division VALUES (1, {SIZE + 5}), (2, {SIZE + 5});
INSERT INTO project SELECT n, 1 + n % 2, true FROM generate_series(1, 6) AS n;
INSERT INTO expense (project_id, cost) SELECT 1 + n % 2, 1 FROM generate_series(1, 2 * {SIZE} - 8) AS n;
INSERT INTO expense (project_id, cost) SELECT 3 + n % 4, 1 FROM generate_series(1, 8) AS n"""

IN_BUDGET = "context Division inv r: projects.expenses.cost->sum() <= budget"
_ROWS = "FROM project t JOIN expense e ON e.project_id = t.id WHERE t.division_id = d.id"
RULES = [
    IN_BUDGET,
    "context Division inv r: projects->select(active).expenses->size() >= budget - 8",
    assertion(f"SELECT FROM division d WHERE budget < (SELECT count(*) {_ROWS} AND t.active)"),
    assertion(
        f"SELECT FROM division d WHERE (SELECT sum(cost) {_ROWS}) NOT BETWEEN budget - 9 AND budget"
    ),
    assertion(f"""SELECT t.division_id FROM project t JOIN expense e ON e.project_id = t.id
      WHERE t.division_id IS NOT NULL GROUP BY 1 HAVING sum(cost) > {SIZE + 5}"""),
]

spend = "INSERT INTO expense (project_id, cost) VALUES ({}, {})".format


def random_write(rng):
    project, division = rng.randint(3, 7), rng.choice([1, 2, 1, 2, "NULL"])
    cost, expense = rng.choice([-4, -1, 1, 1, 2, 4]), f"id = {2 * SIZE + rng.randint(-9, 6)}"
    return rng.choice(
        [
            spend(project, cost),
            spend(rng.randint(1, 2), cost),
            f"{spend(project, cost)}, ({rng.randint(1, 6)}, 1)",
            f"UPDATE expense SET cost = {cost} WHERE {expense}",
            f"UPDATE expense SET project_id = {project} WHERE {expense}",
            f"DELETE FROM expense WHERE {expense}",
            f"UPDATE project SET division_id = {division} WHERE id = {project}",
            f"UPDATE project SET active = NOT active WHERE id = {project}",
            f"INSERT INTO project VALUES ({project}, {division}, true)",
            f"DELETE FROM project WHERE id = {project}",
            f"UPDATE division SET budget = {SIZE + rng.randint(0, 8)} WHERE id = {rng.randint(1, 2)}",
        ]
    )


@pytest.mark.parametrize("rule", RULES)
def test_a_write_reads_a_few_rows(db, rule):
    db.run(TABLES)
    db.add(rule)
    write = "DELETE FROM expense WHERE id = {}" if ">=" in rule else spend(1, "1 + 0 * {}")
    db.run(write.format(2))
    assert db.rows_read(f"{write.format(4)}; SET CONSTRAINTS ALL IMMEDIATE") < 20


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "1"))))
@pytest.mark.parametrize(("rule", "deferred"), [*((r, True) for r in RULES), (IN_BUDGET, False)])
def test_the_verdict_is_that_of_a_count(db, rule, deferred, seed):
    rng, verdicts = random.Random(f"{rule} {seed}"), set()
    db.run(TABLES)
    db.add(rule, deferred=deferred)
    full_check = 'SELECT count(*) FROM invariant_rules."rule r"'
    for _ in range(200):
        writes = ";".join(
            random_write(rng) for _ in range(rng.choice([1, 1, 3]) if deferred else 1)
        )
        if db.outcome(f"BEGIN; {writes}"):
            continue
        expected = "23514" if db.value(full_check) else None
        assert db.outcome("COMMIT") == expected, writes
        verdicts.add(expected)
    assert db.helper_rows("totals") and (len(verdicts) == 2 or seed or not deferred)


@pytest.mark.parametrize("project", [1, 3, 4])
def test_an_expense_races_with_a_project_that_moves(db, project):
    db.run(TABLES)
    db.add(IN_BUDGET)
    reset = f"""UPDATE project SET division_id = 1 WHERE id = 4; DELETE FROM expense WHERE id > 2 * {SIZE};
        UPDATE division SET budget = {SIZE + 50}; UPDATE division SET budget = {SIZE + 5} WHERE id = 2"""
    move = "UPDATE project SET division_id = 2 WHERE id = 4"
    races.assert_one_loses(db, (spend(project, 4), move), reset, races.SOME_LEVEL_PAIRS)
    assert db.helper_rows("totals")


def test_a_project_that_moves_under_the_replica_role_voids_the_total(db):
    db.run(TABLES)
    db.add(IN_BUDGET)
    db.run(spend(1, 1))
    db.run("""BEGIN; SET LOCAL session_replication_role = replica;
        UPDATE project SET division_id = 2 WHERE id = 4; COMMIT""")
    db.refuses(spend(1, 3))
