"""The reverse paths from changed rows to the context rows that they can affect.

Rows meet by equal values: an employee meets its department at the department's id. Such a meeting
place is a join key. A check gathers the values of each join key, farthest first, locks them, and
only then reads the rows that hold them, which gives the values of the next. The last join key is
the context row's own key.

A transaction that adds a link also locks the value at the link's far end. So a writer at that end
either finds the new link or is seen by the one who added it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import field
from graphlib import CycleError, TopologicalSorter

from pg_invariant.frozen import by_identity, frozen
from pg_invariant.ir.nearness import Nearness
from pg_invariant.ir.schema import Column, ForeignKey
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.links.expression import ExpressionKey
from pg_invariant.plan.uses import Link, Read


@by_identity
class Meeting:
    """A join key, while it is being planned."""

    read: Read | None  # the rows that hold it; None only for the last of a rule with no context
    keys: tuple[Column, ...]
    nulls_match: bool = False
    nearness: Nearness | None = None
    onward: list["Entry"] = field(default_factory=list)  # from the rows found here


@frozen
class Entry:
    """The join key that a row leads to, and the row's own keys that hold the value."""

    meeting: Meeting
    keys: tuple[Column, ...]


def inputs_of(keys: Iterable[Column]) -> list[Column]:
    """The table's columns that keys are, or are computed from."""
    found: list[Column] = []
    for key in keys:
        if isinstance(key, ExpressionKey):
            found += key.arguments
        else:
            found.append(key.array if isinstance(key, ElementKey) and key.array else key)
    return list(dict.fromkeys(found))


