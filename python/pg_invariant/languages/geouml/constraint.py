"""A GeoUML statement, with its names resolved."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum

from pg_invariant.errors import Span
from pg_invariant.frozen import frozen, frozen_by_identity
from pg_invariant.ir.nearness import GEOUML_METHODS
from pg_invariant.ir.schema import BOOLEAN, INTEGER, Column, Join, SqlType, Table
from pg_invariant.languages.geouml.geometric_types import CURVED, DIMENSIONS, GeometricType
from pg_invariant.languages.geouml.relations import Relations


class Side(Enum):
    CONSTRAINED = "x"
    CONSTRAINING = "y"


@frozen
class Attribute:
    """A column that a selection reaches from a feature, or from one of its segments."""

    side: Side
    of_segment: bool
    joins: tuple[Join, ...]
    column: Column
    method: str = ""  # one of GEOUML_METHODS, if the selection asks that of a geometry

    @property
    def type(self) -> SqlType:
        """Of one value."""
        if self.method:
            return BOOLEAN if GEOUML_METHODS[self.method][2] == "boolean" else INTEGER
        return self.column.type.element or self.column.type

    @property
    def values(self) -> "Attribute | None":
        """If it has several values, the rows or the array that they come from."""
        for place, join in enumerate(self.joins):
            if not (join.forward or join.key.unique):
                rest = self.joins[: place + 1]
                return Attribute(self.side, self.of_segment, rest, _ROWS)
        return self if self.column.type.element else None


_ROWS = Column("", BOOLEAN)


@frozen
class Test:
    symbol: str  # a comparator, or IS NULL
    left: Attribute
    right: Attribute | str | None = None  # a string is a constant, as SQL


@frozen
class Logic:
    word: str  # and, or, not
    parts: tuple["Condition", ...]


Condition = Test | Logic


def attributes(condition: Condition) -> Iterator[Attribute]:
    if isinstance(condition, Logic):
        for part in condition.parts:
            yield from attributes(part)
    else:
        yield from (end for end in (condition.left, condition.right) if isinstance(end, Attribute))


def mirrored(condition: Condition) -> Condition:
    """The same condition, with the two sides exchanged."""

    def across(attribute: Attribute) -> Attribute:
        return replace(attribute, side=next(side for side in Side if side is not attribute.side))

    if isinstance(condition, Logic):
        return Logic(condition.word, tuple(map(mirrored, condition.parts)))
    right = across(condition.right) if isinstance(condition.right, Attribute) else condition.right
    return Test(condition.symbol, across(condition.left), right)


@frozen
class Segments:
    """A feature's segments or subregions. Those with equal values make one geometry."""

    join: Join  # from the class that has the geometry
    values: tuple[Column, ...]
    dimension: int


@frozen
class Declared:
    """What a column's type says of its geometries."""

    shape: str = "Geometry"
    srid: int | None = None
    is_flat: bool = False  # it has neither Z nor M

    @property
    def dimension(self) -> int | None:
        return DIMENSIONS.get(CURVED.get(self.shape, self.shape))


@frozen_by_identity
class Layer:
    """The geometries on one side of a constraint."""

    side: Side
    table: Table
    ascent: tuple[Join, ...]  # to the superclass that has the geometry
    segments: Segments | None
    holder: Table  # of the geometry column
    column: Column
    declared: Declared
    boundary: bool
    selection: tuple[Condition, ...]  # all must be true; none mentions the other side
    span: Span

    @property
    def dimension(self) -> int | None:
        stored = self.segments.dimension if self.segments else self.declared.dimension
        return None if stored is None else stored - self.boundary

    def shares_geometry(self, other: "Layer") -> bool:
        places = [(each.holder.name, each.column, each.segments) for each in (self, other)]
        return places[0] == places[1]

    def has_rows_of(self, other: "Layer") -> bool:
        selection = other.selection
        if other.side is not self.side:
            selection = tuple(map(mirrored, selection))
        alike = self.table == other.table and set(self.selection) == set(selection)
        return alike and self.shares_geometry(other)


@frozen
class Typing:
    layer: Layer
    type: GeometricType

    @property
    def layers(self) -> tuple[Layer, ...]:
        return (self.layer,)


@frozen
class Pairing:
    """Which features of the two sides are compared at all."""

    association: tuple[Join, ...] = ()
    conditions: tuple[Condition, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.association or self.conditions)

    @property
    def is_symmetric(self) -> bool:
        return not self.association and all(map(_is_symmetric, self.conditions))


def _is_symmetric(condition: Condition) -> bool:
    if isinstance(condition, Logic):
        return all(map(_is_symmetric, condition.parts))
    if condition.symbol not in ("=", "<>") or not isinstance(condition.right, Attribute):
        return False
    return mirrored(condition) == Test(condition.symbol, condition.right, condition.left)


@frozen
class Comparison:
    constrained: Layer
    verb: str
    constraining: Layer
    pairing: Pairing
    allowed: Relations
    written: str  # the relations, as the text has them
    count: tuple[int, int | None]
    tolerance: float

    @property
    def layers(self) -> tuple[Layer, ...]:
        return (self.constrained, self.constraining)


Constraint = Typing | Comparison
