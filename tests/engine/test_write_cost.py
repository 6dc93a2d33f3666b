"""A write reads what it changed, however large its group, and its verdict is that of a full check."""

import os
import random
from collections import Counter

import pytest

from support import large_groups, races
from support.large_groups import CASES, assertion, entry

SEEDS = range(int(os.environ.get("SEEDS", "1")))
LARGE = 3000


def add_with_advised_indexes(db, rule, **how):
    db.run("CREATE EXTENSION IF NOT EXISTS btree_gist")
    db.add(rule, **how)
    for statement in db.explain("r", "advice"):
        db.run(statement)
    db.run("ANALYZE account, entry, tag, blip")


@pytest.fixture
def small(db):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, 5)
    return db


@pytest.fixture(scope="module")
def large_once(module_db):
    module_db.run(large_groups.SCHEMA)
    large_groups.fill(module_db, LARGE)
    return module_db


@pytest.fixture
def large(large_once):
    large_once.notices.clear()
    large_once.run("BEGIN")
    yield large_once
    large_once.run("ROLLBACK")


@pytest.mark.parametrize("name", CASES)
def test_a_write_reads_a_few_rows(large, name):
    case = CASES[name]
    add_with_advised_indexes(large, case.rule)
    assert not [notice for notice in large.notices if "r" in notice.split('"')]
    # The first check of a large group counts it.
    large.run("SET CONSTRAINTS ALL IMMEDIATE")
    if case.legal.startswith("INSERT INTO entry"):
        large.run(case.legal.replace("made(0)", "made(-9)"))
        large.run("DELETE FROM entry WHERE id = -9")
    large.run("SAVEPOINT before")
    assert large.rows_read(case.legal) < 60
    # The same write takes the path for many rows if its event is not the transaction's last.
    large.run("ROLLBACK TO before; SET CONSTRAINTS ALL DEFERRED")
    queue = large.value("SELECT record ->> 'queue' FROM invariant.records")
    large.run(f"{case.legal}; SELECT set_config('invariant.last_{queue}', '', true)")
    assert large.rows_read("SET CONSTRAINTS ALL IMMEDIATE") < 60
    large.refuses(case.illegal, "r")


@pytest.mark.parametrize(
    ("name", "harmless"),
    [
        ("floor", entry(amount=7)),
        ("floor with coalesce", entry(amount=7)),
        ("sum", "UPDATE account SET cap = cap + 1 WHERE id = 1"),
        ("forAll", "UPDATE account SET cap = cap + 1 WHERE id = 1"),
        ("forAll", "UPDATE entry SET amount = 0 WHERE id = 1"),
        ("count", "DELETE FROM entry WHERE id = 1"),
    ],
)
def test_a_harmless_change_is_not_checked(large, name, harmless):
    add_with_advised_indexes(large, CASES[name].rule)
    large.run("CREATE INDEX ON entry (parent_id)")
    large.run(harmless)
    assert large.rows_read("SET CONSTRAINTS ALL IMMEDIATE") == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CASES)
def test_commit_is_refused_exactly_when_the_full_check_fails(small, name, seed):
    rng, verdicts = random.Random(f"{name} {seed}"), Counter()
    small.add(CASES[name].rule)
    tables = small.column("SELECT unnest(tables)::text FROM invariant.constraints")
    full_check = """SELECT count(*) FROM invariant_rules."rule r\""""
    for _ in range(120):
        writes = (large_groups.random_write(rng) for _ in range(9))
        writes = [write for write in writes if any(f" {table} " in write for table in tables)][
            : rng.choice([1, 1, 3])
        ]
        if small.outcome("BEGIN;" + ";".join(writes)):
            continue
        expected = "23514" if small.value(full_check) else None
        assert small.outcome("COMMIT") == expected, writes
        verdicts[expected] += 1
    assert verdicts[None] and (verdicts["23514"] or seed)


@pytest.mark.parametrize(
    ("name", "writes"),
    [
        ("forAll", (entry(20, amount=9), "UPDATE account SET cap = 8 WHERE id = 1")),
        ("max in SQL", (entry(20, amount=9), "UPDATE account SET cap = 8 WHERE id = 1")),
        ("isUnique", (entry(20, code=30), entry(21, code=30))),
        ("no key", ("INSERT INTO blip VALUES (1, 30)", "INSERT INTO blip VALUES (2, 30)")),
        ("grouped by expression", (entry(20, mail="'x'"), entry(21, mail="'X'"))),
        ("joined by expression", (entry(20, mail="'x'"), "INSERT INTO tag VALUES (20, 'X')")),
        ("jsonb field", (entry(20, body="'{\"tag\": 2}'"), "DELETE FROM tag WHERE id = 2")),
        ("array element", (entry(20, tags="'{1, 2}'"), "DELETE FROM tag WHERE id = 2")),
        ("overlapping ranges", (entry(20, ends="ends + 1"), entry(21))),
        ("overlapping dates", (entry(20, ends="ends + 1"), entry(21))),
        ("capacity over time", (entry(20, amount=2, ends="ends + 1"), entry(21, amount=2))),
        ("window", (entry(20, amount=-4), entry(21, amount=-4))),
        ("no cycle", (CASES["no cycle"].legal, CASES["no cycle"].illegal)),
        ("sum", (entry(20, amount=3), "UPDATE account SET cap = 7 WHERE id = 1")),
        ("sum, from the child", (entry(20, amount=3), "UPDATE account SET cap = 7 WHERE id = 1")),
        ("sum and forAll", (entry(20, amount=3), entry(21, amount=3))),
        ("sum by an expression", (entry(20, amount=-4), entry(21, amount=-4))),
        ("sum of a table", (entry(20, amount=-4), entry(21, amount=-4, account_id=2))),
    ],
)
def test_of_two_rivals_one_loses(small, name, writes):
    small.add(CASES[name].rule)
    reset = """
        DELETE FROM entry WHERE id > 5; DELETE FROM blip WHERE code > 5; DELETE FROM tag WHERE id > 5;
        INSERT INTO tag VALUES (2, 'w2') ON CONFLICT DO NOTHING; UPDATE account SET cap = 10 WHERE id = 1;
        UPDATE entry SET parent_id = NULL"""
    races.assert_one_loses(small, writes, reset, races.SOME_LEVEL_PAIRS)


