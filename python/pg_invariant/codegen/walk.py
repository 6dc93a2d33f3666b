"""From a transaction's events to the context rows to check, with locks on the way.

    for each join key, farthest first:
        gather its values, from events and from earlier join keys
        lock them
        read the rows that hold them, which gives values of later join keys

Each step is its own statement, so at READ COMMITTED it sees whatever its lock waited for.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pg_invariant.codegen import names, recorded
from pg_invariant.codegen.locks import Locks
from pg_invariant.codegen.plpgsql import If, Statement, Try, commented
from pg_invariant.codegen.scope import TYPES, Scope
from pg_invariant.ir import quote
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.schema import Column
from pg_invariant.plan.plan import Events, EventSource, Hop, JoinKey, Narrowing, PartPlan, Purpose

# A race that was lost, a timeout or a want of resources says nothing about a row's values.
_IS_NOT_ABOUT_VALUES = "left(SQLSTATE, 2) IN ('40', '53', '54', '55', '57', '58', 'XX')"


class Flow(NamedTuple):
    """Values of a join key that are treated alike."""

    purpose: Purpose
    is_shared: bool = False

    def after(self, hop: Hop) -> "Flow":
        return Flow(self.purpose, self.is_shared and hop.stays_shared)


class Walk(ABC):
    """A subclass says how the values are held."""

    def __init__(self, scope: Scope, part: PartPlan) -> None:
        self.scope = scope
        self.part = part
        self.locks = Locks(scope)
        self.last = len(part.keys) - 1
        self.flows = self._flows()

    def steps(self) -> list[Statement]:
        part = self.part
        gathering = [step for source in part.sources for step in self.gather(source)]
        visits = [step for place in range(self.last) for step in self._visit(place)]
        if part.is_cyclic:
            visits = self.until_nothing_is_new(visits)
        walk = [
            *commented("Gather the join keys of the changed rows.", gathering),
            *visits,
            *self._visit(self.last),
        ]
        narrowing = [step for each in part.narrowings for step in self.narrow(each)]
        narrowing = commented("Look for violations that the changed rows take part in.", narrowing)
        if part.keys_may_raise:
            walk = [self._or_check_all(walk, with_lock=True)]
        if part.narrowings_may_raise:
            # A full check may keep a total, which takes the lock alone.
            narrowing = [self._or_check_all(narrowing, with_lock=bool(part.totals))]
        return self.unless_all_is_checked([*walk, *narrowing])

    def refuse_deleted_twins(self) -> list[Statement]:
        """Fails if the transaction's snapshot holds a deleted row with the same key as a new row.

        Lookup says why.
        """
        steps: list[Statement] = []
        for lookup in self.part.lookups:
            table, columns = lookup.events.table, lookup.columns
            rows, values = self.written(lookup.events, columns)
            twin = recorded.row_with(table, columns, values, skipped=1)
            listed = quote.text_array(column.name for column in columns)
            is_unique = (
                f"{self.scope.runtime('has_unique_key')}({names.regclass(table.name)}, {listed})"
            )
            look = f"PERFORM {self.scope.runtime('refuse_stale_row')}() {rows} EXISTS ({twin}) LIMIT 1;"
            steps += self.when(lookup.events, [If(is_unique, [look])])
        return commented(
            "A row that was deleted since the snapshot must not hide a new one with its key.", steps
        )

    def when(self, events: Events, steps: Sequence[Statement]) -> list[Statement]:
        return [If(self.has_event(events.subscriptions), steps)]

    def has_event(self, subscriptions: Iterable[Subscription]) -> str | None:
        """A condition, or None if that is certain."""
        return names.any_of(TYPES, (each.event_type for each in subscriptions))

    def needs_whole_lock(self) -> str | bool:
        """Whether the events lock the whole part, though they check less."""
        wide = [each for events in self.part.exclusive for each in events.subscriptions]
        return (self.has_event(wide) or True) if wide else False

    def onward(self, key: JoinKey, purpose: Purpose) -> list[Hop]:
        if purpose is Purpose.FOLLOW:
            return [hop for hop in key.onward if self.part.keys[hop.to].lock]
        return list(key.onward) if purpose is Purpose.CHECK else []

    def variable(self, place: int, role: str) -> str:
        stem = f"key_{place + 1}_{role}"
        return f"part_{self.part.number}_{stem}" if self.part.number else stem

    def _flows(self) -> list[list[Flow]]:
        flows: list[list[Flow]] = [[] for _ in self.part.keys]
        waiting = [(s.hop.to, Flow(s.purpose, s.is_shared)) for s in self.part.sources]
        for place, flow in waiting:
            if flow not in flows[place]:
                flows[place].append(flow)
                hops = self.onward(self.part.keys[place], flow.purpose)
                waiting += [(hop.to, flow.after(hop)) for hop in hops]
        return flows

    def _visit(self, place: int) -> list[Statement]:
        key = self.part.keys[place]
        if not self.flows[place]:
            return []
        title = f"({', '.join(column.name for column in key.keys)})"
        title = f"{key.table.name.name} {title}" if key.table else title
        steps = self.begin_visit(place)
        if key.lock:
            steps += commented(f"Lock the values of {title}.", self.lock(place))
        for purpose in dict.fromkeys(flow.purpose for flow in self.flows[place]):
            if hops := self.onward(key, purpose):
                steps += commented(
                    f"Read the rows with those values of {title}.",
                    self.follow(place, purpose, hops),
                )
        return steps

    def _or_check_all(self, steps: Sequence[Statement], with_lock: bool) -> Statement:
        reason = "That may have been a value that the row no longer has."
        handler = [
            If(_IS_NOT_ABOUT_VALUES, ["RAISE;"]),
            *commented(reason, self.check_all(with_lock)),
        ]
        return Try(steps, handler)

    def begin_visit(self, place: int) -> list[Statement]:
        return []

    @abstractmethod
    def unless_all_is_checked(self, steps: list[Statement]) -> list[Statement]:
        """The lock on the whole part, and then the steps, unless the events ask for a full check."""

    @abstractmethod
    def written(self, events: Events, columns: Sequence[Column]) -> tuple[str, list[str]]:
        """The start of a query of the recorded rows, up to where a condition follows, and their values."""

    @abstractmethod
    def gather(self, source: EventSource) -> list[Statement]: ...

    @abstractmethod
    def lock(self, place: int) -> list[Statement]: ...

    @abstractmethod
    def follow(self, place: int, purpose: Purpose, hops: Sequence[Hop]) -> list[Statement]: ...

    @abstractmethod
    def until_nothing_is_new(self, visits: list[Statement]) -> list[Statement]: ...

    @abstractmethod
    def narrow(self, narrowing: Narrowing) -> list[Statement]: ...

    @abstractmethod
    def check_all(self, with_lock: bool) -> list[Statement]: ...

    @abstractmethod
    def judge(self) -> list[Statement]:
        """Check the context rows that were reached, and the written rows."""
