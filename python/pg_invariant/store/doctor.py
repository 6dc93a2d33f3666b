"""Compares what is installed with what the stored rules need."""

from collections.abc import Iterator, Sequence

from pg_invariant.codegen.capture import Capture
from pg_invariant.codegen.capture_function import capture_function
from pg_invariant.codegen.names import EXTENSION, Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.triggers import triggers
from pg_invariant.database import Database, value
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import Definition
from pg_invariant.store import apply, definitions, installed, owners
from pg_invariant.store.tables import Tables

_Finding = tuple[Name | None, str, str]  # the table, the object, and what is wrong with it

_IS_TAKEN = """
SELECT EXISTS (
  SELECT FROM pg_attribute WHERE attrelid = invariant.relation(jsonb_build_array($1, $2))
    AND attname = coalesce($3, 'tableoid')::name)"""

# Problems of no one rule.
_OF_THE_DATABASE = """
SELECT evtname::text AS object, 'disabled' AS problem FROM pg_event_trigger
WHERE starts_with(evtname, 'invariant_') AND invariant.has_rules()
  AND (evtenabled <> 'A' OR current_setting('event_triggers', true) = 'off')
UNION ALL
SELECT 'constraints that a restore left out', 'missing' WHERE invariant.restore_lost_rules()"""


def examine(db: Database, schemas: Sequence[str] = ()) -> list[dict[str, str | None]]:
    """The rows of invariant.doctor().

    With `schemas`, it examines only their rules, and the rules that share a queue with those rules.
    """
    rules = definitions.load_all(db)
    queues = {rule.queue for rule in rules if rule.schema in schemas or not schemas}
    rules = [rule for rule in rules if rule.queue in queues]
    examiner = _Examiner(db, owners.target(db), rules)
    rows: list[dict[str, str | None]] = [dict(row) for row in db.query(_OF_THE_DATABASE)]
    for rule in rules:
        for table, name, problem in dict.fromkeys(examiner.findings(rule)):
            relation = quote.qualified(table) if table else None
            rows.append(
                {
                    "name": rule.name,
                    "schema": rule.schema,
                    "relation": relation,
                    "object": name,
                    "problem": problem,
                }
            )
    return rows


def lacks_a_trigger(db: Database, rule: Definition) -> bool:
    """Whether a trigger of the rule's own tables is missing, their partitions aside."""
    rules = [
        each
        for each in definitions.load_all(db)
        if each.owner == rule.owner and each.format == rule.format
    ]
    wanted = {(rule.queue, table) for table in rule.tables if rule.state != "disabled"}
    found = {trigger.name for trigger in installed.triggers(db, [f"invariant_{rule.queue}_"])}
    return any(
        trigger.table == capture.traits.name and trigger.name not in found
        for capture in apply.captures(owners.target(db), Tables(db), rules, wanted)
        for trigger in triggers(capture)
    )


def taken_names(db: Database, rule: Definition) -> Iterator[tuple[Name, str | None]]:
    """The names that a table or a column of the rule gave up, and that another now has."""
    return (former for former in rule.former_names if value(db, _IS_TAKEN, *former[0], former[1]))


class _Examiner:
    """What rules share is read and generated once."""

    def __init__(self, db: Database, target: Target, rules: Sequence[Definition]) -> None:
        self._db, self._target, self._tables = db, target, Tables(db)
        self._version = installed.extension_version(db)
        self._of_queue: dict[tuple[str, str], list[_Finding]] = {}
        self._of_table: dict[tuple[str, str, Name], list[_Finding]] = {}
        current = [rule for rule in rules if rule.format > 1]
        prefixes = sorted({f"invariant_{rule.queue}_" for rule in current})
        self._triggers = {(t.table, t.name): t for t in installed.triggers(db, prefixes)}
        for owner in {rule.owner for rule in current}:
            self._examine_shared(owner, [rule for rule in current if rule.owner == owner])

    def findings(self, rule: Definition) -> Iterator[_Finding]:
        db, record = self._db, EXTENSION.name("record", rule.id).name
        if rule.format > 1:
            yield from self._own_objects(rule)
        for table, column in taken_names(db, rule):
            yield table, column or table.name, "displaced"
        is_outdated = any(
            not set(facts)
            <= {fact.words for fact in self._tables.facts(table) if fact.kind != "expression"}
            | _expressions(facts)
            for table, facts in rule.facts.items()
        )
        if (
            is_outdated
            or rule.generator != self._version
            or owners.not_owned(db, rule.owner, rule.tables)
        ):
            yield None, record, "stale"
        elif rule.state != "disabled":
            yield from self._of_queue[rule.owner, rule.queue]
            for table in rule.tables:
                yield from self._of_table.get((rule.owner, rule.queue, table), ())

    def _own_objects(self, rule: Definition) -> Iterator[_Finding]:
        functions = installed.functions(self._db, rule.objects)
        exceptions = [EXTENSION.name("exceptions", rule.id).name] if rule.has_exceptions else []
        relations = installed.relations(self._db, [*rule.objects, *exceptions])
        for name in (*rule.objects, *exceptions):
            kind, stamp = rule.objects.get(name, ("table", ""))
            if name not in (functions if "function" in kind else relations):
                yield None, name, "missing"
            elif kind == "function" and [function.stamp for function in functions[name]] != [stamp]:
                yield None, name, "stale"

    def _examine_shared(self, owner: str, rules: Sequence[Definition]) -> None:
        with_policies = [rule for rule in rules if rule.summary.has_policies]
        for name in {rule.queue for rule in rules}:
            ids = [rule.id for rule in rules if rule.queue == name]
            queue = apply.queue_of(self._target, name, ids, with_policies)
            found = self._triggers.get((EXTENSION.name("events", name), queue.trigger_name))
            problems = (
                ["missing"] if found is None else ["disabled"] if found.mode not in "OA" else []
            )
            if any(map(self._differs, queue.functions())):
                problems.append("stale")
            self._of_queue[owner, name] = [
                (None, queue.trigger_name, problem) for problem in problems
            ]
        wanted = {
            (rule.queue, table)
            for rule in rules
            if rule.state != "disabled"
            for table in rule.tables
        }
        for capture in apply.captures(self._target, self._tables, rules, wanted):
            self._of_table[owner, capture.queue, capture.traits.name] = list(
                self._of_capture(capture)
            )

    def _of_capture(self, capture: Capture) -> Iterator[_Finding]:
        is_outdated = self._differs(capture_function(capture))
        for trigger in triggers(capture):
            is_copied = trigger.is_copied and capture.traits.partitioned
            for table in capture.traits.members if is_copied else [trigger.table]:
                found = self._triggers.get((table, trigger.name))
                if found is None:
                    yield table, trigger.name, "missing"
                elif not found.is_enabled_for(trigger):
                    yield table, trigger.name, "disabled"
                elif not found.matches(trigger) or (is_outdated and not trigger.arguments):
                    yield table, trigger.name, "stale"

    def _differs(self, function: Function) -> bool:
        found = installed.functions(self._db, [function.name.name]).get(function.name.name, [])
        return [each.stamp for each in found] != [installed.stamp(function)]


def _expressions(facts: Sequence[str]) -> set[str]:
    """Another version of the server may print them otherwise."""
    return {fact for fact in facts if " is computed as " in fact}
