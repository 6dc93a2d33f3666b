"""The single-row fast path: the walk with one value of each join key, held in plain variables.

Where it meets a second value, or anything else unusual, it hands over to the check of many rows.
"""

from collections.abc import Collection, Iterable, Sequence

from pg_invariant.codegen import recorded, row_kinds, totals
from pg_invariant.codegen.locks import seed
from pg_invariant.codegen.plpgsql import If, Loop, Statement, commented, set_if_found
from pg_invariant.codegen.scope import ATTEMPT, EVENT, TYPES, Scope
from pg_invariant.codegen.verdicts import Verdicts
from pg_invariant.codegen.walk import Flow, Walk
from pg_invariant.ir import quote
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.schema import INTEGER_BITS, Column
from pg_invariant.plan import views
from pg_invariant.plan.links import equality
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.paths import inputs_of
from pg_invariant.plan.plan import (
    Events,
    EventSource,
    Hop,
    JoinKey,
    Narrowing,
    PartPlan,
    Purpose,
    Totals,
)

PARAMETERS = f"{TYPES} text[], {ATTEMPT} integer, {EVENT} tid, new_rows json, old_rows json"


def hand_over(scope: Scope) -> str:
    return f"RETURN {scope.own('check')}({TYPES}, {ATTEMPT}, ARRAY[{EVENT}]);"


