"""Which writers take a join key's lock in shared mode, since they cannot break the rule together.

A lock has one shared mode, so all who share it must be harmless to each other. They are either

- the writers of new links, who lock the far end only to meet those who walk back through it, or
- the writers of new rows that count alone: if two cause a violation, so does one without the other.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from pg_invariant.plan.narrowing import Narrower
from pg_invariant.plan.paths import Entry, Meeting, Paths, inputs_of
from pg_invariant.plan.plan import Events, Purpose
from pg_invariant.plan.uses import Read

# A writer that shares a lock writes one of its stripes, and one that needs it alone writes them all.
KEY_STRIPES = 8
WHOLE_STRIPES = 64
RARELY_WHOLE_STRIPES = 256


class Writer(NamedTuple):
    """Changes to a read, and the join key that they bring a value to."""

    events: Events
    entry: Entry
    purpose: Purpose
    read: Read

    @property
    def has_own_value(self) -> bool:
        """Whether the value is its row's key, which no other writer of the table brings."""
        key = set(self.events.table.key)
        return bool(key) and key <= {column.name for column in inputs_of(self.entry.keys)}


class SharedLocks:
    def __init__(
        self,
        paths: Paths,
        writers: Sequence[Writer],
        meetings: Sequence[Meeting],
        narrower: Narrower,
        counts_alone: Callable[[Read], bool],
    ) -> None:
        """`meetings` are those whose locks may be shared, in the order of locking."""
        self._paths, self._narrower, self._counts_alone = paths, narrower, counts_alone
        self.writers: set[Writer] = set()  # that share
        self.more_locks: list[Writer] = []  # that some of them must take alone, to be able to
        self._alone: dict[Meeting, set[Read]] = {}  # the reads that count alone, and share it
        self.stays_shared: set[tuple[Meeting, Meeting]] = set()  # from one join key to the next
        for meeting in meetings:
            self._decide(meeting, [each for each in writers if each.entry.meeting is meeting])

    def is_shared(self, meeting: Meeting) -> bool:
        return bool(self._alone.get(meeting)) or any(
            each.entry.meeting is meeting for each in self.writers
        )

    def _decide(self, meeting: Meeting, here: Sequence[Writer]) -> None:
        willing = [each for each in here if self._may_share(each)]
        first = next((each for each in willing if self._gains(each, willing, here)), None)
        if first and first.purpose is Purpose.LOCK:
            self.writers.update(each for each in willing if each.purpose is Purpose.LOCK)
            return
        earlier = self._sharing_on_the_way(meeting)
        reads = set[Read]().union(*(self._alone[each] for each in earlier))
        sharing: list[Writer] = []
        for each in (each for each in willing if each.purpose is not Purpose.LOCK):
            if self._are_apart({each.read}, reads) or self._meet_earlier(each, reads, earlier):
                sharing.append(each)
                reads.add(each.read)
        if earlier or any(self._gains(each, sharing, here) for each in sharing):
            self.writers.update(sharing)
            self._alone[meeting] = reads
            self.stays_shared.update((each, meeting) for each in earlier)

    def _may_share(self, writer: Writer) -> bool:
        if writer.has_own_value:
            return False
        if writer.purpose is Purpose.LOCK:
            return True
        return writer.events.side == "new" and self._counts_alone(writer.read)

    def _gains(self, writer: Writer, sharing: Sequence[Writer], here: Sequence[Writer]) -> bool:
        """Not if the same write takes the lock alone for another reason, which stripes make dearer."""
        is_link = writer.purpose is Purpose.LOCK
        return not any(
            other.events.table.name == writer.events.table.name
            and not (other in sharing and (other.purpose is Purpose.LOCK) == is_link)
            and (self._paths.is_cyclic or (other.events.side == "new" and not other.has_own_value))
            for other in here
        )

    def _sharing_on_the_way(self, meeting: Meeting) -> list[Meeting]:
        """The earlier join keys whose sharers go on to share this one."""
        found: list[Meeting] = []
        for earlier, reads in self._alone.items():
            leads_here = any(entry.meeting is meeting for entry in earlier.onward)
            if leads_here and all(self._are_apart(reads, self._alone[other]) for other in found):
                found.append(earlier)
        return [] if self._paths.is_cyclic else found

    def _are_apart(self, some: Collection[Read], others: Collection[Read]) -> bool:
        return all(a is b or self._narrower.are_apart(a, b) for a in some for b in others)

    def _meet_earlier(self, writer: Writer, reads: set[Read], earlier: Sequence[Meeting]) -> bool:
        """Has a parent's writer lock its own key, if the sharers that matter to it are its children."""
        parent = writer.read
        own = [
            Writer(writer.events, Entry(meeting, meeting.keys), Purpose.LOCK, parent)
            for meeting in earlier
            if meeting.read is parent
            and set(map(parent.table.column, parent.table.key)) == set(meeting.keys)
        ]
        children = set[Read]().union(*(self._alone[each.entry.meeting] for each in own))
        can_share = (
            self._narrower.is_existential(parent)
            and all(len(read.links) <= 1 for read in self._paths.reads)
            and self._are_apart({parent}, reads - children)
        )
        if can_share:
            self.more_locks += own
        return can_share
