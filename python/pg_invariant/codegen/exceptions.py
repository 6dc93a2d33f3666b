"""The test for whether a violation is one of a rule's known exceptions."""

from pg_invariant.codegen import plpgsql
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Statement
from pg_invariant.codegen.scope import Scope
from pg_invariant.ir import quote
from pg_invariant.ir.nearness import is_spatial
from pg_invariant.ir.snapshot import Snapshot


def postgis_schema(snapshot: Snapshot) -> str | None:
    types = (column.type for table in snapshot.tables.values() for column in table.columns)
    return next((quote.identifier(type_.operators) for type_ in types if is_spatial(type_)), None)


def excuses(exceptions: str, key: str, location: str, gis: str | None) -> str:
    """SQL for whether rows with `key` and `location` excuse a violation that has these.

    A key may have only some of the members. An index finds one that has all.
    """
    is_its_own = f"(x.key IS NULL OR {key} || x.key = {key})"
    by_key = (
        f"EXISTS (SELECT FROM {exceptions} AS x WHERE x.location IS NULL AND x.key = {key})\n"
        f"OR EXISTS (SELECT FROM {exceptions} AS x WHERE x.location IS NULL AND {key} || x.key = {key})\n"
        f"OR EXISTS (SELECT FROM {exceptions} AS x WHERE x.location IS NULL AND x.key IS NULL AND {key} IS NULL)"
    )
    if gis is None:
        return by_key
    # A location is text, and so rounded. Two excused gaps that come to touch are one fault.
    rounding = ", ".join(f"abs({gis}.st_{side}(area))" for side in ("xmin", "xmax", "ymin", "ymax"))
    return (
        f"{by_key}\nOR coalesce((\n"
        f"  SELECT bool_and(coalesce((\n"
        f"    SELECT {gis}.st_covers({gis}.st_union(widened), fault.geom)\n"
        f"    FROM {exceptions} AS x, {gis}.st_setsrid(x.location::{gis}.geometry, 0) AS given(area),\n"
        f"      {gis}.st_buffer(area, 1e-9::float8 * greatest(1, {rounding})) AS widened\n"
        f"    WHERE {is_its_own} AND widened OPERATOR({gis}.&&) fault.geom), false))\n"
        f"  FROM {gis}.st_dump({gis}.st_setsrid({location}::{gis}.geometry, 0)) AS fault), false)"
    )


def is_excused(scope: Scope) -> Function:
    gis = postgis_schema(scope.definition.snapshot)
    test = excuses(scope.own("exceptions"), "violation_key", "violation_location", gis)
    steps: list[Statement] = [
        Comment("An exception with a location excuses only faults inside it."),
        If(test, ["RETURN true;"]),
        "RETURN false;",
    ]
    purpose = "Whether an exception excuses this violation."
    return Function(
        scope.target.name("is_excused", scope.definition.id),
        "violation_key jsonb, violation_location text",
        "boolean",
        plpgsql.body(scope.heading(purpose), steps),
        purpose,
        cost=100_000,
    )


def create_table(name: str) -> str:
    return f"""
CREATE TABLE {name} (
  key jsonb, location text, reason text, added_by name NOT NULL, added_at timestamptz NOT NULL DEFAULT now());
CREATE INDEX ON {name} USING hash (key);
ALTER TABLE {name} REPLICA IDENTITY FULL;
COMMENT ON TABLE {name} IS 'Known violations. See invariant.exceptions.'"""
