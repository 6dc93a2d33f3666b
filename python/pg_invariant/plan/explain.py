"""Says how a rule is, or would be, enforced, and what a write costs."""

from collections.abc import Iterator, Sequence

from pg_invariant.frozen import frozen
from pg_invariant.ir.rule import Rule
from pg_invariant.ir.schema import Column, Table
from pg_invariant.ir.tree import Exists, Node, Ref, Same, Select, Source, TableSource, walk
from pg_invariant.plan import views
from pg_invariant.plan.links import equality
from pg_invariant.plan.parts import PartPlanner
from pg_invariant.plan.paths import Meeting, inputs_of
from pg_invariant.plan.plan import Plan
from pg_invariant.plan.reads import find_reads
from pg_invariant.plan.totals import LARGE_GROUP
from pg_invariant.plan.uses import Read

_REACHES = ("row", "group", "table")

_MOST_HOPS = 20

_WRITES = {"INSERT": "insert into", "UPDATE": "update of", "DELETE": "delete from"}


@frozen
class Cost:
    """What one changed row makes a check read."""

    table: str
    events: tuple[str, ...]
    reach: str
    reason: str


def topics(
    rule: Rule, planners: Sequence[PartPlanner], plan: Plan, cell_size: float | None
) -> list[tuple[str, str]]:
    """All but the advice, which depends on the indexes of the moment."""
    planners = planners[::-1]
    found = [("class", _classify(rule))]
    found += [("event", event) for each in plan.subscriptions for event in each.events]
    found += [
        ("path", _path(p, read)) for p in planners for read in p.paths.reads if _has_path(p, read)
    ]
    found += [
        ("path", f"a full check is needed since it has {p.part.reason}")
        for p in planners
        if p.part.reason
    ]
    locks = [lock for planner in planners for lock in _locks(planner, cell_size)]
    if plan.reads_one_row or not locks:
        locks = ["none: the rule reads only the row that is written"]
    found += [("lock", lock) for lock in locks]
    worst: dict[str, Cost] = {}
    for cost in sorted(costs(planners), key=lambda cost: _REACHES.index(cost.reach)):
        worst |= dict.fromkeys(cost.events, cost)
    found += [
        ("cost", f"{event}: {cost.reach}, {cost.reason}") for event, cost in sorted(worst.items())
    ]
    found += [("eca", eca) for planner in planners for eca in _eca(planner)]
    found += rule.topics
    found += [("sql", views.report_query(part.full)) for part in rule.parts if part.full]
    found += [("sql", part.write_test.query.sql) for part in plan.parts if part.write_test]
    return list(dict.fromkeys(found))


def notices(rule: Rule, planners: Sequence[PartPlanner]) -> Iterator[str]:
    """A notice for each table where an ordinary write makes the check read a whole table."""
    slow = {cost.table: cost.reason for cost in costs(planners) if cost.reach == "table"}
    for table, reason in sorted(slow.items()):
        yield f'constraint "{rule.name}" needs a full check after some writes to "{table}", {reason}'
    repeating = {
        read.table.name.name
        for planner in planners
        if not planner.part.change
        for read in _aggregated_repeatedly(planner)
    }
    for table in sorted(repeating - set(slow)):
        yield (
            f'constraint "{rule.name}" aggregates a group of "{table}" again for each row that refers'
            " to the group, which is slow if groups are large. With GROUP BY, or with the group's"
            " parent as the context, it would do so once"
        )


def costs(planners: Sequence[PartPlanner]) -> Iterator[Cost]:
    for planner in planners:
        if test := planner.plan.write_test:
            events = tuple(event for each in test.subscriptions for event in each.events)
            reach = _evaluated(planner, planner.violations.select(), ())
            yield Cost(test.table.name.name, events, *reach)
            continue
        of_context = _evaluated(planner, planner.violations.select(), ())
        for (read, side), changes in planner.changes.items():
            events = tuple(event for each in changes.subscriptions for event in each.events)
            yield Cost(read.table.name.name, events, *_cost(planner, read, side, of_context))


