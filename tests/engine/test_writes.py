"""Every way to write gives the right verdict, deferred or not."""

import pytest

from support.schemas import BALANCED, FEW_JUNIORS, STAFFED, TOO_MANY

both_timings = pytest.mark.parametrize("deferred", [True, False], ids=["deferred", "immediate"])

MERGE = """MERGE INTO player p USING (VALUES {}) AS v(id, age) ON p.id = v.id
    WHEN MATCHED AND v.age IS NULL THEN DELETE WHEN MATCHED THEN UPDATE SET age = v.age
    WHEN NOT MATCHED THEN INSERT VALUES (v.id, 1, v.age)"""
UPSERT = "INSERT INTO player VALUES {} ON CONFLICT (id) DO UPDATE SET age = excluded.age"

REFUSED = [
    TOO_MANY,
    "UPDATE player SET team_id = 1, age = 20",
    "UPDATE team SET cap = 0",
    "UPDATE player SET team_id = NULL WHERE id = 2",
    "INSERT INTO team VALUES (3)",
    "DELETE FROM player WHERE id = 2",
    "TRUNCATE player",
    UPSERT.format("(3, 1, 20), (4, 1, 20)"),
    MERGE.format("(3, 20), (4, 20)"),
    MERGE.format("(2, NULL::integer)"),
    "WITH a AS (INSERT INTO player VALUES (4, 1, 20)) UPDATE player SET age = 20 WHERE id = 3",
    "WITH a AS (DELETE FROM player WHERE id = 2) SELECT 1",
]
ACCEPTED = [
    "INSERT INTO player VALUES (4, 1, 20)",
    "UPDATE player SET team_id = 3 - team_id",
    "UPDATE player SET id = id + 10",
    "TRUNCATE team CASCADE",
    UPSERT.format("(1, 1, 30), (3, 1, 20), (4, 1, 20)"),
    MERGE.format("(1, NULL), (3, 20), (4, 20)"),
    "WITH a AS (INSERT INTO team VALUES (3)) INSERT INTO player VALUES (4, 3, 20)",
    "WITH a AS (DELETE FROM player WHERE id = 2) INSERT INTO player VALUES (4, 2, 20)",
]


@both_timings
def test_single_statements(teams, deferred):
    teams.add(f"{FEW_JUNIORS} {STAFFED}", deferred)
    for statement in REFUSED:
        teams.refuses(statement)
    for statement in ACCEPTED:
        teams.run(f"BEGIN; {statement}; SET CONSTRAINTS ALL IMMEDIATE")
        assert teams.holds(), statement
        teams.run("ROLLBACK")


@both_timings
def test_copy(teams, deferred):
    teams.add(FEW_JUNIORS, deferred)

    def copy(rows):
        with teams.connection.cursor().copy("COPY player (id, team_id) FROM STDIN") as stream:
            stream.write(rows)

    with pytest.raises(teams.connection.IntegrityError, match="FewJuniors"):
        copy("4\t1\n5\t1\n")
    copy("4\t1\n5\t2\n")


def test_large_statement_is_recorded_whole(teams):
    teams.run("INSERT INTO team SELECT n, 'x', 1 FROM generate_series(10, 50010) n")
    teams.add(FEW_JUNIORS)
    fill = "INSERT INTO player SELECT n, n FROM generate_series(10, 50009) n"
    teams.run("UPDATE team SET cap = 0 WHERE id = 50010")
    teams.refuses(f"{fill} UNION ALL SELECT 50010, 50010")
    teams.run(fill)


def test_deferred_rule_waits_for_commit(teams):
    teams.add(FEW_JUNIORS)
    teams.run(f"BEGIN; {TOO_MANY}; UPDATE team SET cap = 3; COMMIT")
    teams.run("BEGIN; UPDATE team SET cap = 2")
    teams.refuses("COMMIT")


def test_immediate_rule_cannot_be_deferred(teams):
    teams.add(FEW_JUNIORS, deferred=False)
    teams.run("BEGIN; SET CONSTRAINTS ALL DEFERRED")
    teams.refuses(TOO_MANY)


def test_set_constraints(teams):
    teams.add(FEW_JUNIORS)
    teams.run(f"BEGIN; {TOO_MANY}")
    teams.refuses("SET CONSTRAINTS ALL IMMEDIATE")
    teams.run("BEGIN; SET CONSTRAINTS ALL IMMEDIATE; INSERT INTO player VALUES (4, 1, 20)")
    teams.refuses("INSERT INTO player VALUES (5, 1, 20)")
    teams.run(f"BEGIN; SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED; {TOO_MANY}")
    teams.refuses("COMMIT")


