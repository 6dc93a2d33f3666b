"""The functions that repair a transaction's net effect before it is checked.

Each rule has one function with a step for each of its repairs. The queue's function runs the first
step that new events may have made due, and starts again, until none is. A repair is an ordinary
write, so it is recorded like the user's, and later steps and other rules see it.
"""

from collections.abc import Collection, Iterator, Sequence

from pg_invariant.codegen import cascade, names, plpgsql, recorded, value_sets
from pg_invariant.codegen.names import Target
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Loop, Statement, Try, Variables, commented
from pg_invariant.codegen.scope import EVENTS, Scope
from pg_invariant.ir import quote
from pg_invariant.ir.policies import Population, Rejection, Repair, Situation
from pg_invariant.ir.quote import identifier
from pg_invariant.ir.rule import key_pattern
from pg_invariant.ir.schema import Column
from pg_invariant.plan.definition import Definition

_LISTING = "TABLE (event text, key jsonb)"
_MOST_STEPS = 100_000


def rule_functions(scope: Scope, pinned: dict[str, str]) -> Iterator[Function]:
    policies, definition = scope.plan.policies, scope.definition
    if policies.repairs:
        variables = Variables()
        steps = [
            If(f"step = {number}", commented(f"{repair.event}.", _repair(scope, variables, repair)))
            for number, repair in enumerate(policies.repairs)
        ]
        purpose = "Runs one of the rule's repairs on the net effect of these events."
        yield Function(
            scope.target.name("repair_step", definition.id),
            f"{EVENTS} tid[], step integer, listing boolean",
            _LISTING,
            plpgsql.body(scope.heading(purpose), steps, variables),
            purpose,
            settings=names.AS_OWNER | pinned,
        )
    if policies.rejections:
        variables = Variables()
        variables.declare("rejected", "record")
        tests = [_reject(scope, rejection) for rejection in policies.rejections]
        purpose = "Names the policy behind a violation, if one is."
        yield Function(
            scope.target.name("explain_rejection", definition.id),
            f"{EVENTS} tid[]",
            scope.runtime("violation"),
            plpgsql.body(scope.heading(purpose), [*tests, "RETURN NULL;"], variables),
            purpose,
            settings=pinned,
        )


def queue_functions(
    target: Target, queue: str, rules: Sequence[Definition], declared: Collection[object]
) -> Iterator[Function]:
    """A policy that some rule has `declared` overrides a default here."""
    if not rules:
        return
    yield _repair_all(target, queue, rules, declared)
    purpose = "Runs the repairs that commit would run, and lists them."
    call = f"RETURN QUERY SELECT * FROM {target.sql('repair', queue)}(NULL, true);"
    yield Function(
        target.name("repair_now", queue),
        "",
        _LISTING,
        plpgsql.body(purpose, [call]),
        purpose,
        definer=True,
        public=True,
        settings=names.AS_OWNER | names.FOR_A_FEW_ROWS | names.NO_JIT,
    )
    purpose = (
        "Queues an event ahead of the statement's foreign key checks, so that repairs run first."
    )
    variables = Variables()
    last = variables.declare("last_event", "text")
    steps = [
        f"PERFORM {target.runtime}.defer_keys_to_supertypes(TG_RELID);",
        f"INSERT INTO {target.sql('events', queue)} AS e (types, rules) VALUES ('{{begin}}', '{{}}')\n"
        f"RETURNING set_config({names.last_event_setting(queue)}, e.ctid::text, true) INTO {last};",
        "RETURN NULL;",
    ]
    body = plpgsql.body(purpose, steps, variables)
    yield Function(
        target.name("queue_repairs", queue),
        "",
        "trigger",
        body,
        purpose,
        definer=True,
        settings=names.AS_OWNER,
    )


