"""A kept total never passes a write that a count would refuse."""

import os
import random
from itertools import product

import pytest

from support import large_groups, races
from support.large_groups import CASES, assertion, entry

SIZE = 300  # large enough for its total to be kept
FITS = CASES["sum"].rule  # with room for 5 more
JOINED = assertion("""SELECT a.id FROM account a JOIN entry e ON e.account_id = a.id
  GROUP BY a.id HAVING sum(amount) > a.cap""")

UNDER_BOTH_TIMINGS = [
    FITS,
    JOINED,
    CASES["count"].rule,
    CASES["two totals"].rule,
    f"CREATE ASSERTION r CHECK ((SELECT sum(amount) FROM entry) BETWEEN {SIZE - 6} AND {SIZE + 6})",
    f"context Account inv r: id = 2 or entries->select(code > 2).amount->sum() >= {SIZE - 8}",
    CASES["sum and forAll"].rule,
]
SPELLINGS = [
    assertion(f"""SELECT FROM account a WHERE id = 1
      AND coalesce((SELECT sum(amount) FROM entry WHERE account_id = a.id), 0) < {SIZE - 8}"""),
    CASES["sum, from the child in SQL"].rule,
    "context Account inv r: entries->select(amount <> 1).amount->sum() > -3",
    f"context Entry inv r: amount > 1 implies account.entries.amount->sum() < {SIZE}",
    """context Entry inv r:
      Entry.allInstances()->select(e | e.parent = self.parent).amount->sum() >= 0""",
    assertion(f"""SELECT FROM entry GROUP BY account_id, extract(millennium FROM starts + 999)
      HAVING sum(amount) BETWEEN 100 AND {SIZE - 4}"""),
    # The key overflows in the rows that are left out.
    assertion(f"""SELECT FROM entry WHERE amount < 4 GROUP BY 2147483644 + amount
      HAVING count(*) BETWEEN 100 AND {SIZE - 4}"""),
]


def prepare(db, rule=FITS):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, SIZE)
    db.run("CREATE INDEX ON entry (account_id)")
    db.add(rule)
    db.run(entry(0, amount=1))
    return db


@pytest.fixture
def kept(db):
    prepare(db)
    assert db.helper_rows("totals") == 1
    return db


def assert_room_is(db, room):
    db.refuses(entry(-90, amount=room + 1))
    db.run(entry(-90, amount=room))
    assert db.holds()


def test_the_test_notices_a_wrong_total(kept):
    (totals,) = kept.helper_tables("totals")
    kept.run(f"UPDATE {totals} SET amount = amount - 1")
    kept.run(entry(-1, amount=5))
    assert not kept.holds()


def test_a_total_at_its_bound_is_not_counted_again(kept):
    kept.run(entry(-1, amount=4))
    for number in range(2, 12):
        kept.run(entry(-2 * number, amount=-1))
        assert (
            kept.rows_read(f"{entry(-2 * number - 1, amount=1)}; SET CONSTRAINTS ALL IMMEDIATE")
            < 20
        )
    assert_room_is(kept, 0)


