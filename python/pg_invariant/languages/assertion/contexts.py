"""Chooses the context of a query: the key by which it can be checked a few rows at a time."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from pg_invariant.frozen import frozen
from pg_invariant.ir import build, quote, tree
from pg_invariant.ir.render import render_expr
from pg_invariant.ir.rule import NO_TEXT, Violations
from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import (
    WHOLE_ROW,
    Aggregate,
    Derived,
    Expr,
    Literal,
    Ref,
    Same,
    Select,
    TableSource,
    column,
    walk,
)
from pg_invariant.languages.assertion import aggregates, extremes, syntax, ties, trees
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.queries import Translator
from pg_invariant.languages.assertion.scopes import Scope
from pg_invariant.languages.assertion.syntax import Node
from pg_invariant.languages.assertion.trees import Block

_MOST_TRIES = 12


@frozen
class Locator:
    """A value of the outermost query, by which a check can be limited."""

    syntax: Node
    expr: Expr


@frozen
class Located:
    violations: Violations
    keys: Sequence[Node] = ()  # the syntax of key_1, key_2 and so on
    untied: Sequence[TableSource] = ()
    reason: str = ""  # why it has no context


def locate(parser: Parser, translator: Translator, query: Node) -> Located:
    select, scope = translator.with_scope(query, Scope())
    finder = _Finder(parser, translator, query, select, scope)
    best = None
    for found in islice(finder.choices(), _MOST_TRIES):
        if best is None or len(found.untied) < len(best.untied):
            best = found
        if not best.untied:
            break
    return best or without_context(translator, trees.exists(select))


def without_context(translator: Translator, violated: Expr) -> Located:
    return _finished(translator, None, Select(where=[violated]))


def _finished(
    translator: Translator, context: TableSource | None, root: Select, *, by_value: bool = False
) -> Located:
    types = translator.calls.types
    ties.prune_outputs(root)
    tied = ties.Ties(types, [context] if context else [])
    tied.push(root)
    pushed = trees.copied(root.where)
    where = aggregates.as_scalar_subqueries(types, pushed, context if by_value else None)
    searches = [extremes.as_searches(types, condition) for condition in where]
    violations = Violations(
        context,
        build.conjuncts(*searches),
        NO_TEXT,
        by_value=by_value,
        tree_is_cheaper=searches != where,
    )
    return Located(violations, untied=tied.untied)


class _Finder:
    def __init__(
        self, parser: Parser, translator: Translator, query: Node, select: Select, scope: Scope
    ) -> None:
        self._parser = parser
        self._translator = translator
        self._types = translator.calls.types
        self._select = select
        self._is_grouped = bool(select.group_by)
        if self._is_grouped:
            pairs = zip(query["groupClause"], select.group_by, strict=True)
            self._visible = [Locator(*pair) for pair in pairs]
        else:
            self._visible = [
                Locator(syntax.column(alias, name), value)
                for alias, columns in scope.relations.items()
                for name, value in columns.items()
                if alias and name != WHOLE_ROW
            ]

    def choices(self) -> Iterator[Located]:
        """Best first: a table's key, the values that group or join rows, and any one column."""
        usable = [each for each in self._visible if trees.can_filter_early(self._select, each.expr)]
        for source in self._select.sources:
            if isinstance(source, TableSource) and (found := self._by_key(source, usable)):
                yield found
        shared = usable if self._is_grouped else self._shared()
        by_tables: dict[tuple[TableSource, ...], list[Locator]] = {}
        for locator in _distinct(shared):
            if tables := self._tables(locator):
                by_tables.setdefault(tables, []).append(locator)
        for locators in sorted(by_tables.values(), key=len, reverse=True):
            yield self._by_value(locators)
        for locator in _distinct([*shared, *usable]):
            if self._tables(locator):
                yield self._by_value([locator])

    def _tables(self, locator: Locator) -> tuple[TableSource, ...]:
        found = self._types.of(locator.expr)
        if not (
            found and found.base.hashable and trees.can_filter_early(self._select, locator.expr)
        ):
            return ()
        return tuple(table for table, _ in ties.tables_under(self._types, locator.expr))

    def _shared(self) -> list[Locator]:
        """The values by which the query partitions its rows, or else those by which it joins them."""
        select = self._select
        if isinstance(select, Block) and select.partition is not None:
            return self._written(select.partition)
        if partitioning := [each for each in self._visible if self._partitions(each.expr)]:
            return partitioning
        conditions = [node for node in walk(select) if isinstance(node, Expr)]
        joining = [
            own
            for own, other, _ in trees.equalities(conditions)
            if len(own.free) == 1 and own.free <= set(select.sources) and other.free - own.free
        ]
        return self._written(joining)

    def _partitions(self, expr: Expr) -> bool:
        return any(
            (isinstance(branch, Block) and branch.partition) or self._partitions(inner)
            for branch, inner in ties.inside(self._types, expr)
        )

    def _written(self, values: Sequence[Expr]) -> list[Locator]:
        """A locator for each value that can be written with the columns that the outermost query sees."""
        visible = {trees.fingerprint(each.expr): each for each in self._visible}

        def as_text(node: tree.Node) -> Expr | None:
            found = visible.get(trees.fingerprint(node)) if isinstance(node, Expr) else None
            name = found and syntax.column_name(found.syntax)
            return Literal(".".join(map(quote.identifier, name))) if name else None

        found = []
        for value in values:
            text = trees.copied(value, as_text)
            if not text.free and trees.can_filter_early(self._select, value):
                found.append(Locator(self._parser.expression(render_expr(text, {})), value))
        return found

    def _with_equals(self, usable: Sequence[Locator]) -> dict[Hashable, Node]:
        """The syntax of each, by fingerprint. GROUP BY e.account_id also stands for the a.id that equals it."""
        visible = {trees.fingerprint(each.expr): each.syntax for each in usable}
        for own, other, test in trees.equalities(self._select.where) if self._is_grouped else ():
            equal, found = visible.get(trees.fingerprint(other)), self._types.of(own)
            is_same = found and found.equal_means_identical and found == self._types.of(other)
            if equal and is_same and isinstance(test, tree.Compare):
                visible.setdefault(trees.fingerprint(own), equal)
        return visible

    def _by_key(self, source: TableSource, usable: Sequence[Locator]) -> Located | None:
        table, select = source.table, self._select
        visible = self._with_equals(usable)
        if (
            not table.key
            or table.has_children
            or any((source, n) not in visible for n in table.key)
        ):
            return None
        # As the context, the table is an outer query, which would take such an aggregate for its own.
        totals = (node for node in walk(select) if isinstance(node, Aggregate))
        if self._is_grouped and (
            len(select.sources) == 1 or any(t.free == {source} for t in totals)
        ):
            return None
        others = [each for each in select.sources if each is not source]
        own = [test for test in select.where if test.free.isdisjoint(others)]
        rest = replace(select, sources=others, where=[t for t in select.where if t not in own])
        root = trees.copied(Select(where=[*own, trees.exists(rest)]))
        found = _finished(self._translator, source, root)
        return replace(found, keys=[visible[source, name] for name in table.key])

    def _by_value(self, locators: Sequence[Locator]) -> Located:
        select, columns = self._select, []
        reached = [ties.tables_under(self._types, each.expr) for each in locators]
        names = syntax.made_distinct(_name_of(found[0][1]) for found in reached)
        for name, locator in zip(names, locators, strict=True):
            found = self._types.of(locator.expr)
            assert found is not None
            is_there = trees.is_never_null(locator.expr, select.where)
            is_domain = found.declared != found.base.sql
            columns.append(Column(name, found.base, is_there, found.collation, is_domain))
        tables = list(dict.fromkeys(source.table for source, _ in reached[0]))
        context = TableSource("value", replace(tables[0], columns=tuple(columns), key=()))
        pins = []
        for own, locator in zip(columns, locators, strict=True):
            sides, schema = (locator.expr, column(context, own.name)), own.type.operators
            common = own.type.sql if own.type.is_plain else None
            same = Same(*sides, schema, common, nullable=False)
            pins.append(build.compare("=", *sides, schema) if own.not_null else same)
        pinned = replace(select, where=[*pins, *select.where])
        root = trees.copied(Select(where=[trees.exists(pinned)]))
        located = _finished(self._translator, context, root, by_value=True)
        violations = located.violations
        if len(tables) > 1 and _only_unites(select):
            violations = replace(violations, holders=[table.name for table in tables])
        return replace(located, violations=violations, keys=[each.syntax for each in locators])


