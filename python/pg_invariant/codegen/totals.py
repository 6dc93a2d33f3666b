"""The kept totals of large groups.

A total is one row, which only the holder of its group's lock changes. A change that is harmless
takes no lock, and adds a row of credit instead. The total and its credits add up to the true sum,
or err on the safe side.

A credit belongs to the count that it was made for, and a new count voids it. A snapshot can lack a
credit and yet show its effect, since TRUNCATE, a rewrite and DETACH PARTITION ignore snapshots.
"""

from collections.abc import Callable, Iterable, Sequence, Set

from pg_invariant.codegen import names, plpgsql, recorded, value_sets
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Statement, Variables, commented
from pg_invariant.codegen.scope import ATTEMPT, EVENT, EVENTS, TYPES, Scope
from pg_invariant.ir import quote
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.schema import Column
from pg_invariant.plan.groups import for_row, group_name
from pg_invariant.plan.plan import Total, Totals
from pg_invariant.plan.totals import LARGE_GROUP

CREDIT = -1  # in the column `epoch`


def rows_of(table: str, number: object, group: str, credits: bool = False) -> str:
    """FROM and WHERE for a group's total, or for its credits, as `kept`."""
    return (
        f"FROM {table} AS kept\nWHERE kept.key = hashtextextended({group}, {number})"
        f" AND kept.epoch {f'= {CREDIT}' if credits else '>= 0'}\n"
        f"  AND kept.total = {number} AND kept.of_group = {group}"
    )


def any_is_kept(target: Target, queue: str) -> str:
    """Far cheaper than a query. The sequence spares asking the file system, unless it was reset."""
    flag, table = (names.regclass(target.name(each, queue)) for each in ("has_totals", "totals"))
    return f"coalesce(pg_sequence_last_value({flag}) >= 0,\n  pg_relation_size({table}) > 0)"


def is_kept(table: str, number: object, group: str) -> str:
    return f"(\n  {quote.indent(latest('true', table, number, group))}) IS NOT NULL"


def latest(output: str, table: str, number: object, group: str) -> str:
    """The order finds the live row without visiting those that an old snapshot keeps."""
    return f"SELECT {output} {rows_of(table, number, group)}\nORDER BY kept.epoch DESC LIMIT 1"


def hold(scope: Scope, totals: Totals, key: Sequence[str]) -> str:
    return f"{scope.own(totals.query.name.replace('fail', 'hold'))}({', '.join(key)})"


def forget(scope: Scope, totals: Totals) -> list[Statement]:
    numbers = ", ".join(str(total.number) for total in totals.totals)
    return [
        Comment(
            "Forget the rule's kept totals. The + 0 has the table scanned, and not all of its index."
        ),
        f"DELETE FROM {scope.shared('totals')} AS kept WHERE kept.total + 0 IN ({numbers});",
    ]


def judge_one_row(
    scope: Scope,
    totals: Totals,
    key: Sequence[str],
    key_values: Set[tuple[str, ...]],
    is_reached: str | None,
    has_event: Callable[[Iterable[Subscription]], str | None],
    doubt: str,
) -> list[Statement]:
    """Moves the totals by one changed row, and sets `doubt` unless the group surely passes.

    `key` is the group's variables, and `key_values` the SQL that they may have been set to.
    """
    table, group = scope.shared("totals"), group_name(totals.key, key)
    amounts = [scope.variables.declare(f"total_{each.number}", "numeric") for each in totals.totals]
    reading: list[Statement] = []
    for total, amount in zip(totals.totals, amounts, strict=True):
        look = f"{latest('kept.amount', table, total.number, group)} INTO {amount};"
        if not total.subscriptions:
            reading.append(If(is_reached, [look]))
            continue
        is_moved = has_event(total.subscriptions)
        sides = {side for each in total.subscriptions for side in recorded.SIDES[each.operation]}
        groups = {tuple(recorded.first_row(side, total.grouping.keys).values()) for side in sides}
        moves_the_checked = len(groups | key_values) == 1 and not total.grouping.parents
        if is_moved is None and moves_the_checked:
            reading += [_naming(total), *_add_row(scope, total, amount, None)]
            continue
        moved = scope.variables.declare(f"group_{total.number}", "text")
        reading += [
            _naming(total),
            If(is_moved, _add_row(scope, total, amount, moved)),
            If(is_reached, [If(f"{moved} IS DISTINCT FROM {group}", [look])]),
        ]
    count = commented("A group with no kept total is counted.", counted(scope, totals, key, doubt))
    trust = plpgsql.set_if_found(doubt, scope.call(totals.when_kept, [*key, *amounts]))
    are_kept = " AND ".join(f"{amount} IS NOT NULL" for amount in amounts)
    test = If(is_reached, [If(are_kept, trust, counted(scope, totals, key, doubt, amounts))])
    any_kept = any_is_kept(scope.target, scope.definition.queue)
    return [If(any_kept, [*reading, test], [If(is_reached, count)])]


