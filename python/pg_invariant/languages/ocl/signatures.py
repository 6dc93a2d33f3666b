"""The types of the operations and iterators that follow `->`."""

from collections.abc import Callable, Sequence

from pg_invariant.errors import Error, Span, State
from pg_invariant.languages.ocl import types
from pg_invariant.languages.ocl.conform import Conformer, mismatch
from pg_invariant.languages.ocl.typed import (
    CollectionCall,
    CollectionLiteral,
    Declaration,
    Iteration,
    Term,
)
from pg_invariant.languages.ocl.types import BOOLEAN, COUNT, Collection, Primitive, Type, Void

ITERATORS = {
    name.lower(): name
    for name in "select reject collect exists forAll one any isUnique closure sortedBy".split()  # noqa: SIM905
}
_SEVERAL_VARIABLES = ("exists", "forAll", "one")

_Signature = Callable[[Conformer, str, Span, Term, Sequence[Term]], Term]
OPERATIONS: dict[str, tuple[str, int, _Signature]] = {}


def _typing(names: str, arguments: int) -> Callable[[_Signature], _Signature]:
    def register(signature: _Signature) -> _Signature:
        OPERATIONS.update({name.lower(): (name, arguments, signature) for name in names.split()})
        return signature

    return register


def collection_of(term: Term) -> Collection:
    assert isinstance(term.type, Collection)
    return term.type


def operation(
    conform: Conformer, key: str, span: Span, source: Term, arguments: Sequence[Term]
) -> Term:
    name, wanted, signature = OPERATIONS[key]
    if len(arguments) != wanted:
        message = f"{name}() takes {('no arguments', 'one argument', 'two arguments')[wanted]}"
        raise Error(State.UNKNOWN_FUNCTION, message, span)
    return signature(conform, name, span, source, arguments)


def iteration(
    conform: Conformer,
    name: str,
    span: Span,
    source: Term,
    variables: Sequence[Declaration],
    body: Term,
) -> Term:
    found = collection_of(source)
    if len(variables) > 1 and name not in _SEVERAL_VARIABLES:
        raise Error(State.SYNTAX, f"{name}() takes only one variable", span)
    result: Type = BOOLEAN
    yielded = body.type.element if isinstance(body.type, Collection) else body.type
    if name == "collect":
        result = Collection("Sequence" if found.is_ordered else "Bag", yielded)
    elif name == "closure":
        body = conform.as_collection(body)
        wanted = Collection("Collection", found.element)
        body = conform.require(body, wanted, "the body of closure()")
        result = Collection("Set", conform.shared_type(found.element, yielded) or found.element)
    elif name == "sortedBy":
        _require_primitive(body.type, "the body of sortedBy()", body.span)
        result = Collection("OrderedSet" if found.is_unique else "Sequence", found.element)
    elif name == "isUnique":
        _require_single(body, "the body of isUnique()")
    else:
        body = conform.require(body, BOOLEAN, f"the body of {name}()")
        result = {"select": found, "reject": found, "any": found.element}.get(name, BOOLEAN)
    return Iteration(span, result, name, source, variables, body)


def _require_primitive(found: Type, what: str, span: Span) -> None:
    if not isinstance(found, Primitive | Void):
        raise mismatch(f"{what} must be a number, a string or the like, not {found}", span)


def _require_single(term: Term, what: str) -> None:
    if isinstance(term.type, Collection):
        message = f"{what} is a collection, and collections of collections are not supported"
        raise Error(State.NOT_SUPPORTED, message, term.span)


def _with_element(conform: Conformer, source: Term, element: Term) -> tuple[Term, Term]:
    """The collection and a value, with the value of the collection's element type."""
    if isinstance(element.type, Collection):
        hint = "For a collection, use includesAll(), excludesAll() or union()."
        raise mismatch(f"expected one element, not {element.type}", element.span, hint)
    single = CollectionLiteral(element.span, Collection("Bag", element.type), [element])
    source, converted = conform.unify(source, single, "compare")
    assert isinstance(converted, CollectionLiteral)
    return source, converted.items[0]


@_typing("size isEmpty notEmpty", 0)
def _measure(_: Conformer, name: str, span: Span, source: Term, __: Sequence[Term]) -> Term:
    return CollectionCall(span, COUNT if name == "size" else BOOLEAN, name, source)


@_typing("includes excludes count", 1)
def _search(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    source, element = _with_element(conform, source, given[0])
    return CollectionCall(span, COUNT if name == "count" else BOOLEAN, name, source, [element])


@_typing("includesAll excludesAll", 1)
def _cover(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    source, other = conform.unify(source, conform.as_collection(given[0]), "compare")
    return CollectionCall(span, BOOLEAN, name, source, [other])


@_typing("sum", 0)
def _sum(conform: Conformer, name: str, span: Span, source: Term, _: Sequence[Term]) -> Term:
    element = collection_of(source).element
    if isinstance(element, Void):
        element = types.LENGTH
        source = conform.convert(source, Collection("Bag", element))
    if not isinstance(element, Primitive) or not types.is_a(
        element, "Integer", "Real", "interval", "money"
    ):
        raise mismatch(f"sum() does not apply to {source.type}", span)
    result = types.ANY_INTEGER if element.name == "Integer" else element
    return CollectionCall(span, types.FLOAT if types.is_float(result) else result, name, source)


@_typing("min max", 0)
def _extreme(_: Conformer, name: str, span: Span, source: Term, __: Sequence[Term]) -> Term:
    element = collection_of(source).element
    _require_primitive(element, f"an element for {name}()", span)
    return CollectionCall(span, element, name, source)


@_typing("asSet asBag asSequence asOrderedSet flatten", 0)
def _change_kind(_: Conformer, name: str, span: Span, source: Term, __: Sequence[Term]) -> Term:
    found = collection_of(source)
    kind = found.kind if name == "flatten" else name.removeprefix("as")
    return CollectionCall(span, Collection(kind, found.element), "as", source)


@_typing("union intersection", 1)
def combine(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    source, other = conform.unify(source, conform.as_collection(given[0]), "combine")
    first, second = collection_of(source), collection_of(other)
    if name == "union":
        unique = first.is_unique and second.is_unique
        kind = first.kind if first.kind == second.kind else "Set" if unique else "Bag"
    elif name == "intersection":
        kind = "Set" if first.is_unique or second.is_unique else "Bag"
    else:
        kind = first.kind
    element = conform.shared_type(first.element, second.element)
    assert element is not None
    return CollectionCall(span, Collection(kind, element), name, source, [other])


@_typing("including excluding", 1)
def _edit(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    source, element = _with_element(conform, source, given[0])
    single = CollectionLiteral(
        span, Collection(collection_of(source).kind, element.type), [element]
    )
    return combine(conform, "union" if name == "including" else "-", span, source, [single])


@_typing("first last", 0)
@_typing("at", 1)
def _pick(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    found = collection_of(source)
    if not found.is_ordered:
        hint = "Give it an order with ->sortedBy() or ->asSequence()."
        raise mismatch(f"{name}() does not apply to {found}", span, hint)
    places = [conform.require(place, types.ANY_INTEGER, "an index") for place in given]
    return CollectionCall(span, found.element, name, source, places)
