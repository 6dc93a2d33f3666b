"""Runs two transactions so that neither sees the other's write when it is checked."""

import re
from itertools import product

LEVELS = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"]
LEVEL_PAIRS = list(product(LEVELS, LEVELS))
SOME_LEVEL_PAIRS = [(LEVELS[0], LEVELS[0]), (LEVELS[0], LEVELS[1]), (LEVELS[2], LEVELS[0])]
LOSING = {"23514", "40001", "40P01"}


def race(first, second, writes, levels=(LEVELS[0], LEVELS[0]), overlap=True):
    """Both outcomes. With `overlap`, the second commits between the first's check and commit."""
    for session, write, level in zip((first, second), writes, levels, strict=True):
        session.run(f"BEGIN ISOLATION LEVEL {level}; {write}")
    if not overlap:
        return first.outcome("COMMIT"), second.outcome("COMMIT")
    first.run("SET CONSTRAINTS ALL IMMEDIATE")
    waiting = second.begin_running("COMMIT")
    return first.outcome("COMMIT"), waiting.result()


def assert_one_loses(db, writes, reset, pairs=LEVEL_PAIRS):
    """At every pair of levels, in both orders, whether or not the checks overlap."""
    first, second = db.another(), db.another()
    for levels, order, overlap in product(pairs, (writes, writes[::-1]), (True, False)):
        db.run(reset)
        outcomes = race(first, second, order, levels, overlap)
        assert sum(outcome is None for outcome in outcomes) == 1, (levels, order, overlap, outcomes)
        assert set(outcomes) - {None} <= LOSING
        assert db.holds(), (levels, order, overlap)


def assert_both_commit(db, writes, reset):
    """The second is checked and commits while the first holds its locks."""
    first, second = db.another(), db.another()
    second.run("SET lock_timeout = '500ms'")
    for level in LEVELS[:2]:
        db.run(reset)
        for session, write in zip((first, second), writes, strict=True):
            session.run(f"BEGIN ISOLATION LEVEL {level}; {write}")
        first.run("SET CONSTRAINTS ALL IMMEDIATE")
        outcomes = second.outcome("COMMIT"), first.outcome("COMMIT")
        assert outcomes == (None, None), level


def take_out_locks(db, keep=None):
    """Rewrite the generated checks without their locks, but for those that match `keep`."""
    definitions = db.column("""SELECT pg_get_functiondef(oid) FROM pg_proc
        WHERE pronamespace = 'invariant_rules'::regnamespace AND proname ~ '^(check|check_row) '""")
    lock = re.compile(
        r'(INSERT INTO invariant_rules\."locks|PERFORM invariant_rules\."take_locks) [^;]*;'
    )
    taken = [found[0] for definition in definitions for found in lock.finditer(definition)]
    assert taken and (not keep or any(re.search(keep, each) for each in taken))
    for definition in definitions:
        db.run(lock.sub(lambda m: m[0] if keep and re.search(keep, m[0]) else "NULL;", definition))


def assert_both_win_without_locks(db, writes, reset):
    take_out_locks(db)
    first, second = db.another(), db.another()
    for levels in LEVEL_PAIRS:
        if levels != ("SERIALIZABLE", "SERIALIZABLE"):  # there, PostgreSQL catches it by itself
            db.run(reset)
            assert race(first, second, writes, levels) == (None, None), levels
            assert not db.holds()
