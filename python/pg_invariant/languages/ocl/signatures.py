"""The types of the collection operations. Most are stated in terms of a few that have SQL."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from pg_invariant.errors import Error, Span, State
from pg_invariant.languages.ocl import scalars, types
from pg_invariant.languages.ocl.conform import Conformer, mismatch
from pg_invariant.languages.ocl.typed import (
    CollectionCall,
    CollectionLiteral,
    Constant,
    HasKind,
    Iteration,
    Let,
    Term,
    TupleLiteral,
    collection_of,
    declare,
)
from pg_invariant.languages.ocl.types import (
    BOOLEAN,
    COUNT,
    Collection,
    Primitive,
    Tuple,
    Type,
    Void,
)

_Signature = Callable[[Conformer, str, Span, Term, Sequence[Term]], Term]
OPERATIONS: dict[str, tuple[str, int, _Signature]] = {}


def _typing(names: str, arguments: int) -> Callable[[_Signature], _Signature]:
    def register(signature: _Signature) -> _Signature:
        OPERATIONS.update({name.lower(): (name, arguments, signature) for name in names.split()})
        return signature

    return register


def operation(
    conform: Conformer, key: str, span: Span, source: Term, arguments: Sequence[Term]
) -> Term:
    name, wanted, signature = OPERATIONS[key]
    if len(arguments) != wanted:
        message = f"{name}() takes {('no arguments', 'one argument', 'two arguments')[wanted]}"
        raise Error(State.UNKNOWN_FUNCTION, message, span)
    return signature(conform, name, span, source, arguments)


def by_kind(conform: Conformer, source: Term, make: Callable[[Term], Term]) -> Term:
    """An operation whose meaning depends on the kind, which the source's type may leave open."""
    if not collection_of(source).is_abstract:
        return make(source)
    span, held = source.span, declare("collection", source.type, source.span)
    result = make(as_kind(span, held, "Set"))
    for kind in ("Bag", "Sequence", "OrderedSet"):
        chosen = make(as_kind(span, held, kind))
        result = conform.choice(chosen.span, HasKind(span, BOOLEAN, held, kind), chosen, result)
    return Let(result.span, result.type, [(held.declaration, source)], result)


def as_kind(span: Span, source: Term, kind: str) -> Term:
    return CollectionCall(span, Collection(kind, collection_of(source).element), "as", source)


def flattened(conform: Conformer, span: Span, source: Term) -> Term:
    element = collection_of(source).element
    if not isinstance(element, Collection):
        return source
    each = declare("each", element, span)
    inner = flattened(conform, span, each)

    def spread(outer: Term) -> Term:
        found = collection_of(outer)
        result = Collection("Sequence" if found.is_ordered else "Bag", collection_of(inner).element)
        everything = Iteration(span, result, "collect", outer, [each.declaration], inner)
        return as_kind(span, everything, found.kind)

    return by_kind(conform, source, spread)


def require_primitive(found: Type, what: str, span: Span) -> None:
    if not isinstance(found, Primitive | Void):
        raise mismatch(f"{what} must be a number, a string or the like, not {found}", span)


def _with_element(conform: Conformer, source: Term, element: Term) -> tuple[Term, Term]:
    """The collection and a value, with the value of the collection's element type."""
    nested = isinstance(collection_of(source).element, Collection | Void)
    if isinstance(element.type, Collection) and not nested:
        hint = "For a collection, use includesAll(), excludesAll() or union()."
        raise mismatch(f"expected one element, not {element.type}", element.span, hint)
    single = CollectionLiteral(element.span, Collection("Bag", element.type), [element])
    try:
        source, converted = conform.unify(source, single, "compare")
    except Error as error:
        if error.span == source.span.through(single.span):  # the text has no such Bag
            raise mismatch(f"{element.type} cannot be in {source.type}", element.span) from None
        raise
    assert isinstance(converted, CollectionLiteral)
    return source, conform.convert_wholly(converted.items[0], collection_of(converted).element)


def _only(span: Span, kind: str, element: Term) -> Term:
    return CollectionLiteral(span, Collection(kind, element.type), [element])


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
    require_primitive(element, f"an element for {name}()", span)
    return CollectionCall(span, element, name, source)


@_typing("asSet asBag asSequence asOrderedSet", 0)
def _change_kind(_: Conformer, name: str, span: Span, source: Term, __: Sequence[Term]) -> Term:
    return as_kind(span, source, name.removeprefix("as"))


@_typing("flatten", 0)
def _flatten(conform: Conformer, _: str, span: Span, source: Term, __: Sequence[Term]) -> Term:
    flat = flattened(conform, span, source)
    return as_kind(span, flat, collection_of(flat).kind) if flat is source else flat


