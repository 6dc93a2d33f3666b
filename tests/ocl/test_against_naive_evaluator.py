"""Generated expressions and rules mean in SQL what they mean to the naive evaluator."""

import os
import random
from collections import Counter
from fractions import Fraction

import pytest

from oracle import world
from oracle.generate import CLASSES, PRIMITIVES, Generator, text
from oracle.generate_structures import KINDS, StructureGenerator
from oracle.naive import NULL_COLLECTION, evaluate
from oracle.structures import Many, Pair
from oracle.world import KEYS, Thing, World

SEEDS = range(int(os.environ.get("SEEDS", "12")))


# Ordinary rules are too small to share their values, so some seeds share all that they can.
SHARE_EVERYTHING = """DO LANGUAGE plpython3u $$
import sys
sys.modules["pg_invariant.ir.sharing"].SMALLEST_SHARED = 2
sys.modules["pg_invariant.ir.sharing"].LARGEST_COPIED = 0
sys.modules["pg_invariant.languages.ocl.translate"].LARGEST_REOPENED = 0
sys.modules["pg_invariant.ir.sharing"].DEEPEST_STAGE = 1
sys.modules["pg_invariant.languages.ocl.translate"].LONGEST_STAGE = 1
$$"""


@pytest.fixture(scope="module")
def sessions(module_db):
    module_db.run(world.SCHEMA)
    sharing = module_db.another()
    sharing.query("1")
    sharing.run(SHARE_EVERYTHING)
    return module_db, sharing


@pytest.fixture
def db(sessions, seed):
    return sessions[seed % 12 in (3, 4, 5, 6)]


def from_json(value, wanted):
    if isinstance(value, list):
        return Many(wanted[0], tuple(from_json(item, wanted[1]) for item in value))
    if isinstance(value, dict) and wanted[0] == "Tuple":
        return Pair(from_json(value["first"], wanted[1]), from_json(value["second"], wanted[2]))
    if isinstance(value, dict):
        return Thing(wanted, tuple(value[name] for name in KEYS[wanted]))
    return Fraction(str(value)) if isinstance(value, float) else value


@pytest.mark.parametrize("seed", SEEDS)
def test_expression_has_the_same_value(db, seed):
    rng = random.Random(seed)
    world.populate(db, rng)
    data, generator = World(db), Generator(rng)
    for _ in range(25):
        wanted = rng.choice(PRIMITIVES + CLASSES)
        single = generator.of(wanted, {}, 3)
        assert from_json(db.query(text(single)), wanted) == evaluate(single, data, {}), text(single)
        many, _ = generator.collection(wanted, {}, 3)
        items, expected = db.query(text(many)), evaluate(many, data, {})
        assert (items is None) == (expected is NULL_COLLECTION), text(many)
        assert Counter(from_json(i, wanted) for i in items or []) == Counter(expected), text(many)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_structure_has_the_same_value_and_order(db, seed):
    rng = random.Random(2000 + seed)
    world.populate(db, rng)
    data, generator = World(db), StructureGenerator(rng)
    for _ in range(40):
        wanted = rng.choice(
            [generator.some_type({}, 2), (rng.choice(KINDS), generator.some_type({}, 1))]
        )
        tree = generator.of(wanted, {}, rng.choice([1, 2, 2, 3]))
        assert from_json(db.query(text(tree)), wanted) == evaluate(tree, data, {}), text(tree)


@pytest.mark.parametrize("seed", SEEDS)
def test_rule_has_the_same_violators(db, seed):
    rng = random.Random(1000 + seed)
    world.populate(db, rng)
    data, generator, mixed = World(db), Generator(rng), 0
    for _ in range(40):
        context = rng.choice(CLASSES)
        body = generator.of("Boolean", {"self": context}, rng.choice([2, 3, 3, 4]))
        rule = f"context {context} inv: {text(body)}"
        things = data.all(context)
        expected = [t for t in things if evaluate(body, data, {"self": t}) is not True]
        found = db.rows("SELECT key, detail FROM constraint_violations(%s)", rule)
        assert sorted(from_json(key, context) for key, _ in found) == expected, rule
        assert all(detail for _, detail in found), rule
        mixed += 0 < len(expected) < len(things)
    assert mixed, "every rule held for all rows or for none, which tests little"


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_rule_over_structures_has_the_same_violators(db, seed):
    rng = random.Random(3000 + seed)
    world.populate(db, rng)
    data, generator = World(db), StructureGenerator(rng)
    for _ in range(25):
        context = rng.choice(CLASSES)
        body = generator.rule({"self": context}, rng.choice([1, 2, 2]))
        rule = f"context {context} inv: {text(body)}"
        expected = [t for t in data.all(context) if evaluate(body, data, {"self": t}) is not True]
        found = db.rows("SELECT key, detail FROM constraint_violations(%s)", rule)
        assert sorted(from_json(key, context) for key, _ in found) == expected, rule
        assert all(detail for _, detail in found), rule
