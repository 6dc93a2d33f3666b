"""What every topology rule is given."""

from collections.abc import Callable
from dataclasses import replace

from pg_invariant.frozen import frozen
from pg_invariant.languages.geouml.public import (
    Between,
    Coverage,
    Feature,
    Finding,
    Layer,
    Pairing,
    Report,
    Steps,
    Term,
    View,
    subject,
    text,
    words,
)


@frozen
class Sides:
    own: Layer
    other: Layer  # the same, if the rule names only one
    pairing: Pairing
    tolerance: float
    distance: float

    @property
    def reversed(self) -> "Sides":
        return replace(self, own=self.other, other=self.own)

    def between(self) -> Between:
        return Between(self.own, self.other, self.pairing, self.tolerance)

    def coverage(
        self, own: Callable[[Layer], View] = View, other: Callable[[Layer], View] = View
    ) -> Coverage:
        views = own(self.own), other(self.other)
        return Coverage(*views, self.tolerance, paired=bool(self.pairing), row_per_fault=True)


def fault(
    x: Feature, steps: Steps, said: Term | str, location: Term, before_size: str | None = None
) -> Finding:
    """A finding whose detail is the geometry's name, and then what is said of it."""
    start = text(subject(x), " ", said)
    return Finding(
        x, steps, [Report(words(start, before_size) if before_size else words(start), location)]
    )
