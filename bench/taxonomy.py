"""Reclassifying entities, against the set-based statements that someone would write by hand."""

from measure import compare, database, heading, settle
from writes import undone

SCHEMA = """
CREATE TABLE person (id integer PRIMARY KEY);
CREATE TABLE employed (id integer PRIMARY KEY REFERENCES person);
CREATE TABLE unemployed (id integer PRIMARY KEY REFERENCES person);
CREATE TABLE temporary (id integer PRIMARY KEY REFERENCES employed);
CREATE TABLE permanent (id integer PRIMARY KEY REFERENCES employed);
CREATE TABLE applicant (id integer PRIMARY KEY REFERENCES unemployed);
INSERT INTO person SELECT generate_series(1, 2 * {entities});
INSERT INTO unemployed TABLE person;
INSERT INTO applicant SELECT id FROM person WHERE id % 2 = 0;
"""

RULES = """SELECT add_constraint('
  generalization Person gens Employed, Unemployed
    {disjoint: delete-when-subtype-insertion, complete: delete-when-subtype-deletion}
  generalization Employed gens Temporary, Permanent
    {disjoint: delete-when-subtype-insertion, complete: insert-in-Temporary-when-supertype-insertion}
  specialization Applicant isa Unemployed')"""


def run(large):
    entities = 1_000_000 if large else 100_000
    hire = f"INSERT INTO employed SELECT generate_series(1, {entities})"
    by_hand = f"""{hire}; INSERT INTO temporary SELECT generate_series(1, {entities});
      DELETE FROM applicant WHERE id <= {entities}; DELETE FROM unemployed WHERE id <= {entities}"""
    heading("taxonomy", "ours", "baseline", "ratio")
    with database("ours") as ours, database("bare") as bare:
        for db, rules in ((ours, RULES), (bare, "")):
            db.execute(SCHEMA.format(entities=entities) + rules)
            settle(db)
        compare(
            f"reclassify {entities:,} entities, against four set-based statements",
            lambda: undone(ours, hire),
            lambda: undone(bare, by_hand),
            rounds=3,
        )
