"""Rules of 100 chained steps, against four of 25. A ratio of 1 is linear growth."""

from functools import partial

from measure import compare, database, elapsed, heading, settle, value
from support.chains import NODES, RULES

_SHORT, _TIMES = 25, 4
_USUALLY_ADDED = ("let over numbers", "let over rows", "let over Sets of rows")


def _checking(db, rule, times=1):
    return sum(elapsed(db, "SELECT check_constraint(%s)", rule) for _ in range(times))


def _adding(db, rule, times=1):
    total = 0
    for _ in range(times):
        with db.transaction(force_rollback=True):
            total += elapsed(db, "SELECT add_constraint(%s)", rule)
    return total


def run(large):
    steps = _SHORT * _TIMES
    with database("chains") as db:
        db.execute(NODES)
        settle(db)
        assert all(value(db, "SELECT check_constraint(%s)", rule(steps)) for rule in RULES.values())
        added = RULES if large else {name: RULES[name] for name in _USUALLY_ADDED}
        for title, work, rules in (
            ("check_constraint", _checking, RULES),
            ("add_constraint", _adding, added),
        ):
            heading(title, f"{steps} steps", f"{_TIMES} × {_SHORT} steps", "ratio")
            for name, rule in rules.items():
                long = partial(work, db, rule(steps))
                short = partial(work, db, rule(_SHORT), _TIMES)
                compare(name, long, short, rounds=9 if large else 3)
