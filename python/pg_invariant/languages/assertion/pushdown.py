"""Rewrites the forms through which PostgreSQL cannot push a key, and so would read whole tables.

It works on PostgreSQL's own printing of a query, where every operation has its parentheses.
"""

from collections.abc import Sequence

from pg_invariant.languages.assertion import syntax
from pg_invariant.languages.assertion.clauses import Query, tokens_of
from pg_invariant.text.scan import Tokens

_QUERY_STARTS = ("select", "with", "values")
_IS_NULL = "IS NOT DISTINCT FROM NULL"  # unlike IS NULL, it takes a composite value as a whole
_LONGEST_TO_REPEAT = 20_000


def for_a_few_rows(sql: str) -> str:
    return _probing(_inlining(sql))


def _inlining(sql: str) -> str:
    """A CTE that is used twice would be worked out in full."""
    tokens, edits = tokens_of(sql), []
    for place in range(len(tokens)):
        if tokens.word(place) != "with" or tokens.word(place + 1) == "recursive":
            continue
        while True:
            keyword = tokens.closing(place + 2) + 1 if tokens.word(place + 2) == "(" else place + 2
            opening = next(
                (n for n in range(keyword + 1, keyword + 4) if tokens.word(n) == "("), None
            )
            if tokens.word(keyword) != "as" or opening is None:
                break
            edits.append((tokens.span(keyword).end, tokens.span(opening).start))
            place = tokens.closing(opening) + 1
            if tokens.word(place) != ",":
                break
    for start, end in sorted(edits, reverse=True):
        sql = f"{sql[:start]} NOT MATERIALIZED {sql[end:]}"
    return sql


def _probing(sql: str) -> str:
    """NOT IN hashes its whole subquery. The same three truth values can come from probes."""
    tokens, pieces, done = tokens_of(sql), [], 0
    for place in range(len(tokens)):
        is_all = (tokens.word(place - 1), tokens.word(place), tokens.word(place + 1)) == (
            "<",
            ">",
            "all",
        )
        opening = place + 1 + is_all
        if (
            not (is_all or tokens.word(place) == "in")
            or tokens.word(opening + 1) not in _QUERY_STARTS
        ):
            continue
        first = tokens.enclosing(place)
        start, end = tokens.span(first).start, tokens.span(tokens.closing(first)).end
        if (
            start < done
            or not (is_all or tokens.word(first - 1) == "not")
            or _is_row(tokens, first + 1)
        ):
            continue
        value, query = (
            sql[start + 1 : tokens.span(place - is_all).start].strip(),
            _probing(tokens.inside(opening)),
        )
        if len(query) + len(value) < _LONGEST_TO_REPEAT:
            some = f"EXISTS (SELECT FROM ({query}) AS among(among_value)"
            unknown = f"{value} {_IS_NULL} AND {some}) OR {some} WHERE among_value {_IS_NULL})"
            found = f"CASE WHEN {some} WHERE {value} = among_value) THEN true WHEN {unknown} THEN NULL ELSE false END"
            pieces += [sql[done:start], f"({'NOT ' * is_all}{found})"]
            done = end
    return "".join([*pieces, sql[done:]])


def _is_row(tokens: Tokens, place: int) -> bool:
    inside = tokens_of(tokens.inside(place)) if tokens.word(place) == "(" else None
    return tokens.word(place) == "row" or bool(inside and inside.outermost(","))


def subtraction(query: Query, locators: Sequence[syntax.ColumnName]) -> Query | None:
    """For `left EXCEPT right`, each row of the left less the rows that share its locator."""
    tree = query.tree
    if (
        tree["op"] != "SETOP_EXCEPT"
        or tree.get("all")
        or query.has_clauses_of_its_own
        or len(locators) != 1
    ):
        return None
    left, right = query.sides("except")
    whole, ((alias, key),) = query.as_one_select(), locators
    names = ", ".join(syntax.output_names(whole.tree))
    rows = f"SELECT * FROM ({right.sql}) AS taken({names}) WHERE"
    taken = f"{rows} taken.{key} = {alias}.{key} UNION ALL {rows} {alias}.{key} {_IS_NULL} AND taken.{key} {_IS_NULL}"
    remains = f"EXISTS (SELECT {alias}.* EXCEPT ({taken}))"
    return Query(f"SELECT * FROM ({left.sql}) AS {alias}({names}) WHERE {remains}", whole.tree)
