"""Assertions as text, as reports, and as stored rules."""

import pytest

from support.cluster import server_version

FEW = "NOT EXISTS (SELECT room_id, count(*) FROM booking GROUP BY room_id HAVING count(*) > 1)"
SECOND = "INSERT INTO booking VALUES (3, 1, 5, 7)"
ADD = "SELECT add_constraint(%s)"


def assertion(condition, rest=""):
    return f"CREATE ASSERTION rule CHECK ({condition}) {rest}"


def definition(db):
    return db.value("SELECT definition FROM invariant.constraints")


def test_each_row_of_the_query_is_a_violation(hotel):
    rule = assertion(
        "NOT EXISTS (SELECT a.id, b.id, 'é' AS é FROM booking a, booking b WHERE a.id <> b.id)"
    )
    hotel.run("BEGIN READ ONLY")
    assert hotel.rows(
        "SELECT table_name::text, key FROM constraint_violations(%s) ORDER BY key", rule
    ) == [
        ("booking", {"id": 1, "id_2": 2, "é": "é"}),
        ("booking", {"id": 2, "id_2": 1, "é": "é"}),
    ]
    hotel.run("ROLLBACK")
    hotel.add(rule, validate=False)
    assert hotel.violators("rule") == hotel.violators(rule)


def test_only_false_violates(hotel):
    assert hotel.holds(assertion("NULL"))
    assert hotel.holds(assertion("ALL (SELECT * FROM room) r SATISFY (r.note = 'x')"))
    assert hotel.violators(assertion("ALL (SELECT id FROM room) SATISFY (id = 1)")) == [2]
    assert hotel.violators(assertion("(SELECT count(*) FROM room) = 1")) == [None]
    nested = (
        "ALL (SELECT id FROM room) AS r(n) SATISFY (ALL (TABLE booking) b SATISFY (b.room_id <= n))"
    )
    assert hotel.violators(assertion(nested)) == [1]


def test_the_error_names_the_row(hotel):
    hotel.add(assertion(FEW))
    error = hotel.refuses(SECOND, "rule")
    assert (error.schema_name, error.table_name) == ("public", "booking")
    assert error.message_detail == "Key (room_id, count)=(1, 2): the assertion forbids this row."
    hotel.add("CREATE ASSERTION bare CHECK (NOT EXISTS (SELECT 1 FROM room WHERE beds < 0))")
    assert hotel.refuses("UPDATE room SET beds = -1 WHERE id = 2").message_detail.startswith(
        "Key (id)=(2)"
    )


def test_a_violation_of_a_union_names_the_table_that_holds_the_row(hotel):
    rule = assertion(
        "NOT EXISTS (SELECT id FROM room WHERE beds = 9 UNION SELECT room_id FROM voucher)"
    )
    hotel.add(rule)
    writes = (
        "UPDATE room SET beds = 9 WHERE id = 2",
        "INSERT INTO voucher VALUES ('v', 1), ('w', 1)",
    )
    assert [hotel.refuses(write).table_name for write in writes] == ["room", "voucher"]
    hotel.run(f"SELECT alter_constraint('rule', 'warn'); {'; '.join(writes)}")
    for given in (rule, "rule"):
        found = hotel.rows(
            "SELECT table_name::text, key FROM constraint_violations(%s) ORDER BY 1", given
        )
        assert found == [("room", {"id": 2}), ("voucher", {"id": 1})]


def test_a_group_of_a_union_names_the_table_that_was_written(hotel):
    codes = "SELECT code FROM voucher UNION ALL SELECT code FROM booking"
    hotel.add(
        assertion(f"NOT EXISTS (SELECT code FROM ({codes}) u GROUP BY code HAVING count(*) > 1)")
    )
    writes = "UPDATE booking SET code = 'x'", "INSERT INTO voucher VALUES ('a')"
    assert [hotel.refuses(write).table_name for write in writes] == ["booking", "voucher"]
    assert not hotel.refuses("; ".join(writes)).table_name


