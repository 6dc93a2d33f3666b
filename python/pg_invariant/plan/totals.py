"""Sums and counts: which rows can move them the wrong way, and keeping them for large groups.

A kept total is a cache that can only pass a write. If it is missing, or fails the rule, the group
is counted again, so a refusal is always true. Where only a fall can break the rule, it may be too
low, since a rise can go unrecorded; and the other way round.
"""

import operator
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from pg_invariant.frozen import frozen
from pg_invariant.ir import build, quote
from pg_invariant.ir.constants import number_of
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.render import render, render_expr
from pg_invariant.ir.rewrite import is_printable, rewrite, substitute
from pg_invariant.ir.rule import Violations
from pg_invariant.ir.schema import BIGINT, INTEGER_BITS, NUMERIC, Column, Name, SqlType
from pg_invariant.ir.tree import (
    Aggregate,
    Call,
    Compare,
    Derived,
    Exists,
    Expr,
    Is,
    Junction,
    Literal,
    Node,
    Query,
    Ref,
    Same,
    Select,
    Source,
    Subquery,
    Window,
    column,
    walk,
)
from pg_invariant.plan import parameters
from pg_invariant.plan import plan as planned
from pg_invariant.plan.groups import Grouping, grouping_of
from pg_invariant.plan.links.expression import KeyTypes
from pg_invariant.plan.monotonicity import is_self_contained
from pg_invariant.plan.paths import Paths
from pg_invariant.plan.uses import Monotonicity, Read

LARGE_GROUP = 200  # rows; below that, reading them costs less than keeping a total

_MOST_TOTALS = 8
_ARITHMETIC = ("+", "-", "*", "cast", "abs", "round")
_SIGNS = {Monotonicity.RISE: 1, Monotonicity.FALL: -1}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@frozen
class _Aggregation:
    """A scalar subquery whose value is computed from sums and counts."""

    query: Subquery
    leaves: list[Aggregate]

    @property
    def select(self) -> Select:
        return self.query.select


def mark_harmless_rows(root: Select, reads: Sequence[Read], key_types: KeyTypes) -> None:
    """Notes which rows cannot move a total the wrong way.

    A deposit cannot break `sum >= 0`, and nor can undoing a withdrawal.
    """
    by_source = {read.source: read for read in reads}
    for each in _aggregations(root):
        (leaf, *others) = each.leaves
        if others or leaf.name != "sum" or not _follows_its_leaf(each.select.outputs[0][1], leaf):
            continue
        (amount,) = leaf.arguments
        read = next((found for source, found in by_source.items() if amount.free == {source}), None)
        type_ = _exact_type(amount, key_types)
        if read is None or type_ is None or not is_self_contained(amount):
            continue
        if read.source not in each.select.sources or _holders(root, read.source) != 1:
            continue
        is_one_sided = read.of_aggregate in (Monotonicity.RISE, Monotonicity.FALL)
        if is_one_sided and (_is_zero_when_empty(root, each, leaf) or _allows_zero(root, each)):
            signs = [_has_sign(amount, type_, sign) for sign in (">", "<")]
            coming, going = signs if read.of_aggregate is Monotonicity.RISE else signs[::-1]
            read.arrival_filter, read.departure_filter = [coming], [going]


def kept_totals(
    violations: Violations,
    paths: Paths,
    key_types: KeyTypes,
    partial_indexes: Collection[tuple[Name, str]],
    name: str,
) -> tuple[planned.Totals, list[Read], Select] | None:
    """The totals of a part, the use of a table that each stands for, and the query that reads them."""
    root, reads = violations.select(), {read.source: read for read in paths.reads}
    if not is_printable(root):
        return None
    keepable = [
        (each, group)
        for each in _aggregations(root)
        if (group := _grouping(root, each, paths, key_types))
    ]
    grouped = [(each, group) for each, group in keepable if group.keys]
    keepable = grouped or keepable
    if not keepable or sum(len(each.leaves) for each, _ in keepable) > _MOST_TOTALS:
        return None
    keys = paths.last.keys if grouped else ()
    given = parameters.row_of("given", keys)
    totals: list[planned.Total] = []
    summed: list[Read] = []
    counted: list[Source] = []
    values: dict[Node, Expr] = {}
    kept_values: dict[Node, Expr] = {}
    for each, group in keepable:
        first = len(keys) + len(totals) + 1
        kept = [Literal(f"${n}") for n in range(first, first + len(each.leaves))]
        sized, read = _sized(each, group, partial_indexes), reads[group.row]
        for place, leaf in enumerate(each.leaves):
            count_sql = _count_sql(sized, place, paths)
            totals.append(_total(f"{name} {len(totals)}", each, leaf, read, group, count_sql))
            summed.append(read)
        rows, values[each.query] = _counted_unless_kept(each, sized, kept, key_types)
        counted.append(rows)
        kept_values[each.query] = substitute(
            each.select.outputs[0][1], _typed(each, kept, key_types)
        )
    counting = _doubt(violations, paths, given if keys else None, values, counted)
    trusting = _doubt(violations, paths, given if keys else None, kept_values, [])
    if counting is None or trusting is None:
        return None
    inputs = (*keys, *(Column(f"total_{n}", NUMERIC) for n in range(1, len(totals) + 1)))
    number, comment = name.split()[-1], "Has a row if these totals break the rule"
    query = planned.Query(
        f"totals_fail_{number}",
        inputs,
        (),
        render(counting),
        f"{comment}, or if one is null and its group is large.",
    )
    when_kept = planned.Query(
        f"kept_totals_fail_{number}", inputs, (), render(trusting), f"{comment}."
    )
    return planned.Totals(tuple(totals), query, when_kept), summed, counting


