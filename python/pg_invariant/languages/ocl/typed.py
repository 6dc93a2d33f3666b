"""An OCL expression with its names resolved and its types known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields

from pg_invariant.errors import Span
from pg_invariant.frozen import frozen_by_identity
from pg_invariant.ir.schema import Join, Name
from pg_invariant.ir.tree import Expr
from pg_invariant.languages.ocl.types import Collection, Type


@frozen_by_identity
class Declaration:
    name: str
    type: Type
    implicit: bool = False  # its properties may be named without it
    other_name: str = ""  # self's, as in `context e : Employee`

    @property
    def is_self(self) -> bool:
        return self.implicit and self.name == "self"


@frozen_by_identity
class Term:
    span: Span
    type: Type


@frozen_by_identity
class Constant(Term):
    value: bool | int | str | None  # a Real or a date is held as text


@frozen_by_identity
class Variable(Term):
    declaration: Declaration


@frozen_by_identity
class AttributeOf(Term):
    source: Term
    column: str


@frozen_by_identity
class Navigation(Term):
    """A role, or a step between an object's rows in a superclass and a subclass."""

    source: Term
    joins: Sequence[Join]


@frozen_by_identity
class AllInstances(Term):
    table: Name


@frozen_by_identity
class Apply(Term):
    """An operation from primitive values to a SQL value."""

    symbol: str
    arguments: Sequence[Term]
    emit: Callable[..., Expr]


@frozen_by_identity
class Equal(Term):
    left: Term
    right: Term
    negated: bool = False


@frozen_by_identity
class IsUndefined(Term):
    source: Term


@frozen_by_identity
class If(Term):
    condition: Term
    then: Term
    otherwise: Term


@frozen_by_identity
class Let(Term):
    bindings: Sequence[tuple[Declaration, Term]]
    body: Term


@frozen_by_identity
class DefinitionUse(Let):
    """It binds the `def`'s self and parameters, and its body sees no other variable."""


@frozen_by_identity
class Iteration(Term):
    name: str
    source: Term
    variables: Sequence[Declaration]
    body: Term


@frozen_by_identity
class Iterate(Term):
    source: Term
    variable: Declaration
    accumulator: Declaration
    initial: Term
    body: Term


@frozen_by_identity
class CollectionCall(Term):
    name: str
    source: Term
    arguments: Sequence[Term] = ()


@frozen_by_identity
class Range(Term):
    first: Term
    last: Term


@frozen_by_identity
class CollectionLiteral(Term):
    items: Sequence[Term]

    @property
    def has_range(self) -> bool:
        return any(isinstance(item, Range) for item in self.items)


@frozen_by_identity
class TupleLiteral(Term):
    parts: Sequence[Term]  # in the order of the type's


@frozen_by_identity
class PartOf(Term):
    source: Term
    place: int


@frozen_by_identity
class HasKind(Term):
    """Whether a collection of no declared kind is of this one."""

    source: Term
    kind: str


@frozen_by_identity
class AsSet(Term):
    """A single value used with `->`."""

    source: Term


@frozen_by_identity
class RecursiveUse(Term):
    """A `def` of an object, within that same `def`. recursive_definitions.py replaces it."""

    source: Term
    arguments: Sequence[Term]


def collection_of(term: Term) -> Collection:
    assert isinstance(term.type, Collection)
    return term.type


def declare(name: str, found: Type, span: Span) -> Variable:
    """A new variable, which no text can name."""
    return Variable(span, found, Declaration(name, found))


def parts(term: Term) -> Iterator[Term]:
    if isinstance(term, Let):
        yield from (value for _, value in term.bindings)
    for field in fields(term):
        found = getattr(term, field.name)
        for part in found if isinstance(found, list | tuple) else [found]:
            if isinstance(part, Term):
                yield part


def walk(term: Term) -> Iterator[Term]:
    seen, waiting = set(), [term]
    while waiting:
        current = waiting.pop()
        if current not in seen:
            seen.add(current)
            yield current
            waiting.extend(parts(current))
