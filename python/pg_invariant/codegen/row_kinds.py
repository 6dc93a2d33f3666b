"""Splits a plan by the kind of write, such as an insert into one table.

PL/pgSQL prepares each expression anew in each transaction, and that is much of a small check's cost.
Code that serves one kind of write has few, since it need not ask what happened.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TypeVar

from pg_invariant.ir.events import Subscription
from pg_invariant.ir.schema import Name
from pg_invariant.plan.plan import Events, EventSource, FullCheck, Lookup, Narrowing, PartPlan, Plan

Kind = tuple[Name, str]  # a table and an operation

_User = TypeVar("_User", EventSource, FullCheck, Narrowing, Lookup)

_COMMONEST_FIRST = ("INSERT", "UPDATE", "DELETE")
_MOST_VISITS = 60  # of join keys in all branches, each of which repeats the walk


def branches(plan: Plan) -> list[list[Kind]]:
    """The kinds of write that each branch of a check of one row serves, the likeliest first."""
    contexts = {part.table for part in plan.parts}  # a parent is written less than its children
    written = {(s.table, s.operation) for s in plan.subscriptions if s.operation != "TRUNCATE"}
    kinds = sorted(written, key=lambda k: (_COMMONEST_FIRST.index(k[1]), k[0] in contexts, k[0]))
    if len(kinds) * sum(len(part.keys) for part in plan.parts) > _MOST_VISITS:
        return [kinds]
    return [[kind] for kind in kinds]


def among(
    subscriptions: Sequence[Subscription], kinds: Collection[Kind]
) -> tuple[Subscription, ...]:
    return tuple(each for each in subscriptions if (each.table, each.operation) in kinds)


def limited(part: PartPlan, kinds: Collection[Kind]) -> PartPlan:
    """The plan without the events that these kinds of write do not cause."""

    def own(events: Events) -> Events:
        return replace(events, subscriptions=among(events.subscriptions, kinds))

    def remaining(users: Sequence[_User]) -> tuple[_User, ...]:
        found = (replace(each, events=own(each.events)) for each in users)
        return tuple(each for each in found if each.events.subscriptions)

    test, kept = part.write_test, part.totals
    if kept:
        moved = (
            replace(
                t, subscriptions=among(t.subscriptions, kinds), voided_by=among(t.voided_by, kinds)
            )
            for t in kept.totals
        )
        kept = replace(kept, totals=tuple(moved))
    return replace(
        part,
        sources=remaining(part.sources),
        full_checks=remaining(part.full_checks),
        narrowings=remaining(part.narrowings),
        lookups=remaining(part.lookups),
        exclusive=tuple(events for events in map(own, part.exclusive) if events.subscriptions),
        totals=kept,
        write_test=test and replace(test, subscriptions=among(test.subscriptions, kinds)),
    )
