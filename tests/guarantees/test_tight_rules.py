"""Under random rules that only just hold, writes fare as a full check says, alone and in pairs."""

import os
import random
from collections import Counter
from itertools import combinations, count

import pytest

from oracle import tight_rules
from oracle.tight_rules import OclRules, SqlRules

SEEDS = range(int(os.environ.get("SEEDS", "3")))
RULES = 6  # for each seed, at least

pytestmark = [
    pytest.mark.parametrize("language", [SqlRules, OclRules]),
    pytest.mark.parametrize("seed", SEEDS),
]


def enforced_rules(db, rng, language):
    """One rule after another: its text, a query for its violations, and its tables."""
    db.run(f"SET jit = off; {tight_rules.SCHEMA}")
    while True:
        tight_rules.populate(db, rng)
        text, query = language(rng).rule(db)
        if len(text) < 900 and not db.rows(query):
            db.add(text)
            tables = db.column("SELECT unnest(tables)::text FROM invariant.constraints ORDER BY 1")
            yield text, query, tables
            db.run("SELECT drop_constraint('r')")


def is_legal(db, query, *writes):
    """None if a key is taken."""
    if db.outcome(f"BEGIN; {'; '.join(writes)}"):
        return None
    violations = db.rows(query)
    db.run("ROLLBACK")
    return not violations


def test_a_commit_is_refused_exactly_if_the_rule_is_broken(db, language, seed):
    rng, verdicts, keys = random.Random(seed), Counter(), count(100)
    for number, (text, query, tables) in enumerate(enforced_rules(db, rng, language)):
        for _ in range(60):
            size = rng.choice([1, 1, 3])
            writes = [tight_rules.write(rng, tables, next(keys))[1] for _ in range(size)]
            legal = is_legal(db, query, *writes)
            if legal is not None:
                assert db.outcome("; ".join(writes)) == (None if legal else "23514"), (text, writes)
                verdicts[legal] += 1
        if number >= RULES and len(verdicts) == 2:
            break


def test_writers_who_would_break_the_rule_together_meet_at_a_lock(db, language, seed):
    rng, races, other = random.Random(1000 + seed), 0, db.another()
    for number, (text, query, tables) in enumerate(enforced_rules(db, rng, language)):
        writes = dict(tight_rules.write(rng, tables, key) for key in range(100, 130)).values()
        legal = [write for write in writes if is_legal(db, query, write)]
        rivals = [pair for pair in combinations(legal, 2) if is_legal(db, query, *pair) is False]
        for pair in rng.sample(rivals, min(len(rivals), 15)):
            for first, second in (pair, pair[::-1]):
                db.run(f"BEGIN; {first}; SET CONSTRAINTS ALL IMMEDIATE")
                outcome = other.outcome(f"SET LOCAL lock_timeout = '1ms'; {second}")
                assert outcome == "55P03", (text, first, second)
                db.run("ROLLBACK")
                races += 1
        if number >= RULES and races:
            break
