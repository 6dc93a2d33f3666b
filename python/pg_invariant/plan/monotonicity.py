"""Which way each table's rows, and each column's values, must move for a violation to appear."""

from collections.abc import Sequence

from pg_invariant.ir import build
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
    Not,
    OfAggregates,
    Query,
    Recursive,
    Ref,
    Select,
    Source,
    Subquery,
    TableSource,
    Window,
    walk,
)
from pg_invariant.plan.uses import Monotonicity, Read

EITHER = Monotonicity.EITHER

# An aggregate that never falls as one of its values rises.
_FOLLOW_THEIR_VALUES = ("sum", "max", "min")


def analyse(root: Select, reads: dict[TableSource, Read]) -> None:
    _Analysis(reads).rows(root, Monotonicity.RISE)


class _Analysis:
    def __init__(self, reads: dict[TableSource, Read]) -> None:
        self.reads = reads
        self._done: set[tuple[Node, Monotonicity]] = set()

    def rows(self, select: Select, harm: Monotonicity, outputs: Monotonicity = EITHER) -> None:
        for source in select.sources:
            self._source(source, select, harm)
            if isinstance(source, TableSource):
                self.reads[source].of_aggregate |= outputs
        for condition in select.where:
            self._value(condition, harm)
        for _, expr in select.outputs:
            self._value(expr, outputs)
        for expr in filter(None, (*select.group_by, select.having, *select.order_by)):
            self._value(expr, EITHER)

    def _source(self, source: Source, select: Select, harm: Monotonicity) -> None:
        if isinstance(source, TableSource):
            read, own = self.reads[source], _own_conditions(source, select.where)
            is_first = read.monotonicity is Monotonicity.NONE
            read.filter = own if is_first else [c for c in read.filter if c in own]
            read.monotonicity |= harm
        elif (source, harm) in self._done:
            return
        elif isinstance(source, Derived | Recursive):
            self._done.add((source, harm))
            for place, branch in enumerate(source.children()):
                assert isinstance(branch, Select)
                subtracted = place > 0 and source.operator.startswith("EXCEPT")
                slope = 0 if not branch.keeps_rows_apart else -1 if subtracted else 1
                self.rows(branch, harm.along(slope))
        else:
            for child in source.children():
                self._value(child, EITHER)

    def _value(self, node: Node, harm: Monotonicity) -> None:
        """Truth values are ordered false, null, true."""
        if (node, harm) in self._done:
            return
        self._done.add((node, harm))
        if isinstance(node, Ref) and isinstance(node.source, TableSource):
            by_column = self.reads[node.source].by_column
            by_column[node.name] = by_column.get(node.name, Monotonicity.NONE) | harm
        elif isinstance(node, Query):
            outputs = harm if _has_its_output_as_value(node) else EITHER
            self.rows(node.select, harm.along(_slope_in_rows(node)), outputs)
        else:
            slopes = _slopes(node)
            for place, child in enumerate(node.children()):
                self._value(child, harm.along(slopes[place] if place < len(slopes) else 0))


def _has_its_output_as_value(query: Query) -> bool:
    """Whether the query is a plain scalar subquery, whose one output holds no further subquery."""
    select = query.select
    if not isinstance(query, Subquery) or select.is_outline or select.limit is not None:
        return False
    is_plain = not (select.group_by or select.having or select.order_by or select.distinct)
    ((_, value),) = select.outputs
    return is_plain and not any(isinstance(node, Query) for node in walk(value))


def _slope_in_rows(query: Query) -> int:
    select = query.select
    if isinstance(query, Exists):
        grows = isinstance(select.having, Compare) and select.having.symbol in (">", ">=")
        if select.having and grows:  # more rows can only add to a group's count
            counted, bound = select.having.children()
            if isinstance(counted, Aggregate) and counted.slopes and isinstance(bound, Literal):
                return counted.slopes[0]
        return 0 if select.having else 1
    if isinstance(query, Subquery) and not (select.group_by or select.having):
        ((_, value),) = select.outputs
        if isinstance(value, Aggregate) and value.slopes:
            return value.slopes[0]
    return 0


def _slopes(node: Node) -> Sequence[int]:
    match node:
        case Junction():
            return [1] * len(node.parts)
        case Not():
            return [-1]
        case Is(what="TRUE"):
            return [1]
        case Compare(symbol="<" | "<=" | ">" | ">="):
            rise = 1 if node.symbol[0] == ">" else -1
            return [
                0 if side.nullable and _is_truth_value(side) else slope
                for side, slope in ((node.left, rise), (node.right, -rise))
            ]
        case Aggregate():
            return [1] if node.name in _FOLLOW_THEIR_VALUES else []
        case Window():
            return []
        case Call(name="coalesce", arguments=[Aggregate() | Call(name="cast"), Literal()]):
            # Only for a value: rows that come or go can move a count to or from null.
            return [1] if isinstance(node, OfAggregates) else []
        case Call(name="coalesce", arguments=[Subquery(select=select), default]) if (
            not default.free
        ):
            # Rows move a sum either way, so this too is only about its values.
            is_sum = isinstance(total := select.outputs[0][1], Aggregate) and total.name == "sum"
            return [1] if is_sum else []
        case Call():
            return node.slopes
    return []


def _is_truth_value(value: Expr) -> bool:
    """Such a value rises through null, at which a comparison with it is null whatever it was."""
    if isinstance(value, Subquery):
        return _is_truth_value(value.select.outputs[0][1])
    if isinstance(value, Call):
        moving = zip(value.arguments, _slopes(value), strict=False)
        return any(slope and _is_truth_value(argument) for argument, slope in moving)
    return not isinstance(value, Ref | Literal)


def _own_conditions(source: TableSource, where: Sequence[Expr]) -> list[Expr]:
    """The conditions that a trigger can test on the row alone."""
    own = [part for part in where if part.free == {source} and is_self_contained(part)]
    # A row whose reference is null cannot have the partner that EXISTS asks for.
    for part in where:
        if isinstance(part, Exists) and part.select.keeps_rows_apart:
            joins = (inner for inner in part.select.where if isinstance(inner, Compare))
            for side in (side for join in joins for side in (join.left, join.right)):
                if isinstance(side, Ref) and side.source is source and is_self_contained(side):
                    own += build.conjuncts(build.negate(build.is_null(side)))
    return own


def is_self_contained(expr: Expr) -> bool:
    """Whether a trigger's WHEN clause can work it out, under any writer's settings."""
    for node in walk(expr):
        if isinstance(node, Query) or (isinstance(node, Call) and not node.portable):
            return False
        if isinstance(node, Ref) and (node.column is None or node.column.is_virtual):
            return False
    return True
