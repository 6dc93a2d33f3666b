"""The types of the iterators."""

from collections.abc import Sequence

from pg_invariant.errors import Error, Span, State
from pg_invariant.languages.ocl import types
from pg_invariant.languages.ocl.conform import Conformer
from pg_invariant.languages.ocl.signatures import by_kind, flattened, require_primitive
from pg_invariant.languages.ocl.typed import Declaration, Iteration, Term, collection_of
from pg_invariant.languages.ocl.types import BOOLEAN, Class, Collection, Type

_ALL = "select reject collect collectNested exists forAll one any isUnique closure sortedBy iterate"
NAMES = {name.lower(): name for name in _ALL.split()}
_SEVERAL_VARIABLES = ("exists", "forAll", "one")

# The kind of the result, by the kind of the source.
_COLLECTED = {"Set": "Bag", "Bag": "Bag", "Sequence": "Sequence", "OrderedSet": "Sequence"}
_KINDS = {
    "collect": _COLLECTED,
    "collectNested": _COLLECTED,
    "closure": {"Set": "Set", "Bag": "Set", "Sequence": "OrderedSet", "OrderedSet": "OrderedSet"},
    "sortedBy": {
        "Set": "OrderedSet",
        "Bag": "Sequence",
        "Sequence": "Sequence",
        "OrderedSet": "OrderedSet",
    },
}


def implicit_variable(element: Type) -> Declaration:
    # The trailing blank keeps any text from naming it.
    stem = element.table.name if isinstance(element, Class) else "each"
    return Declaration(stem + " ", element, implicit=True)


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
    if name not in _KINDS:
        if name != "isUnique":
            body = conform.require(body, BOOLEAN, f"the body of {name}()")
        result = {"select": found, "reject": found, "any": found.element}.get(name, BOOLEAN)
        return Iteration(span, result, name, source, variables, body)

    element = body.type
    if name == "sortedBy":
        require_primitive(body.type, "the body of sortedBy()", body.span)
        element = found.element
    elif name == "closure":
        wanted = Collection("Collection", found.element)
        body = conform.require(conform.as_collection(body), wanted, "the body of closure()")
        element = types.widened(found.element)
    elif name == "collect" and isinstance(body.type, Collection):
        body = flattened(conform, body.span, body)
        element = collection_of(body).element

    def of_kind(known: Term) -> Term:
        result = Collection(_KINDS[name][collection_of(known).kind], element)
        return Iteration(span, result, name, known, variables, body)

    return by_kind(conform, source, of_kind)
