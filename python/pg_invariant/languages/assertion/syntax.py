"""Ways to look at pglast's parse trees, in their JSON form: {"NodeType": {"field": ...}}."""

from collections.abc import Iterator
from typing import Any

Node = dict[str, Any]
ColumnName = tuple[str, str]  # the alias, which may be empty, and the column or *

_IN_TURN = frozenset(
    """string_agg array_agg json_agg jsonb_agg json_object_agg jsonb_object_agg xmlagg row_number
    ntile lag lead first_value last_value nth_value""".split()  # noqa: SIM905
)


class Unfamiliar(Exception):
    """A shape that is enforced by checking everything. Its argument says which."""


def unpack(node: Node) -> tuple[str, Node]:
    ((kind, fields),) = node.items()
    return kind, fields


def nodes(tree: Any, *, into_queries: bool = True) -> Iterator[tuple[str, Node]]:
    """Every node, in the order of the text."""
    waiting = [tree]
    while waiting:
        found = waiting.pop()
        if isinstance(found, list):
            waiting += reversed(found)
        elif isinstance(found, dict):
            if len(found) == 1 and next(iter(found))[0].isupper():
                yield unpack(found)
                if "SelectStmt" in found and not into_queries:
                    continue
            waiting += reversed(found.values())


def words(names: list[Node]) -> list[str]:
    return ["*" if "A_Star" in name else name["String"]["sval"] for name in names]


def column_name(node: Node) -> ColumnName | None:
    if "ColumnRef" not in node:
        return None
    *_, alias, name = "", *words(node["ColumnRef"]["fields"])
    return alias, name


def column_node(alias: str, name: str) -> Node:
    return {"ColumnRef": {"fields": [{"String": {"sval": word}} for word in (alias, name)]}}


def mentions(tree: Any) -> set[ColumnName]:
    return {name for kind, fields in nodes(tree) if (name := column_name({kind: fields}))}


def conjuncts(condition: Node | None) -> list[Node]:
    if condition and condition.get("BoolExpr", {}).get("boolop") == "AND_EXPR":
        return [part for argument in condition["BoolExpr"]["args"] for part in conjuncts(argument)]
    return [condition] if condition else []


def negated(condition: Node) -> Node | None:
    found = condition.get("BoolExpr", {})
    return found["args"][0] if found.get("boolop") == "NOT_EXPR" else None


def is_set_operation(query: Node) -> bool:
    return bool(query["op"] != "SETOP_NONE")


def is_limited(query: Node) -> bool:
    """Whether it keeps some rows for their place among the others."""
    return "limitCount" in query or "limitOffset" in query or any(query.get("distinctClause", []))


def targets(query: Node) -> list[Node]:
    return [target["ResTarget"]["val"] for target in query.get("targetList", [])]


def output_names(query: Node) -> list[str]:
    """Right for PostgreSQL's own printing of a query, which names every other output."""
    if is_set_operation(query):
        return output_names(query["larg"])
    if "valuesLists" in query:
        return [f"column{n + 1}" for n in range(len(query["valuesLists"][0]["List"]["items"]))]
    found = (target["ResTarget"] for target in query.get("targetList", []))
    return [t.get("name") or (column_name(t["val"]) or ("", "?column?"))[1] for t in found]


def unordered(*trees: Any) -> str | None:
    """Something whose result may depend on the order in which rows happen to be stored."""
    counted = [
        link["subselect"]["SelectStmt"]
        for _, link in nodes(list(trees))
        if link.get("subLinkType") == "EXISTS_SUBLINK"
    ]
    for kind, fields in nodes(list(trees)):
        if (
            kind == "SelectStmt"
            and is_limited(fields)
            and "sortClause" not in fields
            and fields not in counted
        ):
            return "LIMIT, OFFSET or DISTINCT ON"
        if kind == "FuncCall" and (name := words(fields["funcname"])[-1]) in _IN_TURN:
            over = fields.get("over", {})
            if "agg_order" not in fields and "orderClause" not in over and "name" not in over:
                return f"{name}()"
    return None
