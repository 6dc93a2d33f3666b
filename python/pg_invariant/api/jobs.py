"""The part of a command, or of an answer to DDL, that runs as a rule's owner.

An owner can write any record, so whatever compiles or runs a stored rule is one of these.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pg_invariant.api import following, storing
from pg_invariant.codegen.names import EXTENSION
from pg_invariant.codegen.triggers import prefix
from pg_invariant.database import Database
from pg_invariant.errors import Error, State
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import FORMAT, Definition
from pg_invariant.store import (
    apply,
    definitions,
    installed,
    locking,
    owners,
    supertype_keys,
    validation,
)
from pg_invariant.store.apply import Change
from pg_invariant.store.tables import Tables


def install_as(
    db: Database,
    owner: str,
    rules: Sequence[Definition],
    validate: Sequence[Definition] = (),
    **how: bool,
) -> None:
    owners.allow_objects(db, [table for rule in rules for table in rule.tables])
    chosen = [place for place, rule in enumerate(rules) if any(rule is each for each in validate)]
    arguments = {"rules": list(map(definitions.to_json, rules)), "validate": chosen}
    owners.run_as(db, owner, install_job, arguments | how)


def uninstall_as(
    db: Database, owner: str, rules: Sequence[Definition], keep_exceptions: bool = False
) -> None:
    owners.run_as(
        db,
        owner,
        uninstall_job,
        {"ids": [rule.id for rule in rules], "keep_exceptions": keep_exceptions},
    )
    db.query("SELECT invariant.dismiss_idle_owners()")


def refresh_as(db: Database, owner: str, ids: Sequence[str], **how: Any) -> None:
    owners.run_as(db, owner, refresh_job, {"ids": list(ids)} | how)


def own_rules(db: Database, ids: Sequence[str]) -> list[Definition]:
    """Locks and loads these rules, which must belong to the current user."""
    owner = owners.current_user(db)
    for rule_id in sorted(ids):
        locking.lock_rule(db, owner, rule_id)
    found = definitions.load(db, ids)
    for rule in found:
        if rule.owner != owner:
            raise Error(State.NO_PRIVILEGE, f'must be owner of constraint "{rule.name}"')
    return found


def install_job(
    db: Database, rules: list[dict[str, Any]], validate: list[int], is_new_text: bool = False
) -> None:
    """Installs the rules. A rule that has an id replaces the stored rule with that id."""
    wanted = [definitions.from_json(rule) for rule in rules]
    stored = {rule.id: rule for rule in own_rules(db, [rule.id for rule in wanted if rule.id])}
    pairs = [(stored.get(rule.id), rule) for rule in wanted]
    if is_new_text:
        installed.drop(db, [], [EXTENSION.name("text", rule_id).name for rule_id in stored])
    storing.put(
        db,
        pairs,
        [wanted[place] for place in validate],
        is_new_text=is_new_text,
    )


def uninstall_job(db: Database, ids: list[str], keep_exceptions: bool) -> None:
    rules = own_rules(db, ids)
    if any(rule.format < FORMAT for rule in rules):
        storing.update_old_queues(db, rules, leaving_out=ids)
        supertype_keys.restore(db, [key for rule in rules for key in rule.deferred_keys])
        rules = [rule for rule in rules if rule.format == FORMAT]
    for queue in sorted({rule.queue for rule in rules}):
        locking.lock_queue(db, owners.current_user(db), queue)
    for rule in rules if keep_exceptions else ():
        _require_no_events(db, rule)
    apply.apply(db, owners.target(db), Tables(db), [Change(rule, None) for rule in rules])
    if not keep_exceptions:
        installed.drop(db, [], [EXTENSION.name("exceptions", rule.id).name for rule in rules])
    supertype_keys.restore(db, [key for rule in rules for key in rule.deferred_keys])


def refresh_job(
    db: Database,
    ids: list[str],
    validate: Sequence[str] = (),
    rewritten: bool = False,
    mend: bool = False,
    resumes: bool = False,
) -> None:
    """Follows renames and whatever else has changed. With `rewritten`, a column's values may have."""
    stored = own_rules(db, ids)
    storing.update_old_queues(
        db, [rule for rule in stored if rule.format < FORMAT], validate=validate
    )
    pairs = [
        (old, following.renamed(db, old, mend, resumes)) for old in stored if old.format == FORMAT
    ]
    if pairs:
        doubtful = [new for _, new in pairs if new.id in validate]
        storing.put(db, pairs, doubtful, refresh=storing.Refresh(rewritten, mend, resumes))


def validate_job(db: Database, rule_id: str) -> None:
    """Checks the existing rows.

    Writes are already being checked, so the scan need not block them.
    """
    for rule in own_rules(db, [rule_id]):
        validation.validate(db, rule)
        if rule.summary.keeps_totals:
            db.execute(apply.drop_totals(EXTENSION, rule))
        if rule.state == "enforced" and not rule.validated:
            storing.put(db, [(rule, replace(rule, validated=True))], [])


def suspend_job(db: Database, ids: list[str], tables: list[list[str]]) -> None:
    """Drops the rules' views and triggers, under which PostgreSQL refuses to change a column's
    type. refresh_job puts them back.
    """
    rules = own_rules(db, ids)
    if any(rule.format < FORMAT for rule in rules):
        storing.update_old_queues(db, rules)
        rules = definitions.reloaded(db, rules)
    retyped = {Name(*table) for table in tables}
    prefixes = sorted(
        {prefix(rule.queue, table) for rule in rules for table in rule.tables if table in retyped}
    )
    locking.lock_tables(db, dict.fromkeys(retyped, locking.AGAINST_ALL))
    for trigger in installed.triggers(db, prefixes):
        if trigger.name.endswith(("_insert", "_update", "_delete")) and not trigger.is_copy:
            installed.execute(db, [trigger.drop_statement()])
    for rule in rules:
        bound = [name for name, (kind, _) in rule.objects.items() if kind == "bound function"]
        installed.drop(
            db,
            bound,
            [EXTENSION.name(purpose, rule.id).name for purpose in ("rule", "rows", "text")],
        )


def moved_rows_job(db: Database, ids: list[str], moves: list[dict[str, Any]]) -> None:
    owner = owners.current_user(db)
    rules = [rule for rule in definitions.load(db, ids) if rule.owner == owner]
    moved: dict[tuple[Name, str], list[Name]] = {}
    for move in moves:
        moved.setdefault((Name(*move["table"]), move["operation"]), []).append(Name(*move["rows"]))
    validation.check_moved_rows(db, owners.target(db), rules, moved)


def _require_no_events(db: Database, rule: Definition) -> None:
    """Fails if events wait to be checked, since they cannot move with a rule to another owner's queue."""
    if db.query(f"SELECT FROM {EXTENSION.sql('events', rule.queue)} LIMIT 1"):
        raise Error(
            State.IN_USE,
            "cannot change the owner of a table that has pending trigger events",
            hint="Run SET CONSTRAINTS ALL IMMEDIATE first.",
        )
