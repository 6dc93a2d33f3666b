"""Outlines a query as the engine's tree: which tables it reads, how they meet, and what a row can do.

The engine links a table to another by an equality in the same WHERE clause. So an equality with a
subquery's or a view's column is moved into it, wherever that leaves out no row that could matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pg_invariant.languages.assertion import syntax
from pg_invariant.languages.assertion.conditions import Conditions, Tie, opaque, operator_of
from pg_invariant.languages.assertion.scopes import Item, Joined, Scope, from_clause
from pg_invariant.languages.assertion.syntax import ColumnName, Node
from pg_invariant.model.snapshot import Snapshot
from pg_invariant.sql.tree import (
    NULL,
    WHOLE_ROW,
    Compare,
    Derived,
    Exists,
    Expr,
    Is,
    Not,
    Ref,
    Same,
    Select,
    Source,
    TableSource,
    Unnested,
    column,
)


@dataclass(frozen=True)
class Locator:
    """A column of the outermost query, by which a check could be limited to a few of its rows."""

    name: ColumnName


Pin = tuple[ColumnName, Tie | Locator]


class Outliner:
    """With `by_key`, the table whose key the locators reach becomes the context. Without, the
    context is the locators' values."""

    def __init__(
        self, snapshot: Snapshot, function_kind: Callable[[str], str], by_key: bool = False
    ) -> None:
        self.snapshot = snapshot
        self.function_kind = function_kind
        self.by_key = by_key
        self.context: TableSource | None = None
        self.locators: list[ColumnName] = []

    def select(
        self,
        query: Node,
        scope: Scope,
        wanted: set[int],
        ties: Sequence[tuple[int, Tie | Locator]] = (),
    ) -> Select:
        """Its outputs are the wanted ones, named by their places."""
        if syntax.is_set_operation(query):
            return self._set_operation(query, scope.with_ctes_of(query), wanted, ties)
        if "valuesLists" in query:
            read = opaque(
                *Conditions(self, scope.with_ctes_of(query)).inside(_besides(query, "withClause"))
            )
            return Select([(str(place), read) for place in sorted(wanted)], order_by=[read])
        outputs = syntax.targets(query)
        pins = [(name, tie) for place, tie in ties if (name := _bare_column(outputs[place]))]
        return self.block(query, scope, wanted, pins)

    def derived(
        self, query: Node, scope: Scope, ties: Sequence[tuple[int, Tie]]
    ) -> tuple[Derived, list[Expr]]:
        places = range(len(syntax.output_names(query)))
        source = Derived("found", [self.select(query, scope, set(places), ties)])
        return source, [
            Ref(source, str(n), nullable=value.nullable)
            for n, (_, value) in enumerate(source.branches[0].outputs)
        ]

    def merges(self, query: Node) -> bool:
        own = [query.get("targetList"), query.get("sortClause")]
        return bool({"groupClause", "havingClause"} & set(query)) or self._calls(own, "aggregate")

    def is_opaque(self, query: Node) -> bool:
        """Whether a row's fate may depend on rows that differ from it in any column."""
        calls = syntax.nodes([query.get("targetList"), query.get("sortClause")], into_queries=False)
        has_window = any(kind == "FuncCall" and "over" in call for kind, call in calls)
        has_sets = any("GroupingSet" in item for item in query.get("groupClause", []))
        return syntax.is_limited(query) or has_window or has_sets

    def passes(self, query: Node, name: ColumnName) -> bool:
        """Whether limiting this column's values leaves the rows with those values as they are."""
        grouped = map(_bare_column, query.get("groupClause", []))
        return not self.is_opaque(query) and (not self.merges(query) or name in grouped)

    def _calls(self, tree: object, kind: str) -> bool:
        calls = (
            call for found, call in syntax.nodes(tree, into_queries=False) if found == "FuncCall"
        )
        return any(
            "over" not in c and self.function_kind(syntax.words(c["funcname"])[-1]) == kind
            for c in calls
        )

    def _set_operation(
        self, query: Node, scope: Scope, wanted: set[int], ties: Sequence[tuple[int, Tie | Locator]]
    ) -> Select:
        operator, limited = query["op"].removeprefix("SETOP_"), syntax.is_limited(query)
        compared = wanted
        if limited or operator != "UNION" or not query.get("all"):
            compared = set(range(len(syntax.output_names(query))))
        ties = [
            (n, tie)
            for n, tie in ties
            if not limited and not (self.by_key and isinstance(tie, Locator))
        ]
        branches = [self.select(query[side], scope, compared, ties) for side in ("larg", "rarg")]
        source = Derived("united", branches, operator)
        outputs = [
            (
                str(n),
                Ref(
                    source, str(n), nullable=any(dict(b.outputs)[str(n)].nullable for b in branches)
                ),
            )
            for n in sorted(wanted)
        ]
        bounds = Conditions(self, scope).inside([query.get("limitCount"), query.get("limitOffset")])
        return Select(outputs, [source], order_by=bounds, limit=1 if limited else None)

    def block(self, query: Node, outer: Scope, wanted: set[int], pins: Sequence[Pin]) -> Select:
        scope = Scope(outer.with_ctes_of(query))
        joined = from_clause(query, scope, self.snapshot)
        joined.conditions += syntax.conjuncts(query.get("whereClause"))
        is_opaque, merges = self.is_opaque(query), self.merges(query)
        targets = syntax.targets(query)
        # An output that nobody reads matters only if it sorts, merges or multiplies rows.
        unread = [
            target
            for place, target in enumerate(targets)
            if place not in wanted
            and (
                is_opaque
                or "distinctClause" in query
                or any(k in ("FuncCall", "SubLink") for k, _ in syntax.nodes(target))
            )
        ]
        names = {("", name) for name in syntax.output_names(query)}
        order = [s["SortBy"]["node"] for s in query.get("sortClause", []) if is_opaque or merges]
        order += query.get("distinctClause", [])
        ordering = [node for node in order if syntax.column_name(node) not in names]
        ordering += [query.get(part) for part in ("limitCount", "limitOffset", "windowClause")]
        having, groups = query.get("havingClause"), query.get("groupClause", [])
        read = [joined.node, having, groups, ordering, unread, [targets[place] for place in wanted]]
        placer = _Placer(self, scope, syntax.mentions(read), _not_null(joined.conditions))
        sources, where = placer.place(joined, [pin for pin in pins if self.passes(query, pin[0])])

        values = Conditions(self, scope, placer.not_null)
        outputs = []
        for place in sorted(wanted):
            value = values.value(targets[place])
            if isinstance(value, Ref) and (
                is_opaque or _bare_column(targets[place]) in placer.not_null
            ):
                value = replace(value, nullable=is_opaque)
            outputs.append((str(place), value))
        test = values.value(having, True) if having else None
        if (
            isinstance(test, Compare) and test.symbol == ">="
        ):  # moves as > does, which the engine knows
            test = replace(test, symbol=">")
        if test and (is_opaque or self._calls(targets, "set")):
            test = opaque(test)
        return Select(
            outputs,
            sources,
            where,
            group_by=values.inside(groups),
            having=test,
            order_by=values.inside([ordering, unread]),
            limit=1 if is_opaque or merges else None,
        )

    def locate(
        self, source: TableSource, locators: dict[str, Locator], not_null: set[str]
    ) -> list[Expr]:
        """The conditions that tie a table to the context."""
        table = source.table
        if self.by_key:
            if (
                self.context is None
                and table.key
                and not table.has_heirs
                and set(table.key) <= set(locators)
            ):
                self.context, self.locators = source, [locators[name].name for name in table.key]
            return []
        own = [name for name in locators if table.column(name).type.hashable]
        if self.context is None and own:
            columns = tuple(map(table.column, own))
            self.context = TableSource("value", replace(table, columns=columns, key=()))
            self.locators = [locators[name].name for name in own]
        conditions: list[Expr] = []
        for name in own:
            assert self.context is not None
            shared = self.context.table.columns[self.locators.index(locators[name].name)]
            sides = column(source, name), column(self.context, shared.name)
            schema = table.column(name).type.operators
            is_there = name in not_null or table.column(name).not_null
            conditions.append(Compare("=", *sides, schema) if is_there else Same(*sides, schema))
        return conditions


