"""What the compiler knows of tables, columns, types and keys."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace
from typing import NamedTuple, Protocol

from pg_invariant.frozen import frozen


class Name(NamedTuple):
    """A schema-qualified name."""

    schema: str
    name: str


@frozen
class SqlType:
    """A type without its modifier. A domain is replaced by its base type."""

    sql: str  # as written in a cast; qualified unless it is in pg_catalog
    category: str  # pg_type.typcategory
    operators: str = "pg_catalog"  # the schema of its comparison operators
    hashable: bool = True
    labels: tuple[str, ...] = ()  # of an enum
    element: "SqlType | None" = None  # of an array

    @property
    def is_plain(self) -> bool:
        """Whether its text form and its operators ignore every setting."""
        return self.category in "BSE" or self.sql in (*INTEGER_BITS, "numeric", "uuid")


BOOLEAN = SqlType("boolean", "B")
INTEGER = SqlType("integer", "N")
BIGINT = SqlType("bigint", "N")
NUMERIC = SqlType("numeric", "N")
DOUBLE = SqlType("double precision", "N")
TEXT = SqlType("text", "S")
INTERVAL = SqlType("interval", "T")
RECORDS = SqlType("record[]", "A")

INTEGER_BITS = {"smallint": 15, "integer": 31, "bigint": 63}


@frozen
class Column:
    name: str
    type: SqlType
    not_null: bool = False
    collation: str | None = None  # as SQL, unless it is the default
    is_domain: bool = False
    # Of a generated column: its SQL, over the bare names of the columns that it is computed from.
    expression: str | None = None
    inputs: tuple[str, ...] = ()
    is_virtual: bool = False  # computed when read, so a trigger's row does not hold it


@frozen
class Table:
    name: Name
    kind: str  # pg_class.relkind
    columns: tuple[Column, ...]
    key: tuple[str, ...]  # the primary key, else a NOT NULL unique key, else empty
    temporary: bool = False
    is_link: bool = False  # just two foreign keys
    link_is_unique: bool = False  # no pair of ends can stand twice
    superclass: str | None = None  # only for naming events
    has_children: bool = False  # tables inherit from it (partitions aside), and may repeat its keys
    may_link: bool = False  # two foreign keys to other tables, with other columns beside them

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def has_column(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)


@frozen
class Declared:
    """What a class model says of a foreign key."""

    role: str | None = None  # towards its target
    opposite: str | None = None  # back from its target
    end: bool = False  # of an association with a table, whose other ends lead here by `role`
    order: str | None = None  # the column that orders an end's `role`, or else `opposite`
    # For a multi-valued attribute, which `opposite` names: the column, and the kind of collection.
    value: str | None = None
    kind: str | None = None
    # For an end that is reached as `role[value]`: the columns for the values, and whether they lead
    # to one object at most.
    qualifiers: Sequence[str] = ()
    single: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.order, self.value, *self.qualifiers) if name]

    def renamed(self, new_name: Callable[[str], str]) -> "Declared":
        return replace(
            self,
            order=self.order and new_name(self.order),
            value=self.value and new_name(self.value),
            qualifiers=[new_name(name) for name in self.qualifiers],
        )


@frozen
class ForeignKey:
    """Two keys that join the same columns are equal."""

    name: str = field(compare=False)
    table: Name
    columns: tuple[str, ...]
    target: Name
    target_columns: tuple[str, ...]
    unique: bool = field(default=False, compare=False)  # at most one row refers to each target
    is_subclass: bool = field(default=False, compare=False)  # from primary key to primary key
    of_partition: bool = field(default=False, compare=False)  # a copy, which gives no role back
    declared: Declared | None = field(default=None, compare=False)
    is_period: bool = field(default=False, compare=False)  # its last columns match by overlap
    # Its table is partitioned and does not declare it, but every partition does.
    is_inferred: bool = field(default=False, compare=False)
    is_valid: bool = field(default=True, compare=False)  # neither NOT VALID nor NOT ENFORCED

    @property
    def is_end(self) -> bool:
        return self.declared is not None and self.declared.end

    @property
    def identity(self) -> tuple[Name, tuple[str, ...], Name, tuple[str, ...]]:
        return self.table, self.columns, self.target, self.target_columns


@frozen
class Join:
    """A foreign key, walked in one direction."""

    key: ForeignKey
    forward: bool

    @property
    def near(self) -> tuple[str, ...]:
        return self.key.columns if self.forward else self.key.target_columns

    @property
    def far(self) -> tuple[str, ...]:
        return self.key.target_columns if self.forward else self.key.columns

    @property
    def table(self) -> Name:
        return self.key.target if self.forward else self.key.table


@frozen
class Role:
    """A way from a class to another: one join, or two through a link table."""

    joins: tuple[Join, ...]

    @property
    def target(self) -> Name:
        return self.joins[-1].table

    @property
    def many(self) -> bool:
        return any(j.key.is_period or not (j.forward or j.key.unique) for j in self.joins)

    @property
    def order(self) -> str | None:
        """The column, in the first join's table, that orders the links."""
        through_ends = len(self.joins) == 2 and self.joins[1].key.is_end
        first, key = self.joins[0], self.joins[through_ends].key
        if first.forward or key.declared is None or key.is_end != through_ends:
            return None
        return key.declared.order

    @property
    def attribute(self) -> Declared | None:
        """Set if the role is really a multi-valued attribute, whose values have a table."""
        first = self.joins[0]
        declared = first.key.declared
        return declared if declared and declared.value and not first.forward else None


@frozen
class Attribute:
    table: Name
    column: str


class Catalog(Protocol):
    path: list[str]  # the schemas in which an unqualified class is looked for

    def table_names(self, like: str | None = None) -> list[Name]:
        """Every table, or at least those whose name folds to the same as `like`."""

    def table(self, name: Name) -> Table: ...

    def foreign_keys(self, name: Name) -> list[ForeignKey]:
        """The keys from this table and to it."""

    def functions(self, like: str) -> dict[Name, Name]:
        """At least the functions whose name folds like `like`, each with the name to call it by."""

    def enums(self) -> dict[Name, SqlType]: ...
