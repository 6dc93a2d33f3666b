"""Plans one part of a rule: what each event leads to, and what it locks."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import field, replace
from functools import cached_property

from pg_invariant.frozen import frozen
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.nearness import Near, Nearness
from pg_invariant.ir.rewrite import contains, is_printable
from pg_invariant.ir.rule import Part, Rule
from pg_invariant.ir.schema import Column, Name
from pg_invariant.ir.tree import Call, Expr, Select, TableSource, walk
from pg_invariant.plan import changes, local_tests, totals
from pg_invariant.plan.links.expression import ExpressionKey, KeyTypes
from pg_invariant.plan.narrowing import Narrowed, Narrower
from pg_invariant.plan.paths import Entry, Meeting, Paths, context_key, cut_off, inputs_of
from pg_invariant.plan.plan import (
    Events,
    EventSource,
    FullCheck,
    Hop,
    JoinKey,
    Lookup,
    Narrowing,
    PartPlan,
    Purpose,
    Query,
    Total,
)
from pg_invariant.plan.reads import analyse, find_reads
from pg_invariant.plan.redundancy import without_settled_tests
from pg_invariant.plan.shared_locks import (
    KEY_STRIPES,
    RARELY_WHOLE_STRIPES,
    WHOLE_STRIPES,
    SharedLocks,
    Writer,
)
from pg_invariant.plan.subscriptions import Subscriber
from pg_invariant.plan.uses import Monotonicity, Read

_MOST_NARROWED = 30  # reads


@frozen
class Options:
    """What planning needs to know besides the rule."""

    id: str = ""
    takes_locks: bool = True
    keeps_totals: bool = True
    validated: bool = True
    has_exceptions: bool = False
    key_types: KeyTypes = field(default_factory=dict)
    strict_keys: Collection[Expr] = ()  # those of them that are null for a row of nulls
    partial_indexes: Collection[tuple[Name, str]] = ()  # each one's table and first column


class PartPlanner:
    """Its attributes are also what explain.py puts in words."""

    def __init__(self, rule: Rule, part: Part, number: int, options: Options) -> None:
        assert part.incremental is not None
        self.rule, self.part, self.number, self.options = rule, part, number, options
        self.violations = replace(
            part.incremental, where=without_settled_tests(part.incremental.where)
        )
        self.narrowed: dict[tuple[Read, str], Narrowed] = {}
        self.summed: list[Read] = []
        self.parents_of_summed: list[TableSource] = []
        self.totals_query: Select | None = None
        self.changes: dict[tuple[Read, str], Events] = {}
        self._writers: list[Writer] = []
        self.paths = self._paths()
        self._subscriber = Subscriber(self.paths, rule.snapshot.keys)
        self._narrower = Narrower(self.violations, self.paths, options.validated)
        self.plan = self._of_change() if part.change else self._of_state()

    def _paths(self) -> Paths:
        change, key_types = self.part.change, self.options.key_types
        if change is None:
            reads = find_reads(self.violations, key_types)
            totals.mark_harmless_rows(self.violations.select(), reads, key_types)
            if self.options.has_exceptions:  # the written row may be excused, and its partner not
                for read in reads:
                    read.links = [
                        replace(link, nearness=link.nearness and Nearness(link.nearness.reach))
                        for link in read.links
                    ]
            return Paths(reads, context_key(reads, self.rule.snapshot.keys))
        query = self.violations.select()
        root = replace(query, sources=[change.old, change.new, *query.sources])
        reads = (
            analyse(root, [change.old, change.new], key_types)
            if self.rule.is_about_a_change
            else []
        )
        for read in reads:
            if any(
                changes.matches_absent_row(change, link, self.options.strict_keys)
                for link in read.links
            ):
                cut_off(read, reads)
        return Paths(reads, Meeting(None, ()))

    # A part about a state

    def _of_state(self) -> PartPlan:
        paths = self.paths
        takes_locks = self.options.takes_locks and not paths.reads_one_row
        kept = None
        if takes_locks and self.options.keeps_totals:
            name = f"{self.options.id} {self.number}"
            types, indexes = self.options.key_types, self.options.partial_indexes
            if found := totals.kept_totals(self.violations, paths, types, indexes, name):
                kept, self.summed, self.totals_query = found
                self.parents_of_summed = [p for t in kept.totals for p in t.grouping.parents]
        full_checks: list[FullCheck] = []
        exclusive: list[Events] = []
        narrowings: list[Narrowing] = []
        lookups: list[Lookup] = []
        sole = paths.sole_meeting()
        for read in paths.reads:
            own_totals = [t for t in kept.totals if t.table == read.table] if kept else []
            also = [column.name for total in own_totals for column in total.inputs]
            if sole and read.is_context:
                also += [column.name for column in inputs_of(sole.keys)]
            joined = self._joined_by(read)
            also += [column.name for columns in joined for column in columns]
            for side in ("new", "old"):
                narrowed = self._narrowed(read, side)
                events = self._events(
                    read, side, [*also, *(c.name for c in narrowed.columns)] if narrowed else also
                )
                if events is None:
                    continue
                self.changes[read, side] = events
                if side == "new":
                    by_key = (
                        [tuple(map(read.table.column, read.table.key))]
                        if narrowed and read.table.key
                        else []
                    )
                    every = replace(events, must_remain=False)
                    lookups += [Lookup(every, columns) for columns in (*joined, *by_key)]
                if narrowed:
                    self.narrowed[read, side] = narrowed
                    narrowings.append(self._narrowing(events, narrowed, narrowings))
                if paths.is_keyed(read):
                    purpose = Purpose.FOLLOW if narrowed else Purpose.CHECK
                    self._writers += [
                        Writer(events, entry, purpose, read) for entry in paths.entries[read]
                    ]
                    if read in self.summed and events.must_remain:  # it moves a total all the same
                        every = replace(events, must_remain=False)
                        self._writers += [
                            Writer(every, entry, Purpose.FOLLOW, read)
                            for entry in paths.entries[read]
                        ]
                    if sole and read.is_context:
                        self._writers.append(
                            Writer(events, Entry(sole, sole.keys), Purpose.LOCK, read)
                        )
                elif narrowed:
                    exclusive.append(events)
                else:
                    full_checks.append(self._full_check(read, events))
            if truncation := self._subscriber.truncation(read):
                full_checks.append(FullCheck(Events(read.table, tuple(truncation))))
        if takes_locks:
            self._lock_new_links(m for m in paths.inner if m is not sole)
        keys, sources = self._keys_and_sources(takes_locks, sole)
        has_expressions = _has_expressions(keys, sources)
        stripes = self._whole_stripes(full_checks, exclusive) or (
            RARELY_WHOLE_STRIPES if has_expressions else 0
        )
        if kept:
            kept = replace(kept, totals=tuple(map(self._with_events, kept.totals, self.summed)))
        full, context = self.part.full, self.violations.context
        is_located = bool(
            full and full.context and context and full.context.table.name == context.table.name
        )
        shows_key = context and not self.rule.snapshot.resolved and self.violations.key is None
        return PartPlan(
            self.number,
            context.table.name if context else self.part.table,
            context.table.key if context and shows_key else None,
            keys,
            sources,
            paths.is_cyclic,
            tuple(full_checks),
            tuple(exclusive),
            stripes if takes_locks else 0,
            truncated=None if exclusive or has_expressions else _sole_truncated(full_checks),
            has_full_query=bool(full) and (is_located or len(self.rule.parts) == 1),
            can_scan=is_located and bool(paths.last.keys),
            narrowings=tuple(narrowings),
            lookups=tuple(dict.fromkeys(lookups)),
            totals=kept,
            keys_may_raise=has_expressions,
            holders=tuple(self.violations.holders),
            narrowings_may_raise=self._narrowings_may_raise(),
        )

    def _joined_by(self, read: Read) -> list[tuple[Column, ...]]:
        """Each set of its plain columns that an equality ties to another row."""
        sets = [link.keys for link in read.links if not link.nearness]
        for other in self.paths.reads:
            sets += [
                link.parent_keys
                for link in other.links
                if link.parent is read and not link.nearness
            ]
        plain = (
            tuple(dict.fromkeys(keys)) for keys in sets if all(type(key) is Column for key in keys)
        )
        return [] if read.by_value else list(dict.fromkeys(plain))

    @cached_property
    def _is_worth_narrowing(self) -> bool:
        """Each read gets a copy of the query, so their number is limited."""
        has_near = any(isinstance(node, Near) for node in walk(self.violations.select()))
        return len(self.paths.reads) <= _MOST_NARROWED and not (
            has_near or self.paths.is_one_to_one
        )

    def _narrowed(self, read: Read, side: str) -> Narrowed | None:
        if read.by_value or read in self.summed or not self._is_worth_narrowing:
            return None
        if side == "old" and Monotonicity.FALL not in read.monotonicity:
            return None
        if (read.is_context and self.summed) or read.source in self.parents_of_summed:
            return None
        found = self._narrower.narrow(read, side)
        # A narrowing would add up the group, where a check of the context row uses its kept total.
        selects = found.selects if found and self.paths.is_keyed(read) else ()
        is_summing = any(contains(s, each.source) for s in selects for each in self.summed)
        return None if is_summing else found

    def _events(self, read: Read, side: str, also: Sequence[str]) -> Events | None:
        if side == "new":
            found = self._subscriber.arrivals(read, also)
        else:
            # If the arrival leads to the same rows, an update in place need not be heard twice.
            is_symmetric = read.monotonicity is Monotonicity.EITHER and not (
                read.filter or read.departure_filter
            )
            only_moves = is_symmetric and read.has_reverse_path and self._arrival_checks_all(read)
            found = self._subscriber.departures(read, also, only_moves)
        if not found:
            return None
        # Skipping a row that has left again saves a full check, or an old violation's error.
        is_cheap = self.options.validated and self.paths.is_keyed(read)
        is_cheap |= read in self.summed and not self.paths.is_keyed(read)
        return Events(
            read.table, tuple(found), side == "new" and bool(read.table.key) and not is_cheap
        )

    def _arrival_checks_all(self, read: Read) -> bool:
        """Whether an update that keeps its join key has all checked that the old row mattered to."""
        if self._narrowed(read, "old") is not None:
            return False
        if (read, "new") not in self.narrowed:
            return True
        found_by = self._narrower.looked_up_by(read)
        return found_by is not None and found_by <= self._subscriber.leading_back(read)

    def _narrowing(
        self, events: Events, narrowed: Narrowed, earlier: Sequence[Narrowing]
    ) -> Narrowing:
        sql, columns = narrowed.from_the_row, tuple(narrowed.columns)
        for each in earlier:
            if (each.query.sql, each.query.parameters) == (sql, columns):
                return replace(each, events=events)
        name = f"suspects_{self.number}_{len({each.query for each in earlier}) + 1}"
        comment = "The context rows that a changed row with these values may have made violate."
        query = Query(name, columns, self.paths.last.keys, sql, comment)
        for_many = (
            replace(query, name=f"{name}_of_many", sql=narrowed.sql) if narrowed.known else None
        )
        return Narrowing(events, query, for_many)

    def _full_check(self, read: Read, events: Events) -> FullCheck:
        if events.side == "new" or read.whole_row or read in self.summed:
            return FullCheck(events)
        # What is not printed may tell equal rows apart, as ONLY does.
        if not is_printable(self.violations.select()):
            return FullCheck(events)
        compared = tuple(map(read.table.column, sorted({*read.columns, *read.table.key})))
        recorded = tuple(column.name for column in compared)
        departures = tuple(replace(each, recorded=recorded) for each in events.subscriptions)
        inserts = Subscription(read.table.name, "INSERT", "new", recorded=recorded)
        return FullCheck(Events(read.table, departures), Events(read.table, (inserts,)), compared)

    def _whole_stripes(self, full_checks: Sequence[FullCheck], exclusive: Sequence[Events]) -> int:
        wide = [*(check.events for check in full_checks), *exclusive]
        if not wide:
            return 0
        ordinary = {e.table.name for e in wide if e.subscriptions[0].operation != "TRUNCATE"}
        # If every write may need it alone, there is no one to share it with.
        if all(writer.events.table.name in ordinary for writer in self._writers):
            return 1
        return WHOLE_STRIPES if ordinary else RARELY_WHOLE_STRIPES

    def _narrowings_may_raise(self) -> bool:
        trees = (select for narrowed in self.narrowed.values() for select in narrowed.selects)
        return any(
            isinstance(node, Call) and not node.copies for tree in trees for node in walk(tree)
        )

    def _with_events(self, total: Total, read: Read) -> Total:
        def of_changes(sources: Sequence[TableSource]) -> list[Subscription]:
            found = (events for (each, _), events in self.changes.items() if each.source in sources)
            return [each for events in found for each in events.subscriptions]

        return replace(
            total,
            subscriptions=(*of_changes([read.source]), *total.subscriptions),
            voided_by=tuple(of_changes(total.grouping.parents)),
        )

    # A part about a change

    def _of_change(self) -> PartPlan:
        change = self.part.change
        assert change is not None
        test = changes.write_test(change, self.violations, self.number, self.rule.is_about_a_change)
        if (
            self.rule.is_about_a_change
            and self.options.takes_locks
            and not self.options.has_exceptions
        ):
            test = changes.judging_alike(test, change, self.violations)
        written = {
            row: Events(test.table, tuple(replace(s, side=side) for s in own))
            for row, side, absent in ((change.old, "old", "INSERT"), (change.new, "new", "DELETE"))
            if (own := [s for s in test.subscriptions if s.operation != absent])
        }
        table = self.part.table or test.table.name
        plan = PartPlan(self.number, table, None, (JoinKey(None, ()),), write_test=test)
        if not self.options.takes_locks:
            return plan
        if not self.rule.is_about_a_change:
            return local_tests.with_locks(plan, self.rule, written, self.options.id)
        exclusive = []
        for read in (read for read in self.paths.reads if not read.is_context):
            for side in ("new", "old"):
                if events := self._events(read, side, ()):
                    unnamed = tuple(replace(each, events=()) for each in events.subscriptions)
                    self.changes[read, side] = events = Events(read.table, unnamed)
                    if read.has_reverse_path:
                        self._writers += [
                            Writer(events, e, Purpose.FOLLOW, read)
                            for e in self.paths.entries[read]
                        ]
                    else:
                        exclusive.append(events)
        for meeting in self.paths.inner:
            if (met := meeting.read) and met.is_context and met.source in written:
                self._writers.append(
                    Writer(written[met.source], Entry(meeting, meeting.keys), Purpose.LOCK, met)
                )
        self._lock_new_links(m for m in self.paths.inner if m.read and not m.read.is_context)
        keys, sources = self._keys_and_sources(True, None)
        stripes = 0
        if exclusive:
            stripes = (
                1 if any(e.table.name == test.table.name for e in exclusive) else WHOLE_STRIPES
            )
        has_expressions = _has_expressions(keys, sources)
        stripes = stripes or (RARELY_WHOLE_STRIPES if has_expressions else 0)
        return replace(
            plan,
            keys=keys,
            sources=sources,
            is_cyclic=self.paths.is_cyclic,
            exclusive=tuple(exclusive),
            whole_stripes=stripes,
            keys_may_raise=has_expressions,
        )

    # Locks

    def _lock_new_links(self, meetings: Iterable[Meeting]) -> None:
        for meeting in meetings:
            assert meeting.read is not None
            events = Events(meeting.read.table, tuple(self._subscriber.new_links(meeting)))
            self._writers.append(
                Writer(events, Entry(meeting, meeting.keys), Purpose.LOCK, meeting.read)
            )

    def _keys_and_sources(
        self, takes_locks: bool, sole: Meeting | None
    ) -> tuple[tuple[JoinKey, ...], tuple[EventSource, ...]]:
        meetings = [*self.paths.inner, self.paths.last]
        locked = [
            m for m in meetings if takes_locks and m.keys and not (sole and m is self.paths.last)
        ]
        # Only the sole holder of a group's lock may touch its total.
        of_totals = (self.paths.last, sole) if self.summed else ()
        shareable = [m for m in locked if not (m.nearness or m in of_totals)]
        shared = SharedLocks(
            self.paths, self._writers, shareable, self._narrower, self._counts_alone
        )

        def hop(entry: Entry, origin: Meeting | None = None) -> Hop:
            stays_shared = (origin, entry.meeting) in shared.stays_shared
            return Hop(meetings.index(entry.meeting), entry.keys, stays_shared)

        keys = tuple(
            JoinKey(
                m.read.table if m.read else None,
                m.keys,
                m.nulls_match,
                m.nearness,
                tuple(hop(entry, m) for entry in m.onward if entry.meeting.keys),
                f"{self.options.id} {self.number} {place}" if m in locked else None,
                KEY_STRIPES if shared.is_shared(m) else 1,
            )
            for place, m in enumerate(meetings)
        )
        sources = (
            EventSource(writer.events, hop(writer.entry), writer.purpose, writer in shared.writers)
            for writer in (*self._writers, *shared.more_locks)
            if writer.entry.meeting in locked or writer.purpose is Purpose.CHECK
        )
        return keys, tuple(dict.fromkeys(sources))

    def _counts_alone(self, read: Read) -> bool:
        if self.part.change:
            return False
        # Unless an extreme is narrowed, an update that lowers it is heard of only as an arrival.
        is_narrowed = (read, "new") in self.narrowed
        return self._narrower.is_existential(read) or (
            is_narrowed and self._narrower.is_in_extreme(read)
        )


def _sole_truncated(full_checks: Sequence[FullCheck]) -> Name | None:
    """The table whose TRUNCATE is the only cause of a full check, unless it can be truncated in part."""
    causes = {(c.events.table, s.operation) for c in full_checks for s in c.events.subscriptions}
    if len(causes) != 1:
        return None
    ((table, operation),) = causes
    is_one_piece = table.kind == "r" and not table.has_children
    return table.name if operation == "TRUNCATE" and is_one_piece else None


def _has_expressions(keys: Sequence[JoinKey], sources: Sequence[EventSource]) -> bool:
    hops = [*(source.hop for source in sources), *(hop for key in keys for hop in key.onward)]
    found = [
        *(column for hop in hops for column in hop.keys),
        *(c for key in keys for c in key.keys),
    ]
    return any(isinstance(column, ExpressionKey) for column in found)
