"""Two transactions that are each right alone cannot both commit a violation."""

import pytest

from support.races import (
    LEVELS,
    assert_both_win_without_locks,
    assert_one_loses,
    race,
    take_out_locks,
)
from support.schemas import FEW_JUNIORS, TOO_MANY

SCHEMA = """
CREATE TABLE dept (id integer PRIMARY KEY, cap integer NOT NULL);
CREATE TABLE emp (
  id integer PRIMARY KEY, age integer NOT NULL, email text, boss_id integer REFERENCES emp);
CREATE TABLE works_in (
  dept_id integer REFERENCES dept, emp_id integer REFERENCES emp, PRIMARY KEY (dept_id, emp_id));
"""
RESET = """
DELETE FROM works_in; DELETE FROM emp; DELETE FROM dept;
INSERT INTO dept VALUES (1, 1), (2, 1);
INSERT INTO emp VALUES (1, 40, 'a'), (2, 40, 'b'), (3, 20, 'c'), (4, 20, 'd'), (5, 40, 'e');
UPDATE emp SET boss_id = 2 WHERE id = 3;
UPDATE emp SET boss_id = 1 WHERE id = 4;
INSERT INTO works_in VALUES (1, 1), (1, 2), (2, 1), (2, 3);
"""

JUNIORS = "context Dept inv: emps->select(age < 25)->size() <= cap"
SENIOR = "context Dept inv: emps->exists(age > 30)"
NO_CYCLE = "context Emp inv: boss->closure(boss)->excludes(self)"
LINK_AND_AGE = ("INSERT INTO works_in VALUES (2, 5)", "UPDATE emp SET age = 20 WHERE id = 5")

RACES = {
    "two children": (
        JUNIORS,
        "INSERT INTO works_in VALUES (1, 3)",
        "INSERT INTO works_in VALUES (1, 4)",
    ),
    "child and parent": (
        JUNIORS,
        "INSERT INTO works_in VALUES (1, 3)",
        "UPDATE dept SET cap = 0 WHERE id = 1",
    ),
    "write skew": (
        SENIOR,
        "DELETE FROM works_in WHERE (dept_id, emp_id) = (1, 1)",
        "DELETE FROM works_in WHERE (dept_id, emp_id) = (1, 2)",
    ),
    "three tables": (JUNIORS, *LINK_AND_AGE),
    "harmless link that a check relies on": (
        SENIOR,
        "INSERT INTO works_in VALUES (2, 5); DELETE FROM works_in WHERE (dept_id, emp_id) = (2, 1)",
        "UPDATE emp SET age = 20 WHERE id = 5",
    ),
    "new row and what it refers to": (
        "context Emp inv: boss = null or boss.age > age",
        "INSERT INTO emp VALUES (6, 30, 'f', 5)",
        "UPDATE emp SET age = 25 WHERE id = 5",
    ),
    "halves of a cycle": (
        NO_CYCLE,
        "UPDATE emp SET boss_id = 2 WHERE id = 1",
        "UPDATE emp SET boss_id = 1 WHERE id = 2",
    ),
    "halves of a longer cycle": (
        NO_CYCLE,
        "UPDATE emp SET boss_id = 3 WHERE id = 1",
        "UPDATE emp SET boss_id = 4 WHERE id = 2",
    ),
    "uniqueness": (
        "Emp.allInstances()->isUnique(email)",
        "INSERT INTO emp VALUES (6, 30, 'x')",
        "UPDATE emp SET email = 'x' WHERE id = 5",
    ),
    "uniqueness of null": (
        "context Emp inv: Emp.allInstances()->one(e | e.email = self.email)",
        "INSERT INTO emp VALUES (6, 30, NULL)",
        "INSERT INTO emp VALUES (7, 30, NULL)",
    ),
    "global count": (
        "context Emp inv: Emp.allInstances()->size() <= 6",
        "INSERT INTO emp VALUES (6, 30)",
        "INSERT INTO emp VALUES (7, 30)",
    ),
    "instance event and class event": (
        "context Dept inv: emps->size() <= Emp.allInstances()->size() - 2",
        "INSERT INTO works_in VALUES (1, 3)",
        "DELETE FROM emp WHERE id = 5",
    ),
}


@pytest.fixture
def db(db):
    db.run(SCHEMA + RESET)
    return db


@pytest.mark.parametrize("name", RACES)
def test_one_of_two_loses(db, name):
    rule, *writes = RACES[name]
    db.add(rule)
    assert_one_loses(db, writes, RESET)


@pytest.mark.parametrize("name", RACES)
def test_both_win_with_the_locks_taken_out(db, name):
    rule, *writes = RACES[name]
    db.add(rule)
    assert_both_win_without_locks(db, writes, RESET)


