"""Regroups violations as a map shows them: one fault for each gap, and one for each pair."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pg_invariant.cli.check import Violation
from pg_invariant.cli.report.shapes import from_location
from pg_invariant.frozen import frozen
from pg_invariant.languages.geouml.shapes import (
    Geometry,
    Units,
    objects,
    shapely,
    single_parts,
    size_in_words,
)

_GAP = " has a gap"
_KEY_VALUES = re.compile(r"Key \(.*?\)=(\(.*\))")


@frozen
class Fault:
    violations: Sequence[Violation]  # the rows that have it
    place: Geometry  # None if it has none
    among: Sequence[Geometry] = ()  # all the places that its row's detail tells of, if it has gaps

    def details(self, units: Units) -> list[str]:
        """The clauses that are about this fault. Of a pair, what the first says is enough."""
        first, *others = self.violations
        clauses = (first.detail or "").removesuffix(".").split("; ")
        named = [clause for clause in clauses if any(_names(clause, each) for each in others)]
        own = [clause for clause in named if _GAP not in clause]  # a gap names its neighbours too
        if len(self.among) > 1:
            own = self._by_size(clauses, units)
        if own:
            return ["; ".join(own) + "."]
        return list(dict.fromkeys(each.detail for each in self.violations if each.detail))

    def _by_size(self, clauses: Sequence[str], units: Units) -> list[str]:
        """Only its size ties a place to a clause. None is chosen if the size leaves doubt."""
        size = size_in_words(self.place, units)
        sized = [clause for clause in clauses if f" {size}" in clause]
        if not sized:  # one clause adds up all the gaps
            return [f"{clause.split(_GAP)[0]}{_GAP} here" for clause in clauses if _GAP in clause][
                :1
            ]
        has_twin = sum(size_in_words(each, units) == size for each in self.among) > 1
        return [] if has_twin and len(clauses) > 1 else sized


def faults_of(violations: Sequence[Violation]) -> list[Fault]:
    """In the order of the violations. Rows share a fault if their locations share a part."""
    parts = [single_parts(objects([from_location(each.location)]))[0] for each in violations]
    owners: dict[frozenset[str], dict[tuple[str | None, str | None], int]] = defaultdict(dict)
    outlines = [list(map(_outline, own)) for own in parts]
    for number, violation in enumerate(violations):
        for outline in outlines[number]:
            owners[outline].setdefault((violation.table, violation.key), number)
    faults: list[Fault] = []
    for number, violation in enumerate(violations):
        groups: dict[tuple[int, ...], list[Geometry]] = defaultdict(list)
        shared = []
        for part, outline in zip(parts[number], outlines[number], strict=True):
            sharers = tuple(owners[outline].values())
            if len(sharers) == 1 or number not in sharers:
                groups[number,].append(part)
                continue
            shared.append(part)
            if sharers[0] == number:
                groups[sharers].append(part)
        for sharers, own in groups.items():
            faults += _separate([violations[each] for each in sharers], own, shared)
        if not len(parts[number]):
            faults.append(Fault([violation], None))
    return faults


def _separate(
    violations: Sequence[Violation], parts: Sequence[Geometry], shared: Sequence[Geometry]
) -> Iterator[Fault]:
    if len(violations) > 1 or _GAP not in (violations[0].detail or ""):
        yield Fault(violations, shapely.geometrycollections(parts))
        return
    lines = [part for part in parts if isinstance(part, shapely.LineString)]
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
    gaps = [*merged, *(part for part in parts if not isinstance(part, shapely.LineString))]
    among = [*gaps, *shared]
    yield from (Fault(violations, gap, among) for gap in gaps)


def _outline(part: Geometry) -> frozenset[str]:
    """Its vertices, which are nearly the same whichever of two features it was worked out from."""
    return frozenset(f"{x:.12g} {y:.12g}" for x, y in shapely.get_coordinates(part))


def _names(clause: str, other: Violation) -> bool:
    if not (other.table and (key := _KEY_VALUES.fullmatch(other.label or ""))):
        return False
    table = other.table.rsplit(".", 1)[-1].strip('"')
    forms = (re.escape(f"{table} {values}") for values in (key[1], key[1][1:-1]))
    return re.search(rf"(?:{'|'.join(forms)})(?=[ ,]|$)", clause) is not None
