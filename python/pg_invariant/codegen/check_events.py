"""The function behind a queue's trigger, which has the affected rules check a transaction's events."""

from pg_invariant.codegen import locks, names, plpgsql
from pg_invariant.codegen.capture import MANY_ROWS
from pg_invariant.codegen.dispatch import Arguments, Dispatch
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Statement, Variables, commented
from pg_invariant.codegen.verdicts import raise_violation
from pg_invariant.ir.rule import Timing

_ONE_ROW = Arguments(
    "NEW.rules", "NEW.types", "NEW.attempt", one_row=("NEW.ctid", "NEW.new_rows", "NEW.old_rows")
)
_MANY_ROWS = Arguments("rules", "types", "attempt", "events")

_VARIABLES = {
    "first_event": "tid",
    "events": "tid[]",
    "types": "text[]",
    "rules": "text[]",
    "attempt": "integer",
    "last_event": "text",
}


def function(dispatch: Dispatch, timing: Timing) -> Function:
    target, queue, variables = dispatch.target, dispatch.queue, Variables()
    for name, type_ in _VARIABLES.items():
        variables.declare(name, type_)
    variables.declare("violation", f"{target.runtime}.violation")
    steps = _Steps(dispatch, timing, variables)
    purpose = f"Has the rules check this transaction's events. Timing: {timing}."
    return Function(
        target.name("check_events", queue),
        "",
        "trigger",
        plpgsql.body(purpose, steps.all(), variables),
        purpose,
        definer=True,
        settings=target.settings | names.FOR_A_FEW_ROWS,
    )


