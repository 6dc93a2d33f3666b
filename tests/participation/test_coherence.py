"""Sets of statements under which something could never be used are refused."""

import re

import pytest

SCHEMA = """
CREATE TABLE b (id integer PRIMARY KEY); CREATE TABLE c (id integer PRIMARY KEY);
CREATE TABLE d (id integer PRIMARY KEY);
CREATE TABLE a (id integer PRIMARY KEY,
  b_id integer REFERENCES b, c_id integer UNIQUE REFERENCES c, d_id integer NOT NULL REFERENCES d);
CREATE TABLE top (id integer PRIMARY KEY); CREATE TABLE west (id integer PRIMARY KEY);
CREATE TABLE east (id integer PRIMARY KEY); CREATE TABLE low (id integer PRIMARY KEY REFERENCES east);
"""
BYSTANDER = "multiplicity Idle: D.a 0..9"
APART = "participation X: A exclusion (b, c)"
SIDES = "generalization X: Top gens West, East {disjoint}"


@pytest.mark.parametrize(
    ("statements", "consequence", "given"),
    [
        (["participation X: A exclusion (b, d)"], 'role "b"', "NOT NULL"),
        ([APART, "multiplicity Y: A.b 1"], 'role "c"', ""),
        ([APART, "participation Y: A inclusion (b, c)"], 'role "b"', ""),
        ([APART, "participation Y: A simultaneity (b, c)"], 'role "b"', ""),
        (
            ["participation X: A xor (b, c)", "participation Y: A simultaneity (b, c)"],
            'class "a"',
            "",
        ),
        (["multiplicity X: B.a 3..*", "multiplicity Y: B.a 1..2"], 'class "b"', ""),
        (["multiplicity X: C.a 2..3"], 'class "c"', "UNIQUE"),
        ([SIDES, "specialization Y: Low isa West"], 'class "low"', "foreign key"),
        ([SIDES, "specialization Y: Top isa West"], "its own supertype", ""),
    ],
)
@pytest.mark.parametrize("together", [True, False])
def test_a_smallest_conflicting_set_is_named(db, statements, consequence, given, together):
    db.run(SCHEMA)
    texts = [BYSTANDER, *statements]
    stored = [] if together else db.add(" ".join(texts[:-1]))
    error = db.fails("42P17", "SELECT add_constraint(%s)", " ".join(texts[len(stored) :]))
    assert consequence in error.message_primary and given in error.message_detail
    assert (
        sorted(re.findall(r'constraint "(\w+)"', error.message_detail))
        == list("XY")[: len(statements)]
    )
    assert db.stored() == sorted(stored)


def test_coherent_sets_pass(db):
    db.run(SCHEMA)
    text = f"{APART} participation Z: A totality (b, c) multiplicity B.a 1..5 multiplicity B.a 5..9"
    assert (
        len(
            db.add(
                f"{text} generalization Top gens West, East {{complete}} specialization Low isa West"
            )
        )
        == 6
    )


def test_a_disabled_rule_counts_when_it_comes_back(db):
    db.run(SCHEMA)
    db.add(APART)
    db.run("SELECT alter_constraint('X', 'disabled')")
    db.add("participation Y: A inclusion (b, c)")
    db.fails("42P17", "SELECT alter_constraint('X', 'enforced')")


def test_a_role_to_a_subclass_is_that_subclass(db):
    db.run("""CREATE TABLE p (id integer PRIMARY KEY);
        CREATE TABLE q (id integer PRIMARY KEY REFERENCES p); CREATE TABLE r (id integer PRIMARY KEY REFERENCES p)""")
    text = "generalization P gens Q, R {disjoint} participation P inclusion (q, r)"
    assert '"q"' in db.fails("42P17", "SELECT add_constraint(%s)", text).message_primary
