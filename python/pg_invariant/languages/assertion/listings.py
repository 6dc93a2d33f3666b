"""The queries that list all of an assertion's violations, each with the table that holds its rows."""

from collections.abc import Iterator

from pg_invariant.database import Database
from pg_invariant.frozen import frozen
from pg_invariant.ir.schema import Name
from pg_invariant.languages.assertion import clauses, reports, resolve, syntax
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.syntax import Node, Unsupported


@frozen
class Listing:
    table: Name | None
    sql: str


def of(db: Database, parser: Parser, condition: Node, text: str) -> list[Listing]:
    """If the condition cannot be printed in pieces, its text gives one violation for the whole."""
    found = clauses.cut(condition, tests=False)
    try:
        listings = [each for c in found.clauses for each in _of_query(db, parser, c.query)]
        if found.rest:
            listings.append(as_a_whole(parser.deparse_expression(found.rest)))
    except Unsupported:
        return [as_a_whole(text)]
    return listings


def as_a_whole(condition: str) -> Listing:
    return Listing(None, reports.of_condition(condition))


def _of_query(db: Database, parser: Parser, query: Node) -> Iterator[Listing]:
    sql = parser.deparse(query)
    outputs, branches = reports.outputs_of(db, sql), list(clauses.branches(query))
    tables = [_first_table(db, branch) for branch in branches]
    if len(set(tables)) == 1:
        yield Listing(tables[0], reports.of_rows(sql, outputs))
        return
    for table, branch in zip(tables, branches, strict=True):
        rows = parser.deparse(branch)
        if outputs and not query.get("all"):
            rows = f"SELECT DISTINCT * FROM ({rows}) AS branch"
        yield Listing(table, reports.of_rows(rows, outputs))


def _first_table(db: Database, query: Node) -> Name | None:
    """The table to report the query's rows under.

    None if the rows come from a UNION of several tables.
    """
    ctes = {cte["ctename"] for cte in syntax.nodes(query, "CommonTableExpr")}
    for node in syntax.nodes(query if syntax.is_set_operation(query) else query.get("fromClause")):
        if node.get("op") == "SETOP_UNION":
            tables = {_first_table(db, node[side]) for side in ("larg", "rarg")}
            return tables.pop() if len(tables) == 1 else None
        if node["@"] == "RangeVar" and node["relname"] not in ctes:
            return resolve.relation(db, resolve.written_name(node))
    return None