def test_a_writer_learns_nothing_that_it_cannot_read(hotel):
    hotel.run(
        "UPDATE room SET note = 'secret'; GRANT INSERT, SELECT (id) ON booking, room TO clerk"
    )
    join = "FROM booking b JOIN room r ON r.id = b.room_id"
    hotel.add(
        assertion(
            f"NOT EXISTS (SELECT r.note {join} WHERE CASE b.first WHEN 9 THEN r.note::int > 0 ELSE b.first = 5 END)"
        )
    )
    clerk = hotel.another(user="clerk")
    assert "secret" not in clerk.refuses(SECOND).message_detail
    unreadable = "INSERT INTO booking VALUES (3, 1, 9, 9)"
    assert "secret" not in clerk.fails("22P02", unreadable).message_primary
    assert "secret" in hotel.fails("22P02", unreadable).message_primary


def test_a_failing_cast_of_the_written_row_shows_no_hidden_column(hotel):
    hotel.run("UPDATE room SET note = 'secret'; GRANT UPDATE (beds) ON room TO clerk")
    hotel.add(assertion("NOT EXISTS (SELECT FROM room WHERE beds = 9 AND note::int > 0)"))
    error = hotel.another(user="clerk").fails("22P02", "UPDATE room SET beds = 9")
    assert "secret" not in error.message_primary


def test_sql_is_scanned_as_sql_among_other_languages(hotel):
    text = r"""context Room inv A: note <> 'it\'s'
        create assertion "B c" check (not exists (select from room where note in ('\', $x$)'$x$, E'\'', ‘q’)
          /* nested /* ) */ ' */ or “beds” ≥ 9)) -- )
        multiplicity D: Room.beds 1; CREATE ASSERTION CHECK (EXISTS (TABLE room))"""
    if server_version() < 19:  # which has no other way
        hotel.run("SET standard_conforming_strings = off")
    names = hotel.add("\ufeff" + text.replace("\n", "\r\n").replace(" or ", "\xa0or "))
    assert names[:3] == ["A", "B c", "D"] and names[3].startswith("assertion_")
    for note in ("chr(92)", "')'''", "''''", "'q'"):
        hotel.refuses(f"UPDATE room SET note = {note}", "B c")


@pytest.mark.parametrize(
    ("clause", "at_first", "when_deferred"),
    [
        ("", None, None),
        ("DEFERRABLE INITIALLY DEFERRED", None, None),
        ("INITIALLY DEFERRED", None, None),
        ("DEFERRABLE", "23514", None),
        ("DEFERRABLE INITIALLY IMMEDIATE", "23514", None),
        ("NOT DEFERRABLE", "23514", "23514"),
        ("INITIALLY IMMEDIATE", "23514", "23514"),
    ],
)
def test_timing(hotel, clause, at_first, when_deferred):
    hotel.add(assertion(FEW, clause))
    mended = f"{SECOND}; DELETE FROM booking WHERE id = 3"
    swap = "UPDATE booking SET room_id = 3 - room_id"
    assert hotel.outcome(f"{swap}; {mended}") == at_first
    assert hotel.outcome(f"{swap}; SET CONSTRAINTS ALL DEFERRED; {mended}") == when_deferred
    hotel.refuses(f"SET CONSTRAINTS ALL DEFERRED; {SECOND}")