class OneRow(Walk):
    """Its `judge` only raises a doubt, and `verdict` settles that for all kinds of write."""

    def __init__(self, scope: Scope, part: PartPlan, kinds: Collection[row_kinds.Kind]) -> None:
        super().__init__(scope, row_kinds.limited(part, kinds))
        self._verdicts = Verdicts(scope, part)
        self._types = {s.event_type for s in row_kinds.among(scope.plan.subscriptions, kinds)}
        self._hand_over = hand_over(scope)
        self._is_spared_whole_lock = {table for table, _ in kinds} == {part.truncated}
        # What is known of each join key as the code is written.
        self._brought: dict[int, set[tuple[str, ...]]] = {}  # the SQL for values that it may have
        self._sure: set[tuple[int, Flow]] = set()  # the flows that it has certainly had
        self._not_null: set[int] = set()
        # Judging again would repeat a warning, or move a total twice.
        self._can_start_over = scope.definition.state != "warn" and not any(
            p.totals for p in scope.plan.parts
        )
        # Tests that stand for a rule about a state lock a grid, and check it whole after TRUNCATE.
        is_local_test = bool(part.write_test and scope.plan.reports)
        has_more = bool(part.sources or part.narrowings or part.exclusive)
        self._is_for_many_rows = (
            part.is_cyclic or is_local_test or (self._totals_a_table() and has_more)
        )

    def steps(self) -> list[Statement]:
        if self._is_for_many_rows:
            return [self._hand_over]
        return [*super().steps(), *self._unless_void()]

    def _unless_void(self) -> list[Statement]:
        kept = self.part.totals.totals if self.part.totals else ()
        voiding = [each for total in kept for each in total.voided_by]
        if not voiding:
            return []
        any_kept = totals.any_is_kept(self.scope.target, self.scope.definition.queue)
        note = "A parent that changes can bring or take many rows of a kept total."
        return commented(note, [If(self.has_event(voiding), [If(any_kept, [self._hand_over])])])

    def has_event(self, subscriptions: Iterable[Subscription]) -> str | None:
        wanted = list(subscriptions)
        is_certain = self._types <= {each.event_type for each in wanted}
        return None if is_certain else super().has_event(wanted)

    def _totals_a_table(self) -> bool:
        return bool(self.part.totals and not self.part.totals.key)

    def _judged_by_totals(self) -> list[Subscription]:
        """The events that would need a full check, but for the total of a whole table."""
        totals = self.part.totals.totals if self.part.totals and self._totals_a_table() else ()
        moving = {each for total in totals for each in total.subscriptions}
        checks = (check.events for check in self.part.full_checks if not check.events.must_remain)
        return [each for events in checks for each in events.subscriptions if each in moving]

    def unless_all_is_checked(self, steps: list[Statement]) -> list[Statement]:
        totalled = self._judged_by_totals()
        beyond = [check.events for check in self.part.full_checks]
        beyond += [source.events for source in self.part.sources if not self._can_hold(source)]
        wide = [each for events in beyond for each in events.subscriptions if each not in totalled]
        unusual = [If(self.has_event(wide), [self._hand_over])] if wide else []
        alone = (self.has_event(totalled) or True) if totalled else self.needs_whole_lock()
        whole = [] if self._is_spared_whole_lock else self.locks.on_whole(self.part, alone)
        return [
            *unusual,
            *commented("Lock the whole rule, in shared mode if that will do.", whole),
            *steps,
        ]

    def values(self, side: str, columns: Sequence[Column]) -> dict[str, str]:
        return recorded.first_row(side, columns)

    def written(self, events: Events, columns: Sequence[Column]) -> tuple[str, list[str]]:
        return "WHERE", list(self.values(events.side, columns).values())

    def gather(self, source: EventSource) -> list[Statement]:
        if not self._can_hold(source):
            return []
        row = self.values(source.events.side, inputs_of(source.hop.keys))
        values = [self.scope.key_value(key, row) for key in source.hop.keys]
        flow, to = Flow(source.purpose, source.is_shared), source.hop.to
        condition = self.has_event(source.events.subscriptions)
        # An error in the walk skips the rest of it.
        if condition is None and not self.part.keys_may_raise:
            self._sure.add((to, flow))
            if all(type(key) is Column and key.not_null for key in source.hop.keys):
                self._not_null.add(to)
        return [If(condition, self._bring(to, flow, values))]

    def lock(self, place: int) -> list[Statement]:
        key = self.part.keys[place]
        if place not in self._brought or key.lock is None:
            return []
        held = self._held(place)
        hashed = equality.lock_key(key.keys, held, key.nulls_match, seed(key.lock))
        if place in self._not_null:  # but an event may be older than the rule's present text
            hashed = f"coalesce({hashed}, 0)"
        alone = [flow for flow in self.flows[place] if not flow.is_shared]
        shared: str | bool = not alone
        if alone and (flags := self._any(place, alone)):
            shared = f"({flags}) IS NOT TRUE"
        return [If(self._is_present(place), self.locks.on_key(hashed, key.stripes, shared))]

    def follow(self, place: int, purpose: Purpose, hops: Sequence[Hop]) -> list[Statement]:
        key = self.part.keys[place]
        if place not in self._brought or key.table is None:
            return []
        steps: list[Statement] = [self._hand_over]
        if all(map(self._fits, hops)):
            wanted = list(dict.fromkeys(column for hop in hops for column in hop.keys))
            row = self.scope.variables.declare(self.variable(place, "row"), "record")
            listed = ", ".join(
                f"{self.scope.key_value(c, 't')} AS v{n}" for n, c in enumerate(wanted)
            )
            matches = self._matches(
                place, [self.scope.key_value(column, "t") for column in key.keys]
            )
            for hop in hops:  # an earlier turn of the loop may have brought any value
                self._brought.setdefault(hop.to, set()).add(())
            own = [flow for flow in self.flows[place] if flow.purpose is purpose]
            flow = Flow(purpose, all(each.is_shared for each in own))
            brought = [
                step
                for hop in hops
                for step in self._bring(
                    hop.to, flow.after(hop), [f"{row}.v{wanted.index(c)}" for c in hop.keys]
                )
            ]
            query = f"SELECT {listed} FROM {quote.qualified(key.table.name)} AS t WHERE {matches}"
            steps = [Loop(f"FOR {row} IN {query}", brought)]
        return [If(self._has(place, purpose), steps)]

    def until_nothing_is_new(self, visits: list[Statement]) -> list[Statement]:
        return [self._hand_over]

    def narrow(self, narrowing: Narrowing) -> list[Statement]:
        query = narrowing.query
        arguments = list(self.values(narrowing.events.side, query.parameters).values())
        look = f"PERFORM FROM {self.scope.call(query, arguments)};"
        return self.when(narrowing.events, [look, If("FOUND", [self._hand_over])])

    def check_all(self, with_lock: bool) -> list[Statement]:
        return [self._hand_over]

    def judge(self) -> list[Statement]:
        part = self.part
        if self._is_for_many_rows:
            return []
        steps: list[Statement] = []
        if part.write_test:
            if not part.write_test.subscriptions:
                return []
            steps = self._verdicts.discreetly(self._probe())
            is_written = self.has_event(part.write_test.subscriptions)
            return commented("Test the written row.", [If(is_written, steps)])
        if part.totals and self._totals_a_table():
            totalled = self._judged_by_totals()
            steps = self.judge_totals(
                part.totals, [], self.has_event(totalled) if totalled else "false"
            )
            return commented("Check the table's total.", self._verdicts.discreetly(steps))
        reached = self._has(self.last, Purpose.CHECK) if self._checks_context() else "false"
        if part.totals:
            steps = self.judge_totals(part.totals, self._held(self.last), reached)
        elif self._checks_context():
            steps = [If(reached, self._probe())]
        return commented("Check the context row.", self._verdicts.discreetly(steps))

    def judge_totals(
        self, kept: Totals, key: Sequence[str], reached: str | None
    ) -> list[Statement]:
        """`reached` is SQL for whether the group must be checked, or None if it always must."""
        keys = self._brought.get(self.last, set())
        return totals.judge_one_row(
            self.scope, kept, key, keys, reached, self.has_event, self.doubt()
        )

    def doubt(self) -> str:
        """The variable that is true if the rule may be broken."""
        name = f"part_{self.part.number}_in_doubt" if self.part.number else "in_doubt"
        return self.scope.variables.declare(name, "boolean")

    def can_doubt(self) -> bool:
        if self._is_for_many_rows:
            return False
        if self.part.write_test:
            return bool(self.part.write_test.subscriptions)
        return bool(self.part.totals) or self._checks_context()

    def verdict(self) -> list[Statement]:
        part, verdicts = self.part, self._verdicts
        # Only the check of many rows looks whether a new row is still there.
        if any(source.events.must_remain for source in part.sources) and self._can_start_over:
            return [self._hand_over]
        is_whole = self._totals_a_table()
        steps = verdicts.report_all() if is_whole else verdicts.report(self._violations())
        if part.totals:
            key = [] if is_whole else self._held(self.last)
            steps = [If(f"NOT {totals.hold(self.scope, part.totals, key)}", steps)]
            if part.truncated:
                note = "A TRUNCATE with an older snapshot would miss a total that is kept now."
                steps[:0] = commented(note, self.locks.on_whole(part, alone=False))
        return verdicts.discreetly(steps)

    def _checks_context(self) -> bool:
        is_checked = any(flow.purpose is Purpose.CHECK for flow in self.flows[self.last])
        return is_checked and bool(self.part.keys[-1].keys) and self._fits_in(self.part.keys[-1])

    def _probe(self) -> list[Statement]:
        return set_if_found(self.doubt(), self._violations())

    def _violations(self) -> str:
        part, test = self.part, self.part.write_test
        if test:
            sides = (self.values(side, test.columns).values() for side in ("old", "new"))
            call = self.scope.call(test.query, [value for side in sides for value in side])
            return self._verdicts.unexcused(f"{call} AS v")
        count = len(part.keys[-1].keys)
        locators = [f"v.{views.locator(part.number, n + 1)}" for n in range(count)]
        return self._verdicts.rows("rows", self._matches(self.last, locators))

    def _can_hold(self, source: EventSource) -> bool:
        return self._fits(source.hop) and (self._can_start_over or not source.events.must_remain)

    def _fits(self, hop: Hop) -> bool:
        """Whether a variable of the join key's type takes every value, and tests for null as a whole."""
        key = self.part.keys[hop.to]
        if not self._fits_in(key) or any(isinstance(column, ElementKey) for column in hop.keys):
            return False
        for own, shared in zip(hop.keys, key.keys, strict=True):
            bits, room = (INTEGER_BITS.get(column.type.sql, 0) for column in (own, shared))
            if room and bits > room:
                return False
        return True

    @staticmethod
    def _fits_in(key: JoinKey) -> bool:
        is_compound = any(isinstance(c, ElementKey) or c.type.category in "AC" for c in key.keys)
        return not (key.nearness or is_compound)

    def _held(self, place: int) -> list[str]:
        return [
            self.scope.variables.declare(self.variable(place, str(n)), column.type.sql)
            for n, column in enumerate(self.part.keys[place].keys, start=1)
        ]

    def _flag(self, place: int, flow: Flow) -> str:
        role = f"{flow.purpose}_shared" if flow.is_shared else str(flow.purpose)
        return self.scope.variables.declare(self.variable(place, role), "boolean")

    def _any(self, place: int, flows: Sequence[Flow]) -> str | None:
        """SQL for whether the join key's value came by one of these flows.

        None if it always does.
        """
        if len(flows) == len(self.flows[place]) or any((place, f) in self._sure for f in flows):
            return None
        return " OR ".join(self._flag(place, flow) for flow in flows)

    def _is_present(self, place: int) -> str | None:
        return None if place in self._not_null else _present(self._held(place))

    def _has(self, place: int, purpose: Purpose) -> str | None:
        flags = self._any(place, [flow for flow in self.flows[place] if flow.purpose is purpose])
        tests = [flags and f"({flags})", self._is_present(place)]
        return " AND ".join(filter(None, tests)) or None

    def _bring(self, place: int, flow: Flow, values: Sequence[str]) -> list[Statement]:
        """A null leads nowhere, unless nulls match."""
        held, earlier = self._held(place), self._brought.setdefault(place, set())
        steps: list[Statement] = []
        if earlier - {tuple(values)}:
            differs = f"({self._matches(place, values)}) IS NOT TRUE"
            steps.append(If(_present(held), [If(differs, [self._hand_over])]))
        earlier.add(tuple(values))
        steps += [f"{variable} := {value};" for variable, value in zip(held, values, strict=True)]
        if len(self.flows[place]) > 1 and (place, flow) not in self._sure:
            steps.append(f"{self._flag(place, flow)} := true;")
        if self.part.keys[place].nulls_match:
            steps.append(If(f"NOT ({_present(held)})", [self._hand_over]))
        return steps

    def _matches(self, place: int, values: Sequence[str]) -> str:
        triples = zip(values, self.part.keys[place].keys, self._held(place), strict=True)
        return " AND ".join(equality.equals(*triple) for triple in triples)


def _present(variables: Sequence[str]) -> str:
    return " AND ".join(f"{variable} IS NOT NULL" for variable in variables)
