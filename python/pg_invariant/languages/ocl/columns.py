"""OCL values as the columns of a query, which is how they are compared, sorted and passed on.

An object is its key. A tuple is a mark and then its parts. A collection is one array with a record
of columns for each element, and then its kind if its type does not say:

    ARRAY(SELECT ROW(e.id::integer) FROM employee e WHERE ... ORDER BY 1)

PostgreSQL compares such arrays field by field, to any depth, with each field's own equality.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Error, State
from pg_invariant.ir import build, schema
from pg_invariant.ir.schema import SqlType
from pg_invariant.ir.tree import FALSE, TRUE, ArrayOf, Expr, Literal, Packed, Ref, Unpacked
from pg_invariant.languages.ocl import types
from pg_invariant.languages.ocl.types import Class, Collection, Primitive, Tuple, Type
from pg_invariant.languages.ocl.values import (
    Element,
    Many,
    Object,
    Record,
    Rows,
    Value,
    Wanted,
    identity_names,
    retyped,
)

_HIDDEN = {"tableoid": SqlType("oid", "N"), "ctid": SqlType("tid", "U")}
_SORTABLE = ("uuid", "jsonb", "bytea")  # of the types whose category does not say so
_NO_RECORDS = Literal("NULL::record[]")


class ColumnType(NamedTuple):
    sql: SqlType
    collation: str | None = None


def column_types(model: Model, found: Type) -> list[ColumnType]:
    if isinstance(found, Collection):
        return [ColumnType(schema.RECORDS), *[ColumnType(schema.TEXT)] * found.is_abstract]
    if isinstance(found, Tuple):
        parts = (column for part in found.types for column in column_types(model, part))
        return [ColumnType(schema.BOOLEAN), *parts]
    if not isinstance(found, Class):
        return [ColumnType(found.sql if isinstance(found, Primitive) else schema.TEXT)]
    table = model.table(found.table)
    if table.key:
        return [ColumnType(c.type, c.collation) for c in map(table.column, table.key)]
    return [ColumnType(_HIDDEN.get(name, schema.TEXT)) for name in identity_names(table)]


def columns_of(value: Value, *, to_compare: bool = False) -> list[Expr]:
    """The first column is null exactly where the value is, and then so are the others."""
    if isinstance(value, Object):
        if value.is_past and not to_compare:
            message = 'the old row cannot be chosen by "if" or kept in a collection'
            hint = "Use its attributes or roles there instead."
            raise Error(State.NOT_SUPPORTED, message, hint=hint)
        return value.identity()
    if isinstance(value, Record):
        parts = (columns_of(part, to_compare=to_compare) for part in value.parts)
        return [value.mark, *(column for part in parts for column in part)]
    if not isinstance(value, Many):
        return [value]
    if not value.type.is_abstract:
        return [pack(value)]
    return [pack(value), build.case([(value.null, Literal("NULL::text"))], value.kind_name)]


def from_columns(model: Model, found: Type, columns: Sequence[Expr], alias: str | None) -> Value:
    return _take(model, found, iter(columns), alias)


def _take(model: Model, found: Type, columns: Iterator[Expr], alias: str | None) -> Value:
    if isinstance(found, Class):
        table = model.table(found.table)
        known = {name: next(columns) for name in identity_names(table)}
        return Object(table, alias or table.name.name, known)
    first = next(columns)
    if isinstance(found, Tuple):
        return Record(found, [_take(model, part, columns, None) for part in found.types], first)
    if isinstance(found, Collection):
        kind = next(columns) if found.is_abstract else found.kind
        rows = partial(unpack, model, found.element, first)
        return Many(model, found, rows, kind, build.is_null(first), lambda: first)
    return first


def named(columns: Sequence[Expr], stem: str = "value") -> list[tuple[str, Expr]]:
    return list(zip(_names(len(columns), stem), columns, strict=True))


def _names(count: int, stem: str = "value") -> list[str]:
    return [stem if n == 1 else f"{stem}_{n}" for n in range(1, count + 1)]


def exact_columns(model: Model, found: Type, value: Value) -> list[Expr]:
    """With types and collations that depend on nothing but the OCL type."""
    pairs = zip(columns_of(retyped(value, found)), column_types(model, found), strict=True)
    return [
        build.relabel(column, sql, collation or ('"default"' if sql.category == "S" else None))
        if sql != schema.RECORDS
        else column
        for column, (sql, collation) in pairs
    ]


def sort_keys(element: Element) -> Sequence[Expr]:
    """Where OCL leaves the order open, it is by ascending value or key."""
    keys = element.order or columns_of(element.value, to_compare=True)
    return [key for key in keys if not isinstance(key, Literal)]  # ORDER BY 1 would be a position


def pack(many: Many) -> Expr:
    if many.pack:
        return many.pack()
    rows = Rows()
    element = many(rows, Wanted())
    fields = exact_columns(many.model, types.widened(many.type.element), element.value)
    places = ", ".join(f"{{{n}}}" for n in range(len(fields)))
    order = [build.number(1)] if many.is_unordered else sort_keys(element)
    select = rows.select([("value", Packed(f"ROW({places})", fields, nullable=False))])
    array = ArrayOf(replace(select, order_by=order), nullable=False)
    return build.case([(many.null, _NO_RECORDS)], array)


def packs_faithfully(many: Many) -> bool:
    """Whether its elements can be sorted into an array, and compare as before when they come out."""
    kinds = list(_innermost_types(many.model, many.type))
    if not all(
        sql.sql in _SORTABLE or (sql.hashable and sql.category in "BDENST") for sql in kinds
    ):
        return False
    tables = many.model.snapshot().tables.values()
    has_collation = any(column.collation for table in tables for column in table.columns)
    return not (has_collation and any(sql.category == "S" for sql in kinds))


def _innermost_types(model: Model, found: Type) -> Iterator[SqlType]:
    if isinstance(found, Collection):
        yield from _innermost_types(model, found.element)
    elif isinstance(found, Tuple):
        for part in found.types:
            yield from _innermost_types(model, part)
    else:
        yield from (sql for sql, _ in column_types(model, found))


def unpack(model: Model, found: Type, array: Expr, rows: Rows, wanted: Wanted) -> Element:
    stored = [sql for sql, _ in column_types(model, types.widened(found))]
    fields = dict(zip(_names(len(stored)), (sql.sql for sql in stored), strict=True))
    source = Unpacked(wanted.alias or "element", array, fields)
    rows.sources.append(source)
    columns = [
        Ref(source, name) if sql == own else build.relabel(Ref(source, name), own)
        for name, sql, (own, _) in zip(fields, stored, column_types(model, found), strict=True)
    ]
    value = from_columns(model, found, columns, wanted.alias)
    return Element(value, [Ref(source, "place", nullable=False)])


def open_empty(model: Model, element: Type, rows: Rows, _: Wanted) -> Element:
    rows.require(FALSE)
    return Element(null_of(model, element))


def null_of(model: Model, found: Type) -> Value:
    if isinstance(found, Collection):
        rows = partial(open_empty, model, found.element)
        kind = "Set" if found.is_abstract else found.kind
        return Many(model, found, rows, kind, TRUE, lambda: _NO_RECORDS)
    nulls = [Literal(f"NULL::{sql.sql}") for sql, _ in column_types(model, found)]
    return from_columns(model, found, nulls, None)


def same(model: Model, found: Type, left: Value, right: Value) -> Expr:
    """OCL's equality."""
    sides = (columns_of(retyped(side, found), to_compare=True) for side in (left, right))
    return build.all_of(
        *(
            same_column(sql, a, b)
            for a, b, (sql, _) in zip(*sides, column_types(model, found), strict=True)
        )
    )


def same_column(sql: SqlType, left: Expr, right: Expr) -> Expr:
    return build.same(left, right, sql.operators, _common_type(sql))


def _common_type(sql: SqlType) -> str | None:
    if sql.sql in schema.INTEGER_BITS:
        return schema.NUMERIC.sql  # the other side may be wider
    return sql.sql if sql.hashable and sql.category not in "AC" else None
