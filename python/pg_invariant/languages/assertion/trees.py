"""The nodes that assertions add to the query tree, and ways to compare and copy its pieces."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import field, fields, replace
from typing import Any, TypeVar

from pg_invariant.frozen import by_identity
from pg_invariant.ir import build
from pg_invariant.ir.tree import (
    TRUE,
    Aggregate,
    Call,
    Compare,
    Derived,
    Exists,
    Expr,
    Frontier,
    Is,
    Junction,
    Literal,
    Node,
    Not,
    Opaque,
    Query,
    Recursive,
    Ref,
    Same,
    Select,
    SetReturning,
    Window,
    walk,
)

T = TypeVar("T")


@by_identity
class Block(Select):
    """A SELECT whose rows may depend on each other, by GROUP BY, a window or a limit."""

    # Rows that differ in one of these never affect each other. None if no rows do at all.
    partition: Sequence[Expr] | None = None


@by_identity
class WorkTable(Frontier):
    seed: Callable[[str], Expr] = field(kw_only=True)  # a value of each column's type


@by_identity
class RecursiveCte(Recursive):
    cte: dict[str, Any] = field(default_factory=dict)  # its syntax
    unchanged: Sequence[str] = ()  # the columns that each step copies from the row before
    not_null: Sequence[str] = ()  # those of them that no row of the seed has null
    start: str = ""  # the unchanged column by which the seed is limited, if any


@by_identity
class WindowCall(Window):
    partition: Sequence[Expr] = ()


@by_identity
class FilteredAggregate(Aggregate):
    """The same as `plain` over the rows for which `condition` is true."""

    plain: Aggregate = field(kw_only=True)
    condition: Expr = field(kw_only=True)


class OptionalSide(Derived):
    """The side of an outer join that gives a row of nulls if it has no other."""


class UnknownAggregate(Aggregate):
    """Its value for no rows is not known, so the planner must not see it bare."""


def opaque(*arguments: Expr) -> Expr:
    return Opaque("...", arguments, portable=False)


def shielded(value: Expr) -> Expr:
    """The same value, in a form that the planner does not look into."""
    return Call("({0})", [value], nullable=value.nullable)


def contains(expr: Node, *kinds: type) -> bool:
    """Whether the expression has a node of these kinds, outside its subqueries."""
    return any(isinstance(node, kinds) for node in walk(expr, into_queries=False))


def fingerprint(expr: Expr) -> Hashable:
    """Equal for two expressions that are written alike."""
    if isinstance(expr, Ref):
        return expr.source, expr.name
    if isinstance(expr, Query | Opaque):
        return expr
    words = tuple(v for v in vars(expr).values() if isinstance(v, str))
    parts = (child for child in expr.children() if isinstance(child, Expr))
    return type(expr).__name__, words, *map(fingerprint, parts)


def is_among(expr: Expr, others: Sequence[Expr]) -> bool:
    return fingerprint(expr) in map(fingerprint, others)


def can_filter_early(select: Select, expr: Expr) -> bool:
    """Whether a condition on this value has the same effect in WHERE as on the query's result."""
    if contains(expr, Query, Opaque, Aggregate, Window, SetReturning):
        return False
    partition = select.partition if isinstance(select, Block) else None
    return partition is None or is_among(expr, partition)


def equalities(conditions: Sequence[Expr]) -> Iterator[tuple[Expr, Expr, Compare | Same]]:
    """Each equality both ways round."""
    for test in conditions:
        if isinstance(test, Same) or (isinstance(test, Compare) and test.symbol == "="):
            yield test.left, test.right, test
            yield test.right, test.left, test


def is_never_null(expr: Expr, conditions: Sequence[Expr]) -> bool:
    """Whether the expression is never null in the rows for which the conditions are true."""
    if not expr.nullable:
        return True
    if isinstance(expr, Junction) or (isinstance(expr, Compare) and expr.schema == "pg_catalog"):
        parts = expr.parts if isinstance(expr, Junction) else (expr.left, expr.right)
        return all(is_never_null(part, conditions) for part in parts)
    tested: list[Expr] = []
    for test in conditions:
        match test:
            case Compare(schema="pg_catalog"):
                tested += [test.left, test.right]
            case Not(operand=Is(what="NULL", operand=operand)):
                tested.append(operand)
            case Junction(word="AND") if is_never_null(expr, test.parts):
                return True
    return is_among(expr, tested)


def has_aggregates(select: Select) -> bool:
    return any(contains(value, Aggregate) for _, value in select.outputs)


def known_of_outputs(select: Select) -> Sequence[Expr]:
    """The conditions that hold for each output row.

    That is the WHERE, unless the query gives a row even when none passes.
    """
    is_total = not select.group_by and (
        select.having or has_aggregates(select) or select.is_outline
    )
    return () if is_total else select.where


def exists(select: Select) -> Expr:
    """The planner takes more rows to make EXISTS truer, and knows when HAVING spoils that."""
    if select.is_outline:
        return Exists(Select(sources=[Derived("limited", [select])]), nullable=False)
    if select.group_by or select.having:
        rows = Select((), select.sources, select.where, False, select.group_by, select.having)
        return Exists(rows, nullable=False)
    return TRUE if has_aggregates(select) else build.exists(select.sources, *select.where)


def copied(root: T, substitute: Callable[[Node], Node | None] = lambda _: None) -> T:
    """A deep copy with sources of its own. What `substitute` puts in a node's place is copied too."""
    done: dict[Node, Any] = {}

    def visit(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(visit, value))
        if not isinstance(value, Node) or isinstance(value, Literal):
            return value
        if value not in done:
            done[value] = made(value)
        return done[value]

    def made(node: Node) -> Any:
        if other := substitute(node):
            return visit(other)
        if isinstance(node, Ref):
            return replace(node, source=done.get(node.source, node.source))
        if isinstance(node, Select):
            visit(node.sources)
        parts = {f.name: visit(getattr(node, f.name)) for f in fields(node) if f.init}
        return replace(node, **parts)

    result: T = visit(root)
    return result


def with_names(select: Select, names: Sequence[str]) -> Select:
    values = (value for _, value in select.outputs)
    return replace(select, outputs=list(zip(names, values, strict=True)))
