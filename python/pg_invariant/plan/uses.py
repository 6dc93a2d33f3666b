"""A use of a table in a violation query, and its link to another use."""

from collections.abc import Sequence
from dataclasses import field
from enum import Flag, auto

from pg_invariant.frozen import by_identity, frozen
from pg_invariant.ir.nearness import Nearness
from pg_invariant.ir.schema import Column, Table
from pg_invariant.ir.tree import Expr, TableSource


class Monotonicity(Flag):
    """The movement that can bring on a violation. For rows, more of them is a rise."""

    NONE = 0
    RISE = auto()
    FALL = auto()
    EITHER = RISE | FALL

    def along(self, slope: int) -> "Monotonicity":
        """The harmful movement of an input that moves the result with this slope."""
        if slope == 0 or self is Monotonicity.EITHER:
            return Monotonicity.EITHER
        return self if slope > 0 else ~self


@frozen
class Link:
    """A row matters only if these keys of it match those of a parent row that matters.

    A key is a column, or one of the computed kinds in the package `links`.
    """

    keys: tuple[Column, ...]
    parent: "Read"
    parent_keys: tuple[Column, ...]
    nulls_match: bool = False
    nearness: Nearness | None = None  # set if they are geometries, which need only be near


@by_identity
class Read:
    """One use of a table."""

    source: TableSource
    is_context: bool = False
    columns: set[str] = field(default_factory=set)
    whole_row: bool = False
    monotonicity: Monotonicity = Monotonicity.NONE
    by_column: dict[str, Monotonicity] = field(default_factory=dict)  # of each column's value
    of_aggregate: Monotonicity = Monotonicity.NONE  # of the value of the subquery that it is in
    filter: Sequence[Expr] = ()  # on the row's own columns; a row that fails it does not matter
    # For a row that is summed: when its coming can hurt, and when its going can.
    arrival_filter: Sequence[Expr] = ()
    departure_filter: Sequence[Expr] = ()
    links: Sequence[Link] = ()  # alternatives
    has_reverse_path: bool = True
    by_value: bool = False  # it stands for values, and has no rows of its own

    @property
    def table(self) -> Table:
        return self.source.table
