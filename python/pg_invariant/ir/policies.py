"""What a rule does about a transaction's net effect before it is judged."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum

from pg_invariant.frozen import frozen
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.quote import identifier
from pg_invariant.ir.schema import Name, Table


class Stage(IntEnum):
    """A repair runs only when no repair of an earlier stage is left."""

    SPECIALIZATION = 0
    DISJOINTNESS = 1
    COVERING = 2
    PARTICIPATION = 3


@frozen
class Population:
    """The entities that have a row in a table: those of a class, or those with a link in a role."""

    table: Table
    columns: tuple[str, ...]  # that hold the entity's key
    required: tuple[str, ...] = ()  # a row counts only if these are not null
    cleared: tuple[str, ...] = ()  # an entity leaves by setting these null; if none, by DELETE
    is_class: bool = True

    def subscriptions(self, side: str) -> Iterator[Subscription]:
        """The subscriptions to rows that join or leave.

        Each such row is recorded once, so that an insert and a delete can cancel out.
        """
        tests = [f"{side}.{identifier(name)} IS DISTINCT FROM NULL" for name in self.required]
        verb = "Insert" if side == "new" else "Delete"
        event = f"{verb}{'ET' if self.is_class else 'RT'}({self.table.name.name})"
        condition = " AND ".join(tests) or None
        whole_row = Subscription(
            self.table.name, verb.upper(), side, None, condition, self.columns, (event,)
        )
        yield whole_row
        for name in dict.fromkeys((*self.columns, *self.required)):
            yield replace(whole_row, operation="UPDATE", changed=name)

    def event_types(self, side: str) -> set[str]:
        return {each.event_type for each in self.subscriptions(side)}


@frozen
class Situation:
    """The entities that joined or left any of some populations, and that pass some tests."""

    joined: tuple[Population, ...] = ()
    left: tuple[Population, ...] = ()
    not_joined: tuple[Population, ...] = ()
    not_left: tuple[Population, ...] = ()
    not_written: tuple[Population, ...] = ()  # no row came, even in the place of another
    within: tuple[Population, ...] = ()
    outside: tuple[Population, ...] = ()

    @property
    def causes(self) -> set[str]:
        """The types of event after which it can newly arise."""
        sides = [(p, "new") for p in self.joined] + [(p, "old") for p in self.left]
        return {name for population, side in sides for name in population.event_types(side)}

    def subscriptions(self) -> Iterator[Subscription]:
        for population in (
            *self.joined,
            *self.left,
            *self.not_joined,
            *self.not_left,
            *self.not_written,
        ):
            yield from (*population.subscriptions("new"), *population.subscriptions("old"))


@frozen
class Repair:
    stage: Stage
    situation: Situation
    inserts: bool  # the entities into the target; else it removes them
    target: Population
    # A default for this pair of subtype and supertype, which a rule that declares the pair overrides.
    default_for: tuple[Name, Name] | None = None

    @property
    def event(self) -> str:
        verb = "Insert" if self.inserts else "Update" if self.target.cleared else "Delete"
        return f"{verb}({self.target.table.name.name})"


@frozen
class Rejection:
    """Names the policy behind a violation. The rule's own check decides that there is one."""

    situation: Situation
    subject: Population
    reason: str


@frozen
class Policies:
    repairs: tuple[Repair, ...] = ()
    rejections: tuple[Rejection, ...] = ()
    declares: tuple[Name, Name] | None = None  # a pair of subtype and supertype
    subtypes: tuple[Name, ...] = ()  # whose keys to supertypes must wait for the repairs

    def subscriptions(self) -> list[Subscription]:
        steps: list[Repair | Rejection] = [*self.repairs, *self.rejections]
        return list(
            dict.fromkeys(each for step in steps for each in step.situation.subscriptions())
        )
