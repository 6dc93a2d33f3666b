"""Works out which changes would make the stored rules match the files."""

from collections.abc import Iterable, Iterator, Sequence

from pg_invariant.api.equivalence import means_the_same
from pg_invariant.cli.sources import Source, identity
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.rule import Rule, Timing
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import Definition


@frozen
class Wishes:
    """The options that apply to every rule. With None, a stored rule keeps its own setting."""

    deferred: bool | None = None
    state: str | None = None
    validate: bool = True
    prune: bool = False

    def timing_of(self, rule: Rule, stored: Definition | None) -> Timing:
        deferred = self.deferred
        if deferred is None:
            deferred = stored is None or stored.timing is Timing.DEFERRED
        return rule.timing or (Timing.DEFERRED if deferred else Timing.IMMEDIATE)

    def state_of(self, stored: Definition | None) -> str:
        return self.state or (stored.state if stored else "enforced")


@frozen
class Change:
    action: str  # add, replace, alter, drop, unchanged or kept
    name: Name
    source: Source | None = None
    stored: Definition | None = None

    @property
    def argument(self) -> str:
        """The rule's name, as it is passed to the extension's functions."""
        return quote.qualified(self.name)


def changes(
    sources: Sequence[Source], rules: Iterable[Definition], wishes: Wishes
) -> Iterator[Change]:
    left = {identity(stored.schema, stored.name): stored for stored in rules}
    for source in sources:
        stored = left.pop(source.identity, None)
        name = Name(str(source.rule.schema), source.rule.name)
        yield Change(action_for(source.rule, stored, wishes), name, source, stored)
    for stored in left.values():
        name = Name(stored.schema, stored.name)
        yield Change("drop" if wishes.prune else "kept", name, stored=stored)


def action_for(rule: Rule, stored: Definition | None, wishes: Wishes) -> str:
    if stored is None:
        return "add"
    if not means_the_same(rule, stored.text, stored.snapshot):
        return "replace"
    if wishes.timing_of(rule, stored) != stored.timing:
        return "replace"
    return "unchanged" if wishes.state_of(stored) == stored.state else "alter"


def labels(names: Iterable[Name]) -> dict[Name, str]:
    """Each rule's name, with its schema if another schema has a rule of that name."""
    schemas: dict[str, set[str]] = {}
    listed = list(names)
    for name in listed:
        schemas.setdefault(name.name.lower(), set()).add(name.schema)
    return {
        name: name.name if len(schemas[name.name.lower()]) == 1 else f"{name.schema}.{name.name}"
        for name in listed
    }
