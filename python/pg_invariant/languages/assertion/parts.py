"""Makes the parts of an assertion about a state: one for each query that can find a violation."""

from collections.abc import Iterator
from dataclasses import replace

from pg_invariant.catalog.probe import Probe
from pg_invariant.ir import build
from pg_invariant.ir.rule import NO_TEXT, Violations
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.ir.tree import WHOLE_ROW, Expr, Ref, TableSource, column, walk
from pg_invariant.languages.assertion import clauses, contexts, pushdown, recursion, reports, syntax
from pg_invariant.languages.assertion.clauses import Clause
from pg_invariant.languages.assertion.contexts import Located
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.partitions import with_partition_outputs
from pg_invariant.languages.assertion.queries import Translator
from pg_invariant.languages.assertion.reports import Output
from pg_invariant.languages.assertion.scopes import UNQUALIFIED, Scope
from pg_invariant.languages.assertion.syntax import Node
from pg_invariant.languages.assertion.trees import RecursiveCte, opaque


def reads_everything(snapshot: Snapshot) -> Expr:
    """Stands for a condition that any change to a column that it names can break."""
    reads: list[Expr] = []
    for table in snapshot.tables.values():
        source = TableSource("any", table)
        values: list[Expr] = [column(source, each.name) for each in table.columns]
        if snapshot.reads_whole_rows:
            values.append(Ref(source, WHOLE_ROW))
        reads.append(build.exists([source], opaque(*values)))
    return opaque(*reads)


def full_check(snapshot: Snapshot, sql: str, reason: str) -> Located:
    return Located(
        Violations(None, [reads_everything(snapshot)], NO_TEXT, deparsed=sql), reason=reason
    )


class Parts:
    def __init__(self, probe: Probe, parser: Parser, translator: Translator) -> None:
        self._db = probe.db
        self._parser = parser
        self._translator = translator

    def of(self, condition: Node) -> Iterator[Located]:
        found = clauses.cut(condition, tests=True)
        for clause in found.clauses:
            yield from self._of_clause(clause)
        for rest in syntax.conjuncts(found.rest):
            holds = self._translator.expressions(Scope()).value(rest, False)
            part = contexts.without_context(self._translator, build.negate(holds))
            sql = reports.of_condition(self._parser.deparse_expression(rest))
            reason = "a condition on whole tables. NOT EXISTS (query) can be checked by key"
            yield replace(part, violations=replace(part.violations, deparsed=sql), reason=reason)

    def _of_clause(self, clause: Clause) -> Iterator[Located]:
        parser, translator = self._parser, self._translator
        outputs = reports.outputs_of(self._db, parser.deparse(clause.query))
        detail = reports.FAILED if clause.test else reports.FORBIDDEN
        # A test compares in the type of the whole UNION, which need not be a branch's.
        can_split = translator.branches_compare_alike if clause.test else lambda _: True
        for branch in clauses.branches(clause.query, can_split):
            query = branch if "fromClause" in branch else clauses.as_subquery(parser, branch)
            if clause.test:
                query = clauses.failing_rows(parser, translator.calls.functions, query, clause.test)
            for side in clauses.sides_of_full_join(query, self._has_identical_values):
                located, part = self._locate(side)
                if pushdown.can_subtract(branch) and self._subtracts_plainly(branch, part):
                    located = pushdown.subtraction(parser, located, part.keys[0])
                sql = self._deparsed(located, part, outputs, detail)
                reason = "" if part.keys else contexts.why_no_context(part.violations, side)
                yield replace(
                    part, violations=replace(part.violations, deparsed=sql), reason=reason
                )

    def _has_identical_values(self, query: Node, columns: list[str]) -> bool:
        scope, types = self._translator.with_scope(query, Scope())[1], self._translator.calls.types
        found = (types.of(scope.column(UNQUALIFIED, name)) for name in columns)
        return all(each and each.equal_means_identical for each in found)

    def _locate(self, query: Node) -> tuple[Node, Located]:
        translator = self._translator
        part = contexts.locate(self._parser, translator, query)
        if part.keys and not part.untied:
            return query, part
        wider = recursion.with_start_column(query)
        wider = with_partition_outputs(wider, translator.views, translator.calls.functions)
        if wider != query:
            other = contexts.locate(self._parser, translator, wider)
            if other.keys and (not part.keys or len(other.untied) < len(part.untied)):
                return wider, other
        return query, part

    def _subtracts_plainly(self, query: Node, part: Located) -> bool:
        """Whether the built-in = compares the key of one side with the other's as EXCEPT does."""
        context = part.violations.context
        if context is None:
            return False
        is_built_in = context.table.columns[0].type.operators == "pg_catalog"
        is_column = syntax.column_name(part.keys[0]) is not None
        return is_built_in and is_column and self._translator.branches_compare_alike(query)

    def _deparsed(self, query: Node, part: Located, outputs: list[Output], detail: str) -> str:
        context, names = part.violations.context, list[str]()
        shows_nothing = not syntax.mentions(query.get("targetList"))  # as in SELECT 1
        if context:
            names = list(context.table.key or (each.name for each in context.table.columns))
            rewriter = pushdown.Pushdown(
                self._parser, self._translator.views, self._recursions(part), self._translator.needs
            )
            unused = syntax.unused_names(query, *(f"key_{n + 1}" for n in range(len(names))))
            query = rewriter.for_a_few_rows(
                syntax.with_outputs(query, zip(unused, part.keys, strict=True))
            )
        sql = self._parser.deparse(query)
        return reports.of_rows(
            sql, outputs, detail, names, labelled_by_keys=shows_nothing and bool(names)
        )

    def _recursions(self, part: Located) -> list[RecursiveCte]:
        """The recursive CTEs whose start column can be taken from the seed in place of the result."""
        found = []
        for node in walk(part.violations.select()):
            if isinstance(node, RecursiveCte) and node.start:
                start = self._translator.calls.types.of(Ref(node, node.start))
                if start and start.equal_means_identical:
                    found.append(node)
        return found
