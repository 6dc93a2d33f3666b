"""Answers DDL that bears on stored rules.

Event triggers call this with a superuser's rights, so it only compares records with the catalog.
Whatever compiles or runs a rule is a job that runs as the rule's owner.

A restore passes through states in which a rule lacks triggers, keys or partitions. So a rule is
rewritten only for what the catalog has gained, or for what a command has just dropped.
"""

import re
from dataclasses import dataclass

from pg_invariant.database import Database, setting, value
from pg_invariant.engine import (
    capture,
    commands,
    install,
    names,
    objects,
    owners,
    record,
    renames,
    supertype_keys,
)
from pg_invariant.engine.record import Record
from pg_invariant.engine.shapes import read_shape
from pg_invariant.errors import Error, State
from pg_invariant.model.catalog import LiveCatalog
from pg_invariant.model.schema import Name

_WAS_HANDED_OVER = """
SELECT EXISTS (
  SELECT FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_class c ON c.oid = t.tgrelid
  WHERE pg_get_userbyid(p.proowner) = $1::name AND pg_get_userbyid(c.relowner) = $2::name
    AND starts_with(t.tgname, 'invariant_' || $3 || '_'))"""


@dataclass(frozen=True)
class _Need:
    record: Record
    validate: bool


def refresh_job(db: Database, rules: list[str], validate: list[str]) -> None:
    records = []
    for name in rules:
        (stored,) = record.load(db, name, owners.current_user(db))[:1]
        records.append(renames.rewritten(db, stored, renames.find_renames(db, stored)))
        _require_keys_not_null(records[-1])
    install.install(db, records, set(validate))


def settle_job(db: Database, queue: str) -> None:
    """Events cannot move with a rule to another owner's queue."""
    if db.query(f"SELECT FROM {names.sql_name('events', queue)} LIMIT 1"):
        raise Error(
            State.IN_USE,
            "cannot change the owner of a table that has pending trigger events",
            hint="Run SET CONSTRAINTS ALL IMMEDIATE first.",
        )


def after_command(
    db: Database, rules: list[str], creates_table: bool, redefines: list[str]
) -> None:
    """`redefines` names the rules that call a function whose body or volatility has changed."""
    needs = []
    for stored in _records(db, rules):
        found = renames.find_renames(db, stored)
        tables = [found.table(table) for table in stored.tables]
        if not found and _hand_over(db, stored):
            continue
        if _is_orphaned(db, stored, tables):
            continue
        if found or stored.name in redefines:
            needs.append(_Need(stored, stored.name in redefines))
        elif need := _outgrown(db, stored, creates_table):
            needs.append(need)
    _refresh(db, needs)


def after_drop(
    db: Database, rules: list[str], lost: list[str], tables: list[list[str]], cascades: bool
) -> None:
    """`lost` names the rules whose view went with something that it depended on."""
    doomed, needs = [], []
    live = LiveCatalog(db, [])
    for stored in _records(db, rules):
        if _is_being_cleaned(db, stored):
            continue
        if stored.name in lost or not all(map(live.table_if_exists, stored.tables)):
            doomed.append(stored)
        elif _is_orphaned(db, stored, stored.tables):
            continue
        elif not _in_dump_script(db) and (key := _lost_key(live, stored)):
            if not (cascades or _says_cascade(db)):
                raise Error(
                    State.STILL_NEEDED,
                    f'cannot drop {key} because constraint "{stored.name}" depends on it',
                    hint="Replace the key in one ALTER TABLE, or drop both with CASCADE.",
                )
            doomed.append(stored)
        elif stored.members & {Name(*table) for table in tables}:
            needs.append(_Need(stored, validate=True))
    for owner in dict.fromkeys(stored.owner for stored in doomed):
        commands.uninstall_as(db, owner, [stored for stored in doomed if stored.owner == owner])
    for stored in doomed:
        db.notice(f'drop cascades to constraint "{stored.name}"')
    _refresh(db, needs)


def _records(db: Database, rules: list[str]) -> list[Record]:
    found = []
    for name in rules:
        try:
            found += record.load(db, name)[:1]
        except (KeyError, TypeError, ValueError, IndexError):
            db.warn(f'the record of constraint "{name}" cannot be read')
    return found


