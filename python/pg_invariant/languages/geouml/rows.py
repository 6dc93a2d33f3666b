"""Selections and associations as SQL, which is the same with PostGIS and without."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Error, State, too_complex
from pg_invariant.frozen import frozen
from pg_invariant.ir import build
from pg_invariant.ir.nearness import GEOUML_METHODS, postgis_call
from pg_invariant.ir.schema import Join, Table
from pg_invariant.ir.tree import (
    NULL,
    WHOLE_ROW,
    Call,
    Derived,
    Expr,
    Literal,
    Ref,
    Select,
    Source,
    Subquery,
    TableSource,
    Unnested,
    column,
)
from pg_invariant.languages.geouml.constraint import (
    Attribute,
    Condition,
    Layer,
    Logic,
    Pairing,
    Side,
    attributes,
)

_MOST_MULTI_VALUED = 6  # each doubles the query


@dataclass
class Row:
    """A feature in a query, and the columns of its segments."""

    feature: TableSource
    segment: TableSource | None = None
    shared: dict[str, Expr] = field(default_factory=dict)  # once segments are united


@dataclass
class Joined:
    sources: list[Source] = field(default_factory=list)
    where: list[Expr] = field(default_factory=list)

    def follow(self, model: Model, start: TableSource, joins: Sequence[Join]) -> TableSource:
        for join in joins:
            end = source_of(model.table(join.table))
            self.sources.append(end)
            self.where += matching(join, start, end)
            start = end
        return start

    def add(self, other: "Joined") -> None:
        self.sources += other.sources
        self.where += other.where

    def exist(self, *conditions: Expr) -> Expr:
        return build.exists(self.sources, *self.where, *conditions)


def source_of(table: Table) -> TableSource:
    return TableSource(table.name.name, table)


def matching(join: Join, start: TableSource, end: TableSource) -> list[Expr]:
    near = [column(start, name) for name in join.near]
    return build.equal_keys([column(end, name) for name in join.far], near)


def identity(source: TableSource) -> list[Ref]:
    """What tells a row from the others. A view's rows may have nothing."""
    if source.table.key:
        return [column(source, name) for name in source.table.key]
    physical = source.table.kind in "rpm"
    return [Ref(source, name, nullable=False) for name in ("tableoid", "ctid") if physical]


def key_text(source: TableSource) -> Expr:
    key = identity(source)
    value = key[0] if len(key) == 1 else build.function("ROW", *key)
    return Call("{0}::text", (value,), nullable=False)


def row_text(source: TableSource) -> Expr:
    return Call("({0})::text", (Ref(source, WHOLE_ROW),), portable=False, nullable=False)


def name_of(source: TableSource, geometry: str) -> Expr:
    """Like `county 7`. With no key, the row's other columns have to do."""
    table = source.table
    if table.key:
        places = ", ".join("%s" for _ in table.key)
        pattern = f"%s {places}" if len(table.key) == 1 else f"%s ({places})"
        values = (build.text(table.name.name), *(column(source, name) for name in table.key))
        return build.function("format", build.text(pattern), *values, nullable=False)
    parts = (
        build.text(table.name.name),
        build.function("to_jsonb", Ref(source, WHOLE_ROW)),
        build.text(geometry),
    )
    template = "coalesce({0} || ' ' || nullif({1} - {2}, '{{}}')::text, 'a row of ' || {0})"
    return Call(template, parts, portable=False)


def with_values(name: Expr, values: Mapping[str, Expr]) -> Expr:
    """Like `road 7 where speed_limit is 50`."""
    parts = [name]
    for place, (attribute, value) in enumerate(values.items()):
        words = build.text(f" {'and' if place else 'where'} {attribute} is ")
        parts += [words, Call("coalesce({0}::text, 'null')", (value,), nullable=False)]
    return build.chain("||", parts)


def require_identity(layer: Layer) -> None:
    if not identity(source_of(layer.table)):
        raise Error(
            State.NOT_SUPPORTED,
            f'cannot count the other rows of "{layer.table.name.name}", which has no key',
            layer.span,
            hint="Use a table or a materialized view.",
        )


def selected(model: Model, layer: Layer, row: Row, *, of_segments: bool) -> list[Expr]:
    """The part of the selection that looks at segments, or the part that does not."""
    return build.conjuncts(
        *(
            holds(model, condition, {layer.side: row})
            for condition in layer.selection
            if any(each.of_segment for each in attributes(condition)) == of_segments
        )
    )