def test_savepoints(teams):
    teams.add(FEW_JUNIORS)
    teams.run(f"BEGIN; SAVEPOINT s; {TOO_MANY}; ROLLBACK TO s; COMMIT")
    teams.run(f"BEGIN; SAVEPOINT s; UPDATE team SET cap = 1; ROLLBACK TO s; {TOO_MANY}")
    teams.refuses("COMMIT")
    # The check passes inside the savepoint, and what made it pass is then undone.
    teams.run(f"BEGIN; {TOO_MANY}; SAVEPOINT s; UPDATE team SET cap = 9")
    teams.run("SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO s")
    teams.refuses("COMMIT")


def test_violation_that_is_caught_does_not_use_up_the_check(teams):
    teams.add(FEW_JUNIORS)
    teams.refuses(f"""DO $$ BEGIN
        {TOO_MANY};
        BEGIN SET CONSTRAINTS ALL IMMEDIATE; EXCEPTION WHEN check_violation THEN END;
    END $$""")


def test_key_changes(invoices):
    invoices.add(BALANCED)
    invoices.run("UPDATE invoice SET id = id + 10")
    invoices.refuses("UPDATE invoice SET total = 1 WHERE id = 12; UPDATE invoice SET id = id + 10")
    invoices.refuses("UPDATE line SET amount = 1; UPDATE line SET id = id + 10")
    invoices.refuses("DELETE FROM line WHERE id = 1; UPDATE invoice SET id = 5 WHERE id = 11")


CHAIN = """
CREATE TABLE a (id integer PRIMARY KEY, total integer NOT NULL);
CREATE TABLE b (
  id integer PRIMARY KEY, total integer NOT NULL,
  a_id integer REFERENCES a ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE c (id integer PRIMARY KEY, b_id integer REFERENCES b ON DELETE CASCADE);
CREATE TABLE d (id integer PRIMARY KEY, c_id integer REFERENCES c ON DELETE CASCADE);
INSERT INTO a VALUES (1, 1), (2, 1), (3, 1);
INSERT INTO b VALUES (1, 1, 1), (2, 1, 2), (3, 1, 3);
INSERT INTO c VALUES (1, 1), (2, 2), (3, 3);
INSERT INTO d VALUES (1, 1), (2, 2), (3, 3);
"""


@both_timings
def test_immediate_check_waits_for_all_cascades(db, deferred):
    db.run(CHAIN)
    db.add(
        """context A inv Sums: total = bs.total->sum()
        inv Counts: A.allInstances()->size() = D.allInstances()->size() and bs.cs->notEmpty()""",
        deferred,
    )
    db.run("BEGIN; SET CONSTRAINTS ALL IMMEDIATE")
    db.run("UPDATE a SET id = id + 10")
    db.run("DELETE FROM a WHERE id < 13")
    db.refuses("DELETE FROM d", "Counts")


@both_timings
def test_immediate_check_waits_for_the_users_triggers(invoices, deferred):
    invoices.add(BALANCED, deferred)
    invoices.run("""
        CREATE FUNCTION keep_total() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
          UPDATE invoice SET total = total + NEW.amount WHERE id = NEW.invoice_id; RETURN NULL;
        END $$;
        CREATE TRIGGER keep_total AFTER INSERT ON line FOR EACH ROW EXECUTE FUNCTION keep_total()""")
    invoices.run("BEGIN; SET CONSTRAINTS ALL IMMEDIATE")
    invoices.run("INSERT INTO line VALUES (3, 1, 1), (4, 2, 1)")
    invoices.refuses("DELETE FROM line WHERE id = 3")


def user_trigger(db, definition, body):
    db.run(f"CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body} END $$")
    db.run(f"CREATE {definition} EXECUTE FUNCTION meddle()")


@both_timings
def test_before_trigger_changes_a_column_that_the_statement_does_not_name(teams, deferred):
    teams.add(FEW_JUNIORS, deferred)
    user_trigger(teams, "TRIGGER t BEFORE UPDATE ON team FOR EACH ROW", "NEW.cap = 0; RETURN NEW;")
    teams.refuses("UPDATE team SET name = 'x'")


@both_timings
def test_trigger_changes_a_row_twice(teams, deferred):
    teams.add(FEW_JUNIORS, deferred)
    body = """UPDATE player SET team_id = 2, id = id + 100 WHERE id = NEW.id;
        UPDATE player SET age = 20 WHERE id = NEW.id + 100; RETURN NULL;"""
    user_trigger(teams, "TRIGGER t AFTER INSERT ON player FOR EACH ROW", body)
    teams.run("INSERT INTO player VALUES (4, 1, 50)")
    teams.refuses("INSERT INTO player VALUES (5, 1, 50)")


