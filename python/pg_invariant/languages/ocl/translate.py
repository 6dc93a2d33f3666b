"""Turns typed OCL into SQL expressions, objects and collections."""

from collections.abc import Hashable, Sequence
from dataclasses import field, replace
from functools import cache, partial

from pg_invariant.catalog.model import Model
from pg_invariant.errors import too_complex
from pg_invariant.frozen import by_identity
from pg_invariant.ir import build
from pg_invariant.ir.schema import Join, Role
from pg_invariant.ir.sharing import Shared, shared
from pg_invariant.ir.tree import FALSE, NULL, TRUE, Expr, TableSource, column
from pg_invariant.languages.ocl import (
    collections,
    columns,
    recursion,
    reductions,
    typed,
    types,
    values,
)
from pg_invariant.languages.ocl.typed import Declaration, Term
from pg_invariant.languages.ocl.types import Collection, Primitive, Tuple, Type
from pg_invariant.languages.ocl.values import (
    Element,
    Many,
    Object,
    Opener,
    Record,
    Rows,
    Value,
    Wanted,
)

# Translating a term once for each use can take a number of steps that doubles at each level.
_SPARE_STEPS = 10_000
_STEPS_FOR_A_CHARACTER = 4
_MOST_STEPS = 200_000
LARGEST_REOPENED = 200  # nodes that a collection may add to a query each time it is used
_MOST_COPIES = 6  # of other collections in such a collection
LONGEST_STAGE = 12  # steps of a collection; PostgreSQL plans many joins or unions slowly


@by_identity
class _Progress:
    """What the translators of one query have in common."""

    steps: int = 0
    calls: dict[Hashable, "Translator"] = field(default_factory=dict)  # of definitions
    opened: list[Many] = field(default_factory=list)  # once for each time that it joined a query


