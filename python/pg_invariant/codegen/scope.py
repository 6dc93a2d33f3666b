"""What all the pieces of one generated function of a rule have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pg_invariant.codegen import names, recorded
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.plpgsql import Variables
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Column, Name
from pg_invariant.plan.definition import Definition
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.links.expression import ExpressionKey
from pg_invariant.plan.plan import Plan, Query

# The parameters of every check function.
TYPES, ATTEMPT = "types", "attempt"
# Those of the check of many rows, and of the check of one.
EVENTS, EVENT = "events", "event"


@dataclass
class Scope:
    target: Target
    definition: Definition
    plan: Plan
    variables: Variables = field(default_factory=Variables)

    def own(self, purpose: str) -> str:
        """The name of one of the rule's objects."""
        return self.target.sql(purpose, self.definition.id)

    def shared(self, purpose: str) -> str:
        """The name of one of its queue's objects."""
        return self.target.sql(purpose, self.definition.queue)

    def runtime(self, name: str) -> str:
        return f"{self.target.runtime}.{name}"

    def heading(self, purpose: str) -> str:
        return f"{self.definition.text}\n\n{purpose}"

    def call(self, query: Query, arguments: Sequence[str]) -> str:
        return f"{self.own(query.name)}({', '.join(arguments)})"

    def key_value(self, key: Column, columns: dict[str, str] | str) -> str:
        """A key of a row, given its alias or the SQL for each of its columns. For elements, the array."""

        def value(column: Column) -> str:
            if isinstance(columns, str):
                return recorded.column_of(columns, column)
            return columns[column.name]

        if isinstance(key, ExpressionKey):
            function = self.own(f"key_{self.plan.expression_keys.index(key) + 1}")
            return (
                f"{function}({', '.join(map(value, key.arguments))}){quote.collate(key.collation)}"
            )
        return value(key.array if isinstance(key, ElementKey) and key.array else key)

    def may_read(self, only: tuple[Name, tuple[str, ...]] | None = None) -> str:
        """SQL for whether the user who will see the result could have selected these columns."""
        snapshot = self.definition.snapshot
        wanted = (
            [only]
            if only
            else [(n, tuple(c.name for c in t.columns)) for n, t in snapshot.tables.items()]
        )
        tests = [
            f"{self.runtime('caller_may_read')}({names.regclass(name)}, "
            f"{quote.text_array(columns) if snapshot.table(name).key else 'NULL'})"
            for name, columns in wanted
        ]
        return "\n  AND ".join(tests) or "true"
