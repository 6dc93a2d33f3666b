"""Parts that judge each written row, by its old and new values.

What such a test read must stay true until it commits. So the test locks the join keys by which it
reads other rows, and the writers of those rows walk back to the same keys, and check nothing.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from pg_invariant.ir import build, quote
from pg_invariant.ir.costly import computed_once_for_a_few_rows
from pg_invariant.ir.events import ANY_COLUMN, Subscription
from pg_invariant.ir.nearness import Near
from pg_invariant.ir.render import render, render_expr
from pg_invariant.ir.rewrite import is_printable, rewrite
from pg_invariant.ir.rule import Change, Violations
from pg_invariant.ir.schema import TEXT, Column, SqlType
from pg_invariant.ir.tree import NULL, Expr, Literal, Node, Ref, Select, Source, walk
from pg_invariant.plan import parameters
from pg_invariant.plan.links.expression import ExpressionKey
from pg_invariant.plan.monotonicity import is_self_contained
from pg_invariant.plan.plan import Query, WriteTest
from pg_invariant.plan.uses import Link

_VERBS = {"INSERT": "InsertET", "DELETE": "DeleteET"}


def write_test(change: Change, violations: Violations, number: int, per_write: bool) -> WriteTest:
    table = change.new.table
    report = Select(violations.report(), violations.select().sources, violations.where)
    if violations.deparsed:
        columns = list(table.columns)
    else:
        roots: list[Node] = [report, *filter(None, [change.escalates])]
        read = (c for row in (change.old, change.new) for c in parameters.columns_read(roots, row))
        columns = list(dict.fromkeys(read))
    rows: dict[Source, Source] = {
        change.old: parameters.row_of("old_row", columns),
        change.new: parameters.row_of("new_row", columns, len(columns) + 1),
    }

    def over_parameters(select: Select) -> str:
        bound = computed_once_for_a_few_rows(parameters.with_sources(select, rows))
        return render(replace(bound, sources=[*rows.values(), *bound.sources]))

    if violations.deparsed:
        old, new = (render(row.children()[0]) for row in rows.values())  # type: ignore[arg-type]
        sql = (
            "SELECT forbidden.key, forbidden.label, forbidden.detail, forbidden.location\n"
            f"FROM ({quote.indent(old)}) AS old, ({quote.indent(new)}) AS new,\n"
            f"  LATERAL (\n    {quote.indent(quote.indent(violations.deparsed))}) AS forbidden"
        )
    else:
        sql = over_parameters(report)
    both = (*columns, *columns)
    comment = "Has a row if the write of a row with these old and new values is forbidden."
    query = Query(f"forbidden_{number}", both, _REPORT, sql, comment)
    escalation = None
    if change.escalates:
        comment = "Has a row if this write can break the rule far away."
        sql = over_parameters(Select(where=[change.escalates]))
        escalation = Query(f"reaches_far_{number}", both, (), sql, comment)
    subscriptions = tuple(_subscriptions(change, violations, columns, per_write))
    return WriteTest(table, subscriptions, tuple(columns), query, escalation)


def _subscriptions(
    change: Change, violations: Violations, columns: Sequence[Column], per_write: bool
) -> Iterator[Subscription]:
    table = change.new.table.name
    recorded = tuple(sorted(column.name for column in columns))
    for operation in sorted(change.operations):
        side = "old" if operation == "DELETE" else "new"
        condition = _could_be_forbidden(change, violations.where, operation)
        template = Subscription(
            table, operation, side, None, condition, recorded, per_write=per_write
        )
        if operation != "UPDATE":
            yield replace(template, events=(f"{_VERBS[operation]}({table.name})",))
            continue
        for name in change.columns or (ANY_COLUMN,):
            event = f"UpdateAttribute({name or '*'}, {table.name})"
            yield replace(template, changed=name, events=(event,))


def judging_alike(test: WriteTest, change: Change, violations: Violations) -> WriteTest:
    """Notes which columns decide an insert's fate. The others only name the row in an error."""
    refs = (node for root in violations.where for node in walk(root) if isinstance(node, Ref))
    read = {ref.column for ref in refs if ref.source is change.new}
    names = tuple(sorted(column.name for column in read if column))
    if None in read or (test.table.key and set(test.table.key) <= set(names)):
        return test
    own = (
        replace(s, judged_by=names) if s.operation == "INSERT" else s for s in test.subscriptions
    )
    return replace(test, subscriptions=tuple(own))


def _could_be_forbidden(change: Change, where: Sequence[Expr], operation: str) -> str | None:
    """The conditions that a trigger can test on the row alone, so that a legal write calls nothing."""
    own = [
        condition
        for condition in where
        if condition.free <= {change.old, change.new}
        and is_printable(condition)
        and is_self_contained(condition)
    ]
    if not own:
        return None
    absent = {"INSERT": change.old, "DELETE": change.new}.get(operation)

    def null_if_absent(node: Node) -> Node | None:
        if isinstance(node, Ref) and node.source is absent:
            return Literal(f"NULL::{node.column.type.sql}") if node.column else NULL
        return None

    test = rewrite(build.all_of(*own), null_if_absent)
    return render_expr(test, {change.old: "old", change.new: "new"})


def matches_absent_row(change: Change, link: Link, strict: Collection[Expr]) -> bool:
    """Whether the link can lead on from the nulls of an insert's OLD or a delete's NEW, which no event holds."""
    absent_in = {change.old: "INSERT", change.new: "DELETE"}.get(link.parent.source)
    is_computed = any(
        isinstance(k, ExpressionKey) and k.tree not in strict for k in link.parent_keys
    )
    return absent_in in change.operations and (link.nulls_match or is_computed)


def anchors(change: Change, violations: Violations) -> list[Ref]:
    """The old and new geometries around which a local spatial test reads."""
    nodes = (
        node
        for root in (violations.select(), *filter(None, [change.escalates]))
        for node in walk(root)
    )
    found = (anchor for node in nodes if isinstance(node, Near) for anchor in node.anchors)
    return list(
        {(a.source, a.name): a for a in found if a.source in (change.old, change.new)}.values()
    )


_REPORT = (
    Column("key", SqlType("jsonb", "U")),
    *(Column(name, TEXT) for name in ("label", "detail", "location")),
)
