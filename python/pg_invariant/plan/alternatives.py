"""Splits a part that can fail by a total, or else by a search of the group, into one for each.

    context Account inv: entries.amount->sum() <= cap and entries->forAll(amount < 100)

As one query it reads the whole group. Apart, the sum has a kept total and the search is narrowed.
"""

from collections.abc import Sequence
from dataclasses import replace

from pg_invariant.ir import build
from pg_invariant.ir.rewrite import is_printable
from pg_invariant.ir.rule import Part, Rule
from pg_invariant.ir.tree import Exists, Expr, Junction, Query, walk
from pg_invariant.plan.totals import is_total


def with_totals_apart(rule: Rule) -> Rule:
    """The new parts come last, so that the others keep their numbers."""
    parts, searches = [], []
    for part in rule.parts:
        found = part.incremental
        can_split = found and not part.change and is_printable(found.select())
        if found and can_split and (halves := _split_one_of(found.where)):
            # Deparsed SQL still tests both.
            found = replace(found, tree_is_cheaper=bool(found.deparsed))
            by_total, by_search = (replace(found, where=where) for where in halves)
            searches.append(Part(part.table, None, by_search))
            part = replace(part, incremental=by_total)
        parts.append(part)
    return replace(rule, parts=[*parts, *searches])


def _split_one_of(conditions: Sequence[Expr]) -> list[list[Expr]] | None:
    """Two lists of conditions. All of one or of the other are true exactly if all of these are."""
    for place, condition in enumerate(conditions):
        if halves := _split(condition):
            before, after = conditions[:place], conditions[place + 1 :]
            return [build.conjuncts(*before, half, *after) for half in halves]
    return None


def _split(condition: Expr) -> list[Expr] | None:
    match condition:
        case Junction(word="OR", parts=parts):
            searches = list(filter(_searches, parts))
            others = [part for part in parts if part not in searches]
            if searches and any(is_total(node) for part in others for node in walk(part)):
                return [build.any_of(*others), build.any_of(*searches)]
        case Junction(word="AND", parts=parts) if halves := _split_one_of(parts):
            return [build.all_of(*half) for half in halves]
        case Exists(select=select) if select.keeps_rows_apart:
            if halves := _split_one_of(select.where):
                return [replace(condition, select=replace(select, where=half)) for half in halves]
    return None


def _searches(condition: Expr) -> bool:
    queries = (node for node in walk(condition) if isinstance(node, Query))
    return any(not (query.select.is_lookup or is_total(query)) for query in queries)
