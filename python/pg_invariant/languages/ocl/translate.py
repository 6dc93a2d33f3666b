"""Turns typed OCL into SQL expressions, objects and collections."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from pg_invariant.errors import too_complex
from pg_invariant.languages.ocl import collections, typed, types, values
from pg_invariant.languages.ocl.collections import Collections
from pg_invariant.languages.ocl.typed import Declaration, Term
from pg_invariant.languages.ocl.types import Collection, Primitive
from pg_invariant.languages.ocl.values import Element, Many, Object, Rows, Value, Wanted
from pg_invariant.model.model import Model
from pg_invariant.model.schema import Join
from pg_invariant.sql import build
from pg_invariant.sql.tree import FALSE, NULL, TRUE, Expr, TableSource

_MOST_STEPS = 200_000


@dataclass
class _Budget:
    left: int = _MOST_STEPS


@dataclass
class Translator:
    """Translates terms under one binding of variables."""

    model: Model
    bound: dict[Declaration, Value] = field(default_factory=dict)
    _budget: _Budget = field(default_factory=_Budget)
    # A term keeps its SQL, so that a message can show a value that the check already computed.
    _done: dict[Term, Value] = field(default_factory=dict)
    _inside: dict[typed.Let, "Translator"] = field(default_factory=dict)

    def binding(self, more: dict[Declaration, Value]) -> "Translator":
        return Translator(self.model, {**self.bound, **more}, self._budget)

    def inside(self, let: typed.Let) -> "Translator":
        if let not in self._inside:
            more = {name: self.value(term) for name, term in let.bindings}
            self._inside[let] = self.binding(more) if more else self
        return self._inside[let]

    def value(self, term: Term) -> Value:
        if term not in self._done:
            self._budget.left -= 1
            if self._budget.left < 0:
                raise too_complex(term.span)
            self._done[term] = self._translate(term)
        return self._done[term]

    def scalar(self, term: Term) -> Expr:
        found = self.value(term)
        assert isinstance(found, Expr)
        return found

    def many(self, term: Term) -> Many:
        found = self.value(term)
        assert callable(found)
        return found

    def _object(self, term: Term) -> Object:
        found = self.value(term)
        assert isinstance(found, Object)
        return found

    def _translate(self, term: Term) -> Value:
        match term:
            case typed.Constant():
                return self._constant(term)
            case typed.Variable():
                return self.bound[term.declaration]
            case typed.AttributeOf():
                return _from_sql(term, self._object(term.source).attribute(term.column))
            case typed.Navigation() if isinstance(term.type, Collection):
                return partial(self._open_role, self._object(term.source), term.joins)
            case typed.Navigation():
                found = self._object(term.source)
                for join in term.joins:
                    found = self._step(found, join)
                return found
            case typed.AllInstances():
                return partial(self._open_class, term)
            case typed.Apply():
                return _from_sql(term, term.emit(*map(self._as_sql, term.arguments)))
            case typed.Equal():
                equal = self._equal(term.left, term.right)
                return build.negate(equal) if term.negated else equal
            case typed.IsUndefined():
                return values.is_null(self.value(term.source))
            case typed.If() if not isinstance(term.type, Collection):
                return self._choose(term)
            case typed.Let():
                return self.inside(term).value(term.body)
        return Collections(self).translate(term)

    def _constant(self, term: typed.Constant) -> Value:
        if isinstance(term.type, Collection):
            return partial(collections.open_empty, self.model, term.type.element)
        if term.value is None:
            return values.null_of(self.model, term.type)
        if isinstance(term.value, bool):
            return TRUE if term.value else FALSE
        assert isinstance(term.type, Primitive)
        if types.is_number(term.type):
            return build.number(term.value)
        return values.typed_literal(str(term.value), term.type.sql)

    def _as_sql(self, term: Term) -> Expr:
        if isinstance(term.type, Collection):
            return Collections(self).array(term)
        return self.scalar(term)

    def _equal(self, left: Term, right: Term) -> Expr:
        for one, other in ((left, right), (right, left)):
            if isinstance(one, typed.Constant) and one.value is None:
                return values.is_null(self.value(other))
        if isinstance(left.type, Collection):
            return Collections(self).equal(left, right)
        return values.same(self.model, left.type, self.value(left), self.value(right))

    def _choose(self, term: typed.If) -> Value:
        condition = self.scalar(term.condition)
        branches = (values.columns_of(self.value(t)) for t in (term.then, term.otherwise))
        columns = [
            build.case([(condition, first), (build.negate(condition), second)])
            if condition.nullable
            else build.case([(condition, first)], second)
            for first, second in zip(*branches, strict=True)
        ]
        if NULL in columns:
            return values.null_of(self.model, term.type)
        return values.from_columns(self.model, term.type, columns, None)

    def _step(self, start: Object, join: Join, alias: str | None = None) -> Object:
        table = self.model.table(join.table)
        known = {}
        for near, far in zip(join.near, join.far, strict=True):
            own, other = start.table.column(near).type, table.column(far).type
            value = start.attribute(near)
            known[far] = value if own.operators == other.operators else build.cast(value, other)
        return Object(table, alias or table.name.name, known, certain=join.forward)

    def _open_role(
        self, start: Object, joins: Sequence[Join], rows: Rows, wanted: Wanted
    ) -> Element:
        if len(joins) == 1:
            found = self._step(start, joins[0], wanted.alias).join(rows)
            return Element(found)
        link = self._step(start, joins[0])
        repeats = wanted.exact and not link.table.link_is_unique
        link.join(rows, tuple(dict.fromkeys((*joins[0].far, *joins[1].near))) if repeats else ())
        return Element(self._step(link, joins[1]).present_in(rows, wanted.alias))

    def _open_class(self, term: typed.AllInstances, rows: Rows, wanted: Wanted) -> Element:
        table = self.model.table(term.table)
        source = TableSource(wanted.alias or table.name.name, table, whole_class=True)
        rows.sources.append(source)
        return Element(Object.of_row(source))


def _from_sql(term: Term, sql: Expr) -> Value:
    return partial(collections.open_array, sql) if isinstance(term.type, Collection) else sql