def _only_unites(select: Select) -> bool:
    """The rows of EXCEPT and INTERSECT are those of the first branch."""
    subqueries = (node for node in walk(select, into_queries=False) if isinstance(node, Derived))
    return all(source.operator.startswith("UNION") for source in subqueries)


def _distinct(locators: Sequence[Locator]) -> list[Locator]:
    return list({trees.fingerprint(each.expr): each for each in locators}.values())


def _name_of(value: Expr) -> str:
    """A column's name, or an expression as it would be written in an index."""
    if isinstance(value, Ref):
        return value.name

    def bare(node: tree.Node) -> Expr | None:
        return Literal(quote.identifier(node.name)) if isinstance(node, Ref) else None

    return quote.fitted(render_expr(trees.copied(value, bare), {}))


def why_no_context(violations: Violations, query: Node) -> str:
    nodes = list(walk(violations.select()))
    if any("over" in call for call in syntax.nodes(query, "FuncCall")):
        return (
            "a window function that does not keep to one partition. If every window has"
            " PARTITION BY the same column, only the changed partitions are checked"
        )
    if any(isinstance(node, trees.RecursiveCte) for node in nodes):
        return (
            "a recursive query with no start column. If each step copies a column of the first"
            " SELECT unchanged, only the changed paths are checked"
        )
    if any(syntax.is_limited(each) for each in syntax.nodes(query, "SelectStmt")):
        return "LIMIT or OFFSET. Without that, only the changed rows may need a check"
    if any(isinstance(node, Aggregate) for node in nodes):
        return "an aggregate that is not grouped by a value of one table's row"
    if any(isinstance(node, trees.OptionalSide) for node in nodes):
        return "a full join. A UNION of two left joins would be checked by key"
    return "a query whose rows cannot be traced to one table"