class Paths:
    def __init__(self, reads: Sequence[Read], last: Meeting) -> None:
        self.reads = reads
        self.last = last
        self._inner: dict[tuple[Read, tuple[Column, ...], bool, Nearness | None], Meeting] = {}
        self._known_entries: dict[Read, list[Entry]] = {}
        self.entries = {read: self._entries(read) for read in reads if read.has_reverse_path}
        for meeting in self._inner.values():
            assert meeting.read is not None
            if not (meeting.nearness and meeting.nearness.mutual):
                meeting.onward = self.entries[meeting.read]
        self.inner, self.is_cyclic = self._ordered()

    @property
    def context(self) -> Read | None:
        return self.last.read

    @property
    def reads_one_row(self) -> bool:
        """Whether the part reads only its context row.

        It then needs no lock, since PostgreSQL already locks that row.
        """
        return list(self.reads) == [self.context]

    @property
    def is_one_to_one(self) -> bool:
        """Whether each use has at most one row for a context row, so that there is no group to narrow."""
        return all(
            read.has_reverse_path
            and entry.meeting is self.last
            and read.table.key
            and set(read.table.key) <= {key.name for key in entry.keys}
            for read in self.reads
            if not read.by_value
            for entry in self.entries.get(read, [Entry(self.last, ())])
        )

    def is_keyed(self, read: Read) -> bool:
        """Whether a change to its rows leads to particular context rows."""
        return read.has_reverse_path and bool(self.last.keys)

    def sole_meeting(self) -> Meeting | None:
        """The one join key through which all other rows meet the context, if that is not its own key."""
        others = [read for read in self.entries if not read.is_context]
        ends = {entry.meeting for read in others for entry in self.entries[read]}
        ends = {meeting for meeting in ends if meeting.read is self.context}
        if len(ends) != 1 or self.last in ends or self.is_cyclic:
            return None
        (meeting,) = ends
        # A context row must have one value there, or its writers would not meet.
        has_many = meeting.nearness or any(isinstance(key, ElementKey) for key in meeting.keys)
        return None if has_many else meeting

    def reads_context_on_the_way(self, read: Read) -> bool:
        """Whether its changes find their context rows by reading them, and so miss an absent one."""
        meetings = [entry.meeting for entry in self.entries[read]]
        for meeting in meetings:
            meetings += [e.meeting for e in meeting.onward if e.meeting not in meetings]
        return any(m.read is self.context and m is not self.last for m in meetings)

    def _entries(self, read: Read) -> list[Entry]:
        if read.is_context:  # the rows of a part about a change lead nowhere
            return [Entry(self.last, self.last.keys)] if read is self.context else []
        if read not in self._known_entries:
            entries = (self._entry(read, link) for link in read.links)
            self._known_entries[read] = list(dict.fromkeys(entries))
        return self._known_entries[read]

    def _entry(self, read: Read, link: Link) -> Entry:
        parent = link.parent
        own_by_parent = dict(zip(link.parent_keys, link.keys, strict=True))
        if parent.by_value:
            return Entry(self.last, tuple(own_by_parent[key] for key in self.last.keys))
        nearness = link.nearness
        if nearness and any(each.parent is read for other in self.reads for each in other.links):
            nearness = Nearness(
                nearness.reach
            )  # other rows find their reverse path through this one
        # If the parent leads on by these very keys, there is no need to read it.
        leads_on = parent is self.context or len(parent.links) == 1
        if leads_on and not (link.nulls_match or nearness):
            (onward,) = self._entries(parent)
            exact = not (onward.meeting.nulls_match or onward.meeting.nearness)
            is_single = not any(isinstance(key, ElementKey) for key in onward.keys)
            if set(onward.keys) == set(own_by_parent) and exact and is_single:
                return Entry(onward.meeting, tuple(own_by_parent[key] for key in onward.keys))
        keys = tuple(sorted(own_by_parent, key=lambda key: key.name))
        meeting = Meeting(parent, keys, link.nulls_match, nearness)
        meeting = self._inner.setdefault((parent, keys, link.nulls_match, nearness), meeting)
        return Entry(meeting, tuple(own_by_parent[key] for key in keys))

    def _ordered(self) -> tuple[list[Meeting], bool]:
        """The join keys, the farthest from the context first.

        Every transaction locks in this order, which avoids deadlocks.
        """
        found = list(self._inner.values())
        earlier: dict[Meeting, list[Meeting]] = {meeting: [] for meeting in found}
        for meeting in found:
            for entry in meeting.onward:
                if entry.meeting is not self.last:
                    earlier[entry.meeting].append(meeting)
        try:
            return list(TopologicalSorter(earlier).static_order()), False
        except CycleError:
            return found[::-1], True


def context_key(reads: Sequence[Read], foreign_keys: Sequence[ForeignKey]) -> Meeting:
    """The columns by which a check is limited to some context rows."""
    context = next((read for read in reads if read.is_context), None)
    if context is None:
        return Meeting(None, ())
    table = context.table
    links = [link for read in reads for link in read.links if link.parent is context]
    if context.by_value:
        # Nearness, or a tie to only some of the values, finds no particular group.
        for read in reads:
            if any(
                k.parent is context and (k.nearness or set(k.parent_keys) != set(table.columns))
                for k in read.links
            ):
                cut_off(read, reads)
        return Meeting(context, table.columns, any(link.nulls_match for link in links))
    if table.key:
        return Meeting(context, tuple(map(table.column, table.key)))
    # With no key, rows are told apart as far as their joins allow.
    joining = {name for key in foreign_keys if key.table == table.name for name in key.columns}
    if not joining:
        keys = inputs_of(key for link in links if not link.nearness for key in link.parent_keys)
        joining = {key.name for key in keys if key.type.hashable}
    columns = tuple(table.column(name) for name in sorted(joining))
    return Meeting(context, columns, nulls_match=any(not column.not_null for column in columns))


def cut_off(read: Read, reads: Sequence[Read]) -> None:
    """Takes away its reverse path, and those that lead through it."""
    read.has_reverse_path = False
    for other in reads:
        if other.has_reverse_path and any(link.parent is read for link in other.links):
            cut_off(other, reads)
