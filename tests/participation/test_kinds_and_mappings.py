"""Each kind of participation, over each pair of mappings, after each kind of write."""

from dataclasses import dataclass
from itertools import product

import pytest

KINDS = {
    "exclusion": lambda b, c: not (b and c),
    "totality": lambda b, c: b or c,
    "xor": lambda b, c: b != c,
    "simultaneity": lambda b, c: b == c,
    "inclusion": lambda b, c: c or not b,
}


@dataclass(frozen=True)
class Mapping:
    """How class A's association with class {x} is stored, and the writes that link A's row {id}."""

    schema: str
    gain: tuple
    lose: tuple


IN_A = (
    ("UPDATE a SET {x}_id = {id} WHERE id = {id}",),
    ("UPDATE a SET {x}_id = NULL WHERE id = {id}",),
)
IN_OTHER = (
    ("UPDATE {x} SET a_id = {id} WHERE id = {id}", "INSERT INTO {x} VALUES (100 + {id}, {id})"),
    ("UPDATE {x} SET a_id = NULL WHERE a_id = {id}", "DELETE FROM {x} WHERE a_id = {id}"),
)
MAPPINGS = {
    "N-1": Mapping("ALTER TABLE a ADD {x}_id integer REFERENCES {x}", *IN_A),
    "1-N": Mapping("ALTER TABLE {x} ADD a_id integer REFERENCES a", *IN_OTHER),
    "1-1": Mapping("ALTER TABLE {x} ADD a_id integer UNIQUE REFERENCES a", *IN_OTHER),
    "N-M": Mapping(
        "CREATE TABLE a_{x} (a_id integer REFERENCES a, {x}_id integer REFERENCES {x})",
        (
            "INSERT INTO a_{x} VALUES ({id}, 1)",
            "INSERT INTO a_{x} VALUES (NULL, 2); UPDATE a_{x} SET a_id = {id} WHERE a_id IS NULL",
        ),
        (
            "DELETE FROM a_{x} WHERE a_id = {id}",
            "UPDATE a_{x} SET a_id = NULL WHERE a_id = {id}; DELETE FROM a_{x} WHERE a_id IS NULL",
        ),
    ),
}
STATES = list(product((False, True), repeat=2))


def create(db, mappings):
    for name in "abc":
        db.run(f"CREATE TABLE {name} (id integer PRIMARY KEY)")
    db.run("INSERT INTO b VALUES (1), (2); INSERT INTO c VALUES (1), (2)")
    for name, mapping in zip("bc", mappings, strict=True):
        db.run(MAPPINGS[mapping].schema.format(x=name))


def writes(mappings, before, after, way):
    found = []
    for name, mapping, had, has in zip(
        "bc", map(MAPPINGS.get, mappings), before, after, strict=True
    ):
        if had != has:
            choices = mapping.gain if has else mapping.lose
            found.append(choices[way % len(choices)].format(x=name, id=1))
    return "; ".join(found)


@pytest.mark.parametrize("mappings", list(product(MAPPINGS, repeat=2)), ids=" & ".join)
def test_every_change_of_state(db, mappings):
    create(db, mappings)
    check = "SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED"
    for kind, allows in KINDS.items():
        db.add(f"participation P: A {kind} (b, c)")
        for before, after, way in product(STATES, STATES, (0, 1)):
            start = f"BEGIN; INSERT INTO a VALUES (1); {writes(mappings, STATES[0], before, way)}; {check}"
            assert db.outcome(start) == (None if allows(*before) else "23514"), (kind, before)
            if allows(*before):
                outcome = db.outcome(f"{writes(mappings, before, after, way)}; {check}; ROLLBACK")
                assert outcome == (None if allows(*after) else "23514"), (kind, before, after, way)
        db.run("SELECT drop_constraint('P')")


@pytest.mark.parametrize("mappings", list(product(MAPPINGS, repeat=2)), ids=" & ".join)
def test_losing_the_last_link_cascades(db, mappings):
    create(db, mappings)
    db.add("participation P: A simultaneity (b, c) {cascade}")
    links = "A.allInstances()->select(a | a.b->notEmpty() or a.c->notEmpty())->size()"
    for remaining, way in product([(False, True), (True, False)], (0, 1)):
        db.run(
            f"BEGIN; INSERT INTO a VALUES (1); {writes(mappings, (False, False), (True, True), 0)}"
        )
        db.run("SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED")
        assert db.query(links) == 1
        db.run(f"{writes(mappings, (True, True), remaining, way)}; SET CONSTRAINTS ALL IMMEDIATE")
        assert db.query(links) == 0
        db.run("ROLLBACK")
    db.refuses(
        f"INSERT INTO a VALUES (1); {writes(mappings, (False, False), (True, False), 0)}", "P"
    )


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_multiplicity_on_any_role(db, mapping):
    create(db, (mapping, mapping))
    db.add("multiplicity M: A.b 1..1")
    db.refuses("INSERT INTO a VALUES (1)", "M")
    db.run(f"INSERT INTO a VALUES (1); {writes([mapping] * 2, STATES[0], (True, False), 0)}")
    db.refuses(writes([mapping] * 2, (True, False), STATES[0], 0), "M")
    if mapping in ("1-N", "N-M"):
        error = db.refuses(writes([mapping] * 2, STATES[0], (True, False), 1), "M")
        assert error.message_detail == "Key (id)=(1): it has 2 b, and its multiplicity is 1..1."
