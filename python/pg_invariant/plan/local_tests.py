"""The locks of a test of written rows that stands for a spatial rule about a state."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pg_invariant.ir.events import Subscription
from pg_invariant.ir.nearness import Near, Nearness
from pg_invariant.ir.rule import Rule
from pg_invariant.ir.tree import TableSource, walk
from pg_invariant.plan import changes
from pg_invariant.plan.plan import Events, EventSource, Hop, JoinKey, Lookup, PartPlan, Purpose
from pg_invariant.plan.shared_locks import RARELY_WHOLE_STRIPES

Written = Mapping[TableSource, Events]  # of the old row and of the new


def with_locks(plan: PartPlan, rule: Rule, written: Written, rule_id: str) -> PartPlan:
    plan = replace(plan, lookups=tuple(_lookups(plan, rule, written)))
    # TRUNCATE has all rows checked, so it must meet every writer. The last test is locked first.
    if not any(part.change for part in rule.parts[plan.number + 1 :]):
        truncations = tuple(
            Events(table, (Subscription(name, "TRUNCATE", "old"),))
            for name, table in rule.snapshot.tables.items()
        )
        plan = replace(plan, exclusive=truncations, whole_stripes=RARELY_WHOLE_STRIPES)
    return _with_grid(plan, rule, written, rule_id)


def _lookups(plan: PartPlan, rule: Rule, written: Written) -> Iterator[Lookup]:
    """The test may read the written row again, or be led to it, by any of its keys."""
    assert plan.write_test is not None
    table = plan.write_test.table
    known = {*table.key, *(column.name for column in plan.write_test.columns)}
    keys = [table.key, *(key for name, key in rule.snapshot.unique_keys() if name == table.name)]
    for arrivals in (events for events in written.values() if events.side == "new"):
        for key in dict.fromkeys(keys):
            if key and set(key) <= known:
                yield Lookup(arrivals, tuple(map(table.column, key)))


def _with_grid(plan: PartPlan, rule: Rule, written: Written, rule_id: str) -> PartPlan:
    """All of a rule's tests lock one grid, around the old and new geometries."""
    part = rule.parts[plan.number]
    assert part.change is not None and part.incremental is not None
    sources = [
        EventSource(written[anchor.source], Hop(0, (anchor.column,)), Purpose.LOCK)
        for anchor in changes.anchors(part.change, part.incremental)
        if anchor.column and isinstance(anchor.source, TableSource) and anchor.source in written
    ]
    if not sources:
        return plan
    queries = [each.incremental.select() for each in rule.parts if each.incremental]
    reach = max(n.nearness.reach for query in queries for n in walk(query) if isinstance(n, Near))
    grid = JoinKey(None, sources[0].hop.keys, nearness=Nearness(reach), lock=f"{rule_id} grid")
    return replace(plan, keys=(grid, *plan.keys), sources=tuple(sources))
