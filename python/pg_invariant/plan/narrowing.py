"""Queries that check only what one changed row takes part in.

A new violation must involve a changed row. For `emps->forAll(pay <= cap)`, the violations are

    SELECT d.id FROM dept d WHERE EXISTS (SELECT FROM emp e WHERE e.dept_id = d.id AND e.pay > d.cap)

and those that employee $1 takes part in are found without reading the rest of the department:

    SELECT d.id FROM dept d, emp e WHERE e.dept_id = d.id AND e.pay > d.cap AND e.id = $1

A row under a negation or an aggregate cannot be singled out so. There the query is limited to the
outer rows that the changed row's values are correlated with.

Such a query may find too much, never too little. What it finds is checked by the rule's own query.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from pg_invariant.frozen import frozen
from pg_invariant.ir import build
from pg_invariant.ir.costly import computed_once_for_a_few_rows
from pg_invariant.ir.render import render
from pg_invariant.ir.rewrite import contains, is_printable, rewrite, substitute
from pg_invariant.ir.rule import Violations
from pg_invariant.ir.schema import INTEGER_BITS, Column
from pg_invariant.ir.tree import (
    Aggregate,
    Call,
    Compare,
    Derived,
    Exists,
    Expr,
    Is,
    Junction,
    Node,
    Not,
    Query,
    Ref,
    Same,
    Select,
    Source,
    Subquery,
    TableSource,
    column,
    walk,
)
from pg_invariant.plan import parameters
from pg_invariant.plan.links import equality, overlap
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.links.expression import ExpressionKey
from pg_invariant.plan.paths import Paths
from pg_invariant.plan.uses import Monotonicity, Read

NO_LIMIT = 2**62
_MOST_BRANCHES = 4
_LARGEST = 2000  # nodes; each use of a table gets a copy


@frozen
class Narrowed:
    selects: list[Select]  # to be united; their outputs are the context's key
    columns: list[Column]  # of the changed row, as parameters
    known: set[Source]  # whose one row is given

    @property
    def sql(self) -> str:
        return "\nUNION ALL\n".join(map(render, map(computed_once_for_a_few_rows, self.selects)))

    @property
    def from_the_row(self) -> str:
        """The SQL, with the join order fixed so that it starts at the changed row.

        On skewed data PostgreSQL would start from the other tables.
        """
        selects = map(computed_once_for_a_few_rows, self.selects)
        return "\nUNION ALL\n".join(render(_known_first(each, self.known)) for each in selects)


class Narrower:
    def __init__(self, violations: Violations, paths: Paths, is_validated: bool) -> None:
        self._is_validated = is_validated
        self._root = violations.select()
        self._tree_is_cheaper = violations.tree_is_cheaper
        self._paths = paths
        self._context = paths.context
        self._flat: dict[Read, Select] = {}

    def is_existential(self, read: Read) -> bool:
        """Whether each violation involves exactly one row of this read, and remains whatever the
        table's other rows are.
        """
        return (
            read.monotonicity is Monotonicity.RISE and read.source in self._flattened(read).sources
        )

    def is_in_extreme(self, read: Read) -> bool:
        """Whether its rows matter only by one greatest or least value for each violation.

        That value is then as it was, or is a new row's own.
        """
        select, *others = self._holders(read)
        if others or list(select.sources) != [read.source] or select.is_outline:
            return False
        is_scalar = any(isinstance(n, Subquery) and n.select is select for n in walk(self._root))
        if not is_scalar or select.group_by or select.having or select.limit is not None:
            return False
        if not select.free <= set(self._flattened(read).sources):  # one for each row of a subquery
            return False
        value = select.outputs[0][1]
        names = sorted(n.name for n in walk(value) if isinstance(n, Aggregate))
        if names[:2] == ["count", "count"] and _is_null_unless_all_known(value):
            names = names[2:]
        return names in (["max"], ["min"]) and not select.keeps_rows_apart

    def are_apart(self, one: Read, other: Read) -> bool:
        """Whether they are in different alternatives, so that no violation needs rows of both."""
        return not (
            contains(self._flattened(one), other.source)
            or contains(self._flattened(other), one.source)
        )

    def is_lookup(self, read: Read) -> bool:
        holders = self._holders(read)
        return all(s.is_lookup and list(s.where) == list(holders[0].where) for s in holders)

    def looked_up_by(self, read: Read) -> set[str] | None:
        """The columns by which its one row is found. None if it is no lookup."""
        if not self.is_lookup(read):
            return None
        return {c.name for c in parameters.columns_read(self._holders(read)[0].where, read.source)}

    def narrow(self, read: Read, side: str) -> Narrowed | None:
        """The query for the violations that one changed row takes part in.

        None if it is as cheap to check the context rows that the change leads to.
        """
        if self._root.size > _LARGEST or read.whole_row or self._paths.is_cyclic:
            return None
        refs = (node for node in walk(self._root) if isinstance(node, Ref))
        if any(ref.source is read.source and not ref.column for ref in refs):
            return None  # an event does not record ctid, by which rows with no key are told apart
        if any(isinstance(key, ElementKey) for key in self._link_keys()):
            return None
        flat = self._flattened(read)
        if read.source in flat.sources:
            found = self._single_row(read, flat) if read.monotonicity is Monotonicity.RISE else None
        elif side == "new" and self.is_lookup(read) and not read.filter:
            found = self._joined_lookup(read, flat)
        else:
            found = self._correlated(read, side, flat)
        if (
            found
            and len(found.columns) <= parameters.MOST
            and all(map(is_printable, found.selects))
        ):
            return found if not any(select.free for select in found.selects) else None
        return None

    def _link_keys(self) -> Iterator[Column]:
        for read in self._paths.reads:
            for link in read.links:
                yield from (*link.keys, *link.parent_keys)

    def _holders(self, read: Read) -> list[Select]:
        return [n for n in walk(self._root) if isinstance(n, Select) and read.source in n.sources]

    def _flattened(self, read: Read) -> Select:
        """The query, with the EXISTS and the subqueries in FROM that lead to this use made joins."""
        if read not in self._flat:
            select = self._root
            while read.source not in select.sources and (flatter := _flatten(select, read.source)):
                select = flatter
            self._flat[read] = select
        return self._flat[read]

    def _single_row(self, read: Read, flat: Select) -> Narrowed | None:
        table = read.table
        if read.source.distinct_on:
            return None
        if not table.key:
            columns = parameters.columns_read([flat], read.source)
            if read.is_context:
                columns = list(dict.fromkeys([*columns, *self._paths.last.keys]))
            row = parameters.row_of(read.source.alias, columns)
            return self._finished([flat], columns, {read.source: row})
        columns = list(map(table.column, table.key))
        row = parameters.row_of("changed", columns)
        same_row = build.equal_keys(
            [column(read.source, c.name) for c in columns], [Ref(row, c.name) for c in columns]
        )
        limited = replace(flat, sources=[row, *flat.sources], where=[*same_row, *flat.where])
        is_as_good = read.is_context and not self._tree_is_cheaper
        if is_as_good and overlap.with_ranges(limited, [read.source]) is limited:
            return None
        return self._finished([limited], columns, {}, read.source)

    def _joined_lookup(self, read: Read, flat: Select) -> Narrowed | None:
        """The row is there, so looking it up is joining it, which an index on the others serves."""
        entries = self._paths.entries.get(read, [])
        if not read.table.key or all(entry.meeting is self._paths.last for entry in entries):
            return None
        waiting = [read.source]
        for source in waiting:
            lookups = [
                node
                for node in walk(flat)
                if isinstance(node, Subquery) and source in node.select.sources
            ]
            outputs = {node: node.select.outputs[0][1] for node in lookups}
            if not lookups or any(not n.free <= set(flat.sources) for n in lookups):
                return None
            if not all(
                isinstance(value, Ref) and value.source is source for value in outputs.values()
            ):
                return None
            joining = list(lookups[0].select.where)
            if any(list(node.select.where) != joining for node in lookups):
                return None
            flat = replace(flat, sources=[*flat.sources, source], where=[*flat.where, *joining])
            flat = substitute(flat, outputs)
            for operand, _ in (
                pair for c in joining if isinstance(c, Compare) for pair in equality.sides(c)
            ):
                if isinstance(operand, Subquery) and operand.select.is_lookup:
                    waiting += [s for s in operand.select.sources if isinstance(s, TableSource)]
        found = self._single_row(read, flat)
        return found and replace(found, selects=[b for s in found.selects for b in _indexable(s)])

    def _correlated(self, read: Read, side: str, flat: Select) -> Narrowed | None:
        holders, top = self._holders(read), set(flat.sources)
        own = [c for c in holders[0].where if all(c in holder.where for holder in holders)]
        own = [c for c in own if read.source in c.free and c.free <= {read.source, *top}]
        own = [c for c in own if is_printable(c) and not any(isinstance(n, Query) for n in walk(c))]
        chain = self._chain(read, top) if read.has_reverse_path else ([], [], None)
        if chain is None:
            return None
        tables, links, end = chain
        is_extreme = side == "new" and self.is_in_extreme(read)
        beyond_links = any(c.free & top and not equality.sides(c) for c in own)
        is_inner_row = end is not None and not end.is_context
        # An old violation by another alternative of an OR is not this change's doing.
        spares_old = not self._is_validated and flat is not self._root
        if not (
            is_extreme
            or spares_old
            or beyond_links
            or is_inner_row
            or (end is None and own and top & set().union(*(c.free for c in own)))
        ):
            return None
        if not tables and any(equality.sides(c) for c in own if c.free & top):
            links = []
        read_by: list[Node] = [*own, *links, *([flat] if is_extreme else [])]
        columns = parameters.columns_read(read_by, read.source)
        row = parameters.row_of("changed", columns)
        copies: dict[Source, Source] = {source: replace(source) for source in tables}
        correlation = parameters.with_sources(
            Select(where=[*own, *links]), copies | {read.source: row}
        )
        if is_extreme:  # the greatest of a group is the old one, or a new row's own
            flat = parameters.with_sources(flat, {read.source: parameters.row_of("own", columns)})
        sources = [row, *copies.values(), *flat.sources]
        return self._finished([Select((), sources, [*correlation.where, *flat.where])], columns, {})

    def _chain(
        self, read: Read, top: set[Source]
    ) -> tuple[list[TableSource], list[Expr], Read] | None:
        """The tables and the conditions that lead from this use to a row of the outermost query."""
        tables: list[TableSource] = []
        conditions: list[Expr] = []
        while read.source not in top:
            if len(read.links) != 1 or read.source.distinct_on:
                return None
            (link,) = read.links
            if link.nearness and (tables or link.parent.source not in top):
                return None
            for own, other in zip(link.keys, link.parent_keys, strict=True):
                if not link.nearness:
                    match = build.same if link.nulls_match else _equal
                    sides = _value(read, own), _value(link.parent, other)
                    conditions.append(match(*sides, other.type.operators))
            read = link.parent
            if read.source not in top:
                tables.append(read.source)
        return tables, conditions, read

    def _finished(
        self,
        selects: list[Select],
        columns: list[Column],
        replaced: dict[Source, Source],
        known: Source | None = None,
    ) -> Narrowed | None:
        done = []
        for select in selects:
            located = self._located(select)
            located = located and _in_lateral_order(located)
            if located is None:
                return None
            done.append(
                overlap.with_ranges(
                    parameters.with_sources(located, replaced), [known] if known else []
                )
            )
        return Narrowed(done, columns, {known} if known else set())

    def _located(self, select: Select) -> Select | None:
        """The query, with the context's key as its outputs."""
        context, keys = self._context, self._paths.last.keys
        if context is None:
            return select
        values: list[Expr] = [column(context.source, key.name) for key in keys]
        if context.by_value:
            ties = _ties(select.where, context.source)
            if not all(key.name in ties for key in keys):
                return None
            values = [build.relabel(ties[key.name][0], key.type, key.collation) for key in keys]
            stand_ins = {key.name: _as_key(ties[key.name][0], key) for key in keys}
            if None in stand_ins.values():
                return None
            used = {tie for _, tie in ties.values() if isinstance(tie, Same)}
            select = replace(
                select,
                sources=[source for source in select.sources if source is not context.source],
                where=[condition for condition in select.where if condition not in used],
            )
            own = context.source
            select = rewrite(
                select,
                lambda n: stand_ins[n.name] if isinstance(n, Ref) and n.source is own else None,
            )
        return replace(select, outputs=[(f"key_{n}", v) for n, v in enumerate(values, start=1)])


