"""Prints a query tree as indented SQL."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pg_invariant.ir import quote
from pg_invariant.ir.decorrelate import Rewrite, decorrelate
from pg_invariant.ir.quote import identifier
from pg_invariant.ir.staleness import GUARD, can_go_stale
from pg_invariant.ir.tree import (
    WHOLE_ROW,
    ArrayOf,
    Binding,
    Call,
    Compare,
    Derived,
    Exists,
    Expr,
    Frontier,
    Is,
    Junction,
    Literal,
    Not,
    Query,
    Recursive,
    Ref,
    Same,
    Select,
    Source,
    Subquery,
    TableSource,
    Unnested,
    Unpacked,
    walk,
)

_LINE = 80
_LONGEST_ALIAS = 40  # bytes, which leaves room for a number
# Generated code around a query gives these names a meaning of its own.
_RESERVED_ALIASES = ("old", "new", "excluded")
# PostgreSQL plans an EXISTS twice, to choose between probing and hashing, and so a nest of them
# takes time and memory that double at each level. OFFSET 0 rules out the second plan.
_MOST_NESTED_EXISTS = 6
_MOST_SEMI_JOINS = 10
_DEEPEST_INDENTED = 8  # queries; beyond that, spaces would soon be most of the text
_SMALL_OPERAND = 20  # nodes


def render(select: Select) -> str:
    """SQL that suits a query limited to a few rows: subqueries stay correlated."""
    return _Printer().select(select)


def render_for_scan(select: Select) -> str:
    """SQL that suits reading whole tables: subqueries become joins where they can."""
    return _Printer(scanning=True).select(select)


def render_expr(expr: Expr, aliases: Mapping[Source, str]) -> str:
    """An expression as an operand, over sources that the caller has named."""
    return _Printer(aliases).operand(expr)


class _Printer:
    def __init__(self, aliases: Mapping[Source, str] | None = None, scanning: bool = False) -> None:
        self._aliases = dict(aliases or {})
        self._taken = {*_RESERVED_ALIASES, *(a.strip('"').lower() for a in self._aliases.values())}
        self._last_numbers: dict[str, int] = {}
        self._in_with: set[Source] = set()
        self._nested_exists = 0
        self._level = 0  # of the query being printed
        self._scanning = scanning
        self._replaced: Mapping[Expr, Expr] = {}
        self._host: Sequence[Source] = list(self._aliases)  # of the query being printed

    def select(self, select: Select, *, may_join: bool = True) -> str:
        if select.sources and all(isinstance(source, Binding) for source in select.sources):
            return self._with_bindings(select)
        outer, outer_host, self._host = self._replaced, self._host, select.sources
        self._level += 1
        rewrite = decorrelate(select) if self._scanning and may_join else Rewrite()
        for source in select.sources:
            self._alias(source)
        self._replaced = {}
        sources = self._from(select.sources, rewrite)
        self._replaced = {**outer, **rewrite.replaced}
        outputs = [self._output(name, expr) for name, expr in select.outputs]
        clauses = [self._listed("SELECT DISTINCT" if select.distinct else "SELECT", outputs)]
        if sources:
            clauses.append("FROM " + self._indent(sources))
        if select.where:
            where = _with_few_joins(select.where)
            parts = [self._condition(part, alone=len(where) == 1) for part in where]
            clauses.append("WHERE " + self._indent("\nAND ".join(parts)))
        if select.group_by:
            clauses.append(self._listed("GROUP BY", [self.expr(e) for e in select.group_by]))
        if select.having:
            clauses.append("HAVING " + self.expr(select.having))
        if select.order_by:
            clauses.append(self._listed("ORDER BY", [self.expr(e) for e in select.order_by]))
        if select.limit is not None:
            clauses.append(f"LIMIT {select.limit}")
        self._replaced, self._host = outer, outer_host
        self._level -= 1
        return "\n".join(clauses)

    def _with_bindings(self, select: Select) -> str:
        """A WITH query runs only if its value is needed, and then only once."""
        outer, outer_host = self._in_with, self._host
        self._in_with, self._host = outer | set(select.sources), ()
        items = []
        for source in select.sources:
            assert isinstance(source, Binding)
            query = self._enclosed(f"SELECT {self._output('value', source.value)}")
            items.append(f"{self._alias(source)} AS MATERIALIZED {query}")
        body = self.select(replace(select, sources=()), may_join=False)
        self._in_with, self._host = outer, outer_host
        return "WITH " + ",\n".join(items) + f"\n{body}"

    def _branch(self, select: Select, *, may_join: bool) -> str:
        text = self.select(select, may_join=may_join)
        if can_go_stale(select):
            return self._enclosed(f"{text}\n{GUARD}")
        return self._enclosed(text) if text.startswith("WITH") else text

    def expr(self, expr: Expr) -> str:
        expr = self._replaced.get(expr, expr)
        match expr:
            case Literal():
                return expr.sql
            case Ref():
                return self._ref(expr)
            case Call():
                return expr.template.format(*self._arguments(expr))
            case Junction():
                parts = [self._condition(part) for part in expr.parts]
                line = f" {expr.word} ".join(parts)
                return line if _fits(line) else f"\n{expr.word} ".join(parts)
            case Not(operand=Is(what="NULL") as test) if _is_row(test.operand):
                return f"{self.operand(test.operand)} IS DISTINCT FROM NULL"
            case Is(what="NULL") if _is_row(expr.operand):
                return f"{self.operand(expr.operand)} IS NOT DISTINCT FROM NULL"
            case Not(operand=Is() as test):
                return f"{self.operand(test.operand)} IS NOT {test.what}"
            case Not(operand=Same(schema="pg_catalog") as same):
                return f"{self.operand(same.left)} IS DISTINCT FROM {self.operand(same.right)}"
            case Not():
                return f"NOT {self.operand(expr.operand)}"
            case Is():
                return f"{self.operand(expr.operand)} IS {expr.what}"
            case Compare():
                symbol = quote.operator(expr.symbol, expr.schema)
                return f"{self.operand(expr.left)} {symbol} {self.operand(expr.right)}"
            case Same():
                return self._same(expr)
            case Query():
                return self._query(expr)
        raise AssertionError(expr)

    def _query(self, query: Query) -> str:
        is_exists, outer = isinstance(query, Exists), self._nested_exists
        if is_exists:
            self._nested_exists += 1
        body = self.select(query.select, may_join=not query.free)
        self._nested_exists = outer
        host = (source for source in self._host if source not in self._in_with)
        if query.free.isdisjoint(host) and can_go_stale(query.select):
            body += f"\n{GUARD}"
        elif is_exists and outer >= _MOST_NESTED_EXISTS:
            body += "\nOFFSET 0"
        word = {Exists: "EXISTS ", ArrayOf: "ARRAY"}.get(type(query), "")
        return word + self._enclosed(body)

    def operand(self, expr: Expr) -> str:
        expr = self._replaced.get(expr, expr)
        atomic = isinstance(expr, Literal | Ref | Query | Call)
        if atomic and not (isinstance(expr, Call) and expr.infix):
            return self.expr(expr)
        return f"({self._indent(self.expr(expr))})"

    def _arguments(self, call: Call) -> list[str]:
        return [self._argument(call, f"{{{n}}}", each) for n, each in enumerate(call.arguments)]

    def _argument(self, call: Call, place: str, value: Expr) -> str:
        is_operand = call.infix or f"{place}::" in call.template
        text = self.operand(value) if is_operand else self.expr(value)
        # ANY would read a subquery's rows, and not the array that it gives.
        if isinstance(value, Subquery) and re.search(
            rf"(ANY|ALL) ?\({re.escape(place)}\)", call.template
        ):
            return f"coalesce({text})"
        return text

    def _condition(self, expr: Expr, *, alone: bool = False) -> str:
        if isinstance(expr, Same) and alone:
            return self._matching(expr)
        if isinstance(expr, Same):
            return f"({self._matching(expr)})"
        return self.operand(expr) if isinstance(expr, Junction) and not alone else self.expr(expr)

    def _same(self, same: Same) -> str:
        left, right = self.operand(same.left), self.operand(same.right)
        if same.schema == "pg_catalog":
            return f"{left} IS NOT DISTINCT FROM {right}"
        equal = f"{left} {quote.operator('=', same.schema)} {right}"
        return f"coalesce({equal}, {left} IS NULL AND {right} IS NULL)"

    def _matching(self, same: Same) -> str:
        """A null-safe join that a hash or an index can serve, unlike IS NOT DISTINCT FROM."""
        joins = same.left.free and same.right.free and same.left.free != same.right.free
        if not joins or not same.common_type:
            return self._same(same)
        if not (self._scanning or (_is_cheap(same.left) and _is_cheap(same.right))):
            return self._same(same)
        left, right = self.operand(same.left), self.operand(same.right)
        if self._scanning:
            return f"ARRAY[{left}::{same.common_type}] = ARRAY[{right}::{same.common_type}]"
        equal = f"{left} {quote.operator('=', same.schema)} {right}"
        return f"({equal} AND {left} IS NOT NULL AND {right} IS NOT NULL)" + (
            f" OR ({left} IS NULL AND {right} IS NULL)"
        )

    def _ref(self, ref: Ref) -> str:
        alias = self._alias(ref.source)
        if ref.source in self._in_with:
            return f"(SELECT {alias}.value FROM {alias})"
        if ref.name == WHOLE_ROW and ref.column is None:
            return f"{alias}.*"
        text = f"{alias}.{identifier(ref.name)}"
        if ref.column and ref.column.is_domain and ref.column.type.category == "E":
            return f"{text}::{ref.column.type.sql}"  # a domain over an enum has no operators
        return text

    def _output(self, name: str, expr: Expr) -> str:
        text = self.expr(expr)
        named = isinstance(expr, Ref) and text.endswith("." + identifier(name))
        return text if named else f"{text} AS {identifier(name)}"

    def _alias(self, source: Source) -> str:
        if source not in self._aliases:
            wish = source.alias.lower().encode()[:_LONGEST_ALIAS].decode(errors="ignore")
            alias, number = wish, self._last_numbers.get(wish, 1)
            while alias in self._taken:
                number += 1
                alias = f"{wish}_{number}"
            self._last_numbers[wish] = number
            self._taken.add(alias)
            self._aliases[source] = identifier(alias)
        return self._aliases[source]

    def _from(self, sources: Sequence[Source], rewrite: Rewrite) -> str:
        items = [self._source(source, sources) for source in sources]
        text = ("\nCROSS JOIN " if rewrite.joins else ",\n").join(items)
        self._replaced = rewrite.replaced
        for source, conditions in rewrite.joins:
            on = " AND ".join(self._condition(condition) for condition in conditions)
            text += f"\nLEFT JOIN {self._source(source, ())} ON {on}"
        return text

    def _source(self, source: Source, siblings: Sequence[Source]) -> str:
        alias = self._alias(source)
        lateral = "LATERAL " if source.free & frozenset(siblings) else ""
        match source:
            case TableSource(distinct_on=()):
                return f"{quote.qualified(source.table.name)} AS {alias}"
            case TableSource():
                columns = ", ".join(map(identifier, source.distinct_on))
                table = quote.qualified(source.table.name)
                return f"(SELECT DISTINCT {columns} FROM {table}) AS {alias}"
            case Derived():
                branches = [self._branch(b, may_join=not b.free) for b in source.branches]
                body = f"\n{source.operator}\n".join(branches)
                if _would_multiply(source):
                    body = f"{self._enclosed(body)}\nOFFSET 0"
                return f"{lateral}{self._enclosed(body)} AS {alias}"
            case Recursive():
                name = self._alias(source.frontier)
                seed = self._branch(source.seed, may_join=False)
                step = self.select(source.step, may_join=False)
                union = self._enclosed(f"{seed}\n{source.operator}\n{step}")
                body = f"WITH RECURSIVE {name} AS {union}\nSELECT * FROM {name}"
                return f"{lateral}{self._enclosed(body)} AS {alias}"
            case Frontier():
                return alias
            case Unnested():
                return f"{self.expr(source.call)} WITH ORDINALITY AS {alias}(value, place)"
            case Unpacked():
                typed = ", ".join(f"{name} {sql}" for name, sql in source.columns.items())
                rows = f"ROWS FROM (unnest({self.expr(source.array)}) AS ({typed}))"
                return f"{rows} WITH ORDINALITY AS {alias}({', '.join(source.columns)}, place)"
        raise AssertionError(source)

    def _indent(self, sql: str) -> str:
        return quote.indent(sql) if self._level <= _DEEPEST_INDENTED else sql

    def _listed(self, word: str, items: list[str]) -> str:
        line = f"{word} {', '.join(items)}".rstrip()
        return line if _fits(line) else f"{word} " + self._indent(",\n".join(items))

    def _enclosed(self, query: str) -> str:
        if len(query) <= _LINE and "\n " not in query:
            line = quote.join_lines(query, " ")
            if _fits(line):
                return f"({line})"
        return f"(\n  {self._indent(query)})"


def _with_few_joins(where: Sequence[Expr]) -> list[Expr]:
    """PostgreSQL makes a join of each EXISTS, and is slow to order many. IS TRUE keeps one a subquery."""
    joins = [c for c in where if isinstance(c.operand if isinstance(c, Not) else c, Exists)]
    return [Is(c, "TRUE", nullable=False) if c in joins[_MOST_SEMI_JOINS:] else c for c in where]


def _would_multiply(source: Derived) -> bool:
    """PostgreSQL copies a merged subquery's output to each use, and so doubles a nest at each level."""

    def holds_a_nest(value: Expr) -> bool:
        queries = (node for node in walk(value, into_queries=False) if isinstance(node, Query))
        return any(isinstance(node, Query) for query in queries for node in walk(query.select))

    branch, *others = source.branches
    can_be_merged = not others and branch.limit is None and not can_go_stale(branch)
    return (
        can_be_merged and bool(branch.outputs) and all(holds_a_nest(v) for _, v in branch.outputs)
    )


def _is_cheap(operand: Expr) -> bool:
    """Whether it may be printed and computed three times."""
    return operand.size <= _SMALL_OPERAND and not any(
        isinstance(node, Query | Same) for node in walk(operand)
    )


def _is_row(expr: Expr) -> bool:
    """Whether it may be a composite value, on which IS NULL and IS NOT NULL test each field."""
    columns = (node.column for node in walk(expr) if isinstance(node, Ref))
    return any(column and column.type.category == "C" for column in columns)


def _fits(line: str) -> bool:
    return len(line) <= _LINE and "\n" not in line
