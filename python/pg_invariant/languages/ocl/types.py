"""OCL's types, and how SQL's map to them."""

from collections.abc import Iterable
from dataclasses import field

from pg_invariant.catalog.names import fold, spell
from pg_invariant.errors import too_complex
from pg_invariant.frozen import frozen
from pg_invariant.ir import schema
from pg_invariant.ir.schema import Name, SqlType

MOST_MACHINE_BITS = 63
_MOST_PARTS = 1000


@frozen
class Primitive:
    name: str  # Boolean, Integer, Real or String, or else the SQL type's own
    sql: SqlType
    bits: int = field(default=0, compare=False)  # an Integer is below 2 ** bits in size

    def __str__(self) -> str:
        return self.name


@frozen
class Class:
    table: Name

    def __str__(self) -> str:
        return spell(self.table.name, capital=True)


@frozen
class Collection:
    kind: str
    element: "Type"

    def __str__(self) -> str:
        return f"{self.kind}({self.element})"

    @property
    def is_unique(self) -> bool:
        return self.kind in ("Set", "OrderedSet")

    @property
    def is_ordered(self) -> bool:
        return self.kind in ("Sequence", "OrderedSet")

    @property
    def is_abstract(self) -> bool:
        """Whether only the value tells which kind it is."""
        return self.kind == "Collection"


@frozen
class Tuple:
    parts: tuple[tuple[str, "Type"], ...]  # in the order of their names
    stands_for: Name | None = None  # the data type whose constructor made it

    def __post_init__(self) -> None:
        if _size(self) > _MOST_PARTS:  # each `let` can double it
            raise too_complex()

    @classmethod
    def of(cls, parts: dict[str, "Type"]) -> "Tuple":
        return cls(tuple(sorted(parts.items(), key=lambda part: fold(part[0]))))

    def __str__(self) -> str:
        return f"Tuple({', '.join(f'{name} : {found}' for name, found in self.parts)})"

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.parts]

    @property
    def types(self) -> list["Type"]:
        return [found for _, found in self.parts]

    def holding(self, others: Iterable["Type"]) -> "Tuple":
        return Tuple(tuple(zip(self.names, others, strict=True)), self.stands_for)

    def has_names_of(self, other: "Tuple") -> bool:
        return list(map(fold, self.names)) == list(map(fold, other.names))


@frozen
class Void:
    def __str__(self) -> str:
        return "OclVoid"


Type = Primitive | Class | Collection | Tuple | Void


def _size(found: Type) -> int:
    if isinstance(found, Tuple):
        return 1 + sum(map(_size, found.types))
    return 1 + _size(found.element) if isinstance(found, Collection) else 1


KINDS = {kind.lower(): kind for kind in ("Set", "Bag", "Sequence", "OrderedSet", "Collection")}

VOID = Void()
BOOLEAN = Primitive("Boolean", schema.BOOLEAN)
STRING = Primitive("String", schema.TEXT)
REAL = Primitive("Real", schema.NUMERIC)
FLOAT = Primitive("Real", schema.DOUBLE)


def integer(bits: int) -> Primitive:
    """Held in the smallest SQL type that cannot overflow."""
    if bits > MOST_MACHINE_BITS:
        return Primitive("Integer", schema.NUMERIC, MOST_MACHINE_BITS + 1)
    return Primitive("Integer", schema.INTEGER if bits <= 31 else schema.BIGINT, bits)


ANY_INTEGER = integer(MOST_MACHINE_BITS + 1)
# Equal to ANY_INTEGER. Only a type test tells them apart, by identity.
UNLIMITED_NATURAL = integer(MOST_MACHINE_BITS + 1)
UNLIMITED = "'Infinity'::numeric"  # the value of `*`
COUNT = integer(48)
LENGTH = integer(31)

NAMED: dict[str, Type] = {
    "boolean": BOOLEAN,
    "string": STRING,
    "real": REAL,
    "integer": ANY_INTEGER,
    "natural": ANY_INTEGER,
    "unlimitednatural": UNLIMITED_NATURAL,
    "oclvoid": VOID,
}

# SQL's own types, as a declaration may name them unless a class or an enum has the name.
FOREIGN = {
    name: Primitive(sql.sql, sql)
    for name, sql in {
        "date": SqlType("date", "D"),
        "time": SqlType("time without time zone", "D"),
        "timestamp": SqlType("timestamp without time zone", "D"),
        "datetime": SqlType("timestamp without time zone", "D"),
        "timestamptz": SqlType("timestamp with time zone", "D"),
        "interval": schema.INTERVAL,
        "uuid": SqlType("uuid", "U"),
    }.items()
}


def of_sql(sql: SqlType) -> Type:
    if sql.element:
        return Collection("Sequence", of_sql(sql.element))
    if sql.sql in schema.INTEGER_BITS:
        return Primitive("Integer", sql, schema.INTEGER_BITS[sql.sql] + 1)
    if sql.sql in ("numeric", "real", "double precision"):
        return Primitive("Real", sql)
    return Primitive({"B": "Boolean", "S": "String"}.get(sql.category, sql.sql), sql)


def widened(found: Type) -> Type:
    """The type with room for an Integer of any size wherever it holds one."""
    if isinstance(found, Collection):
        return Collection(found.kind, widened(found.element))
    if isinstance(found, Tuple):
        return found.holding(map(widened, found.types))
    return ANY_INTEGER if is_a(found, "Integer") else found


def table_of(found: Type) -> Name | None:
    """The class of an object, or of a value that a data type's constructor made."""
    if isinstance(found, Tuple):
        return found.stands_for
    return found.table if isinstance(found, Class) else None


def is_a(found: Type, *names: str) -> bool:
    return isinstance(found, Primitive) and found.name in names


def is_number(found: Type) -> bool:
    return is_a(found, "Integer", "Real")


def is_float(found: Primitive) -> bool:
    return found.sql.sql in ("real", "double precision")


def is_foreign(found: Type) -> bool:
    """Whether it is a SQL type that OCL does not have, such as a date."""
    return isinstance(found, Primitive) and not is_a(found, "Boolean", "Integer", "Real", "String")
