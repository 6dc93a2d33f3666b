"""OCL's meaning, stated as plainly as possible: loops over objects in memory.

An expression is a tuple whose first item names the operation. A collection is a list, with no
repeats if it is a Set. None is null.
"""

import math
import operator
from collections import Counter
from fractions import Fraction
from itertools import product

from oracle import structures
from oracle.world import ROLES

NULL_COLLECTION = []  # null, which `->` takes as empty


def _strict(function):
    return lambda *values: None if None in values else function(*values)


def _truncated(left, right):
    return math.trunc(Fraction(left) / right) if right else None


def _and(left, right):
    return False if False in (left, right) else None if None in (left, right) else True


def _not(value):
    return None if value is None else not value


def _or(left, right):
    return _not(_and(_not(left), _not(right)))


def _substring(text, first, last):
    return text[first - 1 : last] if 1 <= first <= last <= len(text) else None


def _unique(items):
    return list(dict.fromkeys(items))


def _defined(function):
    return lambda items: None if None in items else function(items)


OPERATIONS = {
    "and": _and,
    "or": _or,
    "not": _not,
    "implies": lambda left, right: _or(_not(left), right),
    "xor": _strict(operator.ne),
    "=": operator.eq,
    "<>": operator.ne,
    "<": _strict(operator.lt),
    "<=": _strict(operator.le),
    ">": _strict(operator.gt),
    ">=": _strict(operator.ge),
    "+": _strict(operator.add),
    "-": _strict(operator.sub),
    "*": _strict(operator.mul),
    "/": _strict(lambda left, right: Fraction(left) / right if right else None),
    "div": _strict(_truncated),
    "mod": _strict(lambda left, right: left - right * _truncated(left, right) if right else None),
    ".abs": _strict(abs),
    ".floor": _strict(math.floor),
    ".round": _strict(lambda value: math.floor(value + Fraction(1, 2))),
    ".min": _strict(min),
    ".max": _strict(max),
    ".size": _strict(len),
    ".concat": _strict(operator.add),
    ".toUpperCase": _strict(str.upper),
    ".toString": _strict(str),
    ".substring": _strict(_substring),
    ".oclIsUndefined": lambda value: value is None,
    "->size": len,
    "->isEmpty": lambda items: not items,
    "->notEmpty": bool,
    "->sum": _defined(sum),
    "->min": _defined(lambda items: min(items, default=None)),
    "->max": _defined(lambda items: max(items, default=None)),
    "->includes": operator.contains,
    "->excludes": lambda items, item: item not in items,
    "->count": lambda items, item: items.count(item),
    "->includesAll": lambda items, others: all(other in items for other in others),
    "->excludesAll": lambda items, others: all(other not in items for other in others),
    "->asSet": _unique,
    "->asBag": list,
    "->excluding": lambda items, item: [other for other in items if other != item],
    "->intersection": lambda left, right: list((Counter(left) & Counter(right)).elements()),
}


def sort_key(value):
    return (value is None, value)


def evaluate(expression, world, bound):
    name, *parts = expression

    def value(part, **more):
        return evaluate(part, world, bound | more)

    match name:
        case "structure":
            return structures.evaluate(parts[0], parts[1:], value)
        case "literal":
            return parts[0]
        case "variable":
            return bound[parts[0]]
        case "attribute":
            thing = value(parts[0])
            found = thing and world.rows[thing][parts[1]]
            return Fraction(found) if parts[1] == "budget" and found is not None else found
        case "scores":
            thing = value(parts[0])
            return list((thing and world.rows[thing]["scores"]) or [])
        case "role":
            _, many, follow = ROLES[parts[1]][parts[2]]
            thing = value(parts[0])
            return follow(world, world.rows[thing]) if thing else [] if many else None
        case "hours" | "isFreelance" | "isPlainEmp":
            thing = value(parts[0])
            hours = thing and world.hours(thing)
            tests = {"isFreelance": hours is not None, "isPlainEmp": bool(thing) and hours is None}
            return tests.get(name, hours)
        case "allInstances":
            return world.all(parts[0])
        case "single":
            return [item for item in [value(parts[0])] if item is not None]
        case "Set" | "Bag":
            items = [value(part) for part in parts]
            return _unique(items) if name == "Set" else items
        case "union":
            items = value(parts[1]) + value(parts[2])
            return _unique(items) if parts[0] == "Set" else items
        case "sameBag":
            return Counter(value(parts[0])) == Counter(value(parts[1]))
        case "if":
            condition = value(parts[0])
            return parts[3] if condition is None else value(parts[1 if condition else 2])
        case "let":
            return value(parts[2], **{parts[0]: value(parts[1])})
        case "iterate":
            return _iterate(*parts, value)
    return OPERATIONS[name](*map(value, parts))


def _iterate(name, source, variables, body, value):
    items = value(source)
    if name == "closure":
        reached = _unique(item for item in items if item is not None)
        for item in reached:
            found = value(body, **{variables[0]: item})
            found = found if isinstance(found, list) else [found]
            reached += _unique(new for new in found if new is not None and new not in reached)
        return reached
    choices = list(product(items, repeat=len(variables)))
    results = [value(body, **dict(zip(variables, choice, strict=True))) for choice in choices]
    chosen = [choice[0] for choice, result in zip(choices, results, strict=True) if result is True]
    match name:
        case "select":
            return chosen
        case "reject":
            return [item for item, result in zip(items, results, strict=True) if result is not True]
        case "collect":
            return [x for found in results for x in (found if isinstance(found, list) else [found])]
        case "any":
            return min(chosen, key=sort_key, default=None)
        case "isUnique":
            return len(_unique(results)) == len(results)
    return {"exists": bool(chosen), "forAll": len(chosen) == len(choices), "one": len(chosen) == 1}[
        name
    ]
