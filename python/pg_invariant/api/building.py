"""From a Rule to its objects: ask the catalog what the planner needs, plan, and generate."""

import json
from collections.abc import Sequence
from dataclasses import replace

from pg_invariant.api import refusals
from pg_invariant.catalog import version
from pg_invariant.catalog.catalog import LiveCatalog
from pg_invariant.catalog.probe import is_about_the_text
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Object
from pg_invariant.codegen.rule_objects import rule_objects
from pg_invariant.database import Database, value
from pg_invariant.errors import Error
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.render import render_expr
from pg_invariant.ir.rule import Rule, Timing
from pg_invariant.ir.schema import Column, Name
from pg_invariant.ir.tree import Expr, TableSource
from pg_invariant.plan import explain, indexes, planner, settings
from pg_invariant.plan.definition import Definition, RepairStep, Summary, Traits
from pg_invariant.plan.parts import Options, PartPlanner
from pg_invariant.plan.plan import Plan
from pg_invariant.store import tables as table_facts
from pg_invariant.store.tables import Tables

_PARTIAL_INDEXES = """
SELECT nspname::text AS schema, relname::text AS name, attname::text AS first
FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
JOIN pg_class c ON c.oid = indrelid JOIN pg_namespace n ON n.oid = relnamespace
WHERE indrelid = ANY (ARRAY(SELECT to_regclass(json_array_elements_text($1::json))::oid))
  AND indpred IS NOT NULL"""

_TYPE_OF = """
SELECT pg_typeof(k.value)::oid::int8 AS type, CASE WHEN t.typcollation <> 0
  THEN nullif(pg_collation_for(k.value), '"default"') END AS collation
FROM (SELECT) AS nothing LEFT JOIN (SELECT {expression} FROM ({row}) AS t WHERE false) AS k(value) ON true
JOIN pg_type t ON t.oid = pg_typeof(k.value)"""


@frozen
class Built:
    plan: Plan
    objects: list[Object]
    notices: list[str]


def new_definition(db: Database, rule: Rule, deferred: bool, validated: bool) -> Definition:
    assert rule.schema is not None  # refuse_unwatchable has seen to it
    timing = Timing.DEFERRED if deferred and not rule.is_about_a_change else Timing.IMMEDIATE
    return Definition(
        rule.name,
        rule.schema,
        rule.language,
        rule.definition,
        rule.snapshot,
        session_settings(db),
        rule.timing or timing,
        validated=validated or rule.is_about_a_change,
        claims=rule.claims,
    )


def session_settings(db: Database) -> dict[str, str]:
    listed = ", ".join(
        f'current_setting({quote.literal(name)}) AS "{name}"' for name in settings.OF_THE_SESSION
    )
    return dict(db.query(f"SELECT {listed}")[0])


def plan_rule(db: Database, rule: Rule, options: Options) -> tuple[list[PartPlanner], Plan]:
    rule = planner.rewritten(rule, options)
    options = replace(
        options,
        key_types=_key_types(db, rule),
        strict_keys=_strict_keys(db, rule) if rule.is_about_a_change else (),
        partial_indexes=_partial_indexes(db, rule),
    )
    planners = planner.plan_parts(rule, options)
    return planners, planner.make_plan(rule, planners, options)


def build(
    db: Database, target: Target, tables: Tables, definition: Definition, rule: Rule
) -> Built:
    """Plans the rule and generates its objects.

    It also completes the definition, and refuses what cannot be enforced on these tables.
    """
    refusals.refuse_unwatchable(rule)
    version.refuse_unknown_kinds(db, rule.name, rule.snapshot)
    is_enforced = definition.state == "enforced"
    options = Options(
        definition.id,
        is_enforced,
        target.is_extension,
        definition.validated,
        definition.has_exceptions,
    )
    planners, plan = plan_rule(db, rule, options)
    traits = {name: found for name in definition.tables if (found := tables.traits(name))}
    refusals.refuse_unsafe_tables(db, rule, traits, planners)
    if (geometries := _geometries(plan)) and not definition.cell_size:
        reach = max(key.nearness.reach for part in plan.parts for key in part.keys if key.nearness)
        definition.cell_size = table_facts.cell_size(db, geometries, reach)
    definition.claims = rule.claims
    definition.deferrable_keys = [name for name, own in traits.items() if own.has_deferrable_key]
    policies = plan.policies
    totals = (total for part in plan.parts if part.totals for total in part.totals.totals)
    definition.summary = Summary(
        plan.subscriptions if definition.state != "disabled" else (),
        plan.reports,
        plan.reads_one_row,
        _waits_for_statement(definition, rule, plan, traits),
        tuple(
            (source.table.name, total.number)
            for total in totals
            for source in (total.grouping.row, *total.grouping.parents)
        ),
        tuple(explain.topics(rule, planners, plan, definition.cell_size)),
        tuple(indexes.advised(planners)),
        tuple(
            RepairStep(r.stage, tuple(sorted(r.situation.causes)), r.default_for)
            for r in policies.repairs
        ),
        policies.declares,
        policies.subtypes,
        _passes_inserts(definition, plan, traits),
    )
    notices = list(explain.notices(rule, planners))
    return Built(plan, rule_objects(target, definition, plan), notices)