def _doubt(
    violations: Violations,
    paths: Paths,
    given: Derived | None,
    values: dict[Node, Expr],
    counted: Sequence[Source],
) -> Select | None:
    """A query with a row unless the rule surely holds for the given key, with these values for its aggregations."""
    root, context = violations.select(), paths.context
    too_large = [
        build.compare(">=", Ref(rows, "size"), build.number(LARGE_GROUP)) for rows in counted
    ]
    violated = build.all_of(*substitute(Select(where=root.where), values).where)
    if not (given and context):
        doubt = build.any_of(*too_large, build.exists(root.sources, violated))
        return None if context and context.by_value else Select((), counted, [doubt])
    doubt = build.any_of(*too_large, build.exists(violations.joined, violated))
    if context.by_value:
        query = _for_no_null(Select((), [given, *counted], [doubt]), context.source)
        return parameters.with_sources(query, {context.source: given})
    names = [key.name for key in paths.last.keys]
    own = build.equal_keys(
        [column(context.source, n) for n in names], [Ref(given, n) for n in names]
    )
    return Select((), [given, context.source, *counted], [*own, doubt])


def _for_no_null(query: Select, context: Source) -> Select:
    """A group with a null in its key has no total, so plain equality will do, which an index serves."""
    conditions = (c for node in walk(query) if isinstance(node, Select) for c in node.where)
    ties = {
        tie: build.compare("=", tie.left, tie.right, tie.schema)
        for tie in conditions
        if isinstance(tie, Same)
        if any(isinstance(side, Ref) and side.source is context for side in tie.children())
    }
    return substitute(query, ties)


def is_total(node: Node) -> bool:
    return _as_aggregation(node) is not None


def _aggregations(root: Node) -> Iterator[_Aggregation]:
    return filter(None, map(_as_aggregation, walk(root)))


def _as_aggregation(node: Node) -> _Aggregation | None:
    if not isinstance(node, Subquery):
        return None
    select = node.select
    if select.group_by or select.having or select.limit is not None or select.is_outline:
        return None
    inside = list(walk(select.outputs[0][1]))
    leaves = [n for n in inside if isinstance(n, Aggregate)]
    is_plain = not any(isinstance(n, Query | Window) for n in inside)
    if leaves and is_plain and all(leaf.name in ("sum", "count") for leaf in leaves):
        return _Aggregation(node, leaves)
    return None


def _grouping(
    root: Select, each: _Aggregation, paths: Paths, key_types: KeyTypes
) -> Grouping | None:
    """None if the aggregation cannot be kept."""
    context = paths.context.source if paths.context else None
    found = grouping_of(each.select, context, paths.last.keys, key_types)
    if found is None or any(_holders(root, source) != 1 for source in each.select.sources):
        return None
    for read in (r for r in paths.reads if found.keys and r.source in each.select.sources):
        if not read.has_reverse_path:
            return None
        # With no context row, a change would neither lock the group nor void its total.
        if paths.reads_context_on_the_way(read) and (found.parents or not paths.sole_meeting()):
            return None
    for leaf in each.leaves:
        if not all(is_self_contained(a) and a.free <= {found.row} for a in leaf.arguments):
            return None
        if leaf.name == "sum" and not _exact_type(leaf.arguments[0], key_types):
            return None
        if leaf.name == "sum" and not (
            _is_zero_when_empty(root, each, leaf) or _comparisons(root, each)
        ):
            return None
    return found