def _known_first(select: Select, known: set[Source]) -> Select:
    """The row is fetched by its key, and the rest is a subquery that a LIMIT keeps apart."""
    first = [s for s in select.sources if s in known or s is select.sources[0]]
    rest = [source for source in select.sources if source not in first]
    if not known or not rest or not select.outputs:
        return select
    own = [condition for condition in select.where if condition.free <= set(first)]
    others = [condition for condition in select.where if condition not in own]
    inner = Derived("reached", [replace(select, sources=rest, where=others, limit=NO_LIMIT)])
    return Select([(name, Ref(inner, name)) for name, _ in select.outputs], [*first, inner], own)


def _in_lateral_order(select: Select) -> Select | None:
    """An item of FROM can read only those before it."""
    waiting, ordered = list(select.sources), []
    while ready := next((s for s in waiting if not (s.free - {s}) & set(waiting)), None):
        waiting.remove(ready)
        ordered.append(ready)
    return None if waiting else replace(select, sources=ordered)


def _flatten(select: Select, wanted: TableSource) -> Select | None:
    """One step towards having `wanted` in FROM, or None if there is none."""
    if sources := [source for source in select.sources if contains(source, wanted)]:
        return _inlined(select, sources[0]) if len(sources) == 1 else None
    holders = [condition for condition in select.where if contains(condition, wanted)]
    if len(holders) != 1:
        return None
    others = [condition for condition in select.where if condition is not holders[0]]
    match holders[0]:
        case Is(what="TRUE", operand=operand):
            return replace(select, where=[*others, operand])
        case Junction(word="AND", parts=parts):
            return replace(select, where=[*others, *parts])
        case Junction(parts=parts):  # another alternative comes true by another change
            own = [part for part in parts if contains(part, wanted)]
            return (
                replace(select, where=[*others, build.any_of(*own)])
                if len(own) < len(parts)
                else None
            )
        case Exists(select=inner) if _is_plain(inner) and not _shares_sources(
            inner, select, others
        ):
            if any(
                contains(expr, wanted) for expr in (*dict(inner.outputs).values(), *inner.order_by)
            ):
                return None
            return Select((), [*select.sources, *inner.sources], [*others, *inner.where])
    return None