def _cost(
    planner: PartPlanner, read: Read, side: str, of_context: tuple[str, str]
) -> tuple[str, str]:
    """`of_context` is the cost of checking one context row."""
    paths, name = planner.paths, read.table.name.name
    if narrowed := planner.narrowed.get((read, side)):
        query = narrowed.selects[0]
        reach, reason = _evaluated(planner, query, [read.source])
        is_read_again = read.source not in narrowed.known and read.source in _aggregating(query)
        return ("group", _matching(name)) if reach == "row" and is_read_again else (reach, reason)
    is_grouped = planner.plan.totals and planner.plan.totals.key
    if read.source in planner.parents_of_summed:
        return "group", "since the total of its group is counted again"
    # A new context row that a whole table's total counts is checked by that total.
    is_counted = read.is_context and any(
        r.table == read.table and not r.filter for r in planner.summed
    )
    if planner.totals_query and (paths.is_keyed(read) == bool(is_grouped) or is_counted):
        skipped = [*(each.source for each in planner.summed), *planner.parents_of_summed]
        read_from = {node.source for node in walk(planner.totals_query) if isinstance(node, Ref)}
        if paths.context and paths.context.source not in read_from:
            skipped.append(paths.context.source)
        reach, reason = _evaluated(planner, planner.totals_query, skipped)
        if reach == "row":
            reason = f"since a total is kept for each group of {LARGE_GROUP} rows or more"
        return reach, reason
    if not paths.is_keyed(read):
        if planner.part.reason:
            return "table", f"since it has {planner.part.reason}"
        if read.has_reverse_path:
            context = paths.context.table.name.name if paths.context else name
            return (
                "table",
                f'since "{context}" has no key. With a primary key, only the changed rows are checked',
            )
        return "table", _untied(name)
    reach, reason = of_context
    is_direct = read.is_context or all(e.meeting is paths.last for e in paths.entries[read])
    if reach == "row" and not is_direct:
        return "group", "since the rows that are linked to the changed row are checked"
    return reach, reason


def _evaluated(planner: PartPlanner, query: Select, given: Sequence[Node]) -> tuple[str, str]:
    """What a query reads for one context row."""
    reach, reason = "row", "since the check finds each row by a key"
    used = {node for node in walk(query) if isinstance(node, TableSource)}
    for read in planner.paths.reads:
        if read.source not in used or read.source in given or read.by_value:
            continue
        name = read.table.name.name
        if read.is_context and not given:
            if not read.table.key and not planner.paths.reads_one_row and not planner.part.change:
                reach, reason = "group", f'since "{name}" has no key to tell its rows apart'
        elif not read.has_reverse_path or (read.is_context and not _is_correlated(query, read)):
            if not _is_correlated(query, read):
                return "table", _untied(name)
            reach, reason = (
                "group",
                f'since it reads the rows of "{name}" that the changed row can match',
            )
        elif not (_is_found_by_key(planner, read, given) or _needs_only_one(query, read)):
            reach, reason = "group", _matching(name)
    return reach, reason


def _matching(table: str) -> str:
    return f'since it reads the matching rows of "{table}"'


def _aggregating(query: Select) -> dict[Source, Select]:
    """Each source whose rows are aggregated, with the query that does so."""
    selects = (n for n in walk(query) if isinstance(n, Select) and not n.keeps_rows_apart)
    return {source: select for select in selects for source in select.sources}


def _aggregated_repeatedly(planner: PartPlanner) -> Iterator[Read]:
    """The reads whose change leads to a whole group of context rows, each of which adds up that group."""
    paths, aggregating = planner.paths, _aggregating(planner.violations.select())
    for read, _ in planner.changes:
        if read.source not in aggregating or _is_found_by_key(planner, read, ()):
            continue
        meetings = (entry.meeting for entry in paths.entries.get(read, []))
        fans_out = any(
            m is not paths.last and m.read is paths.context and not m.nearness for m in meetings
        )
        ties = (test for test in aggregating[read.source].where if test.free - {read.source})
        if fans_out and all(map(equality.sides, ties)):
            yield read


def _untied(table: str) -> str:
    return (
        f'since no equality or overlap ties "{table}" to the rows that are checked.'
        " Join it by a column, or by an immutable expression of one row"
    )


def _is_correlated(query: Select, read: Read) -> bool:
    selects = (node for node in walk(query) if isinstance(node, Select))
    tests = [
        c for select in selects for c in select.where if read.source in c.free and len(c.free) > 1
    ]
    searchable = ("=", "&&", "@>", "<@", "= any", "overlaps")
    names = [getattr(test, "symbol", None) or getattr(test, "name", "") for test in tests]
    is_range = sum(name in ("<", "<=", ">", ">=") for name in names) > 1
    if is_range or any(isinstance(test, Same) for test in tests):
        return True
    return any(name in searchable or str(name).startswith("st_") for name in names)


