"""Writers that cannot break a rule together neither wait nor fail."""

import pytest

from support import races

SCHEMA = """
CREATE TABLE parent (id integer PRIMARY KEY, cap integer NOT NULL);
CREATE TABLE child (id serial PRIMARY KEY, parent_id integer NOT NULL REFERENCES parent, n integer NOT NULL);
CREATE INDEX ON child (parent_id); INSERT INTO parent SELECT generate_series(1, 30000), 10; ANALYZE"""
SUM = "context Parent inv r: child.n->sum() <= cap"
FOR_ALL = "context Parent inv r: child->forAll(n <= self.cap)"
FLOOR = "context Parent inv r: child.n->sum() >= 0"


def children(first, last, n=1):
    return f"INSERT INTO child (parent_id, n) SELECT generate_series({first}, {last}), {n}"


@pytest.fixture
def family(db):
    db.run(SCHEMA)
    return db


@pytest.mark.parametrize(
    ("rule", "writes"),
    [
        (SUM, (children(1, 100), children(101, 200))),
        (SUM, (children(1, 20000), children(20001, 20001))),
        (FOR_ALL, (children(1, 1), children(1, 1))),
        (FLOOR, (children(1, 1), children(1, 1))),
        (FLOOR, (children(1, 1), f"{children(1, 1, 2)}; {children(1, 1, -1)}")),
    ],
)
def test_independent_writers(family, rule, writes):
    family.add(rule)
    earlier = f"{children(29999, 29999, -1)}; {children(29999, 29999)}"
    reset = f"BEGIN ISOLATION LEVEL REPEATABLE READ; {earlier}; COMMIT"
    races.assert_both_commit(family, writes, reset)


def test_serializable_writers_share_no_page_of_events(family):
    family.run(f"{children(1, 30000)}; ANALYZE")
    family.add("context Parent inv r: child->size() <= cap", deferred=False)
    first, second = family.another(), family.another()
    first.run("BEGIN ISOLATION LEVEL SERIALIZABLE")
    second.run("BEGIN ISOLATION LEVEL SERIALIZABLE")
    for turn in range(2):
        first.run(children(10 * turn + 1, 10 * turn + 3))
        second.run(children(10 * turn + 9001, 10 * turn + 9003))
    assert (first.outcome("COMMIT"), second.outcome("COMMIT")) == (None, None)


def burn_transaction_ids(db, count):
    db.run(
        f"DO $$ BEGIN FOR n IN 1..{count} LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END $$"
    )


@pytest.mark.parametrize("levels", races.LEVEL_PAIRS[:5])
@pytest.mark.parametrize("older_goes_first", [True, False])
def test_rivals_of_different_epochs_meet(family, levels, older_goes_first):
    family.add(SUM)
    sessions = [family.another(), family.another()]
    for session, level in zip(sessions, levels, strict=True):
        session.run(f"BEGIN ISOLATION LEVEL {level}; {children(1, 1, 6)}")
        burn_transaction_ids(family, 5000)
    first, second = sessions if older_goes_first else sessions[::-1]
    first.run("SET CONSTRAINTS ALL IMMEDIATE")
    waiting = second.begin_running("COMMIT")
    first.run("COMMIT")
    assert waiting.result() in races.LOSING


def test_lock_rows_are_swept_but_not_from_under_a_snapshot(family):
    family.add(SUM)
    old = family.another()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    family.run(children(1, 1000, 6))
    burn_transaction_ids(family, 5000)
    family.run(children(2001, 3000))
    assert old.outcome(f"{children(1, 1, 6)}; COMMIT") == "40001"
    burn_transaction_ids(family, 5000)
    family.run(children(4001, 6000))
    assert 2000 <= family.helper_rows("locks") < 2100
