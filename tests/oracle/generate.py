"""Random well-typed OCL expressions, as trees for the naive evaluator and as text."""

from fractions import Fraction
from itertools import count

from oracle import structures
from oracle.naive import NULL_COLLECTION
from oracle.world import ATTRIBUTES, KEYS, ROLES

CLASSES = list(KEYS)
PRIMITIVES = ["Integer", "Integer", "String", "Boolean", "Real"]


class Generator:
    def __init__(self, rng, class_level=0.15):
        self.rng = rng
        self.class_level = class_level
        self._names = count(1)

    def of(self, wanted, scope, depth):
        """`scope` maps variables to their types."""
        variables = [("variable", name) for name, found in scope.items() if found == wanted]
        if variables and (depth <= 0 or self.rng.random() < 0.45):
            return self.rng.choice(variables[-2:])
        if depth > 0 and self.rng.random() < 0.12:
            return self._structured(wanted, scope, depth - 1)
        if wanted in CLASSES:
            return self._object(wanted, scope, depth)
        if depth <= 0 or self.rng.random() < (0.1 if wanted == "Boolean" else 0.4):
            return self._leaf(wanted, scope, depth)
        return getattr(self, f"_{wanted.lower()}")(scope, depth - 1)

    def rule(self, scope, depth):
        return self.of("Boolean", scope, depth)

    def _structured(self, wanted, scope, depth):
        draw = self.rng.random()
        if draw < 0.4:
            branches = [self.of(found, scope, depth) for found in ("Boolean", wanted, wanted)]
            return ("if", *branches, None)
        if draw < 0.7:
            name, found = self._name(), self.rng.choice(PRIMITIVES + CLASSES)
            value = self.of(found, scope, depth)
            return ("let", name, value, self.of(wanted, scope | {name: found}, depth))
        return self._iteration("any", wanted, "Boolean", scope, depth)

    def _name(self):
        return f"v{next(self._names)}"

    def _near_class(self, scope, among):
        near = [found for found in scope.values() if found in among]
        return self.rng.choice(near[-2:] if near and self.rng.random() < 0.7 else among)

    def _leaf(self, wanted, scope, depth):
        if self.rng.random() < (0.7 if scope else 0.2):
            owners = [kind for kind in CLASSES if wanted in ATTRIBUTES[kind].values()]
            owner = self._near_class(scope, owners)
            names = [name for name, found in ATTRIBUTES[owner].items() if found == wanted]
            return ("attribute", self.of(owner, scope, depth - 1), self.rng.choice(names))
        choices = {
            "Integer": [0, 1, 1, 2, 3, -1],
            "String": ["a", "b", "ab", ""],
            "Boolean": [True, False],
            "Real": [Fraction(1, 2), Fraction(5, 2), Fraction(-3, 2)],
        }
        return ("literal", self.rng.choice(choices[wanted]))

    def _role(self, wanted, many, scope, depth):
        ways = {
            owner: [name for name, role in roles.items() if role[:2] == (wanted, many)]
            for owner, roles in ROLES.items()
        }
        owners = [owner for owner, names in ways.items() if names]
        if depth <= 0:
            owners = [owner for owner in owners if owner in scope.values()]
        if not owners:
            return None
        owner = self._near_class(scope, owners)
        return ("role", self.of(owner, scope, depth - 1), owner, self.rng.choice(ways[owner]))

    def _object(self, wanted, scope, depth):
        role = self._role(wanted, False, scope, depth)
        return role or self._iteration("any", wanted, "Boolean", scope, min(depth, 1) - 1)

    def _iteration(self, name, element, result, scope, depth, variables=1):
        source, _ = self.collection(element, scope, depth)
        names = [self._name() for _ in range(variables)]
        body = ("literal", True)
        if depth >= -1:
            body = self.of(result, scope | dict.fromkeys(names, element), depth)
        return ("iterate", name, source, names, body)

    def _element_type(self, scope):
        if self.rng.random() < 0.25:
            return self.rng.choice(["Integer", "String"])
        near = [role[0] for found in scope.values() for role in ROLES.get(found, {}).values()]
        return self.rng.choice(near or CLASSES)

    def collection(self, element, scope, depth):
        """The expression, and whether it is a Set or a Bag."""
        draw, deeper = self.rng.random(), depth - 1
        if depth <= 0 or draw < 0.4:
            return self._plain_collection(element, scope, depth)
        if draw < 0.55:
            source, kind = self.collection(element, scope, deeper)
            name = self._name()
            body = self.of("Boolean", scope | {name: element}, deeper)
            return ("iterate", self.rng.choice(["select", "reject"]), source, [name], body), kind
        if draw < 0.72:
            return self._collect(element, scope, deeper), "Bag"
        first, kind = self.collection(element, scope, deeper)
        if draw < 0.77:
            return ("->asSet", first), "Set"
        if draw < 0.8:
            return ("->excluding", first, self.of(element, scope, deeper)), kind
        if draw < 0.88 and element == "Emp":
            name = self._name()
            steps = [
                ("role", ("variable", name), "Emp", role) for role in ("mentor", "emp[mentor]")
            ]
            steps.append(("role", ("role", ("variable", name), "Emp", "dept"), "Dept", "boss"))
            return ("iterate", "closure", first, [name], self.rng.choice(steps)), "Set"
        second, other = self.collection(element, scope, deeper)
        if draw < 0.93:
            kind = kind if kind == other else "Bag"
            return ("union", kind, first, second), kind
        if draw < 0.97 or kind != other:
            return ("->intersection", first, second), "Set" if "Set" in (kind, other) else "Bag"
        return ("if", self.of("Boolean", scope, deeper), first, second, NULL_COLLECTION), kind

    def _collect(self, element, scope, depth):
        owners = [kind for kind in CLASSES if element in ATTRIBUTES[kind].values()]
        over = self.rng.choice(owners or CLASSES)
        source, _ = self.collection(over, scope, depth)
        name = self._name()
        inner = scope | {name: over}
        if self.rng.random() < 0.3:
            body, _ = self.collection(element, inner, depth)
        else:
            body = self.of(element, inner, depth)
        return ("iterate", "collect", source, [name], body)

    def _plain_collection(self, element, scope, depth):
        if element in CLASSES:
            draw = self.rng.random()
            role = self._role(element, draw < 0.8, scope, depth)
            if role is None or self.rng.random() < self.class_level:
                return ("allInstances", element), "Set"
            return (role if draw < 0.8 else ("single", role)), "Set"
        if element == "Integer" and "Project" in scope.values() and self.rng.random() < 0.5:
            return ("->asBag", ("scores", self.of("Project", scope, 0))), "Bag"
        if depth >= 0 and self.rng.random() < 0.7:
            return self._collect(element, scope, -1), "Bag"
        kind = self.rng.choice(["Set", "Bag"])
        return (kind, *(self._item(element, scope) for _ in range(3))), kind

    def _item(self, element, scope):
        while (item := self._leaf(element, scope, 0))[0] != "literal" and item[1][0] != "variable":
            pass
        return item

    def _boolean(self, scope, depth):
        choose, draw = self.rng.choice, self.rng.random()

        def some(*wanted):
            return [self.of(found, scope, depth) for found in wanted]

        element = self._element_type(scope)
        if draw < 0.17:
            return (choose(["and", "or", "implies", "xor"]), *some("Boolean", "Boolean"))
        if draw < 0.24:
            return ("not", *some("Boolean"))
        if draw < 0.45:
            pair = choose(
                [("Integer", "Integer")] * 4 + [("Integer", "Real"), ("String", "String")]
            )
            return (choose(["<", "<=", ">", ">="]), *some(*pair))
        if draw < 0.57:
            return (choose(["=", "<>"]), *some(*[choose(PRIMITIVES + CLASSES)] * 2))
        if draw < 0.6:
            return (".oclIsUndefined", *some(choose(PRIMITIVES + CLASSES)))
        if draw < 0.64:
            return (choose(["isFreelance", "isPlainEmp"]), *some("Emp"))
        if draw < 0.82:
            name, variables = choose(["exists", "forAll", "forAll", "one"]), choose([1, 1, 1, 2])
            return self._iteration(name, element, "Boolean", scope, depth, variables)
        if draw < 0.85:
            return self._iteration("isUnique", element, choose(PRIMITIVES + CLASSES), scope, depth)
        source, _ = self.collection(element, scope, depth)
        if draw < 0.9:
            return (choose(["->isEmpty", "->notEmpty"]), source)
        if draw < 0.95:
            return (choose(["->includes", "->excludes"]), source, *some(element))
        other, _ = self.collection(element, scope, depth)
        if draw < 0.99:
            return (choose(["->includesAll", "->excludesAll"]), source, other)
        return ("sameBag", ("->asBag", source), ("->asBag", other))

    def _integer(self, scope, depth):
        choose, draw = self.rng.choice, self.rng.random()
        element = self._element_type(scope)
        if draw < 0.35:
            return ("->size", self.collection(element, scope, depth)[0])
        if draw < 0.4:
            source, _ = self.collection(element, scope, depth)
            return ("->count", source, self.of(element, scope, depth))
        if draw < 0.58:
            return (
                choose(["->sum", "->min", "->max"]),
                self.collection("Integer", scope, depth)[0],
            )
        if draw < 0.85:
            name = choose(["+", "-", "-", "*", "*", "div", "mod", ".min", ".max"])
            return (name, self.of("Integer", scope, depth), self.of("Integer", scope, depth))
        name, wanted = choose(
            [
                (".abs", "Integer"),
                (".floor", "Real"),
                (".round", "Real"),
                (".size", "String"),
                ("hours", "Emp"),
            ]
        )
        return (name, self.of(wanted, scope, depth))

    def _real(self, scope, depth):
        if self.rng.random() < 0.2:
            return ("->sum", self.collection("Real", scope, depth)[0])
        if self.rng.random() < 0.4:  # these divisors leave nothing to round
            divisor = ("literal", self.rng.choice([0, 2, -2, 4]))
            return ("/", self.of("Integer", scope, depth), divisor)
        operands = self.of("Real", scope, depth), self.of("Integer", scope, depth)
        return (self.rng.choice("+-*"), *operands)

    def _string(self, scope, depth):
        name, *wanted = self.rng.choice(
            [
                (".concat", "String", "String"),
                ("+", "String", "String"),
                (".toUpperCase", "String"),
                (".toString", "Integer"),
                (".substring", "String", "Integer", "Integer"),
            ]
        )
        return (name, *(self.of(found, scope, depth) for found in wanted))