def counted(
    scope: Scope, totals: Totals, key: Sequence[str], doubt: str, amounts: Sequence[str] = ()
) -> list[Statement]:
    """Sets `doubt` unless the group passes, and is small where it has no total."""
    arguments = [*key, *(amounts or ["NULL"] * len(totals.totals))]
    return plpgsql.set_if_found(doubt, scope.call(totals.query, arguments))


def _add_row(scope: Scope, total: Total, amount: str, moved: str | None) -> list[Statement]:
    """Adds one changed row to its group's total.

    It leaves the group's total in `amount`, and the group's name in `moved`.
    """
    old_group, new_group = (
        total.grouping.name(recorded.first_row(side, total.inputs)) for side in ("old", "new")
    )
    old, new = (
        f"coalesce({for_row(total.amount, recorded.first_row(side, total.inputs))}, 0)::numeric"
        for side in ("old", "new")
    )

    def add(group: str, delta: str) -> list[Statement]:
        origin = "NULL, false" if _takes_no_credit(total) else f"{EVENT}, {ATTEMPT} = 0"
        arguments = f"{moved or group},\n  {delta}, {_harm(total)}, {origin}, NULL"
        call = f"{amount} := {scope.shared('add_to_total')}({total.number}, {arguments});"
        return [f"{moved} := {group};", call] if moved else [call]

    coming, going = add(new_group, new), add(old_group, f"-{old}")
    in_place = If(f"{old_group} = {new_group}", add(new_group, f"{new} - {old}"), going + coming)
    ways: dict[str, list[Statement]] = {"INSERT": coming, "DELETE": going, "UPDATE": [in_place]}
    operation, *others = {each.operation for each in total.subscriptions}
    if not others:
        return ways[operation]
    return [If("old_rows IS NULL", coming, [If("new_rows IS NULL", going, [in_place])])]


def add_events(scope: Scope, totals: Totals) -> list[Statement]:
    steps: list[Statement] = []
    for total in totals.totals:
        row = {column.name: recorded.column_of("t", column) for column in total.inputs}
        group, amount = (
            total.grouping.name(row),
            for_row(total.amount, row),
        )
        own = f"e.ctid = ANY ({EVENTS}) AND {names.any_of('e.types', _types(total))}"
        changes = "\nUNION ALL\n".join(
            f"SELECT {group}::text, {sign}({amount})::numeric FROM {scope.shared('events')} AS e,\n"
            f"  {recorded.rows_as('t', f'e.{side}_rows', total.inputs)}\nWHERE {own}"
            for side, sign in (("old", "-"), ("new", ""))
        )
        earliest = (
            f"SELECT e.ctid FROM {scope.shared('events')} AS e WHERE {own}\n"
            "ORDER BY e.attempt DESC, e.statement_start LIMIT 1"
        )
        event = "NULL" if _takes_no_credit(total) else f"(\n  {quote.indent(earliest)})"
        arguments = (
            f"{total.number}, moved.name, coalesce(sum(moved.amount), 0), {_harm(total)}, {event}, false,\n"
            f"  coalesce(sum(moved.amount) FILTER (WHERE {total.harm} * moved.amount > 0), 0)"
        )
        add = (
            f"PERFORM {scope.shared('add_to_total')}({arguments})\n"
            f"FROM (\n  {quote.indent(changes)}) AS moved(name, amount)\n"
            f"GROUP BY moved.name HAVING {is_kept(scope.shared('totals'), total.number, 'moved.name')};"
        )
        any_kept = f"EXISTS (SELECT FROM {scope.shared('totals')} AS kept WHERE kept.total + 0 = {total.number})"
        is_few = f"cardinality({EVENTS}) < {value_sets.FEW} AND NOT 'many rows' = ANY ({TYPES})"
        steps += [
            _naming(total),
            If(names.any_of(TYPES, _types(total)), [If(f"{is_few} OR {any_kept}", [add])]),
        ]
    return steps