@pytest.mark.parametrize(
    ("name", "legacy", "passes", "fails"),
    [
        ("floor", entry(20, amount=-100), entry(21, amount=30), entry(22, amount=-1)),
        (
            "floor",
            entry(20, amount=-100),
            "UPDATE entry SET amount = -50 WHERE id = 20",
            "DELETE FROM entry WHERE id = 1",
        ),
        ("sum in SQL", entry(20, amount=-100), entry(21, amount=30), entry(22, amount=-1)),
        ("forAll", entry(20, amount=100), entry(21), entry(22, amount=99)),
        ("join", entry(20, amount=100), entry(21), entry(22, amount=99)),
        ("max", entry(20, amount=100), entry(21), entry(22, amount=99)),
        ("bare max", entry(20, amount=100), "DELETE FROM entry WHERE id = 1", entry(22, amount=99)),
        ("max in SQL", entry(20, amount=100), entry(21), entry(22, amount=99)),
        ("max over a join", entry(20, amount=100), entry(21), entry(22, amount=99)),
        (
            "forAll",
            entry(20, amount=100),
            f"{entry(21, amount=99)}; DELETE FROM entry WHERE id = 21",
            entry(22, amount=99),
        ),
        ("isUnique", entry(20, code=1), entry(21), entry(22, code=2)),
        ("unique expression", entry(20, mail="'M1'"), entry(21), entry(22, mail="'M1'")),
    ],
)
def test_an_old_violation_does_not_freeze_its_group(small, name, legacy, passes, fails):
    small.run(legacy)
    bare_max = "context Account inv r: entries.amount->max() <= cap"
    small.add(bare_max if name == "bare max" else CASES[name].rule, validate=False)
    small.run(passes)
    small.refuses(fails, "r")


@pytest.mark.parametrize(
    "rule",
    [
        "context Entry inv r: Tag.allInstances()->forAll(t | not self.mail.startsWith(t.word))",
        assertion("SELECT e.id FROM entry e JOIN tag t ON e.mail LIKE t.word"),
    ],
)
def test_a_rule_that_reads_a_whole_table_says_so(small, rule):
    small.add(rule)
    assert any(notice.startswith('NOTICE: constraint "r"') for notice in small.notices)
    assert any(": table," in item for item in small.explain("r", "cost"))


def test_a_join_by_distance_reads_what_is_near(db):
    db.run("""
        CREATE EXTENSION postgis; CREATE TABLE well (id integer PRIMARY KEY, spot geometry(Point, 2154));
        INSERT INTO well SELECT n, ST_Point(100 * (n / 40), 100 * (n % 40), 2154) FROM generate_series(1, 1600) AS n""")
    db.add(
        assertion(
            "SELECT a.id FROM well a JOIN well b ON a.id < b.id AND ST_DWithin(a.spot, b.spot, 50)"
        ),
        validate=False,
    )
    (advice,) = db.explain("r", "advice")
    db.run(f"{advice}; ANALYZE well")
    well = "INSERT INTO well VALUES ({}, ST_Point({}, -500, 2154))".format
    assert db.rows_read(f"{well(0, 9000)}; SET CONSTRAINTS ALL IMMEDIATE") < 30
    db.refuses("INSERT INTO well VALUES (-1, ST_Point(110, 110, 2154))")
    with db.another() as far:
        far.run(f"BEGIN; {well(-4, 5000)}; SET CONSTRAINTS ALL IMMEDIATE")
        db.run(f"BEGIN; SET LOCAL lock_timeout = '1s'; {well(-5, 20000)}; COMMIT")
    races.assert_one_loses(
        db, (well(-2, 0), well(-3, 49)), "DELETE FROM well WHERE id < 0", races.SOME_LEVEL_PAIRS
    )


@pytest.mark.parametrize("name", ["forAll", "max", "join", "nested exists"])
@pytest.mark.parametrize("more", ["SELECT", entry(30)])
def test_a_row_deleted_since_the_snapshot_does_not_hide_a_new_one(small, name, more):
    small.add(CASES[name].rule)
    small.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    small.another().run("DELETE FROM entry WHERE id = 1")
    assert small.outcome(f"{entry(1, account_id=2, amount=50)}; {more}; COMMIT") in races.LOSING


def test_an_aggregate_that_each_row_repeats_is_no_surprise(small):
    small.add("context Entry inv r: amount * 2 <= account.entries.amount->sum()")
    (notice,) = [each for each in small.notices if "again for each row" in each]
    assert "GROUP BY" in notice


def test_the_cost_of_a_sum_that_cannot_be_kept_is_its_group(small):
    small.add(
        assertion("""SELECT a.id FROM account a
            WHERE (SELECT sum(amount) FROM entry WHERE account_id = a.id AND code < a.cap) > 100""")
    )
    assert any(item.startswith("InsertET(entry): group") for item in small.explain("r", "cost"))
