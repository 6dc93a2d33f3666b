"""The calls of the rules that a transaction's events concern, always in one order.

A queue with many rules spreads them over groups, each with a function. Adding a rule then rewrites
one group, and other sessions compile only that again.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

from pg_invariant.codegen import cascade, names, plpgsql
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Loop, Statement, Variables
from pg_invariant.frozen import frozen
from pg_invariant.plan.definition import Definition

T = TypeVar("T")

GROUPS = 16
MOST_UNGROUPED = 24

_TESTED_IN_TURN = 8
_PARAMETERS = (
    "rules text[], types text[], attempt integer,"
    " events tid[], event tid, new_rows json, old_rows json"
)


class Arguments(NamedTuple):
    """SQL for the parameters of a check, of one row or of many."""

    rules: str
    types: str
    attempt: str
    events: str | None = None
    one_row: tuple[str, str, str] | None = None  # its event, and its new and old rows


@lru_cache(maxsize=10_000)
def group_of(rule_id: str) -> int:
    return hashlib.sha256(rule_id.encode()).digest()[0] % GROUPS


@frozen
class Dispatch:
    target: Target
    queue: str
    rule_ids: Sequence[str]
    with_policies: Sequence[Definition]

    @property
    def is_grouped(self) -> bool:
        return len(self.rule_ids) > MOST_UNGROUPED

    def calls(self, variables: Variables, arguments: Arguments) -> list[Statement]:
        """The statements that call each affected rule.

        They leave the first violation in the variable `violation`.
        """
        first = self._first()
        if not self.is_grouped:
            return self._rules([*first, *sorted(set(self.rule_ids) - set(first))], arguments)
        rule, groups = (
            variables.declare("rule_id", "text"),
            variables.declare("groups", "integer", "0"),
        )
        group = f"get_byte(sha256(convert_to({rule}, 'UTF8')), 0) % {GROUPS}"
        return [
            *self._rules(first, arguments),
            Comment("A hash of a rule's name tells which group's function calls it."),
            Loop(
                f"FOREACH {rule} IN ARRAY coalesce({arguments.rules}, '{{}}')",
                [f"{groups} := {groups} | (1 << {group});"],
            ),
            *self._groups(range(GROUPS), arguments),
        ]

    def group_functions(self, groups: Iterable[int]) -> list[Function]:
        return list(map(self._group_function, sorted(groups))) if self.is_grouped else []

    def group_names(self) -> list[str]:
        return [self.target.name(f"check_group_{n}", self.queue).name for n in range(GROUPS)]

    def _first(self) -> list[str]:
        """A declared specialization has the better word on an orphan than a generalization's default."""
        return sorted(rule.id for rule in self.with_policies if rule.summary.declares)

    def _group_function(self, group: int) -> Function:
        ids = sorted(
            each for each in set(self.rule_ids) - set(self._first()) if group_of(each) == group
        )
        variables = Variables()
        variables.declare("violation", f"{self.target.runtime}.violation")
        one_row = Arguments("rules", "types", "attempt", one_row=("event", "new_rows", "old_rows"))
        many_rows = Arguments("rules", "types", "attempt", "events")
        steps: list[Statement] = [
            If("events IS NULL", self._rules(ids, one_row), self._rules(ids, many_rows)),
            "RETURN violation;",
        ]
        purpose = "Has some of the queue's rules check the events, and returns a violation or null."
        return Function(
            self.target.name(f"check_group_{group}", self.queue),
            _PARAMETERS,
            f"{self.target.runtime}.violation",
            plpgsql.body(purpose, steps, variables),
            purpose,
        )

    def _groups(self, groups: Sequence[int], arguments: Arguments) -> list[Statement]:
        steps: list[Statement] = []
        for half in _halves(groups):
            is_affected = f"groups & {sum(1 << group for group in half)} <> 0"
            if len(half) > 1:
                steps.append(If(is_affected, self._groups(half, arguments)))
                continue
            listed = [arguments.rules, arguments.types, arguments.attempt]
            listed += [arguments.events or "NULL", *(arguments.one_row or ["NULL"] * 3)]
            function = self.target.sql(f"check_group_{half[0]}", self.queue)
            call = f"violation := {function}({', '.join(listed)});"
            steps.append(If(f"{is_affected} AND violation IS NULL", [call]))
        return steps

    def _rules(self, ids: Sequence[str], arguments: Arguments) -> list[Statement]:
        """Calls the affected rules among `ids`.

        The list is halved until few are left, so unaffected rules cost next to nothing.
        """
        if len(ids) > _TESTED_IN_TURN:
            return [
                If(names.any_of(arguments.rules, half), self._rules(half, arguments))
                for half in _halves(ids)
            ]
        return [
            If(
                f"{names.any_of(arguments.rules, [each])} AND violation IS NULL",
                self._check(each, arguments),
            )
            for each in ids
        ]

    def _check(self, rule_id: str, arguments: Arguments) -> list[Statement]:
        function, own, events = "check", arguments.events, arguments.events
        if arguments.one_row:
            function, own = "check_row", ", ".join(arguments.one_row)
            events = f"ARRAY[{arguments.one_row[0]}]"
        listed = f"{arguments.types}, {arguments.attempt}, {own}"
        steps: list[Statement] = [f"violation := {self.target.sql(function, rule_id)}({listed});"]
        if any(rule.id == rule_id and rule.summary.subtypes for rule in self.with_policies):
            explain = f"{self.target.sql('explain_rejection', rule_id)}({events})"
            steps.append(
                If("violation.rule IS NOT NULL", [f"violation := coalesce({explain}, violation);"])
            )
        return [If(cascade.still_exists(self.target, rule_id), steps)]


def _halves(items: Sequence[T]) -> tuple[Sequence[T], Sequence[T]]:
    return items[: len(items) // 2], items[len(items) // 2 :]
