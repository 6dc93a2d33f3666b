"""A small language of formulas over features, which both PostGIS and Shapely can evaluate.

`and`, `or` and `if` evaluate only what they need, from left to right. A function of a null geometry
is null.
"""

from collections.abc import Callable
from typing import Literal

from pg_invariant.frozen import frozen_by_identity
from pg_invariant.languages.geouml.constraint import Layer

MOST_LISTED = 5
# The most that an overlay moves a vertex, relative to its coordinates: a few hundred roundings.
ROUNDING = 2.0**-44
QUARTER_CIRCLE = 64  # segments, which fall short of the circle by under 0.01%


class Term:
    pass


@frozen_by_identity
class Constant(Term):
    value: bool | int | float | str | None


@frozen_by_identity
class Apply(Term):
    function: str
    arguments: tuple[Term, ...]


@frozen_by_identity
class Variable(Term):
    name: str
    dimension: int | None = None  # of the geometry that it holds, if that is known


@frozen_by_identity
class Let(Term):
    variable: Variable
    value: Term
    body: Term


@frozen_by_identity
class Feature(Term):
    """One of a layer's geometries, which is valid and not empty."""

    layer: Layer


@frozen_by_identity
class NameOf(Term):
    feature: Feature
    as_subject: bool = False  # of a sentence about its own row


@frozen_by_identity
class Over(Term):
    """Sums up the features that are paired with each of the partners, and are none of them.

    With no feature, only `any` and `count` are not null. `least` is the first text in order, and
    `smallest` the smallest geometry. `list` leaves out a null text.
    """

    how: Literal["any", "count", "collect", "list", "least", "smallest"]
    feature: Feature
    partners: tuple[Feature, ...]
    reach: float | None  # if set, only those whose boxes are this near to that of `around`
    where: Term
    value: Term | None = None
    around: Term | None = None  # the first partner, unless it is given
    mutual: bool = False  # the feature and its partner could change places
    invalid: bool = False  # the rows that cannot be tested, which have a name and nothing else


Summary = Literal["any", "collect", "first"]


@frozen_by_identity
class Each(Term):
    """Sums up a geometry's single points, curves and surfaces. With none, a geometry is null.

    `first` is the first value that is not null.
    """

    how: Summary
    part: Variable
    geometry: Term
    where: Term
    value: Term


TRUE, FALSE, NULL = Constant(True), Constant(False), Constant(None)
Operand = Term | int | float | str


def as_term(operand: Operand) -> Term:
    if isinstance(operand, bool):
        return TRUE if operand else FALSE
    return operand if isinstance(operand, Term) else Constant(operand)


def apply(function: str, *arguments: Operand) -> Term:
    return Apply(function, tuple(map(as_term, arguments)))


def let(name: str, value: Term, body: Callable[[Term], Term]) -> Term:
    if isinstance(value, Variable | Feature | Constant):
        return body(value)
    variable = Variable(name, dimension_of(value))
    return Let(variable, value, body(variable))


def each_part(
    how: Summary,
    geometry: Term,
    where: Callable[[Term], Term],
    value: Callable[[Term], Term] = lambda part: part,
) -> Term:
    part = Variable("part", dimension_of(geometry))
    return Each(how, part, geometry, where(part), value(part))


def _junction(word: str, parts: tuple[Term, ...], neutral: Term, decisive: Term) -> Term:
    needed = [part for part in parts if part is not neutral]
    if decisive in needed:
        return decisive
    return apply(word, *needed) if len(needed) > 1 else needed[0] if needed else neutral


def all_of(*parts: Term) -> Term:
    return _junction("and", parts, TRUE, FALSE)


def any_of(*parts: Term) -> Term:
    return _junction("or", parts, FALSE, TRUE)


def negate(term: Term) -> Term:
    if term in (TRUE, FALSE):
        return FALSE if term is TRUE else TRUE
    if isinstance(term, Apply) and term.function == "not":
        return term.arguments[0]
    return apply("not", term)


def when(condition: Term, then: Operand, otherwise: Operand) -> Term:
    if condition in (TRUE, FALSE):
        return as_term(then if condition is TRUE else otherwise)
    return apply("if", condition, then, otherwise)


def text(*parts: Operand) -> Term:
    """Null if any part is."""
    joined: list[Term] = []
    for part in map(as_term, parts):
        is_text = isinstance(part, Apply) and part.function == "concatenate"
        for piece in part.arguments if isinstance(part, Apply) and is_text else [part]:
            match joined[-1:], piece:
                case [Constant(str() as before)], Constant(str() as after):
                    joined[-1] = Constant(before + after)
                case _:
                    joined.append(piece)
    return apply("concatenate", *joined) if len(joined) > 1 else joined[0]


def first_of(*choices: Operand) -> Term:
    """The first that is not null."""
    return apply("coalesce", *choices)


def is_null(term: Term) -> Term:
    return apply("is_null", term)


def is_empty(geometry: Term) -> Term:
    """True for null too."""
    return apply("is_empty", geometry)


def unless_empty(geometry: Term) -> Term:
    return let("found", geometry, lambda found: when(is_empty(found), NULL, found))


_DIMENSION_OF_FIRST = (
    "difference",
    "difference_on_grid",
    "first_part",
    "long_parts",
    "merged",
    "seamless_union",
    "snap",
    "unary_union",
)
_DIMENSION_OF_RESULT = {"ends": 0, "junctions": 0, "vertices": 0, "segments": 1, "expand": 2}


def dimension_of(geometry: Term) -> int | None:
    """If the columns' types tell it, the formulas for the other dimensions can be left out."""
    match geometry:
        case Feature():
            return geometry.layer.dimension
        case Variable():
            return geometry.dimension
        case Let():
            return dimension_of(geometry.body)
        case Each(how="collect") | Over(how="collect") if geometry.value:
            return dimension_of(geometry.value)
        case Apply("if", (_, *choices)) | Apply("coalesce", [*choices]):
            known = {dimension_of(choice) for choice in choices if choice is not NULL}
            return known.pop() if len(known) == 1 else None
        case Apply(function="extract", arguments=(_, Constant(value=int() as dimension))):
            return dimension
        case Apply(function="boundary", arguments=(inner,)):
            own = dimension_of(inner)
            return None if own is None else own - 1
        case Apply(function=function) if function in _DIMENSION_OF_FIRST:
            return dimension_of(geometry.arguments[0])
        case Apply(function=function):
            return _DIMENSION_OF_RESULT.get(function)
    return None


def dimension(geometry: Term) -> Term:
    known = dimension_of(geometry)
    return apply("dimension", geometry) if known is None else Constant(known)


def compare(left: Operand, symbol: Literal["=", "<="], right: Operand) -> Term:
    match as_term(left), as_term(right):
        case Constant(value=int() as a), Constant(value=int() as b):
            return TRUE if a == b or (symbol == "<=" and a < b) else FALSE
    return apply(symbol, left, right)


def has_dimension(geometry: Term, wanted: int) -> Term:
    return compare(dimension(geometry), "=", wanted)