def paired(
    model: Model, pairing: Pairing, rows: Mapping[Side, Row], known: Side, *, once: bool
) -> Joined:
    """What ties a row to the known one. With `once`, no row is found twice."""
    joined = Joined(where=build.conjuncts(*(holds(model, c, rows) for c in pairing.conditions)))
    if not pairing.association:
        return joined
    joins = list(pairing.association)
    start, end = (rows[side].feature for side in Side)
    if known is Side.CONSTRAINING:
        joins, start, end = [Join(j.key, not j.forward) for j in reversed(joins)], end, start
    way = Joined()
    last = way.follow(model, start, joins[:-1])
    if once and way.sources:
        ends = [(name, column(last, name)) for name in joins[-1].near]
        linked = Derived("linked", [Select(ends, way.sources, way.where, distinct=True)])
        own = [column(end, name) for name in joins[-1].far]
        way = Joined([linked], build.equal_keys(own, [Ref(linked, name) for name, _ in ends]))
    else:
        way.where += matching(joins[-1], last, end)
    joined.add(way)
    return joined


def holds(model: Model, condition: Condition, rows: Mapping[Side, Row]) -> Expr:
    """As after the paper's outer joins: for some value, or for null if there is none."""
    many = list(dict.fromkeys(a.values for a in attributes(condition) if a.values))
    if len(many) > _MOST_MULTI_VALUED:
        raise too_complex()
    return _Reader(model, rows).for_some(condition, many, {})


@frozen
class _Reader:
    model: Model
    rows: Mapping[Side, Row]

    def for_some(
        self, condition: Condition, many: list[Attribute], chosen: dict[Attribute, Source | None]
    ) -> Expr:
        if not many:
            return self._condition(condition, chosen)
        values, *others = many
        some, source = self._each_value(values)
        found = some.exist(self.for_some(condition, others, chosen | {values: source}))
        none = build.negate(self._each_value(values)[0].exist())
        return build.any_of(
            found, build.all_of(self.for_some(condition, others, chosen | {values: None}), none)
        )

    def _each_value(self, values: Attribute) -> tuple[Joined, Source]:
        if values.column.type.element:
            elements = Unnested("element", build.function("unnest", self._value(values, {})))
            return Joined([elements]), elements
        joined = Joined()
        return joined, joined.follow(self.model, self._start(values), values.joins)

    def _condition(self, condition: Condition, chosen: dict[Attribute, Source | None]) -> Expr:
        if isinstance(condition, Logic):
            parts = [self._condition(part, chosen) for part in condition.parts]
            if condition.word == "not":
                return build.negate(parts[0])
            return (build.all_of if condition.word == "and" else build.any_of)(*parts)
        left = self._operand(condition.left, chosen)
        if condition.right is None:
            return build.is_null(left)
        right: Expr
        if isinstance(condition.right, str):
            right = Literal(condition.right, nullable=False)
        else:
            right = self._operand(condition.right, chosen)
        if NULL in (left, right):
            return Literal("NULL::boolean")
        kind = condition.left.type
        test = build.compare(condition.symbol, left, right, kind.operators)
        # Only the rule's own code runs with the settings that such values depend on.
        return test if kind.is_plain else Call("{0}", (test,), portable=False, infix=True)

    def _operand(self, attribute: Attribute, chosen: dict[Attribute, Source | None]) -> Expr:
        value = self._value(attribute, chosen)
        if not attribute.method or value is NULL:
            return value
        template = GEOUML_METHODS[attribute.method][0]
        return postgis_call(template, attribute.column.type.operators, value)

    def _start(self, attribute: Attribute) -> TableSource:
        row = self.rows[attribute.side]
        return row.segment if attribute.of_segment and row.segment else row.feature

    def _value(self, attribute: Attribute, chosen: dict[Attribute, Source | None]) -> Expr:
        row, name = self.rows[attribute.side], attribute.column.name
        if attribute.of_segment and row.segment is None:
            return row.shared[name]
        start, joins = self._start(attribute), attribute.joins
        if attribute.values and attribute.values in chosen:
            source = chosen[attribute.values]
            if not isinstance(source, TableSource):
                return Ref(source, "value") if source else NULL
            start, joins = source, joins[len(attribute.values.joins) :]
        if not joins:
            return column(start, name)
        way = Joined()
        end = way.follow(self.model, start, joins)
        return Subquery(Select([("value", column(end, name))], way.sources, way.where))
