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
        picks_rows = syntax.is_limited(query) or syntax.distinct_on(query)
        if picks_rows and "sortClause" not in query and id(query) not in counted:
            return "LIMIT, OFFSET or DISTINCT ON"
    for call in syntax.nodes(list(queries), "FuncCall"):
        name, over = syntax.words(call["funcname"])[-1], call.get("over", {})
        is_sorted = "agg_order" in call or "orderClause" in over or "name" in over
        if name in _IN_TURN and not is_sorted:
            return f"{name}()"
    for window in syntax.nodes(list(queries), "WindowDef"):
        frame, is_sorted = (
            window.get("frameOptions", 0),
            "orderClause" in window or "refname" in window,
        )
        if frame & _ROWS and frame & _UNBOUNDED != _UNBOUNDED and not is_sorted:
            return "a window frame of ROWS"
    if any("agg_order" not in call for call in syntax.nodes(list(queries), "JsonAggConstructor")):
        return "json_arrayagg() or json_objectagg()"
    return None
