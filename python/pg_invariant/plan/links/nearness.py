"""Geometries that meet by being near. The values of such a key are boxes.

For locks, the plane is cut into square cells. Boxes that meet share a cell, so any cell size is
safe as long as all writers use the same one. It is measured once, and stored with the rule.
"""

from decimal import Decimal

from pg_invariant.ir import quote
from pg_invariant.ir.constants import number_of
from pg_invariant.ir.nearness import Near, Nearness, is_geometry
from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import Call, Expr, Ref

# The grid wraps around after this many cells each way, which bounds the locks of one huge box.
_SIDE = 128
# Cells beyond this one count as this one, which keeps their numbers in range.
_LAST_CELL = 2**40

# Each is true only of geometries whose boxes meet.
_TOUCHING = frozenset(
    {"&&", "st_intersects", "st_overlaps", "st_touches", "st_crosses"}
    | {"st_contains", "st_containsproperly", "st_covers", "st_coveredby", "st_within"}
)


def pairs(condition: Expr) -> list[tuple[Expr, Expr, list[Expr], Nearness]]:
    """Each way to read a condition as: one geometry, another, what that is made from, and how near."""
    if isinstance(condition, Near):
        own, other = condition.arguments
        return [(own, other, list(condition.anchors), condition.nearness)]
    if not isinstance(condition, Call) or not all(map(_is_geometry, condition.arguments[:2])):
        return []
    reach: Decimal | None = None
    if condition.name in _TOUCHING and len(condition.arguments) == 2:
        reach = Decimal(0)
    elif condition.name == "st_dwithin" and len(condition.arguments) == 3:
        reach = number_of(condition.arguments[2])
    if reach is None or not 0 <= reach < 1e100:
        return []
    first, second = condition.arguments[:2]
    nearness = Nearness(float(reach))
    return [(first, second, [second], nearness), (second, first, [first], nearness)]


def _is_geometry(expr: Expr) -> bool:
    return isinstance(expr, Ref) and expr.column is not None and is_geometry(expr.column)


def box(key: Column, nearness: Nearness, geometry: str) -> str:
    """All that is within reach of a geometry."""
    gis = quote.identifier(key.type.operators)
    return f"{gis}.st_expand({gis}.st_envelope({geometry}), {nearness.reach!r})"


def meets(geometry: str, key: Column, box: str) -> str:
    return f"{geometry} {quote.operator('&&', key.type.operators)} {box}"


def lock_keys(key: Column, boxes: str, size: float, seed: int) -> str:
    """A query for the lock keys of the cells that the boxes reach."""
    gis, edge = quote.identifier(key.type.operators), repr(size * _LAST_CELL)
    # Adding a cell first keeps the tiniest coordinates from underflowing.
    sides = ",\n    ".join(
        f"floor((greatest(least({gis}.st_{side}(b.box), {edge}), -{edge}) + {size!r}) / {size!r})"
        f"::bigint AS {side}"
        for side in ("xmin", "xmax", "ymin", "ymax")
    )
    mask = _SIDE - 1
    return (
        f"SELECT {seed} + (x.n & {mask}) + {_SIDE} * (y.n & {mask})\n"
        f"FROM (\n  SELECT DISTINCT\n    {sides}\n"
        f"  FROM unnest({boxes}) AS b(box) WHERE NOT {gis}.st_isempty(b.box)) AS span,\n"
        f"  generate_series(span.xmin, least(span.xmax, span.xmin + {mask})) AS x(n),\n"
        f"  generate_series(span.ymin, least(span.ymax, span.ymin + {mask})) AS y(n)"
    )
