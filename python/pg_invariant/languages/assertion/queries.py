"""Translates a query, as PostgreSQL prints it, into the planner's tree.

The tree prints as a query with the same rows, unless it has an Opaque node or an outlined Select.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pg_invariant.ir import tree
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.ir.tree import (
    Aggregate,
    Expr,
    Literal,
    Query,
    Ref,
    Select,
    SetReturning,
    TableSource,
    Unnested,
    walk,
)
from pg_invariant.languages.assertion import recursion, syntax, trees
from pg_invariant.languages.assertion.calls import Calls
from pg_invariant.languages.assertion.expansion import Views
from pg_invariant.languages.assertion.expressions import Expressions
from pg_invariant.languages.assertion.joins import FromClause
from pg_invariant.languages.assertion.needs import Needs
from pg_invariant.languages.assertion.relations import derived
from pg_invariant.languages.assertion.scopes import Scope
from pg_invariant.languages.assertion.syntax import Node, Unsupported
from pg_invariant.languages.assertion.trees import Block, WindowCall, opaque

# A view or a CTE is translated at each use, and the subquery of NOT IN up to three times.
_MOST_SELECTS = 1000


class Translator:
    def __init__(self, snapshot: Snapshot, views: Views, calls: Calls, needs: Needs) -> None:
        self.snapshot = snapshot
        self.views = views
        self.calls = calls
        self.needs = needs
        self._selects = 0

    def expressions(self, scope: Scope) -> Expressions:
        return Expressions(self.calls, self.select, scope)

    def select(self, query: Node, outer: Scope) -> Select:
        """Translates one query. The outputs have the query's names, made distinct."""
        return self.with_scope(query, outer, self.needs.order and "sortClause" in query)[0]

    def with_scope(
        self, query: Node, outer: Scope, order_matters: bool = False
    ) -> tuple[Select, Scope]:
        self._selects += 1
        if self._selects > _MOST_SELECTS:
            raise Unsupported("too many subqueries to follow")
        scope = Scope(self._with_ctes(query, outer))
        if syntax.is_set_operation(query) or "valuesLists" in query:
            return self._union(query, scope, order_matters), scope
        return self._block(query, scope, order_matters), scope

    def branches_compare_alike(self, query: Node) -> bool:
        """Whether no branch of a set operation has a column converted in a way that matters."""
        scope, types = self._with_ctes(query, Scope()), self.calls.types
        left, right = (self.select(query[side], scope) for side in ("larg", "rarg"))
        for (_, first), (_, second) in zip(left.outputs, right.outputs, strict=True):
            one, other = types.of(first), types.of(second)
            if one is None or other is None or not one.compares_like(other):
                return False
        return True

    def _with_ctes(self, query: Node, outer: Scope) -> Scope:
        scope = outer
        if query.get("withClause", {}).get("recursive"):  # each can name any other
            scope = Scope(outer)
            for cte in syntax.ctes(query):
                own = (
                    partial(recursion.translate, self.select) if recursion.is_in(cte) else self._cte
                )
                scope.ctes[cte["ctename"]] = partial(own, cte, scope)
        else:
            for cte in syntax.ctes(query):
                scope = Scope(scope, ctes={cte["ctename"]: partial(self._cte, cte, scope)})
        return scope

    def _cte(self, cte: Node, scope: Scope) -> Select:
        select = self.select(cte["ctequery"], scope)
        if self.needs.is_fence(cte) and isinstance(select, Block):
            select = _outlined(select, select.order_by, ())
        names = syntax.renamed(list(dict(select.outputs)), cte.get("aliascolnames", []))
        return trees.with_names(select, syntax.made_distinct(names))

    def _union(self, query: Node, scope: Scope, order_matters: bool) -> Select:
        """A set operation, or VALUES."""
        values, types = self.expressions(scope), self.calls.types
        names, operator = syntax.made_distinct(syntax.output_names(query)), "UNION ALL"
        if "valuesLists" in query:
            lists = query["valuesLists"]
            branches = [Select([("", values.value(node)) for node in row]) for row in lists]
        else:
            branches = [self.select(query[side], scope) for side in ("larg", "rarg")]
            operator = query["op"].removeprefix("SETOP_") + (" ALL" if query.get("all") else "")
        common = [types.common([b.outputs[n][1] for b in branches]) for n in range(len(names))]
        for place, branch in enumerate(branches):
            rows = branch
            if branch.distinct:  # it comes before any conversion
                inner = derived("branch", [branch])
                rows = Select(list(inner.columns.items()), inner.sources)
            columns = zip(names, rows.outputs, common, strict=True)
            outputs = [(name, types.coerced(value, to)) for name, (_, value), to in columns]
            branches[place] = replace(rows, outputs=outputs)
        found = derived("united", branches, operator)
        select = Block(list(found.columns.items()), found.sources)
        if syntax.is_limited(query) or order_matters:
            bounds = values.outline([query.get("limitCount"), query.get("limitOffset")])
            return _outlined(select, [bounds], ())
        return select

    def _block(self, query: Node, scope: Scope, order_matters: bool) -> Select:
        values = replace(self.expressions(scope), windows=query.get("windowClause", []))
        rows = FromClause(self.snapshot, self.views, values).of(query)
        groups = query.get("groupClause", [])
        has_sets = syntax.has(groups, "GroupingSet")
        if has_sets:  # any column may then be null
            for alias, columns in scope.relations.items():
                scope.relations[alias] = {name: opaque(value) for name, value in columns.items()}
        if groups and not has_sets:
            values = replace(values, known=rows.where)
        names = syntax.output_names(query)
        outputs = [values.value(node) for node in syntax.targets(query)]

        def sort_key(node: Node) -> Expr:
            alias, name = syntax.column_name(node) or ("", "")
            return outputs[names.index(name)] if not alias and name in names else values.value(node)

        order = [sort_key(each["node"]) for each in query.get("sortClause", [])]
        firsts = [sort_key(node) for node in syntax.distinct_on(query)]
        having = query.get("havingClause")
        select = Block(
            list(zip(syntax.made_distinct(names), outputs, strict=True)),
            rows.sources,
            rows.where,
            distinct="distinctClause" in query and not firsts,
            group_by=[_as_group(values.value(node)) for node in groups],
            having=values.value(having, True) if having else None,
        )
        select.partition = _partition(select, [*outputs, *order, *firsts], firsts)
        if has_sets:  # an expression that is a key is null too in the rows of the other sets
            select = replace(select, outputs=[(n, opaque(value)) for n, value in select.outputs])
        if syntax.is_limited(query) or has_sets or order_matters:
            bounds = values.outline([query.get("limitCount"), query.get("limitOffset")])
            return _outlined(select, [*order, *firsts, bounds], ())
        shapes_rows = any(trees.contains(each, Aggregate, SetReturning) for each in order)
        if firsts or (shapes_rows and not groups) or not _groups_as_printed(select):
            return _outlined(select, [*order, *firsts], select.partition or ())
        if any(trees.contains(each, SetReturning) for each in (*outputs, *order, *select.group_by)):
            return self._unnested(select) or _outlined(select, order, select.partition or ())
        return select

    def _unnested(self, select: Block) -> Select | None:
        """`SELECT id, unnest(tags) FROM t` is `SELECT id, tag FROM t, unnest(tags) AS tag`."""
        found = (n for _, value in select.outputs for n in walk(value, into_queries=False))
        calls = [node for node in found if isinstance(node, SetReturning)]
        if select.partition is not None or len(calls) != 1 or self.calls.is_composite(calls[0]):
            return None
        source = Unnested("element", replace(calls[0]))
        joined = replace(select, sources=[*select.sources, source])
        return trees.copied(joined, {calls[0]: Ref(source, "value")}.get)  # type: ignore[arg-type]