def _repair_all(
    target: Target, queue: str, rules: Sequence[Definition], declared: Collection[object]
) -> Function:
    order = sorted(
        (step.stage, rule.id, number, step.causes)
        for rule in rules
        for number, step in enumerate(rule.summary.steps)
        if step.default_for not in declared
    )
    open_statements = names.open_statements_setting(queue)
    variables = Variables()
    variables.declare("due", "boolean[]", f"array_fill(false, ARRAY[{len(order)}])")
    variables.declare(
        "statements", "text", f"coalesce(current_setting({open_statements}, true), '')"
    )
    variables.declare("seen", "integer", "0")
    variables.declare(EVENTS, "tid[]")
    variables.declare("new_types", "text[]")
    marks: list[Statement] = []
    choices: list[Statement] = []
    for place, (_, rule_id, number, causes) in enumerate(order, start=1):
        marks.append(f"due[{place}] := due[{place}] OR {names.any_of('new_types', causes)};")
        run = f"RETURN QUERY SELECT * FROM {target.sql('repair_step', rule_id)}({EVENTS}, {number}, listing);"
        step = If(cascade.still_exists(target, rule_id), [run])
        choices.append(If(f"due[{place}]", [f"due[{place}] := false;", step, "CONTINUE;"]))
    turn: list[Statement] = [
        f"{EVENTS} := {target.sql('list_events', queue)}(first_event);",
        f"new_types := ARRAY(\n  SELECT DISTINCT unnest(e.types) FROM {target.sql('events', queue)} AS e\n"
        f"  WHERE e.ctid = ANY ({EVENTS}[seen + 1:]));",
        f"seen := cardinality({EVENTS});",
        If("new_types <> '{}'", marks),
        *choices,
        f"PERFORM set_config({open_statements}, statements, true);",
        "RETURN;",
    ]
    steps: list[Statement] = [
        Comment("The repairs count as a statement under way, so that no check runs between them."),
        f"PERFORM set_config({open_statements}, ' repairs' || statements, true);",
        Loop(f"FOR turn IN 1..{_MOST_STEPS}", turn),
        "RAISE statement_too_complex USING MESSAGE = 'repairs and triggers keep undoing each other';",
    ]
    purpose = "Runs the first repair that is due, again and again, until none is."
    heading = "\n".join([*(rule.text for rule in rules), "", purpose])
    body = plpgsql.body(heading, steps, variables)
    return Function(
        target.name("repair", queue), "first_event tid, listing boolean", _LISTING, body, purpose
    )


def _key(population: Population) -> list[Column]:
    return list(map(population.table.column, population.columns))


def _recorded(scope: Scope, population: Population, side: str) -> str:
    key = _key(population)
    return (
        f"SELECT {', '.join(recorded.column_of('t', column) for column in key)} FROM {scope.shared('events')} AS e,\n"
        f"  {recorded.rows_as('t', f'e.{side}_rows', key)}\n"
        f"WHERE {_is_of(population, side)}"
    )


def _is_of(population: Population, side: str) -> str:
    return f"e.ctid = ANY ({EVENTS}) AND {names.any_of('e.types', population.event_types(side))}"


def _net(scope: Scope, population: Population, joined: bool) -> str:
    """The entities that were inserted more often than deleted, or without `joined`, the reverse."""
    more, fewer = ("new", "old") if joined else ("old", "new")
    counted, undone = (_recorded(scope, population, side) for side in (more, fewer))
    # If there are none, the others need not be read.
    are_any = f"EXISTS (SELECT FROM {scope.shared('events')} AS e WHERE {_is_of(population, more)})"
    return "(" + quote.indent(f"{counted}\nEXCEPT ALL\n{undone}\n  AND {are_any}") + ")"


def _matching(population: Population, values: Sequence[str]) -> str:
    tests = [
        f"t.{identifier(c.name)} OPERATOR({identifier(c.type.operators)}.=) {value}"
        for c, value in zip(_key(population), values, strict=True)
    ]
    tests += [f"t.{identifier(name)} IS DISTINCT FROM NULL" for name in population.required]
    return " AND ".join(tests)


def _entities(scope: Scope, situation: Situation) -> tuple[str, list[str]]:
    """FROM and WHERE, and the key. Set operations and probes stay linear whatever the planner expects."""

    def sets(joined: Sequence[Population], left: Sequence[Population]) -> list[str]:
        return [_net(scope, p, True) for p in joined] + [_net(scope, p, False) for p in left]

    changed = "\nUNION\n".join(sets(situation.joined, situation.left))
    written = [_recorded(scope, population, "new") for population in situation.not_written]
    changed = "\nEXCEPT\n".join(
        [changed, *sets(situation.not_joined, situation.not_left), *written]
    )
    places = [f"v{n}" for n in range(len((*situation.joined, *situation.left)[0].columns))]
    key = [f"entity.{place}" for place in places]
    probes = [
        f"{negation}EXISTS (SELECT FROM {quote.qualified(p.table.name)} AS t WHERE {_matching(p, key)} OFFSET 0)"
        for negation, populations in (("NOT ", situation.outside), ("", situation.within))
        for p in populations
    ]
    rows = f"FROM (\n  {quote.indent(changed)}) AS entity({', '.join(places)})"
    return f"{rows}\nWHERE " + "\n  AND ".join(probes), key