def _literal(value):
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f"'{value}'"
    return f"({float(value) if isinstance(value, Fraction) else value})"


def text(expression):
    name, *parts = expression
    match name:
        case "structure":
            return structures.text(parts[0], parts[1:], text)
        case "literal":
            return _literal(parts[0])
        case "variable":
            return parts[0]
        case "attribute" | "role":
            return f"{text(parts[0])}.{parts[-1]}"
        case "scores":
            return f"{text(parts[0])}.scores"
        case "hours":
            return f"{text(parts[0])}.oclAsType(Freelance).hours"
        case "isFreelance":
            return f"{text(parts[0])}.oclIsKindOf(Freelance)"
        case "isPlainEmp":
            return f"{text(parts[0])}.oclIsTypeOf(Emp)"
        case "allInstances":
            return f"{parts[0]}.allInstances()"
        case "single":
            return f"{text(parts[0])}->asSet()"
        case "Set" | "Bag":
            return f"{name}{{{', '.join(map(text, parts))}}}"
        case "union":
            return f"{text(parts[1])}->union({text(parts[2])})"
        case "sameBag":
            return f"({text(parts[0])} = {text(parts[1])})"
        case "if":
            return "if {} then {} else {} endif".format(*map(text, parts[:3]))
        case "let":
            return f"(let {parts[0]} = {text(parts[1])} in {text(parts[2])})"
        case "iterate":
            return f"{text(parts[1])}->{parts[0]}({', '.join(parts[2])} | {text(parts[3])})"
        case "not":
            return f"(not {text(parts[0])})"
    if name.startswith((".", "->")):
        return f"{text(parts[0])}{name}({', '.join(map(text, parts[1:]))})"
    return f"({text(parts[0])} {name} {text(parts[1])})"
