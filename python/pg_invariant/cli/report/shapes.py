"""Reads features and faulty parts as Shapely geometries."""

import re

from pg_invariant.cli.connection import Client
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.languages.geouml.shapes import Array, Geometry, np, parse_geometries, shapely

MOST_FEATURES = 20_000

_SRID = re.compile(r"SRID=(\d+);")


@frozen
class Layer:
    title: str
    geometries: Array
    srid: int
    is_whole: bool


def read_layer(db: Client, table: Name, column: str) -> Layer:
    name = quote.identifier(column)
    with db.savepoint(undone=True):
        db.set_local({"bytea_output": "hex"})
        rows = db.query(
            f"SELECT {name}::text AS geometry FROM {quote.qualified(table)}"
            f" WHERE {name} IS NOT NULL LIMIT {MOST_FEATURES + 1}"
        )
    found = parse_geometries(rows[:MOST_FEATURES])
    srid = rows[0]["srid"] if rows else 0
    return Layer(f"{table.name}.{column}", found[drawable(found)], srid, len(rows) <= MOST_FEATURES)


def drawable(geometries: Array) -> Array:
    """Which of them are there, are not empty, and lie at finite coordinates."""
    found = np.isfinite(shapely.bounds(geometries)).all(axis=1)
    points, owners = shapely.get_coordinates(geometries, return_index=True)
    found[owners[~np.isfinite(points).all(axis=1)]] = False
    return found


def from_location(location: str | None) -> Geometry:
    if location is None:
        return None
    with np.errstate(all="ignore"):
        found = parse_geometries([{"geometry": location}])
    return found[0] if drawable(found)[0] else None


def srid_of(location: str | None) -> int | None:
    found = _SRID.match(location or "")
    return int(found[1]) if found else None


def as_geojson(location: str | None) -> str | None:
    geometry = from_location(location)
    return None if geometry is None else str(shapely.to_geojson(shapely.orient_polygons(geometry)))