def _sized(
    each: _Aggregation, grouping: Grouping, partial_indexes: Collection[tuple[Name, str]]
) -> Select:
    """A query for the number of rows that must be read, and for each of the sums and counts.

    Rows that a filter leaves out are read too, and so make a group large, unless an index spares them.
    """
    table = grouping.row.table.name
    reads_all = bool(grouping.keys) and all(isinstance(value, Ref) for value in grouping.values)
    reads_all &= not any((table, column.name) in partial_indexes for column in grouping.inputs)
    own = grouping.own if reads_all else ()
    leaves = [(f"total_{n}", _only(leaf, own)) for n, leaf in enumerate(each.leaves, start=1)]
    where = [condition for condition in each.select.where if condition not in own]
    return replace(each.select, outputs=[("size", build.count()), *leaves], where=where)


def _count_sql(sized: Select, place: int, paths: Paths) -> str:
    size, *leaves = sized.outputs
    name, leaf = leaves[place]
    query = replace(sized, outputs=[size, (name, build.coalesce(leaf, build.number(0)))])
    if not (query.free and paths.context):
        return render(query)
    context, names = paths.context.source, [key.name for key in paths.last.keys]

    def parameter(node: Node) -> Node | None:
        if isinstance(node, Ref) and node.source is context:
            return Literal(f"${names.index(node.name) + 1}")
        return None

    return render(rewrite(_for_no_null(query, context), parameter))


def _total(
    name: str, each: _Aggregation, leaf: Aggregate, read: Read, grouping: Grouping, count_sql: str
) -> planned.Total:
    source, own = read.source, list(grouping.own)
    amount: Expr = leaf.arguments[0] if leaf.name == "sum" else build.number(1)
    if leaf.name == "count":
        own += [build.negate(build.is_null(argument)) for argument in leaf.arguments]
    amount = build.case([(build.all_of(*own), amount)])
    read_by_it = parameters.columns_read([amount, *own], source)
    inputs = tuple(dict.fromkeys([*grouping.inputs, *read_by_it]))
    is_always_locked = read.monotonicity is Monotonicity.EITHER and not read.arrival_filter
    direction = read.monotonicity if leaf.name == "count" else read.of_aggregate
    is_direction_known = not is_always_locked or (
        len(each.leaves) == 1 and _follows_its_leaf(each.select.outputs[0][1], leaf)
    )
    harm = _SIGNS.get(direction, 0) if is_direction_known else 0
    number, recorded = int(quote.digest(name), 16), tuple(sorted(c.name for c in inputs))

    def while_kept(operation: str, side: str, changed: str | None = None) -> Subscription:
        tests = list(own)
        if operation != "UPDATE":  # a row that can hurt is heard of anyway
            tests += map(
                build.negate, read.arrival_filter if side == "new" else read.departure_filter
            )
        condition = render_expr(build.all_of(*tests), {source: side}) if tests else None
        held = grouping.name({name: f"{side}.{quote.identifier(name)}" for name in recorded})
        return Subscription(
            source.table.name, operation, side, changed, condition, recorded, total=(number, held)
        )

    total = planned.Total(number, grouping, amount, inputs, (), harm, is_always_locked, count_sql)
    # A harmless row takes no lock, so its parent might move to another group before it is credited.
    if is_always_locked or grouping.parents:
        return total
    sides = [("INSERT", "new"), ("DELETE", "old")]
    if leaf.name == "count":
        sides = [sides[1] if harm > 0 else sides[0]]
    subscriptions = [while_kept(operation, side) for operation, side in sides]
    subscriptions += [while_kept("UPDATE", side, name) for name in recorded for _, side in sides]
    return replace(total, subscriptions=tuple(subscriptions))


def _counted_unless_kept(
    each: _Aggregation, sized: Select, kept: Sequence[Expr], key_types: KeyTypes
) -> tuple[Derived, Expr]:
    """A subquery that reads the group only if a total is null, and the value in terms of both."""
    leaves = [(f"total_{n}", leaf) for n, leaf in enumerate(each.leaves, start=1)]
    is_missing = build.any_of(*map(build.is_null, kept))
    select = replace(sized, where=[is_missing, *sized.where])
    rows, typed = Derived("counted", [select]), _typed(each, kept, key_types)
    values: dict[Node, Expr] = {
        leaf: build.case([(is_missing, Ref(rows, name))], typed[leaf]) for name, leaf in leaves
    }
    return rows, substitute(each.select.outputs[0][1], values)