@_typing("union intersection", 1)
def combine(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    source, other = conform.unify(source, conform.as_collection(given[0]), "combine")
    element = conform.shared_type(collection_of(source).element, collection_of(other).element)
    assert element is not None
    if name == "-":
        return CollectionCall(span, source.type, name, source, [other])

    def of_kinds(left: Term, right: Term) -> Term:
        first, second = collection_of(left), collection_of(right)
        if name == "intersection":
            kind = "Set" if first.is_unique or second.is_unique else "Bag"
        elif first.kind == second.kind:
            kind = first.kind
        else:
            kind = "Set" if first.is_unique and second.is_unique else "Bag"
        return CollectionCall(span, Collection(kind, element), name, left, [right])

    return by_kind(conform, source, lambda left: by_kind(conform, other, partial(of_kinds, left)))


@_typing("symmetricDifference", 1)
def _either(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    sides = [source, conform.as_collection(given[0])]
    for side in sides:
        if not collection_of(side).is_unique:
            hint = "Convert it with ->asSet()."
            raise mismatch(f"{name}() does not apply to {side.type}", side.span, hint)
    left, right = (as_kind(span, side, "Set") for side in sides)
    rests = [combine(conform, "-", span, a, [b]) for a, b in ((left, right), (right, left))]
    return combine(conform, "union", span, rests[0], rests[1:])


@_typing("including excluding", 1)
def _edit(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    source, element = _with_element(conform, source, given[0])
    kind = collection_of(source).kind
    single = _only(span, "Bag" if kind == "Collection" else kind, element)
    return _edit_all(conform, name + "All", span, source, [single])


@_typing("includingAll excludingAll", 1)
def _edit_all(
    conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]
) -> Term:
    if name == "excludingAll":
        return combine(conform, "-", span, source, given)
    other = conform.as_collection(given[0])
    return by_kind(conform, source, lambda left: _joined(conform, span, left, left, other))


def _joined(conform: Conformer, span: Span, like: Term, first: Term, second: Term) -> Term:
    """One collection after another, as a collection of the given one's kind."""
    first, second = conform.unify(first, second, "combine")
    element = conform.shared_type(collection_of(first).element, collection_of(second).element)
    assert element is not None
    result = Collection(collection_of(like).kind, element)
    return CollectionCall(span, result, "union", first, [second])


@_typing("product", 1)
def _product(conform: Conformer, _: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    left, right = (as_kind(span, side, "Set") for side in (source, conform.as_collection(given[0])))
    first = declare("first", collection_of(left).element, span)
    second = declare("second", collection_of(right).element, span)
    pair = Tuple.of({"first": first.type, "second": second.type})
    result, body = Collection("Set", pair), TupleLiteral(span, pair, [first, second])
    pairs = Iteration(span, result, "collect", right, [second.declaration], body)
    return Iteration(span, result, "collect", left, [first.declaration], pairs)


# Operations that need an order


def _ordered(name: str, span: Span, source: Term) -> Collection:
    found = collection_of(source)
    if not found.is_ordered:
        hint = "Give it an order with ->sortedBy() or ->asSequence()."
        raise mismatch(f"{name}() does not apply to {found}", span, hint)
    return found


def _indexes(conform: Conformer, given: Sequence[Term]) -> list[Term]:
    return [conform.require(place, types.ANY_INTEGER, "an index") for place in given]


def _if_ascending(conform: Conformer, bounds: Sequence[Term], result: Term) -> Term:
    """The result, or null for an index out of range."""
    span = result.span
    tests = [scalars.ordering(conform, "<=", *pair) for pair in pairwise(bounds)]
    in_range = scalars.logic(conform, "and", span, tests)
    return conform.choice(span, in_range, result, Constant(span, types.VOID, None))


def _number(span: Span, value: int) -> Term:
    return Constant(span, types.integer(1), value)


@_typing("first last", 0)
@_typing("at", 1)
def _pick(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    element = _ordered(name, span, source).element
    return CollectionCall(span, element, name, source, _indexes(conform, given))


@_typing("indexOf", 1)
def _find(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    _ordered(name, span, source)
    source, element = _with_element(conform, source, given[0])
    return CollectionCall(span, COUNT, name, source, [element])


@_typing("reverse", 0)
def _reverse(_: Conformer, name: str, span: Span, source: Term, __: Sequence[Term]) -> Term:
    return CollectionCall(span, _ordered(name, span, source), name, source)


@_typing("subSequence subOrderedSet", 2)
def _part(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    found, ends = _ordered(name, span, source), _indexes(conform, given)
    bounds = [_number(span, 1), *ends, CollectionCall(span, COUNT, "size", source)]
    return _if_ascending(conform, bounds, CollectionCall(span, found, "slice", source, ends))


@_typing("append prepend appendAll prependAll", 1)
def _extend(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    """An element that an ordered set already has moves to the new place."""
    found, added = _ordered(name, span, source), conform.as_collection(given[0])
    if not name.endswith("All"):
        source, element = _with_element(conform, source, given[0])
        added = _only(span, found.kind, element)
    if name.startswith("prepend"):
        return _joined(conform, span, source, added, source)
    others = combine(conform, "-", span, source, [added]) if found.is_unique else source
    return _joined(conform, span, source, others, added)


@_typing("insertAt", 2)
def _insert(conform: Conformer, name: str, span: Span, source: Term, given: Sequence[Term]) -> Term:
    found, (index,) = _ordered(name, span, source), _indexes(conform, given[:1])
    source, element = _with_element(conform, source, given[1])
    added = _only(span, found.kind, element)
    others = combine(conform, "-", span, source, [added]) if found.is_unique else source
    preceding = scalars.arithmetic(conform, "-", span, index, _number(span, 1))
    before = CollectionCall(span, others.type, "slice", others, [_number(span, 1), preceding])
    after = CollectionCall(span, others.type, "slice", others, [index])
    result = _joined(conform, span, source, before, added).type
    whole = CollectionCall(span, result, "union", before, [added, after])
    bounds = [_number(span, 0), preceding, CollectionCall(span, COUNT, "size", source)]
    return _if_ascending(conform, bounds, whole)
