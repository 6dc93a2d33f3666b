"""What every constraint language becomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from pg_invariant.database import Database, Row
from pg_invariant.errors import Error
from pg_invariant.model.model import Model
from pg_invariant.model.schema import Name
from pg_invariant.rules.coherence import Claims
from pg_invariant.rules.spatial import is_geometry
from pg_invariant.sql import build, quote
from pg_invariant.sql.tree import (
    WHOLE_ROW,
    Call,
    Expr,
    Literal,
    Ref,
    Select,
    Source,
    TableSource,
    column,
    walk,
)

if TYPE_CHECKING:
    from pg_invariant.rules.repairs import Policies

NO_TEXT = Literal("NULL::text")
_IN_GEOJSON = "^ST_(Multi)?(Point|LineString|Polygon)$"
_SHORTENED = r"'^(.{{60}}).+', E'\\1...'"


@dataclass(frozen=True)
class Violations:
    """A query with one row for each violation."""

    context: TableSource | None  # the table whose rows violate; None if the database as a whole
    where: Sequence[Expr]
    detail: Expr
    location: Expr = NO_TEXT
    joined: Sequence[Source] = ()  # further items of the FROM clause
    key: Sequence[tuple[str, Expr]] | None = None  # unless it is the context row's key
    by_value: bool = False  # the context stands for the values of its columns, not for rows
    twin: TableSource | None = None  # its rows are checked as context rows, so here they only lock

    def select(self, outputs: Sequence[tuple[str, Expr]] = ()) -> Select:
        sources = [self.context] if self.context else []
        return Select(outputs, [*sources, *self.joined], self.where)

    def report(self) -> list[tuple[str, Expr]]:
        """The columns `key`, as JSON, `label`, as in PostgreSQL's own errors, and so on."""
        key: Expr = Literal("NULL::jsonb")
        label: Expr = NO_TEXT
        if self.key is not None:
            key, label = key_json(self.key), key_label(self.key)
        elif self.context and self.context.table.key:
            parts = [(name, column(self.context, name)) for name in self.context.table.key]
            key, label = key_json(parts), key_label(parts)
        elif self.context:
            row, read = Ref(self.context, WHOLE_ROW), _columns_read(self.context, self.where)
            key, label = _row_json(row, read), _row_label(row, read)
        return [
            ("key", key),
            ("label", label),
            ("detail", self.detail),
            ("location", self.location),
        ]


class Timing(StrEnum):
    DEFERRED = "deferred"
    IMMEDIATE = "immediate"
    DEFERRABLE = "deferrable"  # immediate until SET CONSTRAINTS says otherwise


@dataclass(frozen=True)
class Printed:
    """The SQL to run where the tree only outlines it. Both have the report's columns."""

    report: str  # of the whole rule
    rows: str  # of one part, with key_1, key_2 and so on, by which a check limits it


@dataclass
class Rule:
    name: str
    language: str
    definition: str  # stands alone: compiling it gives this rule again
    model: Model  # knows the tables, columns and keys that the text used
    violations: Violations
    # A query over the same context that is empty exactly when `violations` is, but that blames
    # fewer rows, each of which has a way back.
    culprits: Violations | None = None
    obstacles: list[Error] = field(default_factory=list)  # why it can be checked but not enforced
    topics: list[tuple[str, str]] = field(default_factory=list)  # more for explain_constraint
    notices: list[str] = field(default_factory=list)  # for whoever adds it
    printed: Printed | None = None
    # Faster SQL for whole tables than `violations` prints. It has the report, and key_1 and so on.
    scan: str | None = None
    policies: "Policies | None" = None
    claims: Claims = field(default_factory=Claims)
    timing: Timing | None = None  # if the text says
    # More parts of this rule, which blame the rows of other tables.
    further: Sequence["Rule"] = ()
    # Finds the violations where no query can. Its rows have the report's columns, as text.
    checker: Callable[[Database], list[Row]] | None = None
    resolve: Callable[[], "Rule"] | None = None  # for what only enforcing needs, and that writes
    geometries: Sequence[tuple[Name, str]] = ()  # the tables and columns that a map of it shows
    restated: str = ""  # the definition, in the names that its snapshot has now

    def for_enforcing(self) -> "Rule":
        return self.resolve() if self.resolve else self

    @property
    def parts(self) -> list["Rule"]:
        return [self, *self.further]

    @property
    def reports(self) -> list[tuple["Rule", Name | None]]:
        """The parts whose queries list the violations, each with the table that it blames."""
        if self.printed and self.further:
            return [(self, None)]
        contexts = [(part, part.violations.context) for part in self.parts]
        return [(part, context.table.name if context else None) for part, context in contexts]

    @property
    def enforced(self) -> Violations:
        return self.culprits or self.violations


def _columns_read(source: TableSource, where: Sequence[Expr]) -> list[Ref]:
    """Naming any other column would make a stored rule depend on what its snapshot lacks."""
    nodes = (node for test in where for node in walk(test))
    read = {node.name for node in nodes if isinstance(node, Ref) and node.source is source}
    return [column(source, each.name) for each in source.table.columns if each.name in read]


def _geometries(read: Sequence[Ref]) -> list[tuple[Ref, str]]:
    """Each PostGIS column, with the schema of its functions."""
    return [
        (ref, build.fixed(quote.identifier(ref.column.type.operators)))
        for ref in read
        if ref.column and is_geometry(ref.column)
    ]


def _row_json(row: Ref, read: Sequence[Ref]) -> Expr:
    """to_jsonb fails on a geometry that GeoJSON lacks. Such a row shows what was read, in EWKT."""
    plain, odd = build.function("to_jsonb", row), []
    values: dict[str, Expr] = {ref.name: ref for ref in read}
    for ref, gis in _geometries(read):
        odd.append(
            Call(f"({gis}.st_geometrytype({{0}}) !~ '{_IN_GEOJSON}')", (ref,), portable=False)
        )
        values[ref.name] = Call(f"{gis}.st_asewkt({{0}})", (ref,), portable=False)
    if not odd:
        return plain
    shown = build.chain("||", [key_json([pair]) for pair in values.items()])
    return build.case([(build.any_of(*odd), shown)], plain)


def _row_label(row: Ref, read: Sequence[Ref]) -> Expr:
    """A geometry shows the start of its WKT, in place of all of its hex."""
    label = build.call("'Row ' || ({0})::text", row, infix=True)
    for ref, gis in _geometries(read):
        short = f"regexp_replace({gis}.st_astext({{1}}), {_SHORTENED})"
        template = f"replace({{0}}, coalesce({{1}}::text, ''), coalesce({short}, ''))"
        label = Call(template, (label, ref), portable=False)
    return label


def key_json(parts: Sequence[tuple[str, Expr]]) -> Expr:
    pairs = [expr for name, value in parts for expr in (build.text(name), value)]
    return build.function("jsonb_build_object", *pairs, nullable=False)


def key_pattern(columns: Sequence[str], prefix: str = "Key ") -> str:
    """For format(), to word a key as PostgreSQL does."""
    names = ", ".join(map(quote.identifier, columns)).replace("%", "%%")
    return f"{prefix}({names})=({', '.join('%s' for _ in columns)})"


def key_text(parts: Sequence[tuple[str, Expr]], prefix: str = "") -> Expr:
    pattern = key_pattern([name for name, _ in parts], prefix)
    return build.function("format", build.text(pattern), *(v for _, v in parts), nullable=False)


def key_label(parts: Sequence[tuple[str, Expr]]) -> Expr:
    return key_text(parts, "Key ")
