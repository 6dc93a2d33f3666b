"""The SQL of collection operations and iterators."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

from pg_invariant.languages.ocl import typed, types, values
from pg_invariant.languages.ocl.signatures import collection_of
from pg_invariant.languages.ocl.typed import CollectionCall, Declaration, Iteration, Term
from pg_invariant.languages.ocl.types import Collection, Primitive, Type
from pg_invariant.languages.ocl.values import Element, Many, Object, Rows, Value, Wanted, columns_of
from pg_invariant.model.model import Model
from pg_invariant.sql import build
from pg_invariant.sql.tree import (
    FALSE,
    Aggregate,
    ArrayOf,
    Call,
    Derived,
    Exists,
    Expr,
    Frontier,
    Literal,
    Recursive,
    Ref,
    Select,
    Source,
    Subquery,
    Unnested,
    Window,
)

_LOOSE = Wanted(exact=False)
_HAS_MINIMUM = "NSDTEI"  # the type categories that min() and max() are defined for


class Terms(Protocol):
    """The translator, as far as collections need it."""

    model: Model

    def binding(self, more: dict[Declaration, Value]) -> "Terms": ...
    def value(self, term: Term) -> Value: ...
    def scalar(self, term: Term) -> Expr: ...
    def many(self, term: Term) -> Many: ...


def open_empty(model: Model, element: Type, rows: Rows, _: Wanted) -> Element:
    rows.require(FALSE)
    return Element(values.null_of(model, element))


def open_array(array: Expr, rows: Rows, wanted: Wanted) -> Element:
    source = Unnested(wanted.alias or "element", build.function("unnest", array))
    rows.sources.append(source)
    return Element(Ref(source, "value"), [Ref(source, "place", nullable=False)])


def _unordered(many: Many, rows: Rows, wanted: Wanted) -> Element:
    return Element(many(rows, wanted).value)


def sort_keys(element: Element) -> Sequence[Expr]:
    """Where OCL leaves the order open, it is by ascending value or key."""
    keys = element.order or columns_of(element.value)
    return [key for key in keys if not isinstance(key, Literal)]  # ORDER BY 1 would be a position


def alias_of(variable: Declaration) -> str | None:
    return None if variable.implicit else variable.name


def _numbered(columns: Sequence[Expr], stem: str = "value") -> list[tuple[str, Expr]]:
    return [(stem if n == 1 else f"{stem}_{n}", sql) for n, sql in enumerate(columns, start=1)]


def _place(element: Element) -> Expr:
    keys = sort_keys(element)
    order = "ORDER BY " + ", ".join(f"{{{n}}}" for n in range(len(keys))) if keys else ""
    return Window(f"row_number() OVER ({order})", keys, nullable=False)


class Collections:
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.model = terms.model

    def translate(self, term: Term) -> Value:
        match term:
            case typed.AsSet():
                return partial(self._open_single, term.source)
            case typed.CollectionLiteral():
                literal = partial(self._open_literal, term)
                return literal if collection_of(term).is_ordered else partial(_unordered, literal)
            case typed.If():
                return partial(self._open_choice, term)
            case Iteration() | CollectionCall():
                name = "difference" if term.name == "-" else term.name.lower()
                if isinstance(term.type, Collection):
                    return partial(getattr(self, f"_open_{name}"), term)
                found: Value = getattr(self, f"_{name}")(term)
                return found
        raise AssertionError(term)

    def open(self, term: Term, wanted: Wanted | None = None) -> tuple[Rows, Element]:
        rows = Rows()
        return rows, self.terms.many(term)(rows, wanted or Wanted())

    def iterate(self, term: Iteration, rows: Rows, exact: bool) -> tuple[Terms, Element]:
        """Add the source's rows once for each variable, and bind the variables to them."""
        source = self.terms.many(term.source)
        elements = [source(rows, Wanted(alias_of(v), exact)) for v in term.variables]
        bound = {v: element.value for v, element in zip(term.variables, elements, strict=True)}
        return self.terms.binding(bound), elements[0]

    def array(self, term: Term) -> Expr:
        rows, element = self.open(term)
        select = rows.select(_numbered(columns_of(element.value)))
        return ArrayOf(replace(select, order_by=sort_keys(element)), nullable=False)

    def equal(self, left: Term, right: Term) -> Expr:
        kinds = {collection_of(left).kind, collection_of(right).kind}
        if len(kinds - {"Collection"}) > 1:
            return FALSE

        def placed(term: Term) -> Select:
            rows, element = self.open(term)
            places = [_place(element)] if collection_of(left).is_ordered else []
            return rows.select(_numbered([*columns_of(element.value), *places]))

        return build.all_of(
            *(
                build.negate(build.exists([Derived("extra", [placed(a), placed(b)], "EXCEPT ALL")]))
                for a, b in ((left, right), (right, left))
            )
        )

    # Subqueries

    def _read(
        self, source: Source, like: Sequence[Select], found: Type, rows: Rows, alias: str | None
    ) -> Element:
        """Add a subquery whose columns are elements, then what orders them."""
        rows.sources.append(source)
        refs = {
            name: Ref(source, name, nullable=any(dict(s.outputs)[name].nullable for s in like))
            for name, _ in like[0].outputs
        }
        columns = [ref for name, ref in refs.items() if name.startswith("value")]
        value = values.from_columns(self.model, found, columns, alias)
        if isinstance(value, Object) and not any(column.nullable for column in columns):
            value = value.present_in(rows)
        return Element(value, [ref for name, ref in refs.items() if name.startswith("place")])

    def _gather(
        self,
        parts: Sequence[Many],
        result: Collection,
        rows: Rows,
        wanted: Wanted,
        *,
        may_repeat: bool,
    ) -> Element:
        """Several collections, one after another, as one."""
        distinct = result.is_unique and may_repeat and wanted.exact
        branches = []
        for number, part in enumerate(parts):
            inner = Rows()
            element = part(inner, replace(wanted, alias=None, exact=wanted.exact and not distinct))
            outputs = _numbered(columns_of(element.value))
            if result.is_ordered and wanted.exact:
                outputs += _numbered([build.number(number), _place(element)], "place")
            branches.append(inner.select(outputs))
        if distinct and result.is_ordered:
            branches = [self._first_of_each(branches)]
        elif distinct and len(branches) == 1:
            branches = [replace(branches[0], distinct=True)]
        source = Derived(wanted.alias or "elements", branches, "UNION" if distinct else "UNION ALL")
        return self._read(source, branches, result.element, rows, wanted.alias)

    def _first_of_each(self, branches: Sequence[Select]) -> Select:
        source = Derived("repeated", branches)
        names = [name for name, _ in branches[0].outputs]
        kept = [(name, Ref(source, name)) for name in names if name.startswith("value")]
        places = [Ref(source, name) for name in names if name.startswith("place")]
        first = Aggregate("min(ARRAY[{0}, {1}])", places, nullable=False)
        return Select([*kept, ("place", first)], [source], group_by=[ref for _, ref in kept])

    def _aggregate(self, term: Term, make: Callable[[Expr], Expr]) -> Expr:
        rows, element = self.open(term)
        (value,) = columns_of(element.value)
        # An aggregate over nothing but outer values would belong to the outer query.
        if not value.free & set(rows.sources):
            source = Derived("elements", [rows.select([("value", value)])])
            rows, value = Rows([source]), Ref(source, "value", nullable=value.nullable)
        return build.subquery(make(value), list(rows.sources), rows.where)

    def _pick(self, found: Type, rows: Rows, element: Element, order: Sequence[Expr]) -> Value:
        columns = columns_of(element.value)
        picked = [
            Subquery(replace(rows.select([("value", column)]), order_by=order, limit=1))
            for column in columns
        ]
        return values.from_columns(self.model, found, picked, None)

    # Operations that yield a collection

    def _open_single(self, term: Term, rows: Rows, wanted: Wanted) -> Element:
        value = self.terms.value(term)
        if isinstance(value, Object):
            return Element(value.present_in(rows, wanted.alias))
        rows.require(build.negate(values.is_null(value)))
        return Element(value)

    def _open_item(self, item: Term, rows: Rows, _: Wanted) -> Element:
        if not isinstance(item, typed.Range):
            return Element(self.terms.value(item), [build.number(1)])
        ends = (self.terms.scalar(item.first), self.terms.scalar(item.last))
        source = Unnested("number", build.call("generate_series({0}::numeric, {1})", *ends))
        rows.sources.append(source)
        return Element(Ref(source, "value", nullable=False))

    def _open_literal(self, term: typed.CollectionLiteral, rows: Rows, wanted: Wanted) -> Element:
        result = collection_of(term)
        parts: list[Many] = [partial(self._open_item, item) for item in term.items]
        if not parts:
            return open_empty(self.model, result.element, rows, wanted)
        if len(parts) == 1:
            return parts[0](rows, wanted)
        if isinstance(result.element, Primitive) and not any(
            isinstance(i, typed.Range) for i in term.items
        ):
            items = [self.terms.scalar(item) for item in term.items]
            listed = ", ".join(f"{{{n}}}" for n in range(len(items)))
            parts = [partial(open_array, Call(f"ARRAY[{listed}]", items))]
            if not (result.is_unique and wanted.exact):
                return parts[0](rows, wanted)
        return self._gather(parts, result, rows, wanted, may_repeat=True)

    def _open_choice(self, term: typed.If, rows: Rows, wanted: Wanted) -> Element:
        condition = self.terms.scalar(term.condition)

        def branch(chosen: Term, when: Expr, rows: Rows, wanted: Wanted) -> Element:
            rows.require(when)
            return self.terms.many(chosen)(rows, wanted)

        parts: list[Many] = [
            partial(branch, term.then, condition),
            partial(branch, term.otherwise, build.negate(condition)),
        ]
        return self._gather(parts, collection_of(term), rows, wanted, may_repeat=False)

    def _open_select(self, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
        (variable,) = term.variables
        alias = alias_of(variable) or wanted.alias
        element = self.terms.many(term.source)(rows, replace(wanted, alias=alias))
        body = self.terms.binding({variable: element.value}).scalar(term.body)
        rows.require(body if term.name == "select" else build.unless_true(body))
        return element

    _open_reject = _open_select

    def _open_collect(self, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
        inner, outer = self.iterate(term, rows, wanted.exact)
        ordered = collection_of(term).is_ordered
        order = list(sort_keys(outer)) if ordered else []
        if not isinstance(term.body.type, Collection):
            return Element(inner.value(term.body), order)
        element = inner.many(term.body)(rows, wanted)
        return Element(element.value, [*order, *sort_keys(element)] if ordered else [])

    def _open_sortedby(self, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
        inner, element = self.iterate(term, rows, wanted.exact)
        return Element(element.value, [inner.scalar(term.body), *sort_keys(element)])

    def _open_as(self, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
        result, source = collection_of(term), self.terms.many(term.source)
        if result.is_unique and not collection_of(term.source).is_unique and wanted.exact:
            return self._gather([source], result, rows, wanted, may_repeat=True)
        element = source(rows, wanted)
        keeps_order = result.is_ordered and collection_of(term.source).is_ordered
        return element if keeps_order else Element(element.value)

    def _open_union(self, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
        parts = [self.terms.many(term.source), self.terms.many(term.arguments[0])]
        return self._gather(parts, collection_of(term), rows, wanted, may_repeat=True)

    def _open_intersection(self, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
        first, second = term.source, term.arguments[0]
        if not collection_of(first).is_unique:
            first, second = second, first
        if collection_of(first).is_unique or not wanted.exact:
            element = self.terms.many(first)(rows, wanted)
            rows.require(self._contains(second, element.value))
            return Element(element.value)
        branches = [
            inner.select(_numbered(columns_of(element.value)))
            for inner, element in map(self.open, (first, second))
        ]
        source = Derived(wanted.alias or "elements", branches, "INTERSECT ALL")
        return self._read(source, branches, collection_of(term).element, rows, wanted.alias)

    def _open_difference(self, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
        element = self.terms.many(term.source)(rows, wanted)
        rows.require(build.negate(self._contains(term.arguments[0], element.value)))
        return element

    def _open_closure(self, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
        """WITH RECURSIVE reached AS (source UNION body of each reached), which ends on a cycle."""
        found = collection_of(term).element
        column_types = values.column_types(self.model, found)

        def defined(inner: Rows, element: Element) -> Select:
            columns = columns_of(element.value)
            inner.require(build.negate(build.is_null(columns[0])))
            pairs = zip(columns, column_types, strict=True)
            exact = [replace(build.relabel(c, *sql), nullable=False) for c, sql in pairs]
            return inner.select(_numbered(exact))

        seed = defined(*self.open(term.source, _LOOSE))
        frontier, step_rows = Frontier("reached"), Rows()
        (variable,) = term.variables
        reached = self._read(frontier, [seed], found, step_rows, alias_of(variable))
        body = self.terms.binding({variable: reached.value}).many(term.body)
        step = defined(step_rows, body(step_rows, _LOOSE))
        source = Recursive(wanted.alias or "closure", seed, frontier, step)
        return self._read(source, [seed], found, rows, wanted.alias)

    # Operations that yield one value

    def _matches(self, term: Term, value: Value, wanted: Wanted) -> Rows:
        rows, element = self.open(term, wanted)
        rows.require(values.same(self.model, collection_of(term).element, element.value, value))
        return rows

    def _contains(self, term: Term, value: Value) -> Expr:
        if isinstance(term, typed.CollectionLiteral) and not any(
            isinstance(item, typed.Range) for item in term.items
        ):
            found = collection_of(term).element
            items = map(self.terms.value, term.items)
            return build.any_of(*(values.same(self.model, found, value, item) for item in items))
        return self._matches(term, value, _LOOSE).exist()

    def _size(self, term: CollectionCall) -> Expr:
        rows, _ = self.open(term.source)
        return build.subquery(build.count(), list(rows.sources), rows.where)

    def _notempty(self, term: CollectionCall) -> Expr:
        return self.open(term.source, _LOOSE)[0].exist()

    def _isempty(self, term: CollectionCall) -> Expr:
        return build.negate(self._notempty(term))

    def _includes(self, term: CollectionCall) -> Expr:
        return self._contains(term.source, self.terms.value(term.arguments[0]))

    def _excludes(self, term: CollectionCall) -> Expr:
        return build.negate(self._includes(term))

    def _count(self, term: CollectionCall) -> Expr:
        rows = self._matches(term.source, self.terms.value(term.arguments[0]), Wanted())
        return build.subquery(build.count(), list(rows.sources), rows.where)

    def _includesall(self, term: CollectionCall) -> Expr:
        rows, element = self.open(term.arguments[0], _LOOSE)
        contained = self._contains(term.source, element.value)
        faulty = build.negate(contained) if term.name == "includesAll" else contained
        return build.negate(rows.exist(faulty))

    _excludesall = _includesall

    def _sum(self, term: CollectionCall) -> Expr:
        assert isinstance(term.type, Primitive)
        result = term.type
        zero = build.number(0) if types.is_number(result) else Literal(f"'0'::{result.sql.sql}")
        operand = "{0}::double precision" if types.is_float(result) else "{0}"
        # PostgreSQL sums small integers in a bigint, in which further arithmetic could overflow.
        widen = "::numeric" if result.name == "Integer" else ""

        def total(value: Expr) -> Expr:
            template = f"coalesce(sum({operand}){widen}, {build.fixed(zero.sql)})"
            return _null_if_any_is(Aggregate(template, [value], when_empty=zero, nullable=False))

        return self._aggregate(term.source, total)

    def _min(self, term: CollectionCall) -> Value:
        found = term.type
        if isinstance(found, Primitive) and (
            found.sql.category in _HAS_MINIMUM and found.sql.operators == "pg_catalog"
        ):
            template = f"{term.name}({{0}})"
            return self._aggregate(term.source, lambda v: _null_if_any_is(Aggregate(template, [v])))
        rows, element = self.open(term.source, _LOOSE)
        direction = "NULLS FIRST" if term.name == "min" else "DESC"
        order = [Call(f"{{0}} {direction}", [key]) for key in sort_keys(Element(element.value))]
        return self._pick(found, rows, element, order)

    _max = _min

    def _first(self, term: CollectionCall) -> Value:
        rows, element = self.open(term.source)
        direction = "{0} DESC" if term.name == "last" else "{0}"
        order = [Call(direction, [key]) for key in sort_keys(element)]
        return self._pick(term.type, rows, element, order)

    _last = _first

    def _at(self, term: CollectionCall) -> Value:
        inner, element = self.open(term.source)
        outputs = [*_numbered(columns_of(element.value)), ("place", _place(element))]
        numbered, rows = inner.select(outputs), Rows()
        element = self._read(Derived("numbered", [numbered]), [numbered], term.type, rows, None)
        rows.require(build.compare("=", element.order[0], self.terms.scalar(term.arguments[0])))
        return self._pick(term.type, rows, element, ())

    def _exists(self, term: Iteration) -> Expr:
        rows = Rows()
        inner, _ = self.iterate(term, rows, exact=False)
        body = inner.scalar(term.body)
        if term.name == "exists":
            return rows.exist(body)
        return build.negate(rows.exist(build.unless_true(body)))

    _forall = _exists

    def _one(self, term: Iteration) -> Expr:
        rows = Rows()
        inner, _ = self.iterate(term, rows, exact=True)
        rows.require(inner.scalar(term.body))
        matches = build.subquery(build.count(), list(rows.sources), rows.where)
        return build.compare("=", matches, build.number(1))

    def _any(self, term: Iteration) -> Value:
        rows = Rows()
        inner, element = self.iterate(term, rows, exact=True)
        rows.require(inner.scalar(term.body))
        return self._pick(term.type, rows, element, sort_keys(element))

    def _isunique(self, term: Iteration) -> Expr:
        rows = Rows()
        inner, _ = self.iterate(term, rows, exact=True)
        outputs = _numbered(columns_of(inner.value(term.body)))
        source = Derived("compared", [rows.select(outputs)])
        repeated = Select(
            sources=[source],
            group_by=[Ref(source, name) for name, _ in outputs],
            having=build.compare(">", build.count(), build.number(1)),
        )
        return build.negate(Exists(repeated, nullable=False))


def _null_if_any_is(aggregate: Aggregate) -> Aggregate:
    """SQL's aggregates skip nulls, but in OCL arithmetic and ordering on null give null."""
    if not aggregate.arguments[0].nullable:
        return aggregate
    template = f"CASE WHEN count({{0}}) = count(*) THEN {aggregate.template} END"
    return replace(aggregate, template=template, nullable=True)
