"""What every constraint language becomes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from pg_invariant.database import Database, Row
from pg_invariant.errors import Error, Span
from pg_invariant.frozen import frozen
from pg_invariant.ir import build, quote
from pg_invariant.ir.claims import Claims
from pg_invariant.ir.meanings import Meaning
from pg_invariant.ir.nearness import is_geometry
from pg_invariant.ir.policies import Policies
from pg_invariant.ir.schema import Name
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.ir.tree import (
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

NO_TEXT = Literal("NULL::text")
_IN_GEOJSON = "^ST_(Multi)?(Point|LineString|Polygon)$"
_SHORTENED = r"'^(.{{60}}).+', E'\\1...'"


@frozen
class Violations:
    """A query with one row for each violation."""

    context: TableSource | None  # the table whose rows violate; None if the database as a whole
    where: Sequence[Expr]
    detail: Expr
    location: Expr = NO_TEXT
    joined: Sequence[Source] = ()  # further items of the FROM clause
    key: Sequence[tuple[str, Expr]] | None = None  # unless it is the context row's key
    by_value: bool = False  # the context stands for the values of its columns, not for rows
    # If it is by value over a UNION of several tables: those. An error names the one that was written.
    holders: Sequence[Name] = ()
    # SQL to run in place of the tree. It has the report's columns, and then key_1, key_2 and so on:
    # the context's key, or its columns if it is by value.
    deparsed: str | None = None
    tree_is_cheaper: bool = False  # than that SQL, so it is worth running first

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


@frozen
class Change:
    """Makes a part a test of each row that is written, and not of a state.

    The part's incremental query has no context. It reads the row's values through `old` and `new`,
    which it does not declare, and has a row if the write is forbidden. `old` of an insert and `new`
    of a delete are all null. Deparsed SQL has the report's columns, and refers to the two, by the
    aliases `old` and `new`, as a LATERAL subquery would.
    """

    old: TableSource
    new: TableSource
    operations: frozenset[str]  # of INSERT, UPDATE and DELETE
    columns: tuple[str, ...] = ()  # an update counts if one of these changes; if none, any column
    # For a local test that can have effects far away: only the rows of which this is true are
    # judged, and their writers queue on one lock.
    escalates: Expr | None = None


@frozen
class Part:
    """The violations that are reported as rows of one table, or as the database's."""

    table: Name | None
    # Lists them all. None if another part's lists these too, or if there is no state to list.
    full: Violations | None
    # What enforcement is planned from, unless other parts enforce this one. It is empty exactly
    # when `full` is, and if both have a context, it is the same table.
    incremental: Violations | None
    change: Change | None = None
    reason: str = ""  # why it has no context, if the language can tell
    # Stands in for `full` where no query can. Its rows have the report's columns, as text.
    checker: Callable[[Database], list[Row]] | None = None

    @classmethod
    def of(cls, violations: Violations, incremental: Violations | None = None) -> "Part":
        table = violations.context.table.name if violations.context else None
        return cls(table, violations, incremental or violations)


@dataclass
class Rule:
    name: str
    language: str
    definition: str  # stands alone: compiling it gives this rule again
    snapshot: Snapshot  # the tables, columns and keys that the text used
    parts: Sequence[Part]
    mentions: Mapping[Span, Meaning] = field(default_factory=dict)  # lets a rename rewrite the text
    obstacles: list[Error] = field(default_factory=list)  # why it can be checked but not enforced
    topics: list[tuple[str, str]] = field(default_factory=list)  # more for explain_constraint
    notices: list[str] = field(default_factory=list)  # for whoever adds it
    policies: Policies = field(default_factory=Policies)
    claims: Claims = field(default_factory=Claims)
    timing: Timing | None = None  # if the text says
    resolve: Callable[[], "Rule"] | None = None  # for what only enforcing needs, and that writes
    geometries: Sequence[tuple[Name, str]] = ()  # the tables and columns that a map of it shows
    restated: str = ""  # the definition, in the names that its snapshot has now

    def for_enforcing(self) -> "Rule":
        return self.resolve() if self.resolve else self

    @property
    def schema(self) -> str | None:
        """The schema of the rule's first table. The rule's name is unique within that schema."""
        tables = [*(part.table for part in self.parts if part.table), *self.snapshot.tables]
        return tables[0].schema if tables else None

    @property
    def is_about_a_change(self) -> bool:
        return all(part.change for part in self.parts)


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
    """A pattern for format(), which words a key as PostgreSQL's errors do."""
    names = ", ".join(map(quote.identifier, columns)).replace("%", "%%")
    return f"{prefix}({names})=({', '.join('%s' for _ in columns)})"


def key_text(parts: Sequence[tuple[str, Expr]], prefix: str = "") -> Expr:
    pattern = key_pattern([name for name, _ in parts], prefix)
    return build.function("format", build.text(pattern), *(v for _, v in parts), nullable=False)


def key_label(parts: Sequence[tuple[str, Expr]]) -> Expr:
    return key_text(parts, "Key ")
