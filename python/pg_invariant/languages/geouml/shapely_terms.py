"""Evaluates terms with Shapely, for many features at once."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pg_invariant.frozen import frozen
from pg_invariant.languages.geouml import terms
from pg_invariant.languages.geouml.constraint import Side
from pg_invariant.languages.geouml.findings import Bind, Join, Keep, Split, Step
from pg_invariant.languages.geouml.shapely_functions import (
    FUNCTIONS,
    collected,
    objects,
    single_parts,
)
from pg_invariant.languages.geouml.shapely_import import Array, np, shapely
from pg_invariant.languages.geouml.terms import MOST_LISTED, ROUNDING, Feature, Over, Term

_MOST_PAIRS = 200_000  # at a time, where any feature could matter


@dataclass
class Features:
    """One side's sound geometries, and what goes with each."""

    geometries: Array
    names: Array
    subjects: Array
    identities: Array  # numbers, equal for one and the same geometry on either side
    profiles: Array
    invalid: "Features | None" = None  # the boxes of the rows that cannot be tested

    @cached_property
    def index(self) -> Array:
        return shapely.STRtree(self.geometries)


@frozen
class Frame:
    """The values of variables, and the places of features, for each of `size` cases."""

    size: int
    values: Mapping[Term, Array]

    def take(self, cases: Array) -> "Frame":
        return Frame(len(cases), {term: array[cases] for term, array in self.values.items()})

    def binding(self, term: Term, array: Array) -> "Frame":
        return Frame(self.size, {**self.values, term: array})


def listing(items: Sequence[str], separator: str) -> str:
    ordered = sorted(set(items))
    more = f" and {len(ordered) - MOST_LISTED} more" if len(ordered) > MOST_LISTED else ""
    return separator.join(ordered[:MOST_LISTED]) + more