@pytest.mark.parametrize(
    ("text", "state", "said"),
    [
        ("CREATE ASSERTION a CHECK (true", "42601", "end of input"),
        ("CREATE ASSERTION a CHEK (true)", "42601", "CHECK"),
        (assertion("true", "NOT DEFERRABLE INITIALLY DEFERRED"), "42601", "contradiction"),
        (assertion("'é' = 'é' AND\n EXISTS (SELECT FORM room r)"), "42601", "line 2, column 27"),
        (assertion("true", "NOT VALID"), "42601", "validate => false"),
        (assertion("true; DROP TABLE room"), "42601", '";"'),
        (assertion("true); DROP TABLE room; SELECT (true"), "42601", "line 1"),
        (assertion("true, false"), "42804", "boolean"),
        (assertion("1"), "42804", "argument of CHECK"),
        (assertion("'é' = 'é' AND EXISTS (SELECT FROM rooms)"), "42P01", "column 64:\n"),
        (assertion("EXISTS (SELECT FROM rooms)"), "42P01", 'Did you mean "room"?'),
        (assertion("EXISTS (SELECT FROM room WHERE bed > 1)"), "42703", "room.beds"),
        (assertion("EXISTS (WITH d AS (DELETE FROM room RETURNING 1) TABLE d)"), "0A000", "DELETE"),
        (assertion("EXISTS (SELECT FROM room FOR UPDATE)"), "0A000", "FOR UPDATE"),
        (assertion("(" * 200 + "true" + ")" * 200), "54001", "nested"),
        (assertion("1" + "+1" * 200_000 + " > 0"), "54001", ""),
        (assertion("NOT " * 50_000 + "true"), "54001", ""),
    ],
    ids=lambda value: value[:50],
)
def test_bad_text(hotel, text, state, said):
    error = hotel.fails(state, ADD, text)
    assert said in f"{error.message_primary} {error.message_detail} {error.message_hint}"
    assert hotel.value("SELECT count(*) FROM room") == 2 and hotel.generated_objects() == []


@pytest.mark.parametrize(
    ("test", "named"),
    [
        ("now() > '2000-01-01'", "clock"),
        ("CURRENT_DATE > '2000-01-01'", "clock"),
        ("note::date IS NULL", "clock"),
        ("note::daterange IS NULL", "clock"),
        ("note::timestamp[] IS NULL", "clock"),
        ("'today' > date '2000-01-01'", "clock"),
        ("EXISTS (TABLE today)", "clock"),
        ("current_user <> ''", "current user"),
        ("random() < 2", "random()"),
        ("peek() > 0", "peek()"),
        ("liar() > 0", "liar()"),
        ("EXISTS (TABLE frozen)", 'materialized view "frozen"'),
        ("EXISTS (TABLE scratch)", 'temporary table "scratch"'),
        ("EXISTS (TABLE passing)", 'temporary view "passing"'),
        ("EXISTS (TABLE abroad)", 'foreign table "abroad"'),
        ("EXISTS (SELECT FROM counter)", 'sequence "counter"'),
        ("EXISTS (SELECT FROM pg_class)", 'system catalog "pg_class"'),
        ("xmin IS NOT NULL", "system column"),
        ("EXISTS (SELECT FROM booking TABLESAMPLE SYSTEM (100))", "sample"),
    ],
)
def test_what_cannot_be_kept_true_can_still_be_checked(hotel, test, named):
    hotel.run("""
        CREATE VIEW today AS SELECT CURRENT_DATE; CREATE MATERIALIZED VIEW frozen AS TABLE room;
        CREATE TEMP TABLE scratch AS TABLE room; CREATE TEMP VIEW passing AS TABLE room; CREATE SEQUENCE counter;
        CREATE FUNCTION peek() RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM booking';
        CREATE FUNCTION liar() RETURNS bigint IMMUTABLE RETURN (SELECT count(*) FROM booking);
        CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE abroad (line text) SERVER files OPTIONS (filename 'PG_VERSION')""")
    rule = assertion(f"EXISTS (SELECT FROM room WHERE {test})")
    assert hotel.holds(rule)
    assert named in hotel.fails("0A000", ADD, rule).message_primary
    assert hotel.generated_objects() == []


def test_an_operator_that_a_dump_would_lose_is_refused(db):
    db.run("CREATE EXTENSION citext; CREATE TABLE t (id integer PRIMARY KEY, a citext, b citext)")
    db.fails("0A000", ADD, assertion("NOT EXISTS (SELECT FROM t WHERE a IS NOT DISTINCT FROM b)"))
    db.run("CREATE VIEW v AS SELECT a FROM t JOIN t AS u USING (a) WHERE t.id < u.id")
    db.fails("0A000", ADD, assertion("NOT EXISTS (TABLE v)"))
    db.add(assertion("NOT EXISTS (SELECT a FROM t GROUP BY a HAVING count(*) > 1)"))
    db.refuses("INSERT INTO t VALUES (1, 'x'), (2, 'X')")


