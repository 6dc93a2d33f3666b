"""A rule as it is stored."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pg_invariant.frozen import frozen
from pg_invariant.ir.claims import Claims
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.rule import Timing
from pg_invariant.ir.schema import Column, Name
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.plan.plan import Report

FORMAT = 2
STATES = ("enforced", "warn", "disabled")


class RepairStep(NamedTuple):
    stage: int
    causes: tuple[str, ...]  # the types of event after which it is due
    default_for: tuple[Name, Name] | None


class DeferredKey(NamedTuple):
    """A foreign key that is deferred for the sake of repairs."""

    table: Name
    name: str
    timing: str  # as the user had it


class Index(NamedTuple):
    """One that a check would use."""

    table: Name
    method: str
    keys: tuple[str, ...]  # as CREATE INDEX has them
    equal: int  # how many of the first keys are matched by equality


@frozen
class Traits:
    """What the catalog says of a table that decides which triggers it needs, and where."""

    name: Name
    children: tuple[Name, ...] = ()  # partitions and inheriting tables, at any depth
    parents: tuple[Name, ...] = ()  # at any depth
    partitioned: bool = False
    some_unlogged: bool = False
    all_unlogged: bool = False
    out_of_reach: bool = False  # some of its rows are in a foreign or temporary table
    rewrites_rows: bool = False  # it has a trigger BEFORE UPDATE FOR EACH ROW
    alters_moved_rows: bool = False  # a partition may change a row that moves into it
    has_triggers: bool = False  # of the user's
    has_side_effects: bool = False  # key actions or triggers may write while a statement ends
    last_trigger: str = ""  # of the user's, if its name sorts after a tilde
    has_deferrable_key: bool = False
    had_relatives: bool = False  # its rules were made when it had a parent or a child
    partition_columns: tuple[str, ...] = ()  # that its partition keys read, at any depth

    @property
    def members(self) -> tuple[Name, ...]:
        return (self.name, *self.children)

    @property
    def stands_alone(self) -> bool:
        """If not, rows can change without its statement triggers firing."""
        return not (self.children or self.partitioned or self.parents or self.had_relatives)

    @property
    def inserts_alone(self) -> bool:
        """Whether an insert has done all of its writing when its statement's trigger fires."""
        return self.stands_alone and not self.has_triggers


@frozen
class Summary:
    """What planning found. With it, shared objects are made, and the rule explained, without compiling."""

    subscriptions: tuple[Subscription, ...] = ()
    reports: tuple[Report, ...] = ()
    reads_one_row: bool = False
    waits_for_statement: bool = False
    keeps_totals: tuple[
        tuple[Name, int], ...
    ] = ()  # each table, with the number of a total over it
    topics: tuple[tuple[str, str], ...] = ()
    indexes: tuple[Index, ...] = ()
    # Only an enforced rule has policies.
    steps: tuple[RepairStep, ...] = ()
    declares: tuple[Name, Name] | None = None
    subtypes: tuple[Name, ...] = ()
    passes_inserts: tuple[Name, ...] = ()  # into these tables, one row at a time, with no event

    @property
    def has_policies(self) -> bool:
        return bool(self.steps or self.subtypes)

    @property
    def needs_rows(self) -> bool:
        """Whether losing rows can break the rule."""
        return any(each.operation == "TRUNCATE" for each in self.subscriptions)


@dataclass
class Definition:
    name: str
    schema: str
    language: str
    text: str
    snapshot: Snapshot
    settings: dict[str, str]  # those that its value could depend on, as they were when it was added
    timing: Timing
    state: str = "enforced"
    validated: bool = False
    has_exceptions: bool = False
    claims: Claims = field(default_factory=Claims)
    cell_size: float | None = None  # of the grid that a spatial rule locks
    deferred_keys: list[DeferredKey] = field(default_factory=list)
    deferrable_keys: list[Name] = field(
        default_factory=list
    )  # tables that ON CONFLICT cannot serve
    # What its tables and columns were called before a rename. For a table, the column is None.
    former_names: list[tuple[Name, str | None]] = field(default_factory=list)
    id: str = ""  # in the names of its objects. It outlasts a move to another schema.
    queue: str = ""
    summary: Summary = field(default_factory=Summary)
    # What its objects were made for: sentences that are true of each table.
    facts: dict[Name, list[str]] = field(default_factory=dict)
    objects: dict[str, tuple[str, str]] = field(default_factory=dict)  # by name: kind and digest
    generator: str = ""  # the version of the extension that made them
    format: int = FORMAT
    owner: str = ""

    @property
    def tables(self) -> list[Name]:
        return list(self.snapshot.tables)

    def columns_of(self, table: Name) -> tuple[Column, ...]:
        return self.snapshot.table(table).columns