@both_timings
def test_deferred_trigger_writes_after_the_check(teams, deferred):
    teams.add(FEW_JUNIORS, deferred)
    definition = "CONSTRAINT TRIGGER zzz AFTER UPDATE ON player INITIALLY DEFERRED FOR EACH ROW"
    user_trigger(teams, definition, "UPDATE team SET cap = 0; RETURN NULL;")
    teams.run("BEGIN; UPDATE player SET age = 21 WHERE id = 1")
    teams.refuses("COMMIT")


def test_generated_column(invoices):
    invoices.run("""ALTER TABLE line ADD quantity integer NOT NULL DEFAULT 1,
        ADD worth numeric GENERATED ALWAYS AS (amount * quantity) STORED""")
    invoices.add("context Invoice inv: total = lines.worth->sum()")
    invoices.refuses("UPDATE line SET quantity = 2")


def test_write_through_a_view(teams):
    teams.add(FEW_JUNIORS)
    teams.run("CREATE VIEW everyone AS TABLE player")
    teams.refuses(TOO_MANY.replace("player", "everyone"))


def test_row_that_refers_to_a_parent_that_comes_later(teams):
    teams.run("ALTER TABLE player ALTER CONSTRAINT player_team_id_fkey DEFERRABLE")
    teams.add("context Player inv: team.name <> 'Closed'", deferred=False)
    teams.run("BEGIN; SET CONSTRAINTS ALL DEFERRED; INSERT INTO player VALUES (4, 3)")
    teams.refuses("INSERT INTO team VALUES (3, 'Closed')")


def test_writes_run_no_python(teams):
    teams.add(f"{FEW_JUNIORS} {STAFFED}")
    writer = teams.another()
    writer.run("INSERT INTO player VALUES (4, 1, 20)")
    writer.refuses(TOO_MANY)
    writer.run("CREATE TABLE other (id integer PRIMARY KEY); ALTER TABLE other ADD a integer")
    writer.run("CREATE UNIQUE INDEX i ON other (a); DROP INDEX i; DROP TABLE other")
    libraries = "SELECT pg_read_file('/proc/self/maps') ~ 'plpython'"
    assert writer.value(libraries) is False
    assert teams.value(libraries) is True


KEYS = [
    ("text", "'a\"b''c'", "'a\\b'"),
    ("char(3)", "'a'", "'b'"),
    ("uuid", "md5('a')::uuid", "md5('b')::uuid"),
    ("numeric", "1.50", "2"),
    ("float8", "0.1::float8 + 0.2", "0.3"),
    ("date", "'2020-02-01'", "'2020-01-02'"),
    ("timestamptz", "'2020-01-01 00:00:00.000001+00'", "'infinity'"),
    ("interval", "'-1 day +2 hours'", "'1 day'"),
    ("bytea", "'\\x00ff'", "''"),
    ("integer[]", "'{1,2}'", "'{3}'"),
    ("jsonb", "'null'", "'{\"a\": 1}'"),
    ("bit(3)", "B'101'", "B'110'"),
    ("mood", "'calm'", "'cross'"),
    ("code", "'a'", "'b'"),
    ("pair", "ROW(1, 'a')", "ROW(2, NULL)"),
    ("extras.citext", "'Ab'", "'c'"),
    ("daterange", "'[2020-01-02,2020-03-04)'", "'empty'"),
]


@pytest.mark.parametrize(("key_type", "first", "second"), KEYS, ids=[key[0] for key in KEYS])
@pytest.mark.parametrize("composite", [False, True], ids=["single", "composite"])
def test_keys_of_any_type(db, key_type, first, second, composite):
    key = "k, n" if composite else "k"
    db.run(f"""
        CREATE SCHEMA extras; CREATE EXTENSION citext SCHEMA extras;
        CREATE TYPE mood AS ENUM ('calm', 'cross'); CREATE TYPE pair AS (a integer, b text);
        CREATE DOMAIN code AS varchar(3) CHECK (VALUE <> '');
        CREATE TABLE parent (k {key_type}, n integer DEFAULT 1, cap integer, PRIMARY KEY ({key}));
        CREATE TABLE child (
          id integer PRIMARY KEY, k {key_type}, n bigint DEFAULT 1, size integer,
          FOREIGN KEY ({key}) REFERENCES parent);
        INSERT INTO parent VALUES ({first}, 1, 1), ({second}, 1, 5)""")
    db.add(
        "context Parent inv Few: children->size() <= cap context Child inv Fits: size <= parent.cap"
    )
    db.run("SET extra_float_digits = -15; SET DateStyle = German; SET IntervalStyle = sql_standard")
    spelled = first.upper() if "citext" in key_type else first
    db.run(f"INSERT INTO child VALUES (1, {spelled}, 1, 1), (2, {second}, 1, 5)")
    db.refuses(f"INSERT INTO child VALUES (3, {spelled}, 1, 1)", "Few")
    db.refuses("UPDATE parent SET cap = 4 WHERE cap = 5", "Fits")
    db.run(f"BEGIN; UPDATE child SET k = {first}")
    assert db.pending()
    db.refuses("COMMIT")


