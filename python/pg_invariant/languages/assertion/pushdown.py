"""Rewrites the forms through which PostgreSQL cannot push a key, and so would read whole tables.

Each rewritten query has the same rows as before.
"""

from collections.abc import Sequence

from pg_invariant.ir import quote
from pg_invariant.languages.assertion import clauses, expansion, recursion, syntax
from pg_invariant.languages.assertion.expansion import Views
from pg_invariant.languages.assertion.needs import Needs
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.syntax import Node
from pg_invariant.languages.assertion.trees import RecursiveCte

_IS_NULL = "IS NOT DISTINCT FROM NULL"  # unlike IS NULL, it takes a composite value as a whole
# Both rewrites repeat a query, so nesting would multiply it.
_MOST_REPEATED_NODES = 400
_MOST_INLINED_QUERIES = 200


class Pushdown:
    def __init__(
        self, parser: Parser, views: Views, recursions: Sequence[RecursiveCte], needs: Needs
    ) -> None:
        self._parser = parser
        self._views = views
        self._recursions = recursions
        self._needs = needs

    def for_a_few_rows(self, query: Node) -> Node:
        size = expansion.expanded_queries(query, self._views, inlining_all=True)
        if size > _MOST_INLINED_QUERIES:
            return query
        found: Node = syntax.rewritten(query, self._rewritten)
        return found

    def _rewritten(self, node: Node) -> Node | None:
        match node["@"]:
            case "RangeVar" if view := self._views(node):
                return self._view(node, view)
            case "CommonTableExpr" if not self._needs.is_fence(node):
                return self._cte(node)
            case "WindowDef" if "partitionClause" in node and "orderClause" in node:
                return node | {"orderClause": list(map(_not_from_an_index, node["orderClause"]))}
            case "SelectStmt" if "whereClause" in node:
                query = syntax.with_fields_rewritten(node, self._rewritten)
                return query | {"whereClause": syntax.rewritten(query["whereClause"], self._probes)}
        return None

    def _view(self, table: Node, view: Node) -> Node:
        """A view is written out only if there is something to rewrite in it."""
        query = syntax.rewritten(view, self._rewritten)
        if query == view:
            return table
        alias = table.get("alias", {"@": "Alias", "aliasname": table["relname"]})
        return {"@": "RangeSubselect", "subquery": query, "alias": alias}

    def _cte(self, cte: Node) -> Node:
        """A CTE that is used twice would be worked out in full, and so would a recursion."""
        for source in self._recursions:
            if source.cte == cte:
                own = syntax.with_fields_rewritten(cte, self._rewritten)
                cte = recursion.for_each_start(self._parser, own, source)
                break
        else:
            cte = syntax.with_fields_rewritten(cte, self._rewritten)
        return cte | {"ctematerialized": "CTEMaterializeNever"}

    def _probes(self, node: Node) -> Node | None:
        """NOT IN hashes its whole subquery. The same three truth values can come from probes."""
        if node["@"] == "SelectStmt":
            return node
        inner = syntax.negated(node)
        link = inner or node
        wanted = ("ANY_SUBLINK", ["="]) if inner else ("ALL_SUBLINK", ["<>"])
        if (link.get("subLinkType"), syntax.words(syntax.sublink_operator(link))) != wanted:
            return None
        if link["testexpr"]["@"] == "RowExpr" or syntax.size(link) > _MOST_REPEATED_NODES:
            return None
        alias, name = syntax.unused_names(link, "among", "among_value")
        some = f"EXISTS (SELECT FROM (SELECT $2) AS {alias}({name})"
        equal = f"$1 = {name}" if inner else f"NOT $1 <> {name}"
        unknown = f"$1 {_IS_NULL} AND {some}) OR {some} WHERE {name} {_IS_NULL})"
        sql = f"CASE WHEN {some} WHERE {equal}) THEN false WHEN {unknown} THEN NULL ELSE true END"
        return self._parser.expression(sql, link["testexpr"], link["subselect"])


def _not_from_an_index(key: Node) -> Node:
    """Hides a sort key from indexes.

    To spare a sort, PostgreSQL may otherwise walk an index on this key through all of the
    partitions.
    """
    if syntax.column_name(key["node"]) is None:
        return key
    return key | {"node": {"@": "CoalesceExpr", "args": [key["node"], key["node"]]}}


def can_subtract(query: Node) -> bool:
    is_except = query["op"] == "SETOP_EXCEPT" and not query.get("all")
    return is_except and not clauses.has_clauses_of_its_own(query)


def subtraction(parser: Parser, wrapped: Node, key: Node) -> Node:
    """For a SELECT from `left EXCEPT right`: each row of the left, less the rows that share its key."""
    (item,) = wrapped["fromClause"]
    alias, both = item["alias"]["aliasname"], item["subquery"]
    names = ", ".join(map(quote.identifier, syntax.words(item["alias"]["colnames"])))
    (taken,), (_, name) = syntax.unused_names(wrapped, "taken"), syntax.column_name(key) or ("", "")
    rows = f"SELECT * FROM (SELECT $1) AS {taken}({names}) WHERE"
    equal = f"{rows} {taken}.{name} = {alias}.{name}"
    null = f"{rows} {alias}.{name} {_IS_NULL} AND {taken}.{name} {_IS_NULL}"
    remains = f"EXISTS (SELECT {alias}.* EXCEPT ({equal} UNION ALL {null}))"
    left = wrapped | {"fromClause": [item | {"subquery": both["larg"]}]}
    return syntax.with_condition(left, "whereClause", parser.expression(remains, both["rarg"]))
