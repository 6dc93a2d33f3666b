"""Changes that reach a rule by way of something that it does not name, or that a snapshot hides."""

import pytest

ADD = "SELECT add_constraint(%s)"
PARTITIONED = """
CREATE TABLE a (id integer PRIMARY KEY, v integer, w integer) PARTITION BY RANGE (id);
CREATE TABLE early PARTITION OF a FOR VALUES FROM (0) TO (10); INSERT INTO a VALUES (1, 1);
CREATE TABLE late (LIKE a); INSERT INTO late VALUES (11, -1);
CREATE TABLE b (id integer PRIMARY KEY);
CREATE FUNCTION fine(integer) RETURNS boolean IMMUTABLE RETURN $1 > 0;
"""
RULES = "context A inv Fine: v.fine() context B inv Some: id > 0; A.allInstances()->notEmpty()"


@pytest.mark.parametrize(
    "ddl",
    [
        "ALTER TABLE a ATTACH PARTITION late DEFAULT",
        "CREATE TABLE other PARTITION OF a DEFAULT",
        "CREATE TABLE heir () INHERITS (b)",
        "DROP TABLE early",
        "ALTER TABLE a RENAME v TO x",
        "ALTER TABLE b DROP CONSTRAINT b_pkey",
        "ALTER SCHEMA public RENAME TO other",
        "CREATE OR REPLACE FUNCTION fine(integer) RETURNS boolean IMMUTABLE RETURN false",
    ],
)
def test_ddl_whose_snapshot_lacks_the_rule_must_retry(db, ddl):
    db.run(PARTITIONED)
    old, unrelated = db.another(), db.another()
    for session in (old, unrelated):
        session.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    db.add(RULES)
    unrelated.run(
        "ALTER TABLE late ALTER w SET DEFAULT 1; CREATE TABLE fresh (); DROP TABLE fresh; COMMIT"
    )
    old.fails("40001", ddl)


@pytest.mark.parametrize(
    ("ddl", "outcome", "table"),
    [
        ("ALTER SCHEMA s RENAME TO z", None, "z.t"),
        ("ALTER TYPE s.mood RENAME VALUE 'glad' TO 'happy'", None, "s.t"),
        (
            "CREATE OR REPLACE FUNCTION fine(integer) RETURNS boolean IMMUTABLE RETURN false",
            "23514",
            "s.t",
        ),
    ],
)
def test_ddl_waits_for_a_rule_that_is_being_added(db, ddl, outcome, table):
    db.run("""CREATE SCHEMA s; CREATE TYPE s.mood AS ENUM ('glad', 'sad');
        CREATE TABLE s.t (id integer PRIMARY KEY, mood s.mood DEFAULT 'glad'); INSERT INTO s.t VALUES (1);
        CREATE FUNCTION fine(integer) RETURNS boolean IMMUTABLE RETURN $1 > 0""")
    db.run("BEGIN")
    db.add("context s::T inv A: mood = 'glad' context s::T inv B: id.fine()")
    waiting = db.another().begin_running(ddl)
    db.run("COMMIT")
    assert waiting.result() == outcome
    db.run(f"INSERT INTO {table} VALUES (2)")
    db.refuses(f"INSERT INTO {table} VALUES (3, 'sad')")


def test_a_later_overload_never_takes_the_place_of_a_function(db):
    db.run("""CREATE TABLE t (id integer PRIMARY KEY);
        CREATE FUNCTION fine(numeric) RETURNS boolean IMMUTABLE RETURN $1 > 0""")
    db.add("context T inv Fine: id.fine()")
    db.run("CREATE FUNCTION fine(integer) RETURNS boolean IMMUTABLE RETURN true")
    for rewriting in (
        "ALTER TABLE t RENAME TO u",
        "SELECT invariant.regenerate()",
        "ALTER TABLE t OWNER TO alice",
    ):
        assert "fine(integer)" in db.fails("42725", rewriting).message_primary
    db.refuses("INSERT INTO t VALUES (-1)")


