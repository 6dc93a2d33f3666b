"""The SQL for a rule of each language. After a change to the generator, run with UPDATE_GOLDEN=1
and read the diff."""

import os
from pathlib import Path

import pytest

from support.schemas import FEW_JUNIORS

GOLDEN = Path(__file__).with_name("golden")
TABLES = """
CREATE TABLE captain (id integer PRIMARY KEY REFERENCES player);
CREATE TABLE sponsor (id integer PRIMARY KEY, team_id integer REFERENCES team);
"""
PITCHES = """
CREATE EXTENSION postgis;
CREATE TABLE pitch (id integer PRIMARY KEY, ground geometry(Polygon, 32632));
"""
RULES = {
    "ocl": FEW_JUNIORS,
    "assertion": """CREATE ASSERTION staffed CHECK (NOT EXISTS (
  SELECT t.id FROM team t WHERE NOT EXISTS (SELECT FROM player p WHERE p.team_id = t.id)))""",
    "participation": "participation Backed: Team inclusion (sponsors, players)",
    "taxonomy": "specialization Leads: Captain isa Player",
    "geouml": "constraint Apart: Pitch.ground (DJ|TC) forall Pitch.ground",
}

THE_SAME_FOR_ALL = "list_events|bypass|(take|sweep)_locks|is_kept|(add_to|settle|keep)_total"

OBJECTS = """
SELECT pg_get_functiondef(oid) FROM pg_proc
WHERE pronamespace = 'invariant_rules'::regnamespace AND proname !~ %s
UNION ALL
SELECT format(E'CREATE VIEW %%s AS\\n%%s\\n', oid::regclass, pg_get_viewdef(oid)) FROM pg_class
WHERE relnamespace = 'invariant_rules'::regnamespace AND relkind = 'v'
UNION ALL
SELECT pg_get_triggerdef(oid) || E'\\n' FROM pg_trigger WHERE tgname ~ 'invariant_' ORDER BY 1"""


@pytest.mark.parametrize("language", RULES)
def test_generated_sql(teams, language):
    if teams.connection.info.server_version >= 160000:
        pytest.skip("each version prints views in its own way")
    teams.run(TABLES + (PITCHES if language == "geouml" else ""))
    teams.add(RULES[language])
    left_out = "^record " if language == "ocl" else f"^(record|{THE_SAME_FOR_ALL}) "
    generated, file = "\n".join(teams.column(OBJECTS, left_out)), GOLDEN / f"{language}.sql"
    if os.environ.get("UPDATE_GOLDEN"):
        file.write_text(generated)
    assert generated == file.read_text()
