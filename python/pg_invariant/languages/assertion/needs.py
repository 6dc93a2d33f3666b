"""What an assertion needs of its subqueries besides their rows, which rules out merging them."""

import re
from collections.abc import Sequence

from pg_invariant.frozen import frozen
from pg_invariant.languages.assertion import row_order, syntax
from pg_invariant.languages.assertion.functions import Functions
from pg_invariant.languages.assertion.syntax import Node

_IN_ANY_ORDER = re.compile(
    r"count|sum|avg|min|max|every|corr|(bool|bit|regr|covar)_.*|stddev.*|var(iance|_.*)"
)


@frozen
class Needs:
    order: bool  # something may read the rows of a sorted subquery in turn
    fences: bool  # something may fail on a row that a MATERIALIZED CTE leaves out

    def is_fence(self, cte: Node) -> bool:
        return self.fences and cte.get("ctematerialized") == "CTEMaterializeAlways"


def of(queries: Sequence[Node], functions: Functions) -> Needs:
    trees = list(queries)
    is_sorted = any("sortClause" in query for query in syntax.nodes(trees, "SelectStmt"))
    return Needs(is_sorted and _reads_in_turn(trees, functions), _may_fail(trees))


def _reads_in_turn(queries: list[Node], functions: Functions) -> bool:
    if any(link["subLinkType"] == "ARRAY_SUBLINK" for link in syntax.nodes(queries, "SubLink")):
        return True
    for call in syntax.nodes(queries, "FuncCall"):
        schema, name = syntax.qualified_name(call["funcname"])
        is_indifferent = (
            schema == "pg_catalog" and _IN_ANY_ORDER.fullmatch(name)
        ) or "agg_order" in call
        if not is_indifferent and any(f.kind == "a" for f in functions.overloads(schema, name)):
            return True
    return row_order.unordered(queries) is not None


def _may_fail(queries: list[Node]) -> bool:
    casts = (cast for cast in syntax.nodes(queries, "TypeCast") if cast["arg"]["@"] != "A_Const")
    calls = (syntax.words(call["funcname"])[-1] for call in syntax.nodes(queries, "FuncCall"))
    operators = (syntax.words(each["name"])[-1] for each in syntax.nodes(queries, "A_Expr"))
    return (
        any(syntax.words(cast["typeName"]["names"]) != ["text"] for cast in casts)
        or any(not _IN_ANY_ORDER.fullmatch(name) for name in calls)
        or any(symbol in ("/", "%", "^") for symbol in operators)
    )
