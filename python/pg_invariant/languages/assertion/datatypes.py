"""The type and collation of an expression. For all but a column, PostgreSQL is asked."""

from collections.abc import Sequence

from pg_invariant.catalog.probe import Probe, is_about_the_text
from pg_invariant.errors import Error
from pg_invariant.frozen import frozen
from pg_invariant.ir import build, quote
from pg_invariant.ir.schema import BOOLEAN, INTEGER_BITS, SqlType
from pg_invariant.ir.tree import (
    NULL,
    ArrayOf,
    Call,
    Derived,
    Expr,
    Literal,
    Opaque,
    Recursive,
    Ref,
    Subquery,
    TableSource,
    Unnested,
)
from pg_invariant.languages.assertion.trees import WorkTable, shielded

# Within each, a cast never changes which values are equal.
_FAMILIES = [{*INTEGER_BITS, "numeric"}, {"text", "character varying"}]
_EQUAL_ONLY_IF_IDENTICAL = (
    *(*INTEGER_BITS, "text", "character varying", "uuid", "boolean"),
    *("date", "timestamp without time zone", "timestamp with time zone"),
)

_DESCRIBE = """
SELECT t.oid::int8 AS oid, format_type(t.oid, -1) AS declared,
  CASE WHEN t.typcollation = 0 THEN '"default"' ELSE pg_collation_for(q.value) END AS collation
FROM (SELECT) AS nothing LEFT JOIN (SELECT * FROM ({query}) AS q LIMIT 0) AS q(value) ON true
JOIN pg_type t ON t.oid = pg_typeof(q.value)"""


@frozen
class Datatype:
    declared: str  # as SQL; it may be a domain
    base: SqlType
    collation: str | None = None  # as SQL, unless it is the default

    @property
    def stand_in(self) -> str:
        return f"CAST(NULL AS {self.declared}){quote.collate(self.collation)}"

    @property
    def equal_means_identical(self) -> bool:
        """Whether equal values of this type are identical.

        1.0 and 1.00 are not, nor are two strings under a collation that ignores case.
        """
        is_exact = self.base.sql in _EQUAL_ONLY_IF_IDENTICAL or self.base.category == "E"
        return is_exact and not self.collation

    def is_family_of(self, other: "Datatype") -> bool:
        both = {self.base.sql, other.base.sql}
        return len(both) == 1 or any(both <= family for family in _FAMILIES)

    def compares_like(self, other: "Datatype") -> bool:
        return self.is_family_of(other) and self.collation == other.collation


class Datatypes:
    """None stands for a type or collation that is not known. Nothing is then concluded from it."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._of_queries: dict[str, Datatype | None] = {}
        self._of_exprs: dict[Expr, Datatype | None] = {}

    def named(self, type_name: str) -> Datatype | None:
        return self._ask(f"SELECT CAST(NULL AS {type_name})")

    def constant(self, sql: str, type_name: str, *, nullable: bool = False) -> Literal:
        made = Literal(sql, nullable=nullable)
        self._of_exprs[made] = self.named(type_name)
        return made

    def of(self, expr: Expr) -> Datatype | None:
        if expr not in self._of_exprs:
            self._of_exprs[expr] = self._find(expr)
        return self._of_exprs[expr]

    def common(self, values: Sequence[Expr]) -> Datatype | None:
        """The type that a column of UNION, VALUES or USING gets from these values."""
        found = list(dict.fromkeys(map(self.of, values)))
        if len(found) == 1 or None in found:
            return found[0] if len(found) == 1 else None
        known = [each for each in found if each]
        rows = ", ".join(f"(s.v{n})" for n in range(len(known)))
        return self._ask(f"SELECT v.* FROM {_stand_ins(known)}, LATERAL (VALUES {rows}) AS v")

    def coerced(self, value: Expr, target: Datatype | None) -> Expr:
        """Spells out the conversion that PostgreSQL makes unasked, if it can change what is equal."""
        own = self.of(value)
        if value is NULL and target:
            return self.constant(f"NULL::{target.base.sql}", target.base.sql, nullable=True)
        if own is None or target is None:
            return shielded(value)
        if not own.is_family_of(target):
            template = f"CAST({{0}} AS {build.fixed(target.base.sql)})"
            value = Call(template, [value], portable=False, nullable=value.nullable)
        return collated(value, target.collation) if own.collation != target.collation else value

    def _find(self, expr: Expr) -> Datatype | None:
        match expr:
            case Literal():
                return self._ask(f"SELECT {expr.sql}")
            case Ref():
                return self._of_column(expr)
            case Opaque():
                return None
            case Call():
                return self._of_call(expr.template, expr.arguments)
            case Subquery():
                return self.of(expr.select.outputs[0][1])
            case ArrayOf():
                return self._of_call("ARRAY[{0}]", [expr.select.outputs[0][1]])
        return Datatype("boolean", BOOLEAN)

    def _of_column(self, ref: Ref) -> Datatype | None:
        match ref.source:
            case TableSource(table=table) if ref.column and ref.column.is_domain:
                name = quote.identifier(ref.name)
                return self._ask(f"SELECT {name} FROM {quote.qualified(table.name)}")
            case TableSource() if ref.column:
                return Datatype(ref.column.type.sql, ref.column.type, ref.column.collation)
            case Derived(branches=branches):
                return self.common([dict(branch.outputs)[ref.name] for branch in branches])
            case Recursive(seed=seed):
                return self.of(dict(seed.outputs)[ref.name])
            case WorkTable(seed=of_seed):
                return self.of(of_seed(ref.name))
            case Unnested(call=call):
                return self.of(call) if ref.name == "value" else self.named("bigint")
        return None

    def _of_call(self, template: str, arguments: Sequence[Expr]) -> Datatype | None:
        # A stand-in has its collation implicitly, so it cannot tell that this one was asked for.
        if 'COLLATE "default"' in template:
            return None
        texts, columns = [], list[Datatype]()
        for argument in arguments:
            if isinstance(argument, Literal):
                texts.append(argument.sql)
            elif found := self.of(argument):
                texts.append(f"s.v{len(columns)}")
                columns.append(found)
            else:
                return None
        return self._ask(f"SELECT {template.format(*texts)} FROM {_stand_ins(columns)}")

    def _ask(self, query: str) -> Datatype | None:
        if query not in self._of_queries:
            self._of_queries[query] = self._described(query)
        return self._of_queries[query]

    def _described(self, query: str) -> Datatype | None:
        try:
            (row,) = self._probe.db.query(_DESCRIBE.format(query=query))
        except Error as error:
            if not is_about_the_text(error) and error.sqlstate != "0A000":
                raise
            return None
        if row["collation"] is None:  # two collations conflict
            return None
        collation = None if row["collation"] == '"default"' else row["collation"]
        return Datatype(row["declared"], self._probe.catalog.type(row["oid"]), collation)


def collated(value: Expr, collation: str | None) -> Expr:
    template = "({0} COLLATE " + build.fixed(collation or '"default"') + ")"
    return Call(template, [value], infix=True, nullable=value.nullable)


def _stand_ins(types: Sequence[Datatype]) -> str:
    """OFFSET keeps the planner from calling a function on the nulls."""
    columns = ", ".join(f"{each.stand_in} AS v{n}" for n, each in enumerate(types))
    return f"(SELECT {columns} OFFSET 0) AS s"