def _refresh(db: Database, needs: list[_Need]) -> None:
    for owner in dict.fromkeys(need.record.owner for need in needs):
        own = [need for need in needs if need.record.owner == owner]
        install.lock_rules_of(db, owner)
        checked = [
            n.record.name
            for n in own
            if n.validate and n.record.state == "enforced" and n.record.validated
        ]
        arguments = {"rules": [need.record.name for need in own], "validate": checked}
        owners.run_as(db, owner, refresh_job, arguments)


def _outgrown(db: Database, stored: Record, creates_table: bool) -> _Need | None:
    triggers = objects.installed_triggers(db, stored.queue).values()
    changed = stored.snapshot.refreshed(LiveCatalog(db, [])) != stored.snapshot
    changed |= supertype_keys.in_the_way(db, stored)
    rows_changed = False
    for before in stored.shapes:
        now = read_shape(db, before.name)
        assert now is not None
        mark = capture.trigger_name(stored.queue, before.name, "TRUNCATE")
        marked = {trigger.table for trigger in triggers if trigger.name == mark}
        # A partition that was only renamed still has its triggers, and so has a detached one.
        attached = set(now.descendants) - set(before.descendants) - marked
        detached = (set(before.descendants) - set(now.descendants)) & marked
        rows_changed |= bool(detached or (attached and not creates_table))
        changed |= now.outgrows(before) or rows_changed
    return _Need(stored, rows_changed) if changed else None


def _is_orphaned(db: Database, stored: Record, tables: list[Name]) -> bool:
    """Its owner does not own its tables, so it has no say in their DDL."""
    if not owners.not_owned(db, stored.owner, tables):
        return False
    if any(table in tables for table, _ in objects.installed_triggers(db, stored.queue)):
        db.warn(
            f'constraint "{stored.name}" belongs to a role that no longer owns all of its tables',
            hint="Give all of its tables to one role, and the constraint will follow.",
        )
    return True


def _hand_over(db: Database, stored: Record) -> bool:
    """Give the rule to the role that now owns its tables."""
    heir = owners.natural_owner(db, stored.tables)
    if heir is None or heir == stored.owner:
        return False
    # Without its triggers on the heir's table, anyone could have written this record.
    if not value(db, _WAS_HANDED_OVER, stored.owner, heir, stored.queue):
        return False
    install.lock_rules_of(db, stored.owner)
    staying = [each for each in record.load(db, owner=stored.owner) if each.name != stored.name]
    owners.run_as(db, stored.owner, settle_job, {"queue": stored.queue})
    install.drop_obsolete_triggers(db, stored.queue, install.captures(db, stored.queue, staying))
    commands.uninstall_as(db, stored.owner, [stored])
    commands.install_as(db, heir, [stored], [])
    return True


def _in_dump_script(db: Database) -> bool:
    """pg_restore --clean drops keys before rules, which do not need them to stay correct."""
    return setting(db, "check_function_bodies") == setting(db, "row_security") == "off"


def _is_being_cleaned(db: Database, stored: Record) -> bool:
    """It then drops all triggers, and later each of the rule's other objects by name."""
    return _in_dump_script(db) and not objects.installed_triggers(db, stored.queue)


def _lost_key(live: LiveCatalog, stored: Record) -> str | None:
    for key in stored.snapshot.keys:
        if key not in live.foreign_keys(key.table):
            return f'foreign key "{key.name}" of table "{key.table.name}"'
    for table, columns in stored.snapshot.unique_keys():
        if not live.is_unique(table, columns):
            return f'the unique key ({", ".join(columns)}) of table "{table.name}"'
    return None


def _says_cascade(db: Database) -> bool:
    """Event triggers are not told of a CASCADE that had nothing of PostgreSQL's own to drop."""
    query = value(db, "SELECT current_query()") or ""
    drops = re.findall(
        r'(?i)\bdrop\s+(?:constraint|index)\s+(?:if\s+exists\s+)?(?:"[^"]*"|[\w.$])+(\s+cascade\b)?',
        query,
    )
    return bool(drops) and all(drops)


def _require_keys_not_null(stored: Record) -> None:
    for table in stored.snapshot.tables.values():
        for column in map(table.column, table.key):
            if not column.not_null:
                raise Error(
                    State.STILL_NEEDED,
                    f'constraint "{stored.name}" needs column "{column.name}" to be NOT NULL',
                    detail=f'It is the key of table "{table.name.name}".',
                )
