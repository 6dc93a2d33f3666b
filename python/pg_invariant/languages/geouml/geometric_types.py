"""The geometric types of section 2.1, and what each asks of a geometry."""

from pg_invariant.catalog.names import fold
from pg_invariant.frozen import frozen


@frozen
class GeometricType:
    name: str
    stored_as: str  # the PostGIS type of Table 2, less its Z
    has_z: bool | None  # None if it may have either
    simple: bool = False  # each curve
    closed: bool = False  # each curve
    parts_meet_in_points: bool = False
    connected: bool = False

    @property
    def shapes(self) -> tuple[str, ...]:
        """The kinds of geometry that qualify, or none if all do. One part is an aggregate too."""
        if self.stored_as in ("Geometry", "GeometryCollection"):
            return ()
        return tuple(dict.fromkeys([self.stored_as, self.stored_as.removeprefix("Multi")]))

    @property
    def column_type(self) -> str:
        """As it stands in `geometry(...)`."""
        return f"{self.stored_as}Z" if self.has_z else self.stored_as


def _in_2d_and_3d(name: str, stored_as: str, **traits: bool) -> list[GeometricType]:
    return [GeometricType(f"GU_{name}{n}D", stored_as, n == 3, **traits) for n in (2, 3)]


TYPES = (
    GeometricType("GU_Object", "Geometry", None),
    *_in_2d_and_3d("Object", "Geometry"),
    *_in_2d_and_3d("Point", "Point"),
    *_in_2d_and_3d("CPCurve", "LineString"),
    *_in_2d_and_3d("CPSimpleCurve", "LineString", simple=True),
    *_in_2d_and_3d("CPRing", "LineString", simple=True, closed=True),
    GeometricType("GU_CPSurface2D", "Polygon", False),
    # The rings of a polygon with heights are its 3D boundary, and project onto its 2D boundary.
    GeometricType("GU_CPSurfaceB3D", "Polygon", True),
    *_in_2d_and_3d("Aggregate", "GeometryCollection"),
    *_in_2d_and_3d("CXPoint", "MultiPoint"),
    *_in_2d_and_3d("CXCurve", "MultiLineString", parts_meet_in_points=True),
    *_in_2d_and_3d(
        "CXRing", "MultiLineString", parts_meet_in_points=True, simple=True, closed=True
    ),
    *_in_2d_and_3d("CNCurve", "MultiLineString", parts_meet_in_points=True, connected=True),
    GeometricType("GU_CXSurface2D", "MultiPolygon", False),
    GeometricType("GU_CXSurfaceB3D", "MultiPolygon", True),
)

# The kinds of geometry between which relations are defined, each with its dimension.
DIMENSIONS = {
    prefix + shape: dimension
    for dimension, shape in enumerate(("Point", "LineString", "Polygon"))
    for prefix in ("", "Multi")
}
# The kinds that may hold arcs. One that holds none is tested as the plain kind.
CURVED = {
    "CompoundCurve": "LineString",
    "CurvePolygon": "Polygon",
    "MultiCurve": "MultiLineString",
    "MultiSurface": "MultiPolygon",
}
# In WKT, a word for an arc, a TIN or their like, which GEOS cannot test.
UNTESTABLE_WORD = "CIRCULAR|CURVE|SURFACE|TIN|TRIANGLE"


def type_named(name: str) -> GeometricType | None:
    wanted = fold(name).replace("gusimplecurve", "gucpsimplecurve")  # as Table 2 spells it
    return next((found for found in TYPES if fold(found.name) == wanted), None)


def shapes_allowed(dimension: int | None, *, collections: bool) -> list[str]:
    """The kinds of geometry that can be tested."""
    shapes = [shape for shape, own in DIMENSIONS.items() if dimension in (None, own)]
    return [*shapes, "GeometryCollection"] if collections else shapes
