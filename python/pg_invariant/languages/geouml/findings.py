"""How a rule says what violates it. Both PostGIS and Shapely can run these.

A Finding reads like a comprehension. For each feature, its steps run in order, and each row that
comes out of them is a fault:

    Finding(x, [Bind(rest, <x less its cover>), Keep(<rest is not empty>)], [Report(words, rest)])
"""

from collections.abc import Sequence
from dataclasses import field

from pg_invariant.frozen import frozen, frozen_by_identity
from pg_invariant.languages.geouml.constraint import Layer, Pairing
from pg_invariant.languages.geouml.terms import (
    TRUE,
    Feature,
    Let,
    Over,
    Term,
    Variable,
    dimension_of,
)


@frozen
class Keep:
    condition: Term


@frozen
class Bind:
    variable: Variable
    value: Term


@frozen
class Split:
    """Goes on with each single point, curve or surface of a geometry."""

    variable: Variable
    geometry: Term


@frozen
class Join:
    """Goes on with each feature that the search finds."""

    search: Over


@frozen
class Reread:
    """Goes on with the row that has the key of an Edit's new row, as it is now."""

    feature: Feature


Step = Keep | Bind | Split | Join | Reread


class Steps(list[Step]):
    def keep(self, *conditions: Term) -> None:
        self.extend(Keep(condition) for condition in conditions if condition is not TRUE)

    def bind(self, name: str, value: Term) -> Term:
        if isinstance(value, Variable | Feature):
            return value
        variable = Variable(name, dimension_of(value))
        self.append(Bind(variable, value))
        return variable

    def split(self, name: str, geometry: Term) -> Term:
        variable = Variable(name, dimension_of(geometry))
        self.append(Split(variable, geometry))
        return variable

    def around(self, body: Term) -> Term:
        """One formula in place of the steps, which must all be bindings."""
        for step in reversed(self):
            assert isinstance(step, Bind)
            body = Let(step.variable, step.value, body)
        return body


@frozen
class Report:
    """Describes a fault, after steps of its own that have no say in the verdict."""

    words: Term  # from wording.words
    location: Term
    steps: Sequence[Step] = ()


@frozen_by_identity
class Finding:
    """One way in which a feature can violate. Between them, the reports describe every fault."""

    feature: Feature  # each of its layer, unless a step finds it
    steps: Sequence[Step]
    reports: Sequence[Report]
    # If the first step joins a mutual partner, the only report as the partner would have it. It
    # has no steps of its own, and lets a scan test each pair once.
    mirror: Report | None = None
    # If there are any, they are enforced in its place, and between them miss none of its faults.
    edits: Sequence["Edit"] = ()
    shared: Sequence[Step] = ()  # steps that all the reports begin with

    @property
    def finds_feature(self) -> bool:
        found = [step.search.feature for step in self.steps if isinstance(step, Join)]
        return self.feature in found or Reread(self.feature) in self.steps


LEAVING, ARRIVING = ("UPDATE", "DELETE"), ("INSERT", "UPDATE")


@frozen
class FarReaching:
    """Writes whose check reads beyond the grid cells that they lock, so that they must take turns."""

    test: Term
    writes: str  # the same in words, for explain_constraint


@frozen
class Edit:
    """The faults that writing one row can have caused, in the tables as they are when it is checked.

    `old` and `new` are the row's geometries. Each is null if the row is not in the layer then, or
    cannot be tested. After Reread, `old` is also null if the key or what the row is paired by changed.
    """

    old: Feature
    new: Feature
    operations: tuple[str, ...]
    finding: Finding
    far: FarReaching | None = None  # if set, only such a write is checked


@frozen
class Check:
    """All that a spatial rule asks."""

    layers: Sequence[Layer]
    findings: Sequence[Finding]
    pairing: Pairing = field(default_factory=Pairing)
    # False if it looks only at each geometry's type, which collections and any SRID have too.
    compares: bool = True
    row_per_fault: bool = False  # else a feature's faults are reported together

    @property
    def distinct_layers(self) -> list[Layer]:
        """The layers, without one that has the same rows as the first. Each is checked for validity."""
        first, *others = self.layers
        return [first, *(layer for layer in others if not layer.has_rows_of(first))]
