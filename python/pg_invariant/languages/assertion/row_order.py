"""Finds what may depend on the order in which rows happen to be stored, which any write can change."""

from collections.abc import Sequence

from pg_invariant.languages.assertion import syntax
from pg_invariant.languages.assertion.syntax import Node

_IN_TURN = frozenset(
    """string_agg array_agg json_agg jsonb_agg json_object_agg jsonb_object_agg xmlagg any_value
    row_number ntile lag lead first_value last_value nth_value""".split()  # noqa: SIM905
)

# Bits of a window's frameOptions. The second is for both of its ends.
_ROWS, _UNBOUNDED = 0x4, 0x120


def unordered(queries: Sequence[Node]) -> str | None:
    links = syntax.nodes(list(queries), "SubLink")
    counted = {id(link["subselect"]) for link in links if link["subLinkType"] == "EXISTS_SUBLINK"}
    for query in syntax.nodes(list(queries), "SelectStmt"):
        firsts = syntax.distinct_on(query)
        is_sorted = len(query.get("sortClause", [])) > len(firsts)
        if (syntax.is_limited(query) or firsts) and not is_sorted and id(query) not in counted:
            return "LIMIT, OFFSET or DISTINCT ON"
    clauses = (q.get("windowClause", []) for q in syntax.nodes(list(queries), "SelectStmt"))
    unsorted = {w["name"] for named in clauses for w in named if "orderClause" not in w}
    for call in syntax.nodes(list(queries), "FuncCall"):
        name, over = syntax.words(call["funcname"])[-1], call.get("over", {})
        if name in _IN_TURN and not ("agg_order" in call or _is_sorted(over, unsorted)):
            return f"{name}()"
    for window in syntax.nodes(list(queries), "WindowDef"):
        frame = window.get("frameOptions", 0)
        if frame & _ROWS and frame & _UNBOUNDED != _UNBOUNDED and not _is_sorted(window, unsorted):
            return "a window frame of ROWS"
    if any("agg_order" not in call for call in syntax.nodes(list(queries), "JsonAggConstructor")):
        return "json_arrayagg() or json_objectagg()"
    return None


def _is_sorted(window: Node, unsorted_names: set[str]) -> bool:
    named = window.get("refname") or window.get("name")
    return "orderClause" in window or bool(named and named not in unsorted_names)
