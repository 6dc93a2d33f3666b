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
    credits = rows_of(table, "number", "group_name", credits=True)
    columns = "kept.ctid AS place, kept.amount, kept.counted_by, kept.counted_in"
    find_total = f"{latest(columns, table, 'number', 'group_name')} INTO base;"
    is_for_base = "kept.counted_by = base.counted_by AND kept.counted_in = base.counted_in"

    def take(rows: str) -> str:
        """Deletes these credits, and adds up those that were made for the total as last counted."""
        unlocked = quote.indent(quote.indent(f"SELECT kept.ctid {rows}\nFOR UPDATE SKIP LOCKED"))
        return (
            f"WITH taken AS (\n  DELETE FROM {table} AS credit WHERE credit.ctid = ANY (ARRAY(\n"
            f"    {unlocked}))\n  RETURNING credit.*)\n"
            f"SELECT sum(kept.amount) INTO result FROM taken AS kept\nWHERE {is_for_base};"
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
        [take(f"{credits}\n  AND {is_for_base}")], ["result := 0;"], "serialization_failure"
    )
    credit: list[Statement] = [
        Comment(
            "Only the holder of the group's lock may touch the total, and this caller may not be."
        ),
        Comment("Now and then, merge the credits, so that they stay few."),
        If("hashtext(clock_timestamp()::text) & 63 = 0", [merge]),
        f"INSERT INTO {table} (key, epoch, total, of_group, amount, counted_by, counted_in)\n"
        f"VALUES (hashtextextended(group_name, number), {CREDIT},"
        " number, group_name, delta + coalesce(result, 0),\n  base.counted_by, base.counted_in);",
        "RETURN base.amount;",
    ]
    is_surely_uncounted = "is_first_attempt AND base.counted_by <> pg_current_xact_id()"
    at_worst: list[Statement] = [
        Comment("A count in the middle of a statement may have included any of these rows."),
        Comment("So add only what errs on the safe side. If neither side is safe, drop the total."),
        "delta := CASE WHEN harm <> 0 THEN coalesce(harmful_part, harm * greatest(harm * delta, 0)) END;",
    ]
    unusual: list[Statement] = [
        If("NOT FOUND", ["RETURN NULL;"]),
        If(f"NOT ({is_surely_uncounted})", [If(f"NOT {is_uncounted}", at_worst)]),
        If("delta = 0", ["RETURN base.amount;"]),
        If("harm * delta < 0 AND NOT is_locked", credit),
    ]
    yield function(
        "add_to_total",
        ", delta numeric, harm integer, is_locked boolean, event tid, is_first_attempt boolean, harmful_part numeric",
        "numeric",
        "Moves a group's total and returns it, if one is kept. A move against the direction"
        " of harm is a credit, unless the caller surely has the group's lock."
        "\nIf `delta` is of several rows, `harmful_part` leaves out those that move it the safe way.",
        [
            Comment("A total's row has an epoch of 0 or more, and a credit has -1."),
            find_total,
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
            find_total,
            take(credits),
            If("result IS NULL", ["RETURN base.amount;"]),
            f"UPDATE {table} AS kept SET amount = {finite('kept.amount + result')}\n"
            "WHERE kept.ctid = base.place RETURNING kept.amount INTO result;",
            "RETURN result;",
        ],
        base="record",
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
