"""The SQL that lists an assertion's violations. It may run on the caller's search path.

The user's query stands in FROM with its columns renamed, so neither sees the other's names.
"""

from collections.abc import Sequence

from pg_invariant.database import Database, json_value, value
from pg_invariant.frozen import frozen
from pg_invariant.ir import nearness
from pg_invariant.ir.quote import identifier, indent, literal
from pg_invariant.ir.render import render_expr
from pg_invariant.ir.rule import key_pattern
from pg_invariant.ir.schema import SqlType
from pg_invariant.ir.tree import Literal
from pg_invariant.languages.assertion import syntax
from pg_invariant.text import scan

FORBIDDEN = "the assertion forbids this row."
FAILED = "the assertion is false of this row."

_MOST_ARGUMENTS = 100
_MOST_LABELLED = 20
_NO_TEXT = "NULL::pg_catalog.text"

_SPATIAL_TYPES = """
SELECT pg_catalog.json_object_agg(t.oid, ARRAY[n.nspname, t.typname])::pg_catalog.text
FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid OPERATOR(pg_catalog.=) t.typnamespace
JOIN pg_catalog.pg_extension e ON e.extnamespace OPERATOR(pg_catalog.=) n.oid
WHERE e.extname OPERATOR(pg_catalog.=) 'postgis'
  AND t.typname OPERATOR(pg_catalog.=) ANY ('{geometry,geography}')"""


@frozen
class Output:
    name: str
    spatial: SqlType | None = None  # its type, if it is a geometry or a geography


def outputs_of(db: Database, query: str) -> list[Output]:
    """The query's columns, with the names that PostgreSQL gives them, made distinct.

    The query is not run.
    """
    nulls = f"(SELECT) AS nothing LEFT JOIN ({query}) AS q"
    keys = f"SELECT pg_catalog.json_object_keys(pg_catalog.to_json(r.*)) FROM (SELECT q.* FROM {nulls} ON false) AS r"
    found = json_value(db, f"SELECT pg_catalog.to_json(ARRAY({keys}))::pg_catalog.text")
    names, spatial = syntax.made_distinct(found), json_value(db, _SPATIAL_TYPES)
    if not (names and spatial):
        return list(map(Output, names))
    places = [f"c{n}" for n in range(len(names))]
    # COALESCE gives a domain's base type.
    types = ", ".join(
        f"pg_catalog.pg_typeof(coalesce(q.{c}, NULL))::pg_catalog.oid" for c in places
    )
    oids = value(
        db, f"SELECT ARRAY[{types}]::pg_catalog.text FROM {nulls}({', '.join(places)}) ON false"
    )
    outputs = []
    for name, oid in zip(names, oids.strip("{}").split(","), strict=True):
        schema, kind = spatial.get(oid, ("", ""))
        own = SqlType(f"{identifier(schema)}.{kind}", "U", schema) if kind else None
        outputs.append(Output(name, own))
    return outputs


def of_condition(condition: str) -> str:
    # A string with a line break in it would not survive being indented.
    pieces, done = [], 0
    for token, _ in scan.sql_tokens(condition):
        text = str(token)
        if text.startswith("'") and ("\n" in text or "\\" in text):
            pieces += [condition[done : token.start], literal(text[1:-1].replace("''", "'"))]
            done = token.end
    return (
        f"SELECT NULL::pg_catalog.jsonb AS key, {_NO_TEXT} AS label,\n"
        f"  'The condition is false.'::pg_catalog.text AS detail, {_NO_TEXT} AS location\n"
        f"WHERE ({''.join(pieces)}{condition[done:]}) IS FALSE"
    )


def of_rows(
    query: str,
    outputs: Sequence[Output],
    detail: str = FORBIDDEN,
    keys: Sequence[str] = (),
    *,
    labelled_by_keys: bool = False,
) -> str:
    """SQL that reports each row of the query as a violation.

    After its outputs, the query must have a column for each of the `keys`.
    """
    places = [f"c{n}" for n in range(1, len(outputs) + 1)]
    key_places = [f"key_{n}" for n in range(1, len(keys) + 1)]
    shown = [(output, f"found.{place}") for output, place in zip(outputs, places, strict=True)]
    location = _NO_TEXT
    for output, sql in list(shown):
        if output.name == "location" and output.spatial:
            location = render_expr(nearness.as_location(Literal(sql), output.spatial), {})
            if len(shown) > 1:
                shown.remove((output, sql))
    pairs = [
        part for output, sql in shown for part in (literal(output.name), _as_json(output, sql))
    ]
    objects = [
        f"pg_catalog.jsonb_build_object({', '.join(pairs[start : start + _MOST_ARGUMENTS])})"
        for start in range(0, len(pairs) or 1, _MOST_ARGUMENTS)
    ]
    if labelled_by_keys:
        shown = [(Output(name), f"found.{key}") for name, key in zip(keys, key_places, strict=True)]
    columns = [
        f"{' || '.join(objects)} AS key",
        f"{_label(shown[:_MOST_LABELLED])} AS label",
        f"{literal(detail)}::pg_catalog.text AS detail",
        f"{location} AS location",
        *(f"found.{key}" for key in key_places),
    ]
    listed = f"({', '.join(places + key_places)})" if places or keys else ""
    return "SELECT " + ",\n  ".join(columns) + f"\nFROM (\n  {indent(query)}) AS found{listed}"


def _as_json(output: Output, sql: str) -> str:
    """GeoJSON has no curves, and a geography would come out as hex."""
    if output.spatial is None:
        return sql
    simple = "'^ST_(Multi)?(Point|LineString|Polygon)$'"
    template = (
        f"CASE WHEN @st_geometrytype({{0}}::@geometry) OPERATOR(pg_catalog.~) {simple}"
        " THEN pg_catalog.to_jsonb({0}::@geometry) ELSE pg_catalog.to_jsonb(@st_asewkt({0})) END"
    )
    return render_expr(nearness.postgis_call(template, output.spatial.operators, Literal(sql)), {})


def _label(shown: Sequence[tuple[Output, str]]) -> str:
    if not shown:
        return _NO_TEXT
    values = [
        render_expr(nearness.as_short_text(Literal(sql), output.spatial), {})
        if output.spatial
        else sql
        for output, sql in shown
    ]
    pattern = literal(key_pattern([output.name for output, _ in shown]))
    return f"pg_catalog.format({pattern}, {', '.join(values)})"
