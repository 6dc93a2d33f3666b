"""Has a query compute each costly value once, however small the query is.

    (SELECT ... closure ...) > 1 AND (SELECT ... closure ...) < 9

    (WITH shared AS MATERIALIZED (SELECT (SELECT ... closure ...) AS value)
     SELECT (SELECT shared.value FROM shared) > 1 AND (SELECT shared.value FROM shared) < 9)

Our planner cannot see through a shared value, so this is done last, to a query that is about to be printed.
A query keeps its copies if WITH would hide a join from PostgreSQL.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

from pg_invariant.ir import build
from pg_invariant.ir.decorrelate import decorrelate
from pg_invariant.ir.sharing import Scope, Shared, Sharing, wrapped
from pg_invariant.ir.tree import (
    Call,
    Compare,
    Exists,
    Expr,
    Junction,
    Node,
    Query,
    Recursive,
    Same,
    Select,
    TableSource,
    walk,
)


class CostlyCall(Call):
    """A call of a function that may take far longer than an operator does."""


def computed_once(select: Select) -> Select:
    """The query must have no Shared wrappers left."""
    nodes = list(walk(select))
    scans = (node for node in nodes if isinstance(node, Select) and not node.free)
    joined = {subquery for scan in scans for subquery in decorrelate(scan).replaced}
    costly = [n for n in nodes if isinstance(n, Expr) and n not in joined and _is_costly(n)]
    return _SharingOfCostly(select, costly).resolve(select) if costly else select


def computed_once_for_a_few_rows(select: Select) -> Select:
    """For the check after a write, where no condition that an index can serve may be hidden."""
    condition = build.all_of(*select.where)
    costly = [node for node in walk(condition) if isinstance(node, Expr) and _is_costly(node)]
    once = _SharingBesideIndexes(condition, costly).resolve(condition) if costly else condition
    return select if once is condition else replace(select, where=build.conjuncts(once))


def _is_costly(node: Expr) -> bool:
    if not isinstance(node, Query):
        return isinstance(node, CostlyCall)
    if isinstance(node, Exists) and node.free:  # PostgreSQL makes a join or a hash table of it
        return any(isinstance(source, Recursive) for source in node.select.sources)
    return not node.select.is_lookup


class _SharingOfCostly(Sharing):
    def __init__(self, root: Node, costly: Collection[Expr]) -> None:
        self._costly: dict[Node, Shared] = {value: wrapped(value) for value in costly}
        super().__init__([root])

    def _wrapper(self, node: Node) -> Shared | None:
        return self._costly.get(node)

    def _is_worth_binding(self, node: Node) -> bool:
        return True

    def _select(self, select: Select, candidates: Sequence[Shared], scope: Scope) -> Select:
        """Nothing joins its FROM list, where a value would be computed even if no one needs it."""
        if select.where:
            select = replace(select, where=[build.all_of(*select.where)])
        return super()._select(select, (), scope)

    def _may_enclose(self, parts: Sequence[Expr], values: int) -> bool:
        waiting: list[Node] = list(parts)
        seen: set[Node] = set()
        while waiting:
            node = waiting.pop()
            if node in seen or self._bits.get(node, 0) & values:
                continue
            seen.add(node)
            if isinstance(node, Query) and not node.select.is_lookup:
                if node.free and (isinstance(node, Exists) or self._facts[node].reached & values):
                    return False
            else:
                waiting += node.children()
        return not any(map(_is_join_condition, parts))


class _SharingBesideIndexes(_SharingOfCostly):
    def _may_enclose(self, parts: Sequence[Expr], values: int) -> bool:
        return super()._may_enclose(parts, values) and not any(map(_is_searchable, parts))


def _is_searchable(condition: Expr) -> bool:
    """Whether it tests a table's row against a value from elsewhere, as an index scan does."""
    if isinstance(condition, Junction):
        return any(map(_is_searchable, condition.parts))
    if not isinstance(condition, Compare | Same | Call):
        return False
    operands = condition.children()
    return any(
        isinstance(source, TableSource) and any(source not in other.free for other in operands)
        for operand in operands
        if not any(isinstance(node, Query | CostlyCall) for node in walk(operand))
        for source in operand.free
    )


def _is_join_condition(part: Expr) -> bool:
    is_equality = isinstance(part, Same) or (isinstance(part, Compare) and part.symbol == "=")
    return is_equality and len(part.free) > 1 and all(side.free for side in part.children())
