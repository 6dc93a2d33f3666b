"""Ties each use of a table to one that is nearer to the context."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import Compare, Expr, Node, Ref, Same, Select, Source, TableSource
from pg_invariant.plan.links import element, equality, expression, nearness
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.links.expression import KeyTypes
from pg_invariant.plan.links.origins import Origin, Tracer
from pg_invariant.plan.uses import Link, Read

MOST_LINKS = 12  # of a read that is followed on its own


class _Match(NamedTuple):
    key: Column
    origins: list[Origin]
    nulls_match: bool
    stands_alone: bool  # its value may come from another row than the values beside it
    branches: tuple[tuple[Source, int], ...] = ()  # of set operations, by which the origins came


class Linker:
    def __init__(
        self, reads: dict[TableSource, Read], nodes: Iterable[Node], key_types: KeyTypes
    ) -> None:
        self.reads = reads
        self._stand_ins: dict[TableSource, TableSource] = {}
        self._first_alike: dict[Hashable, TableSource] = {}
        self._tracer = Tracer(nodes, key_types, self._stand_ins)
        self._key_types = key_types
        self._done: set[Node] = set()

    def link(self, root: Select) -> None:
        self._visit(root)
        for source, stand_in in self._stand_ins.items():
            read, other = self.reads[source], self.reads[stand_in]
            other.links = list(dict.fromkeys([*other.links, *read.links]))
            other.has_reverse_path &= read.has_reverse_path
        while any(_loses_reverse_path(read) for read in self.reads.values()):
            pass

    def _visit(self, node: Node) -> None:
        if node not in self._done:
            self._done.add(node)
            if isinstance(node, Select):
                self._settle_sources(node)
            for child in node.children():
                self._visit(child)

    def _settle_sources(self, select: Select) -> None:
        waiting, unsettled = list(select.sources), set(select.sources)
        while waiting:
            settled = next((s for s in waiting if self._settle(s, select, unsettled)), None)
            if settled is None:
                settled = waiting[0]
                if isinstance(settled, TableSource):
                    self.reads[settled].has_reverse_path = False
            waiting.remove(settled)
            unsettled.discard(settled)

    def _settle(self, source: Source, select: Select, unsettled: set[Source]) -> bool:
        if not isinstance(source, TableSource):
            if source.free & unsettled:
                return False
            self._visit(source)
            return True
        read = self.reads[source]
        if read.is_context:
            return True
        # Columns of one key come from the same rows, so they are matched together.
        groups: dict[tuple[tuple[TableSource, ...], Hashable], list[_Match]] = {}
        for condition in select.where:
            if source in condition.free and (match := self._match(source, condition, unsettled)):
                parents = tuple(parent for parent, _ in match.origins)
                way = condition if match.stands_alone else match.branches
                groups.setdefault((parents, way), []).append(match)
        near = self._near_links(source, select, unsettled)
        if near and not any(_is_on_a_key(source, matches) for matches in groups.values()):
            read.links, read.has_reverse_path = near, True
            return True
        if not groups:
            return False
        (parents, _), matches = max(groups.items(), key=lambda group: _selectivity(group[1]))
        matches = list({match.key: match for match in matches}.values())
        keys = tuple(match.key for match in matches)
        nulls_match = any(match.nulls_match for match in matches)
        links = (
            Link(keys, self.reads[parent], tuple(m.origins[n][1] for m in matches), nulls_match)
            for n, parent in enumerate(parents)
        )
        read.links, read.has_reverse_path = list(dict.fromkeys(links)), True
        if len(read.links) > MOST_LINKS:
            self._find_stand_in(source, (source.table.name, keys, nulls_match))
        return True

    def _find_stand_in(self, source: TableSource, likeness: Hashable) -> None:
        """Lets one read stand in, as a parent, for all that are found alike and by many links.

        In a chain of `if c then x.parent else x endif`, a step's row can come from any earlier step,
        so the links would grow with the square of the steps. The stand-in gets the links of all such
        steps, and so leads back to itself, as a closure does.
        """
        first = self._first_alike.setdefault(likeness, source)
        if first is not source:
            self._stand_ins[source] = first

    def _near_links(self, source: Source, select: Select, unsettled: set[Source]) -> list[Link]:
        for condition in select.where:
            for own, other, anchors, how_near in nearness.pairs(condition):
                is_own = isinstance(own, Ref) and own.source is source
                if is_own and isinstance(own, Ref) and own.column and not other.free & unsettled:
                    return [
                        Link((own.column,), self.reads[parent], (column,), False, how_near)
                        for trace in filter(None, map(self._tracer.trace, anchors))
                        for parent, column in dict.fromkeys(trace.origins)
                    ]
        return []

    def _match(self, source: Source, condition: Expr, unsettled: set[Source]) -> _Match | None:
        if member := element.membership(condition):
            return self._element_match(source, *member, unsettled)
        nulls_match = isinstance(condition, Same)
        for own, other in equality.sides(condition):
            assert isinstance(condition, Compare | Same)
            key = self._key_of(source, own)
            # A null from anything but the row itself may stand for a row that is not there.
            is_direct = any(self._key_of(each, other) for each in other.free)
            if key is None or other.free & unsettled or (nulls_match and not is_direct):
                continue
            if condition.schema == key.type.operators and (match := self._traced(key, other)):
                return match._replace(nulls_match=nulls_match)
        return None

    def _element_match(
        self, source: Source, value: Expr, array: Expr, unsettled: set[Source]
    ) -> _Match | None:
        found = element.key_of(array)
        if found is None or found[1].type.operators != "pg_catalog":
            return None
        holder, elements = found
        if holder is source and not value.free & unsettled:
            return self._traced(elements, value)
        key = self._key_of(source, value)
        if key and holder not in unsettled and self._is_usable(key, [found]):
            return _Match(key, [found], False, True)
        return None

    def _traced(self, key: Column, other: Expr) -> _Match | None:
        self._visit(other)
        trace = self._tracer.trace(other)
        if not (trace and trace.origins and self._is_usable(key, trace.origins)):
            return None
        keys = (key, *(column for _, column in trace.origins))
        stands_alone = trace.from_any_row or any(isinstance(k, ElementKey) for k in keys)
        return _Match(key, trace.origins, False, stands_alone, tuple(trace.branches))

    def _is_usable(self, key: Column, origins: list[Origin]) -> bool:
        return all(
            self.reads[parent].has_reverse_path and equality.joins_exactly(key, column)
            for parent, column in origins
        )

    def _key_of(self, source: Source, value: Expr) -> Column | None:
        if isinstance(value, Ref):
            return value.column if value.source is source else None
        found = expression.key_of(value, self._key_types)
        return found[1] if found and found[0] is source else None


def _loses_reverse_path(read: Read) -> bool:
    if read.has_reverse_path and not all(link.parent.has_reverse_path for link in read.links):
        read.has_reverse_path = False
        return True
    return False


def _is_on_a_key(source: TableSource, matches: list[_Match]) -> bool:
    """Whether the matches cover a whole key at either end.

    Such a link leads to fewer rows than nearness does.
    """
    own = [(source, match.key) for match in matches]
    parents = [match.origins[0] for match in matches]
    return any(
        end[0][0].table.key and {c.name for _, c in end} >= set(end[0][0].table.key)
        for end in (own, parents)
    )


def _selectivity(matches: list[_Match]) -> tuple[bool, int]:
    return not any(match.nulls_match for match in matches), len(matches)
