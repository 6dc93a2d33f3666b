"""The walk for any number of rows, with the values of each join key held in arrays."""

from collections.abc import Sequence
from dataclasses import replace

from pg_invariant.codegen import names, recorded, totals, value_sets
from pg_invariant.codegen.locks import own_stripe, seed, striped
from pg_invariant.codegen.plpgsql import If, Loop, Statement, commented
from pg_invariant.codegen.scope import ATTEMPT, EVENTS, TYPES, Scope
from pg_invariant.codegen.verdicts import Verdicts
from pg_invariant.codegen.walk import Flow, Walk
from pg_invariant.ir import quote
from pg_invariant.ir.schema import TEXT, Column
from pg_invariant.plan import views
from pg_invariant.plan.links import equality, nearness
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.paths import inputs_of
from pg_invariant.plan.plan import (
    Events,
    EventSource,
    FullCheck,
    Hop,
    JoinKey,
    Narrowing,
    PartPlan,
    Purpose,
    WriteTest,
)

PARAMETERS = f"{TYPES} text[], {ATTEMPT} integer, {EVENTS} tid[]"

_CHECKED = Flow(Purpose.CHECK)


class ManyRows(Walk):
    def __init__(self, scope: Scope, part: PartPlan) -> None:
        super().__init__(scope, part)
        self._verdicts = Verdicts(scope, part)
        name = f"part_{part.number}_whole" if part.number else "whole"
        self._whole = scope.variables.declare(name, "boolean", "false")
        self._recheck = {names.recheck_type(scope.definition.id)}

    def unless_all_is_checked(self, steps: list[Statement]) -> list[Statement]:
        checks = self.part.full_checks
        certain = self._recheck.union(*(c.events.types for c in checks if not self._may_be_void(c)))
        decision: list[Statement] = [f"{self._whole} := {names.any_of(TYPES, certain)};"]
        for check in filter(self._may_be_void, checks):
            test = f"NOT {self._whole} AND {names.any_of(TYPES, check.events.types)}"
            decision.append(If(test, [f"{self._whole} := {self._has_net_effect(check)};"]))
        alone = " OR ".join(filter(None, [self._whole, str(self.needs_whole_lock() or "")]))
        return [
            *commented(
                "Some events cannot be traced to particular rows. After such an event, check all rows.",
                decision,
            ),
            *commented(
                "Lock the whole rule, in shared mode if that will do.",
                self.locks.on_whole(self.part, alone),
            ),
            If(f"NOT {self._whole}", steps),
        ]

    def written(self, events: Events, columns: Sequence[Column]) -> tuple[str, list[str]]:
        return f"{self._rows(events, columns)}\n  AND", [
            recorded.column_of("t", column) for column in columns
        ]

    def gather(self, source: EventSource) -> list[Statement]:
        rows = self._rows(source.events, inputs_of(source.hop.keys))
        return self.when(
            source.events, [self._append(source.hop, Flow(source.purpose, source.is_shared), rows)]
        )

    def begin_visit(self, place: int) -> list[Statement]:
        """In a cycle, each value is visited once."""
        steps: list[Statement] = []
        for flow in self.flows[place] if self._is_in_cycle(place) else ():
            found, fresh, seen = (
                self._arrays(place, flow, stage) for stage in ("", "fresh", "seen")
            )
            steps.append(value_sets.difference(fresh, found, seen))
            steps += [
                f"{s} := {s} || {n}; {f} := '{{}}';"
                for s, n, f in zip(seen, fresh, found, strict=True)
            ]
        return steps

    def lock(self, place: int) -> list[Statement]:
        key, queries = self.part.keys[place], []
        assert key.lock is not None
        held = [self._current(place, flow) for flow in self.flows[place]]
        for flow, arrays in zip(self.flows[place], held, strict=True):
            if key.nearness:
                size = self.scope.definition.cell_size
                assert size is not None
                queries.append(nearness.lock_keys(key.keys[0], arrays[0], size, seed(key.lock)))
                continue
            rows, values = value_sets.listed(key.keys, arrays)
            hashed = equality.lock_key(key.keys, values, key.nulls_match, seed(key.lock))
            if flow.is_shared:
                hashed = striped(hashed, key.stripes, own_stripe(key.stripes))
            elif key.stripes > 1:
                hashed = striped(hashed, key.stripes, f"generate_series(0, {key.stripes - 1})")
            queries.append(f"SELECT {hashed} FROM {rows}")
        some = " OR ".join(f"cardinality({arrays[0]}) > 0" for arrays in held)
        return [If(some, self.locks.on_keys(queries))]

    def follow(self, place: int, purpose: Purpose, hops: Sequence[Hop]) -> list[Statement]:
        key, steps = self.part.keys[place], []
        assert key.table is not None
        for flow in (flow for flow in self.flows[place] if flow.purpose is purpose):
            arrays = self._current(place, flow)
            own = [self.scope.key_value(column, "t") for column in key.keys]
            rows = value_sets.rows_holding(key, own, arrays)
            appends = [self._append(hop, flow.after(hop), rows) for hop in hops]
            steps.append(
                If(
                    f"cardinality({arrays[0]}) > 0",
                    self._planned_for(arrays[0], appends, key.nulls_match),
                )
            )
        return list(steps)

    def until_nothing_is_new(self, visits: list[Statement]) -> list[Statement]:
        arrays = [
            self._arrays(place, flow)[0] for place in range(self.last) for flow in self.flows[place]
        ]
        done = " AND ".join(f"cardinality({array}) = 0" for array in arrays)
        return [Loop("", [*visits, f"EXIT WHEN {done};"])] if arrays else []

    def narrow(self, narrowing: Narrowing) -> list[Statement]:
        query, key = narrowing.query, self.part.keys[-1]
        stem = f"changed_{self.part.number}_{self.part.narrowings.index(narrowing) + 1}"
        changed = value_sets.declare(self.scope.variables, stem, query.parameters, as_text=True)
        values = [
            value_sets.carried(recorded.column_of("t", c), c, c, as_text=True)
            for c in query.parameters
        ]
        rows, arguments = value_sets.listed(query.parameters, changed, as_text=True)
        call = self.scope.call(query, arguments)

        def look(suspects: str) -> str:
            if not key.keys:
                return f"{self._whole} := {self._whole} OR EXISTS (SELECT {suspects});"
            found = [
                value_sets.carried(f"t.key_{n}", c, c) for n, c in enumerate(key.keys, start=1)
            ]
            return value_sets.append(self._arrays(self.last, _CHECKED), found, suspects)

        if not query.parameters:
            return self.when(narrowing.events, [look(f"FROM {call} AS t")])
        gather = value_sets.append(changed, values, self._rows(narrowing.events, query.parameters))
        # Left to itself, the planner might start from the rule's tables and not from the changed rows.
        search: Statement = look(f"FROM {rows}, LATERAL (SELECT * FROM {call} OFFSET 0) AS t")
        if narrowing.for_many:
            joined = f"FROM {rows}, {self.scope.call(narrowing.for_many, arguments)} AS t"
            as_a_join = self._planned_for(changed[0], [look(joined)])
            search = If(f"cardinality({changed[0]}) > {value_sets.FEW}", as_a_join, [search])
        return self.when(narrowing.events, [gather, search])

    def check_all(self, with_lock: bool) -> list[Statement]:
        return [
            f"{self._whole} := true;",
            *(self.locks.on_whole(self.part, True) if with_lock else []),
        ]

    def judge(self) -> list[Statement]:
        part, verdicts = self.part, self._verdicts
        if part.write_test:
            return self._judge_writes(part.write_test)
        everything = verdicts.report_all()
        reached = self._judge_reached() if part.keys[-1].keys else []
        steps: list[Statement] = [If(self._whole, everything, reached)]
        if part.totals and part.totals.key:
            keys = self._checked()
            update = totals.judge_many_rows(self.scope, part.totals, part.keys[-1].keys, keys)
            steps.insert(0, If(self._whole, totals.forget(self.scope, part.totals), update))
        elif part.totals:
            truncations = (
                c.events.types
                for c in part.full_checks
                if c.events.subscriptions[0].operation == "TRUNCATE"
            )
            unseen = names.any_of(TYPES, self._recheck.union(*truncations))
            steps[:0] = [
                If(
                    unseen,
                    totals.forget(self.scope, part.totals),
                    totals.add_events(self.scope, part.totals),
                ),
            ]
            steps[-1] = If(
                self._whole,
                [If(f"NOT {totals.hold(self.scope, part.totals, [])}", everything)],
                reached,
            )
        return commented(
            "Check the context rows.", verdicts.discreetly([*self._merge_checked(), *steps])
        )

    def _checked(self) -> list[str]:
        return self._arrays(self.last, _CHECKED)

    def _merge_checked(self) -> list[Statement]:
        shared = Flow(Purpose.CHECK, is_shared=True)
        if shared not in self.flows[self.last]:
            return []
        pairs = zip(self._checked(), self._arrays(self.last, shared), strict=True)
        return [f"{own} := {own} || {more};" for own, more in pairs]

    def _judge_reached(self) -> list[Statement]:
        key = self.part.keys[-1]
        if not key.nulls_match:
            return self._judge_values(key)
        has_nulls = " OR ".join(f"num_nulls(VARIADIC {array}) > 0" for array in self._checked())
        return [
            If(
                has_nulls,
                self._judge_values(key),
                self._judge_values(replace(key, nulls_match=False)),
            )
        ]

    def _judge_values(self, key: JoinKey) -> list[Statement]:
        part, verdicts, keys = self.part, self._verdicts, self._checked()
        count = f"cardinality({keys[0]})"
        locators = [f"v.{views.locator(part.number, n + 1)}" for n in range(len(key.keys))]
        among = value_sets.exactly_among(key, locators, keys)
        probed = verdicts.rows("rows", among)
        as_a_set = probed
        if (
            not key.nulls_match
        ):  # value by value, so that skewed statistics cannot mislead the planner
            wanted, values = value_sets.listed(key.keys, keys, distinct=True)
            own = verdicts.rows("rows", value_sets.matches(key, locators, values))
            probed = f"{wanted},\n  LATERAL (SELECT * FROM {own} OFFSET 0) AS v"
        violated = self.scope.variables.declare("violated", "boolean")
        look: Statement = f"{violated} := EXISTS (SELECT FROM {probed});"
        if (
            len(keys) == 1 and not key.nulls_match
        ):  # a semi-join on several would not reach into a grouping
            look = If(
                f"{count} > {value_sets.FEW}",
                [f"{violated} := EXISTS (SELECT FROM {as_a_set});"],
                [look],
            )
        if key.table:
            view = "rule" if part.can_scan else "rows"
            relations = [
                self.scope.target.name(v, self.scope.definition.id) for v in (view, "rows")
            ]
            listed = ", ".join(map(names.regclass, [*relations, key.table.name]))
            scan = views.first_few(f"SELECT FROM {verdicts.rows(view, among)}", "1")
            is_cheaper = f"{self.scope.runtime('scan_is_cheaper')}({listed}, {count})"
            look = If(
                f"{count} > {value_sets.FEW} AND {is_cheaper}",
                [f"{violated} := EXISTS ({quote.indent(scan)});"],
                [look],
            )
        return [
            If(
                f"{count} > 0",
                self._planned_for(
                    keys[0], [look, If(violated, verdicts.report(probed))], key.nulls_match
                ),
            )
        ]

    def _judge_writes(self, test: WriteTest) -> list[Statement]:
        verdicts, columns = self._verdicts, test.columns
        sets = [recorded.record_set(f"e.{side}_rows", columns) for side in ("old", "new")]
        places = [f"v{n}" for n in range(2 * max(len(columns), 1))]
        arguments = [
            recorded.value(f"t.{v}", c) for v, c in zip(places, (*columns, *columns), strict=False)
        ]
        types = {each.event_type for each in test.subscriptions}
        rows = (
            f"{self.scope.shared('events')} AS e,\n"
            f"  ROWS FROM ({', '.join(f'{call} AS ({typed})' for call, typed in sets)}) AS t({', '.join(places)})"
        )
        where = f"e.ctid = ANY ({EVENTS}) AND {names.any_of('e.types', types)}"
        steps: list[Statement] = []
        if test.escalation:
            where += f"\n  AND EXISTS (SELECT FROM {self.scope.call(test.escalation, arguments)})"
            if self.scope.plan.takes_locks:
                steps += self.locks.on_far_reaching(self.part)
        forbidden = f"{rows},\n  {self.scope.call(test.query, arguments)} AS v"
        steps += verdicts.report(verdicts.unexcused(forbidden, where))
        if test.escalation:
            steps = [If(f"EXISTS (SELECT FROM {rows}\n  WHERE {where})", steps)]
        steps = [If(names.any_of(TYPES, types), steps)]
        if self.scope.plan.reports:  # these tests stand for a rule about a state
            truncations = {
                s.event_type for s in self.scope.plan.subscriptions if s.operation == "TRUNCATE"
            }
            is_first = self.part is next(part for part in self.scope.plan.parts if part.write_test)
            everything = verdicts.report_every_part() if is_first else []
            steps = [If(names.any_of(TYPES, self._recheck | truncations), everything, steps)]
        return commented("Test the written rows.", verdicts.discreetly(steps))

    def _may_be_void(self, check: FullCheck) -> bool:
        return check.events.must_remain or (
            check.undone_by is not None and bool(self.part.whole_stripes)
        )

    def _has_net_effect(self, check: FullCheck) -> str:
        if check.undone_by is None:
            return f"EXISTS (SELECT {quote.indent(self._rows(check.events, []))})"
        texts = [Column(column.name, TEXT) for column in check.compared]
        listed = ", ".join(recorded.column_of("t", column) for column in texts)
        gone, come = (
            f"SELECT {listed} {self._rows(e, texts)}" for e in (check.events, check.undone_by)
        )
        # An earlier check may have counted on a row that came.
        return (
            f"EXISTS (\n  {quote.indent(gone)}\n  EXCEPT ALL\n  {quote.indent(come)})\n"
            f"OR {self.locks.holds_whole(self.part)}"
        )

    def _rows(self, events: Events, columns: Sequence[Column]) -> str:
        """FROM and WHERE for the recorded rows, as `t`."""
        table = events.table
        key = list(map(table.column, table.key)) if events.must_remain else []
        wanted = list({column.name: column for column in (*columns, *key)}.values())
        rows = (
            f"FROM {self.scope.shared('events')} AS e,\n  {recorded.rows_as('t', f'e.{events.side}_rows', wanted)}\n"
            f"WHERE e.ctid = ANY ({EVENTS}) AND {names.any_of('e.types', events.types)}"
        )
        if key:
            rows += f"\n  AND EXISTS ({recorded.row_with(table, key, [recorded.column_of('t', c) for c in key])})"
        return rows

    def _append(self, hop: Hop, flow: Flow, rows: str) -> str:
        key = self.part.keys[hop.to]
        values = [self.scope.key_value(column, "t") for column in hop.keys]
        if not key.nulls_match:
            rows += "".join(f"\n  AND {value} IS DISTINCT FROM NULL" for value in values)
        if key.nearness:
            values = [nearness.box(key.keys[0], key.nearness, values[0])]
        elif isinstance(hop.keys[0], ElementKey):
            rows = (
                f"FROM (\n  SELECT unnest({values[0]})\n"
                f"  {quote.indent(rows)}) AS t(element)\nWHERE t.element IS NOT NULL"
            )
            values = [value_sets.carried("t.element", hop.keys[0], key.keys[0])]
        else:
            values = [
                value_sets.carried(*each) for each in zip(values, hop.keys, key.keys, strict=True)
            ]
        return value_sets.append(self._arrays(hop.to, flow), values, rows)

    def _arrays(self, place: int, flow: Flow, stage: str = "") -> list[str]:
        role = "_".join(filter(None, [flow.purpose, "shared" if flow.is_shared else "", stage]))
        return value_sets.declare(
            self.scope.variables, self.variable(place, role), self.part.keys[place].keys
        )

    def _is_in_cycle(self, place: int) -> bool:
        return self.part.is_cyclic and place != self.last

    def _current(self, place: int, flow: Flow) -> list[str]:
        return self._arrays(place, flow, "fresh" if self._is_in_cycle(place) else "")

    def _planned_for(
        self, array: str, steps: Sequence[Statement], nulls_match: bool = False
    ) -> list[Statement]:
        """Events are read only under the plans for a few rows, which never scan their table.

        Where nulls match, only a plan for the actual values can use an index on several columns.
        """
        is_large = None if nulls_match else f"cardinality({array}) > {value_sets.FEW}"
        before, after = (
            f"PERFORM {self.scope.runtime(name)}();" for name in ("plan_for_many", "plan_for_few")
        )
        return [If(is_large, [before]), *steps, If(is_large, [after])]
