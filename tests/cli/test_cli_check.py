import csv
import io
import json
import os
import pty
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from pg_invariant.cli import check
from support.cluster import Cluster
from support.schemas import FEW_JUNIORS, STAFFED, TEAMS, TOO_MANY

ADULT = "context Player inv Adult: self.age > 30"
EVERY_LANGUAGE = f"""{ADULT}
CREATE ASSERTION named CHECK (NOT EXISTS (SELECT id FROM team WHERE name LIKE 'A%'))
multiplicity Pairs: Team.players 2..*
specialization Plays: Captain isa Player
constraint Apart: Pitch.geom (DJ|TC) forall Pitch.geom"""
MORE_TABLES = """
CREATE TABLE captain (id integer PRIMARY KEY);
CREATE TABLE pitch (id integer PRIMARY KEY, geom text);
INSERT INTO captain VALUES (1), (77);
INSERT INTO pitch VALUES
  (1, 'SRID=3857;POLYGON((0 0,2 0,2 2,0 2,0 0))'), (2, 'SRID=3857;POLYGON((1 1,3 1,3 3,1 3,1 1))')"""
PROGRAM = [sys.executable, "-c", "from pg_invariant.cli.main import main; exit(main())"]


@pytest.fixture
def club(managed):
    managed.run(TEAMS + MORE_TABLES)
    return managed


def test_table_and_exit_status(cli, club):
    held = cli(club, "check", FEW_JUNIORS, STAFFED)
    assert (held.status, held.out, held.err) == (0, "2 rules: 2 held, 0 violated.\n", "")
    broken = cli(club, "check", f"{STAFFED}\n{ADULT}")
    assert broken.status == 1
    head, _, first, second, _, summary = broken.out.splitlines()
    assert head == "constraint | table         | key      | detail"
    assert first.startswith("Adult      | public.player | (id)=(1) | self.age is 20")
    assert "(id)=(2)" in second
    assert summary == "2 rules: 1 held, 1 violated (2 violations)."
    assert "... and 1 more" in cli(club, "check --limit 1", ADULT).out


@pytest.mark.parametrize("jobs", [1, 3])
def test_every_language_agrees_with_the_extension(cli, teams, jobs):
    teams.run(MORE_TABLES)
    rules = json.loads(cli(teams, f"check -f json -j {jobs}", EVERY_LANGUAGE).out)["rules"]
    assert [(rule["line"], rule["count"]) for rule in rules] == [
        (1, 2),
        (2, 1),
        (3, 1),
        (4, 1),
        (5, 2),
    ]
    found = [
        (rule["name"], each["table"], each["key"], each["detail"], each["location"])
        for rule in rules
        for each in rule["violations"]
    ]
    expected = teams.rows(
        "SELECT constraint_name, 'public.' || table_name, key, detail, location FROM constraint_violations(%s)",
        EVERY_LANGUAGE,
    )
    assert sorted(found, key=str) == sorted(expected, key=str)


def test_geojson_has_the_faulty_part_and_its_reference_system(cli, club):
    found = json.loads(cli(club, "check -f geojson", EVERY_LANGUAGE.splitlines()[-1]).out)
    assert found["crs"]["properties"]["name"].endswith("EPSG::3857")
    first, _ = found["features"]
    assert first["properties"]["key"] == {"id": 1}
    assert {tuple(p) for p in first["geometry"]["coordinates"][0]} == {
        (1, 1),
        (2, 1),
        (2, 2),
        (1, 2),
    }


def test_users_text_stays_text(cli, club, tmp_path):
    nasty = '=1+1 </td><script>"&\x1b[2J\x01]]>\nnext'
    club.run("UPDATE team SET name = %s WHERE id = 1", nasty)
    rule = 'context Team inv "@<b>"(self.name): self.id > 1'
    _, row = csv.reader(io.StringIO(cli(club, "check -f csv", rule).out))
    assert row == ["'@<b>", "public.team", '{"id": 1}', f"'{nasty}", ""]
    case = ElementTree.fromstring(cli(club, "check -f junit", rule).out).find("testsuite/testcase")
    assert case.get("name") == "@<b>"
    assert '</td><script>"&\\x1b[2J\\x01]]>\nnext' in case.find("failure").text
    table = cli(club, "check --html report.html", rule).out
    assert "\\x1b[2J\\x01]]>\\nnext" in table
    page = (tmp_path / "report.html").read_text()
    assert "&lt;/td&gt;&lt;script&gt;" in page
    assert "<script" not in page and "<b>" not in page