@by_identity
class Translator:
    """Translates terms under one binding of variables.

    Its SQL holds Shared wrappers, which ir/sharing.py must resolve before anyone else sees it.
    """

    model: Model
    bound: dict[Declaration, Value] = field(default_factory=dict)
    _progress: _Progress = field(default_factory=_Progress)
    # A term keeps its SQL, so that a message can show a value that the check already computed.
    _done: dict[Term, Value] = field(default_factory=dict)
    _inside: dict[typed.Let, "Translator"] = field(default_factory=dict)

    def binding(self, more: dict[Declaration, Value]) -> "Translator":
        return Translator(self.model, {**self.bound, **more}, self._progress)

    def inside(self, let: typed.Let) -> "Translator":
        if let not in self._inside:
            if isinstance(let, typed.DefinitionUse):
                self._inside[let] = self._for_definition(let)
            else:
                more = {name: _named(self.value(term), name.name) for name, term in let.bindings}
                self._inside[let] = self.binding(more) if more else self
        return self._inside[let]

    def _for_definition(self, use: typed.DefinitionUse) -> "Translator":
        """Uses with the same arguments get the same translator, and so the same value."""
        key = (use.body, *(self._identity(term) for _, term in use.bindings))
        if key not in self._progress.calls:
            arguments = {name: self.value(term) for name, term in use.bindings}
            self._progress.calls[key] = Translator(self.model, arguments, self._progress)
        return self._progress.calls[key]

    def _identity(self, term: Term) -> Hashable:
        """Equal for two terms only if their values are."""
        match term:
            case typed.Constant():
                return term.type, term.value
            case typed.AttributeOf():
                return self._identity(term.source), term.column
            case typed.Navigation():
                return self._identity(term.source), tuple(term.joins)
        return self.value(term)

    def value(self, term: Term) -> Value:
        if term not in self._done:
            self._progress.steps += 1
            allowed = _SPARE_STEPS + _STEPS_FOR_A_CHARACTER * len(term.span.text)
            if self._progress.steps > min(allowed, _MOST_STEPS):
                raise too_complex(term.span)
            found = values.retyped(self._translate(term), term.type)
            is_passed_on = isinstance(term, typed.Variable | typed.Let | typed.PartOf)
            self._done[term] = found if is_passed_on else self._shareable(found, term.type)
        return self._done[term]

    def _shareable(self, value: Value, found: Type) -> Value:
        """The value, in a form that can be used many times without being printed many times."""
        if isinstance(value, Object):
            value.known = {name: shared(key) for name, key in value.known.items()}
            return value
        if isinstance(value, Record):
            parts = list(map(self._shareable, value.parts, value.type.types))
            return Record(value.type, parts, shared(value.mark))
        if isinstance(value, Many):
            kind = value.kind if isinstance(value.kind, str) else shared(value.kind)
            value = replace(value, kind=kind, null=shared(value.null))
            if value.steps > LONGEST_STAGE and columns.packs_faithfully(value):
                return _as_stage(value)
            return replace(value, open=_packing_once_large(value, self._progress.opened))
        # The printer must see a composite value's column to test it for null.
        return (
            value if isinstance(found, Primitive) and found.sql.category == "C" else shared(value)
        )

    def scalar(self, term: Term) -> Expr:
        found = self.value(term)
        assert isinstance(found, Expr)
        return found

    def many(self, term: Term) -> Many:
        found = self.value(term)
        assert isinstance(found, Many)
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
                return self._from_sql(term, self._object(term.source).attribute(term.column))
            case typed.Navigation() if isinstance(term.type, Collection):
                start = self._object(term.source)
                return self._many(term, partial(self._open_role, start, term.joins))
            case typed.Navigation():
                found = self._object(term.source)
                for join in term.joins:
                    found = self._step(found, join)
                return found
            case typed.AllInstances():
                return self._many(term, partial(self._open_class, term))
            case typed.Apply():
                return self._from_sql(term, term.emit(*map(self._as_sql, term.arguments)))
            case typed.Equal():
                equal = self._equal(term.left, term.right)
                return build.negate(equal) if term.negated else equal
            case typed.IsUndefined():
                return values.is_null(self.value(term.source))
            case typed.If():
                return self._choose(term)
            case typed.Let():
                return self.inside(term).value(term.body)
            case typed.TupleLiteral():
                assert isinstance(term.type, Tuple)
                parts = map(values.retyped, map(self.value, term.parts), term.type.types)
                return Record(term.type, list(parts))
            case typed.PartOf():
                whole = self.value(term.source)
                assert isinstance(whole, Record)
                return whole.parts[term.place]
            case typed.HasKind():
                return self._has_kind(self.many(term.source), term.kind)
            case typed.Iterate():
                return recursion.iterate(self, term)
            case typed.Iteration() | typed.CollectionCall() if term.name in reductions.REDUCTIONS:
                return reductions.REDUCTIONS[term.name](self, term)
        return collections.translate(self, term)

    def _many(self, term: Term, rows: Opener, null: Expr = FALSE) -> Many:
        found = typed.collection_of(term)
        return Many(self.model, found, rows, found.kind, null)

    def _from_sql(self, term: Term, sql: Expr) -> Value:
        if isinstance(term.type, Collection):
            array = shared(sql)
            many = self._many(term, partial(collections.open_array, array), build.is_null(array))
            return replace(many, array=array)
        return sql

    @staticmethod
    def _has_kind(many: Many, kind: str) -> Expr:
        if isinstance(many.kind, str):
            return TRUE if many.kind == kind else FALSE
        return build.is_true(build.compare("=", many.kind, build.text(kind)))

    def _constant(self, term: typed.Constant) -> Value:
        if term.value is None:
            return columns.null_of(self.model, term.type)
        if isinstance(term.value, bool):
            return TRUE if term.value else FALSE
        assert isinstance(term.type, Primitive)
        if types.is_number(term.type):
            return build.number(term.value)
        return values.typed_literal(str(term.value), term.type.sql)

    def _as_sql(self, term: Term) -> Expr:
        if isinstance(term.type, Collection):
            return reductions.sql_array(self.many(term))
        return self.scalar(term)

    def _equal(self, left: Term, right: Term) -> Expr:
        for one, other in ((left, right), (right, left)):
            if isinstance(one, typed.Constant) and one.value is None:
                return values.is_null(self.value(other))
        if isinstance(left.type, Collection):
            return reductions.equal(self.many(left), self.many(right))
        return columns.same(self.model, left.type, self.value(left), self.value(right))

    def _choose(self, term: typed.If) -> Value:
        condition = self.scalar(term.condition)
        if condition in (TRUE, FALSE):
            return self.value(term.then if condition is TRUE else term.otherwise)
        if isinstance(term.type, Collection):
            return collections.translate(self, term)
        then, otherwise = (
            columns.columns_of(values.retyped(self.value(branch), term.type))
            for branch in (term.then, term.otherwise)
        )
        opposite = build.negate(condition)
        chosen = [
            build.case([(condition, first), (opposite, second)])
            if condition.nullable
            else build.case([(condition, first)], second)
            for first, second in zip(then, otherwise, strict=True)
        ]
        if NULL in chosen:
            return columns.null_of(self.model, term.type)
        return columns.from_columns(self.model, term.type, chosen, None)

    def _step(self, start: Object, join: Join, alias: str | None = None) -> Object:
        table = self.model.table(join.table)
        known = {}
        for near, far in zip(join.near, join.far, strict=True):
            own, other = start.table.column(near).type, table.column(far).type
            value = start.attribute(near)
            known[far] = value if own.operators == other.operators else build.cast(value, other)
        # A partition can come without the key that the others declare, or lose it.
        certain = join.forward and join.key.is_valid and not join.key.is_inferred
        return Object(table, alias or table.name.name, known, certain=certain)

    def _open_role(
        self, start: Object, joins: Sequence[Join], rows: Rows, wanted: Wanted
    ) -> Element:
        if joins[0].key.is_period:
            return self._open_period(start, joins[0], rows, wanted)
        place = Role(tuple(joins)).order
        if len(joins) == 1:
            link = found = self._step(start, joins[0], wanted.alias).join(rows)
        else:
            link = self._step(start, joins[0])
            needed = dict.fromkeys((*joins[0].far, *joins[1].near, *filter(None, [place])))
            repeats = wanted.exact and not link.table.link_is_unique
            link.join(rows, tuple(needed) if repeats else ())
            found = self._step(link, joins[1]).present_in(rows, wanted.alias)
        return Element(found, [link.attribute(place), *found.identity()] if place else ())

    def _open_period(self, start: Object, join: Join, rows: Rows, wanted: Wanted) -> Element:
        """The rows whose key is equal but for its last column, a range, which overlaps."""
        table = self.model.table(join.table)
        row = TableSource(wanted.alias or table.name.name, table)
        *own, period = (column(row, name) for name in join.far)
        *given, given_period = (start.attribute(name) for name in join.near)
        rows.sources.append(row)
        rows.require(*build.equal_keys(own, given))
        rows.require(build.call("{0} && {1}", period, given_period, infix=True, name="&&"))
        return Element(Object.of_row(row))

    def _open_class(self, term: typed.AllInstances, rows: Rows, wanted: Wanted) -> Element:
        table = self.model.table(term.table)
        source = TableSource(wanted.alias or table.name.name, table, whole_class=True)
        rows.sources.append(source)
        return Element(Object.of_row(source))


