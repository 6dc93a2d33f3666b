"""Writes a query that has at most one group as scalar subqueries, one for each aggregate.

    EXISTS (SELECT FROM entry WHERE account = a.id GROUP BY account HAVING sum(amount) < count(*))

becomes the following, in which the planner can see which way each total must move:

    EXISTS (SELECT FROM entry WHERE account = a.id)
    AND (SELECT sum(amount) FROM entry WHERE account = a.id) < (SELECT count(*) FROM entry WHERE ...)
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from pg_invariant.ir import build
from pg_invariant.ir.tree import (
    TRUE,
    Aggregate,
    Call,
    Compare,
    Derived,
    Exists,
    Expr,
    Literal,
    Node,
    Ref,
    Select,
    Subquery,
    TableSource,
    Window,
    walk,
)
from pg_invariant.languages.assertion import trees
from pg_invariant.languages.assertion.datatypes import Datatypes
from pg_invariant.languages.assertion.trees import FilteredAggregate, UnknownAggregate

_MOST_COPIED_NODES = 5000
# Any other call might fail on the totals of a group that is not there, as 1 / count(*) does.
_NEVER_FAILING = ("+", "-", "*", "cast", "coalesce", "abs")


def as_scalar_subqueries(
    types: Datatypes, conditions: Sequence[Expr], values: TableSource | None = None
) -> list[Expr]:
    """`values` is the context, if it stands for values."""
    return build.conjuncts(*trees.copied(conditions, _Splitter(types, values).rewritten))


class _Splitter:
    def __init__(self, types: Datatypes, values: TableSource | None) -> None:
        self._types = types
        self._values = values
        self._copied = 0

    def rewritten(self, node: Node) -> Node | None:
        if isinstance(node, Exists) and (node.select.group_by or node.select.having):
            found = self._one_group(_without_outer_join(node.select), [])
            return build.is_true(build.all_of(*found[0])) if found else None
        if isinstance(node, Subquery) and not (node.select.group_by or node.select.having):
            ((_, value),) = node.select.outputs
            if type(value) is not Aggregate and trees.contains(value, Aggregate):
                found = self._one_group(node.select, [])
                return found[1][0] if found else None
        if isinstance(node, Exists):
            for source in node.select.sources:
                if isinstance(source, Derived) and (rest := self._pulled_up(node.select, source)):
                    return trees.exists(rest)
        return None

    def _pulled_up(self, parent: Select, source: Derived) -> Select | None:
        """The parent, without this subquery in its FROM clause."""
        select, *more = source.branches
        pins, outputs = _pins(select), dict(select.outputs)
        is_grouped = select.group_by or select.having or trees.has_aggregates(select)
        if more or pins is None or not is_grouped:
            return None

        def inner(value: Expr) -> Expr:
            return (
                outputs[value.name] if isinstance(value, Ref) and value.source is source else value
            )

        pushed = [
            test
            for own, other, test in trees.equalities(parent.where)
            if (pin := pins.get(trees.fingerprint(inner(own)))) and trees.is_among(other, [pin])
        ]
        others = [each for each in parent.sources if each is not source]
        rest = replace(parent, sources=others, where=[t for t in parent.where if t not in pushed])
        if select.group_by and _may_fail(rest, lambda call: source in call.free):
            return None
        used = [node for node in walk(rest) if isinstance(node, Ref) and node.source is source]
        compared = (test for test in rest.where if isinstance(test, Compare))
        tests = [replace(test, left=inner(test.left), right=inner(test.right)) for test in compared]
        found = self._one_group(replace(select, outputs=[(r.name, inner(r)) for r in used]), tests)
        if found is None:
            return None
        conditions, values = found
        replaced: dict[Node, Expr] = dict(zip(used, values, strict=True))
        return trees.copied(replace(rest, where=[*conditions, *rest.where]), replaced.get)

    def _one_group(
        self, select: Select, later: Sequence[Expr]
    ) -> tuple[list[Expr], list[Expr]] | None:
        """The conditions under which it has a row, and its outputs. `later` will test that row."""
        pins, own = _pins(select), set(select.sources)
        values = [select.having or TRUE, *(value for _, value in select.outputs)]
        nodes = [node for value in values for node in walk(value, into_queries=False)]
        totals = [node for node in nodes if isinstance(node, Aggregate)]
        if (
            pins is None
            or select.is_outline
            or any(isinstance(node, Window | UnknownAggregate) for node in nodes)
        ):
            return None
        # An aggregate over nothing but outer values would belong to the outer query.
        moved = (t.plain if isinstance(t, FilteredAggregate) else t for t in totals)
        if any(total.free and total.free.isdisjoint(own) for total in moved):
            return None
        if select.group_by and any(_may_fail(value, _has_total) for value in values):
            return None
        self._copied += select.size * len(totals)
        if self._copied > _MOST_COPIED_NODES:
            return None
        rows = Select((), select.sources, select.where)
        subqueries = {trees.fingerprint(total): _subquery(total, rows) for total in totals}

        def outside(node: Node) -> Node | None:
            if not isinstance(node, Expr) or not (node in totals or node.free & own):
                return None
            if node in totals:
                return subqueries[trees.fingerprint(node)]
            value = pins.get(trees.fingerprint(node))
            return value if value and self._can_stand_for(value, node) else None

        # If the group is counted anyway, that tells whether it is there, with no other read.
        count = next((t for t in totals if trees.is_among(t, [build.count()])), None)
        is_counted = build.compare(">", count, build.number(0)) if count else TRUE
        is_there, having, *outputs = trees.copied([is_counted, *values], outside)
        if any(value.free & own for value in (having, *outputs)):
            return None
        tests = [*build.conjuncts(values[0]), *later]
        if select.group_by and not any(map(_is_false_of_no_rows, tests)):
            return [is_there if count else trees.exists(rows), having], outputs
        return [having], outputs

    def _can_stand_for(self, value: Expr, group: Expr) -> bool:
        # The planner links a table to all of a context's values, or to none.
        if self._values and self._values in value.free and len(self._values.table.columns) > 1:
            return False
        found = self._types.of(value)
        return found is not None and found.equal_means_identical and found == self._types.of(group)


def _without_outer_join(select: Select) -> Select:
    """`a LEFT JOIN e ... GROUP BY a.id` for one `a`, as the totals of its rows of `e`, which may be none.

    That is the same if each total ignores the row of nulls.
    """
    source = select.sources[0] if len(select.sources) == 1 else None
    if select.where or select.having is None or not isinstance(source, trees.OptionalSide):
        return select
    (side,) = source.branches
    totals = [
        node for node in walk(select.having, into_queries=False) if isinstance(node, Aggregate)
    ]
    for total in (t.plain if isinstance(t, FilteredAggregate) else t for t in totals):
        is_of_a_column = any(isinstance(a, Ref) and a.source is source for a in total.arguments)
        if total.name not in ("sum", "count", "min", "max") or not is_of_a_column:
            return select
    if not totals or any(source in group.free for group in select.group_by):
        return select
    columns = dict(side.outputs)
    return trees.copied(
        Select((), side.sources, side.where, having=select.having),
        lambda node: (
            columns[node.name] if isinstance(node, Ref) and node.source is source else None
        ),
    )


def _subquery(total: Aggregate, rows: Select) -> Subquery:
    where = list(rows.where)
    if isinstance(total, FilteredAggregate):
        where += build.conjuncts(total.condition)
        total = total.plain
    select = Select([("value", total)], rows.sources, where)
    return Subquery(trees.copied(select), nullable=total.nullable)


def _pins(select: Select) -> dict[Hashable, Expr] | None:
    """The value from outside that each GROUP BY expression equals, if each has one."""
    own = frozenset(select.sources)
    sides = trees.equalities(select.where)
    found = {trees.fingerprint(a): b for a, b, _ in sides if a.free & own and not b.free & own}
    groups = [trees.fingerprint(group) for group in select.group_by if group.free & own]
    return {group: found[group] for group in groups} if set(groups) <= set(found) else None


def _has_total(call: Call) -> bool:
    return not isinstance(call, Aggregate) and trees.contains(call, Aggregate)


def _may_fail(root: Node, reads_total: Callable[[Call], bool]) -> bool:
    calls = (node for node in walk(root) if isinstance(node, Call))
    return any(call.name not in _NEVER_FAILING and reads_total(call) for call in calls)


def _is_false_of_no_rows(test: Expr) -> bool:
    if not isinstance(test, Compare) or test.schema != "pg_catalog":
        return False
    for total, bound, above in ((test.left, test.right, ">"), (test.right, test.left, "<")):
        if isinstance(total, Aggregate) and total.name in ("sum", "min", "max", "avg"):
            return True  # it is null
        if isinstance(total, Aggregate) and total.slopes and isinstance(bound, Literal):
            least = {above: 0, f"{above}=": 1, "=": 1}.get(test.symbol)
            return least is not None and bound.sql.isdigit() and int(bound.sql) >= least
    return False
