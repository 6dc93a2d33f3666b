"""Splits a part that can fail in several ways, so that each way is checked by its cheapest means.

    context Account inv: entries.amount->sum() <= cap and entries->forAll(amount < 100)

As one query it reads the whole group. Apart, the sum has a kept total and the search is narrowed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pg_invariant.ir import build
from pg_invariant.ir.rewrite import is_printable
from pg_invariant.ir.rule import Part
from pg_invariant.ir.tree import Exists, Expr, Junction, Query, walk
from pg_invariant.plan.totals import is_total

Test = Callable[[Expr], bool]


def split(part: Part, goes_apart: Test) -> tuple[Part, Part] | None:
    """The part with its totals, and one with the alternatives of an OR that should go apart from them."""
    found = part.incremental
    if found is None or part.change or not is_printable(found.select()):
        return None
    if not (halves := _split_one_of(found.where, goes_apart)):
        return None
    found = replace(found, tree_is_cheaper=bool(found.deparsed))  # that SQL still tests both
    totalled, other = (replace(found, where=where) for where in halves)
    return replace(part, incremental=totalled), Part(part.table, None, other)


def searches_a_group(condition: Expr) -> bool:
    queries = (node for node in walk(condition) if isinstance(node, Query))
    return any(not (query.select.is_lookup or is_total(query)) for query in queries)


def has_no_total(condition: Expr) -> bool:
    return not any(map(is_total, walk(condition)))


def _split_one_of(conditions: Sequence[Expr], goes_apart: Test) -> list[list[Expr]] | None:
    """Two lists of conditions. All of one or of the other are true exactly if all of these are."""
    for place, condition in enumerate(conditions):
        if halves := _split(condition, goes_apart):
            before, after = conditions[:place], conditions[place + 1 :]
            return [build.conjuncts(*before, half, *after) for half in halves]
    return None


def _split(condition: Expr, goes_apart: Test) -> list[Expr] | None:
    match condition:
        case Junction(word="OR", parts=parts):
            leaving = list(filter(goes_apart, parts))
            staying = [part for part in parts if part not in leaving]
            if leaving and not all(map(has_no_total, staying)):
                return [build.any_of(*staying), build.any_of(*leaving)]
        case Junction(word="AND", parts=parts) if halves := _split_one_of(parts, goes_apart):
            return [build.all_of(*half) for half in halves]
        case Exists(select=select) if select.keeps_rows_apart:
            if halves := _split_one_of(select.where, goes_apart):
                return [replace(condition, select=replace(select, where=half)) for half in halves]
    return None
