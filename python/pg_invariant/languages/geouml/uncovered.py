"""The part of a feature that the other layer leaves uncovered, and what to say of it."""

from collections.abc import Callable
from dataclasses import replace

from pg_invariant.frozen import frozen
from pg_invariant.languages.geouml import geometry, wording
from pg_invariant.languages.geouml.constraint import Layer
from pg_invariant.languages.geouml.findings import Finding, Join, Keep, Report, Steps
from pg_invariant.languages.geouml.terms import (
    FALSE,
    NULL,
    TRUE,
    Feature,
    NameOf,
    Over,
    Term,
    all_of,
    any_of,
    apply,
    compare,
    dimension,
    each_part,
    first_of,
    has_dimension,
    is_empty,
    is_null,
    let,
    negate,
    text,
    unless_empty,
    when,
)
from pg_invariant.languages.geouml.tolerance import (
    is_close,
    is_hairline,
    is_mixed,
    nearly_inside,
    outside,
    overlay,
    reach_of,
    sticking_out,
    unforgiven,
)
from pg_invariant.languages.geouml.wording import words

# Far more than a union rounds at any coordinates on Earth, so it needs no allowance besides.
_COARSE_TOLERANCE = 1e-5


@frozen
class View:
    """What counts of each of a layer's geometries."""

    layer: Layer
    name: str = ""  # like "the boundary of "
    of: Callable[[Term], Term] = lambda whole: whole


