"""Makes a Rule of each participation or multiplicity statement."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, permutations

from lark import Token

from pg_invariant.catalog.model import Model
from pg_invariant.catalog.names import did_you_mean
from pg_invariant.catalog.probe import Probe
from pg_invariant.errors import Error, Span, State
from pg_invariant.ir import build
from pg_invariant.ir.claims import Claims, has, lacks, membership
from pg_invariant.ir.policies import Policies, Population, Repair, Situation, Stage
from pg_invariant.ir.rule import Part, Rule, Violations
from pg_invariant.ir.schema import Catalog
from pg_invariant.ir.tree import Expr, TableSource
from pg_invariant.languages.naming import rule_name
from pg_invariant.languages.participation.ends import End
from pg_invariant.languages.statements import find_class, in_words, statements
from pg_invariant.text import parser
from pg_invariant.text.parser import Syntax

GRAMMAR = "participation"

_DEMANDS = {
    "exclusion": "at most one of {all}",
    "totality": "at least one of {all}",
    "xor": "exactly one of {all}",
    "simultaneity": "all or none of {all}",
    "inclusion": "{rest} if it has {first}",
}
_MOST_ROLES = 50
_LONGEST_BOUND = 18

# The roles that an object has and those that it lacks, in one way of violating a constraint.
_Fault = tuple[Sequence[End], Sequence[End]]


def compile_stretches(
    stretches: list[Span], catalog: Catalog, probe: Probe
) -> list[tuple[int, Rule]]:
    rules = []
    for span, tree in statements(GRAMMAR, stretches):
        given, class_name, *rest = tree.children
        model = Model(catalog)
        context = TableSource("self", find_class(model, span.text, class_name))
        name = rule_name(
            given and parser.word(span.text, given), context.table.name.name, str(span)
        )
        make: Callable[..., Rule] = (
            partial(_participation, probe.catalog)
            if tree.data == "participation"
            else _multiplicity
        )
        rules.append((span.start, make(name, span, model, context, *rest)))
    return rules


def _rule(
    name: str,
    span: Span,
    model: Model,
    violations: Violations,
    claims: Claims,
    topics: list[tuple[str, str]],
) -> Rule:
    parts, snapshot = [Part.of(violations)], model.snapshot()
    return Rule(
        name,
        "participation",
        str(span),
        snapshot,
        parts,
        model.mentions,
        claims=claims,
        topics=topics,
    )


def _end(model: Model, context: TableSource, text: str, role: Syntax) -> End:
    name, qualifier = (token and parser.word(text, token) for token in role.children)
    found = model.find_property(context.table.name, name, qualifier)
    return End.of(model, context, parser.span_of(text, role), found)


def _claims(context: TableSource, ends: Sequence[End]) -> Claims:
    claims = Claims(classes=[context.table.name])
    for end in ends:
        end.describe_to(claims)
    return claims


def _eca(
    event: str, context: TableSource, condition: str, action: str = "refuse"
) -> tuple[str, str]:
    return "eca", f"on {event}, if the {context.table.name.name} {condition}, then {action}"


def _faults(kind: str, ends: Sequence[End]) -> Iterator[_Fault]:
    if kind in ("exclusion", "xor"):
        yield from ((pair, ()) for pair in combinations(ends, 2))
    if kind in ("totality", "xor"):
        yield (), ends
    if kind == "inclusion":
        yield from (([ends[0]], [other]) for other in ends[1:])
    if kind == "simultaneity":  # around a ring, each requires the next
        yield from (([end], [ends[n - 1]]) for n, end in enumerate(ends))


def _state(fault: _Fault) -> str:
    used, unused = ([str(end) for end in ends] for ends in fault)
    if not used:
        return f"has no {in_words(unused, 'or')}"
    return f"has {in_words(used)}" + (f" but no {in_words(unused, 'or')}" if unused else "")


def _participation(
    live: Catalog,
    name: str,
    span: Span,
    model: Model,
    context: TableSource,
    keyword: Token,
    *rest: Syntax,
) -> Rule:
    text, kind = span.text, keyword.lower()
    *roles, option = rest
    if kind not in _DEMANDS:
        hint = did_you_mean(kind, _DEMANDS) or f"Expected {in_words(list(_DEMANDS), 'or')}."
        raise parser.syntax_error(parser.span_of(text, keyword), hint)
    if not 2 <= len(roles) <= _MOST_ROLES:
        message = f"{kind} needs from 2 to {_MOST_ROLES} roles"
        raise Error(State.SYNTAX, message, parser.span_of(text, roles[0]))
    if option and (kind, option.children[0].lower()) != ("simultaneity", "cascade"):
        hint = "The only option is {cascade}, for simultaneity."
        raise parser.syntax_error(parser.span_of(text, option.children[0]), hint)
    ends = [_end(model, context, text, role) for role in roles]
    for earlier, later in combinations(ends, 2):
        if earlier.subject == later.subject:
            raise Error(State.DUPLICATE_PROPERTY, f'role "{later}" is listed twice', later.span)

    names = [str(end) for end in ends]
    demand = _DEMANDS[kind].format(all=in_words(names), first=names[0], rest=in_words(names[1:]))
    claims, cases, topics = _claims(context, ends), [], []
    for fault in _faults(kind, ends):
        used, unused = fault
        tests = [*(end.is_used for end in used), *(build.negate(end.is_used) for end in unused)]
        said = build.text(f"it {_state(fault)}, and {kind} asks for {demand}.")
        cases.append((build.all_of(*tests), said))
        literals = [*(lacks(end.subject) for end in used), *(has(end.subject) for end in unused)]
        claims.say(lacks(membership(context.table.name)), *literals)
        topics += [_eca(end.event(gains=True), context, _state(fault)) for end in used]
        action = "remove its other links, unless it has just gained one" if option else "refuse"
        topics += [_eca(end.event(gains=False), context, _state(fault), action) for end in unused]
        if not used:
            topics.append(_eca(f"insert into {context.table.name.name}", context, _state(fault)))
    where = build.conjuncts(build.any_of(*(test for test, _ in cases)))
    violations = Violations(context, where, build.case(cases))
    rule = _rule(name, span, model, violations, claims, topics)
    if option:
        _add_cascade(rule, context, ends, live)
    return rule


def _add_cascade(rule: Rule, context: TableSource, ends: Sequence[End], live: Catalog) -> None:
    populations = []
    for end in ends:
        population = end.population()
        if population is None:
            reason = "its links do not refer to the primary key of the rule's own table"
        elif population.cleared and not _free_columns(live, population):
            column, table = population.cleared[-1], population.table.name.name
            reason = f'column "{column}" of table "{table}" is NOT NULL, or is part of another foreign key'
        else:
            populations.append(replace(population, cleared=_free_columns(live, population)))
            continue
        message = f'cannot cascade to role "{end}", since {reason}'
        hint = "Leave out {cascade}. The rule then refuses such writes instead of repairing them."
        rule.obstacles.append(Error(State.NOT_SUPPORTED, message, end.span, hint=hint))
    owners = Population(context.table, context.table.key)
    repairs = [
        Repair(
            Stage.PARTICIPATION,
            Situation(left=(lost,), outside=(lost,), not_written=(kept,), within=(owners, kept)),
            inserts=False,
            target=kept,
        )
        for lost, kept in permutations(populations, 2)
    ]
    rule.policies = Policies(tuple(repairs))


def _free_columns(live: Catalog, population: Population) -> tuple[str, ...]:
    """The foreign key's columns that can be set to null without cutting another link.

    In a key on (tenant_id, team_id), that is team_id if other foreign keys use tenant_id too.
    """
    table, own = population.table, set(population.cleared)
    others = (key for key in live.foreign_keys(table.name) if key.table == table.name)
    shared = {name for key in others if not own <= set(key.columns) for name in key.columns}
    return tuple(
        name
        for name in population.cleared
        if name not in shared and not table.column(name).not_null
    )


def _bound(text: str, token: Token) -> int | None:
    if token != "*" and not (token.isdigit() and len(token) <= _LONGEST_BOUND):
        raise parser.syntax_error(parser.span_of(text, token), "Expected a whole number or *.")
    return None if token == "*" else int(token)


def _multiplicity(
    name: str,
    span: Span,
    model: Model,
    context: TableSource,
    role: Syntax,
    low: Token,
    high: Token | None,
) -> Rule:
    end = _end(model, context, span.text, role)
    least, most = _bound(span.text, low), _bound(span.text, high or low)
    if least is None and high:
        raise parser.syntax_error(
            parser.span_of(span.text, low), "The lower bound must be a number, as in 0..*."
        )
    least = least or 0
    if most is not None and most < least:
        message = f"multiplicity {least}..{most} allows no number of links"
        hint = f"Write the lower bound first: {most}..{least}."
        raise Error(State.CONTRADICTION, message, parser.span_of(span.text, low), hint=hint)

    claims, topics = _claims(context, [end]), []
    faults: list[Expr] = []
    outsider = lacks(membership(context.table.name))
    if least:
        few = build.compare("<", end.count, build.number(least))
        faults.append(build.negate(end.is_used) if least == 1 else few)
        claims.say(outsider, has(end.subject, least))
        events = (f"insert into {context.table.name.name}", end.event(gains=False))
        topics += [_eca(event, context, f"has fewer than {least} {end}") for event in events]
    if most is not None:
        if end.is_many or most == 0:
            faults.append(
                build.compare(">", end.count, build.number(most)) if most else end.is_used
            )
            topics.append(_eca(end.event(gains=True), context, f"has more than {most} {end}"))
        claims.say(outsider, lacks(end.subject, most + 1))
    allowed = f"{least}..{'*' if most is None else most}"
    pattern = build.text(
        f"it has %s {str(end).replace('%', '%%')}, and its multiplicity is {allowed}."
    )
    detail = build.function("format", pattern, end.count)
    violations = Violations(context, build.conjuncts(build.any_of(*faults)), detail)
    return _rule(name, span, model, violations, claims, topics)
