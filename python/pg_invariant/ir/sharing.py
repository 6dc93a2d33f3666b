"""Common subexpression elimination: a value that is used many times is printed once.

A language wraps each sizeable expression in Shared, which counts as one node, and uses it as often as
it likes. `Sharing.resolve` then removes the wrappers. In a small expression the value is simply copied,
which suits both our planner and PostgreSQL's. In a large one it becomes a Binding:

    CASE WHEN big > 10 THEN big + 1 ELSE big END

    (WITH p AS MATERIALIZED (SELECT big AS value)
     SELECT CASE WHEN (SELECT p.value FROM p) > 10 THEN (SELECT p.value FROM p) + 1 ... END)

A long chain is also cut into stages, although each is used only once. PostgreSQL copies a subquery once
for each query around it, so it plans a list of stages in linear time, and a nest of them in quadratic:

    (WITH a AS MATERIALIZED (the first steps), b AS MATERIALIZED (the next steps, from a)
     SELECT the last steps, from b)

costly.py shares the subqueries and calls that a small expression repeats.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import field, fields, replace
from typing import Any, NamedTuple, TypeVar, cast

from pg_invariant.frozen import by_identity
from pg_invariant.ir import build
from pg_invariant.ir.tree import (
    Aggregate,
    Binding,
    Call,
    Expr,
    Is,
    Junction,
    Node,
    Not,
    Packed,
    Query,
    Ref,
    Select,
    Source,
    Subquery,
    Unnested,
    Window,
)

N = TypeVar("N", bound=Node)

SMALLEST_SHARED = 16  # nodes
LARGEST_COPIED = 400  # nodes of an expression, with every value in it copied
DEEPEST_STAGE = 12  # nested queries


@by_identity
class Shared(Call):
    alias: str = "shared"

    def __post_init__(self) -> None:
        self.size, self.length, self.free = 1, 10, self.value.free

    @property
    def value(self) -> Expr:
        return self.arguments[0]


def shared(value: Expr) -> Expr:
    return value if value.size < SMALLEST_SHARED else wrapped(value)


def wrapped(value: Expr) -> Shared:
    return Shared("({0})", [value], copies=(0,), nullable=value.nullable)


def resolved(root: N) -> N:
    return Sharing([root]).resolve(root)


class _Facts(NamedTuple):
    """Sets of values are bit masks, with a bit for each stage and each value that is used twice."""

    copied_size: int  # if every value in the node were copied
    depth: int  # of nested queries, down to the nearest stage or repeated value
    reached: int  # the values in it
    repeated: int  # those of them that it uses twice, and that nothing further down can bind
    has_wrappers: bool
    spans_rows: bool  # it holds an aggregate or a window function of its own query


@by_identity
class Scope:
    bound: int = 0
    sources: dict[Source, Source] = field(default_factory=dict)  # those that were made anew
    bindings: dict[Node, Binding] = field(default_factory=dict)
    done: dict[Node, Node] = field(default_factory=dict)

    def inner(self) -> "Scope":
        return Scope(self.bound, dict(self.sources), dict(self.bindings))


class Sharing:
    """For the expressions of one query. What they have in common stays one node."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._uses = self._count_uses(roots)
        self._repeated: list[Shared] = []  # each after the values that it uses
        self._bits: dict[Node, int] = {}
        self._stages: set[Node] = set()
        self._facts: dict[Node, _Facts] = {}
        self._outermost = Scope()
        for root in roots:
            self._study(root)

    def resolve(self, root: N) -> N:
        return self._rewrite(root, self._outermost)

    # What costly.py does otherwise

    def _wrapper(self, node: Node) -> Shared | None:
        """For a node that may be shared."""
        return node if isinstance(node, Shared) else None

    def _is_worth_binding(self, node: Node) -> bool:
        return self._facts[node].copied_size > LARGEST_COPIED

    def _may_enclose(self, parts: Sequence[Expr], values: int) -> bool:
        """Whether these expressions may move into a subquery that binds these values."""
        return True

    # Finding what is repeated

    def _count_uses(self, roots: Sequence[Node]) -> Counter[Expr]:
        """How often each shared value would be printed if the values around it were printed once."""
        uses: Counter[Expr] = Counter()
        visits: Counter[Node] = Counter()
        waiting = [(root, 1) for root in roots]
        while waiting:
            node, times = waiting.pop()
            if wrapper := self._wrapper(node):
                if not uses[wrapper.value]:
                    waiting += node.printed_children()
                uses[wrapper.value] += times
            elif visits[node] < 2:  # only "once" and "more often" matter
                visits[node] += times
                waiting += [(child, times * more) for child, more in node.printed_children()]
        return uses

    def _study(self, node: Node) -> _Facts:
        if node in self._facts:
            return self._facts[node]
        size, depth, reached, repeated = 1, 0, 0, 0
        has_wrappers, spans_rows = isinstance(node, Shared), isinstance(node, Aggregate | Window)
        for child, times in node.printed_children():
            facts = self._study(child)
            size = min(size + facts.copied_size * times, LARGEST_COPIED + 1)
            depth = max(depth, facts.depth + isinstance(node, Query | Source))
            repeated |= facts.reached if times > 1 else facts.reached & reached
            repeated |= self._left_unbound(child, facts)
            reached |= facts.reached
            has_wrappers |= facts.has_wrappers
            spans_rows |= facts.spans_rows and not isinstance(node, Query)
        if isinstance(node, Shared) and depth >= DEEPEST_STAGE:
            self._stages.add(node)
        wrapper = self._wrapper(node)
        if wrapper and (self._uses[wrapper.value] > 1 or node in self._stages):
            depth = 0
            if wrapper.value not in self._bits:
                self._bits[wrapper.value] = 1 << len(self._repeated)
                self._repeated.append(wrapper)
            reached |= self._bits[wrapper.value]
        if isinstance(node, Unnested):
            repeated |= self._facts[node.call].repeated
        self._facts[node] = _Facts(size, depth, reached, repeated, has_wrappers, spans_rows)
        return self._facts[node]

    @staticmethod
    def _left_unbound(node: Node, facts: _Facts) -> int:
        return 0 if _fits_in_subquery(node, facts) else facts.repeated

    # Binding it

    def _rewrite(self, node: N, scope: Scope) -> N:
        facts = self._study(node)
        if (wrapper := self._wrapper(node)) and (binding := scope.bindings.get(wrapper.value)):
            return cast(N, Ref(binding, "value", nullable=wrapper.nullable))
        is_moved = not node.free.isdisjoint(scope.sources)
        if not (facts.has_wrappers or facts.reached or is_moved):
            return node
        if not (facts.reached & scope.bound or is_moved):
            scope = self._outermost
        if node not in scope.done:
            scope.done[node] = self._rewritten(node, facts, scope)
        return cast(N, scope.done[node])

    def _rewritten(self, node: Node, facts: _Facts, scope: Scope) -> Node:
        if isinstance(node, Ref):
            return replace(node, source=scope.sources[node.source])
        if isinstance(node, Shared):
            if node in self._stages and (earlier := self._earlier_stages(node.value, scope)):
                return self._with_bindings(node.value, earlier, scope)
            return self._rewrite(node.value, scope)
        if isinstance(node, Unnested):  # a set-returning call cannot move into a subquery
            return replace(node, call=cast(Expr, self._rebuilt(node.call, scope)))
        candidates = []
        if self._is_worth_binding(node):
            candidates = list(self._values_in(facts.repeated & ~scope.bound))
        if isinstance(node, Select):
            return self._select(node, candidates, scope.inner())
        movable = [each for each in candidates if each.free <= node.free]
        if movable and isinstance(node, Expr) and _fits_in_subquery(node, facts):
            return self._with_bindings(node, movable, scope)
        return self._rebuilt(node, scope)

    def _earlier_stages(self, value: Expr, scope: Scope) -> list[Shared]:
        """Those that can move out of the value, with the repeated values among them."""
        facts = self._facts[value]
        within = self._values_in(facts.reached & ~scope.bound)
        movable = [each for each in within if each.free <= value.free]
        has_stages = not self._stages.isdisjoint(movable)
        return movable if has_stages and _fits_in_subquery(value, facts) else []

    def _values_in(self, mask: int) -> Iterator[Shared]:
        while mask:
            lowest = mask & -mask
            yield self._repeated[lowest.bit_length() - 1]
            mask ^= lowest

    def _bind(self, wrapper: Shared, scope: Scope) -> Binding:
        value = self._rewrite(wrapper.value, scope)
        # Where it is printed in FROM, LIMIT keeps PostgreSQL from copying it to each use.
        binding = Binding(wrapper.alias, [Select([("value", value)], limit=1)])
        scope.bindings[wrapper.value] = binding
        scope.bound |= self._bits[wrapper.value]
        return binding

    def _with_bindings(self, expr: Expr, values: Sequence[Shared], scope: Scope) -> Expr:
        own = sum(self._bits[each.value] for each in values)
        # A junction's other parts may be the joins that a planner looks for.
        parts = expr.parts if isinstance(expr, Junction) else [expr]
        enclosed = [part for part in parts if self._facts[part].reached & own]
        if not self._may_enclose(enclosed, own):
            return cast(Expr, self._rebuilt(expr, scope))
        inner = scope.inner()
        bindings = [self._bind(value, inner) for value in values]
        apart = [self._rewrite(p, scope) for p in parts if not self._facts[p].reached & own]
        if isinstance(expr, Junction):
            expr = replace(expr, parts=enclosed)
        body = cast(Expr, self._rebuilt(expr, inner))
        query = Subquery(Select([("value", body)], bindings), nullable=expr.nullable)
        return _joined(expr.word, [*apart, query]) if isinstance(expr, Junction) else query

    def _select(self, select: Select, candidates: Sequence[Shared], scope: Scope) -> Select:
        """A value of the query's own rows that several of its clauses use joins its FROM list."""
        own = frozenset(select.sources)
        waiting = [v for v in candidates if v.free & own and v.free - own <= select.free]
        within = 0
        for value in waiting:
            within |= self._facts[value.value].reached
        waiting = [value for value in waiting if not self._bits[value.value] & within]
        sources: list[Source] = []
        for source in select.sources:
            sources.append(self._rewrite(source, scope))
            if sources[-1] is not source:
                scope.sources[source] = sources[-1]
            own -= {source}
            sources += [self._bind(value, scope) for value in waiting if not value.free & own]
            waiting = [value for value in waiting if value.free & own]
        parts = self._parts(select, scope, leaving="sources")
        return replace(
            select, **parts | {"sources": sources, "where": build.conjuncts(*parts["where"])}
        )

    def _rebuilt(self, node: Node, scope: Scope) -> Node:
        """With the simplifications that a wrapper stood in the way of."""
        match node:
            case Not():
                return build.negate(self._rewrite(node.operand, scope))
            case Is(what="TRUE"):
                return build.is_true(self._rewrite(node.operand, scope))
            case Junction():
                return _joined(node.word, [self._rewrite(part, scope) for part in node.parts])
        return replace(node, **self._parts(node, scope))

    def _parts(self, node: Node, scope: Scope, leaving: str = "") -> dict[str, Any]:
        def rewrite(part: Any) -> Any:
            if isinstance(part, list | tuple):
                return tuple(map(rewrite, part))
            return self._rewrite(part, scope) if isinstance(part, Node) else part

        names = (each.name for each in fields(node) if each.init and each.name != leaving)
        return {name: rewrite(getattr(node, name)) for name in names}


def _joined(word: str, parts: Sequence[Expr]) -> Expr:
    return build.all_of(*parts) if word == "AND" else build.any_of(*parts)


def _fits_in_subquery(node: Node, facts: _Facts) -> bool:
    return isinstance(node, Expr) and not (facts.spans_rows or isinstance(node, Packed))
