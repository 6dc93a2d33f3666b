"""The queries that rules compile to.

The tree spells out what the engine reasons about: which tables are read, how they are joined, and
which way a condition moves when rows come or go. All else is a Call, a template with arguments.
Nodes compare by identity, and one node may stand in several places.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import field, fields
from functools import lru_cache
from itertools import repeat
from string import Formatter

from pg_invariant.errors import too_complex
from pg_invariant.frozen import by_identity
from pg_invariant.ir.schema import Column, Table

# A node that stands in several places is printed in each, so a small tree can mean a huge query.
_MOST_NODES = 100_000
_MOST_CHARACTERS = 8_000_000


@by_identity
class Node:
    size: int = field(init=False, repr=False)  # how many nodes are printed for it
    length: int = field(init=False, repr=False)  # roughly how many characters
    free: frozenset["Source"] = field(init=False, repr=False)  # sources read but not declared

    def __post_init__(self) -> None:
        self.size, self.length, self.free = 1, self._own_length(), frozenset()
        for child, times in self.printed_children():
            self.size += child.size * times
            self.length += child.length * times
            if not child.free <= self.free:
                self.free = self.free | child.free if self.free else child.free
        if self.size > _MOST_NODES or self.length > _MOST_CHARACTERS:
            raise too_complex()

    def _own_length(self) -> int:
        return 10

    def printed_children(self) -> Iterable[tuple["Node", int]]:
        """Each child, with the number of times that it is printed."""
        return zip(self.children(), repeat(1))

    def children(self) -> Sequence["Node"]:
        return ()


@by_identity
class Expr(Node):
    nullable: bool = field(default=True, kw_only=True)


@by_identity
class Source(Node):
    """An item of a FROM clause. The alias is a wish: printing makes it unique."""

    alias: str


@by_identity
class Select(Node):
    outputs: Sequence[tuple[str, Expr]] = ()
    sources: Sequence[Source] = ()
    where: Sequence[Expr] = ()
    distinct: bool = False
    group_by: Sequence[Expr] = ()
    having: Expr | None = None
    order_by: Sequence[Expr] = ()
    limit: int | None = None
    is_lookup: bool = False  # one table, matched on a unique key
    is_outline: bool = False  # it reads what the real query reads, but would not print as it

    def __post_init__(self) -> None:
        super().__post_init__()
        self.free -= frozenset(self.sources)
        self.length += 2 * self.size  # its lines are indented

    def children(self) -> Sequence[Node]:
        values = [expr for _, expr in self.outputs]
        having = [self.having] if self.having else []
        return [*self.sources, *values, *self.where, *self.group_by, *having, *self.order_by]

    @property
    def keeps_rows_apart(self) -> bool:
        """Whether each row that passes WHERE yields its output whatever the other rows are."""
        found = (node for _, expr in self.outputs for node in walk(expr, into_queries=False))
        merges = any(isinstance(node, Aggregate | Window) for node in found)
        return not (merges or self.group_by or self.having) and self.limit is None


@by_identity
class TableSource(Source):
    table: Table
    distinct_on: tuple[str, ...] = ()  # read only these columns, without duplicates
    whole_class: bool = False  # the text asked for all of its rows, not for a role's


@by_identity
class Derived(Source):
    """A subquery, or several joined by a set operator."""

    branches: Sequence[Select]
    operator: str = "UNION ALL"

    def children(self) -> Sequence[Node]:
        return self.branches


class Binding(Derived):
    """One row with one column, `value`: an expression that is printed once and used many times.

    Its one branch has no FROM and no WHERE.
    """

    @property
    def value(self) -> Expr:
        return self.branches[0].outputs[0][1]


@by_identity
class Frontier(Source):
    """The rows that a recursive query has found so far."""


@by_identity
class Recursive(Source):
    seed: Select
    frontier: Frontier
    step: Select  # has the frontier among its sources
    operator: str = "UNION"

    def children(self) -> Sequence[Node]:
        return (self.seed, self.step)


@by_identity
class Unnested(Source):
    """A set-returning call, with the columns `value` and `place`."""

    call: Expr

    def children(self) -> Sequence[Node]:
        return (self.call,)


@by_identity
class Unpacked(Source):
    """The rows of an array of records, with these columns and then `place`."""

    array: Expr
    columns: dict[str, str]  # each name with its SQL type

    def children(self) -> Sequence[Node]:
        return (self.array,)


@by_identity
class Literal(Expr):
    sql: str

    def _own_length(self) -> int:
        return len(self.sql)


TRUE = Literal("true", nullable=False)
FALSE = Literal("false", nullable=False)
NULL = Literal("NULL")

WHOLE_ROW = "*"


@by_identity
class Ref(Expr):
    """A column of a source. For a table's own columns, `column` describes it."""

    source: Source
    name: str
    column: Column | None = None

    def __post_init__(self) -> None:
        self.size, self.length, self.free = 1, 10 + len(self.name), frozenset([self.source])