def _needs_only_one(query: Select, read: Read) -> bool:
    """Whether the query asks only if the group has a row, which the first row answers."""
    holders = [n for n in walk(query) if isinstance(n, Select) and read.source in n.sources]
    tests = [n.select for n in walk(query) if isinstance(n, Exists)]
    return all(
        select in tests
        and select.keeps_rows_apart
        and len(select.sources) == 1
        and [len(link.keys) for link in read.links] == [len(select.where)]
        and not read.links[0].nearness
        for select in holders
    )


def _is_found_by_key(planner: PartPlanner, read: Read, given: Sequence[Node]) -> bool:
    keys = [link.keys for link in read.links if not link.nearness]
    for other in planner.paths.reads if given else ():
        if other.source in given:
            keys += [link.parent_keys for link in other.links if link.parent is read]
    table = read.table
    return bool(table.key) and any(
        set(table.key) <= {c.name for c in inputs_of(own)} for own in keys
    )


def _classify(rule: Rule) -> str:
    """The topic `class`: whether the rule starts from its context row, from whole classes, or from both."""
    if rule.is_about_a_change:
        return "change"
    first = rule.parts[0]
    query = first.full if first.full and not first.full.deparsed else first.incremental
    if query is None:
        return "partial instance"
    if not any(read.source.whole_class or not read.has_reverse_path for read in find_reads(query)):
        return "instance"
    context = query.context
    uses_self = any(context in condition.free for condition in query.where)
    return "partial instance" if context and uses_self and not context.whole_class else "class"


def _columns(table: Table, keys: Sequence[Column]) -> str:
    return f"{table.name.name}({', '.join(key.name for key in keys)})"


def _join_key(meeting: Meeting) -> str:
    assert meeting.read is not None
    return _columns(meeting.read.table, meeting.keys)


def _has_path(planner: PartPlanner, read: Read) -> bool:
    return not (read.by_value or planner.part.change)


def _path(planner: PartPlanner, read: Read) -> str:
    paths, name = planner.paths, read.table.name.name
    if not paths.is_keyed(read):
        if any(each is read for each, _ in planner.narrowed):
            return f"{name}: the rows that the changed row can match"
        return f"{name}: no way back, so the whole rule is checked"
    if read.is_context:
        return f"{name}: the row itself"
    hops, waiting = list[str](), [read]
    for current in waiting:
        if len(hops) > _MOST_HOPS:
            return f"{name}: {', then '.join(dict.fromkeys(hops[:_MOST_HOPS]))}, and so on"
        for entry in paths.entries[current]:
            way = "near" if entry.meeting.nearness else "->"
            hops.append(f"{_columns(current.table, entry.keys)} {way} {_join_key(entry.meeting)}")
            following = entry.meeting.read
            if entry.meeting is not paths.last and following and following not in waiting:
                waiting.append(following)
    return f"{name}: {', then '.join(dict.fromkeys(hops))}"


def _locks(planner: PartPlanner, cell_size: float | None) -> Iterator[str]:
    plan = planner.plan
    if plan.whole_stripes == 1 and (
        plan.exclusive
        or any(c.events.subscriptions[0].operation != "TRUNCATE" for c in plan.full_checks)
    ):
        yield "the whole rule, since it has no finer key"
        return
    for place, key in enumerate(plan.keys):
        if not key.lock:
            continue
        what = _columns(key.table, key.keys) if key.table else key.keys[0].name
        if key.nearness:
            size = f" of size {cell_size:g}" if cell_size else ""
            yield f"each grid cell{size} under a changed geometry, for {what}"
        elif sharers := [
            s.events.table.name.name for s in plan.sources if s.is_shared and s.hop.to == place
        ]:
            yield f"each value of {what}, which the writers of {' and '.join(dict.fromkeys(sharers))} share"
        else:
            yield f"each value of {what}"
    for events in (*(check.events for check in plan.full_checks), *plan.exclusive):
        if plan.whole_stripes and events.subscriptions[0].operation != "TRUNCATE":
            names = [each.events[0] for each in events.subscriptions if each.events]
            after = ", ".join(dict.fromkeys(names)) or f"a write to {events.table.name.name}"
            yield f"the whole rule after {after}, which has no finer key"


def _eca(planner: PartPlanner) -> Iterator[str]:
    change = planner.part.change
    if change and planner.rule.is_about_a_change:
        table = change.new.table.name.name
        for operation in sorted(change.operations):
            columns = (
                f"({', '.join(change.columns)})" if change.columns and operation == "UPDATE" else ""
            )
            yield f"on {_WRITES[operation]} {table}{columns}, if the row fails the condition, then refuse"
