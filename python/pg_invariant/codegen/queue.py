"""The functions of a queue, which rules with one owner and one timing share.

Each event is a row with a deferred trigger. A transaction's events are chained by tid, from a
setting that holds the last, so that no index is read and SERIALIZABLE writers share no page. The
first trigger to fire has its own event and all later ones checked, and deletes them. The others
then find their own row gone. A forged setting can only split that work, since each event has a
trigger of its own.
"""

from collections.abc import Iterable, Iterator, Sequence

from pg_invariant.codegen import (
    check_events,
    lock_functions,
    names,
    plpgsql,
    repairs,
    total_functions,
)
from pg_invariant.codegen.dispatch import GROUPS, Dispatch
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import If, Statement, Variables
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.rule import Timing
from pg_invariant.plan.definition import Definition

# The first character of a queue's name. invariant.create_queue reads it too.
_LETTERS = {Timing.DEFERRED: "d", Timing.IMMEDIATE: "a", Timing.DEFERRABLE: "b"}

_REPAIR_FUNCTIONS = ("repair", "repair_now", "queue_repairs")
_OTHER_FUNCTIONS = (
    "check_events",
    "list_events",
    "take_locks",
    "sweep_locks",
    "bypass",
    "add_to_total",
    "is_kept",
    "settle_total",
    "keep_total",
)


def queue_name(timing: Timing, *seed: object) -> str:
    return _LETTERS[timing] + quote.digest(repr(seed))[:7]


@frozen
class Queue:
    target: Target
    name: str
    rule_ids: Sequence[str]
    with_policies: Sequence[Definition] = ()
    # All the pairs of types whose policies a rule of the owner declares, in any queue.
    declared: frozenset[object] = frozenset()

    @property
    def timing(self) -> Timing:
        return next(timing for timing, letter in _LETTERS.items() if self.name.startswith(letter))

    @property
    def trigger_name(self) -> str:
        return names.queue_trigger(self.name)

    def sql(self, purpose: str) -> str:
        return self.target.sql(purpose, self.name)

    @property
    def dispatch(self) -> Dispatch:
        return Dispatch(self.target, self.name, self.rule_ids, self.with_policies)

    def functions(self, groups: Iterable[int] = range(GROUPS)) -> Iterator[Function]:
        """The queue's functions. Of the functions for groups of rules, only those for `groups`."""
        yield self._list_events()
        yield from lock_functions.queue_functions(self.target, self.name)
        yield from repairs.queue_functions(
            self.target, self.name, self.with_policies, self.declared
        )
        if self.target.is_extension:
            yield from total_functions.queue_functions(self.target, self.name)
            yield self._bypass()
        yield from self.dispatch.group_functions(groups)
        yield check_events.function(self.dispatch, self.timing)

    def unneeded_names(self) -> list[str]:
        """The names of the functions that the queue would have only if it had other rules."""
        purposes = () if self.with_policies else _REPAIR_FUNCTIONS
        found = [self.target.name(purpose, self.name).name for purpose in purposes]
        if not self.dispatch.is_grouped:
            found += self.dispatch.group_names()
        if not self.rule_ids:
            found += [self.target.name(purpose, self.name).name for purpose in _OTHER_FUNCTIONS]
        return found

    def discard_events(self) -> str:
        """A table cannot be dropped while its triggers are pending, so let them fire on nothing."""
        settings = (names.last_event_setting(self.name), names.open_statements_setting(self.name))
        cleared = ", ".join(f"set_config({setting}, '', true)" for setting in settings)
        return (
            f"DELETE FROM {self.sql('events')}; SELECT {cleared};"
            f" SET CONSTRAINTS {self.target.schema}.{self.trigger_name} IMMEDIATE"
        )

    def create_tables(self) -> str:
        """The statement by which a script creates the queue's tables.

        In the extension an event trigger creates them, and keeps them out of dumps.
        """
        arguments = ", ".join(map(quote.literal, (self.target.schema, self.name)))
        return f"SELECT {self.target.runtime}.create_queue({arguments})"

    def _list_events(self) -> Function:
        events, setting = self.sql("events"), names.last_event_setting(self.name)
        query = f"""WITH RECURSIVE chain(event, previous, place) AS (
  SELECT e.ctid, e.previous, 1 FROM {events} AS e
  WHERE e.ctid = {self.target.runtime}.as_tid(current_setting({setting}, true))
  UNION ALL
  SELECT e.ctid, e.previous, chain.place + 1 FROM chain, LATERAL (
    SELECT e.ctid, e.previous FROM {events} AS e
    WHERE e.ctid = {self.target.runtime}.as_tid(chain.previous) OFFSET 0) AS e
  WHERE chain.event IS DISTINCT FROM first_event AND chain.place < 50000000)
SELECT ARRAY(SELECT chain.event FROM chain GROUP BY chain.event ORDER BY min(chain.place) DESC) INTO listed;"""
        variables = Variables()
        variables.declare("listed", "tid[]")
        steps: list[Statement] = [
            query,
            If(
                "first_event <> ALL (listed) AND first_event IS NOT NULL",
                ["listed := first_event || listed;"],
            ),
            "RETURN listed;",
        ]
        purpose = (
            "This transaction's events in order: from the given one, or with null, all of them."
        )
        name = self.target.name("list_events", self.name)
        return Function(
            name, "first_event tid", "tid[]", plpgsql.body(purpose, steps, variables), purpose
        )

    def _bypass(self) -> Function:
        purpose = "Forgets the kept totals, since rows are changing where no trigger sees them."
        relations = ", ".join(
            names.regclass(self.target.name(p, self.name)) for p in ("totals", "locks")
        )
        steps = [f"PERFORM {self.target.runtime}.forget_totals({relations});", "RETURN NULL;"]
        pinned = {"search_path": names.AS_OWNER["search_path"]}
        body = plpgsql.body(purpose, steps)
        return Function(
            self.target.name("bypass", self.name),
            "",
            "trigger",
            body,
            purpose,
            definer=True,
            settings=pinned,
        )