def _inlined(select: Select, source: Source) -> Select | None:
    if (
        type(source) is not Derived
        or len(source.branches) != 1
        or not _is_plain(source.branches[0])
    ):
        return None
    (branch,) = source.branches
    outputs, place = dict(branch.outputs), list(select.sources).index(source)
    if not all(isinstance(value, Ref) for value in outputs.values()):  # a call might return a set
        return None
    sources = [*select.sources[:place], *branch.sources, *select.sources[place + 1 :]]
    return rewrite(
        Select((), sources, [*select.where, *branch.where]),
        lambda node: (
            outputs[node.name] if isinstance(node, Ref) and node.source is source else None
        ),
    )


def _is_plain(select: Select) -> bool:
    return select.keeps_rows_apart and not select.is_outline


def _shares_sources(inner: Select, outer: Select, others: Sequence[Expr]) -> bool:
    """A node can stand in several places, and would then be declared twice in one query."""
    elsewhere = (*others, *outer.sources)
    return any(contains(node, source) for source in inner.sources for node in elsewhere)


def _ties(where: Sequence[Expr], context: TableSource) -> dict[str, tuple[Expr, Expr]]:
    """For each column of a context by value: a row's value that it equals, and the condition."""
    found: dict[str, tuple[Expr, Expr]] = {}
    for condition in where:
        for own, other in equality.sides(condition):
            if isinstance(own, Ref) and own.source is context and context not in other.free:
                found.setdefault(own.name, (other, condition))
    return found


