"""How OCL values are held while an expression becomes SQL.

A primitive value is a SQL expression. An object is a row, or the values that would find one. A
tuple is its parts. A collection is a recipe that adds its rows to a query.
"""

from collections.abc import Callable, Sequence
from dataclasses import field, replace

from pg_invariant.catalog.model import Model
from pg_invariant.frozen import by_identity, frozen, frozen_by_identity
from pg_invariant.ir import build, quote, schema
from pg_invariant.ir.schema import Table
from pg_invariant.ir.tree import (
    FALSE,
    TRUE,
    WHOLE_ROW,
    Call,
    Compare,
    Expr,
    Literal,
    Ref,
    Select,
    Source,
    Subquery,
    TableSource,
    column,
)
from pg_invariant.languages.ocl import types
from pg_invariant.languages.ocl.types import Collection, Tuple, Type


@by_identity
class Rows:
    """The FROM and WHERE of a query that is being built."""

    sources: list[Source] = field(default_factory=list)
    where: list[Expr] = field(default_factory=list)

    def require(self, *conditions: Expr) -> None:
        self.where += build.conjuncts(*conditions)

    def exist(self, *conditions: Expr) -> Expr:
        return build.exists(list(self.sources), *self.where, *conditions)

    def select(self, outputs: Sequence[tuple[str, Expr]]) -> Select:
        return Select(outputs, list(self.sources), list(self.where))


def identity_names(table: Table) -> tuple[str, ...]:
    """What tells rows apart: the key, else their place on disk, else all that they hold."""
    return table.key or (("tableoid", "ctid") if table.kind in "rpm" else (WHOLE_ROW,))


def _field(source: TableSource, name: str) -> Expr:
    if source.table.has_column(name):
        return column(source, name)
    ref = Ref(source, name, nullable=False)
    return build.call("({0})::text", ref) if name == WHOLE_ROW else ref


@by_identity
class Object:
    table: Table
    alias: str
    known: dict[str, Expr] = field(default_factory=dict)  # a unique key's columns and values
    certain: bool = True  # a row has these values, unless one is null
    row: TableSource | None = None
    joinable: Rows | None = None  # a query that may take the row in, should it be needed
    is_past: bool = False  # the row as it was before a write, which its key would not find again
    _looked_up: TableSource | None = None
    _attributes: dict[str, Expr] = field(default_factory=dict)

    @classmethod
    def of_row(cls, row: TableSource) -> "Object":
        return cls(row.table, row.alias, row=row)

    def attribute(self, name: str) -> Expr:
        # A composite reference with one null in it is null as a whole.
        whole = len(self.known) == 1 or not any(v.nullable for v in self.known.values())
        if self.certain and whole and name in self.known:
            return self.known[name]
        if name not in self._attributes:
            self._attributes[name] = self.read(lambda row: _field(row, name))
        return self._attributes[name]

    def read(self, of_row: Callable[[TableSource], Expr]) -> Expr:
        """A value of the object's row, through a join or else a subquery."""
        if self.row is None and self.joinable is not None:
            self.join(self.joinable)
        if self.row:
            return of_row(self.row)
        source = self._looked_up = self._looked_up or TableSource(self.alias, self.table)
        select = Select([("value", of_row(source))], [source], self._matching(source))
        if WHOLE_ROW in self.known:
            return Subquery(replace(select, limit=1))  # a view's rows may be all alike
        return Subquery(replace(select, is_lookup=True))

    def identity(self) -> list[Expr]:
        return [self.attribute(name) for name in identity_names(self.table)]

    def is_null(self) -> Expr:
        if self.row:
            return FALSE
        if self.certain:
            return build.any_of(*map(build.is_null, self.known.values()))
        source = TableSource(self.alias, self.table)
        return build.negate(build.exists([source], *self._matching(source)))

    def join(self, rows: Rows, distinct_on: tuple[str, ...] = ()) -> "Object":
        """Add to the query the rows that have the known values."""
        self.row = TableSource(self.alias, self.table, distinct_on)
        rows.sources.append(self.row)
        rows.require(*self._matching(self.row))
        return self

    def present_in(self, rows: Rows, alias: str | None = None) -> "Object":
        """This object, in a query that has no row where it is null."""
        if self.row:
            return self
        present = Object(self.table, alias or self.alias, self.known, self.certain)
        if not self.certain:
            return present.join(rows)
        rows.require(build.negate(self.is_null()))
        present.known = {name: _not_null(value) for name, value in self.known.items()}
        present.joinable = None if WHOLE_ROW in self.known else rows
        return present

    def _matching(self, source: TableSource) -> list[Expr]:
        conditions: list[Expr] = []
        for name, value in self.known.items():
            own = _field(source, name)
            described = own.column if isinstance(own, Ref) else None
            operators = described.type.operators if described else "pg_catalog"
            conditions.append(Compare("=", own, value, operators))
        return conditions


def _not_null(value: Expr) -> Expr:
    return replace(value, nullable=False) if value.nullable else value


@frozen
class Element:
    value: "Value"
    order: Sequence[Expr] = ()  # sorts the elements of an ordered collection


@frozen
class Wanted:
    """What the user of a collection asks of its rows."""

    alias: str | None = None
    exact: bool = True  # if not, an element may stand more often than it should
    ordered: bool = True  # if not, the order may be wrong
    multiplied: bool = False  # each row leads to many others, so a repeat is costly


LOOSE = Wanted(exact=False)
ANY_ORDER = Wanted(ordered=False)

Opener = Callable[[Rows, Wanted], Element]


@frozen_by_identity
class Many:
    model: Model
    type: Collection
    open: Opener  # gives no rows where the collection is null
    kind: str | Expr  # of the value, which is never just a Collection
    null: Expr = FALSE
    pack: Callable[[], Expr] | None = None  # a short way to it as an array of records
    array: Expr | None = None  # the SQL array whose elements these are, if there is one
    steps: int = 0  # the joins and nested queries that operations have added to its rows

    def __call__(self, rows: Rows, wanted: Wanted) -> Element:
        element = self.open(rows, wanted)
        value = retyped(element.value, self.type.element)
        return Element(value, () if self.is_unordered else element.order)

    @property
    def is_unordered(self) -> bool:
        return self.kind in ("Set", "Bag")

    @property
    def kind_name(self) -> Expr:
        return typed_literal(self.kind, schema.TEXT) if isinstance(self.kind, str) else self.kind


@frozen_by_identity
class Record:
    """A tuple. Where it is null, so is each part."""

    type: Tuple
    parts: Sequence["Value"]
    mark: Expr = TRUE  # true or null


Value = Expr | Object | Many | Record


def retyped(value: Value, found: Type) -> Value:
    """The same value, seen as of a type that it conforms to."""
    if isinstance(value, Many) and isinstance(found, Collection) and value.type != found:
        packs_alike = types.widened(value.type.element) == types.widened(found.element)
        return replace(value, type=found, pack=value.pack if packs_alike else None)
    if isinstance(value, Record) and isinstance(found, Tuple) and value.type != found:
        return Record(found, list(map(retyped, value.parts, found.types)), value.mark)
    return value


def is_null(value: Value) -> Expr:
    if isinstance(value, Object):
        return value.is_null()
    if isinstance(value, Many):
        return value.null
    return build.is_null(value.mark if isinstance(value, Record) else value)


def typed_literal(text: str, sql: schema.SqlType) -> Expr:
    written = Literal(f"{quote.literal(text)}::{sql.sql}", nullable=False)
    # How such a string is read can depend on settings.
    stable = sql.is_plain or sql.category == "D"
    return written if stable else Call("{0}", [written], portable=False, nullable=False)
