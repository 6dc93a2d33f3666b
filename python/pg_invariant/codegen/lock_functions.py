"""The functions by which all of a queue's rules lock many keys, and delete old lock rows."""

from collections.abc import Iterator

from pg_invariant.codegen import locks, names, plpgsql
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Loop, Statement, Try, Variables

_WORTH_A_SUBTRANSACTION = 5000  # keys
_WORTH_A_SWEEP = 256  # rows; a writer of fewer sweeps by chance, in proportion


def queue_functions(target: Target, queue: str) -> Iterator[Function]:
    yield _sweep(target, queue)
    yield _take(target, queue)


def _take(target: Target, queue: str) -> Function:
    variables = Variables()
    epoch = variables.declare("this_epoch", "bigint")
    count = variables.declare("locks_taken", "bigint")
    rows = f"SELECT {epoch}, unnest(keys), {locks.WRITER}"
    upsert = locks.upsert(target.name("locks", queue), rows)
    insert = f"INSERT INTO {target.sql('locks', queue)} (epoch, key, holder)\n{rows};"
    counted = f"GET DIAGNOSTICS {count} = ROW_COUNT;"
    at_once: list[Statement] = [
        Comment("If none of the rows exists yet, a plain insert takes a third of the time."),
        Try([insert, counted], [upsert, counted], "unique_violation"),
    ]
    sweep = f"PERFORM {target.sql('sweep_locks', queue)}(2 * greatest({count}, {_WORTH_A_SWEEP}));"
    turn: list[Statement] = [
        If(f"cardinality(keys) > {_WORTH_A_SUBTRANSACTION}", at_once, [upsert, counted]),
        Comment("On average, delete twice as many old rows as were added."),
        If(f"{count} > (hashtext(clock_timestamp()::text) & {_WORTH_A_SWEEP - 1})", [sweep]),
    ]
    purpose = "Locks these keys. They come in order, so that two writers do not deadlock."
    steps: list[Statement] = [
        Comment(locks.EXPLANATION),
        Loop(f"FOREACH {epoch} IN ARRAY epochs", turn),
    ]
    body = plpgsql.body(purpose, steps, variables)
    name = target.name("take_locks", queue)
    return Function(name, "epochs bigint[], keys bigint[]", "void", body, purpose)


def _sweep(target: Target, queue: str) -> Function:
    table, variables = target.sql("locks", queue), Variables()
    for name in ("horizon", "swept_to", "swept"):
        variables.declare(name, "bigint")
    relation = names.regclass(target.name("locks", queue))
    oldest_unseen = f"txid_snapshot_xmin(txid_current_snapshot()) >> {locks.EPOCH_BITS}"
    note_progress = (
        f"INSERT INTO {table} VALUES (-2, 0, horizon::text::xid8)\n"
        "ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder;"
    )
    delete: list[Statement] = [
        f"DELETE FROM {table} AS lock WHERE lock.ctid = ANY (ARRAY(\n"
        f"  SELECT old.ctid FROM {table} AS old\n"
        "  WHERE old.epoch >= swept_to AND old.epoch < horizon LIMIT most));",
        "GET DIAGNOSTICS swept = ROW_COUNT;",
        If("swept < most", [note_progress]),
    ]
    lost_race: list[Statement] = [Comment("Another has swept since the snapshot."), "RETURN;"]
    steps: list[Statement] = [
        If(f"NOT pg_try_advisory_xact_lock({relation}::oid::integer, 1)", ["RETURN;"]),
        Comment("The row of epoch -2 notes the progress, which spares walking over dead rows."),
        f"swept_to := coalesce((\n  SELECT lock.holder::text::bigint FROM {table} AS lock"
        " WHERE lock.epoch = -2 AND lock.key = 0), 0);",
        If(f"{oldest_unseen} <= swept_to", ["RETURN;"]),
        f"horizon := {target.runtime}.oldest_epoch_in_use();",
        If("horizon > swept_to", [Try(delete, lost_race, "serialization_failure")]),
    ]
    purpose = "Deletes some lock rows that no transaction needs any more."
    return Function(
        target.name("sweep_locks", queue),
        "most bigint",
        "void",
        plpgsql.body(purpose, steps, variables),
        purpose,
        settings=names.FOR_A_FEW_ROWS | {"enable_bitmapscan": "off", "exit_on_error": "off"},
    )
