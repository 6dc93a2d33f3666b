"""Compiles definitions again, builds their objects, and has the store apply the difference."""

from collections.abc import Sequence

from pg_invariant.api import bindings, building, following, refusals
from pg_invariant.catalog.catalog import LiveCatalog
from pg_invariant.codegen.names import EXTENSION
from pg_invariant.database import Database
from pg_invariant.errors import Error
from pg_invariant.frozen import frozen
from pg_invariant.ir.rule import Rule
from pg_invariant.plan.definition import FORMAT, Definition
from pg_invariant.store import (
    apply,
    definitions,
    format_1,
    installed,
    locking,
    owners,
    placement,
    supertype_keys,
    validation,
)
from pg_invariant.store.apply import Change
from pg_invariant.store.tables import Tables


@frozen
class Refresh:
    """Why rules are made again with no command about them."""

    rewritten: bool = False  # a column's values may have changed
    mend: bool = False  # no object is taken to be intact
    resumes: bool = False  # their views and triggers were dropped to make way for DDL


def put(
    db: Database,
    pairs: Sequence[tuple[Definition | None, Definition]],
    validate: Sequence[Definition],
    *,
    is_new_text: bool = False,
    refresh: Refresh | None = None,
) -> None:
    """Each pair is a stored rule, if any, and what it is to be."""
    owner, target, tables = owners.current_user(db), owners.target(db), Tables(db)
    placement.assign_ids_and_queues(db, owner, [new for _, new in pairs])
    version, how = installed.extension_version(db), refresh or Refresh()
    catalog = LiveCatalog(db, [])
    changes, compiled, to_validate = [], [], []
    for old, new in pairs:
        calls = None if is_new_text or old is None else bindings.calls(db, new.id)
        new.owner, new.generator, new.format = owner, version, FORMAT
        rule = _compiled(db, new, catalog, names_the_rule=refresh is not None)
        is_doubtful = any(new is each for each in validate)
        if refresh and old:
            is_doubtful |= following.may_have_other_values(old, new, tables, refresh.rewritten)
        must_hold = refresh is None or (new.state == "enforced" and new.validated)
        if is_doubtful and must_hold and not rule.is_about_a_change:
            validation.require_read_committed(db, new.name)
            to_validate.append(new)
            # Old locks mean nothing any more, so the grid may be measured again.
            new.cell_size = None
        built = building.build(db, target, tables, new, rule)
        if new.summary.subtypes:
            new.deferred_keys, tables = (
                supertype_keys.defer(db, new, [each for _, each in pairs]),
                Tables(db),
            )
        else:
            new.deferred_keys = []
        new.facts = {
            name: tables.counted_on(new, name, ["deferred"] if name in new.summary.subtypes else [])
            for name in new.tables
        }
        for notice in built.notices if is_new_text else ():
            db.notice(notice)
        changes.append(
            Change(
                old,
                new,
                built.objects,
                starts_afresh=is_doubtful or how.mend,
                lacks_triggers=how.resumes,
            )
        )
        compiled.append((new, rule, calls))

    def refuse_or_validate() -> None:
        for new, rule, calls in compiled:
            bindings.require_same_calls(db, new, calls)
            text_view = EXTENSION.sql("text", new.id) if new.snapshot.resolved else None
            refusals.refuse_impure_calls(db, rule, EXTENSION.sql("rule", new.id), text_view)
        for new in to_validate:
            validation.validate(db, new)

    apply.apply(
        db,
        target,
        tables,
        changes,
        mend=how.mend,
        lets_reads_go_on=refresh is None,
        then=refuse_or_validate,
    )
    supertype_keys.restore(db, [key for old, _ in pairs if old for key in old.deferred_keys])


def _compiled(db: Database, rule: Definition, catalog: LiveCatalog, names_the_rule: bool) -> Rule:
    try:
        return bindings.compile_afresh(db, rule, catalog)
    except Error as error:
        if (
            names_the_rule
            and error.sqlstate[:2] in ("42", "22")
            and f'"{rule.name}"' not in error.message
        ):
            error.message = f'constraint "{rule.name}" would no longer compile: {error.message}'
            error.hint = "Replace or drop the constraint first."
        raise


def update_old_queues(
    db: Database,
    touched: Sequence[Definition],
    leaving_out: Sequence[str] = (),
    validate: Sequence[str] = (),
) -> None:
    """Makes all the rules that share a queue of release 0.1.0 with these again, in today's form."""
    owner, queues = (
        owners.current_user(db),
        {rule.queue for rule in touched if rule.format < FORMAT},
    )
    if not queues:
        return
    old = [
        r
        for r in definitions.load_all(db)
        if r.owner == owner and r.format < FORMAT and r.queue in queues
    ]
    tables = {table for rule in old for table in rule.tables}
    owned = tables - set(owners.not_owned(db, owner, sorted(tables)))
    locking.lock_tables(db, dict.fromkeys(owned, locking.AGAINST_ALL))
    kept, doubtful, calls = [], [], []
    for rule in (rule for rule in old if rule.id not in leaving_out):
        rule.settings = building.session_settings(db) | rule.settings
        new = following.renamed(db, rule)
        if rule.snapshot.resolved:
            bindings.compile_afresh(db, new, LiveCatalog(db, []))
        following.warn_of_new_meaning(db, new)
        if rule.id in validate and new.validated and new.state == "enforced":
            doubtful.append(new)
        calls.append(bindings.calls(db, rule.id))
        new.id = new.queue = ""
        kept.append(new)
    format_1.remove(db, old)
    put(db, [(None, rule) for rule in kept], doubtful)
    for rule, before in zip(kept, calls, strict=True):
        bindings.require_same_calls(db, rule, before)
