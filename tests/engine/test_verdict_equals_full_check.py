"""For generated rules and transactions, the verdict at commit is that of a full check."""

import os
import random
from collections import Counter

import pytest

from oracle import world
from oracle.generate import CLASSES, Generator, text
from oracle.generate_structures import StructureGenerator
from oracle.naive import evaluate
from oracle.world import KEYS, World

SEEDS = range(int(os.environ.get("SEEDS", "12")))


def violators(db, context, body):
    data = World(db)
    return {t for t in data.all(context) if evaluate(body, data, {"self": t}) is not True}


def excusing(things, body):
    """The body, made true of these objects."""
    for thing in sorted(things):
        pairs = zip(KEYS[thing.kind], thing.key, strict=True)
        first, *more = (
            ("=", ("attribute", ("variable", "self"), n), ("literal", v)) for n, v in pairs
        )
        body = ("or", ("and", first, *more) if more else first, body)
    return body


def mostly_true_rule(db, rng, kind=Generator, depths=(2, 3, 3)):
    generator = kind(rng, class_level=0.05)
    while True:
        context = rng.choice(CLASSES)
        body = generator.rule({"self": context}, rng.choice(depths))
        for candidate in (body, ("not", body)):
            faulty = violators(db, context, candidate)
            if "self" in text(body) and len(faulty) * 2 <= len(World(db).all(context)):
                return context, candidate, faulty


def write_some(db, rng, tables):
    for _ in range(rng.choice([1, 1, 2, 4])):
        statement = world.write(rng, tables)
        db.run("SAVEPOINT attempt")
        try:
            db.run(statement)
            undo = rng.random() < 0.1
        except db.connection.Error:
            undo = True
        db.run("ROLLBACK TO attempt" if undo else "RELEASE attempt")


@pytest.mark.parametrize("seed", SEEDS)
def test_commit_is_refused_exactly_when_a_row_violates(db, seed):
    compare_verdicts(db, random.Random(seed))


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_the_same_with_nested_collections_tuples_and_iterate(db, seed):
    compare_verdicts(db, random.Random(900 + seed), StructureGenerator, (1, 1, 2))


def compare_verdicts(db, rng, *generating):
    verdicts = Counter()
    db.run(world.SCHEMA)
    for _ in range(6):
        world.populate(db, rng)
        rules = {}
        for name in ("First", "Second"):
            context, body, faulty = mostly_true_rule(db, rng, *generating)
            rules[name] = context, excusing(faulty, body)
            db.add(f"context {context} inv {name}: {text(rules[name][1])}")
        tables = db.column("SELECT unnest(tables)::text FROM invariant.constraints ORDER BY 1")
        for _ in range(25):
            db.run("BEGIN")
            write_some(db, rng, tables)
            broken = [name for name, rule in rules.items() if violators(db, *rule)]
            outcome = db.outcome("COMMIT")
            if outcome != "23503":  # the schema's own deferred key came first
                definitions = [text(body) for _, body in rules.values()]
                assert outcome == ("23514" if broken else None), (broken, definitions)
                verdicts[outcome] += 1
        assert db.helper_rows("events") == 0
        db.run("SELECT drop_constraint('First'), drop_constraint('Second')")
    assert verdicts["23514"] and verdicts[None]


@pytest.mark.parametrize("seed", SEEDS)
def test_unvalidated_rule_admits_no_new_violator(db, seed):
    rng, refused = random.Random(500 + seed), 0
    db.run(world.SCHEMA)
    for _ in range(6):
        world.populate(db, rng)
        context, body, before = mostly_true_rule(db, rng)
        db.add(f"context {context} inv Rule: {text(body)}", validate=False)
        tables = db.column("SELECT unnest(tables)::text FROM invariant.constraints")
        for _ in range(25):
            db.run("BEGIN")
            write_some(db, rng, tables)
            after = violators(db, context, body)
            outcome = db.outcome("COMMIT")
            assert outcome or after <= before, text(body)
            assert after or outcome != "23514", text(body)
            before = before if outcome else after
            refused += outcome == "23514"
        db.run("SELECT drop_constraint('Rule')")
    assert refused
