"""Cuts a condition into the queries whose rows are violations."""

from collections.abc import Callable, Iterator

from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.languages.assertion import syntax
from pg_invariant.languages.assertion.functions import Functions
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.syntax import Node


@frozen
class Clause:
    """A demand on a query: that it have no rows, or that each of its rows pass a test."""

    query: Node
    test: Node | None = None  # the SubLink of `x op ALL (query)` or of `NOT x op ANY (query)`


@frozen
class Condition:
    clauses: list[Clause]
    rest: Node | None  # what else the condition demands


def cut(condition: Node, *, tests: bool) -> Condition:
    """Splits the condition at AND into NOT EXISTS clauses and the rest.

    With `tests`, `x op ALL (query)` and `x NOT IN (query)` are clauses too.
    """
    clauses, rest = [], []
    for conjunct in syntax.conjuncts(condition):
        inner = syntax.negated(conjunct)
        link = inner or conjunct
        is_test = link.get("subLinkType") == ("ANY_SUBLINK" if inner else "ALL_SUBLINK")
        if inner and link.get("subLinkType") == "EXISTS_SUBLINK":
            clauses.append(Clause(link["subselect"]))
        elif tests and is_test and not syntax.has(link["testexpr"], "SubLink"):
            clauses.append(Clause(link["subselect"], link))
        else:
            rest.append(conjunct)
    return Condition(clauses, syntax.all_of(rest) if rest else None)


def has_clauses_of_its_own(query: Node) -> bool:
    return "withClause" in query or "sortClause" in query or syntax.is_limited(query)


def branches(query: Node, can_split: Callable[[Node], bool] = lambda _: True) -> Iterator[Node]:
    """A UNION has rows if any of its branches has."""
    if query["op"] == "SETOP_UNION" and not has_clauses_of_its_own(query) and can_split(query):
        yield from branches(query["larg"], can_split)
        yield from branches(query["rarg"], can_split)
    else:
        yield query


def as_subquery(parser: Parser, query: Node) -> Node:
    wishes = (f"c{n + 1}" for n in range(len(syntax.output_names(query))))
    alias, *names = syntax.unused_names(query, "united", *wishes)
    outputs = ", ".join(f"{alias}.{name}" for name in names)
    listed = f"({', '.join(map(quote.identifier, names))})" if names else ""
    return parser.query(f"SELECT {outputs} FROM (SELECT $1) AS {alias}{listed}", query)


def failing_rows(parser: Parser, functions: Functions, query: Node, test: Node) -> Node:
    """`2 >= ALL (SELECT n FROM t)` is violated by the rows of `SELECT n FROM t WHERE NOT 2 >= n`."""
    if not _can_test_in_place(functions, query):
        query = as_subquery(parser, query)
    values = syntax.targets(query)
    row = {"@": "RowExpr", "args": values, "row_format": "COERCE_EXPLICIT_CALL"}
    tested = test["testexpr"]
    failed = syntax.operation(
        syntax.sublink_operator(test), tested, row if tested["@"] == "RowExpr" else values[0]
    )
    if test["subLinkType"] == "ALL_SUBLINK":
        failed = syntax.negation(failed)
    clause = "havingClause" if "groupClause" in query else "whereClause"
    return syntax.with_condition(query, clause, failed)


def _can_test_in_place(functions: Functions, query: Node) -> bool:
    if "fromClause" not in query or syntax.is_limited(query) or "distinctClause" in query:
        return False
    outputs = [query.get("targetList"), query.get("sortClause")]
    if syntax.has(outputs, "RowExpr", "CollateClause", "SubLink"):
        return False
    for call in syntax.nodes(outputs, "FuncCall"):
        overloads = functions.overloads(*syntax.qualified_name(call["funcname"]))
        if "over" in call or any(each.returns_set for each in overloads):
            return False
    return "groupClause" in query or not may_aggregate(functions, query)


def may_aggregate(functions: Functions, query: Node) -> bool:
    outputs = [query.get("targetList"), query.get("sortClause")]
    if (
        "groupClause" in query
        or "havingClause" in query
        or syntax.has(outputs, "JsonAggConstructor")
    ):
        return True
    calls = (call for call in syntax.nodes(outputs, "FuncCall") if "over" not in call)
    names = (syntax.qualified_name(call["funcname"]) for call in calls)
    return any(each.kind == "a" for name in names for each in functions.overloads(*name))


def sides_of_full_join(query: Node, are_identical: Callable[[Node, list[str]], bool]) -> list[Node]:
    """The query with a left join, and with a right join.

    Each row of a full join is a row of one of the two. But a column of USING is the right side's in
    the right join, so `are_identical` must tell that its equal values cannot differ, as 1 and 1.0 do.
    """
    first, *others = query["fromClause"]
    is_plain = {"groupClause", "havingClause", "distinctClause"}.isdisjoint(query)
    outputs = [query.get("targetList"), query.get("sortClause")]
    if others or first.get("jointype") != "JOIN_FULL" or not is_plain:
        return [query]
    if syntax.is_limited(query) or syntax.has(outputs, "FuncCall", "JsonAggConstructor"):
        return [query]
    kinds = ("JOIN_LEFT", "JOIN_RIGHT")
    sides = [query | {"fromClause": [first | {"jointype": kind}]} for kind in kinds]
    merged = syntax.words(first.get("usingClause", []))
    return sides if not merged or are_identical(sides[0], merged) else [query]
