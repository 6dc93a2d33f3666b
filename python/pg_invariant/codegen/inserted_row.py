"""The check of one inserted row under an immediate rule, straight from the table's trigger.

It can only pass the row. On any doubt the row is recorded as an event, and checked like any other.
"""

from collections.abc import Iterable, Sequence

from pg_invariant.codegen import recorded, totals
from pg_invariant.codegen.one_row import OneRow
from pg_invariant.codegen.plpgsql import If, Statement, commented
from pg_invariant.codegen.scope import Scope
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.schema import Column, Name
from pg_invariant.plan.plan import PartPlan, Totals

_DOUBT = "RETURN false;"


class InsertedRow(OneRow):
    def __init__(self, scope: Scope, part: PartPlan, table: Name) -> None:
        super().__init__(scope, part, [(table, "INSERT")])
        self._hand_over = _DOUBT

    def has_event(self, subscriptions: Iterable[Subscription]) -> str | None:
        conditions = list(dict.fromkeys(each.condition for each in subscriptions))
        return None if None in conditions else f"({' OR '.join(map(str, conditions))}) IS TRUE"

    def values(self, side: str, columns: Sequence[Column]) -> dict[str, str]:
        if side == "old":
            return {column.name: f"NULL::{column.type.sql}" for column in columns}
        return {column.name: recorded.live_value("new", column) for column in columns}

    def judge_totals(
        self, kept: Totals, key: Sequence[str], reached: str | None
    ) -> list[Statement]:
        any_kept = totals.any_is_kept(self.scope.target, self.scope.definition.queue)
        groups = [
            (total, total.grouping.name(self.values("new", total.inputs)))
            for total in kept.totals
            if total.subscriptions
        ]
        is_kept = [totals.is_kept(self.scope.shared("totals"), t.number, g) for t, g in groups]
        give_up: list[Statement] = [If(" OR ".join(is_kept), [_DOUBT])] if is_kept else []
        counted = totals.counted(self.scope, kept, key, self.doubt())
        return [
            *commented("A kept total moves only with an event.", [If(any_kept, give_up)]),
            If(reached, counted),
        ]

    def verdict(self) -> list[Statement]:
        return [_DOUBT]