def test_names_resolve_once(hotel):
    hotel.add(
        assertion(
            "NOT EXISTS (SELECT * FROM room WHERE EXISTS (SELECT FROM booking WHERE room_id > beds))"
        )
    )
    text = definition(hotel)
    hotel.run("""CREATE SCHEMA near; CREATE TABLE near.room (beds integer); SET search_path = near, public;
        ALTER TABLE booking ADD beds integer DEFAULT 99; SELECT invariant.regenerate()""")
    hotel.refuses("UPDATE booking SET room_id = 3")
    assert definition(hotel) == text and hotel.ailments() == []


def test_renames_and_drops(hotel):
    hotel.add(assertion(FEW, "NOT DEFERRABLE"))
    hotel.run("ALTER TABLE booking RENAME room_id TO suite; ALTER TABLE booking RENAME TO stay")
    hotel.run("ALTER SCHEMA public RENAME TO inn; SET search_path = inn")
    hotel.refuses("INSERT INTO stay VALUES (3, 1, 5, 7)", "rule")
    text = definition(hotel)
    assert "inn.stay" in text and text.endswith("NOT DEFERRABLE") and hotel.holds(text)
    assert hotel.ailments() == []
    assert "rule" in hotel.fails("2BP01", "ALTER TABLE stay DROP suite").message_primary
    hotel.run("ALTER TABLE stay DROP note; DROP TABLE stay CASCADE")
    assert hotel.generated_objects() == []


def test_a_column_that_may_now_be_null_is_watched_for_nulls(hotel):
    hotel.add(assertion(FEW))
    hotel.run("ALTER TABLE booking ALTER room_id DROP NOT NULL")
    hotel.refuses("UPDATE booking SET room_id = NULL")


def test_views_are_followed(hotel):
    hotel.run("""CREATE VIEW taken AS SELECT room_id FROM booking;
        CREATE VIEW load AS SELECT room_id, count(*) AS n FROM taken GROUP BY room_id""")
    hotel.add(assertion("ALL (TABLE load) l SATISFY (l.n <= 1)"))
    assert hotel.notices == []
    hotel.refuses(SECOND)
    hotel.refuses("CREATE OR REPLACE VIEW taken AS SELECT 1 AS room_id FROM booking")
    wider = "CREATE OR REPLACE VIEW taken AS SELECT room_id FROM booking UNION ALL SELECT room_id FROM voucher"
    hotel.run("INSERT INTO voucher VALUES ('v', 1)")
    hotel.refuses(wider)
    hotel.run("DELETE FROM voucher")
    hotel.fails(
        "0A000", "CREATE OR REPLACE VIEW taken AS SELECT room_id FROM booking WHERE random() < 2"
    )
    hotel.run(f"{wider}; ALTER VIEW load RENAME n TO nights; ALTER VIEW load RENAME TO usage")
    hotel.refuses("INSERT INTO voucher VALUES ('v', 1)")
    assert hotel.holds(definition(hotel)) and hotel.ailments() == []
    hotel.run("CREATE OR REPLACE VIEW taken AS SELECT room_id FROM voucher")
    assert hotel.rows("SELECT FROM pg_trigger WHERE tgrelid = 'booking'::regclass") == []
    hotel.run("DROP VIEW taken CASCADE")
    assert hotel.generated_objects() == []


def test_views_must_be_ones_own_too(hotel):
    hotel.run("""GRANT CREATE ON SCHEMA public TO alice; ALTER TABLE booking OWNER TO alice;
        CREATE VIEW theirs AS TABLE booking; GRANT SELECT ON theirs, room TO alice""")
    alice = hotel.another(user="alice")
    alice.fails("42501", ADD, assertion("EXISTS (TABLE theirs)"))
    alice.run("CREATE VIEW own AS SELECT id FROM booking")
    alice.add(assertion("EXISTS (TABLE own)"))
    alice.fails("42501", "CREATE OR REPLACE VIEW own AS SELECT id FROM room")