def test_locking_the_context_row_alone_is_not_enough(db):
    db.add(JUNIORS)
    take_out_locks(db, keep="key_2_")
    assert race(db.another(), db.another(), LINK_AND_AGE) == (None, None)
    assert not db.holds()


def test_race_of_three_over_a_harmless_link(db):
    db.add(SENIOR)
    ages, links, unlinks = db.another(), db.another(), db.another()
    ages.run("BEGIN; UPDATE emp SET age = 20 WHERE id = 5; SET CONSTRAINTS ALL IMMEDIATE")
    linking = links.begin_running("INSERT INTO works_in VALUES (2, 5)")
    assert not linking.done()
    unlinks.refuses("DELETE FROM works_in WHERE (dept_id, emp_id) = (2, 1)")
    ages.run("COMMIT")
    assert linking.result() is None
    assert db.holds()


@pytest.mark.parametrize("level", LEVELS[:2])
@pytest.mark.parametrize(
    ("rule", "first", "second"),
    [
        (JUNIORS, "INSERT INTO works_in VALUES (1, 4)", "INSERT INTO works_in VALUES (2, 5)"),
        (
            NO_CYCLE,
            "UPDATE emp SET boss_id = 5 WHERE id = 3",
            "UPDATE emp SET boss_id = NULL WHERE id = 4",
        ),
        (
            RACES["uniqueness"][0],
            "INSERT INTO emp VALUES (6, 1, 'x')",
            "INSERT INTO emp VALUES (7, 1, 'y')",
        ),
    ],
)
def test_writers_of_unrelated_objects_do_not_wait(db, level, rule, first, second):
    db.add(rule)
    holder, other = db.another(), db.another()
    other.run(f"BEGIN ISOLATION LEVEL {level}; SET LOCAL lock_timeout = 1000; SELECT 1")
    holder.run(f"BEGIN; {first}; SET CONSTRAINTS ALL IMMEDIATE")
    other.run(f"{second}; COMMIT")
    holder.run("COMMIT")


def test_add_waits_for_a_writer_and_sees_its_rows(teams):
    writer = teams.another()
    writer.run(f"BEGIN; {TOO_MANY}")
    adding = teams.begin_running(f"SELECT add_constraint('{FEW_JUNIORS}')")
    assert not adding.done()
    writer.run("COMMIT")
    assert adding.result() == "23514"


def test_writer_waits_for_add_and_is_checked(teams):
    teams.run("BEGIN")
    teams.add(FEW_JUNIORS)
    writing = teams.another().begin_running(TOO_MANY)
    teams.run("COMMIT")
    assert writing.result() == "23514"


@pytest.mark.parametrize("level", LEVELS[1:])
def test_snapshot_older_than_the_rule(teams, level):
    late = teams.another()
    late.run(f"BEGIN ISOLATION LEVEL {level}; SELECT 1")
    teams.run("INSERT INTO player VALUES (4, 1, 20)")
    teams.add(FEW_JUNIORS)
    late.run("INSERT INTO player VALUES (5, 1, 20)")
    late.fails("40001", "COMMIT")


def test_snapshot_older_than_a_table_rewrite(teams):
    teams.add(FEW_JUNIORS)
    late = teams.another()
    late.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    teams.run("ALTER TABLE player ADD salt float8 DEFAULT random()")  # now empty to that snapshot
    late.run("UPDATE team SET cap = 0")
    late.fails("40001", "COMMIT")


@pytest.mark.parametrize("level", LEVELS[1:])
def test_validation_is_refused_where_its_snapshot_could_be_old(teams, level):
    begin = f"BEGIN ISOLATION LEVEL {level};"
    error = teams.fails("0A000", f"{begin} SELECT add_constraint('{FEW_JUNIORS}')")
    assert "READ COMMITTED" in error.message_hint
    teams.run(f"{begin} SELECT add_constraint('{FEW_JUNIORS}', validate => false); COMMIT")
    teams.fails("0A000", f"{begin} SELECT validate_constraint('FewJuniors')")
    teams.run(f"{begin} SELECT drop_constraint('FewJuniors'); COMMIT")


def test_old_snapshot_cannot_undo_a_newer_rule(teams):
    teams.add("context Team inv Capped: cap > 0")
    late = teams.another()
    late.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    teams.add(FEW_JUNIORS)
    late.fails("40001", "SELECT drop_constraint('Capped')")
    teams.refuses(TOO_MANY)


def test_two_sessions_add_rules_at_once(teams):
    teams.run("BEGIN")
    teams.add("context Team inv Capped: cap > 0")
    adding = teams.another().begin_running(
        "SELECT add_constraint('context Player inv Born: age > 0')"
    )
    teams.run("COMMIT")
    assert adding.result() is None
    teams.refuses("UPDATE team SET cap = 0", "Capped")
    teams.refuses("UPDATE player SET age = 0", "Born")
