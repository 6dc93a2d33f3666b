"""Rows that meet by being near each other, where others meet by equal values."""

from collections.abc import Sequence

from pg_invariant.frozen import by_identity, frozen
from pg_invariant.ir import build, quote
from pg_invariant.ir.schema import Column, SqlType
from pg_invariant.ir.tree import Call, Expr, Ref


@frozen
class Nearness:
    reach: float  # in map units
    # Whatever the row does to another, the other does to it, so checking the row itself is enough.
    mutual: bool = False


TOUCHING = Nearness(0)


@by_identity
class Near(Call):
    """The box of a geometry column is within reach of another geometry's box.

    Whoever writes it promises that a row can matter only if it lies within reach of one of the
    anchors, which are the columns that the other geometry is made from.
    """

    anchors: Sequence[Ref] = ()
    nearness: Nearness = TOUCHING


def near(own: Ref, other: Expr, anchors: Sequence[Ref], nearness: Nearness) -> Near:
    assert own.column is not None
    schema = own.column.type.operators
    box = "{1}"
    if nearness.reach:
        box = f"{build.fixed(quote.identifier(schema))}.st_expand({{1}}, {nearness.reach!r})"
    template = f"{{0}} {build.fixed(quote.operator('&&', schema))} {box}"
    return Near(
        template, (own, other), portable=False, infix=True, anchors=anchors, nearness=nearness
    )


def is_geometry(column: Column) -> bool:
    """Whether it has PostGIS's type, whose schema is then that of its operators."""
    return column.type.sql.endswith(".geometry") and column.type.category == "U"


def is_spatial(kind: SqlType) -> bool:
    return kind.sql.endswith((".geometry", ".geography")) and kind.category == "U"


def postgis_call(template: str, schema: str, *arguments: Expr) -> Call:
    """In the template, `@` stands for PostGIS's schema."""
    prefix = build.fixed(quote.identifier(schema)) + "."
    return Call(template.replace("@", prefix), arguments, portable=False)


def as_location(value: Expr, kind: SqlType) -> Expr:
    """A geometry or geography, as a violation's location."""
    return postgis_call("@st_asewkt({0})", kind.operators, value)


def as_short_text(value: Expr, kind: SqlType) -> Expr:
    """The start of a geometry's or geography's WKT, for a message."""
    template = r"regexp_replace(@st_astext({0}), '^(.{{60}}).+', E'\\1...')"
    return postgis_call(template, kind.operators, value)


# The methods of GeoUML's geometries: a template for postgis_call, the number of arguments besides
# the geometry itself, and the type of the result.
GEOUML_METHODS = {
    "boundary": ("@st_boundary({0})", 0, "geometry"),
    "coordinateDimension": ("(2 + @st_zmflag({0}) / 2)", 0, "integer"),
    "dimension": ("@st_dimension({0})", 0, "integer"),
    "isCycle": ("@st_isempty(@st_boundary({0}))", 0, "boolean"),
    "isSimple": ("@st_issimple({0})", 0, "boolean"),
    "planar": ("@st_force2d({0})", 0, "geometry"),
    "spatialRS": ("@st_srid({0})", 0, "integer"),
    "union": ("@st_union({0}, {1})", 1, "geometry"),
}
