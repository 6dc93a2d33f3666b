"""How a rule is enforced, as frozen data. The generator reads nothing else of the rule."""

from enum import StrEnum

from pg_invariant.frozen import frozen
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.nearness import Nearness
from pg_invariant.ir.policies import Policies
from pg_invariant.ir.schema import Column, Name, Table
from pg_invariant.ir.tree import Expr
from pg_invariant.plan.groups import Grouping
from pg_invariant.plan.links.expression import ExpressionKey


class Purpose(StrEnum):
    """What becomes of a value at a join key. It is always locked first."""

    CHECK = "checked"  # it is followed to context rows, which are checked
    FOLLOW = "followed"  # it is followed only to lock the keys on the way
    LOCK = "locked"  # nothing more


@frozen
class Hop:
    """From a row to a join key."""

    to: int  # the key's place in PartPlan.keys
    keys: tuple[Column, ...]  # of the row
    stays_shared: bool = False  # a writer who shared the previous key's lock shares this one too


@frozen
class JoinKey:
    table: Table | None  # whose rows hold it
    keys: tuple[Column, ...]
    nulls_match: bool = False
    nearness: Nearness | None = None
    onward: tuple[Hop, ...] = ()
    lock: str | None = None  # the name that its locks are hashed with; None if it needs none
    stripes: int = 1  # with more than one, some writers share it


@frozen
class Events:
    """The old or the new rows of some types of event."""

    table: Table
    subscriptions: tuple[Subscription, ...]
    must_remain: bool = False  # a new row that has left again does not count

    @property
    def side(self) -> str:
        return self.subscriptions[0].side

    @property
    def types(self) -> set[str]:
        return {each.event_type for each in self.subscriptions}


@frozen
class EventSource:
    """Events, and the join key that their rows bring a value to."""

    events: Events
    hop: Hop
    purpose: Purpose
    is_shared: bool = False  # two writers of such rows cannot break the rule together


@frozen
class FullCheck:
    """Events after which all rows are checked."""

    events: Events
    # For deletes: the inserts that cancel them, if their rows are equal in these columns.
    undone_by: Events | None = None
    compared: tuple[Column, ...] = ()


@frozen
class Query:
    """SQL over parameters $1, $2 and so on. It is stored as a function, which binds its names."""

    name: str
    parameters: tuple[Column, ...]
    outputs: tuple[Column, ...]
    sql: str
    comment: str


@frozen
class Narrowing:
    """From one changed row to the context rows that it may have made violate."""

    events: Events
    query: Query  # its parameters are columns of the row
    for_many: Query | None = None  # the same, in a form that the planner may turn into a scan


@frozen
class Total:
    """A sum or a count over a group, which is kept if the group is large."""

    number: int
    grouping: Grouping
    amount: Expr  # what a row adds, or null; its only references are to the row's columns
    inputs: tuple[Column, ...]
    subscriptions: tuple[Subscription, ...]  # to the changes that can move it
    harm: int  # 1 if only a rise can break the rule, -1 if only a fall, else 0
    is_always_locked: bool  # each change that moves it is checked, and so has the group's lock
    count_sql: str  # the size and the total of the group whose key is $1, $2 and so on
    # To the changes of a parent, which can bring or take many rows. The group is then counted again.
    voided_by: tuple[Subscription, ...] = ()

    @property
    def table(self) -> Table:
        return self.grouping.row.table


@frozen
class Totals:
    totals: tuple[Total, ...]
    # Its parameters are the context's key, and then each total or null. It has a row unless the
    # rule surely holds. With null, it reads the group, and gives up if that is large.
    query: Query
    when_kept: Query  # the same where no total is null, which is quicker to start

    @property
    def key(self) -> tuple[Column, ...]:
        return self.query.parameters[: -len(self.totals)]


@frozen
class WriteTest:
    """A test of each written row."""

    table: Table
    subscriptions: tuple[Subscription, ...]
    columns: tuple[Column, ...]  # the queries' parameters are these, of the old row and of the new
    query: Query
    # If set, only the rows for which it has a row are tested, and under one lock.
    escalation: Query | None = None


@frozen
class Lookup:
    """Columns by which a check joins to rows that these events wrote.

    An old snapshot can hold two rows with one unique key: a row that another transaction has deleted
    since, and this transaction's own. PostgreSQL stops a join at the first, so that must be ruled out.
    """

    events: Events
    columns: tuple[Column, ...]


@frozen
class PartPlan:
    number: int
    table: Name | None  # that its errors name
    label_columns: tuple[str, ...] | None  # that an error's key shows; None if it may show any
    keys: tuple[JoinKey, ...]  # in the order of locking; the last is the context's
    sources: tuple[EventSource, ...] = ()
    is_cyclic: bool = False
    full_checks: tuple[FullCheck, ...] = ()
    exclusive: tuple[Events, ...] = ()  # these lock the whole part, though they check less
    # Of the lock on the whole part. With more than one, every writer shares it.
    whole_stripes: int = 0
    # Set if only TRUNCATE of this table takes that lock alone. The table's own writers need not share
    # it, since TRUNCATE waits for them and removes their rows.
    truncated: Name | None = None
    has_full_query: bool = False  # in the view of full checks
    can_scan: bool = False  # and that can be limited to some context rows
    narrowings: tuple[Narrowing, ...] = ()
    lookups: tuple[Lookup, ...] = ()
    totals: Totals | None = None
    write_test: WriteTest | None = None
    # A cast or a function can fail on values that a row held only in passing.
    keys_may_raise: bool = False
    narrowings_may_raise: bool = False
    holders: tuple[Name, ...] = ()  # in place of `table`, errors name the one that was written


@frozen
class Report:
    """A query in the view of full checks."""

    part: int
    table: Name | None


@frozen
class Plan:
    parts: tuple[PartPlan, ...]
    full_sql: str
    incremental_sql: str | None
    reports: tuple[Report, ...]
    subscriptions: tuple[Subscription, ...]
    expression_keys: tuple[ExpressionKey, ...]
    policies: Policies
    takes_locks: bool
    reads_one_row: bool

    @property
    def queries(self) -> list[Query]:
        found: list[Query | None] = []
        for part in self.parts:
            found += [query for each in part.narrowings for query in (each.query, each.for_many)]
            if part.totals:
                found += [part.totals.query, part.totals.when_kept]
            if part.write_test:
                found += [part.write_test.query, part.write_test.escalation]
        return list(dict.fromkeys(filter(None, found)))
