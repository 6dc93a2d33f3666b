"""The naive meaning of ordered and nested collections and of tuples. See naive.py for the rest."""

from collections import Counter
from dataclasses import dataclass

ORDERED = ("Sequence", "OrderedSet")
UNIQUE = ("Set", "OrderedSet")


@dataclass(frozen=True)
class Many:
    kind: str
    items: tuple  # ascending, unless the kind has an order of its own

    @classmethod
    def of(cls, kind, items):
        items = list(dict.fromkeys(items) if kind in UNIQUE else items)
        return cls(kind, tuple(items if kind in ORDERED else sorted(items, key=rank)))


@dataclass(frozen=True)
class Pair:
    """A tuple with the parts `first` and `second`."""

    first: object
    second: object


def rank(value):
    if isinstance(value, Many):
        return (False, [rank(item) for item in value.items])
    if isinstance(value, Pair):
        return (False, [rank(value.first), rank(value.second)])
    return (value is None, value)


def items_of(value):
    return list(value.items) if value else []


def _others(kind, items, item):
    return [each for each in items if kind not in UNIQUE or each != item]


def _insert_at(kind, items, index, item):
    if index is None or not 1 <= index <= len(items) + 1:
        return None
    others = _others(kind, items, item)
    return [*others[: index - 1], item, *others[index - 1 :]]


def _part(_, items, low, high):
    in_range = None not in (low, high) and 1 <= low <= high <= len(items)
    return items[low - 1 : high] if in_range else None


def _at(items, index):
    return items[index - 1] if index is not None and 1 <= index <= len(items) else None


# Each gets the result's kind and the source's elements, and gives elements or None.
YIELDING = {
    "as": lambda _, items: items,
    "including": lambda _, items, item: [*items, item],
    "excluding": lambda _, items, item: [each for each in items if each != item],
    "union": lambda _, items, other: items + items_of(other),
    "includingAll": lambda _, items, other: items + items_of(other),
    "excludingAll": lambda _, items, other: [x for x in items if x not in items_of(other)],
    "intersection": lambda _, items, other: (Counter(items) & Counter(items_of(other))).elements(),
    "symmetricDifference": lambda _, items, other: set(items) ^ set(items_of(other)),
    "product": lambda _, items, other: [Pair(x, y) for x in items for y in items_of(other)],
    "flatten": lambda _, items: [x for inner in items for x in items_of(inner)],
    "append": lambda kind, items, item: [*_others(kind, items, item), item],
    "prepend": lambda _, items, item: [item, *items],
    "insertAt": _insert_at,
    "subSequence": _part,
    "subOrderedSet": _part,
    "reverse": lambda _, items: items[::-1],
}

REDUCING = {
    "size": len,
    "isEmpty": lambda items: not items,
    "includes": lambda items, item: item in items,
    "count": lambda items, item: items.count(item),
    "includesAll": lambda items, other: all(each in items for each in items_of(other)),
    "sum": lambda items: None if None in items else sum(items),
    "first": lambda items: _at(items, 1),
    "last": lambda items: _at(items, len(items)),
    "at": _at,
    "indexOf": lambda items, item: items.index(item) + 1 if item in items else None,
}


def _depth_first(items, body, reached):
    for item in items:
        if item is not None and item not in reached:
            reached.append(item)
            _depth_first(items_of(body(item)), body, reached)
    return reached


def _each(name, kind, items, body):
    match name:
        case "select":
            return Many.of(kind, [item for item in items if body(item) is True])
        case "collectNested":
            return Many.of(kind, map(body, items))
        case "collect":
            return Many.of(kind, [x for item in items for x in items_of(body(item))])
        case "sortedBy":
            return Many.of(kind, sorted(items, key=lambda item: rank(body(item))))
        case "closure":
            return Many.of(kind, _depth_first(items, body, []))
        case "any":
            return next((item for item in items if body(item) is True), None)
        case "isUnique":
            return len(set(map(body, items))) == len(items)
    return {"exists": any, "forAll": all}[name](body(item) is True for item in items)


def evaluate(name, parts, value):
    """`value` evaluates a part, with any further variables."""
    match name, parts:
        case "held", [kind, plain]:
            return Many.of(kind, value(plain))
        case "listed", [kind, *items]:
            return Many.of(kind, map(value, items))
        case "range", [kind, first, last]:
            low, high = value(first), value(last)
            return Many.of(kind, [] if None in (low, high) else range(low, high + 1))
        case "pair", [first, second]:
            return Pair(value(first), value(second))
        case "part", [whole, part]:
            return getattr(value(whole), part, None)
        case "characters", [text]:
            return None if value(text) is None else Many.of("Sequence", value(text))
        case "yield", [operation, kind, source, *arguments]:
            items = YIELDING[operation](kind, items_of(value(source)), *map(value, arguments))
            return None if items is None else Many.of(kind, items)
        case "reduce", [operation, source, *arguments]:
            return REDUCING[operation](items_of(value(source)), *map(value, arguments))
        case "each", [operation, kind, source, variable, body]:
            items = items_of(value(source))
            return _each(operation, kind, items, lambda item: value(body, **{variable: item}))
        case "fold", [source, variable, accumulator, _, initial, body]:
            result = value(initial)
            for item in items_of(value(source)):
                result = value(body, **{variable: item, accumulator: result})
            return result
    raise AssertionError(name)


def text(name, parts, show):
    match name, parts:
        case "held", [kind, plain]:
            return f"{show(plain)}->as{kind}()"
        case "listed", [kind, *items]:
            return f"{kind}{{{', '.join(map(show, items))}}}"
        case "range", [kind, first, last]:
            return f"{kind}{{{show(first)}..{show(last)}}}"
        case "pair", [first, second]:
            return f"Tuple{{second = {show(second)}, first = {show(first)}}}"
        case "part", [whole, part]:
            return f"{show(whole)}.{part}"
        case "characters", [string]:
            return f"{show(string)}.characters()"
        case "yield", ["as", kind, source]:
            return f"{show(source)}->as{kind}()"
        case ("yield", [operation, _, source, *rest]) | ("reduce", [operation, source, *rest]):
            return f"{show(source)}->{operation}({', '.join(map(show, rest))})"
        case "each", [operation, _, source, variable, body]:
            return f"{show(source)}->{operation}({variable} | {show(body)})"
        case "fold", [source, variable, accumulator, declared, initial, body]:
            start = f"{accumulator} : {declared} = {show(initial)}"
            return f"{show(source)}->iterate({variable}; {start} | {show(body)})"
    raise AssertionError(name)