@pytest.mark.parametrize(
    ("history", "room"),
    [
        (
            f"BEGIN; SAVEPOINT s; {entry(-1, amount=-50)}; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO s; COMMIT",
            4,
        ),
        (
            f"BEGIN; {entry(-1, amount=2)}; SAVEPOINT s; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO s; COMMIT",
            2,
        ),
        (f"BEGIN; {entry(-1, amount=-50)}; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK", 4),
        (
            f"{entry(-1, amount=-50)}; SET CONSTRAINTS ALL IMMEDIATE; DELETE FROM entry WHERE id = -1",
            4,
        ),
        (f"{entry(-1, amount=-500)}; COMMIT; TRUNCATE entry", SIZE + 5),
        (f"{entry(-1, amount=-5)}; UPDATE entry SET account_id = 2 WHERE id = -1", 4),
        (
            f"SET session_replication_role = replica; {entry(-1, amount=3)}; RESET session_replication_role",
            1,
        ),
        (
            f"ALTER TABLE entry DISABLE TRIGGER USER; {entry(-1, amount=3)}; ALTER TABLE entry ENABLE TRIGGER USER",
            1,
        ),
        (
            "ALTER TABLE entry DISABLE TRIGGER ALL; ALTER TABLE entry ENABLE TRIGGER ALL;"
            f"{entry(-2)}; COMMIT; SET session_replication_role = replica; {entry(-1, amount=2)}; RESET ALL",
            1,
        ),
        (
            f"SELECT alter_constraint('r', 'disabled'); {entry(-1, amount=3)};"
            " SELECT alter_constraint('r', 'enforced', false)",
            1,
        ),
        (
            f"SELECT alter_constraint('r', 'warn'); {entry(-1, amount=3)};"
            " SELECT alter_constraint('r', 'enforced', false)",
            1,
        ),
        (
            "ALTER TABLE entry ALTER amount TYPE bigint USING CASE id WHEN 0 THEN 4 ELSE amount END",
            1,
        ),
        (
            f"CREATE TABLE heir (LIKE entry); {entry(-1, amount=3).replace('entry', 'heir', 1)};"
            " ALTER TABLE heir INHERIT entry",
            1,
        ),
    ],
)
def test_a_total_survives(kept, history, room):
    if "TYPE" in history:
        kept.run("DROP FUNCTION made")
    kept.run(history)
    if "TYPE" in history:
        kept.run(large_groups.SCHEMA[large_groups.SCHEMA.index("CREATE FUNCTION") :])
    assert_room_is(kept, room)
    assert not kept.ailments()


def test_a_total_survives_a_crash_and_a_restore(own_cluster):
    with own_cluster.connect() as db:
        prepare(db).run(entry(-1, amount=2))
    own_cluster.stop("immediate")
    own_cluster.start()
    with own_cluster.connect() as db:
        db.refuses(entry(-2, amount=3))
        db.run(entry(-2, amount=1))
        db.run("CREATE DATABASE copy")
    own_cluster.tool(
        "psql", "-v", "ON_ERROR_STOP=1", "copy", stdin=own_cluster.tool("pg_dump", "postgres")
    )
    with own_cluster.connect("copy") as db:
        assert_room_is(db, 1)


def test_rivals_share_a_total(kept):
    races.assert_one_loses(
        kept, (entry(-1, amount=3), entry(-2, amount=3)), "DELETE FROM entry WHERE id < 0"
    )


def test_a_credit_counts_only_once_it_has_committed(kept):
    other = kept.another()
    other.run(f"BEGIN; {entry(-1, amount=-50)}; SET CONSTRAINTS ALL IMMEDIATE")
    kept.refuses(entry(-2, amount=10))
    other.run("COMMIT")
    assert_room_is(kept, 54)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "1"))))
@pytest.mark.parametrize(
    ("rule", "deferred"),
    [*product(UNDER_BOTH_TIMINGS, [True, False]), *product(SPELLINGS, [True])],
)
def test_the_verdict_is_that_of_a_count(db, rule, deferred, seed):
    rng, verdicts = random.Random(f"{rule} {seed}"), set()
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, SIZE)
    db.run(f"UPDATE account SET cap = 1000 WHERE id = 2; UPDATE entry SET parent_id = {SIZE}")
    db.add(rule, deferred=deferred)
    twin = rule.replace(" r ", " twin ").replace(" r:", " twin:")
    db.add(twin)
    db.run("SELECT alter_constraint('twin', 'disabled')")
    for _ in range(150):
        writes = [
            large_groups.random_write(rng) for _ in range(rng.choice([1, 1, 3]) if deferred else 1)
        ]
        if rng.random() < 0.3:
            writes.append(f"UPDATE account SET cap = {SIZE + rng.randint(-3, 9)} WHERE id = 1")
        writes = writes if deferred else writes[-1:]
        if db.outcome(f"BEGIN; {';'.join(writes)}") not in (None, "23514"):
            continue
        if db.connection.info.transaction_status.name == "IDLE":  # an immediate rule has refused it
            verdicts.add("23514")
            continue
        expected = "23514" if db.value('SELECT count(*) FROM invariant_rules."rule twin"') else None
        assert db.outcome("COMMIT") == expected, writes
        verdicts.add(expected)
    assert verdicts == {None, "23514"}
    assert db.helper_rows("totals")