class _Placer:
    """Outlines one FROM clause, each item after those that it can be tied to."""

    def __init__(
        self, outliner: Outliner, scope: Scope, read: set[ColumnName], not_null: set[ColumnName]
    ) -> None:
        self.outliner = outliner
        self.scope = scope
        self.read = read
        self.not_null = not_null
        self.sources: list[Source] = []
        self.where: list[Expr] = []

    def place(self, joined: Joined, pins: Sequence[Pin]) -> tuple[list[Source], list[Expr]]:
        waiting = list(joined.members)
        while waiting:
            unplaced = {item.alias for member in waiting for item in member.items()}
            ready = [
                m
                for m in waiting
                if not _aliases(m.node) & (unplaced - {i.alias for i in m.items()})
            ]
            pinned = [m for m in ready if any(joined.required(name) is m for name, _ in pins)]
            tied = [m for m in ready if isinstance(m, Joined) or _equalities(m, joined, unplaced)]
            member = (pinned or tied or ready or waiting)[0]
            waiting.remove(member)
            if isinstance(member, Joined):
                self._optional(member, joined.conditions)
                continue
            own = [(name[1], tie) for name, tie in pins if joined.required(name) is member]
            if member.query:
                values = Conditions(self.outliner, self.scope)
                own += [
                    (name, Tie(values.value(other), schema))
                    for name, other, schema in _equalities(member, joined, unplaced)
                ]
            self._item(member, own)
        values = Conditions(self.outliner, self.scope, self.not_null)
        return self.sources, [
            *self.where,
            *(values.value(node, True) for node in joined.conditions),
        ]

    def _columns_read(self, item: Item) -> set[str]:
        found = {
            name
            for alias, name in self.read
            if alias == item.alias or (not alias and name in item.columns)
        }
        return found | set(item.columns) if WHOLE_ROW in found else found

    def _item(self, item: Item, pins: list[tuple[str, Tie | Locator]]) -> None:
        source: Source
        columns: dict[str, Expr]
        if item.table:
            source = TableSource(item.alias, item.table)
            columns = {name: column(source, name) for name in item.columns}
            columns[WHOLE_ROW] = Ref(source, WHOLE_ROW)
            for name, tie in pins:
                if isinstance(tie, Tie):
                    own = columns[name]
                    self.where.append(
                        Is(own, "NULL")
                        if tie.value is NULL
                        else Compare("=", own, tie.value, tie.schema)
                    )
            locators = {name: pin for name, pin in pins if isinstance(pin, Locator)}
            not_null = {name for alias, name in self.not_null if alias == item.alias}
            self.where += self.outliner.locate(source, locators, not_null)
        elif item.query:
            read = self._columns_read(item)
            wanted = {place for place, name in enumerate(item.columns) if name in read}
            ties = [(item.columns.index(name), tie) for name, tie in pins]
            select = self.outliner.select(item.query, item.scope or self.scope, wanted, ties)
            source, columns = Derived(item.alias, [select]), {}
            for place, value in select.outputs:
                is_own = isinstance(value, Ref) and value.source is self.outliner.context
                columns[item.columns[int(place)]] = (
                    value if is_own else Ref(source, place, nullable=value.nullable)
                )
            columns[WHOLE_ROW] = opaque(*columns.values())
        else:
            source = Unnested(
                item.alias, opaque(*Conditions(self.outliner, self.scope).inside(item.node))
            )
            columns = {name: Ref(source, name) for name in self._columns_read(item)}
        self.scope.relations[item.alias] = columns
        if source is not self.outliner.context:
            self.sources.append(source)

    def _optional(self, side: Joined, conditions: list[Node]) -> None:
        """A row there can both make a pair and end the want of one, unless only the want is asked for."""
        inner = _Placer(self.outliner, Scope(self.scope), self.read, _not_null(side.conditions))
        sources, where = inner.place(side, ())
        outputs = {
            (item.alias, name): value
            for item in side.items()
            for name, value in inner.scope.relations[item.alias].items()
            if name in self._columns_read(item)
        }
        absent = (name for name in _tested(conditions, "IS_NULL") if name in outputs)
        source: Source | None = None
        if any(name in inner.not_null or not outputs[name].nullable for name in absent):
            self.where.append(Not(Exists(Select(sources=sources, where=where))))
        else:
            named = [(repr(name), value) for name, value in outputs.items()]
            source = Derived("optional", [Select(named, sources, where, limit=1)])
            self.sources.append(source)
        for item in side.items():
            own = (name for alias, name in outputs if alias == item.alias)
            self.scope.relations[item.alias] = {
                name: Ref(source, repr((item.alias, name))) if source else opaque() for name in own
            }