def _waits_for_statement(
    definition: Definition, rule: Rule, plan: Plan, traits: dict[Name, Traits]
) -> bool:
    """Whether a check could otherwise come before the statement's other writes."""
    has_side_effects = any(own.has_side_effects for own in traits.values())
    if plan.reads_one_row and definition.timing is Timing.IMMEDIATE:
        return has_side_effects and not rule.is_about_a_change
    return has_side_effects or definition.timing is not Timing.DEFERRED


def _passes_inserts(
    definition: Definition, plan: Plan, traits: dict[Name, Traits]
) -> tuple[Name, ...]:
    """A repair needs its event, and a rule on one row has its WHEN clause."""
    if definition.timing is not Timing.IMMEDIATE or definition.state == "disabled":
        return ()
    if plan.reads_one_row or plan.policies.repairs:
        return ()
    inserted = {each.table for each in plan.subscriptions if each.operation == "INSERT"}
    return tuple(
        name
        for name, own in traits.items()
        if name in inserted
        and own.inserts_alone
        and not any(c.is_virtual for c in definition.columns_of(name))
    )


def _geometries(plan: Plan) -> Sequence[tuple[Name, Column]]:
    """The columns by which rows meet by being near."""
    found = []
    for part in plan.parts:
        found += [
            (s.events.table.name, s.hop.keys[0])
            for s in part.sources
            if part.keys[s.hop.to].nearness
        ]
        found += [(key.table.name, key.keys[0]) for key in part.keys if key.nearness and key.table]
    return list(dict.fromkeys(found))


def _partial_indexes(db: Database, rule: Rule) -> set[tuple[Name, str]]:
    tables = json.dumps([quote.qualified(name) for name in rule.snapshot.tables])
    return {
        (Name(row["schema"], row["name"]), row["first"])
        for row in db.query(_PARTIAL_INDEXES, tables)
    }


def _key_types(db: Database, rule: Rule) -> dict[Expr, Column]:
    """Asks PostgreSQL for the type of each expression that may serve as a key.

    Nothing is read or run.
    """
    catalog, found = LiveCatalog(db, []), {}
    for expr, source in planner.typed_expressions(rule):
        sql = _TYPE_OF.format(expression=render_expr(expr, {source: "t"}), row=_nulls(source))
        try:
            (row,) = db.query(sql)
        except Error as error:
            if not is_about_the_text(error):
                raise
        else:
            found[expr] = Column("", catalog.type(row["type"]), collation=row["collation"])
    return found


def _strict_keys(db: Database, rule: Rule) -> set[Expr]:
    """Runs each expression that may serve as a key on a row of nulls, as the rule itself may."""
    found = set()
    for expr, source in planner.typed_expressions(rule):
        sql = f"SELECT num_nulls({render_expr(expr, {source: 't'})}) FROM ({_nulls(source)}) AS t"
        try:
            if value(db, sql):
                found.add(expr)
        except Error as error:
            if error.sqlstate[:2] not in ("22", "42", "P0"):
                raise
    return found


def _nulls(source: TableSource) -> str:
    columns = (
        f"(SELECT NULL::{c.type.sql}){quote.collate(c.collation)} AS {quote.identifier(c.name)}"
        for c in source.table.columns
    )
    return f"SELECT {', '.join(columns)}"
