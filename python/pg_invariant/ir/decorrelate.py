"""Turns a query's correlated subqueries into outer joins.

PostgreSQL runs a scalar subquery once for each row, which is quadratic without an index:

    SELECT FROM invoice i WHERE i.total <> (SELECT sum(l.price) FROM line l WHERE l.invoice = i.id)

When every row is read anyway, this is better:

    SELECT FROM invoice i
      LEFT JOIN (SELECT l.invoice, sum(l.price) FROM line l GROUP BY 1) g ON g.invoice = i.id
    WHERE i.total <> g.sum
"""

from dataclasses import field, replace

from pg_invariant.frozen import by_identity
from pg_invariant.ir import build
from pg_invariant.ir.tree import (
    NULL,
    Aggregate,
    Binding,
    Compare,
    Derived,
    Expr,
    Node,
    OfAggregates,
    Query,
    Ref,
    Same,
    Select,
    Source,
    Subquery,
    TableSource,
)


@by_identity
class Rewrite:
    joins: list[tuple[Source, list[Expr]]] = field(default_factory=list)
    replaced: dict[Expr, Expr] = field(default_factory=dict)


def decorrelate(host: Select) -> Rewrite:
    rewrite = Rewrite()
    if host.limit is not None or not any(isinstance(s, TableSource) for s in host.sources):
        return rewrite
    hosts = frozenset(host.sources)
    seen: set[Node] = set()

    def visit(node: Node) -> None:
        if node in seen:
            return
        seen.add(node)
        if isinstance(node, Subquery) and _only_binds(node.select):
            for child in node.select.children():
                visit(child)
        elif isinstance(node, Subquery) and node.free and node.free <= hosts:
            if node.select.is_lookup:
                for condition in node.select.where:
                    visit(condition)  # a lookup's key may come from another lookup
                _join_lookup(node, rewrite)
            else:
                _join_groups(node, rewrite)
        elif not isinstance(node, Query):
            for child in node.children():
                visit(child)

    # Outputs are worked out only for rows that pass a filter, where a join would cost more.
    for expr in host.where or [expr for _, expr in host.outputs]:
        visit(expr)
    return rewrite


def _only_binds(select: Select) -> bool:
    return bool(select.sources) and all(isinstance(source, Binding) for source in select.sources)


def _join_lookup(lookup: Subquery, rewrite: Rewrite) -> None:
    ((_, value),) = lookup.select.outputs
    (source,) = lookup.select.sources
    if isinstance(value, Ref):
        if all(joined is not source for joined, _ in rewrite.joins):
            rewrite.joins.append((source, list(lookup.select.where)))
        rewrite.replaced[lookup] = value


def _join_groups(subquery: Subquery, rewrite: Rewrite) -> None:
    select = subquery.select
    ((_, value),) = select.outputs
    own = frozenset(select.sources)
    when_empty = _value_for_no_rows(value)
    if when_empty is None or not value.free <= own:
        return
    if any(not source.free <= own for source in select.sources):
        return
    links: list[Compare | Same] = []
    filters: list[Expr] = []
    for part in select.where:
        if part.free <= own:
            filters.append(part)
        elif isinstance(part, Compare | Same) and _is_link(part, own):
            links.append(part)
        else:
            return
    tells_empty_by_key = value.nullable and when_empty is not NULL
    if tells_empty_by_key and isinstance(links[0], Same):
        return
    keys = [(f"key_{n}", link.left) for n, link in enumerate(links, start=1)]
    grouped = Select(
        [*keys, ("value", value)], select.sources, filters, group_by=[key for _, key in keys]
    )
    groups = Derived(f"per_{select.sources[0].alias}", [grouped])
    on: list[Expr] = [
        replace(link, left=Ref(groups, name)) for (name, _), link in zip(keys, links, strict=True)
    ]
    rewrite.joins.append((groups, on))
    result: Expr = Ref(groups, "value")
    if not value.nullable:
        result = build.coalesce(result, when_empty)
    elif tells_empty_by_key:
        result = build.case([(build.is_null(Ref(groups, "key_1")), when_empty)], result)
    rewrite.replaced[subquery] = result


def _value_for_no_rows(value: Expr) -> Expr | None:
    """What an aggregate, or a call around aggregates, gives for an empty group, if that is known."""
    if isinstance(value, Aggregate):
        return value.when_empty
    return value.when_empty if isinstance(value, OfAggregates) else None


def _is_link(part: Compare | Same, own: frozenset[Source]) -> bool:
    """Whether it equates a column of the subquery with a value from outside, of the same type.

    Across types, several groups could equal one value.
    """
    if part.symbol != "=" if isinstance(part, Compare) else not part.common_type:
        return False
    left, right = part.left, part.right
    if not (isinstance(left, Ref) and isinstance(right, Ref) and left.column and right.column):
        return False
    exact = {"smallint", "integer", "bigint", "numeric"}
    types = {left.column.type.sql, right.column.type.sql}
    alike = (len(types) == 1 or types <= exact) and left.column.collation == right.column.collation
    return alike and left.source in own and right.source not in own
