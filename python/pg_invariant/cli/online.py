"""Short transactions that give way to traffic, for `apply --online`."""

import time
from collections.abc import Callable, Sequence
from itertools import count

from pg_invariant.cli.connection import Client
from pg_invariant.cli.messages import FileError, counted
from pg_invariant.errors import Error
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.store import locking

_LOCK_NOT_AVAILABLE, _DEADLOCK = "55P03", "40P01"
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0  # seconds


@frozen
class Patience:
    lock_timeout: int = 100  # milliseconds
    retries: int = 100


def wait_for_turn(db: Client) -> None:
    """Waits for any other `apply`, and keeps others waiting until this transaction ends."""
    db.query("SELECT pg_advisory_xact_lock(hashtextextended('pg-invariant apply', 0))")


def in_own_transaction(
    db: Client, step: Callable[[], None], tables: Sequence[Name], patience: Patience
) -> None:
    """Runs and commits the step. It retries rather than wait long, since traffic queues behind a waiter."""
    for attempt in count():
        try:
            with db.savepoint():
                wait_for_turn(db)
                if tables:
                    # No timeout here: this lock blocks no traffic, and autovacuum yields only to a long wait.
                    listed = ", ".join(map(quote.qualified, tables))
                    db.execute(f"LOCK TABLE {listed} IN {locking.FOR_ITS_RULES} MODE")
                db.set_local({"lock_timeout": f"{patience.lock_timeout}ms"})
                step()
            break
        except (Error, FileError) as failure:
            error = failure.error if isinstance(failure, FileError) else failure
            if error.sqlstate not in (_LOCK_NOT_AVAILABLE, _DEADLOCK):
                raise
            if attempt == patience.retries:
                error.message = f"could not get a lock in {counted(attempt + 1, 'attempt')}"
                error.hint = "Look for a long transaction, or raise --lock-timeout or --retries."
                raise
        if attempt == 0:
            db.notice("another transaction holds a lock on the tables; retrying")
        db.commit_and_go_on()
        time.sleep(min(_FIRST_PAUSE * 2 ** min(attempt, 10), _LONGEST_PAUSE))
    db.commit_and_go_on()