def _besides(query: Node, part: str) -> Node:
    return {name: tree for name, tree in query.items() if name != part}


def _aliases(tree: object) -> set[str]:
    return {alias for alias, _ in syntax.mentions(tree)}


def _bare_column(node: Node) -> ColumnName | None:
    name = syntax.column_name(node)
    return name if name and name[1] != WHOLE_ROW else None


def _sides(condition: Node) -> list[tuple[Node, Node, str]]:
    """An equality both ways round, with its operator's schema."""
    found = condition.get("A_Expr", {})
    if found.get("kind") != "AEXPR_OP" or operator_of(found["name"])[1] != "=":
        return []
    schema = operator_of(found["name"])[0]
    return [(found["lexpr"], found["rexpr"], schema), (found["rexpr"], found["lexpr"], schema)]


def _compared_column(node: Node) -> ColumnName | None:
    """PostgreSQL compares varchar as text, and prints the cast."""
    cast = node.get("TypeCast")
    return _bare_column(
        cast["arg"] if cast and syntax.words(cast["typeName"]["names"]) == ["text"] else node
    )


def _equalities(item: Item, joined: Joined, unplaced: set[str]) -> list[tuple[str, Node, str]]:
    return [
        (name[1], other, schema)
        for condition in joined.conditions
        for own, other, schema in _sides(condition)
        if (name := _compared_column(own))
        and joined.required(name) is item
        and _compared_column(other)
        and not _aliases(other) & {"", *unplaced}
    ]


def _tested(conditions: list[Node], test: str) -> set[ColumnName]:
    found = (
        c["NullTest"]["arg"]
        for c in conditions
        if c.get("NullTest", {}).get("nulltesttype") == test
    )
    return set(filter(None, map(_bare_column, found)))


def _not_null(conditions: list[Node]) -> set[ColumnName]:
    equal = (
        _bare_column(own)
        for c in conditions
        for own, _, schema in _sides(c)
        if schema == "pg_catalog"
    )
    return _tested(conditions, "IS_NOT_NULL") | set(filter(None, equal))