class Evaluator:
    def __init__(
        self, features: Mapping[Side, Features], pairs: Sequence[tuple[str, str]] | None = None
    ) -> None:
        """The pairs are of profiles, the constrained side's first. None pairs all with all."""
        self._features = features
        self._invalid: set[Feature] = set()
        self._mates: dict[tuple[Side, str], set[str]] | None = None
        if pairs is not None:
            self._mates = defaultdict(set)
            for constrained, constraining in pairs:
                self._mates[Side.CONSTRAINED, constrained].add(constraining)
                self._mates[Side.CONSTRAINING, constraining].add(constrained)
        self._paired: dict[tuple[Side, str], Array] = {}
        self._by_profile: dict[tuple[Side, str], list[int]] = defaultdict(list)
        for side, own in features.items():
            for place, profile in enumerate(own.profiles if pairs else ()):
                self._by_profile[side, profile].append(place)

    def truth(self, term: Term, frame: Frame) -> Array:
        return self.value(term, frame).astype(bool)

    def value(self, term: Term, frame: Frame) -> Array:
        if frame.size == 0:
            return objects(())
        match term:
            case terms.Constant():
                return np.full(frame.size, term.value, dtype=object)
            case Feature():
                return self._of(term).geometries[frame.values[term]]
            case terms.NameOf():
                own = self._of(term.feature)
                return (own.subjects if term.as_subject else own.names)[frame.values[term.feature]]
            case terms.Let():
                return self.value(
                    term.body, frame.binding(term.variable, self.value(term.value, frame))
                )
            case Over():
                return self._over(term, frame)
            case terms.Each():
                return self._each(term, frame)
            case terms.Apply(function="if"):
                return self._choice(term.arguments, frame)
            case terms.Apply(function="and" | "or" | "coalesce"):
                return self._first_decisive(term, frame)
            case terms.Apply():
                return FUNCTIONS[term.function](*(self.value(a, frame) for a in term.arguments))
        return frame.values[term]

    def _of(self, feature: Feature) -> Features:
        own = self._features[feature.layer.side]
        return own.invalid if own.invalid and feature in self._invalid else own

    def _choice(self, arguments: Sequence[Term], frame: Frame) -> Array:
        result, chosen = np.empty(frame.size, dtype=object), self.truth(arguments[0], frame)
        for branch, mask in zip(arguments[1:], (chosen, ~chosen), strict=True):
            result[mask] = self.value(branch, frame.take(np.flatnonzero(mask)))
        return result

    def _first_decisive(self, term: terms.Apply, frame: Frame) -> Array:
        result, undecided = np.empty(frame.size, dtype=object), np.arange(frame.size)
        for argument in term.arguments:
            result[undecided] = found = self.value(argument, frame.take(undecided))
            if term.function == "coalesce":
                found = FUNCTIONS["is_null"](found)
            undecided = undecided[found.astype(bool) != (term.function == "or")]
        return result

    def _each(self, each: terms.Each, frame: Frame) -> Array:
        parts, cases = single_parts(self.value(each.geometry, frame))
        inner = frame.take(cases).binding(each.part, parts)
        kept = np.flatnonzero(self.truth(each.where, inner))
        if each.how == "any":
            return np.bincount(cases[kept], minlength=frame.size) > 0
        found = defaultdict(list)
        for case, value in zip(cases[kept], self.value(each.value, inner.take(kept)), strict=True):
            found[case].append(value)
        result = np.full(frame.size, None, dtype=object)
        for case, values in found.items():
            result[case] = collected(shapely.force_2d(objects(values)))
        return result

    def run(self, steps: Sequence[Step], frame: Frame) -> Frame:
        for step in steps:
            match step:
                case Keep():
                    frame = frame.take(np.flatnonzero(self.truth(step.condition, frame)))
                case Bind():
                    frame = frame.binding(step.variable, self.value(step.value, frame))
                case Split():
                    parts, cases = single_parts(self.value(step.geometry, frame))
                    frame = frame.take(cases).binding(step.variable, parts)
                case Join():
                    search = replace(step.search, how="count")
                    found = [np.empty((2, 0), dtype=int), *self._matches(search, frame)]
                    cases, places = np.concatenate(found, axis=1)
                    frame = frame.take(cases).binding(search.feature, places)
        return frame

    def _matches(self, over: Over, frame: Frame) -> Iterator[tuple[Array, Array]]:
        """Cases, each with the place of a feature that the search finds."""
        if over.invalid:
            self._invalid.add(over.feature)
        counts = np.zeros(frame.size, dtype=int)
        for cases, places in self._candidates(over, frame, counts) if frame.size else ():
            pairs = frame.take(cases).binding(over.feature, places)
            kept = np.flatnonzero(self._may_meet(over, pairs))
            kept = kept[self.truth(over.where, pairs.take(kept))]
            np.add.at(counts, cases[kept], 1)
            yield cases[kept], places[kept]

    def _over(self, over: Over, frame: Frame) -> Array:
        counts = np.zeros(frame.size, dtype=int)
        found: dict[int, list[tuple[Array, str]]] = defaultdict(list)
        for cases, places in self._matches(over, frame):
            np.add.at(counts, cases, 1)
            if over.value:
                values = self.value(over.value, frame.take(cases).binding(over.feature, places))
                names = self._of(over.feature).names[places]
                for case, value, name in zip(cases, values, names, strict=True):
                    found[case].append((value, name))
        if over.value is None:
            return counts > 0 if over.how == "any" else counts
        result = np.full(frame.size, None, dtype=object)
        for case, items in found.items():
            result[case] = _summary(over.how, items)
        return result

    def _may_meet(self, over: Over, pairs: Frame) -> Array:
        own, places, layer = self._of(over.feature), pairs.values[over.feature], over.feature.layer
        mask = np.ones(pairs.size, dtype=bool)
        for partner in over.partners:
            other, side, at = self._of(partner), partner.layer.side, pairs.values[partner]
            if layer.shares_geometry(partner.layer):
                mask &= own.identities[places] != other.identities[at]
            if self._mates is not None and side is not layer.side:
                both = zip(other.profiles[at], own.profiles[places], strict=True)
                mask &= np.fromiter((b in self._mates[side, a] for a, b in both), dtype=bool)
        return mask

    def _candidates(self, over: Over, frame: Frame, counts: Array) -> Iterator[tuple[Array, Array]]:
        """Cases, each with the place of a feature. The caller counts what it finds as it goes."""
        own = self._of(over.feature)
        if over.reach is not None:
            bounds = shapely.bounds(self.value(over.around or over.partners[0], frame))
            # PostGIS's boxes are rounded outward, so they find what rounding has just moved away.
            margins = over.reach + np.abs(bounds).max(axis=1, keepdims=True) * ROUNDING
            yield own.index.query(shapely.box(*(bounds + np.array([-1, -1, 1, 1]) * margins).T))
            return
        lists = [np.arange(len(own.geometries))] * frame.size
        for partner in over.partners[:1]:
            lists = [self._paired_with(partner, at, over.feature) for at in frame.values[partner]]
        waiting, start = list(range(frame.size)), 0
        while waiting := [
            case
            for case in waiting
            if start < len(lists[case]) and not (over.how == "any" and counts[case])
        ]:
            step = max(min(start + 2, _MOST_PAIRS // len(waiting)), 1)
            slices = [lists[case][start : start + step] for case in waiting]
            yield np.repeat(waiting, list(map(len, slices))), np.concatenate(slices)
            start += step

    def _paired_with(self, partner: Feature, place: int, feature: Feature) -> Array:
        key = (partner.layer.side, self._of(partner).profiles[place])
        if key not in self._paired:
            places = np.arange(len(self._of(feature).geometries) if self._mates is None else 0)
            if self._mates is not None:
                groups = (self._by_profile[feature.layer.side, mate] for mate in self._mates[key])
                places = np.array([each for group in groups for each in group], dtype=int)
            self._paired[key] = places
        return self._paired[key]


def _summary(how: str, items: list[tuple[Array, str]]) -> object:
    values = [value for value, _ in items]
    if how == "list":
        return listing([each for each in values if each is not None], ", ") or None
    if how == "least":
        return min(values)
    if how == "collect":
        return shapely.geometrycollections(shapely.force_2d(objects(values)))
    # The length of a surface is 0 in PostGIS.
    sized = ((g.area, 0 if g.area else g.length, name, n) for n, (g, name) in enumerate(items))
    return values[min(sized)[-1]]