def test_context_without_a_key(teams):
    teams.run("CREATE TABLE fee (team_id integer REFERENCES team, amount integer)")
    teams.run("CREATE TABLE reading (value integer)")
    teams.add("context Fee inv Capped: amount <= team.cap context Reading inv Positive: value > 0")
    teams.run("INSERT INTO fee VALUES (1, 2), (1, 2); INSERT INTO reading VALUES (1), (1)")
    teams.refuses("UPDATE team SET cap = 1", "Capped")
    teams.refuses("INSERT INTO fee VALUES (NULL, 1)", "Capped")
    assert "Row (0)" in teams.refuses("INSERT INTO reading VALUES (0)", "Positive").message_detail


def test_uniqueness_counts_nulls_as_equal_and_names_the_row(teams):
    teams.add("context Team inv OwnName: Team.allInstances()->isUnique(name)")
    teams.run("INSERT INTO team VALUES (3, NULL)")
    teams.refuses("INSERT INTO team VALUES (4, NULL)")
    error = teams.refuses("INSERT INTO team VALUES (4, 'Bees')")
    assert error.message_detail.endswith("name is 'Bees' in another row too.")
    teams.refuses("INSERT INTO team SELECT n, n % 999 FROM generate_series(10, 1009) n")


@pytest.mark.parametrize("deferred", [True, False])
@pytest.mark.parametrize("rows", [1, 3])
def test_lastval_stays_the_users(db, deferred, rows):
    db.run("""CREATE TABLE box (id serial PRIMARY KEY); CREATE TABLE item (box_id integer REFERENCES box);
        CREATE TABLE crate (id integer PRIMARY KEY); SELECT setval('box_id_seq', 100)""")
    db.add("context Box inv: items->size() < 2 specialization Crate isa Box", deferred)
    db.run(f"BEGIN; INSERT INTO box SELECT FROM generate_series(1, {rows})")
    db.run("INSERT INTO item VALUES (lastval()); INSERT INTO crate VALUES (lastval()); COMMIT")
    assert db.rows("SELECT box_id, id, lastval() FROM item, crate") == [(100 + rows,) * 3]


def test_one_column_may_be_joined_to_two(teams):
    teams.add("""CREATE ASSERTION r CHECK (NOT EXISTS (
        SELECT t.id FROM team t WHERE EXISTS (SELECT FROM player p WHERE p.age = t.id AND p.age = t.cap)))""")
    teams.run("INSERT INTO player VALUES (8, 1, 1)")
    teams.refuses("INSERT INTO player VALUES (9, 1, 2)")


@pytest.mark.parametrize(
    ("rule", "write", "outcome"),
    [
        # A comparison is null while its operand is, though that lies between false and true.
        ("(flag or items->notEmpty()) <= (id = 1)", "DELETE FROM item", "23514"),
        # The quotient is rounded later, and so is smaller.
        ("items->forAll(x / 3 >= self.x / 3)", "UPDATE item SET x = 5.00000000000000001", "23514"),
        # max goes by the column's collation, and <= by the cap's.
        ("items.name->max() <= cap", "INSERT INTO item VALUES (2, 1, 5, 'Z')", None),
    ],
)
def test_orders_that_are_not_what_they_seem(db, rule, write, outcome):
    db.run("""
      CREATE TABLE box (id integer PRIMARY KEY, flag boolean, x numeric NOT NULL, cap text COLLATE "en-x-icu");
      CREATE TABLE item (id integer PRIMARY KEY, box_id integer REFERENCES box, x numeric NOT NULL, name text);
      INSERT INTO box VALUES (1, NULL, 5, 'b'); INSERT INTO item VALUES (1, 1, 5, 'a')""")
    db.add(f"context Box inv: {rule}")
    db.run(f"BEGIN; {write}")
    assert db.holds() == (outcome is None)
    assert db.outcome("COMMIT") == outcome
