"""The objects of one rule."""

from collections.abc import Iterator, Sequence

from pg_invariant.codegen import (
    checks,
    exceptions,
    names,
    plpgsql,
    repairs,
    totals,
    verdicts,
)
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function, Object, View
from pg_invariant.codegen.plpgsql import If, Statement
from pg_invariant.codegen.scope import Scope
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Column, Name
from pg_invariant.plan import settings, views
from pg_invariant.plan.definition import Definition
from pg_invariant.plan.plan import Plan, Query

_REPORT = "TABLE (key jsonb, label text, detail text, location text)"


def rule_objects(target: Target, definition: Definition, plan: Plan) -> list[Object]:
    """All of the rule's objects, in an order in which they can be created."""

    def scope() -> Scope:
        return Scope(target, definition, plan)

    pinned = settings.pinned(definition.snapshot, definition.settings)
    found: list[Object] = [*_views(scope()), *_bound_functions(scope())]
    if definition.has_exceptions:
        found.append(exceptions.is_excused(scope()))
    found += _listings(scope(), pinned)
    found += [totals.hold_function(scope(), part.totals) for part in plan.parts if part.totals]
    found += [checks.of_events(scope(), pinned), checks.of_one_row(scope(), pinned)]
    found += [checks.of_insert(scope(), t, pinned) for t in definition.summary.passes_inserts]
    found += [
        _former_name(scope(), table) for table, column in definition.former_names if column is None
    ]
    return [*found, *repairs.rule_functions(scope(), pinned)]


def _views(scope: Scope) -> Iterator[View]:
    """A view binds its names once, follows renames, and keeps PostgreSQL from dropping what it reads."""
    definition, plan = scope.definition, scope.plan
    comment = f'The violations of constraint "{definition.name}", planned for'
    yield View(scope.target.name("rule", definition.id), plan.full_sql, f"{comment} whole tables.")
    if plan.incremental_sql:
        yield View(
            scope.target.name("rows", definition.id), plan.incremental_sql, f"{comment} a few rows."
        )


def _bound_functions(scope: Scope) -> Iterator[Function]:
    definition = scope.definition
    for number, key in enumerate(scope.plan.expression_keys, start=1):
        yield Function(
            scope.target.name(f"key_{number}", definition.id),
            _parameters(key.arguments),
            key.type.sql,
            f"RETURN {key.body}",
            scope.heading(f"Computes the join key {key.name}."),
            is_bound=True,
        )
    for query in scope.plan.queries:
        yield _query_function(scope, query)


def _parameters(columns: Sequence[Column]) -> str:
    """A parameter for each column.

    They need names, or pg_dump would print a body that cannot be restored.
    """
    named = ((quote.fitted(f"arg{n}_{c.name}"), c.type.sql) for n, c in enumerate(columns, start=1))
    return ", ".join(f"{quote.identifier(name)} {type_}" for name, type_ in named)


def _query_function(scope: Scope, query: Query) -> Function:
    is_report = scope.plan.parts and any(
        p.write_test and p.write_test.query is query for p in scope.plan.parts
    )
    outputs = [
        f"{column.name if is_report else f'key_{n}'} {column.type.sql}"
        for n, column in enumerate(query.outputs, start=1)
    ]
    sql = query.sql if outputs else f"SELECT true FROM (\n  {quote.indent(query.sql)}) AS found"
    return Function(
        scope.target.name(query.name, scope.definition.id),
        _parameters(query.parameters),
        f"TABLE ({', '.join(outputs) or 'is_found boolean'})",
        f"BEGIN ATOMIC\n  {quote.indent(sql)};\nEND",
        scope.heading(query.comment),
        is_bound=True,
    )


def _listings(scope: Scope, pinned: dict[str, str]) -> list[Function]:
    """The functions that list violations.

    They run the rule as its owner, so that the rule never gains the rights of whoever checks it.
    """
    definition, parameters = scope.definition, "at_most bigint, of_part integer"
    rows = verdicts.unexcused(scope, f"{scope.own('rule')} AS v", "v.part = $2")
    query = views.first_few(f"SELECT v.key, v.label, v.detail, v.location FROM {rows}", "$1")
    # EXECUTE keeps no plan, which for a spatial rule would take megabytes of each session.
    listing = f"RETURN QUERY EXECUTE {quote.dollar_quoted(query)}\nUSING at_most, of_part;"
    purpose = "Lists the violations, for the rule's owner."
    own = Function(
        scope.target.name("violations", definition.id),
        parameters,
        _REPORT,
        plpgsql.body(scope.heading(purpose), [listing]),
        purpose,
        definer=True,
        settings=scope.target.settings | names.FOR_A_SCAN | pinned,
    )
    refuse = f"PERFORM {scope.runtime('refuse_check')}({quote.literal(definition.name)});"
    steps: list[Statement] = [
        If(f"NOT ({scope.may_read()})", [refuse]),
        f"RETURN QUERY SELECT * FROM {scope.own('violations')}(at_most, of_part);",
    ]
    purpose = "Lists the violations, for any role that may read all that the rule reads."
    guarded = Function(
        scope.target.name("violations_if_allowed", definition.id),
        parameters,
        _REPORT,
        plpgsql.body(scope.heading(purpose), steps),
        purpose,
        definer=True,
        public=True,
        settings=names.AS_OWNER,
    )
    return [own, guarded]


def _former_name(scope: Scope, table: Name) -> Function:
    """A marker function for a table's former name.

    DDL on any table can look it up by name, which is far cheaper than reading every rule.
    """
    definition = scope.definition
    comment = f'A table of constraint "{definition.name}" was once called {quote.qualified(table)}.'
    name = scope.target.name(f"was {quote.digest(f'{table.schema}.{table.name}')}", definition.id)
    return Function(name, "", "void", "", comment, "sql")