def _as_key(value: Expr, key: Column) -> Expr | None:
    """The value in the key's own type, which decides what a function of it does. None if it may not fit."""
    own = value.column.type if isinstance(value, Ref) and value.column else None
    if own == key.type:
        return value
    if own and INTEGER_BITS.get(own.sql, 0) > INTEGER_BITS.get(key.type.sql, 64):
        return None
    return build.relabel(value, key.type, key.collation)


def _equal(left: Expr, right: Expr, schema: str) -> Expr:
    return build.compare("=", left, right, schema)


def _value(read: Read, key: Column) -> Expr:
    if isinstance(key, ExpressionKey):
        assert key.tree is not None
        return key.tree
    return column(read.source, key.name)


def _is_null_unless_all_known(value: Expr) -> bool:
    """CASE WHEN count(x) = count(*) THEN ... END"""
    match value:
        case Call(copies=[1], arguments=[Compare(symbol="=", left=known, right=every), _]):
            are_counts = all(isinstance(n, Aggregate) and n.name == "count" for n in (known, every))
            return are_counts and not every.children()
    return False


def _indexable(select: Select) -> list[Select]:
    """`(a <= b) IS NOT TRUE` as one query for each of a > b, a IS NULL and b IS NULL."""
    choices: list[list[Expr]] = []
    for condition in select.where:
        match condition:
            case Not(operand=Is(what="TRUE", operand=Compare(left=Ref(), right=Ref()) as test)):
                nulls = [build.is_null(side) for side in (test.left, test.right) if side.nullable]
                choices.append([build.negate(test), *nulls])
            case _:
                choices.append([condition])
    branches = []
    for where in product(*choices):
        branches.append(replace(select, where=where))
        if len(branches) > _MOST_BRANCHES:
            return [select]
    return branches