def test_a_write_that_moves_nothing_leaves_the_total_alone(db):
    prepare(db, CASES["floor"].rule).run(entry(-1, amount=-1))
    other = db.another()
    other.run(f"BEGIN; {entry(-2, amount=0)}; SET CONSTRAINTS ALL IMMEDIATE")
    withdrawal = db.begin_running(entry(-3, amount=-SIZE))
    other.run("COMMIT")
    assert withdrawal.result() is None
    db.refuses(entry(-4, amount=-1))


@pytest.mark.parametrize("before", ["", "SAVEPOINT s;"])
def test_a_forged_chain_of_events_credits_nothing_twice(kept, before):
    queue = kept.value("SELECT record ->> 'queue' FROM invariant.records")
    setting = f"invariant.last_{queue}"
    kept.run(f"BEGIN; {entry(-1, amount=-1)}")
    page, place = map(int, kept.value(f"SHOW {setting}").strip("()").split(","))
    kept.run("ROLLBACK")
    second = f"({page},{place + 2})"
    kept.run(f"BEGIN; {before} SET LOCAL {setting} = '{second}'")
    kept.run(f"{entry(-1, amount=-1)}; {entry(-2, amount=-10)}")
    assert kept.value(f"SHOW {setting}") == second
    kept.run("SET CONSTRAINTS ALL IMMEDIATE; COMMIT")
    assert_room_is(kept, 15)


def test_a_truncate_with_an_old_snapshot_leaves_no_total(db):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, SIZE)
    db.add(CASES["floor"].rule)
    truncating = db.another()
    truncating.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM account")
    db.run(entry(0, amount=-1))
    assert db.helper_rows("totals") == 1
    assert truncating.outcome("TRUNCATE entry; COMMIT") == "40001"
    truncating.run("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM account")
    db.run(entry(-1, amount=-1))
    assert truncating.outcome("TRUNCATE entry; COMMIT") == "40001"
    truncating.run("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM account")
    db.run(entry(-2, amount=50))
    truncating.run("TRUNCATE entry; COMMIT")
    db.refuses(entry(1, amount=-1))


def test_an_immediate_rule_keeps_a_total_as_its_group_grows(db):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, 190)
    db.run("CREATE INDEX ON entry (account_id); UPDATE account SET cap = 220 WHERE id = 1")
    db.add(FITS, deferred=False)
    for number in range(1, 21):
        db.run(entry(-number))
    db.run(entry(-21, amount=-7))
    assert db.rows_read(entry(-22, amount=15)) < 20
    assert_room_is(db, 2)


def test_a_partial_index_serves_a_count_of_some_rows(db):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, 150)
    db.run("CREATE INDEX ON entry (account_id) WHERE amount < 0")
    db.add(CASES["count of a few among many"].rule)
    assert db.rows_read(f"{entry(amount=-1)}; SET CONSTRAINTS ALL IMMEDIATE") < 10
    db.refuses(entry(-1, amount=-1))


def test_equal_numbers_are_one_group(db):
    db.run("""CREATE TABLE pay (grade numeric NOT NULL, amount integer NOT NULL);
        INSERT INTO pay SELECT 1.5, 1 FROM generate_series(1, 300)""")
    db.add(assertion("SELECT grade FROM pay GROUP BY 1 HAVING sum(amount) > 304"))
    for grade in ("1.5", "1.50", "1.5", "1.500"):
        db.run(f"INSERT INTO pay VALUES ({grade}, 1)")
    assert db.helper_rows("totals") == 1
    db.refuses("INSERT INTO pay VALUES (1.5, 1)")


GROW = "INSERT INTO entry SELECT e.* FROM generate_series({}, {}) AS n, made(n) AS e".format


