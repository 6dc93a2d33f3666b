"""A rule's three incremental checks: of any events, of one event's row, and of one inserted row."""

from collections.abc import Sequence

from pg_invariant.codegen import locks, many_rows, names, one_row, plpgsql, row_kinds
from pg_invariant.codegen.inserted_row import InsertedRow
from pg_invariant.codegen.many_rows import ManyRows
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.one_row import OneRow
from pg_invariant.codegen.plpgsql import Comment, If, Statement
from pg_invariant.codegen.scope import TYPES, Scope
from pg_invariant.codegen.walk import Walk
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name

_ARGUMENTS = """`types` names the kinds of change that the transaction made. `attempt` counts how often
the check has been put off until after the user's deferred triggers."""


def of_events(scope: Scope, pinned: dict[str, str]) -> Function:
    walks = [ManyRows(scope, part) for part in scope.plan.parts]
    steps = [*_walk(walks), *_guard(scope, walks)]
    return _function(scope, "check", many_rows.PARAMETERS, "a transaction's events", steps, pinned)


def of_one_row(scope: Scope, pinned: dict[str, str]) -> Function:
    plan, branches = scope.plan, row_kinds.branches(scope.plan)
    served: list[tuple[list[Statement], list[str]]] = []  # each walk, and its types of event
    for kinds in branches:
        types = [each.event_type for each in row_kinds.among(plan.subscriptions, kinds)]
        walk = _walk([OneRow(scope, part, kinds) for part in plan.parts])
        if same := next((others for steps, others in served if steps == walk), None):
            same += types
        else:
            served.append((walk, types))
    choice: list[Statement] = [one_row.hand_over(scope)]
    for walk, types in reversed(served):
        choice = [If(names.any_of(TYPES, types), walk, choice)]
    every = [kind for kinds in branches for kind in kinds]
    steps = [*choice, *_settle(scope, [OneRow(scope, part, every) for part in plan.parts])]
    what = "the one row that a transaction changed"
    return _function(scope, "check_row", one_row.PARAMETERS, what, steps, pinned)


def of_insert(scope: Scope, table: Name, pinned: dict[str, str]) -> Function:
    target, rule = scope.target, scope.definition
    walks = [InsertedRow(scope, part, table) for part in scope.plan.parts]
    steps = [*locks.Locks(scope).explanation(), *_walk(walks), *_settle(scope, walks)]
    steps += [locks.sweep_now_and_then(target, rule.queue), "RETURN true;"]
    purpose = f"Whether the rule surely allows this new row of {quote.qualified(table)}."
    own = target.settings | names.FOR_A_FEW_ROWS | pinned
    del own["search_path"]  # its caller has set that
    return Function(
        target.insert_check(rule.id, table),
        "new record",
        "boolean",
        plpgsql.body(scope.heading(purpose), steps, scope.variables),
        purpose,
        settings=own,
    )


def _walk(walks: Sequence[Walk]) -> list[Statement]:
    """Every part is locked before any is checked, so that the fast path can hand over at any time."""
    return [
        *(step for walk in walks for step in walk.steps()),
        *(step for walk in walks for step in walk.judge()),
    ]


def _guard(scope: Scope, walks: Sequence[Walk]) -> list[Statement]:
    twins = [step for walk in walks for step in walk.refuse_deleted_twins()]
    return locks.Locks(scope).guard_snapshot(twins)


def _settle(scope: Scope, walks: Sequence[OneRow]) -> list[Statement]:
    """The rare endings of a check of one row, behind a single test."""
    doubting = [walk for walk in walks if walk.can_doubt()]
    tests = [walk.doubt() for walk in doubting]
    steps: list[Statement] = [If(walk.doubt(), walk.verdict()) for walk in doubting]
    if guard := _guard(scope, walks):
        tests.append(locks.IS_STRICT)
        steps += guard
    if len(tests) < 2:
        return steps
    note = Comment("Most writes are in no doubt and run at READ COMMITTED, and end here.")
    return [note, If(" OR ".join(tests), steps)]


def _function(
    scope: Scope,
    name: str,
    parameters: str,
    what: str,
    steps: Sequence[Statement],
    pinned: dict[str, str],
) -> Function:
    purpose = f"Checks {what}, and returns a violation or null."
    # A variable costs less to return than NULL.
    nothing = scope.variables.declare("no_violation", scope.runtime("violation"))
    steps = [*locks.Locks(scope).explanation(), *steps, f"RETURN {nothing};"]
    return Function(
        scope.target.name(name, scope.definition.id),
        parameters,
        scope.runtime("violation"),
        plpgsql.body(scope.heading(f"{purpose}\n{_ARGUMENTS}"), steps, scope.variables),
        purpose,
        settings=pinned,
    )