@by_identity
class Call(Expr):
    template: str  # with {0}, {1} and so on for the arguments
    arguments: Sequence[Expr] = ()
    # For each argument, 1 if the result never falls as it rises, -1 if it never rises, else 0.
    slopes: Sequence[int] = ()
    # False if it runs a user's function, reads a setting, or fails for ordinary values, as a division
    # does. Only the rule's own queries may then run it, and no trigger, which sees other rows too.
    portable: bool = True
    infix: bool = False  # needs parentheses as an operand, and so do its own arguments
    # The result is null or one of the arguments at these places, or an array of records from them.
    copies: Sequence[int] = ()
    # What it computes from exactly these arguments, for the planner: a built-in operator, such as
    # "+", "-" (with one argument or two) or "&&"; a function or aggregate in lower case, such as
    # "sum", "count", "coalesce", "unnest" or "st_dwithin"; "cast", for one that keeps a number's
    # value; "overlaps", with four; or "= any", with a value and an array. An aggregate with
    # DISTINCT, FILTER or ORDER BY has no name.
    name: str = field(default="", kw_only=True)

    def children(self) -> Sequence[Node]:
        return self.arguments

    def _own_length(self) -> int:
        return len(self.template)

    def printed_children(self) -> Iterable[tuple[Node, int]]:
        uses = _uses_of_places(self.template)
        return ((each, uses.get(str(n), 1)) for n, each in enumerate(self.arguments))


@lru_cache(maxsize=1024)
def _uses_of_places(template: str) -> Counter[str | None]:
    return Counter(place for _, place, _, _ in Formatter().parse(template))


@by_identity
class Aggregate(Call):
    """Its first slope is how the result moves as rows are added."""

    when_empty: Expr = NULL


@by_identity
class OfAggregates(Call):
    """A call with aggregates among its arguments, at any depth, whose value for no rows is known."""

    when_empty: Expr = NULL

    @classmethod
    def marking(cls, call: Expr, when_empty: Expr) -> "OfAggregates":
        assert isinstance(call, Call)
        same = {each.name: getattr(call, each.name) for each in fields(Call) if each.init}
        return cls(**same, when_empty=when_empty)


class Opaque(Call):
    """Stands for some function of its arguments. It cannot be printed."""


class Packed(Call):
    """A record of its arguments, for Unpacked to read."""


class SetReturning(Call):
    """A call that gives any number of rows."""


class Window(Call):
    """A call whose value depends on the other rows of its query."""


@by_identity
class Junction(Expr):
    word: str  # AND or OR
    parts: Sequence[Expr]

    def children(self) -> Sequence[Node]:
        return self.parts


@by_identity
class Not(Expr):
    operand: Expr

    def children(self) -> Sequence[Node]:
        return (self.operand,)


@by_identity
class Compare(Expr):
    symbol: str
    left: Expr
    right: Expr
    schema: str = "pg_catalog"  # of the operator

    def children(self) -> Sequence[Node]:
        return (self.left, self.right)


@by_identity
class Same(Expr):
    """Equality under which null equals null."""

    left: Expr
    right: Expr
    schema: str = "pg_catalog"
    common_type: str | None = None  # set if both sides hash alike when cast to it

    def children(self) -> Sequence[Node]:
        return (self.left, self.right)

    def printed_children(self) -> Iterable[tuple[Node, int]]:
        # IS NOT DISTINCT FROM cannot name an operator's schema, so the null test is spelled out.
        return zip(self.children(), repeat(1 if self.schema == "pg_catalog" else 2))


@by_identity
class Is(Expr):
    operand: Expr
    what: str  # NULL or TRUE

    def children(self) -> Sequence[Node]:
        return (self.operand,)


@by_identity
class Query(Expr):
    select: Select

    def children(self) -> Sequence[Node]:
        return (self.select,)


class Exists(Query):
    pass


class Subquery(Query):
    """The one value of a query."""


class ArrayOf(Query):
    pass


def walk(root: Node, *, into_queries: bool = True) -> Iterator[Node]:
    """Each node once, parents first."""
    seen, waiting = set(), [root]
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if into_queries or not isinstance(node, Query):
                waiting.extend(reversed(node.children()))


def column(source: TableSource, name: str) -> Ref:
    found = source.table.column(name)
    return Ref(source, name, found, nullable=not found.not_null)
