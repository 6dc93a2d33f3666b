"""Looks up the function, operator or cast that an expression calls."""

from collections.abc import Sequence

from pg_invariant.database import Database, value
from pg_invariant.frozen import frozen
from pg_invariant.ir.schema import SqlType
from pg_invariant.languages.assertion.syntax import Unsupported

_IS_PORTABLE = "(p.provolatile = 'i' AND p.pronamespace = 'pg_catalog'::regnamespace)"

# Other immutable functions may read a setting, as quote_ident does, or quote an argument in an
# error, as make_date does. A trigger would show that error to a writer who may not read the value.
# Others again fail for ordinary values, as daterange does, in rows that the rule may leave out.
_PORTABLE_FUNCTIONS = frozenset(
    """abs array_length btrim cardinality ceil char_length count date_part extract floor isempty
    isfinite jsonb_typeof left length lower lower_inf ltrim max md5 min mod num_nonnulls num_nulls
    overlaps replace right round rtrim sign starts_with strpos substr sum trunc upper upper_inf""".split()  # noqa: SIM905
)

_OVERLOADS = f"""
SELECT p.prokind::text AS kind, p.proretset AS returns_set, {_IS_PORTABLE} AS is_portable,
  n.nspname = 'pg_catalog' OR EXISTS (
    SELECT FROM pg_depend JOIN pg_extension e ON e.oid = refobjid AND e.extname = 'postgis'
    WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e') AS is_standard,
  p.provariadic <> 0 OR p.pronargdefaults > 0 AS is_flexible,
  ARRAY(SELECT CASE WHEN t.typtype <> 'p' THEN format_type(t.oid, -1) END
    FROM unnest(p.proargtypes) WITH ORDINALITY AS a(oid, place) JOIN pg_type t USING (oid)
    ORDER BY place) AS types
FROM pg_proc p JOIN pg_namespace n ON true
WHERE n.nspname = $1::name AND p.oid = ANY (ARRAY(
  SELECT oid FROM pg_proc WHERE pronamespace = n.oid AND proname = $2::name AND $3 = 'function'
  UNION ALL
  SELECT oprcode FROM pg_operator WHERE oprnamespace = n.oid AND oprname = $2::name AND $3 = 'operator'))"""

_CAST = f"""
SELECT c.castmethod = 'b' OR {_IS_PORTABLE} FROM pg_cast c LEFT JOIN pg_proc p ON p.oid = c.castfunc
WHERE c.castsource = to_regtype($1) AND c.casttarget = to_regtype($2) AND c.castmethod <> 'i'"""


@frozen
class Overload:
    kind: str  # pg_proc.prokind
    returns_set: bool
    is_portable: bool  # built in and immutable
    is_standard: bool  # PostgreSQL's or PostGIS's, so that its name says what it does
    is_flexible: bool  # takes more or fewer arguments than it declares
    types: list[str | None]  # None for a pseudo-type, such as anyarray


Arguments = Sequence[SqlType | None]  # None where the type is not known


class Functions:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._overloads: dict[tuple[str, str, str], list[Overload]] = {}
        self._casts: dict[tuple[str, str], bool | None] = {}

    def overloads(self, schema: str, name: str, kind: str = "function") -> list[Overload]:
        key = schema, name, kind
        if key not in self._overloads:
            self._overloads[key] = [Overload(**row) for row in self._db.query(_OVERLOADS, *key)]
        return self._overloads[key]

    def function(self, schema: str, name: str, arguments: Arguments) -> Overload:
        """If several overloads may be meant, what is true of them all."""
        overloads = self.overloads(schema, name)
        found = _matching(overloads, arguments) or overloads
        if len({(each.kind == "a", each.returns_set) for each in found}) != 1:
            raise Unsupported(f"a call of {name}() that fits several kinds of function")
        # With a third argument, date_trunc reads the abbreviations of time zones.
        is_steady = name in _PORTABLE_FUNCTIONS or (name, len(arguments)) == ("date_trunc", 2)
        is_portable = is_steady and all(map(is_built_in, arguments))
        return Overload(
            found[0].kind,
            found[0].returns_set,
            is_portable and all(each.is_portable for each in found),
            all(each.is_standard for each in found),
            False,
            [],
        )

    def is_portable_operator(self, schema: str, symbol: str, arguments: Arguments) -> bool:
        if schema != "pg_catalog" or not all(map(is_built_in, arguments)):
            return False
        found = _matching(self.overloads(schema, symbol, "operator"), arguments)
        return bool(found) and all(each.is_portable for each in found)

    def is_portable_cast(self, source: SqlType | None, target: SqlType) -> bool:
        if source is None or not is_built_in(source) or not is_built_in(target):
            return False
        if (source.category == "S" or source.sql == "jsonb") and target.category != "S":
            return False
        if source.element and target.element:
            return self.is_portable_cast(source.element, target.element)
        key = source.sql, target.sql
        if key not in self._casts:
            self._casts[key] = source == target or value(self._db, _CAST, *key)
        if self._casts[key] is None:  # it goes through text, and an error would quote that
            return source.is_plain and source.category != "E" and target.category == "S"
        return bool(self._casts[key])


def is_built_in(type_: SqlType | None) -> bool:
    """Whether no user's code compares or converts its values."""
    if type_ and type_.element:
        return is_built_in(type_.element)
    if type_ is None or type_.category in "CP":
        return False
    return type_.category == "E" or "." not in type_.sql


def _matching(overloads: list[Overload], arguments: Arguments) -> list[Overload]:
    """PostgreSQL prints each argument with its cast, so only a pseudo-type can fit loosely."""
    given = [each and each.sql for each in arguments]
    if None not in given and (exact := [each for each in overloads if each.types == given]):
        return exact
    return [
        each
        for each in overloads
        if (each.is_flexible or len(each.types) == len(given))
        and all(None in pair or pair[0] == pair[1] for pair in zip(each.types, given, strict=False))
    ]