class _Steps:
    """PL/pgSQL prepares each expression anew in each transaction, so the path of one row has few."""

    def __init__(self, dispatch: Dispatch, timing: Timing, variables: Variables) -> None:
        target, queue = dispatch.target, dispatch.queue
        self._dispatch, self._variables = dispatch, variables
        self._target, self._queue, self._timing = target, queue, timing
        self._events = target.sql("events", queue)
        self._trigger = f"{target.schema}.{names.queue_trigger(queue)}"
        self._last = names.last_event_setting(queue)
        self._open = names.open_statements_setting(queue)
        self._waiting = f"'invariant.waiting_{queue}'"
        self._rewind = f"last_event := set_config({self._last}, coalesce(NEW.previous, ''), true);"
        self._causes = {
            name
            for rule in dispatch.with_policies
            for step in rule.summary.steps
            for name in step.causes
        }

    def all(self) -> list[Statement]:
        is_one_row = (
            f"NEW.ctid::text = current_setting({self._last}, true)"
            f" AND NOT {names.any_of('NEW.types', {MANY_ROWS, names.RECHECK, *self._causes})}\n"
            f"  AND coalesce(current_setting({self._open}, true), '') = ''"
            # A forged setting could point to an event that was checked, and have it move a total twice.
            " AND NEW.xmax = '0'"
        )
        rule_count = "(SELECT greatest(count(DISTINCT r.id), 1) FROM unnest(rules) AS r(id))"
        done: list[Statement] = [
            f"DELETE FROM {self._events} AS e WHERE e.ctid = ANY (events);",
            self._rewind,
            locks.sweep_now_and_then(self._target, self._queue, rule_count),
            plpgsql.END_OF_TRIGGER,
        ]
        if self._causes:
            done.insert(2, self._resume())
        return [
            If(is_one_row, self._one_row(), self._many_rows()),
            If("violation IS NULL", done),
            *self._refuse(),
        ]

    def _one_row(self) -> list[Statement]:
        is_done = f"violation IS NULL AND NOT {locks.IS_TURN_TO_SWEEP}"
        done: list[Statement] = [f"DELETE FROM {self._events} AS e WHERE e.ctid = NEW.ctid;"]
        # An immediate queue's statements tell by this setting whether anything is left to check.
        if self._timing is Timing.IMMEDIATE:
            done.append(self._rewind)
        else:
            is_done += " AND coalesce(NEW.previous, '') = ''"
        return [
            Comment("The transaction has changed one row since the last check."),
            *self._dispatch.calls(self._variables, _ONE_ROW),
            If(is_done, [*done, plpgsql.END_OF_TRIGGER]),
            "events := ARRAY[NEW.ctid];",
            "rules := NEW.rules;",
            "attempt := NEW.attempt;",
        ]

    def _many_rows(self) -> list[Statement]:
        survey = [
            f"events := {self._target.sql('list_events', self._queue)}(first_event);",
            "SELECT array_agg(DISTINCT listed.name) FILTER (WHERE listed.is_type),\n"
            "  array_agg(DISTINCT listed.name) FILTER (WHERE NOT listed.is_type), max(e.attempt)\n"
            "INTO types, rules, attempt\n"
            f"FROM (SELECT DISTINCT e.types, e.rules, e.attempt FROM {self._events} AS e\n"
            "  WHERE e.ctid = ANY (events)) AS e, LATERAL (\n"
            "  SELECT true, unnest(e.types) UNION ALL SELECT false, unnest(e.rules)) AS listed(is_type, name);",
        ]
        repairs: list[Statement] = []
        if self._causes:
            repair = f"PERFORM {self._target.sql('repair', self._queue)}(first_event, false);"
            repairs.append(If(names.any_of("types", self._causes), [repair, *survey]))
        return [
            Comment("This event may have been checked and deleted, together with an earlier one."),
            Comment("Its xmax proves that, unless a savepoint was open."),
            If("NEW.xmax = pg_current_xact_id()::xid", [plpgsql.END_OF_TRIGGER]),
            f"SELECT e.ctid INTO first_event FROM {self._events} AS e WHERE e.ctid = NEW.ctid;",
            If("NOT FOUND", [plpgsql.END_OF_TRIGGER]),
            *self._wait_for_statement(),
            *survey,
            *repairs,
            *self._dispatch.calls(self._variables, _MANY_ROWS),
        ]

    def _wait_for_statement(self) -> list[Statement]:
        # A forged setting can only put the check off until commit, when no trigger is running.
        mid_statement = f"pg_trigger_depth() > 1 AND current_setting({self._open}, true) <> ''"
        wait = [
            f"SET CONSTRAINTS {self._trigger} DEFERRED;",
            f"INSERT INTO {self._events} (types, rules, reminder_of) VALUES ('{{}}', '{{}}', first_event);",
            f"PERFORM set_config({self._waiting}, 'on', true);",
            plpgsql.END_OF_TRIGGER,
        ]
        reminded: list[Statement] = [
            f"DELETE FROM {self._events} AS e WHERE e.ctid = NEW.ctid;",
            "first_event := NEW.reminder_of;",
            f"SELECT e.* INTO NEW FROM {self._events} AS e WHERE e.ctid = first_event;",
            If("NOT FOUND", [plpgsql.END_OF_TRIGGER]),
        ]
        reason = (
            "A check in mid-statement waits for the end of the statement, and leaves a reminder."
        )
        return commented(
            reason, [If("NEW.reminder_of IS NOT NULL", reminded), If(mid_statement, wait)]
        )

    def _resume(self) -> Statement:
        """Makes an immediate queue's trigger immediate again, after the repairs' own events have
        deferred it.
        """
        is_due = f"current_setting({self._waiting}, true) = 'on' AND current_setting({self._open}, true) = ''"
        resume = f"SET CONSTRAINTS {self._trigger} IMMEDIATE;"
        return If(is_due, [f"PERFORM set_config({self._waiting}, '', true);", resume])

    def _refuse(self) -> list[Statement]:
        steps: list[Statement] = []
        if self._timing is not Timing.IMMEDIATE:
            move = (
                f"WITH moved AS (\n  UPDATE {self._events} AS e"
                f" SET previous = current_setting({self._last}), attempt = attempt + 1\n"
                "  FROM unnest(events) AS listed(event) WHERE e.ctid = listed.event\n"
                f"  RETURNING set_config({self._last}, e.ctid::text, true))\n"
                "SELECT count(*) INTO last_event FROM moved;"
            )
            steps = [
                Comment(
                    "One of the user's deferred triggers may yet fix the violation, so check again after them."
                ),
                If(
                    f"{self._target.runtime}.may_postpone(attempt)",
                    [self._rewind, move, plpgsql.END_OF_TRIGGER],
                ),
            ]
        # Raising here, and not in the check, keeps the error's CONTEXT to one line.
        return [*steps, raise_violation("EXCEPTION", "violation")]