@pytest.mark.parametrize("options", [[], ["--jobs", "2"]])
def test_dump_and_restore(hotel, cluster, new_database, options):
    hotel.run("""CREATE VIEW load AS SELECT r.id, r.beds, count(*) AS n
        FROM room r JOIN booking b ON b.room_id = r.id WHERE b.code IN ('a', 'b', 'c') GROUP BY r.id""")
    hotel.add(assertion("NOT EXISTS (SELECT id FROM load WHERE n >= beds)", "DEFERRABLE"))
    copy, file = new_database("template0"), cluster.home / f"{hotel.address['dbname']}.dump"
    cluster.tool("pg_dump", "-Fc", "-f", file, hotel.address["dbname"])
    cluster.tool("pg_restore", "--exit-on-error", *options, "-d", copy.address["dbname"], file)
    copy.refuses("INSERT INTO booking VALUES (3, 1, 5, 7, 'c')", "rule")
    assert definition(copy) == definition(hotel) and copy.ailments() == []


def test_a_restore_may_complete_a_view_between_two_triggers(hotel):
    view = "CREATE OR REPLACE VIEW public.big AS SELECT id FROM public.room WHERE beds > {}".format
    hotel.run(view(9))
    hotel.add(assertion("NOT EXISTS (SELECT id FROM big)"))
    ((name, creation),) = hotel.rows(
        "SELECT tgname, pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname ~ '_update$'"
    )
    hotel.run(f"BEGIN; SET LOCAL invariant.applying = on; DROP TRIGGER {name} ON room; COMMIT")
    hotel.run("SET check_function_bodies = off; SET row_security = off")
    hotel.run(view(9))
    hotel.run(creation)
    hotel.refuses(view(1))


@pytest.mark.parametrize(
    ("test", "ddl"),
    [
        ("NOT (t IS NOT NULL)", "ALTER TABLE t ADD z integer"),
        ("to_jsonb(t) ? 'secret'", "ALTER TABLE t RENAME x TO secret"),
        (
            "(SELECT pick(x) FROM t) > 5",
            "CREATE OR REPLACE AGGREGATE pick(integer) (sfunc = int4larger, stype = integer)",
        ),
        (
            "to_tsvector('own', s) @@ 'cat'",
            "ALTER TEXT SEARCH CONFIGURATION own ALTER MAPPING FOR asciiword WITH english_stem",
        ),
        ("x::small < 0", "ALTER DOMAIN small ADD CHECK (VALUE < 5)"),
    ],
)
def test_ddl_that_changes_the_value_is_validated(db, test, ddl):
    db.run("""CREATE TABLE t (x integer, s text); INSERT INTO t VALUES (1, 'cats'), (9, 'dogs');
        CREATE AGGREGATE pick(integer) (sfunc = int4smaller, stype = integer); CREATE DOMAIN small AS integer;
        CREATE TEXT SEARCH CONFIGURATION own (COPY = simple)""")
    db.add(assertion(f"NOT EXISTS (SELECT FROM t WHERE {test})"))
    db.refuses(ddl)


@pytest.mark.parametrize(
    ("test", "write"),
    [
        (
            "array_position(note::text[], NULL) > 0",
            "SET array_nulls = off; UPDATE room SET note = '{NULL}'",
        ),
        ("quote_ident(note) = note", "SET quote_all_identifiers = on; UPDATE room SET note = 'x'"),
    ],
)
def test_a_writers_settings_do_not_change_the_verdict(hotel, test, write):
    hotel.add(assertion(f"NOT EXISTS (SELECT FROM room WHERE {test})"))
    hotel.refuses(write, "rule")


def test_a_result_that_may_depend_on_the_order_of_rows_is_pointed_out(hotel):
    query = "NOT EXISTS (SELECT room_id FROM booking GROUP BY 1 HAVING string_agg(code, '' {}) = 'now' LIMIT 1)"
    hotel.add(f"CREATE ASSERTION sorted CHECK ({query.format('ORDER BY code')})")
    assert not any("ORDER BY" in notice for notice in hotel.notices)
    hotel.add(assertion(query.format("")))
    assert any("string_agg() with no ORDER BY" in notice for notice in hotel.notices)
