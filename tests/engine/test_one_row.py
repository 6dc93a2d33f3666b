"""A transaction of one row takes a shorter path than a larger one, and the two must agree."""

import pytest

from support.races import assert_one_loses
from support.schemas import FEW_JUNIORS

CALLED = """SELECT split_part(funcname, ' ', 1) FROM pg_stat_xact_user_functions
WHERE funcname ~ '^(check_row|check) ' ORDER BY 1"""


@pytest.mark.parametrize(
    ("write", "called"),
    [
        ("INSERT INTO player VALUES (8, 1, 20)", ["check_row"]),
        ("INSERT INTO player VALUES (8, 1, 20), (9, 2, 20), (10, NULL, 20)", ["check"]),
        ("INSERT INTO player VALUES (8, 1, 20); UPDATE team SET cap = 1 WHERE id = 2", ["check"]),
        ("INSERT INTO player VALUES (8, 1, 60), (9, 2, 60)", []),
    ],
)
def test_which_path_a_write_takes(teams, write, called):
    teams.add(FEW_JUNIORS)
    teams.run(f"SET track_functions = pl; BEGIN; {write}; SET CONSTRAINTS ALL IMMEDIATE")
    assert teams.column(CALLED) == called and teams.helper_rows("events") == 0


@pytest.mark.parametrize(
    ("key", "reference", "value"),
    [
        ("bigint", "smallint", "-7"),
        ("integer", "bigint", "7"),
        ("numeric", "numeric(5, 2)", "1.5"),
        ('text COLLATE "C"', 'varchar(9) COLLATE "C"', "'a\"\\é'"),
        ("timestamptz", "timestamptz", "'2030-01-01 12:00:00.5+03'"),
    ],
)
def test_both_paths_take_the_same_locks(db, key, reference, value):
    db.run(f"""CREATE TABLE box (id {key} PRIMARY KEY); INSERT INTO box VALUES ({value});
        CREATE TABLE bag (id integer PRIMARY KEY, box_id {reference} REFERENCES box);
        CREATE TABLE item (bag_id integer REFERENCES bag, size integer);
        INSERT INTO bag VALUES (1, {value}), (2, {value})""")
    db.add("context Box inv Fits: bags.items.size->sum() <= 4")
    one, many = (
        "INSERT INTO item VALUES (1, 2)",
        "INSERT INTO item SELECT 2, 1 FROM generate_series(1, 3)",
    )
    assert_one_loses(db, (one, many), "TRUNCATE item")


def test_a_check_can_be_cancelled_at_commit(teams):
    teams.add(FEW_JUNIORS)
    holder, writer = teams.another(), teams.another()
    holder.run("BEGIN; INSERT INTO player VALUES (8, 1, 20); SET CONSTRAINTS ALL IMMEDIATE")
    waiting = writer.begin_running("INSERT INTO player VALUES (9, 1, 20)")
    writer.connection.cancel_safe()
    assert waiting.result() == "57014"


def test_a_statement_that_writes_no_row_passes_under_a_domain(teams):
    teams.run("CREATE DOMAIN years AS integer NOT NULL; ALTER TABLE player ALTER age TYPE years")
    teams.add("context Team inv Young: players.age->sum() < 100")
    teams.run("DELETE FROM player WHERE false")
    teams.run("INSERT INTO player VALUES (1, 1, 30) ON CONFLICT (id) DO UPDATE SET age = 30")
    teams.refuses("INSERT INTO player VALUES (9, 1, 30)", "Young")


def test_a_large_batch_locks_each_of_its_keys(db):
    db.run("""CREATE TABLE box (id integer PRIMARY KEY); INSERT INTO box SELECT generate_series(1, 5100);
        CREATE TABLE item (box_id integer REFERENCES box)""")
    db.add("context Box inv Single: items->size() <= 1")
    assert_one_loses(
        db,
        ("INSERT INTO item TABLE box", "INSERT INTO item VALUES (4000)"),
        "TRUNCATE item",
        pairs=[("READ COMMITTED",) * 2, ("REPEATABLE READ",) * 2],
    )
