"""A rule's stored form: JSON, held as the body of a function beside the rule's other objects.

Unlike a row in a catalog table, a function has an owner, is part of a schema-only dump, and is
not sent to logical subscribers. It holds names and text, never an OID.
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from typing import Any

from pg_invariant.catalog.names import did_you_mean, read_words
from pg_invariant.codegen.names import EXTENSION, SCHEMA
from pg_invariant.codegen.objects import Function
from pg_invariant.database import Database
from pg_invariant.errors import Error, State
from pg_invariant.ir import quote
from pg_invariant.ir.claims import Claims
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.rule import Timing
from pg_invariant.ir.schema import Name
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.plan.definition import (
    FORMAT,
    DeferredKey,
    Definition,
    Index,
    RepairStep,
    Summary,
)
from pg_invariant.plan.plan import Report
from pg_invariant.store import format_1

_RECORDS = "SELECT id, owner::text, record::text FROM invariant.records"
_BY_ID = """
SELECT id, owner::text, record::text
FROM json_array_elements_text($1::json) AS wanted, invariant.record_of(wanted)"""
_ON_TABLES = """
SELECT id, owner::text, record::text FROM (
  SELECT DISTINCT invariant.rules_using('pg_class'::regclass, invariant.relation(wanted))
  FROM jsonb_array_elements($1::jsonb) AS wanted) AS found(rule), invariant.record_of(rule)"""
# A function's name begins with the rule's, which spares reading every record.
_BY_NAME = f"""{_RECORDS}
WHERE (starts_with(lower(function_name || ' '), lower('record ' || $1 || ' '))
    OR length(function_name) > 20 AND function_name ~ '_[0-9a-f]{{10}}$')
  AND lower(name) = lower($1)"""
_IN_SCHEMAS = (
    f"""{_BY_NAME} AND (strpos(heading, '{{"queue": ') = 0 OR heading ~~ ANY ($2::text::text[]))"""
)
# The first fields of a record can be read without parsing it.
_HEADINGS = f"""
SELECT substr(proname, 8) AS id, substr(prosrc, 1, 64) AS heading FROM pg_proc
WHERE proname >= 'record ' AND proname < 'record!' AND pronamespace = '{SCHEMA}'::regnamespace
  AND proowner = (SELECT oid FROM pg_roles WHERE rolname = $1::name)"""


def to_json(rule: Definition) -> dict[str, Any]:
    summary = rule.summary
    return {
        "queue": rule.queue,
        "has_policies": summary.has_policies,
        "has_claims": bool(rule.claims.clauses),
        "format": FORMAT,
        "id": rule.id,
        "name": rule.name,
        "schema": rule.schema,
        "language": rule.language,
        "definition": rule.text,
        "timing": str(rule.timing),
        "deferred": rule.timing is Timing.DEFERRED,
        "state": rule.state,
        "validated": rule.validated,
        "has_exceptions": rule.has_exceptions,
        "generator": rule.generator,
        "settings": rule.settings,
        "snapshot": rule.snapshot.to_json(),
        "claims": rule.claims.to_json(),
        "cell_size": rule.cell_size,
        "deferred_keys": rule.deferred_keys,
        "former_names": rule.former_names,
        "facts": [[name, facts] for name, facts in rule.facts.items()],
        "objects": rule.objects,
        "subscriptions": [astuple(each) for each in summary.subscriptions],
        "needs_rows": summary.needs_rows,
        "reports": [astuple(report) for report in summary.reports],
        "reads_one_row": summary.reads_one_row,
        "waits_for_statement": summary.waits_for_statement,
        "totals": summary.keeps_totals,
        "topics": summary.topics,
        "indexes": summary.indexes,
        "steps": summary.steps,
        "declares": summary.declares,
        "subtypes": summary.subtypes,
        "passes_inserts": summary.passes_inserts,
    }


def from_json(stored: dict[str, Any], owner: str = "") -> Definition:
    if stored["format"] > FORMAT:
        message = f'constraint "{stored["name"]}" was stored by a later version of pg_invariant'
        raise Error(State.NOT_SUPPORTED, message, hint="Update the extension.")
    if stored["format"] == 1:
        return format_1.definition(stored, owner)
    summary = Summary(
        tuple(map(_subscription, stored["subscriptions"])),
        tuple(Report(part, table and Name(*table)) for part, table in stored["reports"]),
        stored["reads_one_row"],
        stored["waits_for_statement"],
        tuple((Name(*table), number) for table, number in stored["totals"]),
        tuple(map(tuple, stored["topics"])),
        tuple(
            Index(Name(*table), method, tuple(keys), n)
            for table, method, keys, n in stored["indexes"]
        ),
        tuple(
            RepairStep(stage, tuple(causes), _pair(pair)) for stage, causes, pair in stored["steps"]
        ),
        _pair(stored["declares"]),
        tuple(Name(*name) for name in stored["subtypes"]),
        tuple(Name(*name) for name in stored["passes_inserts"]),
    )
    return Definition(
        stored["name"],
        stored["schema"],
        stored["language"],
        stored["definition"],
        Snapshot.from_json(stored["snapshot"]),
        stored["settings"],
        Timing(stored["timing"]),
        stored["state"],
        stored["validated"],
        stored["has_exceptions"],
        Claims.from_json(stored["claims"]),
        stored["cell_size"],
        [DeferredKey(Name(*table), *rest) for table, *rest in stored["deferred_keys"]],
        former_names=[(Name(*table), column) for table, column in stored["former_names"]],
        id=stored["id"],
        queue=stored["queue"],
        summary=summary,
        facts={Name(*name): facts for name, facts in stored["facts"]},
        objects={name: tuple(stamp) for name, stamp in stored["objects"].items()},
        generator=stored["generator"],
        owner=owner,
    )


def _pair(stored: Sequence[Any] | None) -> tuple[Name, Name] | None:
    return (Name(*stored[0]), Name(*stored[1])) if stored else None


def _subscription(stored: Sequence[Any]) -> Subscription:
    table, operation, side, changed, condition, recorded, events, per_write, total, judged_by = (
        stored
    )
    return Subscription(
        Name(*table),
        operation,
        side,
        changed,
        condition,
        tuple(recorded),
        tuple(events),
        per_write,
        total and tuple(total),
        tuple(judged_by),
    )


def record_function(rule: Definition) -> Function:
    comment = f'The stored definition of constraint "{rule.name}". See invariant.constraints.'
    return json_function(EXTENSION.name("record", rule.id), to_json(rule), comment)


def json_function(name: Name, held: object, comment: str) -> Function:
    # With no quote or dollar sign in it, a reader can cut it out without running it.
    text = json.dumps(held, ensure_ascii=False).replace("'", "\\u0027").replace("$", "\\u0024")
    return Function(name, "", "jsonb", f"SELECT $${text}$$::jsonb", comment, "sql", public=True)


def _loaded(db: Database, query: str, *parameters: str) -> list[Definition]:
    found = []
    for row in db.query(query, *parameters):
        try:
            found.append(from_json(json.loads(row["record"]), row["owner"]))
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            db.warn(f'the stored definition of constraint "{row["id"]}" cannot be read')
    return sorted(found, key=lambda rule: (rule.name, rule.schema))


def load_all(db: Database) -> list[Definition]:
    return _loaded(db, _RECORDS)


def load(db: Database, ids: Iterable[str]) -> list[Definition]:
    return _loaded(db, _BY_ID, json.dumps(sorted(set(ids))))


def on_tables(db: Database, tables: Iterable[Name]) -> list[Definition]:
    return _loaded(db, _ON_TABLES, json.dumps(sorted(set(tables))))


def with_claims(db: Database) -> list[Definition]:
    return _loaded(db, f"""{_RECORDS} WHERE strpos(heading, '"has_claims": false') = 0""")


def ids_by_queue(db: Database, owner: str) -> dict[str, dict[str, bool]]:
    """For each of the owner's queues, the ids of its rules and whether each rule has policies."""
    found: dict[str, dict[str, bool]] = {}
    for row in db.query(_HEADINGS, owner):
        _, is_ours, rest = row["heading"].partition('{"queue": "')
        if is_ours:
            found.setdefault(rest[:8], {})[row["id"]] = '"has_policies": true' in rest
    return found


