"""Gathers the objects that a script creates, and the facts about tables that it relies on.

This blocks no writes.
"""

import secrets
from collections.abc import Sequence

from pg_invariant.api import bindings, building, commands, refusals
from pg_invariant.catalog import version
from pg_invariant.cli import messages
from pg_invariant.cli.connection import Client
from pg_invariant.cli.script import runtime
from pg_invariant.cli.sources import Source, blaming
from pg_invariant.codegen import names
from pg_invariant.codegen.capture import Capture
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Object, View
from pg_invariant.codegen.queue import Queue, queue_name
from pg_invariant.database import settings
from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import Definition
from pg_invariant.plan.settings import TEXT_FORMS, pinned
from pg_invariant.store import apply, owners, supertype_keys
from pg_invariant.store.tables import Tables

_READ_ONLY = "25006"


@frozen
class CompiledRule:
    definition: Definition
    objects: Sequence[Object]

    @property
    def settings(self) -> dict[str, str]:
        """The settings under which the rule's constants are read, such as TimeZone."""
        return pinned(self.definition.snapshot, self.definition.settings)


@frozen
class Contents:
    target: Target
    rules: list[CompiledRule]
    queues: list[Queue]
    captures: list[Capture]

    @property
    def definitions(self) -> list[Definition]:
        return [rule.definition for rule in self.rules]


def gather(
    db: Client, schema: str, sources: Sequence[Source], deferred: bool, validated: bool
) -> Contents:
    """This creates a scratch schema, so the caller must roll back."""
    version.warn_if_untested(db)
    scratch = _scratch_schema(db)
    target, tables = owners.target(db, schema, schema), Tables(db, scratch)
    rules: list[CompiledRule] = []
    definitions: list[Definition] = []
    for source in sources:
        with blaming(source.file, source.start):
            definition = building.new_definition(db, source.rule, deferred, validated)
            owners.require_ownership(db, definition.name, definition.snapshot.relations)
            definition.id = _free_id(definition, definitions)
            definition.queue = queue_name(definition.timing, schema)
            if definition.claims.clauses:
                commands.require_coherent_together(db, [definition], definitions)
            rules.append(_compiled(db, target, tables, scratch, source, definition))
            definitions.append(definition)
    with_policies = [rule for rule in definitions if rule.summary.has_policies]
    queues = [
        apply.queue_of(target, name, [r.id for r in definitions if r.queue == name], with_policies)
        for name in sorted({rule.queue for rule in definitions})
    ]
    watched = {(rule.queue, table) for rule in definitions for table in rule.tables}
    return Contents(target, rules, queues, apply.captures(target, tables, definitions, watched))


def _scratch_schema(db: Client) -> str:
    """Creates a schema with the SQL functions that describe a table, and returns its name."""
    name = f"invariant_scratch_{secrets.token_hex(8)}"
    try:
        db.execute(f"CREATE SCHEMA {name}")
    except Error as error:
        if error.sqlstate in (State.NO_PRIVILEGE, _READ_ONLY):
            error.hint = "Compiling needs CREATE on a writable database. It leaves nothing behind."
        raise
    db.execute(runtime.source(runtime.TABLES, name))
    return name


def _free_id(rule: Definition, others: Sequence[Definition]) -> str:
    """An id that no other rule of the script has. Rules in two schemas may have the same name."""
    wish = quote.fitted(rule.name, names.LONGEST_ID)
    while any(other.id == wish for other in others):
        wish = quote.fitted(f"{wish} in {rule.schema}", names.LONGEST_ID)
    return wish


def _compiled(
    db: Client, target: Target, tables: Tables, scratch: str, source: Source, definition: Definition
) -> CompiledRule:
    rule = bindings.compile_stored(db, definition)  # from its snapshot, as the extension does
    built = building.build(db, target, tables, definition, rule)
    compiled = CompiledRule(definition, built.objects)

    def view_of(purpose: str, query: str) -> str:
        view = View(Target(scratch).name(purpose, definition.id), query, "")
        db.execute(view.definition())
        return quote.qualified(view.name)

    text_view = view_of("text", rule.snapshot.resolved) if rule.snapshot.resolved else None
    with settings(db, compiled.settings):
        rule_view = view_of("rule", built.plan.full_sql)
    refusals.refuse_impure_calls(db, rule, rule_view, text_view)

    snapshot = definition.snapshot
    relations: set[Name] = {*snapshot.relations, *(table for table, _ in snapshot.unique_keys())}
    definition.facts = {
        name: tables.counted_on(definition, name, ["script"]) for name in sorted(relations)
    }
    subtypes = definition.summary.subtypes
    definition.deferred_keys = list(supertype_keys.keys_of(db, subtypes, snapshot.keys))
    _tell(source, compiled, [*source.rule.notices, *built.notices])
    return compiled


def _tell(source: Source, rule: CompiledRule, notices: Sequence[str]) -> None:
    name, place = rule.definition.name, source.place
    for notice in notices:
        messages.say("notice", notice, place=place)
    for key in rule.definition.deferred_keys:
        if key.timing != supertype_keys.DEFERRED:
            message = f'foreign key "{key.name}" of table "{key.table.name}" will be deferred'
            detail = f'The policies of constraint "{name}" must run before the key is checked.'
            messages.say("notice", message, detail, place=place)
    kept = [
        f"{setting} = {quote.literal(text)}"
        for setting, text in rule.settings.items()
        if setting in rule.definition.settings and TEXT_FORMS.get(setting) != text
    ]
    if kept:
        message = f'constraint "{name}" keeps {", ".join(kept)} wherever the script runs'
        hint = "To choose other values, set PGTZ or PGOPTIONS when you compile."
        messages.say("notice", message, hint=hint, place=place)
