"""Cuts a condition into the queries whose rows are violations. The pieces stay SQL text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pg_invariant.languages.assertion import syntax
from pg_invariant.languages.assertion.syntax import Node
from pg_invariant.text import scan


def tokens_of(sql: str) -> scan.Tokens:
    return scan.Tokens(list(scan.sql_tokens(sql)))


@dataclass(frozen=True)
class Query:
    sql: str
    tree: Node  # the fields of a SelectStmt

    def branches(self) -> Iterator["Query"]:
        """A UNION has rows if any of its branches has."""
        tokens = tokens_of(self.sql)
        if tokens.word(0) == "(" and tokens.closing(0) == len(tokens) - 1:
            yield from replace(self, sql=tokens.inside(0)).branches()
        elif self.tree["op"] != "SETOP_UNION" or self.has_clauses_of_its_own:
            yield self
        else:
            for side in self.sides("union"):
                yield from side.branches()

    @property
    def has_clauses_of_its_own(self) -> bool:
        return bool({"withClause", "sortClause"} & set(self.tree)) or syntax.is_limited(self.tree)

    def sides(self, operator: str) -> tuple["Query", "Query"]:
        tokens = tokens_of(self.sql)
        place = tokens.outermost(operator)[-1]
        right = place + 1 + (tokens.word(place + 1) in ("all", "distinct"))
        texts = self.sql[: tokens.span(place).start], self.sql[tokens.span(right).start :]
        return Query(texts[0], self.tree["larg"]), Query(texts[1], self.tree["rarg"])

    def as_one_select(self) -> "Query":
        if "fromClause" in self.tree:
            return self
        names = [f"c{n}" for n in range(len(syntax.output_names(self.tree)))]
        alias = {"aliasname": "united", "colnames": [{"String": {"sval": name}} for name in names]}
        tree = {
            "op": "SETOP_NONE",
            "targetList": [{"ResTarget": {"val": syntax.column_node("united", n)}} for n in names],
            "fromClause": [
                {"RangeSubselect": {"subquery": {"SelectStmt": self.tree}, "alias": alias}}
            ],
        }
        listed = f"({', '.join(names)})" if names else ""
        return Query(f"SELECT * FROM ({self.sql}) AS united{listed}", tree)

    def with_first_outputs(self, outputs: Sequence[str]) -> str:
        if not outputs:
            return self.sql
        tokens = tokens_of(self.sql)
        select = tokens.outermost("select")[0]
        end = tokens.span(select + (tokens.word(select + 1) == "distinct")).end
        comma = "," if "targetList" in self.tree else ""
        return f"{self.sql[:end]} {', '.join(outputs)}{comma}{self.sql[end:]}"


@dataclass(frozen=True)
class Clause:
    """A demand on each row of a query: that there be none, or that it pass a test."""

    query: Query
    test: tuple[str, str] | None = None  # SQL before and after a row's values, true if it fails


@dataclass(frozen=True)
class Condition:
    clauses: list[Clause]
    rest: str  # the condition, with the clauses made true
    rest_trees: list[Node]


def cut(select: str, tree: Node, *, tests: bool) -> Condition:
    """`select` is SELECT and the condition. With `tests`, which needs the parentheses that
    PostgreSQL prints, `x op ALL (query)` and `x NOT IN (query)` are clauses too."""
    tokens = tokens_of(select)
    clauses, rest_trees, edits = [], [], []
    for conjunct in syntax.conjuncts(syntax.targets(tree)[0]):
        inner = syntax.negated(conjunct)
        link = (inner or conjunct).get("SubLink", {})
        kind = link.get("subLinkType")
        is_test = tests and kind == ("ANY_SUBLINK" if inner else "ALL_SUBLINK")
        is_test = is_test and all(found != "SubLink" for found, _ in syntax.nodes(link["testexpr"]))
        if not (is_test or (inner and kind == "EXISTS_SUBLINK")):
            rest_trees.append(conjunct)
            continue
        keyword = tokens.at(len(select.encode()[: link["location"]].decode()))
        opening = next(n for n in range(keyword, len(tokens)) if tokens.word(n) == "(")
        if tokens.word(opening - 1) == "operator":
            opening = tokens.closing(opening) + 2
        query = Query(tokens.inside(opening).strip(), link["subselect"]["SelectStmt"])
        first = tokens.enclosing(keyword) if is_test else keyword
        last = tokens.closing(first if is_test else opening)
        start, end = tokens.span(first).start, tokens.span(last).end
        before = f"{select[start : tokens.span(opening).end]}SELECT "
        clauses.append(
            Clause(query, (before, f")) IS {'TRUE' if inner else 'FALSE'}") if is_test else None)
        )
        edits.append((start, end, " false " if inner else " true "))
    rest = select
    for start, end, text in reversed(edits):
        rest = rest[:start] + text + rest[end:]
    return Condition(clauses, condition_of(rest), rest_trees)


def condition_of(select: str) -> str:
    tokens = tokens_of(select)
    named = tokens.word(len(tokens) - 2) == "as"
    return select[tokens.span(0).end : tokens.span(-2).start if named else None].strip()