def _only(leaf: Aggregate, conditions: Sequence[Expr]) -> Expr:
    """The sum or count of the rows that meet the conditions."""
    if not conditions:
        return leaf
    test = f"{{{len(leaf.arguments)}}}"
    arguments = [*leaf.arguments, build.all_of(*conditions)]
    template = f"{leaf.template} FILTER (WHERE {test})"
    return replace(leaf, template=template, arguments=arguments, name="")


def _typed(each: _Aggregation, kept: Sequence[Expr], key_types: KeyTypes) -> dict[Node, Expr]:
    """Each kept total, in the type of the sum or count that it stands for."""
    found: dict[Node, Expr] = {}
    for leaf, total in zip(each.leaves, kept, strict=True):
        summed = _exact_type(leaf.arguments[0], key_types) if leaf.name == "sum" else None
        found[leaf] = build.cast(
            total, NUMERIC if summed and summed.sql in ("bigint", "numeric") else BIGINT
        )
    return found


def _holders(root: Node, source: Source) -> int:
    return sum(isinstance(node, Select) and source in node.sources for node in walk(root))


def _exact_type(amount: Expr, key_types: KeyTypes) -> SqlType | None:
    typed = amount.column if isinstance(amount, Ref) else key_types.get(amount)
    return typed.type if typed and typed.type.sql in (*INTEGER_BITS, "numeric") else None


def _has_sign(amount: Expr, type_: SqlType, symbol: str) -> Expr:
    test = build.compare(symbol, amount, build.number(0))
    if type_.sql != "numeric":
        return test
    # NaN sorts above Infinity. Either takes the sum out of any order.
    far = ("<=", "'-Infinity'") if symbol == ">" else (">=", "'Infinity'")
    return build.any_of(test, build.compare(far[0], amount, Literal(far[1], nullable=False)))


def _uncast(value: Node) -> Node:
    while isinstance(value, Call) and value.name == "cast":
        value = value.arguments[0]
    return value


def _or_zero(value: Node) -> Node | None:
    """The x of coalesce(x, 0)."""
    if isinstance(value, Call) and value.name == "coalesce" and len(value.arguments) == 2:
        return _uncast(value.arguments[0]) if number_of(value.arguments[1]) == 0 else None
    return None


def _follows_its_leaf(value: Expr, leaf: Aggregate) -> bool:
    return leaf in (_uncast(value), _or_zero(_uncast(value)))


def _parents(root: Node, child: Node) -> list[Node]:
    """The nodes that use this node, looking through casts."""
    found: list[Node] = []
    for node in walk(root):
        if any(each is child for each in node.children()):
            found += _parents(root, node) if _uncast(node) is not node else [node]
    return found


def _is_zero_when_empty(root: Select, each: _Aggregation, leaf: Aggregate) -> bool:
    """SQL's sum of no rows is null, and a kept total cannot tell that from zero."""
    summed: Node = each.query if _uncast(each.select.outputs[0][1]) is leaf else leaf
    return all(_or_zero(parent) is summed for parent in _parents(root, summed))


def _comparisons(root: Select, each: _Aggregation) -> list[Compare]:
    """The comparisons that use this aggregation.

    Empty if anything else uses it, or if a null there could make a violation.
    """
    if _uncast(each.select.outputs[0][1]) not in each.leaves:
        return []
    users: list[Node] = _parents(root, each.query)
    found = []
    for user in users:
        if isinstance(user, Call) and user.name in _ARITHMETIC:
            users += _parents(root, user)
        elif isinstance(user, Compare) and _must_be_true(root, user):
            found.append(user)
        else:
            return []
    return found


def _must_be_true(root: Select, node: Node) -> bool:
    """Whether it is reached only through AND, OR and EXISTS."""
    for parent in _parents(root, node):
        is_test = isinstance(parent, Is) and parent.what == "TRUE"
        is_filter = isinstance(parent, Select) and node in parent.where and parent.keeps_rows_apart
        if not (
            (is_test or is_filter or isinstance(parent, Junction | Exists))
            and _must_be_true(root, parent)
        ):
            return False
    return True


def _allows_zero(root: Select, each: _Aggregation) -> bool:
    """Whether a sum of zero is no violation, so that a first row is harmless by its sign too."""
    comparisons = _comparisons(root, each)
    for test in comparisons:
        left, right = (
            0 if _uncast(side) is each.query else number_of(side)
            for side in (test.left, test.right)
        )
        if left is None or right is None or test.symbol not in _COMPARISONS:
            return False
        if _COMPARISONS[test.symbol](left, right):
            return False
    return bool(comparisons)