def _as_group(value: Expr) -> Expr:
    """GROUP BY would read a bare number as a position."""
    return tree.Call("coalesce({0})", [value]) if isinstance(value, Literal) else value


def _partition(select: Select, values: Sequence[Expr], firsts: Sequence[Expr]) -> list[Expr] | None:
    nodes = [node for value in values for node in walk(value, into_queries=False)]
    lists = [node.partition for node in nodes if isinstance(node, WindowCall)]
    if select.group_by or select.having or any(isinstance(node, Aggregate) for node in nodes):
        lists.append(select.group_by)
    if firsts:
        lists.append(firsts)
    if not lists:
        return None
    return [expr for expr in lists[0] if all(trees.is_among(expr, each) for each in lists)]


def _outlined(select: Block, deciding: Sequence[Expr], partition: Sequence[Expr]) -> Block:
    """Which of its rows are kept depends on these values, and on its outputs."""
    read = [*deciding, *(value for _, value in select.outputs)]
    outputs = [
        (name, opaque(value) if trees.contains(value, SetReturning) else value)
        for name, value in select.outputs
    ]
    return replace(
        select, outputs=outputs, order_by=read, limit=1, is_outline=True, partition=partition
    )


def _groups_as_printed(select: Select) -> bool:
    """Whether its aggregates and groups still mean the same, now that subqueries are pulled up."""
    if not (select.group_by or select.having or trees.has_aggregates(select)):
        return True
    own, groups = set(select.sources), set(map(trees.fingerprint, select.group_by))

    def is_valid(node: tree.Node, in_subquery: bool) -> bool:
        if isinstance(node, Aggregate) and not in_subquery:
            return not node.free or not node.free.isdisjoint(own)
        if isinstance(node, Ref):
            key = node.source.table.key if isinstance(node.source, TableSource) else ()
            by_key = bool(key) and all((node.source, name) in groups for name in key)
            return node.source not in own or by_key or (node.source, node.name) in groups
        if isinstance(node, Expr) and not in_subquery and trees.fingerprint(node) in groups:
            return True
        in_subquery = in_subquery or isinstance(node, Query)
        return all(is_valid(child, in_subquery) for child in node.children())

    having = [select.having] if select.having else []
    return all(is_valid(value, False) for value in (*dict(select.outputs).values(), *having))
