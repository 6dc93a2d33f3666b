"""Random expressions that use ordered and nested collections, tuples and iterate.

Beside the names of generate.py, a type can be (kind, element) or ("Tuple", first, second).
"""

from oracle.generate import CLASSES, Generator
from oracle.structures import ORDERED, UNIQUE
from oracle.world import ROLES

KINDS = ["Set", "Bag", "Sequence", "OrderedSet"]


def node(name, *parts):
    return ("structure", name, *parts)


def is_collection(found):
    return isinstance(found, tuple) and found[0] != "Tuple"


def type_text(found):
    if isinstance(found, str):
        return found
    if found[0] == "Tuple":
        return f"Tuple(first : {type_text(found[1])}, second : {type_text(found[2])})"
    return f"{found[0]}({type_text(found[1])})"


class StructureGenerator(Generator):
    def some_type(self, scope, levels):
        draw = self.rng.random()
        if levels and draw < 0.3:
            return (self.rng.choice(KINDS), self.some_type(scope, levels - 1))
        if levels and draw < 0.5:
            return ("Tuple", self.some_type(scope, levels - 1), self.some_type(scope, 0))
        near = [role[0] for found in scope.values() for role in ROLES.get(found, {}).values()]
        return self.rng.choice(["Integer", "Integer", "String", *(near or CLASSES)[:3]])

    def of(self, wanted, scope, depth):
        draw = self.rng.random()
        near = [value for found, value in self._at_hand(scope) if found == wanted]
        if near and draw < (0.6 if depth <= 0 else 0.25):
            return self.rng.choice(near[-2:])
        if isinstance(wanted, str):
            if depth <= 0 or self.rng.random() < 0.45:
                return super().of(wanted, scope, min(depth, 1))
            return self._reduced(wanted, scope, depth - 1)
        if depth > 0 and self.rng.random() < 0.2:
            return self._any_type(wanted, scope, depth - 1)
        if wanted[0] == "Tuple":
            return node("pair", *(self.of(part, scope, depth - 1) for part in wanted[1:]))
        if depth <= 0:
            return self._simple(*wanted, scope)
        return self._yielded(*wanted, scope, depth - 1)

    def rule(self, scope, depth):
        return self._reduced("Boolean", scope, depth)

    def _at_hand(self, scope):
        for name, found in scope.items():
            yield found, ("variable", name)
            if isinstance(found, tuple) and found[0] == "Tuple":
                yield found[1], node("part", ("variable", name), "first")
                yield found[2], node("part", ("variable", name), "second")

    def _each(self, name, kind, source, result, scope, depth):
        variable = self._name()
        body = self.of(result, scope | {variable: source[1]}, depth)
        return node("each", name, kind, self.of(source, scope, depth), variable, body)

    def _any_type(self, wanted, scope, depth):
        choose = self.rng.choice
        match choose(["if", "pick", "pick", "any", "part", "fold", "fold", "fold"]):
            case "if":
                return (
                    "if",
                    *(self.of(t, scope, depth) for t in ("Boolean", wanted, wanted)),
                    None,
                )
            case "pick":
                name, source = choose(["first", "last", "at"]), (choose(ORDERED), wanted)
                index = [self._index(scope)] if name == "at" else []
                return node("reduce", name, self.of(source, scope, depth), *index)
            case "any":
                return self._each("any", None, (choose(KINDS), wanted), "Boolean", scope, depth)
            case "part":
                return node(
                    "part", self.of(("Tuple", wanted, "Integer"), scope, depth + 1), "first"
                )
        source = (choose(KINDS), self.some_type(scope, 1))
        variable, accumulator = self._name(), self._name()
        inner = scope | {variable: source[1], accumulator: wanted}
        so_far = ("variable", accumulator)
        if is_collection(wanted):
            body = node("yield", "including", wanted[0], so_far, self.of(wanted[1], inner, depth))
        elif wanted in ("Integer", "String"):
            # Without the accumulator, which would double at each step.
            step = self.of(wanted, scope | {variable: source[1]}, depth)
            body = ("-" if wanted == "Integer" else "+", step, so_far)
        else:
            branches = [so_far, self.of(wanted, inner, depth)]
            body = ("if", self.of("Boolean", inner, depth), *branches, None)
        start = (type_text(wanted), self.of(wanted, scope, 0))
        return node("fold", self.of(source, scope, depth), variable, accumulator, *start, body)

    def _index(self, scope):
        if self.rng.random() < 0.8:
            return ("literal", self.rng.choice([1, 1, 2, 2, 3]))
        return self.of("Integer", scope, 0)

    def _reduced(self, wanted, scope, depth):
        choose, element = self.rng.choice, self.some_type(scope, 1)
        source = (choose(KINDS), element)

        def reduce(name, *found):
            return node("reduce", name, *(self.of(each, scope, depth) for each in found))

        draw = self.rng.random()
        if wanted == "Boolean" and draw < 0.9:
            match choose(
                ["=", "=", "includes", "includesAll", "each", "each", "isUnique", "<", "<"]
            ):
                case "=":
                    compared = choose([source, element])
                    return (choose(["=", "<>"]), *(self.of(compared, scope, depth) for _ in "ab"))
                case "includes":
                    return reduce("includes", source, element)
                case "includesAll":
                    return reduce("includesAll", source, (choose(KINDS), element))
                case "each":
                    name = choose(["exists", "forAll"])
                    return self._each(name, None, source, "Boolean", scope, depth)
                case "isUnique":
                    return self._each(
                        "isUnique", None, source, self.some_type(scope, 1), scope, depth
                    )
            left = self._reduced("Integer", scope, depth)
            return (choose(["<", ">="]), left, self.of("Integer", scope, 0))
        if wanted == "Integer" and draw < 0.6:
            return choose(
                [
                    lambda: reduce("size", source),
                    lambda: reduce("count", source, element),
                    lambda: reduce("indexOf", (choose(ORDERED), element), element),
                    lambda: reduce("sum", (source[0], "Integer")),
                ]
            )()
        return self._any_type(wanted, scope, depth)

    def _simple(self, kind, element, scope):
        draw = self.rng.random()
        if element == "Integer" and draw < 0.15:
            return node("range", kind, ("literal", 1), self.of("Integer", scope, 0))
        if (kind, element) == ("Sequence", "String") and draw < 0.3:
            return node("characters", self.of("String", scope, 0))
        if isinstance(element, str) and draw < 0.9:
            plain, _ = self.collection(element, scope, 0)
            # As a Bag, since an array or what is collected from one may have an order.
            return node("yield", "as", kind, node("held", "Bag", plain))
        if isinstance(element, tuple) and draw < 0.6:
            source = ("Sequence" if kind in ORDERED else "Set", self.some_type(scope, 0))
            collected = "Sequence" if kind in ORDERED else "Bag"
            nested = self._each("collectNested", collected, source, element, scope, 0)
            return node("yield", "as", kind, nested)
        return node("listed", kind, *(self.of(element, scope, 0) for _ in range(2)))

    def _yielded(self, kind, element, scope, depth):
        choose, own = self.rng.choice, (kind, element)
        names = ["as", "including", "excluding", "union", "includingAll", "excludingAll", "select"]
        if kind in ORDERED:
            names += ["append", "prepend", "insertAt", "part", "reverse", "sortedBy"] * 2
        else:
            names += ["intersection"]
        names += ["closure"] * 3 if kind in UNIQUE and element == "Emp" else []
        names += [] if kind in UNIQUE else ["collectNested"] * 3
        if not is_collection(element):
            names += ["flatten"] * 2 + ([] if kind in UNIQUE else ["collect"] * 3)
        if kind == "Set":
            names += ["symmetricDifference", *["product"] * 4 * (element[0] == "Tuple")]

        def apply(name, *found):
            return node("yield", name, kind, *(self.of(each, scope, depth) for each in found))

        other = (choose(ORDERED if kind in ORDERED else ["Set", "Bag"]), self.some_type(scope, 1))
        match name := choose(names):
            case "as":
                return apply(name, (choose(KINDS), element))
            case "including" | "excluding" | "append" | "prepend":
                return apply(name, own, element)
            case "union" | "intersection" | "symmetricDifference":
                return apply(name, own, own)
            case "includingAll" | "excludingAll":
                return apply(name, own, (choose(KINDS), element))
            case "product":
                return apply(name, (choose(KINDS), element[1]), (choose(KINDS), element[2]))
            case "flatten":
                return apply(name, (kind, (choose(KINDS), element)))
            case "insertAt":
                return (*apply(name, own), self._index(scope), self.of(element, scope, depth))
            case "part":
                return (*apply(f"sub{kind}", own), ("literal", choose([1, 2])), self._index(scope))
            case "select":
                return self._each(name, kind, own, "Boolean", scope, depth)
            case "sortedBy":
                source = (choose([k for k in KINDS if (k in UNIQUE) == (kind in UNIQUE)]), element)
                return self._each(name, kind, source, choose(["Integer", "String"]), scope, depth)
            case "closure":
                return self._each(name, kind, own, (choose(KINDS), element), scope, min(depth, 1))
            case "collectNested":
                return self._each(name, kind, other, element, scope, depth)
            case "collect":
                return self._each(name, kind, other, (choose(KINDS), element), scope, depth)
        return apply("reverse", own)
