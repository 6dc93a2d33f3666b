"""The statements that take a rule's locks.

A lock is a row, and is taken by writing it. So at REPEATABLE READ a stale snapshot ends in a
serialization failure, where an advisory lock would let it through.

A row is for one key in one epoch, which is a run of transaction ids. A writer locks its own epoch
and that of each older transaction that it cannot see, so any two rivals have a row in common. Rows
of past epochs are swept away, and no row gathers more dead versions than an epoch has transactions.
"""

from collections.abc import Sequence

from pg_invariant.codegen import names
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.plpgsql import Comment, If, Loop, Statement, commented
from pg_invariant.codegen.scope import Scope
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import Definition
from pg_invariant.plan.plan import PartPlan

EPOCH_BITS = 12

WRITER = "pg_current_xact_id()"
_WRITER_AS_NUMBER = "txid_current()"  # xid8 has no arithmetic, and casts only through text
OWN_EPOCH = f"{_WRITER_AS_NUMBER} >> {EPOCH_BITS}"

EXPLANATION = (
    "A lock is taken by writing a row for the hash of a key. A rival waits for that row, or with an"
    f" older snapshot gets 40001. An epoch is a run of {1 << EPOCH_BITS} transaction ids, and"
    " `epochs` has those of the writer and of its possible rivals. The row is written again unless"
    " this transaction has just done so, which its holder and its xmin tell."
)

IS_STRICT = "current_setting('transaction_isolation') <> 'read committed'"
_SWEEP_ONE_IN = 64  # transactions
_SWEPT_FOR_EACH_RULE = 4000
IS_TURN_TO_SWEEP = f"hashint8({_WRITER_AS_NUMBER}) & {_SWEEP_ONE_IN - 1} = 0"


def seed(name: str) -> int:
    return int(quote.digest(name), 16) << 16


def sweep_now_and_then(target: Target, queue: str, rule_count: str = "1") -> Statement:
    """Sweeps more rows than the checks of one row can leave, however many rules take locks."""
    sweep: list[Statement] = [
        Comment(f"One writer in {_SWEEP_ONE_IN} deletes lock rows that no snapshot needs."),
        f"PERFORM {target.sql('sweep_locks', queue)}({_SWEPT_FOR_EACH_RULE} * {rule_count});",
    ]
    return If(IS_TURN_TO_SWEEP, sweep)


def own_stripe(stripes: int) -> str:
    """SQL for this transaction's stripe.

    Concurrent transactions have consecutive ids, and so mostly different stripes.
    """
    return f"({_WRITER_AS_NUMBER} & {stripes - 1})"


def striped(key: str, stripes: int, stripe: str) -> str:
    return f"({key} & -{stripes}) + {stripe}"


def start_marker(rule_id: str) -> int:
    """The key of the row that is written whenever older snapshots stop being good enough."""
    return seed(f"{rule_id} start")


def write_start_marker(target: Target, rule: Definition) -> str:
    return (
        f"INSERT INTO {target.sql('locks', rule.queue)} VALUES (-1, {start_marker(rule.id)}, {WRITER})"
        " ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder"
    )


