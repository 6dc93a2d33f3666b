"""Checks a rule once for each group, where its text has each row of the group ask the same question.

    context Entry inv: account.entries.amount->sum() <= account.cap

depends on an entry only through its account_id. Checked entry by entry, one write would add up the
group once for each of its rows. With the values of account_id as the context, it is added up once,
and its total can be kept.
"""

from collections.abc import Sequence
from dataclasses import replace

from pg_invariant.ir import build, quote
from pg_invariant.ir.render import render
from pg_invariant.ir.rewrite import is_printable, rewrite
from pg_invariant.ir.rule import NO_TEXT, Part, Violations
from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import (
    Aggregate,
    Compare,
    Derived,
    Expr,
    Node,
    Query,
    Ref,
    Same,
    Select,
    Subquery,
    TableSource,
    column,
    walk,
)
from pg_invariant.plan import parameters, views
from pg_invariant.plan.groups import names_a_group
from pg_invariant.plan.links import equality
from pg_invariant.plan.narrowing import NO_LIMIT
from pg_invariant.plan.paths import context_key
from pg_invariant.plan.reads import find_reads


def by_group(part: Part) -> Part | None:
    by_rows, full = part.incremental, part.full
    if not (by_rows and full and (row := by_rows.context)) or by_rows.by_value or by_rows.joined:
        return None
    own = [test for test in by_rows.where if test.free == {row} and not _has_query(test)]
    shared = _tied_to(Select(where=[test for test in by_rows.where if test not in own]), row)
    keys = _group_columns(shared, row)
    if not keys or not is_printable(by_rows.select()):
        return None
    group = TableSource("value", replace(row.table, columns=tuple(keys)))
    of_group = parameters.with_sources(shared, {row: group}).where
    member = [*(_is_member(row, group, key) for key in keys), *own]
    regrouped = Violations(group, [*of_group, build.exists([row], *member)], NO_TEXT, by_value=True)
    reads = find_reads(regrouped)
    context_key(reads, ())
    if not all(read.has_reverse_path for read in reads):
        return None
    sql = _violating_rows(by_rows, group, Select((), [row], [*of_group, *member]))
    # Deparsed SQL can be limited only by the key that it was printed with.
    full = replace(full, context=None) if full.deparsed else full
    return replace(part, full=full, incremental=replace(regrouped, key=by_rows.key, deparsed=sql))


def _has_query(test: Expr) -> bool:
    return any(isinstance(node, Query) for node in walk(test))


def _aggregates(node: Node) -> bool:
    """Whether it is a correlated subquery that aggregates."""
    if not (isinstance(node, Subquery) and node.free):
        return False
    inside = walk(node.select.outputs[0][1], into_queries=False)
    return any(isinstance(each, Aggregate) for each in inside)


def _group_columns(shared: Select, row: TableSource) -> list[Column]:
    """The row's columns that the shared question reads, if many rows can have the same."""
    nodes = list(walk(shared))
    if any(isinstance(node, Ref) and node.source is row and not node.column for node in nodes):
        return []
    keys = parameters.columns_read([shared], row)
    is_one_row = set(row.table.key) <= {key.name for key in keys}
    if is_one_row or not any(map(_aggregates, nodes)) or not all(map(names_a_group, keys)):
        return []
    # 1.0 and 1.00 are one group, and only a comparison surely takes them alike.
    operands = (
        c for node in nodes if not isinstance(node, Compare | Same) for c in node.children()
    )
    computed_with = {
        each.column for each in operands if isinstance(each, Ref) and each.source is row
    }
    return [] if any(key.type.sql == "numeric" for key in computed_with if key) else keys


def _is_member(row: TableSource, group: TableSource, key: Column) -> Expr:
    sides = column(row, key.name), column(group, key.name)
    if key.not_null:
        return build.compare("=", *sides)
    return Same(*sides, common_type=key.type.sql, nullable=False)


def _tied_to(shared: Select, row: TableSource) -> Select:
    """Under `a.id = e.account_id`, a total for a.id is one for e.account_id, and can be kept as such."""

    def tied(node: Node) -> Node | None:
        if not isinstance(node, Select) or not (equals := _equals(node.where, row)):
            return None

        def own_value(each: Node) -> Node | None:
            return equals.get((each.source, each.name)) if isinstance(each, Ref) else None

        def in_total(each: Node) -> Node | None:
            return rewrite(each, own_value) if _aggregates(each) else None

        return replace(node, where=[rewrite(test, in_total) for test in node.where])

    return rewrite(shared, tied)


def _equals(where: Sequence[Expr], row: TableSource) -> dict[tuple[Node, str], Ref]:
    """Each column that the conditions make identical to one of the row's."""
    return {
        (other.source, other.name): own
        for test in where
        if isinstance(test, Compare)
        for own, other in equality.sides(test)
        if isinstance(own, Ref) and isinstance(other, Ref) and own.source is row
        if own.column and other.column and names_a_group(other.column)
        if own.column.type == other.column.type and other.source is not row
    }


def _violating_rows(by_rows: Violations, group: TableSource, members: Select) -> str:
    """The rule's own violations, looked for only in the groups that fail the shared question."""
    row = by_rows.context
    assert row is not None
    key = list(map(row.table.column, row.table.key))
    places = [f"row_{n}" for n in range(1, len(key) + 1)]
    outputs = [(place, column(row, each.name)) for place, each in zip(places, key, strict=True)]
    # The LIMIT keeps the subquery apart, so that the question is asked once for each group.
    member = Derived("member", [replace(members, outputs=outputs, limit=NO_LIMIT)])
    names = [each.name for each in group.table.columns]
    located = [(f"key_{n}", column(group, name)) for n, name in enumerate(names, start=1)]
    found = Select([*located, *((p, Ref(member, p)) for p in places)], [group, member])
    distinct = replace(group, distinct_on=tuple(names))
    suspects = render(parameters.with_sources(found, {group: distinct}))
    is_suspect = " AND ".join(
        equality.equals(f"own.key_{n}", each, f"suspect.row_{n}")
        for n, each in enumerate(key, start=1)
    )
    own = quote.indent(quote.indent(views.for_a_few_rows(by_rows, key)))
    return (
        f"SELECT found.*, {', '.join(f'suspect.{name}' for name, _ in located)}\n"
        f"FROM (\n  {quote.indent(suspects)}) AS suspect, LATERAL (\n"
        f"  SELECT {views.REPORT_COLUMNS} FROM (\n    {own}) AS own\n"
        f"  WHERE {is_suspect} OFFSET 0) AS found"
    )