def judge_many_rows(
    scope: Scope, totals: Totals, columns: Sequence[Column], keys: Sequence[str]
) -> list[Statement]:
    rows, values = value_sets.listed(columns, keys, distinct=True)
    group = group_name(columns, values)
    some_are_kept = " OR ".join(
        is_kept(scope.shared("totals"), t.number, group) for t in totals.totals
    )
    is_few = f"cardinality({keys[0]}) <= {value_sets.FEW}"
    is_worth_it = f"{is_few} OR {some_are_kept}"
    any_kept = any_is_kept(scope.target, scope.definition.queue)
    doubtful = f"{rows}\nWHERE CASE WHEN {is_worth_it}\n  THEN NOT {hold(scope, totals, values)} ELSE true END"
    voiding: list[Statement] = [
        If(
            f"{names.any_of(TYPES, (each.event_type for each in total.voided_by))} AND {any_kept}",
            [
                f"PERFORM {scope.shared('keep_total')}({total.number}, {group}, NULL) FROM {rows}\n"
                f"WHERE {is_kept(scope.shared('totals'), total.number, group)};"
            ],
        )
        for total in totals.totals
        if total.voided_by
    ]
    return [
        *commented("A parent has changed, so the totals of its groups are void.", voiding),
        *add_events(scope, totals),
        Comment("A group whose total passes needs no other check."),
        If(
            f"cardinality({keys[0]}) > 0 AND ({is_few} OR {any_kept})",
            [value_sets.assign(keys, doubtful)],
        ),
    ]


def hold_function(scope: Scope, totals: Totals) -> Function:
    variables = Variables()
    columns = totals.key
    key = [f"key_{n}" for n in range(1, len(columns) + 1)]
    group = variables.declare("group_name", "text", group_name(totals.key, key))
    size = variables.declare("group_size", "bigint")
    may_keep = variables.declare("may_keep", "boolean")
    amounts = [variables.declare(f"total_{n}", "numeric") for n in range(1, len(totals.totals) + 1)]
    passes = f"NOT EXISTS (SELECT FROM {scope.call(totals.query, [*key, *amounts])})"
    steps: list[Statement] = [
        Comment("Try the kept totals, with their credits, and count small groups.")
    ]
    for amount, total in zip(amounts, totals.totals, strict=True):
        steps.append(f"{amount} := {scope.shared('settle_total')}({total.number}, {group});")
    steps += [
        If(passes, ["RETURN true;"]),
        Comment("Count the group, and keep its total if it is large."),
    ]
    for amount, total in zip(amounts, totals.totals, strict=True):
        steps += [
            # Writes that bypass the triggers hold this lock alone.
            f"{may_keep} := pg_try_advisory_xact_lock_shared({_relation(scope)}::oid::integer, 0);",
            f"SELECT counted.* INTO {size}, {amount} FROM (\n  {quote.indent(total.count_sql)}) AS counted;",
            f"PERFORM {scope.shared('keep_total')}({total.number}, {group},\n"
            f"  CASE WHEN {may_keep} AND {size} >= {LARGE_GROUP} THEN {amount} END);",
        ]
    steps.append(f"RETURN {passes};")
    if key:  # nulls do not find their group by =
        steps.insert(0, If(f"num_nulls({', '.join(key)}) > 0", ["RETURN false;"]))
    purpose = "Whether the rule surely holds for one group, whose lock the caller has."
    return Function(
        scope.target.name(totals.query.name.replace("fail", "hold"), scope.definition.id),
        ", ".join(f"{name} {column.type.sql}" for name, column in zip(key, columns, strict=True)),
        "boolean",
        plpgsql.body(scope.heading(purpose), steps, variables),
        purpose,
    )


def _harm(total: Total) -> str:
    return f"{total.harm}, {'true' if total.is_always_locked else 'false'}"


def _takes_no_credit(total: Total) -> bool:
    """Only the harmful side of a change has locked the way to its group. With no event, only that counts."""
    return bool(total.grouping.parents) and not total.is_always_locked


def _naming(total: Total) -> Comment:
    amount = for_row(
        total.amount, {column.name: quote.identifier(column.name) for column in total.inputs}
    )
    group = ", ".join(column.name for column in total.grouping.keys)
    rows = (
        f"for each {group} of {total.table.name.name}" if group else f"over {total.table.name.name}"
    )
    return Comment(
        f"Total {total.number} is sum({amount}) {rows}. Move it by the changed rows, if it is kept."
    )


def _relation(scope: Scope) -> str:
    return names.regclass(scope.target.name("totals", scope.definition.queue))


def _types(total: Total) -> set[str]:
    return {each.event_type for each in total.subscriptions}
