"""`apply`: makes the extension's stored rules match the files, through its own SQL functions."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pg_invariant.cli.connection import Client
from pg_invariant.cli.files import RuleFile
from pg_invariant.cli.messages import printable
from pg_invariant.cli.sources import Source, blaming, compile_files, for_enforcing
from pg_invariant.database import value
from pg_invariant.engine import owners, record
from pg_invariant.engine.record import Record
from pg_invariant.errors import Error, State
from pg_invariant.model.names import fold
from pg_invariant.model.snapshot import Snapshot
from pg_invariant.rules.rule import Rule, Timing
from pg_invariant.text import scan

_EXTENSION_SCHEMA = """
SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'pg_invariant'"""
_ONE_AT_A_TIME = "SELECT pg_advisory_xact_lock(hashtextextended('pg-invariant apply', 0))"

_DONE = {"add": "added", "replace": "replaced", "drop": "dropped"}


@dataclass(frozen=True)
class Change:
    action: str  # add, replace, drop, unchanged or kept
    name: str
    source: Source | None = None
    stored: Record | None = None
    note: str = ""


def apply(
    db: Client, files: Sequence[RuleFile], deferred: bool | None, validate: bool, prune: bool
) -> list[Change]:
    """Without `deferred`, a stored rule keeps its timing. The caller commits."""
    schema = value(db, _EXTENSION_SCHEMA)
    if schema is None:
        hint = 'Run "CREATE EXTENSION pg_invariant CASCADE", or use "pg-invariant compile".'
        message = "extension pg_invariant is not installed in this database"
        raise Error(State.UNKNOWN_OBJECT, message, hint=hint)
    db.query(_ONE_AT_A_TIME)
    changes = list(_plan(db, for_enforcing(compile_files(db, files)), deferred, prune))
    db.set_local({"search_path": db.user_path})
    # All that goes, goes first, since it might contradict what comes.
    for change in changes:
        if change.stored and change.action in ("replace", "drop"):
            db.query(f"SELECT {schema}.drop_constraint($1)", change.stored.name)
    for change in changes:
        if change.source and change.action in ("add", "replace"):
            with blaming(change.source.file, change.source.start):
                _add(db, schema, change.source.rule, change.stored, deferred, validate)
    return changes


def describe(changes: Sequence[Change], dry_run: bool) -> Iterator[str]:
    for change in changes:
        verb = _DONE.get(change.action, change.action)
        if dry_run and change.action in _DONE:
            verb = f"would {change.action}"
        yield printable(f"{verb} {change.name}" + f" ({change.note})" * bool(change.note))


def _plan(
    db: Client, sources: Sequence[Source], deferred: bool | None, prune: bool
) -> Iterator[Change]:
    left = {stored.name.lower(): stored for stored in record.load(db)}
    for source in sources:
        rule = source.rule
        stored = left.pop(rule.name.lower(), None)
        if stored is None:
            yield Change("add", rule.name, source)
        elif _means_the_same(rule, stored) and _timing(rule, stored, deferred) == stored.timing:
            note = _state(stored) or "not validated" * (not stored.validated)
            yield Change("unchanged", rule.name, source, stored, note)
        else:
            yield Change("replace", rule.name, source, stored, _state(stored))
    for stored in left.values():
        if not owners.acts_as(db, stored.owner):
            yield Change("kept", stored.name, note=f"it belongs to {stored.owner}")
        elif prune:
            yield Change("drop", stored.name, stored=stored)
        else:
            yield Change("kept", stored.name, note="it is in no file; --prune drops it")


def _state(stored: Record) -> str:
    return "" if stored.state == "enforced" else f"its state is still {stored.state}"


def _timing(rule: Rule, stored: Record | None, deferred: bool | None) -> Timing:
    if deferred is None:
        deferred = stored is None or stored.deferred
    return rule.timing or (Timing.DEFERRED if deferred else Timing.IMMEDIATE)


def _add(
    db: Client, schema: str, rule: Rule, old: Record | None, deferred: bool | None, validate: bool
) -> None:
    state = old.state if old else "enforced"
    flags = (_timing(rule, old, deferred) is Timing.DEFERRED, validate and state == "enforced")
    db.query(f"SELECT {schema}.add_constraint($1, {flags[0]}, {flags[1]})", rule.definition)
    if state != "enforced":
        db.query(f"SELECT {schema}.alter_constraint($1, $2)", rule.name, state)


def _means_the_same(rule: Rule, stored: Record) -> bool:
    """A rename rewrites the stored text, in a spelling that need not be the file's."""
    snapshot = Snapshot.of(rule.model)
    if snapshot.resolved or stored.snapshot.resolved:
        return snapshot.resolved == stored.snapshot.resolved
    if _uses(snapshot) != _uses(stored.snapshot):
        return False
    return _words(rule.definition, snapshot) == _words(stored.definition, snapshot)


def _uses(snapshot: Snapshot) -> object:
    columns = {name: {c.name for c in table.columns} for name, table in snapshot.tables.items()}
    keys = {(key.table, key.columns, key.target) for key in snapshot.keys}
    return columns, keys, set(snapshot.called)


def _words(definition: str, snapshot: Snapshot) -> list[str]:
    """The text less its layout. A name's spelling counts only where it could mean another."""
    tokens = [str(span) for span, _ in scan.tokens(definition) if str(span) != ";"]
    columns = [column for table in snapshot.tables.values() for column in table.columns]
    types = [*(c.type.element or c.type for c in columns), *snapshot.named_enums.values()]
    names = {column.name for column in columns} | {label for t in types for label in t.labels}
    names |= {name.name for name in (*snapshot.tables, *snapshot.called)}
    meanings = Counter(map(fold, names))
    spellings = Counter(map(fold, {token.strip('"') for token in tokens}))

    def word(token: str) -> str:
        folded = fold(token.strip('"'))
        is_name = token[0].isalpha() or token[0] in '_"'
        return folded if is_name and meanings[folded] <= 1 and spellings[folded] == 1 else token

    return [word(token) for token in tokens]