def _named(value: Value, name: str) -> Value:
    return replace(value, alias=name) if isinstance(value, Shared) else value


def _as_stage(many: Many) -> Many:
    """The collection as one array, from which the rest of its chain starts afresh."""
    array = cache(lambda: shared(columns.pack(many)))

    def open_rows(rows: Rows, wanted: Wanted) -> Element:
        return columns.unpack(many.model, many.type.element, array(), rows, wanted)

    return replace(many, open=open_rows, pack=array, steps=0)


def _packing_once_large(many: Many, opened: list[Many]) -> Opener:
    """Opens the collection as it is, until that proves large. Further uses read one array."""
    is_large, array = False, cache(lambda: shared(columns.pack(many)))

    def open_rows(rows: Rows, wanted: Wanted) -> Element:
        nonlocal is_large
        if is_large:
            return columns.unpack(many.model, many.type.element, array(), rows, wanted)
        opened.append(many)
        sources, conditions, first = len(rows.sources), len(rows.where), len(opened)
        element = many.open(rows, wanted)
        size = sum(node.size for node in (*rows.sources[sources:], *rows.where[conditions:]))
        size += element.value.size if isinstance(element.value, Expr) else 0
        # The size does not show the copies inside a Shared, which can double at each step.
        copies = len(opened) - first - len(set(opened[first:]))
        if size > LARGEST_REOPENED or copies > _MOST_COPIES:
            is_large = columns.packs_faithfully(many)
        return element

    return open_rows