def reloaded(db: Database, rules: Iterable[Definition]) -> list[Definition]:
    """By name, since a rule of an earlier release may get another id when it is made again."""
    return [now for rule in rules for now in named_in(db, rule.name, [rule.schema])]


def named_in(db: Database, name: str, schemas: Sequence[str]) -> list[Definition]:
    """The rules of this name in these schemas, in the schemas' order.

    Other tenants' rules are not read.
    """
    # Any character but a letter or a digit may be escaped in the heading.
    patterns = ",".join(
        rf'"%\"schema\": \"{re.sub("[^A-Za-z0-9]", "%", each)}\"%"' for each in schemas
    )
    found = sorted(
        _loaded(db, _IN_SCHEMAS, name, f"{{{patterns}}}"), key=lambda rule: rule.name != name
    )
    return [rule for schema in schemas for rule in found if rule.schema == schema]


def named(db: Database, name: str) -> list[Definition]:
    """The rules of this name in any schema.

    Letter case is ignored, though an exact match comes first.
    """
    return sorted(_loaded(db, _BY_NAME, name), key=lambda rule: rule.name != name)


def find(db: Database, path: Sequence[str], written: str) -> Definition | None:
    """The rule that a user means by `name`, `"name"` or `schema.name`, or None."""
    if nearest := named_in(db, written, path):
        return nearest[0]
    is_quoted = len(written) > 2 and written[0] == written[-1] == '"'
    found = named(db, written) or (named(db, written[1:-1].replace('""', '"')) if is_quoted else [])
    on_path = [rule for schema in path for rule in found if rule.schema == schema]
    schemas = sorted({rule.schema for rule in found})
    if not on_path and len(schemas) > 1:
        choices = ", ".join(quote.qualified(Name(schema, found[0].name)) for schema in schemas[:3])
        message = f'constraint name "{written}" is ambiguous'
        raise Error(State.AMBIGUOUS_CLASS, message, hint=f"Write its schema too, as in {choices}.")
    if found:
        return (on_path or found)[0]
    words = read_words(written)
    if len(words) != 2 or written[words[0].span.end : words[1].span.start] != ".":
        return None
    schema, name = words
    if (schema.span.start, name.span.end) != (0, len(written)):
        return None
    spellings = [schema.text] if schema.quoted else [schema.text.lower(), schema.text]
    return next(iter(named_in(db, name.text, spellings)), None)


def unknown(db: Database, name: str) -> Error:
    known = [row["name"] for row in db.query("SELECT name FROM invariant.records")]
    message = f'constraint "{name}" does not exist'
    return Error(State.UNKNOWN_OBJECT, message, hint=did_you_mean(name, known))
