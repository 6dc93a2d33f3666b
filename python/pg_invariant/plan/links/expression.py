"""An immutable expression of one row is as good a key as a column."""

from collections.abc import Iterator, Mapping
from dataclasses import field

from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.render import render_expr
from pg_invariant.ir.rewrite import is_printable, rewrite
from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import (
    Aggregate,
    Call,
    Expr,
    Literal,
    Node,
    Query,
    Ref,
    SetReturning,
    TableSource,
    Window,
    walk,
)
from pg_invariant.plan.links import equality

# The type and collation of each expression, which only PostgreSQL can tell.
KeyTypes = Mapping[Expr, Column]

_MOST_CANDIDATES = 40
_MOST_ARGUMENTS = 20


@frozen
class ExpressionKey(Column):
    """Its name is its SQL, as an index would have it."""

    arguments: tuple[Column, ...] = ()
    body: str = ""  # over $1, $2 and so on
    tree: Expr | None = field(default=None, compare=False)


def candidates(root: Node) -> Iterator[tuple[Expr, TableSource]]:
    """The operands of equalities that depend on one row, and so might serve as keys; and what is summed."""
    found = (
        (own, source)
        for node in walk(root)
        if isinstance(node, Expr)
        for own, other in equality.sides(node)
        if other.free - own.free and (source := _row_of(own))
    )
    summed = (
        (node.arguments[0], source)
        for node in walk(root)
        if isinstance(node, Aggregate)
        and node.name == "sum"
        and (source := _row_of(node.arguments[0]))
    )
    yield from list(dict.fromkeys([*found, *summed]))[:_MOST_CANDIDATES]


def key_of(expr: Expr, key_types: KeyTypes) -> tuple[TableSource, ExpressionKey] | None:
    source, typed = _row_of(expr) if expr in key_types else None, key_types.get(expr)
    if source is None or typed is None or not typed.type.hashable:
        return None
    arguments = tuple(
        dict.fromkeys(n.column for n in walk(expr) if isinstance(n, Ref) and n.column)
    )
    if len(arguments) > _MOST_ARGUMENTS:
        return None
    bare = _printed(expr, {column: quote.identifier(column.name) for column in arguments})
    parameters = {column: parameter(n, column) for n, column in enumerate(arguments, start=1)}
    return source, ExpressionKey(
        bare,
        typed.type,
        not expr.nullable,
        typed.collation,
        arguments=arguments,
        body=_printed(expr, parameters),
        tree=expr,
    )


def parameter(number: int, column: Column) -> str:
    return f"(${number} COLLATE {column.collation})" if column.collation else f"${number}"


def _printed(expr: Expr, columns: Mapping[Column, str]) -> str:
    def named(node: Node) -> Node | None:
        if isinstance(node, Ref) and node.column:
            return Literal(columns[node.column], nullable=node.nullable)
        return None

    return render_expr(rewrite(expr, named), {})


def _row_of(expr: Expr) -> TableSource | None:
    if not isinstance(expr, Call) or len(expr.free) != 1 or not is_printable(expr):
        return None
    for node in walk(expr):
        if isinstance(node, Query | Aggregate | Window | SetReturning) or (
            isinstance(node, Ref) and not node.column
        ):
            return None
    (source,) = expr.free
    return source if isinstance(source, TableSource) else None