@pytest.mark.parametrize(
    ("name", "credit", "ignoring_snapshots"),
    [
        ("sum", entry(-1, amount=-100), f"TRUNCATE entry; {GROW(1, SIZE + 1)}"),
        ("count", "DELETE FROM entry WHERE id < 100", f"TRUNCATE entry; {GROW(1, SIZE + 1)}"),
        (
            "sum",
            entry(-1, amount=-100),
            "DROP FUNCTION made; ALTER TABLE entry ADD noise float8 DEFAULT random();"
            " INSERT INTO entry SELECT -2, 1, 100, code, mail, body, tags, starts, ends FROM entry LIMIT 1",
        ),
    ],
)
def test_a_credit_that_a_snapshot_lacks_is_not_added_to_its_count(
    db, name, credit, ignoring_snapshots
):
    old = prepare(db, CASES[name].rule).another()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT; SET CONSTRAINTS ALL IMMEDIATE")
    db.run(credit)
    old.run(f"{ignoring_snapshots}; COMMIT")
    assert db.helper_rows("totals") == 2  # the new total, and the old credit
    copy = (
        "INSERT INTO entry SELECT id + 1000, 1, 1, code, mail, body, tags, starts, ends FROM entry"
    )
    db.refuses(f"{copy} WHERE id BETWEEN 1 AND 5")
    db.run(f"{copy} WHERE id BETWEEN 1 AND 4")


@pytest.mark.parametrize("rule", [FITS, JOINED])
def test_a_loop_does_not_count_its_group_at_each_turn(db, rule):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, SIZE)
    db.run("CREATE INDEX ON entry (account_id); UPDATE account SET cap = cap + 50 WHERE id = 1")
    db.add(rule, deferred=False)
    loop = f"DO $$ BEGIN FOR n IN 1..50 LOOP {entry('-n')}; END LOOP; END $$"
    assert db.rows_read(loop) < 5 * SIZE


@pytest.mark.parametrize("rule", [FITS, JOINED])
@pytest.mark.parametrize("amounts", [(-10, 10), (-10, 14), (10, -20)])
def test_a_count_in_the_middle_of_a_statement_is_not_trusted_too_far(db, amounts, rule):
    db.run(large_groups.SCHEMA)
    large_groups.fill(db, SIZE)
    db.run("UPDATE account SET cap = cap + 10 WHERE id = 1")
    db.add(rule)
    db.run("""CREATE FUNCTION after_a_count(amount integer) RETURNS integer LANGUAGE plpgsql AS $$ BEGIN
        UPDATE account SET cap = cap - 5 WHERE id = 1; SET CONSTRAINTS ALL IMMEDIATE;
        SET CONSTRAINTS ALL DEFERRED; RETURN amount; END $$""")
    first, second = amounts
    db.run(f"""INSERT INTO entry SELECT id, 1, CASE n WHEN -1 THEN {first} ELSE after_a_count({second}) END,
        code, mail, body, tags, starts, ends FROM generate_series(-1, -2, -1) AS n, made(n)""")
    assert db.helper_rows("totals")
    assert_room_is(db, 10 - first - second)


def test_a_nullable_group_is_found_by_its_index(db):
    db.run("""CREATE TABLE pay (id serial PRIMARY KEY, grade integer, amount integer NOT NULL);
        INSERT INTO pay (grade, amount) SELECT n / 300, 1 FROM generate_series(0, 2999) AS n;
        CREATE INDEX ON pay (grade); ANALYZE pay""")
    db.add("""context Pay inv r: grade = null or
        Pay.allInstances()->select(p | p.grade = self.grade).amount->sum() <= 301""")
    pay = "INSERT INTO pay (grade, amount) VALUES {}; SET CONSTRAINTS ALL IMMEDIATE".format
    db.run(pay("(9, 1)"))
    db.run(pay("(9, -1)"))
    assert db.rows_read(pay("(9, 1)")) < 20
    assert db.rows_read(pay("(10, 1), (11, 1)")) < 20
    db.refuses(pay("(9, 1)"))


def test_truncating_after_a_truncate_that_the_snapshot_lacks_asks_for_a_retry(db):
    old = prepare(db, CASES["count"].rule).another()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    db.run("TRUNCATE entry")
    assert old.outcome(f"TRUNCATE entry; {entry()}; COMMIT") == "40001"


@pytest.mark.parametrize(
    "reset",
    ["ALTER SEQUENCE {} RESTART", "SELECT setval('{}', 0)", "SELECT setval('{}', 1, false)"],
)
def test_a_total_is_still_moved_after_all_sequences_are_reset(kept, reset):
    for sequence in kept.column(
        """SELECT oid::regclass::text FROM pg_class
        WHERE relnamespace = 'invariant_rules'::regnamespace AND relkind = 'S'"""
    ):
        kept.outcome(reset.format(sequence))
    kept.run(entry(-1, amount=2))
    assert_room_is(kept, 2)
