"""Restates an invariant so that a write can be checked without reading its whole group.

    lines.amount->max() <= cap      lines->notEmpty() and lines.amount->forAll(x | x <= cap)
    lines->isUnique(code)           lines->forAll(a, b | a = b or a.code <> b.code)
    lines.code->isUnique(c | c)     the same

The new form is true exactly where the old one is. It may be false where the old one is null.
"""

from dataclasses import replace

from pg_invariant.catalog.model import Model
from pg_invariant.ir import build
from pg_invariant.languages.ocl import typed
from pg_invariant.languages.ocl.typed import Term
from pg_invariant.languages.ocl.types import BOOLEAN, Class, Collection, is_a

# The aggregate that a comparison bounds, on its left and on its right.
_BOUNDED = {"<": ("max", "min"), "<=": ("max", "min"), ">": ("min", "max"), ">=": ("min", "max")}


class Restater:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._done: dict[Term, Term] = {}

    def restated(self, term: Term) -> Term:
        """The term itself, if nothing in it changes."""
        if term not in self._done:
            self._done[term] = self._restate(term)
        return self._done[term]

    def _restate(self, term: Term) -> Term:
        match term:
            case typed.Apply(symbol="and" | "or"):
                parts = list(map(self.restated, term.arguments))
                return term if parts == list(term.arguments) else replace(term, arguments=parts)
            case typed.Apply(symbol="implies", arguments=[premise, conclusion]):
                new = self.restated(conclusion)
                return term if new is conclusion else replace(term, arguments=[premise, new])
            case typed.Let() | typed.Iteration(name="forAll"):
                new = self.restated(term.body)
                return term if new is term.body else replace(term, body=new)
            case typed.If():
                first, second = self.restated(term.then), self.restated(term.otherwise)
                if (first, second) != (term.then, term.otherwise):
                    return replace(term, then=first, otherwise=second)
            case typed.Apply() if term.symbol in _BOUNDED:
                return _for_each_element(term)
            case typed.Iteration(name="isUnique"):
                return self._for_each_pair(over_rows(term))
        return term

    def _for_each_pair(self, term: typed.Iteration) -> Term:
        span, source = term.span, typed.collection_of(term.source)
        if not (source.is_unique and isinstance(source.element, Class)):
            return term
        if not self._model.table(source.element.table).key or isinstance(
            term.body.type, Collection
        ):
            return term
        (variable,) = term.variables
        one, other = (
            typed.Variable(span, source.element, variable),
            typed.declare("other", source.element, span),
        )
        others_value = typed.Let(span, term.body.type, [(variable, other)], term.body)
        tests = [
            typed.Equal(span, BOOLEAN, others_value, term.body, negated=True),
            typed.Equal(span, BOOLEAN, other, one),
        ]
        body = typed.Apply(span, BOOLEAN, "or", tests, build.any_of)
        return replace(term, name="forAll", variables=[variable, other.declaration], body=body)


def over_rows(term: typed.Iteration) -> typed.Iteration:
    """`lines.code->isUnique(c | f(c))` as `lines->isUnique(f(code))`."""
    while isinstance(values := term.source, typed.Iteration) and term.name == "isUnique":
        if values.name != "collect" or isinstance(values.body.type, Collection):
            break
        (variable,) = term.variables
        body: Term = typed.Let(term.body.span, term.body.type, [(variable, values.body)], term.body)
        if isinstance(term.body, typed.Variable) and term.body.declaration is variable:
            body = values.body
        term = replace(term, source=values.source, variables=values.variables, body=body)
    return term


def _for_each_element(comparison: typed.Apply) -> Term:
    span, sides = comparison.span, list(comparison.arguments)
    for place, name in enumerate(_BOUNDED[comparison.symbol]):
        side = sides[place]
        while isinstance(side, typed.Let) and not side.bindings:  # a change of type in name only
            side = side.body
        # The comparison may order strings by another collation than max does.
        if (
            isinstance(side, typed.CollectionCall)
            and side.name == name
            and not is_a(side.type, "String")
        ):
            sides[place] = each = typed.declare("each", side.type, span)
            within = replace(comparison, arguments=sides)
            tests = [
                typed.CollectionCall(span, BOOLEAN, "notEmpty", side.source),
                typed.Iteration(span, BOOLEAN, "forAll", side.source, [each.declaration], within),
            ]
            return typed.Apply(span, BOOLEAN, "and", tests, build.all_of)
    return comparison
