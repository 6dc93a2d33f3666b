"""Writes a count that only asks whether there is a row as a search for that row.

    (SELECT count(*) FROM emp WHERE dept_id = d.id AND pay > d.cap) > 0

as EXISTS can be narrowed to the changed row, whose writers can share their lock.
"""

from collections import Counter
from dataclasses import replace
from decimal import Decimal

from pg_invariant.ir import build
from pg_invariant.ir.constants import number_of
from pg_invariant.ir.rewrite import is_printable, substitute
from pg_invariant.ir.rule import Part
from pg_invariant.ir.tree import Aggregate, Compare, Node, Select, Subquery, walk

_SOME_IF_COUNT_IS = {(">", Decimal(0)), ("<>", Decimal(0)), (">=", Decimal(1))}
_MIRRORED = {"<": ">", "<>": "<>", "<=": ">="}


def instead_of_counts(part: Part) -> Part:
    found = part.incremental
    if found is None or part.change or not is_printable(found.select()):
        return part
    conditions = Select(where=found.where)
    uses = Counter(child for node in walk(conditions) for child in node.children())
    searches = {
        node: build.exists(count.select.sources, *count.select.where)
        for node in walk(conditions)
        # A count that is also used as a number keeps its total, which a second reader would forbid.
        if (count := _count_that_must_find_some(node)) and uses[count] == uses[count.select] == 1
    }
    if not searches:
        return part
    where = build.conjuncts(*substitute(conditions, searches).where)
    return replace(part, incremental=replace(found, where=where))


def _count_that_must_find_some(test: Node) -> Subquery | None:
    if not (isinstance(test, Compare) and test.schema == "pg_catalog"):
        return None
    ways = (test.left, test.symbol, test.right), (test.right, _MIRRORED.get(test.symbol), test.left)
    for count, symbol, bound in ways:
        if isinstance(count, Subquery) and (symbol, number_of(bound)) in _SOME_IF_COUNT_IS:
            select, ((_, value),) = count.select, count.select.outputs
            is_plain = not (select.group_by or select.having) and select.limit is None
            if is_plain and isinstance(value, Aggregate) and value.template == "count(*)":
                return count
    return None
