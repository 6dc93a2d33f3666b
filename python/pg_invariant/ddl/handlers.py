"""What the event triggers ask of Python.

They call it with a superuser's rights, so it only compares stored definitions with the catalog.
Whatever compiles or runs a rule is a job that runs as the rule's owner.

A restore passes through states in which a rule lacks triggers, keys or partitions. So a rule is
made again only for what the catalog has gained, or for what a command has just dropped.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pg_invariant.api import bindings, building, jobs, renames
from pg_invariant.catalog.catalog import LiveCatalog
from pg_invariant.codegen.names import EXTENSION
from pg_invariant.database import Database, value
from pg_invariant.errors import Error, State
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.plan.definition import FORMAT, Definition
from pg_invariant.store import definitions, doctor, installed, owners
from pg_invariant.text import scan

# The tables on which a role has triggers of a queue. Only their owner can have let it put them there.
_WATCHED = """
SELECT DISTINCT n.nspname::text AS schema, c.relname::text AS name, pg_get_userbyid(c.relowner)::text AS owner
FROM invariant.dependencies d JOIN pg_class c ON d.classid = c.tableoid AND d.objid = c.oid
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_trigger t ON t.tgrelid = c.oid JOIN pg_proc p ON p.oid = t.tgfoid
WHERE d.view = $1::name AND pg_get_userbyid(p.proowner) = $2::name
  AND starts_with(t.tgname, 'invariant_' || $3 || '_')"""


def suspend(db: Database, rules: list[str], tables: list[list[str]]) -> list[str]:
    """Clears the way for a change of type or a DROP TABLE.

    Returns the ids of the rules that must be made again afterwards.
    """
    found = [
        rule
        for rule in definitions.load(db, rules)
        if not owners.not_owned(db, rule.owner, rule.tables)
    ]
    for owner, own in _by_owner(found):
        owners.run_as(
            db, owner, jobs.suspend_job, {"ids": [rule.id for rule in own], "tables": tables}
        )
    return [rule.id for rule in definitions.reloaded(db, found)]


def after_command(
    db: Database,
    suspects: list[str],
    stale: list[str],
    redefined: list[str],
    suspended: list[str],
    bypassed: list[str],
    rewritten: bool,
    moves: list[dict[str, Any]],
) -> None:
    """`stale` rules were made for other tables than there are now, and `redefined` ones use a function,
    a view or a row type that has changed. `moves` are the rows that partitions have brought or taken."""
    rules = definitions.load(
        db,
        [*suspects, *stale, *redefined, *suspended, *bypassed, *(move["rule"] for move in moves)],
    )
    for owner, own in _by_owner([rule for rule in rules if rule.id in suspended]):
        jobs.refresh_as(db, owner, [rule.id for rule in own], resumes=True, rewritten=rewritten)
    outdated, doubtful, followed = [], [], []
    for rule in (rule for rule in rules if rule.id not in suspended):
        if _is_being_restored(db, rule, only_redefined=rule.id in redefined and not stale):
            continue
        renamed = _renamed_relations(db, rule)
        if renamed is None and rule.id not in redefined and _hand_over(db, rule):
            continue
        # A view that now reads another role's table must be refused, and not let off.
        kept = [
            name
            for name in renamed or ()
            if rule.id not in redefined or name in rule.snapshot.relations
        ]
        if not _has_a_say(db, rule, kept or rule.snapshot.relations):
            continue
        followed.append(rule)
        if renamed or rule.id in (*stale, *redefined) or _has_other_types(db, rule):
            outdated.append(rule)
        has_moves = any(move["rule"] == rule.id for move in moves)
        if rule.id in redefined or (has_moves and rule.format < FORMAT):
            doubtful.append(rule.id)
    for owner, own in _by_owner(outdated):
        jobs.refresh_as(db, owner, [rule.id for rule in own], validate=doubtful)
    _check_moved_rows(db, followed, moves)
    for owner, own in _by_owner(
        [r for r in followed if r.id in bypassed and r.summary.keeps_totals]
    ):
        owners.run_as(
            db, owner, jobs.moved_rows_job, {"ids": [rule.id for rule in own], "moves": []}
        )
    for rule in definitions.load(db, (rule.id for rule in rules if rule.former_names)):
        _warn_of_taken_names(db, rule)


def after_drop(
    db: Database,
    suspects: list[str],
    lost: list[str],
    emptied: list[str],
    moves: list[dict[str, Any]],
    cascades: bool,
) -> None:
    """The views of `lost` rules went with something that they depended on. `emptied` ones have lost a
    partition whose rows are unknown."""
    doomed, remaining, live = [], [], LiveCatalog(db, [])
    for rule in definitions.load(
        db, [*suspects, *lost, *emptied, *(move["rule"] for move in moves)]
    ):
        if _in_dump_script(db) and not installed.triggers(db, [f"invariant_{rule.queue}_"])[1:]:
            continue  # pg_restore --clean drops all triggers, and later each other object by name
        if rule.id in lost or not all(map(live.table_if_exists, rule.tables)):
            doomed.append(rule)
        elif not _has_a_say(db, rule, rule.tables):
            continue
        elif _in_dump_script(db) or not _lost_key(live, rule):
            remaining.append(rule)
        elif cascades or _says_cascade(db):
            doomed.append(rule)
        else:
            db.query("INSERT INTO invariant.awaited_keys VALUES ($1)", rule.id)
    for owner, own in _by_owner(doomed):
        jobs.uninstall_as(db, owner, own)
    for rule in doomed:
        hint = "If the rule should still hold, add it again with add_constraint."
        db.warn(
            f'drop cascades to constraint "{rule.name}"', f"Its definition was: {rule.text}", hint
        )
    moved = {move["rule"] for move in moves}
    unknown = [
        rule
        for rule in remaining
        if rule.id in emptied or (rule.id in moved and rule.format < FORMAT)
    ]
    for owner, own in _by_owner(unknown):
        ids = [rule.id for rule in own]
        jobs.refresh_as(db, owner, ids, validate=ids)
    _check_moved_rows(db, [rule for rule in remaining if rule.id not in emptied], moves)


def require_keys(db: Database, rule_id: str) -> None:
    """Runs at commit, and fails if a dropped key that the rule needs has not come back."""
    for rule in definitions.load(db, [rule_id]):
        if key := _lost_key(LiveCatalog(db, []), rule):
            raise Error(
                State.STILL_NEEDED,
                f'cannot drop {key} because constraint "{rule.name}" depends on it',
                hint="Add a key on the same columns in the same transaction, or call drop_constraint first.",
            )


def _by_owner(rules: Sequence[Definition]) -> Iterator[tuple[str, list[Definition]]]:
    for owner in dict.fromkeys(rule.owner for rule in rules):
        yield owner, [rule for rule in rules if rule.owner == owner]


def _check_moved_rows(
    db: Database, rules: Sequence[Definition], moves: Sequence[dict[str, Any]]
) -> None:
    moved = {move["rule"] for move in moves}
    checked = [r for r in rules if r.id in moved and r.state != "disabled" and r.format == FORMAT]
    for owner, own in _by_owner(checked):
        ids = [rule.id for rule in own]
        distinct = {
            str((m["table"], m["operation"], m["rows"])): m for m in moves if m["rule"] in ids
        }
        for move in distinct.values():
            if move["rows"][0] == EXTENSION.schema:  # a copy of a dropped partition's rows
                db.execute(
                    f"GRANT SELECT ON {quote.qualified(Name(*move['rows']))} TO {quote.identifier(owner)}"
                )
        owners.run_as(
            db, owner, jobs.moved_rows_job, {"ids": ids, "moves": list(distinct.values())}
        )


def _renamed_relations(db: Database, rule: Definition) -> list[Name] | None:
    """The tables and views as they are called now, if anything that the rule names was renamed."""
    before = rule.snapshot
    if not before.resolved:
        found = renames.find_renames(db, rule)
        return [found.table(table) for table in rule.tables] if found else None
    now = bindings.resolved_now(db, rule)
    return now.relations if _names_in(now) - _names_in(before) else None


def _names_in(snapshot: Snapshot) -> set[object]:
    """A restore can change how PostgreSQL prints a query, but not the words that it uses."""
    queries = (snapshot.resolved, *snapshot.views.values())
    columns = [(name, c.name) for name, table in snapshot.tables.items() for c in table.columns]
    words = [str(token) for query in queries for token, _ in scan.sql_tokens(query)]
    return {*snapshot.relations, *columns, *snapshot.called, *words}


def _has_other_types(db: Database, rule: Definition) -> bool:
    now = rule.snapshot.refreshed(LiveCatalog(db, []))
    columns = [
        [(c.type, c.collation) for t in each.tables.values() for c in t.columns]
        for each in (now, rule.snapshot)
    ]
    return columns[0] != columns[1] or now.named_enums != rule.snapshot.named_enums


def _watched(db: Database, rule: Definition) -> list[dict[str, Any]]:
    return db.query(_WATCHED, EXTENSION.name("rule", rule.id).name, rule.owner, rule.queue)


def _has_a_say(db: Database, rule: Definition, relations: Sequence[Name]) -> bool:
    """Whether the rule is real.

    Anyone can store a definition that names another role's table, but only a real rule has triggers
    there.
    """
    foreign = owners.not_owned(db, rule.owner, relations)
    if not foreign:
        return True
    watched = {Name(row["schema"], row["name"]) for row in _watched(db, rule)}
    if not watched or not all(name in watched or name in rule.snapshot.views for name in foreign):
        return False
    db.warn(
        f'constraint "{rule.name}" belongs to a role that no longer owns all of its tables',
        hint="Make one role the owner of all of the constraint's tables. That role then owns the constraint too.",
    )
    return True


def _hand_over(db: Database, rule: Definition) -> bool:
    """Give the rule to the role that now owns its tables."""
    heir = owners.natural_owner(db, rule.snapshot.relations)
    if heir in (None, rule.owner) or not any(row["owner"] == heir for row in _watched(db, rule)):
        return False
    assert heir is not None
    calls = bindings.calls(db, rule.id)
    jobs.uninstall_as(db, rule.owner, [rule], keep_exceptions=True)
    if rule.has_exceptions:
        owners.allow_objects(db, rule.tables)
        db.execute(
            f"ALTER TABLE {EXTENSION.sql('exceptions', rule.id)} OWNER TO {quote.identifier(heir)}"
        )
    moved = replace(rule, queue="", id=rule.id if rule.format == FORMAT else "", objects={})
    moved.settings = building.session_settings(db) | rule.settings
    jobs.install_as(db, heir, [moved])
    bindings.require_same_calls(db, rule, calls)
    return True


def _warn_of_taken_names(db: Database, rule: Definition) -> None:
    for table, column in doctor.taken_names(db, rule):
        what = f'column "{column}" of table "{table.name}"' if column else f'table "{table.name}"'
        db.warn(
            f'constraint "{rule.name}" does not cover the new {what}',
            f"The constraint still covers the renamed {'column' if column else 'table'}, which had this name before.",
            "To move the constraint, add it again with replace => true. To leave it, call invariant.regenerate().",
        )


def _in_dump_script(db: Database) -> bool:
    return bool(value(db, "SELECT invariant.in_dump_script()"))


def _is_being_restored(db: Database, rule: Definition, *, only_redefined: bool) -> bool:
    """Whether a restore has yet to finish this rule.

    A dump creates the triggers last. A rule of an earlier release is left alone until the restore
    is over.
    """
    if not _in_dump_script(db):
        return False
    if rule.format < FORMAT or len(_watched(db, rule)) < len(rule.tables):
        return True
    # A parallel restore can complete a view between two triggers. If a table has changed, a missing
    # trigger may be one that the rule has only now come to need.
    return only_redefined and doctor.lacks_a_trigger(db, rule)


def _lost_key(live: LiveCatalog, rule: Definition) -> str | None:
    for key in rule.snapshot.keys:
        if key not in live.foreign_keys(key.table):
            return f'foreign key "{key.name}" of table "{key.table.name}"'
    for table, columns in rule.snapshot.unique_keys():
        if not live.is_unique(table, columns):
            return f'the unique key ({", ".join(columns)}) of table "{table.name}"'
    return None


def _says_cascade(db: Database) -> bool:
    """Whether the statement drops its keys or indexes with CASCADE.

    Event triggers are not told of a CASCADE that had nothing of PostgreSQL's own to drop.
    """
    query = value(db, "SELECT current_query()") or ""
    drops = re.findall(
        r'(?i)\bdrop\s+(?:constraint|index)\s+(?:if\s+exists\s+)?(?:"[^"]*"|[\w.$])+(\s+cascade\b)?',
        query,
    )
    return bool(drops) and all(drops)