def _write(scope: Scope, repair: Repair, entities: str, key: Sequence[str]) -> str:
    """The statement that makes the repair.

    It runs on the user's search path, so every name in it is qualified.
    """
    target = repair.target
    table = quote.qualified(target.table.name)
    if target.cleared:
        cleared = ", ".join(f"{identifier(name)} = NULL" for name in target.cleared)
        return f"UPDATE {table} AS t SET {cleared} FROM {entities} WHERE {_matching(target, key)};"
    if not repair.inserts:
        return f"DELETE FROM {table} AS t USING {entities} WHERE {_matching(target, key)};"
    columns = ", ".join(map(identifier, target.columns))
    insert = f"INSERT INTO {table} AS t ({columns}) OVERRIDING SYSTEM VALUE SELECT {', '.join(key)} FROM {entities}"
    if target.table.name in scope.definition.deferrable_keys:
        return f"{insert};"
    # Another transaction may be making the same repair.
    return f"{insert}\nON CONFLICT ({', '.join(f'(t.{identifier(name)})' for name in target.columns)}) DO NOTHING;"


def _repair(scope: Scope, variables: Variables, repair: Repair) -> list[Statement]:
    target, columns = repair.target, _key(repair.target)
    stem = f"keys_{scope.plan.policies.repairs.index(repair)}"
    arrays = value_sets.declare(variables, stem, columns)
    found, key = _entities(scope, repair.situation)
    carried = [
        value_sets.carried(value, column, column)
        for value, column in zip(key, columns, strict=True)
    ]
    _, values = value_sets.listed(columns, arrays)
    calls = ", ".join(f"pg_catalog.unnest({array})" for array in arrays)
    entities = f"ROWS FROM ({calls}) AS held({', '.join(f'v{n}' for n in range(len(arrays)))})"
    pairs = ", ".join(
        f"{quote.literal(c.name)}, {value}" for c, value in zip(columns, values, strict=True)
    )
    listed = (
        f"RETURN QUERY SELECT {quote.literal(repair.event)}::text,\n"
        f"  CASE WHEN (SELECT {scope.may_read()}) THEN jsonb_build_object({pairs}) END\nFROM {entities};"
    )
    schemas = dict.fromkeys(
        ["pg_catalog", *scope.definition.snapshot.path, target.table.name.schema, "pg_temp"]
    )
    write: list[Statement] = [
        Comment("The user's own triggers expect the path that the rule was written under."),
        f"PERFORM set_config('search_path', {quote.literal(', '.join(map(identifier, schemas)))}, true);",
        _write(scope, repair, entities, values),
        f"PERFORM pg_catalog.set_config('search_path', {quote.literal(names.AS_OWNER['search_path'])}, true);",
    ]
    is_hidden = f"NOT {scope.runtime('caller_may_read')}({names.regclass(target.table.name)}, NULL)"
    hide: list[Statement] = [
        Comment(
            "The detail of a failed constraint shows the whole row, as the rule's owner may see it."
        ),
        If(
            f"SQLSTATE LIKE '23%' AND {is_hidden}",
            ["RAISE USING ERRCODE = SQLSTATE, MESSAGE = SQLERRM;"],
        ),
        "RAISE;",
    ]
    sums = ", ".join(f"array_agg({value})" for value in carried)
    return [
        f"SELECT {sums}\nINTO {', '.join(arrays)}\n{found};",
        If(f"{arrays[0]} IS NOT NULL", [Try(write, hide), If("listing", [listed])]),
    ]


def _reject(scope: Scope, rejection: Rejection) -> Statement:
    subject = rejection.subject
    found, key = _entities(scope, rejection.situation)
    arguments = [
        quote.literal(scope.definition.name),
        names.regclass(subject.table.name),
        f"CASE WHEN {scope.may_read((subject.table.name, subject.columns))} THEN rejected.label END",
        quote.literal(rejection.reason),
    ]
    label = f"format({quote.literal(key_pattern(subject.columns))}, {', '.join(key)})"
    return Loop(
        f"FOR rejected IN SELECT {label} AS label\n{found} LIMIT 1",
        [f"RETURN {scope.runtime('describe')}({', '.join(arguments)});"],
    )
