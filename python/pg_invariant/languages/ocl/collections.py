"""The SQL of the operations and iterators that yield a collection."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pg_invariant.ir import build, schema
from pg_invariant.ir.tree import TRUE, Call, Derived, Expr, Literal, Ref, Unnested
from pg_invariant.languages.ocl import recursion, typed, values
from pg_invariant.languages.ocl.columns import columns_of, named, open_empty, pack, sort_keys
from pg_invariant.languages.ocl.reductions import contains
from pg_invariant.languages.ocl.subqueries import (
    Terms,
    alias_of,
    each,
    gather,
    numbered,
    opened,
    read,
)
from pg_invariant.languages.ocl.typed import CollectionCall, Iteration, Term, collection_of
from pg_invariant.languages.ocl.types import Collection, Primitive
from pg_invariant.languages.ocl.values import Element, Many, Object, Opener, Rows, Value, Wanted


def translate(terms: Terms, term: Term) -> Many:
    result = collection_of(term)
    match term:
        case typed.AsSet():
            return Many(terms.model, result, partial(_single, terms, term.source), result.kind)
        case typed.CollectionLiteral():
            return Many(terms.model, result, partial(_literal, terms, term), result.kind)
        case typed.If():
            return _choice(terms, term)
    assert isinstance(term, Iteration | CollectionCall)
    rows, source = partial(_OPENERS[term.name], terms, term), terms.many(term.source)
    steps = _steps(terms, term)
    if term.name == "convert":
        return Many(terms.model, result, rows, source.kind, source.null, steps=steps)
    kind = source.kind if result.is_abstract else result.kind
    return Many(terms.model, result, rows, kind, steps=steps)


def _steps(terms: Terms, term: Iteration | CollectionCall) -> int:
    earlier = terms.many(term.source).steps
    if isinstance(term, CollectionCall):
        others = (other for other in term.arguments if isinstance(other.type, Collection))
        return 1 + earlier + sum(terms.many(other).steps for other in others)
    return earlier + 1 if any(map(_may_become_a_join, typed.walk(term.body))) else earlier


def _may_become_a_join(term: Term) -> bool:
    return isinstance(term, typed.Navigation) or isinstance(term.type, Collection)


def open_array(array: Expr, rows: Rows, wanted: Wanted) -> Element:
    source = Unnested(wanted.alias or "element", build.function("unnest", array))
    rows.sources.append(source)
    return Element(Ref(source, "value"), [Ref(source, "place", nullable=False)])


def _single(terms: Terms, term: Term, rows: Rows, wanted: Wanted) -> Element:
    value = terms.value(term)
    if isinstance(value, Object):
        return Element(value.present_in(rows, wanted.alias))
    rows.require(build.negate(values.is_null(value)))
    return Element(value)


def _item(terms: Terms, item: Term, rows: Rows, _: Wanted) -> Element:
    if not isinstance(item, typed.Range):
        return Element(terms.value(item), [build.number(1)])
    ends = (terms.scalar(item.first), terms.scalar(item.last))
    source = Unnested("number", build.call("generate_series({0}::numeric, {1})", *ends))
    rows.sources.append(source)
    return Element(Ref(source, "value", nullable=False))


def _literal(terms: Terms, term: typed.CollectionLiteral, rows: Rows, wanted: Wanted) -> Element:
    result = collection_of(term)
    parts: list[Opener] = [partial(_item, terms, item) for item in term.items]
    if not parts:
        return open_empty(terms.model, result.element, rows, wanted)
    if len(parts) == 1:
        return parts[0](rows, wanted)
    if isinstance(result.element, Primitive) and not term.has_range:
        items = [terms.scalar(item) for item in term.items]
        listed = ", ".join(f"{{{n}}}" for n in range(len(items)))
        parts = [partial(open_array, Call(f"ARRAY[{listed}]", items))]
        if not (result.is_unique and wanted.exact):
            return parts[0](rows, wanted)
    return gather(terms.model, parts, result, rows, wanted, may_repeat=True)


def _choice(terms: Terms, term: typed.If) -> Many:
    result, condition = collection_of(term), terms.scalar(term.condition)
    chosen = [(condition, terms.many(term.then))]
    chosen += [(build.negate(condition), terms.many(term.otherwise))]
    chosen = [(when, many) for when, many in chosen if many.null is not TRUE] or chosen

    def branch(when: Expr, many: Many, rows: Rows, wanted: Wanted) -> Element:
        rows.require(when)
        return many(rows, wanted)

    def packed() -> Expr:
        arrays = [(when, values.retyped(many, result)) for when, many in chosen]
        none = Literal("NULL::record[]")
        return build.case([(when, pack(m)) for when, m in arrays if isinstance(m, Many)], none)

    parts: list[Opener] = [partial(branch, when, many) for when, many in chosen]
    together = partial(gather, terms.model, parts, result, may_repeat=False)
    kind: str | Expr = result.kind
    if result.is_abstract:
        kinds = [(when, many.kind_name) for when, many in chosen]
        kind = build.case(kinds, values.typed_literal("Set", schema.TEXT))
    present = (build.all_of(build.is_true(when), build.negate(m.null)) for when, m in chosen)
    null = build.negate(build.any_of(*present))
    rows, steps = together if parts[1:] else parts[0], 1 + sum(m.steps for _, m in chosen)
    return Many(terms.model, result, rows, kind, null, packed, steps=steps)


def _select(terms: Terms, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
    (variable,) = term.variables
    alias = alias_of(variable) or wanted.alias
    element = terms.many(term.source)(rows, replace(wanted, alias=alias))
    rows.require(passes_filter(terms, term, element.value))
    return element


def passes_filter(terms: Terms, term: Iteration, element: Value) -> Expr:
    """Whether a select or reject keeps the element."""
    (variable,) = term.variables
    body = terms.binding({variable: element}).scalar(term.body)
    return body if term.name == "select" else build.unless_true(body)


def _keeps_order(term: Iteration) -> bool:
    return collection_of(term).is_ordered or collection_of(term).is_abstract


def _collect_nested(terms: Terms, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
    inner, outer = each(terms, term, rows, wanted)
    order = sort_keys(outer) if _keeps_order(term) else ()
    return Element(inner.value(term.body), order)


def _collect(terms: Terms, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
    """The body is a flat collection, or else a single value."""
    if not isinstance(term.body.type, Collection):
        return _collect_nested(terms, term, rows, wanted)
    source, (variable,) = terms.many(term.source), term.variables
    ordered = _keeps_order(term) and wanted.exact and wanted.ordered
    if ordered and not source.type.is_unique:
        # Equal elements can have equal sort keys, and what they yield would be shuffled together.
        outer = numbered(source, rows, alias_of(variable))
    else:
        outer = source(rows, replace(wanted, alias=alias_of(variable), multiplied=True))
    order = sort_keys(outer) if ordered else ()
    element = terms.binding({variable: outer.value}).many(term.body)(rows, wanted)
    return Element(element.value, [*order, *sort_keys(element)] if ordered else ())


def _sorted_by(terms: Terms, term: Iteration, rows: Rows, wanted: Wanted) -> Element:
    inner, element = each(terms, term, rows, wanted)
    return Element(element.value, [inner.scalar(term.body), *sort_keys(element)])


def _as(terms: Terms, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
    result, source = collection_of(term), terms.many(term.source)
    repeats_matter = wanted.exact or wanted.multiplied
    if result.is_unique and source.kind not in ("Set", "OrderedSet") and repeats_matter:
        return gather(terms.model, [source], result, rows, wanted, may_repeat=True)
    return source(rows, replace(wanted, ordered=wanted.ordered and result.is_ordered))


def _union(terms: Terms, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
    parts = [terms.many(part) for part in (term.source, *term.arguments)]
    return gather(terms.model, parts, collection_of(term), rows, wanted, may_repeat=True)


def _intersection(terms: Terms, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
    first, second = term.source, term.arguments[0]
    if not collection_of(first).is_unique:
        first, second = second, first
    if collection_of(first).is_unique or not wanted.exact:
        element = terms.many(first)(rows, wanted)
        rows.require(contains(terms, second, element.value))
        return element
    branches = [
        inner.select(named(columns_of(element.value)))
        for inner, element in (opened(terms.many(side)) for side in (first, second))
    ]
    source = Derived(wanted.alias or "elements", branches, "INTERSECT ALL")
    return read(terms.model, source, branches, collection_of(term).element, rows, wanted.alias)


def _difference(terms: Terms, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
    element = terms.many(term.source)(rows, wanted)
    rows.require(build.negate(contains(terms, term.arguments[0], element.value)))
    return element


def _reverse(terms: Terms, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
    if not (wanted.exact and wanted.ordered):
        return terms.many(term.source)(rows, wanted)
    element = numbered(terms.many(term.source), rows, wanted.alias)
    return Element(element.value, [build.call("-{0}", *element.order, infix=True)])


def _slice(terms: Terms, term: CollectionCall, rows: Rows, wanted: Wanted) -> Element:
    """From one place on, and up to another if there is a second argument."""
    element = numbered(terms.many(term.source), rows, wanted.alias)
    for symbol, bound in zip((">=", "<="), term.arguments, strict=False):
        rows.require(build.compare(symbol, element.order[0], terms.scalar(bound)))
    return element


_OPENERS: dict[str, Callable[[Terms, Any, Rows, Wanted], Element]] = {
    "select": _select,
    "reject": _select,
    "collect": _collect,
    "collectNested": _collect_nested,
    "convert": _collect_nested,
    "sortedBy": _sorted_by,
    "closure": recursion.closure,
    "as": _as,
    "union": _union,
    "intersection": _intersection,
    "-": _difference,
    "reverse": _reverse,
    "slice": _slice,
}