class Locks:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._table = scope.target.name("locks", scope.definition.queue)

    def on_key(self, key: str, stripes: int, shared: str | bool) -> list[Statement]:
        """`shared` may be SQL."""
        epoch = self._scope.variables.declare("this_epoch", "bigint")
        every = (
            f"SELECT {epoch}, {striped(key, stripes, 'stripe.n')}, {WRITER}"
            f" FROM generate_series(0, {stripes - 1}) AS stripe(n)"
        )
        own = f"VALUES ({epoch}, {striped(key, stripes, own_stripe(stripes))}, {WRITER})"
        step: Statement = self._take(own if shared is True else every)
        if stripes == 1:
            step = self._take(f"VALUES ({epoch}, {key}, {WRITER})")
        elif isinstance(shared, str):
            step = If(shared, [self._take(own)], [self._take(every)])
        loop = Loop(f"FOREACH {epoch} IN ARRAY {self._epochs()}", [step])
        note = f"This lock has {stripes} rows. A writer that can share it takes one, and any other takes all."
        return [*(commented(note, [loop]) if stripes > 1 else [loop]), *self._see_new_partitions()]

    def on_keys(self, queries: Sequence[str]) -> list[Statement]:
        """Locks the keys that these queries give."""
        keys = quote.indent("\nUNION ALL\n".join(queries))
        take = (
            f"PERFORM {self._scope.shared('take_locks')}({self._epochs()}, ARRAY(\n"
            f"  SELECT DISTINCT wanted.key FROM (\n    {quote.indent(keys)}) AS wanted(key)\n"
            "  WHERE wanted.key IS NOT NULL ORDER BY 1));"
        )
        return [take, *self._see_new_partitions()]

    def _whole_key(self, part: PartPlan) -> str:
        return f"{seed(f'{self._scope.definition.id} {part.number} whole')}::bigint"

    def on_whole(self, part: PartPlan, alone: str | bool) -> list[Statement]:
        if not part.whole_stripes:
            return []
        shared = f"NOT ({alone})" if isinstance(alone, str) else not alone
        return self.on_key(self._whole_key(part), part.whole_stripes, shared)

    def on_far_reaching(self, part: PartPlan) -> list[Statement]:
        """The one lock of the writes that can have effects far away."""
        key = seed(f"{self._scope.definition.id} {part.number} far")
        return self.on_key(f"{key}::bigint", 1, False)

    def holds_whole(self, part: PartPlan) -> str:
        """Whether this transaction has had the part checked before."""
        key = striped(self._whole_key(part), part.whole_stripes, own_stripe(part.whole_stripes))
        return (
            f"EXISTS (SELECT FROM {quote.qualified(self._table)} AS lock\n"
            f"  WHERE lock.epoch = {OWN_EPOCH} AND lock.key = {key}"
            f" AND lock.holder = {WRITER})"
        )

    def explanation(self) -> list[Statement]:
        """For a reader of the generated code."""
        return [Comment(EXPLANATION)] if self._scope.plan.takes_locks else []

    def guard_snapshot(self, more: Sequence[Statement] = ()) -> list[Statement]:
        """Fails a writer whose snapshot is older than the rule or its tables.

        This comes after the reads, whose table locks keep the answer true.
        """
        if not (self._scope.plan.takes_locks or self._scope.definition.has_exceptions):
            return []
        definition = self._scope.definition
        tables = ", ".join(map(names.regclass, [self._table, *definition.tables]))
        steps: list[Statement] = [
            f"PERFORM {self._scope.runtime('require_current_snapshot')}(ARRAY[{tables}]);",
            Comment("This row of epoch -1 is written whenever the rule changes."),
            f"INSERT INTO {quote.qualified(self._table)} VALUES (-1, {start_marker(definition.id)}, {WRITER})"
            " ON CONFLICT DO NOTHING;",
        ]
        reason = "An old snapshot must not be older than the rule, or than a rewrite of its tables."
        return commented(reason, [If(IS_STRICT, [*steps, *more])])

    def _epochs(self) -> str:
        found = f"{self._scope.runtime('lock_epochs')}({names.regclass(self._table)})"
        return self._scope.variables.declare("epochs", "bigint[]", found)

    def _see_new_partitions(self) -> list[Statement]:
        if not any(
            table.kind == "p" or table.has_children
            for table in self._scope.definition.snapshot.tables.values()
        ):
            return []
        reason = (
            "Opening any relation makes the session notice a partition that was attached meanwhile."
        )
        return commented(reason, ["PERFORM pg_relation_size('pg_catalog.pg_roles'::regclass);"])

    def _take(self, rows: str) -> str:
        return upsert(self._table, rows)


def upsert(table: Name, rows: str) -> str:
    return (
        f"INSERT INTO {quote.qualified(table)} AS lock (epoch, key, holder)\n{rows}\n"
        "ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder\n"
        # A restored row may name a transaction that this cluster has yet to run.
        "WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;"
    )
