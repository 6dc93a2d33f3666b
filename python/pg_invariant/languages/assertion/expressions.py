"""Translates expressions. What would not print as exactly the same value becomes Opaque."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

from pg_invariant.frozen import frozen
from pg_invariant.ir import build
from pg_invariant.ir.tree import (
    FALSE,
    TRUE,
    Aggregate,
    ArrayOf,
    Call,
    Compare,
    Expr,
    Is,
    Literal,
    Same,
    Select,
    Subquery,
    Window,
)
from pg_invariant.languages.assertion import syntax, trees
from pg_invariant.languages.assertion.calls import Calls
from pg_invariant.languages.assertion.relations import Relation, relation_of
from pg_invariant.languages.assertion.scopes import Scope
from pg_invariant.languages.assertion.syntax import Node, Unsupported
from pg_invariant.languages.assertion.trees import opaque

_PRINTABLE = frozenset(
    """A_Const A_Expr A_ArrayExpr A_Indirection BoolExpr BooleanTest CaseExpr CoalesceExpr
    CollateClause ColumnRef FuncCall MinMaxExpr NullTest RowExpr SQLValueFunction SubLink
    TypeCast""".split()  # noqa: SIM905
)


@frozen
class Expressions:
    calls: Calls
    subquery: Callable[[Node, Scope], Select]
    scope: Scope
    known: Sequence[Expr] = ()  # conditions that are true of every row whose result matters
    windows: Sequence[Node] = ()  # the query's WINDOW clause

    def conditions(self, nodes: Sequence[Node]) -> list[Expr]:
        """The parts of an AND. Those with subqueries come last, and can rely on the others."""
        plain = [self.value(node, True) for node in nodes if not syntax.has(node, "SubLink")]
        later = replace(self, known=[*self.known, *plain])
        others = [later.value(node, True) for node in nodes if syntax.has(node, "SubLink")]
        return build.conjuncts(*plain, *others)

    def value(self, node: Node, matters: bool | None = None) -> Expr:
        """`matters` is the one truth value that is told apart from null, if only one is."""
        if name := syntax.column_name(node):
            return self.scope.column(*name)
        if inner := syntax.negated(node):
            return build.negate(self.value(inner, None if matters is None else not matters))
        match node["@"]:
            case "A_Const":
                return self.calls.constant(node)
            case "TypeCast":
                return self.calls.cast(node, self.value(node["arg"]))
            case "BoolExpr":
                junction = build.all_of if node["boolop"] == "AND_EXPR" else build.any_of
                return junction(*(self.value(part, matters) for part in node["args"]))
            case "NullTest":
                return self._null_test(node)
            case "BooleanTest" if not node["booltesttype"].endswith("UNKNOWN"):
                return self._truth_test(node)
            case "A_Expr" if node["kind"] == "AEXPR_OP" and "lexpr" in node:
                return self.calls.operator(node["name"], *self._operands(node))
            case "A_Expr" if node["kind"] == "AEXPR_DISTINCT":
                return self._distinct(node)
            case "SubLink":
                return self._sublink(node, matters)
            case "FuncCall":
                return self._function(node)
            case kind if kind in _PRINTABLE:
                return self.calls.call(*self._shape(node))
        return self.outline(node)

    def outline(self, tree: Any) -> Expr:
        """Stands for any piece of syntax, and keeps only what it reads."""
        read: list[Expr] = []

        def collect(node: Node) -> Node | None:
            if node["@"] == "SelectStmt":
                read.append(self._outlined_query(node))
            elif node["@"] in ("ColumnRef", "SubLink", "FuncCall"):
                read.append(self.value(node))
            elif node["@"].startswith("JsonAgg"):
                raise Unsupported("an SQL/JSON aggregate")
            else:
                return None
            return node

        syntax.rewritten(tree, collect)
        return opaque(*read)

    def _shape(self, node: Node, given: Sequence[Expr] = ()) -> tuple[Node, list[Expr]]:
        """The node with $1, $2 and so on for its operands, and those operands."""
        arguments: list[Expr] = []

        def hole(operand: Node) -> Node | None:
            if operand["@"] not in _PRINTABLE and not operand["@"].startswith(
                ("Json", "Xml", "Gr")
            ):
                return None
            arguments.append(given[len(arguments)] if given else self.value(operand))
            return {"@": "ParamRef", "number": len(arguments)}

        return syntax.with_fields_rewritten(node, hole), arguments

    def _operands(self, node: Node) -> list[Expr]:
        return [self.value(node["lexpr"]), self.value(node["rexpr"])]

    def _null_test(self, node: Node) -> Expr:
        value = self.value(node["arg"])
        if self.calls.is_composite(value):
            return self.calls.call(*self._shape(node, [value]))
        test: Expr = Is(value, "NULL", nullable=False)
        if isinstance(value, Literal):
            test = TRUE if value.nullable else FALSE
        return test if node["nulltesttype"] == "IS_NULL" else build.negate(test)

    def _truth_test(self, node: Node) -> Expr:
        wanted = node["booltesttype"].endswith("TRUE")
        value = self.value(node["arg"], wanted)
        test = build.is_true(value if wanted else build.negate(value))
        return build.negate(test) if "NOT" in node["booltesttype"] else test

    def _distinct(self, node: Node) -> Expr:
        operands = self._operands(node)
        sides = self.calls.comparable("pg_catalog", *operands)
        if sides is None:
            return self.calls.call(*self._shape(node, operands))
        first, second = map(self.calls.types.of, sides)
        common = first.base.sql if first and first == second and first.base.is_plain else None
        return build.negate(Same(*sides, "pg_catalog", common, nullable=False))

    def _function(self, node: Node) -> Expr:
        if "over" in node:
            window = self._window(node["over"])
            partition = [self.value(each) for each in window.get("partitionClause", [])]
            return self.calls.function(*self._shape(node | {"over": window}), partition)
        found = self.calls.function(*self._shape(node))
        read = syntax.mentions(node)
        is_own = not read or any(self.scope.declares(*name) for name in read)
        if not is_own and trees.contains(found, Aggregate):
            raise Unsupported("an aggregate over an outer query's rows")
        if isinstance(found, Aggregate) and "agg_filter" in node:
            plain = self.calls.function(*self._shape(syntax.without(node, "agg_filter")))
            assert isinstance(plain, Aggregate)
            same = {each.name: getattr(found, each.name) for each in fields(found) if each.init}
            condition = self.value(node["agg_filter"], True)
            return trees.FilteredAggregate(**same, plain=plain, condition=condition)
        return found

    def _window(self, window: Node) -> Node:
        """The window's definition, with any named windows written out."""
        name = window.get("name") or window.get("refname")
        if name is None:
            return window
        named = next(each for each in self.windows if each["name"] == name)
        base = self._window(syntax.without(named, "name"))
        return base if "name" in window else base | syntax.without(window, "refname")

    def _outlined_query(self, query: Node) -> Expr:
        rows = relation_of("found", self.subquery(query, self.scope))
        return opaque(build.exists(rows.sources, *rows.where, opaque(*rows.columns.values())))

    def _sublink(self, link: Node, matters: bool | None) -> Expr:
        kind, query = link["subLinkType"], link["subselect"]
        if kind in ("ANY_SUBLINK", "ALL_SUBLINK"):
            return self._quantified(link, matters)
        if kind != "EXISTS_SUBLINK" and len(syntax.output_names(query)) != 1:
            return self._outlined_query(query)
        select = self.subquery(query, self.scope)
        if kind == "EXISTS_SUBLINK":
            return trees.exists(select)
        if kind == "ARRAY_SUBLINK":
            return ArrayOf(replace(select, is_outline=True, limit=1))  # its order is not kept
        ((name, value),) = select.outputs
        if select.group_by or select.having or select.is_outline:
            # The planner takes a bare aggregate to be over all of the rows.
            return Subquery(replace(select, outputs=[(name, trees.shielded(value))]))
        return Subquery(select, nullable=value.nullable or not trees.has_aggregates(select))

    def _quantified(self, link: Node, matters: bool | None) -> Expr:
        """IN, ANY or ALL as EXISTS. `x op ALL (q)` is NOT of "some row of q fails the test"."""
        tested, is_all = link["testexpr"], link["subLinkType"] == "ALL_SUBLINK"
        width = len(syntax.output_names(link["subselect"]))
        is_row = tested["@"] == "RowExpr" and len(tested.get("args", [])) == width
        values = [self.value(node) for node in (tested["args"] if is_row else [tested])]
        operator = syntax.sublink_operator(link)
        symbol = syntax.qualified_name(operator)[1]
        is_grouped = any(trees.contains(value, Aggregate, Window) for value in values)
        if is_grouped or len(values) != width or (width > 1 and symbol not in ("=", "<>")):
            return opaque(*values, self._outlined_query(link["subselect"]))

        def rows_and_test() -> tuple[Relation, Expr]:
            rows = relation_of("found", self.subquery(link["subselect"], self.scope))
            pairs = zip(values, rows.columns.values(), strict=True)
            junction = build.all_of if symbol == "=" else build.any_of
            test = junction(*(self.calls.operator(operator, *pair) for pair in pairs))
            return rows, build.negate(test) if is_all else test

        rows, test = rows_and_test()
        found = build.exists(rows.sources, *rows.where, test)
        if matters is not (not is_all):
            unknown = self._unknown(rows_and_test, rows, test)
            if matters is not None:
                found = build.any_of(found, unknown)
            elif unknown is not FALSE:
                template = "CASE WHEN {0} THEN true WHEN {1} THEN NULL ELSE false END"
                found = Call(template, [found, unknown], slopes=(1, 1))
        return build.negate(found) if is_all else found

    def _unknown(
        self, fresh: Callable[[], tuple[Relation, Expr]], rows: Relation, test: Expr
    ) -> Expr:
        """Whether the test is null for some row."""
        known = [*self.known, *rows.where]
        if trees.is_never_null(test, known):
            return FALSE
        if not isinstance(test, Compare) or self.calls.is_composite(test.left):
            rows, test = fresh()
            return build.exists(rows.sources, *rows.where, Is(test, "NULL", nullable=False))
        ways = []
        if not trees.is_never_null(test.left, self.known):
            rows, _ = fresh()
            some = build.exists(rows.sources, *rows.where)
            ways.append(build.all_of(build.is_null(test.left), some))
        if not trees.is_never_null(test.right, known):
            rows, test = fresh()
            assert isinstance(test, Compare)
            ways.append(build.exists(rows.sources, *rows.where, build.is_null(test.right)))
        return build.any_of(*ways)