@pytest.mark.parametrize(("string", "cause"), [("a\xa0b", "no-break"), ("e\u0301", "accent")])
def test_a_string_that_looks_like_another_gets_a_warning(cli, club, string, cause):
    found = cli(club, "check", f"context\xa0Team inv: name <> 'é'\n  and name <> '{string}'")
    assert found.status == 0
    assert found.err.startswith("a.rules:2:15: warning: ") and cause in found.err


def test_large_keys_are_not_rounded(cli, managed):
    managed.run(
        "CREATE TABLE t (id numeric PRIMARY KEY); INSERT INTO t VALUES (0.12345678901234567890123)"
    )
    assert (
        "0.12345678901234567890123}" in cli(managed, "check -f json", "context T inv: id > 1").out
    )


def test_each_faulty_file_is_reported_with_its_place(cli, club):
    sql = "\nCREATE ASSERTION a CHECK (NOT EXISTS (\n  SELECT nme FROM team))"
    found = cli(club, "check", f"{STAFFED}\r\ncontext Team inv:\r\n  self.nmae = 'x'", sql)
    assert (found.status, found.out) == (2, "")
    first, excerpt, caret, hint, second, *_ = found.err.splitlines()
    assert first.startswith("a.rules:3:8: error: ")
    assert excerpt.index("nmae") == caret.index("^")
    assert '"name"' in hint
    assert second == 'b.rules:3:10: error: column "nme" does not exist'


def test_hidden_rows_are_an_error_that_spares_the_other_rules(cli, club):
    club.run("GRANT SELECT ON team, player TO clerk; ALTER TABLE player ENABLE ROW LEVEL SECURITY")
    found = cli(club.another(user="clerk"), "check -f junit", f"{ADULT}\ncontext Team inv: id > 1")
    assert found.status == 2
    assert found.err.startswith(
        "a.rules:1:16: error: query would be affected by row-level security"
    )
    totals = ElementTree.fromstring(found.out).attrib
    assert (totals["tests"], totals["errors"], totals["failures"]) == ("2", "1", "1")


def before_the_first_rule(monkeypatch, db, sql):
    checked = check.checked

    def after_writing(*arguments):
        db.run(sql)
        return checked(*arguments)

    monkeypatch.setattr(check, "checked", after_writing)


def test_jobs_share_one_snapshot(cli, club, monkeypatch):
    before_the_first_rule(monkeypatch, club, f"{TOO_MANY}; INSERT INTO team VALUES (3)")
    assert cli(club, "check --jobs 2", FEW_JUNIORS, STAFFED).status == 0
    assert club.value("SELECT count(*) FROM team") == 3


def test_a_table_that_is_reloaded_meanwhile_is_not_taken_for_empty(cli, club, monkeypatch):
    before_the_first_rule(monkeypatch, club, "TRUNCATE player; INSERT INTO player VALUES (1, 1, 5)")
    found = cli(club, "check", ADULT)
    assert found.status == 2
    assert 'table "player" was truncated' in found.err


def test_on_a_standby(cli):
    with Cluster().initialise().start() as cluster:
        with cluster.connect() as db:
            db.run(TEAMS + MORE_TABLES)
        cluster.stop()
        (cluster.data / "standby.signal").touch()
        with cluster.start().connect() as db:
            assert db.value("SELECT pg_is_in_recovery()")
            found = cli(db, "check -j 2 --html report.html", EVERY_LANGUAGE)
    assert found.out.endswith("5 rules: 0 held, 5 violated (7 violations).\n")


def test_connects_as_psql_does(cli, club, cluster, monkeypatch):
    name = club.address["dbname"]
    assert cli(None, f"check -d postgresql://alice@/{name}?host={cluster.home}", ADULT).status == 1
    assert cli(None, f"check -h {cluster.home} -p 5432 -U alice -d {name}", ADULT).status == 1
    monkeypatch.setenv("PGDATABASE", name)
    monkeypatch.setenv("PGUSER", "alice")
    assert cli(None, "check", ADULT).status == 1
    failed = cli(None, "check -d nowhere", ADULT)
    assert failed.status == 2
    assert 'database "nowhere" does not exist' in failed.err


def test_progress_goes_to_a_terminal(club, cluster):
    screen, terminal = pty.openpty()
    source = {"PYTHONPATH": str(Path(check.__file__).parents[2])}
    result = subprocess.run(
        [*PROGRAM, "check", "-", "-d", club.address["dbname"]],
        input=STAFFED.encode(),
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=cluster.environment | source,
    )
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert b"/1] " in shown.read(4096)
    assert result.stdout == b"1 rule: 1 held, 0 violated.\n"
