"""From a Rule to a Plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pg_invariant.ir import quote
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.policies import Policies
from pg_invariant.ir.render import render
from pg_invariant.ir.rule import Part, Rule
from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import Expr, Select, TableSource
from pg_invariant.plan import alternatives, regrouping, searches, views
from pg_invariant.plan.links import expression
from pg_invariant.plan.links.expression import ExpressionKey
from pg_invariant.plan.parts import Options, PartPlanner
from pg_invariant.plan.plan import PartPlan, Plan, Report


def rewritten(rule: Rule, options: Options) -> Rule:
    """The same rule, in a form that is cheaper to enforce. New parts come last, so numbers stay."""
    parts, more = [], []
    for part in rule.parts:
        first, *others = _forms(searches.instead_of_counts(part), options)
        parts.append(first)
        more += others
    return replace(rule, parts=[*parts, *more])


def _forms(part: Part, options: Options) -> Sequence[Part]:
    """As few parts as will do, since each takes its own locks."""
    keeps_totals = options.takes_locks and options.keeps_totals
    halves = alternatives.split(part, alternatives.searches_a_group) if keeps_totals else None
    first, *others = halves or [part]
    if grouped := regrouping.by_group(first):
        return [grouped, *others]
    halves = alternatives.split(part, alternatives.has_no_total)
    if halves and (grouped := regrouping.by_group(halves[0])):
        return [grouped, halves[1]]
    return [first, *others]


def typed_expressions(rule: Rule) -> Iterator[tuple[Expr, TableSource]]:
    """The expressions whose types the planner needs in Options.key_types."""
    for part in rule.parts:
        if part.incremental:
            yield from expression.candidates(part.incremental.select())


def plan_parts(rule: Rule, options: Options) -> list[PartPlanner]:
    """The last part goes first, since what it finds is often the cause of the rest."""
    numbered = reversed(list(enumerate(rule.parts)))
    return [PartPlanner(rule, part, n, options) for n, part in numbered if part.incremental]


def make_plan(rule: Rule, planners: list[PartPlanner], options: Options) -> Plan:
    parts = tuple(planner.plan for planner in planners)
    locators = {part.number: part.keys[-1].keys for part in parts}
    scannable = {part.number for part in parts if part.can_scan}
    full: list[views.Branch] = []
    incremental: list[views.Branch] = []
    for number, part in enumerate(rule.parts):
        if part.full:
            keys = locators[number] if number in scannable else ()
            full.append((number, views.for_a_scan(part.full, keys), keys))
        if part.incremental and not part.change:
            keys = locators[number]
            incremental.append((number, views.for_a_few_rows(part.incremental, keys), keys))
    policies = rule.policies if options.takes_locks else Policies()
    subscriptions = [each for part in parts for each in _subscriptions(part)]
    subscriptions += policies.subscriptions()
    if any(part.write_test for part in parts) and not rule.is_about_a_change:
        subscriptions += [Subscription(table, "TRUNCATE", "old") for table in rule.snapshot.tables]
    bound = [sql for part in rule.parts if (sql := _names_bound(part))]
    return Plan(
        parts,
        views.with_dependencies(views.united(full), rule.snapshot, bound),
        views.united(incremental) if incremental else None,
        tuple(Report(n, part.table) for n, part in enumerate(rule.parts) if part.full),
        tuple(dict.fromkeys(subscriptions)),
        tuple(
            dict.fromkeys(k for part in parts for k in _keys(part) if isinstance(k, ExpressionKey))
        ),
        policies,
        takes_locks=any(part.whole_stripes or any(key.lock for key in part.keys) for part in parts),
        reads_one_row=all(_reads_one_row(planner) for planner in planners) and not policies.repairs,
    )


def _reads_one_row(planner: PartPlanner) -> bool:
    if planner.part.change:
        return planner.rule.is_about_a_change and all(
            read.is_context for read in planner.paths.reads
        )
    return planner.paths.reads_one_row


def _subscriptions(part: PartPlan) -> Iterator[Subscription]:
    groups = [source.events for source in part.sources]
    groups += [*part.exclusive, *(narrowing.events for narrowing in part.narrowings)]
    groups += [
        events for check in part.full_checks for events in (check.events, check.undone_by) if events
    ]
    for events in groups:
        yield from events.subscriptions
    for total in part.totals.totals if part.totals else ():
        yield from total.subscriptions
    if part.write_test:
        yield from part.write_test.subscriptions


def _keys(part: PartPlan) -> Iterator[Column]:
    for source in part.sources:
        yield from source.hop.keys
    for key in part.keys:
        yield from key.keys
        for hop in key.onward:
            yield from hop.keys


def _names_bound(part: Part) -> str | None:
    """A test of written rows as a query of its table, so that a view depends on all that it calls."""
    change, query = part.change, part.incremental
    if change is None or query is None:
        return None
    if query.deparsed:
        table = quote.qualified(change.new.table.name)
        return (
            f"SELECT FROM {table} AS old, {table} AS new, LATERAL ({query.deparsed}) AS forbidden"
        )
    select = query.select(query.report())
    return render(Select(select.outputs, [change.old, change.new, *select.sources], select.where))
