"""The functions by which all of a queue's rules move, settle and store their totals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pg_invariant.codegen import plpgsql
from pg_invariant.codegen.locks import OWN_EPOCH
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Statement, Try, Variables
from pg_invariant.codegen.totals import CREDIT, is_kept, latest, rows_of
from pg_invariant.ir import quote


def queue_functions(target: Target, queue: str) -> Iterator[Function]:
    table, events = target.sql("totals", queue), target.sql("events", queue)
    is_latest = (
        f"kept.ctid = (\n  {quote.indent(latest('kept.ctid', table, 'number', 'group_name'))})"
    )
    unlocked = f"SELECT kept.ctid {rows_of(table, 'number', 'group_name', credits=True)}\nFOR UPDATE SKIP LOCKED"
    take_credits = (
        f"WITH taken AS (\n  DELETE FROM {table} AS credit WHERE credit.ctid = ANY (ARRAY(\n"
        f"    {quote.indent(quote.indent(unlocked))}))\n  RETURNING credit.amount)\nSELECT sum(taken.amount)"
    )
    is_uncounted = (
        f"EXISTS (\n  SELECT FROM {events} AS e WHERE e.ctid = event AND e.attempt = 0\n"
        "    AND (base.counted_by <> pg_current_xact_id() OR base.counted_in < e.statement_start))"
    )

    def finite(amount: str) -> str:
        return f"CASE WHEN abs({amount}) < 'Infinity' THEN {amount} END"

    def function(
        purpose: str,
        parameters: str,
        returns: str,
        comment: str,
        steps: Sequence[Statement],
        **more: str,
    ) -> Function:
        variables = Variables()
        variables.declare("result", "numeric")
        for name, type_ in more.items():
            variables.declare(name, type_)
        body = plpgsql.body(comment, steps, variables)
        return Function(
            target.name(purpose, queue),
            f"number bigint, group_name text{parameters}",
            returns,
            body,
            comment,
        )

    merge = Try(
        [f"{take_credits} INTO result FROM taken;"], ["result := 0;"], "serialization_failure"
    )
    credit: list[Statement] = [
        Comment(
            "Only the holder of the group's lock may touch the total, and this caller may not be."
        ),
        Comment("Now and then, merge the credits, so that they stay few."),
        If("hashtext(clock_timestamp()::text) & 63 = 0", [merge]),
        f"INSERT INTO {table} (key, epoch, total, of_group, amount)\n"
        f"VALUES (hashtextextended(group_name, number), {CREDIT},"
        " number, group_name, delta + coalesce(result, 0));",
        "RETURN base.amount;",
    ]
    is_surely_uncounted = "is_first_attempt AND base.counted_by <> pg_current_xact_id()"
    unusual: list[Statement] = [
        If("NOT FOUND OR delta = 0", ["RETURN base.amount;"]),
        Comment("A count in the middle of a statement may have included this event's rows."),
        If(f"NOT ({is_surely_uncounted})", [If(f"NOT {is_uncounted}", ["delta := NULL;"])]),
        If("harm * delta < 0", credit),
    ]
    columns = "kept.ctid AS place, kept.amount, kept.counted_by, kept.counted_in"
    yield function(
        "add_to_total",
        ", delta numeric, harm integer, event tid, is_first_attempt boolean",
        "numeric",
        "Moves a group's total and returns it, if one is kept. A move against the direction of harm is a credit.",
        [
            Comment("A total's row has an epoch of 0 or more, and a credit has -1."),
            f"{latest(columns, table, 'number', 'group_name')} INTO base;",
            If(
                f"NOT (FOUND AND harm * delta >= 0 AND delta <> 0 AND {is_surely_uncounted})",
                unusual,
            ),
            f"UPDATE {table} AS kept\nSET epoch = greatest(kept.epoch, {OWN_EPOCH}),\n"
            f"  amount = {finite('kept.amount + delta')}\n"
            "WHERE kept.ctid = base.place RETURNING kept.amount INTO result;",
            If("NOT FOUND", [f"DELETE {rows_of(table, 'number', 'group_name')};"]),
            "RETURN result;",
        ],
        base="record",
    )
    lookup = function(
        "is_kept",
        "",
        "boolean",
        "Whether a group's total is kept.",
        [f"RETURN {is_kept(table, 'number', 'group_name')};"],
    )
    yield replace(lookup, settings={"enable_seqscan": "off"})  # its callers pin no planner setting
    yield function(
        "settle_total",
        "",
        "numeric",
        "Moves a group's credits into its total, and returns that.",
        [
            f"{take_credits} INTO result FROM taken;",
            If(
                "result IS NULL",
                [
                    f"result := (\n  {quote.indent(latest('kept.amount', table, 'number', 'group_name'))});"
                ],
                [
                    f"UPDATE {table} AS kept SET amount = {finite('kept.amount + result')}\n"
                    f"WHERE {is_latest}\nRETURNING kept.amount INTO result;"
                ],
            ),
            "RETURN result;",
        ],
    )
    yield function(
        "keep_total",
        ", counted numeric",
        "void",
        "Stores a group's total as it was just counted, or with null, stops keeping it.",
        [
            f"DELETE {rows_of(table, 'number', 'group_name')};",
            If(
                "abs(counted) < 'Infinity'",
                [
                    f"INSERT INTO {table} (key, epoch, total, of_group, amount, counted_by, counted_in)\n"
                    f"VALUES (hashtextextended(group_name, number), {OWN_EPOCH}, number, group_name, counted,\n"
                    "  pg_current_xact_id(), statement_timestamp());"
                ],
            ),
        ],
    )
