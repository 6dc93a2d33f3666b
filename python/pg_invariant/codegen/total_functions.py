"""The functions by which all of a queue's rules move, settle and store their totals."""

from collections.abc import Sequence
from dataclasses import replace

from pg_invariant.codegen import names, plpgsql
from pg_invariant.codegen.locks import OWN_EPOCH, WRITER
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Statement, Try, Variables
from pg_invariant.codegen.totals import CREDIT, is_kept, latest, rows_of
from pg_invariant.ir import quote

_GROUP = ("number", "group_name")  # the first parameters of each function
_IS_FOR_BASE = "kept.counted_by = base.counted_by AND kept.counted_in = base.counted_in"

_MOVES = """Moves a group's total and returns it, if one is kept.
A move against the direction of harm is a credit, unless the caller surely has the group's lock.
If `delta` is of several rows, `harmful_part` leaves out those that move it the safe way."""


def queue_functions(target: Target, queue: str) -> list[Function]:
    functions = _Functions(target, queue)
    return [functions.add(), functions.is_kept(), functions.settle(), functions.keep()]


class _Functions:
    def __init__(self, target: Target, queue: str) -> None:
        self._target, self._queue = target, queue
        self._table = table = target.sql("totals", queue)
        self._credits = rows_of(table, *_GROUP, credits=True)
        self._delete_total = f"DELETE {rows_of(table, *_GROUP)};"
        columns = "kept.ctid AS place, kept.amount, kept.counted_by, kept.counted_in"
        self._find_base = f"{latest(columns, table, *_GROUP)} INTO base;"

    def add(self) -> Function:
        is_surely_uncounted = f"is_first_attempt AND base.counted_by <> {WRITER}"
        is_uncounted = (
            f"EXISTS (\n  SELECT FROM {self._target.sql('events', self._queue)} AS e"
            " WHERE e.ctid = event AND e.attempt = 0\n"
            f"    AND (base.counted_by <> {WRITER} OR base.counted_in < e.statement_start))"
        )
        at_worst: list[Statement] = [
            Comment(
                "A count in the middle of a statement may have included any of these rows. So add"
                " only what errs on the safe side. If neither side is safe, drop the total."
            ),
            "delta := CASE WHEN harm <> 0 THEN coalesce(harmful_part, harm * greatest(harm * delta, 0)) END;",
        ]
        unusual: list[Statement] = [
            If("NOT FOUND", ["RETURN NULL;"]),
            If(f"NOT ({is_surely_uncounted})", [If(f"NOT {is_uncounted}", at_worst)]),
            If("delta = 0", ["RETURN base.amount;"]),
            If("harm * delta < 0 AND NOT is_locked", self._credit()),
        ]
        is_usual = f"FOUND AND harm * delta >= 0 AND delta <> 0 AND {is_surely_uncounted}"
        steps: list[Statement] = [
            Comment("A total's row has an epoch of 0 or more, and a credit has -1."),
            self._find_base,
            If(f"NOT ({is_usual})", unusual),
            f"UPDATE {self._table} AS kept\nSET epoch = greatest(kept.epoch, {OWN_EPOCH}),\n"
            f"  amount = {_finite('kept.amount + delta')}\n"
            "WHERE kept.ctid = base.place RETURNING kept.amount INTO result;",
            If("NOT FOUND", [self._delete_total]),
            "RETURN result;",
        ]
        parameters = (
            ", delta numeric, harm integer, is_locked boolean,"
            " event tid, is_first_attempt boolean, harmful_part numeric"
        )
        return self._function("add_to_total", parameters, "numeric", _MOVES, steps, _with_base())

    def is_kept(self) -> Function:
        steps = [f"RETURN {is_kept(self._table, *_GROUP)};"]
        found = self._function("is_kept", "", "boolean", "Whether a group's total is kept.", steps)
        return replace(found, settings={"enable_seqscan": "off"})  # its callers do not pin that

    def settle(self) -> Function:
        steps: list[Statement] = [
            self._find_base,
            self._take(self._credits),
            If("result IS NULL", ["RETURN base.amount;"]),
            f"UPDATE {self._table} AS kept SET amount = {_finite('kept.amount + result')}\n"
            "WHERE kept.ctid = base.place RETURNING kept.amount INTO result;",
            "RETURN result;",
        ]
        purpose = "Moves a group's credits into its total, and returns that."
        return self._function("settle_total", "", "numeric", purpose, steps, _with_base())

    def keep(self) -> Function:
        insert = self._insert(OWN_EPOCH, "counted", f"{WRITER}, statement_timestamp()")
        flag = names.regclass(self._target.name("has_totals", self._queue))
        keep: list[Statement] = [f"PERFORM setval({flag}, 1);", insert]
        steps: list[Statement] = [self._delete_total, If("abs(counted) < 'Infinity'", keep)]
        purpose = "Stores a group's total as it was just counted, or with null, stops keeping it."
        return self._function("keep_total", ", counted numeric", "void", purpose, steps)

    def _credit(self) -> list[Statement]:
        take_own = self._take(f"{self._credits}\n  AND {_IS_FOR_BASE}")
        merge = Try([take_own], ["result := 0;"], "serialization_failure")
        return [
            Comment("Only the holder of the group's lock may touch the total."),
            Comment("Now and then, merge the credits, so that they stay few."),
            If("hashtext(clock_timestamp()::text) & 63 = 0", [merge]),
            self._insert(CREDIT, "delta + coalesce(result, 0)", "base.counted_by, base.counted_in"),
            "RETURN base.amount;",
        ]

    def _take(self, credits: str) -> str:
        """Deletes these credits, and adds up those that were made for the total as last counted."""
        unlocked = quote.indent(quote.indent(f"SELECT kept.ctid {credits}\nFOR UPDATE SKIP LOCKED"))
        return (
            f"WITH taken AS (\n  DELETE FROM {self._table} AS credit WHERE credit.ctid = ANY (ARRAY(\n"
            f"    {unlocked}))\n  RETURNING credit.*)\n"
            f"SELECT sum(kept.amount) INTO result FROM taken AS kept\nWHERE {_IS_FOR_BASE};"
        )

    def _insert(self, epoch: object, amount: str, count: str) -> str:
        return (
            f"INSERT INTO {self._table} (key, epoch, total, of_group, amount, counted_by, counted_in)\n"
            f"VALUES (hashtextextended(group_name, number), {epoch}, number, group_name, {amount},\n"
            f"  {count});"
        )

    def _function(
        self,
        name: str,
        more_parameters: str,
        returns: str,
        purpose: str,
        steps: Sequence[Statement],
        variables: Variables | None = None,
    ) -> Function:
        return Function(
            self._target.name(name, self._queue),
            f"number bigint, group_name text{more_parameters}",
            returns,
            plpgsql.body(purpose, steps, variables),
            purpose,
        )


def _with_base() -> Variables:
    variables = Variables()
    variables.declare("result", "numeric")
    variables.declare("base", "record")
    return variables


def _finite(amount: str) -> str:
    return f"CASE WHEN abs({amount}) < 'Infinity' THEN {amount} END"
