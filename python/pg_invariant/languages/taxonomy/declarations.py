"""Reads a parsed statement into its types and their policies."""

from dataclasses import dataclass, field

from pg_invariant.catalog.model import Model
from pg_invariant.catalog.names import did_you_mean
from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import frozen
from pg_invariant.ir.policies import Population
from pg_invariant.ir.schema import Table
from pg_invariant.languages.statements import find_class, in_words
from pg_invariant.languages.taxonomy.matching import match
from pg_invariant.text import parser
from pg_invariant.text.parser import Syntax

SUBTYPE_INSERTION = "subtype-insertion"
SUBTYPE_DELETION = "subtype-deletion"
SUPERTYPE_INSERTION = "supertype-insertion"
SUPERTYPE_DELETION = "supertype-deletion"

# For each constraint and each change that can break it, the actions, with the default first.
ACTIONS: dict[str, dict[str, tuple[str, ...]]] = {
    "isa": {SUBTYPE_INSERTION: ("insert", "restrict"), SUPERTYPE_DELETION: ("delete", "restrict")},
    "disjoint": {SUBTYPE_INSERTION: ("restrict", "delete")},
    "complete": {
        SUPERTYPE_INSERTION: ("restrict", "insert-in"),
        SUBTYPE_DELETION: ("restrict", "insert-in", "delete"),
    },
}
_ABSENT = {"overlapping": "disjoint", "incomplete": "complete"}
_MOST_SUBTYPES = 200


@frozen
class Policy:
    action: str
    change: str
    into: Population | None = None
    span: Span | None = None  # none for a default

    def __str__(self) -> str:
        action = f"insert-in-{self.into.table.name.name}" if self.into else self.action
        return f"{action}-when-{self.change}"


Chosen = dict[str, Policy]  # by change


def defaults(constraint: str) -> Chosen:
    return {change: Policy(actions[0], change) for change, actions in ACTIONS[constraint].items()}


@dataclass
class Declaration:
    supertype: Population
    subtypes: list[Population]
    is_generalization: bool
    constraints: dict[str, Chosen] = field(default_factory=dict)  # disjoint, complete, or isa
    notices: list[str] = field(default_factory=list)


def declaration(model: Model, text: str, tree: Syntax) -> Declaration:
    _, first, second, options = tree.children
    is_generalization = tree.data == "generalization"
    above, below = (first, second.children) if is_generalization else (second, [first])
    if len(below) > _MOST_SUBTYPES:
        message = f"a generalization can have at most {_MOST_SUBTYPES} subtypes"
        raise Error(State.TOO_LARGE, message, parser.span_of(text, second))
    table = _keyed_class(model, text, above)
    found = Declaration(Population(table, table.key), [], is_generalization)
    for class_name in below:
        span = parser.span_of(text, class_name)
        subtype = _keyed_class(model, text, class_name)
        if subtype == table:
            raise Error(State.CONTRADICTION, f'class "{span}" cannot be its own subtype', span)
        _add_subtype(model, found, subtype, span)
    if not is_generalization:
        found.constraints["isa"] = defaults("isa")
    _read_options(model, text, found, options.children if options else [])
    return found


def _add_subtype(model: Model, found: Declaration, subtype: Table, span: Span) -> None:
    matched = match(model, subtype, found.supertype.table, span)
    if matched.subtype in found.subtypes:
        raise Error(State.DUPLICATE, f'subtype "{span}" is listed twice', span)
    if found.subtypes and matched.supertype != found.supertype:
        keys = (", ".join(each.columns) for each in (found.supertype, matched.supertype))
        raise Error(
            State.NO_KEY,
            f'the subtypes refer to different keys of "{found.supertype.table.name.name}"',
            span,
            detail="They refer to ({}) and to ({}).".format(*keys),
            hint="Make the foreign keys of all the subtypes refer to the same columns.",
        )
    found.supertype = matched.supertype
    found.subtypes.append(matched.subtype)
    if matched.notice:
        found.notices.append(matched.notice)


def _keyed_class(model: Model, text: str, class_name: Syntax) -> Table:
    table = find_class(model, text, class_name)
    if not table.key:
        message = f'table "{table.name.name}" has no primary key to match entities by'
        hint = "Give every table of the taxonomy a primary key."
        raise Error(State.NO_KEY, message, parser.span_of(text, class_name), hint=hint)
    return table


def _read_options(model: Model, text: str, found: Declaration, options: list[Syntax]) -> None:
    constraint = None if found.is_generalization else "isa"
    said: set[str] = set()
    for label, policy in (option.children for option in options):
        alone = label is None and len(policy.children) == 1
        if found.is_generalization and (label or alone):
            span = parser.span_of(text, label or policy)
            word = str(span).lower()
            known = ["disjoint", "complete", *(_ABSENT if alone else ())]
            if word not in known:
                raise parser.syntax_error(
                    span, did_you_mean(word, known) or f"Expected {in_words(known, 'or')}."
                )
            if word in said - set(found.constraints) or any(
                other in said
                for pair in _ABSENT.items()
                if word in pair
                for other in pair
                if other != word
            ):
                raise Error(State.SYNTAX, f'"{word}" conflicts with an earlier option', span)
            said.add(word)
            constraint = None if word in _ABSENT else word
            if constraint:
                found.constraints.setdefault(constraint, defaults(constraint))
            if alone:
                continue
        elif label:
            raise parser.syntax_error(
                parser.span_of(text, label), "A specialization takes only policies."
            )
        chosen = _policy(model, text, found, constraint, policy)
        assert constraint is not None
        if found.constraints[constraint][chosen.change].span:
            raise Error(
                State.SYNTAX, f"{constraint} has two policies for {chosen.change}", chosen.span
            )
        found.constraints[constraint][chosen.change] = chosen


def _policy(
    model: Model, text: str, found: Declaration, constraint: str | None, tree: Syntax
) -> Policy:
    span = parser.span_of(text, tree)
    if constraint is None:
        raise parser.syntax_error(span, 'Put "disjoint:" or "complete:" before the policy.')
    words = [str(parser.span_of(text, part)).lower() for part in tree.children]
    names_subtype = words[:2] == ["insert", "in"] and len(words) == 6
    action, *rest = ["insert-in", *words[3:]] if names_subtype else words
    change = "-".join(rest[1:])
    if rest[:1] != ["when"] or action not in ACTIONS[constraint].get(change, ()):
        known = [
            f"{action.replace('insert-in', 'insert-in-Subtype')}-when-{change}"
            for change, actions in ACTIONS[constraint].items()
            for action in actions
        ]
        message = f'"{span}" is not a policy for {constraint}'
        raise Error(State.SYNTAX, message, span, hint=f"Its policies are {in_words(known)}.")
    into = None
    if names_subtype:
        table = find_class(model, text, tree.children[2])
        into = next((subtype for subtype in found.subtypes if subtype.table == table), None)
        if into is None:
            message = f'"{table.name.name}" is not one of the subtypes'
            raise Error(State.UNKNOWN_CLASS, message, parser.span_of(text, tree.children[2]))
    return Policy(action, change, into, span)
