"""Translates a FROM clause."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pg_invariant.frozen import frozen
from pg_invariant.ir import build
from pg_invariant.ir.schema import Name
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.ir.tree import (
    WHOLE_ROW,
    Expr,
    Ref,
    Select,
    TableSource,
    Unnested,
    column,
)
from pg_invariant.languages.assertion import syntax, trees
from pg_invariant.languages.assertion.expansion import Views
from pg_invariant.languages.assertion.expressions import Expressions
from pg_invariant.languages.assertion.relations import Relation, relation_of
from pg_invariant.languages.assertion.scopes import UNQUALIFIED, Scope
from pg_invariant.languages.assertion.syntax import ColumnName, Node, Unsupported
from pg_invariant.languages.assertion.trees import Block, opaque


@frozen
class FromClause:
    """It declares each item's columns in the scope of `values`."""

    snapshot: Snapshot
    views: Views
    values: Expressions

    def of(self, query: Node) -> Relation:
        """The rows of the query's FROM clause, filtered by its WHERE."""
        where, rows = syntax.conjuncts(query.get("whereClause")), Relation()
        for node in query.get("fromClause", []):
            rows = _product(rows, self._item(node, _tested_for_null(where)))
        rows.where += replace(self.values, known=rows.where).conditions(where)
        return rows

    def _item(self, node: Node, absent: set[ColumnName]) -> Relation:
        """The rows of one FROM item.

        The query will keep only rows in which the `absent` columns are null.
        """
        if node["@"] == "JoinExpr":
            return self._join(node, absent)
        given = node.get("alias", {})
        alias, renames = given.get("aliasname", node.get("relname")), given.get("colnames", [])
        whole_row = None
        if node["@"] == "RangeFunction" and alias:
            rows = self._function(alias, node)
        elif select := self._query(node):
            rows = relation_of(alias, select)
        elif renames:
            raise Unsupported("a table whose columns go by other names")
        else:
            rows, whole_row = self._table(alias, node)
        names = syntax.renamed(list(rows.columns), renames)
        rows.columns = dict(zip(names, rows.columns.values(), strict=True))
        whole_row = whole_row or opaque(*rows.columns.values())
        self.values.scope.add(alias, {**rows.columns, WHOLE_ROW: whole_row})
        return rows

    def _query(self, node: Node) -> Select | None:
        scope = self.values.scope
        if node["@"] == "RangeSubselect":
            return self.values.subquery(node["subquery"], scope)
        if node["@"] != "RangeVar":
            raise Unsupported("an unusual item in FROM")
        if "schemaname" not in node and (cte := scope.cte(node["relname"])):
            return cte()
        view = self.views(node)
        return self.values.subquery(view, Scope()) if view else None

    def _table(self, alias: str, node: Node) -> tuple[Relation, Expr]:
        table = self.snapshot.tables.get(Name(node.get("schemaname", ""), node["relname"]))
        if table is None:
            raise Unsupported("a system catalog")
        source = TableSource(alias, table)
        rows = Relation([source], [], {c.name: column(source, c.name) for c in table.columns})
        if not node.get("inh"):  # ONLY
            rows.where.append(opaque(*(column(source, name) for name in table.key)))
        return rows, opaque(Ref(source, WHOLE_ROW))

    def _function(self, alias: str, node: Node) -> Relation:
        (call, definitions), *others = node["functions"]
        defined = [each["colname"] for each in node.get("coldeflist", [])]
        names = syntax.renamed(defined, node["alias"].get("colnames", []))
        value = self.values.value(call) if call["@"] == "FuncCall" else None
        is_single = len(names) == 1 + bool(node.get("ordinality")) and not (definitions or others)
        if value and is_single and not self.values.calls.is_composite(value):
            source = Unnested(alias, value)
            own = zip(names, ("value", "place"), strict=False)
            return Relation([source], [], {name: Ref(source, part) for name, part in own})
        source = Unnested(alias, self.values.outline(node["functions"]))
        return Relation([source], [], {name: opaque(Ref(source, "value")) for name in names})

    def _join(self, join: Node, absent: set[ColumnName]) -> Relation:
        if "alias" in join or "join_using_alias" in join:
            raise Unsupported("a join with an alias")
        if join["jointype"] == "JOIN_FULL":
            return self._full_join(join)
        on, is_inner = syntax.conjuncts(join.get("quals")), join["jointype"] == "JOIN_INNER"
        first, second = ("rarg", "larg") if join["jointype"] == "JOIN_RIGHT" else ("larg", "rarg")
        tested = _tested_for_null(on)
        kept = self._item(join[first], absent | tested if is_inner else absent)
        before = set(self.values.scope.relations)
        other = self._item(join[second], absent | tested if is_inner else tested)
        merged = {}
        for name in syntax.words(join.get("usingClause", [])):
            sides = kept.columns[name], other.columns[name]
            other.where.append(self.values.calls.operator(syntax.strings("="), *sides))
            merged[name] = self._merged(*sides)
        other.where += self.values.conditions(on)
        if not is_inner:
            other = self._optional(other, before, absent)
        return self._with_columns(_product(kept, other), merged)

    def _full_join(self, join: Node) -> Relation:
        """The rows of a full join. Its conditions are read, but rule out no row."""
        sides = []
        for side in ("larg", "rarg"):
            before = set(self.values.scope.relations)
            sides.append(self._optional(self._item(join[side], set()), before, set()))
        names = syntax.words(join.get("usingClause", []))
        merged = {name: opaque(*(side.columns[name] for side in sides)) for name in names}
        rows = _product(*sides)
        rows.where.append(opaque(self.values.outline(join.get("quals")), *merged.values()))
        return self._with_columns(rows, merged)

    def _with_columns(self, rows: Relation, merged: dict[str, Expr]) -> Relation:
        rows.columns |= merged
        self.values.scope.add_unqualified(merged)
        return rows

    def _merged(self, kept: Expr, other: Expr) -> Expr:
        """A column of USING has the type that its two sides have in common."""
        calls = self.values.calls
        own, common = calls.types.of(kept), calls.types.common([kept, other])
        if own is None or common is None or not own.compares_like(common):
            return opaque(kept, other)
        return kept if own == common else calls.widened(kept, common.base)

    def _optional(self, side: Relation, before: set[str], absent: set[ColumnName]) -> Relation:
        """The side of an outer join that may be null. It has the aliases declared since `before`."""
        scope, calls = self.values.scope, self.values.calls
        aliases = [a for a in scope.relations if a not in before and a != UNQUALIFIED]
        tested = (scope.column(*name) for name in absent if name[0] in aliases)
        outside: Callable[[Expr], Expr]
        if any(trees.is_never_null(v, side.where) and not calls.is_composite(v) for v in tested):
            rows = Relation([], [build.negate(build.exists(side.sources, *side.where))])
            outside = self._null_like
        else:
            # A row there can both make a pair and end the want of one.
            tables = [side.columns, *(scope.relations[alias] for alias in aliases)]
            values = dict.fromkeys(value for table in tables for value in table.values())
            names = {value: f"c{n}" for n, value in enumerate(values, start=1)}
            outputs = [(name, value) for value, name in names.items()]
            select = Block(
                outputs, side.sources, side.where, limit=1, is_outline=True, partition=()
            )
            source = trees.OptionalSide("optional", [select])
            rows, outside = Relation([source]), lambda value: Ref(source, names[value])
        for alias in aliases:
            scope.add(alias, _mapped(scope.relations[alias], outside))
        return self._with_columns(rows, _mapped(side.columns, outside))

    def _null_like(self, value: Expr) -> Expr:
        types = self.values.calls.types
        found = types.of(value)
        if found is None or found.collation:
            return opaque()
        return types.constant(f"NULL::{found.base.sql}", found.base.sql, nullable=True)


def _mapped(columns: Mapping[str, Expr], outside: Callable[[Expr], Expr]) -> dict[str, Expr]:
    return {name: outside(value) for name, value in columns.items()}


def _product(left: Relation, right: Relation) -> Relation:
    return Relation(
        left.sources + right.sources, left.where + right.where, left.columns | right.columns
    )


def _tested_for_null(conditions: Sequence[Node]) -> set[ColumnName]:
    tests = (test for test in conditions if test.get("nulltesttype") == "IS_NULL")
    return {name for test in tests if (name := syntax.column_name(test["arg"]))}
