"""What must be recorded of one table, and by which kind of trigger."""

from collections.abc import Sequence
from functools import cached_property

from pg_invariant.codegen.names import Target, tag
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.events import ANY_COLUMN, Subscription
from pg_invariant.ir.quote import identifier
from pg_invariant.ir.rule import Timing
from pg_invariant.ir.schema import INTEGER_BITS, Column, Name
from pg_invariant.plan.definition import Definition, Traits

MANY_ROWS = "many rows"  # among the types of an event that holds more than one

# A WHEN clause is parsed again for each statement, so a long one costs more than it saves.
MOST_TESTS_IN_WHEN = 6

_EQUAL_ONLY_IF_SAME = (*INTEGER_BITS, "boolean", "uuid", "date")


@frozen
class Capture:
    """What the rules of one queue need recorded of one table."""

    target: Target
    queue: str
    traits: Traits
    rules: Sequence[Definition]

    @cached_property
    def subscribers(self) -> dict[Subscription, list[str]]:
        """The ids of the rules that have each subscription."""
        found: dict[Subscription, list[str]] = {}
        for rule in self.rules:
            for each in rule.summary.subscriptions:
                if each.table == self.traits.name:
                    found.setdefault(each, []).append(rule.id)
        return found

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {
            column.name: column
            for rule in self.rules
            for column in rule.columns_of(self.traits.name)
        }

    @cached_property
    def key(self) -> list[Column]:
        keys = (rule.snapshot.table(self.traits.name).key for rule in self.rules)
        return [self.columns[name] for name in next(filter(None, keys), ())]

    @property
    def function_name(self) -> Name:
        return self.target.table_function("capture", self.queue, self.traits.name)

    @property
    def new_rows_setting(self) -> str:
        """The setting that lists, for pending_events(), the keys of new rows that were too harmless
        to record.
        """
        return quote.literal(f"invariant.new_{self.queue}_{tag(self.traits.name)}")

    @property
    def waits_for_statement(self) -> bool:
        return any(rule.summary.waits_for_statement for rule in self.rules)

    @property
    def is_immediate(self) -> bool:
        return any(rule.timing is Timing.IMMEDIATE for rule in self.rules)

    def checks_at_once(self, operation: str) -> bool:
        """Whether the capture function starts the check, and no trigger at the end of the statement."""
        if not self.waits_for_statement:  # the rules read one row
            return self.is_immediate
        has_policies = any(rule.summary.has_policies for rule in self.rules)
        is_plain_insert = operation == "INSERT" and self.traits.inserts_alone
        return self.is_immediate and is_plain_insert and not has_policies

    def insert_checks(self) -> dict[str, Name | None]:
        """For each rule that subscribes to inserts, the function that checks one inserted row, or
        None if the rule has no such function.
        """
        inserts = (rules for each, rules in self.subscribers.items() if each.operation == "INSERT")
        found: dict[str, Name | None] = dict.fromkeys(sorted(set[str]().union(*inserts)))
        for rule in self.rules if self.checks_at_once("INSERT") else ():
            if self.traits.name in rule.summary.passes_inserts:
                found[rule.id] = self.target.insert_check(rule.id, self.traits.name)
        return found

    @property
    def notes_new_rows(self) -> bool:
        """Whether harmless new rows must be noted.

        Otherwise pending_events() would show a row that came and went as deleted.
        """
        is_shown = any(each.events and not each.per_write for each in self.watching("DELETE"))
        return is_shown and bool(self.key) and self.target.is_extension

    def inserts_differ_by(self) -> list[str]:
        """If there are any, one of the inserted rows that are equal in these columns can stand for all."""
        inserts = [each for each in self.subscribers if each.operation == "INSERT"]
        names = sorted({name for each in inserts for name in each.judged_by})
        columns = (self.columns[name] for name in names)
        is_exact = all(c.type.sql in _EQUAL_ONLY_IF_SAME and not c.is_virtual for c in columns)
        return (
            names
            if self.is_immediate and is_exact and all(each.judged_by for each in inserts)
            else []
        )

    def watching(self, operation: str, per_write: bool | None = None) -> list[Subscription]:
        found = {
            each.event_type: each
            for each in self.subscribers
            if each.operation == operation and per_write in (None, each.per_write)
        }
        return [found[name] for name in sorted(found)]

    def by_row(self, operation: str) -> list[Subscription]:
        """What a row trigger records."""
        if self.traits.partitioned and operation != "UPDATE":
            # There a row trigger takes a move for a delete and an insert.
            return self.watching(operation, per_write=False)
        return [] if self._is_batched(operation) else self.watching(operation)

    def by_statement(self, operation: str) -> list[Subscription]:
        """What is recorded from a statement's transition tables.

        For updates they are read only where nothing else shows a moved row as it was stored. Under
        MERGE, some releases of PostgreSQL fill them wrongly.
        """
        if operation == "UPDATE":
            return self.of_moves if self.traits.alters_moved_rows else []
        return [each for each in self.watching(operation) if each not in self.by_row(operation)]

    @property
    def of_moves(self) -> list[Subscription]:
        """What is recorded before a row moves between partitions, since no AFTER UPDATE trigger fires for it."""
        return self.watching("UPDATE", per_write=True) if self.traits.partitioned else []

    def has_trigger(self, operation: str, for_each_row: bool) -> bool:
        if (
            operation == "INSERT"
            and self.notes_new_rows
            and for_each_row != self.traits.stands_alone
        ):
            return True
        return bool(self.by_row(operation) if for_each_row else self.by_statement(operation))

    def _is_batched(self, operation: str) -> bool:
        """A rule on one row is broken by so few rows that it is cheapest to test each in passing."""
        if operation == "UPDATE" or not self.traits.stands_alone:
            return False
        watching = self.watching(operation)
        ids = {
            rule
            for each, rules in self.subscribers.items()
            if each.operation == operation
            for rule in rules
        }
        is_rare = (
            all(each.condition for each in watching)
            and len({each.condition for each in watching}) <= MOST_TESTS_IN_WHEN
        )
        is_rare = is_rare and all(
            rule.summary.reads_one_row for rule in self.rules if rule.id in ids
        )
        return not is_rare or (operation == "INSERT" and self.notes_new_rows)

    def differs(self, changed: Sequence[str]) -> str:
        """Compares bytes, which works for any type and needs no operator on the search path."""
        if ANY_COLUMN in changed:
            return "NOT pg_catalog.record_image_eq(old, new)"
        stored = self.stored_columns(changed)
        if len(stored) == 1 and self.columns[stored[0]].type.sql in _EQUAL_ONLY_IF_SAME:
            return f"old.{identifier(stored[0])} IS DISTINCT FROM new.{identifier(stored[0])}"
        old, new = (
            ", ".join(f"{side}.{identifier(name)}" for name in stored) for side in ("old", "new")
        )
        return f"NOT pg_catalog.record_image_eq(ROW({old}), ROW({new}))"

    def stored_columns(self, wanted: Sequence[str]) -> list[str]:
        """A virtual column changes with the columns that it is computed from."""
        columns = (self.columns[name] for name in wanted)
        return sorted({name for c in columns for name in (c.inputs if c.is_virtual else [c.name])})

    def served(self, subscriptions: Sequence[Subscription] = ()) -> str:
        types = {each.event_type for each in subscriptions}
        ids = {
            i for each, rules in self.subscribers.items() if each.event_type in types for i in rules
        }
        listed = [f'"{rule.name}"' for rule in self.rules if rule.id in ids or not ids]
        return f"constraint{'s' if len(listed) != 1 else ''} {', '.join(listed)}"

    def recorded(self, operation: str) -> list[Column]:
        """An update also records the values by which pending_events() can tell that it was undone."""
        own = [each for each in self.subscribers if each.operation == operation]
        wanted = {name for each in own for name in each.recorded}
        if own or (operation == "INSERT" and self.notes_new_rows):
            wanted |= {column.name for column in self.key}
        for each in own:
            if each.changed and each.events and self.columns[each.changed].type.category != "U":
                wanted.add(each.changed)
        return [self.columns[name] for name in sorted(wanted)] if operation != "TRUNCATE" else []