class Uncovered:
    def __init__(
        self,
        own: View,
        other: View,
        tolerance: float,
        *,
        composed: bool = False,
        paired: bool = False,
        row_per_fault: bool = False,
    ) -> None:
        """If it is `composed`, only the parts that lie inside a feature cover it."""
        self.own, self.other, self.tolerance = own, other, tolerance
        self.composed, self.row_per_fault = composed, row_per_fault
        self.x, self.y = Feature(own.layer), Feature(other.layer)
        self.cover = other.of(self.y)
        self.reach = reach_of(tolerance)
        self.serves_all = not (composed or paired or own.layer.shares_geometry(other.layer))
        demand = "composed of" if composed else "covered by"
        others = other.name + wording.title(other.layer)
        self._must = text(own.name, wording.subject(self.x), f" must be {demand} {others}, but ")

    def _own(self, steps: Steps) -> Term:
        own = steps.bind("own", self.own.of(self.x))
        if own is not self.x:
            steps.keep(negate(is_empty(own)))
        if not self.composed:
            steps.keep(negate(has_dimension(own, 0)))
        return own

    def _needs_several(self, own: Term, around: Term) -> Term:
        """A feature that one part covers needs no union."""
        by_one = Over(
            "any", self.y, (self.x,), 0.0, apply("covers", self.cover, own), around=around
        )
        return TRUE if self.composed else negate(by_one)

    def _is_member(self, own: Term) -> Term:
        # No finite number of curves can cover any of a surface, nor points any of a curve.
        big_enough = compare(dimension(own), "<=", dimension(self.cover))
        close = is_close(own, self.cover, self.tolerance)
        if not self.composed:
            return all_of(big_enough, close)
        nearly = all_of(close, nearly_inside(self.cover, own, self.tolerance))
        return all_of(
            big_enough,
            any_of(apply("covers", own, self.cover), nearly if self.tolerance else FALSE),
        )

    def _members(self, own: Term) -> Over:
        return Over("collect", self.y, (self.x,), self.reach, self._is_member(own), self.cover)

    def _gap(self, steps: Steps, own: Term) -> Term:
        pieces, whole = geometry.united(steps, self._members(own))
        rest = self._rest(own, pieces, whole)
        if not self.tolerance and has_dimension(own, 2) is not FALSE:
            careful = rest

            def unless_rounded(plain: Term) -> Term:
                is_clear = negate(any_of(is_empty(plain), each_part("any", plain, is_hairline)))
                return when(is_clear, plain, careful)

            is_surface = has_dimension(own, 2)
            plain = when(is_surface, apply("difference", own, whole), NULL)
            rest = when(
                all_of(is_surface, apply("covers", whole, own)),
                NULL,
                let("plain", plain, unless_rounded),
            )
        elif self.tolerance:
            rest = unforgiven(rest, whole, self.tolerance)
        return steps.bind("gap", when(is_null(pieces), own, rest))

    def _rest(self, own: Term, pieces: Term, whole: Term) -> Term:
        """What the pieces leave of it, or null, whatever their union rounded."""
        if self.tolerance >= _COARSE_TOLERANCE:
            return outside(own, whole, self.tolerance)

        def is_covered(a: Term, b: Term) -> Term:
            return when(is_mixed(b), is_empty(outside(a, b)), apply("covers", b, a))

        steps = Steps()
        bent_own, bent_whole = geometry.aligned(steps, own, pieces, whole)
        rest = unless_empty(outside(bent_own, bent_whole, self.tolerance))
        if not self.tolerance:  # an overlay can round away a hairline that a predicate sees
            rest = first_of(rest, own)
        rest = steps.around(when(is_covered(bent_own, bent_whole), NULL, rest))
        return when(is_covered(own, whole), NULL, rest)

    def _meets(self, a: Term, b: Term) -> Term:
        """Within the tolerance, though a was rounded. GEOS's predicates can fail on such a shape."""
        return apply("dwithin", a, b, apply("+", self.reach, apply("rounding_error", a)))

    # What to say

    def _described(self, verdict: Steps, own: Term, gap: Term) -> Finding:
        """A part that sticks out leaves a gap where it lies, but the fault is what sticks out."""
        x, y, tolerance = self.x, self.y, self.tolerance
        if not self.composed:
            return Finding(x, verdict, [self._gap_report(Steps(), own, gap)])
        common = apply("extract", overlay("intersection", gap, y, tolerance), dimension(own))

        def fills(part: Term) -> Term:
            return all_of(negate(is_empty(part)), negate(is_hairline(part, tolerance)))

        is_stray = when(
            all_of(compare(dimension(y), "=", dimension(own)), self._meets(gap, y)),
            when(apply("covers", own, y), FALSE, let("common", common, fills)),
            FALSE,
        )
        strays, shared = Over("any", y, (x,), 0.0, is_stray, around=gap), Steps()
        pieces, whole = geometry.united(shared, replace(strays, how="collect", value=y))

        steps = Steps([Keep(negate(is_null(pieces))), Join(strays)])
        inside = steps.bind("inside", common)
        beyond = steps.bind("beyond", first_of(sticking_out(y, own, tolerance), y))
        is_ours = compare(apply("measure", beyond), "<=", apply("measure", inside))
        said = text(self._must, NameOf(y), when(is_ours, " sticks out of it", " reaches into it"))
        code = wording.code(apply("relation", y, own))
        stray = Report(words(said, " by ", code), when(is_ours, beyond, inside), steps)

        steps = Steps()
        rest = each_part(
            "collect", sticking_out(gap, whole, tolerance), lambda p: negate(is_hairline(p))
        )
        bare = steps.bind("bare", when(is_null(pieces), gap, rest))
        steps.keep(negate(is_null(bare)))
        return Finding(x, verdict, [stray, self._gap_report(steps, own, bare)], shared=shared)

    def _gap_report(self, steps: Steps, own: Term, gap: Term) -> Report:
        x, y = self.x, self.y
        if self.row_per_fault:
            gap = steps.split("piece", when(has_dimension(own, 1), apply("merged", gap), gap))
        beside = Over("list", y, (x,), self.reach, self._meets(gap, self.cover), NameOf(y), gap)
        note = wording.invalid_nearby(self.other.layer, (x,), gap, self.reach)
        sticks_out: Term = FALSE
        if not self.composed:
            larger = all_of(self._meets(gap, self.cover), negate(apply("covers", own, self.cover)))
            sticks_out = all_of(
                apply("dwithin", gap, apply("boundary", own), 0.0),
                replace(beside, how="any", where=larger, value=None),
            )

        def said(names: Term) -> Term:
            end = text(first_of(text(" beside ", names), ""), note)
            return when(
                sticks_out,
                words(text(self._must, "sticks out"), " by ", end),
                words(text(self._must, "has a gap"), " of ", end),
            )

        return Report(let("names", beside, said), gap, steps)