@pytest.mark.parametrize(
    ("condition", "ddl"),
    [
        (
            "id.outermost()",
            "CREATE OR REPLACE FUNCTION innermost(integer) RETURNS boolean IMMUTABLE RETURN false",
        ),
        ("mood.toString() = 'glad'", "ALTER TYPE mood RENAME VALUE 'glad' TO 'happy'"),
        ("here <> there", "ALTER TYPE spot DROP ATTRIBUTE y"),
        ("here.toString().size() < 6", "ALTER TYPE spot ADD ATTRIBUTE z integer"),
        ("home <> work", "ALTER TABLE address DROP street"),
    ],
)
def test_ddl_that_changes_a_value_is_validated(db, condition, ddl):
    db.run("""CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE spot AS (x integer, y integer);
        CREATE TABLE address (town integer, street integer);
        CREATE FUNCTION innermost(integer) RETURNS boolean IMMUTABLE RETURN true;
        CREATE FUNCTION outermost(integer) RETURNS boolean IMMUTABLE RETURN innermost($1);
        CREATE TABLE t (id integer PRIMARY KEY, mood mood, here spot, there spot, home address, work address);
        INSERT INTO t VALUES (1, 'glad', (1, 1), (1, 2), (1, 1), (1, 2))""")
    db.add(f"context T inv Rule: {condition}")
    db.refuses(ddl, "Rule")


def test_an_index_that_a_rule_needs_survives_a_concurrent_drop(db):
    db.run("CREATE TABLE t (id integer NOT NULL, v integer); CREATE UNIQUE INDEX sole ON t (id)")
    db.add("context T inv Own: T.allInstances()->isUnique(v)")
    db.fails("2BP01", "DROP INDEX CONCURRENTLY IF EXISTS public.sole")
    db.fails("23505", "INSERT INTO t VALUES (1, 1), (1, 2)")
    db.run("CREATE UNIQUE INDEX spare ON t (id)")
    db.run("DROP INDEX CONCURRENTLY sole")


@pytest.mark.parametrize("heir_comes_first", [True, False])
def test_an_inheriting_table_cannot_repeat_a_key_that_a_rule_counts_on(db, heir_comes_first):
    db.run("CREATE TABLE t (id integer PRIMARY KEY, v integer); INSERT INTO t VALUES (1, 1)")
    steps = [
        "CREATE TABLE heir () INHERITS (t)",
        "SELECT add_constraint('T.allInstances()->isUnique(v)')",
    ]
    db.run("; ".join(steps if heir_comes_first else reversed(steps)))
    assert "the same (id)" in db.refuses("INSERT INTO heir VALUES (1, 1)").message_detail
    db.run("INSERT INTO heir VALUES (2, 2)")
    assert db.ailments() == []


@pytest.mark.parametrize(
    ("target", "own"), [("char(4)", "text"), ('text COLLATE "C"', 'text COLLATE "POSIX"')]
)
def test_a_key_whose_sides_compare_differently_is_not_followed(db, target, own):
    db.run(
        f"CREATE TABLE d (id {target} PRIMARY KEY); CREATE TABLE e (d_id {own} CONSTRAINT odd REFERENCES d)"
    )
    error = db.fails("0A000", "SELECT check_constraint('context D inv: es->isEmpty()')")
    assert '"odd"' in error.message_primary


def test_equality_that_cannot_be_hashed_or_sorted(db):
    db.run("CREATE TABLE t (id integer PRIMARY KEY, b box NOT NULL)")
    db.add("context T inv Own: T.allInstances()->forAll(o | o = self or o.b <> self.b)")
    db.run("INSERT INTO t VALUES (1, '(0,0),(1,1)')")
    db.refuses("INSERT INTO t VALUES (2, '(1,1),(2,2)')")


def test_a_restored_lock_row_is_not_taken_for_ones_own(teams):
    teams.add("context Team inv Few: players->size() <= 2")
    teams.run("INSERT INTO player VALUES (7, 2); DELETE FROM player WHERE id = 7")
    (locks,) = teams.helper_tables("locks")
    teams.run(f"UPDATE {locks} SET holder = (pg_current_xact_id()::text::bigint + 1)::text::xid8")
    old = teams.another()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    teams.run("INSERT INTO player VALUES (7, 2)")
    old.fails("40001", "INSERT INTO player VALUES (8, 2); COMMIT")


def test_losing_harmless_rows_needs_no_validation(db):
    db.run(PARTITIONED)
    db.add("context A inv Fine: v > 0")
    db.run("BEGIN ISOLATION LEVEL SERIALIZABLE; DROP TABLE early; COMMIT")
    assert db.ailments() == []


def test_a_string_read_as_a_date_may_be_the_clock(teams):
    rule = "context Player inv: note.date() <> '2000-01-01'"
    assert teams.holds(rule)
    assert "clock" in teams.fails("0A000", ADD, rule).message_primary


def test_a_later_trigger_that_changes_an_unnamed_column_is_seen(teams):
    teams.add("context Player inv Young: age < 50")
    teams.run("""CREATE FUNCTION grow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.age := 99; RETURN NEW; END';
        CREATE TRIGGER grow BEFORE UPDATE ON player FOR EACH ROW EXECUTE FUNCTION grow()""")
    teams.refuses("UPDATE player SET note = 'n'", "Young")
