"""The check of rows that join or leave a table with a partition, as if they were inserted or deleted."""

from collections.abc import Sequence

from pg_invariant.codegen import names, plpgsql
from pg_invariant.codegen.capture import Capture
from pg_invariant.codegen.capture_function import replay
from pg_invariant.codegen.plpgsql import If, Statement, Variables
from pg_invariant.codegen.verdicts import raise_violation
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import Definition

_LAST_ATTEMPT = 100


def block(rules: Sequence[Definition], replays: Sequence[tuple[Capture, str, Name]]) -> str:
    """The body of a DO statement. The rules are of one queue, whose other events it leaves alone."""
    target, queue = replays[0][0].target, rules[0].queue
    events, setting, variables = (
        target.sql("events", queue),
        names.last_event_setting(queue),
        Variables(),
    )
    variables.declare("earlier_event", "text", f"coalesce(current_setting({setting}, true), '')")
    for name, type_ in (
        ("own_events", "tid[]"),
        ("own_types", "text[]"),
        ("violation", f"{target.runtime}.violation"),
    ):
        variables.declare(name, type_)
    steps: list[Statement] = [f"PERFORM set_config({setting}, '', true);"]
    for capture, operation, source in replays:
        steps += replay(capture, variables, operation, f"ONLY {quote.qualified(source)}")
    steps += [
        f"own_events := {target.sql('list_events', queue)}(NULL);",
        f"own_types := ARRAY(SELECT DISTINCT unnest(e.types) FROM {events} AS e WHERE e.ctid = ANY (own_events));",
    ]
    arguments = f"own_types, {_LAST_ATTEMPT}, own_events"
    for rule in sorted(rules, key=lambda rule: rule.id):
        check = f"violation := {target.sql('check', rule.id)}({arguments});"
        refuse = If("violation.rule IS NOT NULL", [raise_violation("EXCEPTION", "violation")])
        steps.append(If("own_events <> '{}'", [check, refuse]))
    steps += [
        f"DELETE FROM {events} AS e WHERE e.ctid = ANY (own_events);",
        f"PERFORM set_config({setting}, earlier_event, true);",
    ]
    return plpgsql.body(
        "Checks the rows that come or go with a partition.", steps, variables, columns_win=True
    )
