"""Operators and operations on Booleans, numbers and strings: the type of each, and its SQL."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

from pg_invariant.errors import Span
from pg_invariant.frozen import frozen
from pg_invariant.ir import build, schema
from pg_invariant.ir.tree import NULL, Aggregate, Call, Expr, Literal, OfAggregates, Subquery
from pg_invariant.languages.ocl import types
from pg_invariant.languages.ocl.conform import Conformer, mismatch
from pg_invariant.languages.ocl.typed import Apply, Constant, Term
from pg_invariant.languages.ocl.types import BOOLEAN, LENGTH, REAL, STRING, Primitive, Type

# Options such as (?i) must stay first, and some of them let ^ and $ match at each line.
_ANCHORED = r"regexp_replace({1}, '^([(][?][cimnpstwx]+[)])?(.*)$', E'\\1\\\\A(?:\\2)\\\\Z')"
_LOGIC: dict[str, Callable[..., Expr]] = {
    "and": build.all_of,
    "or": build.any_of,
    "not": build.negate,
    "implies": lambda left, right: build.any_of(build.negate(left), right),
    "xor": partial(build.compare, "<>"),
}

_BITS_OF_15_DIGITS = 49


def logic(conform: Conformer, symbol: str, span: Span, operands: Sequence[Term]) -> Term:
    checked = [conform.require(term, BOOLEAN, f'an operand of "{symbol}"') for term in operands]
    if symbol in ("implies", "xor"):
        return reduce(
            lambda a, b: Apply(a.span.through(b.span), BOOLEAN, symbol, [a, b], _LOGIC[symbol]),
            checked,
        )
    return Apply(span, BOOLEAN, symbol, checked, _LOGIC[symbol])


def ordering(conform: Conformer, symbol: str, left: Term, right: Term) -> Term:
    span = left.span.through(right.span)
    left, right = conform.unify(left, right, "compare")
    if isinstance(left.type, types.Void):
        return Constant(span, BOOLEAN, None)
    if not isinstance(left.type, Primitive):
        raise mismatch(f'"{symbol}" does not apply to {left.type}', span, _size_hint(left.type))
    emit = partial(build.compare, symbol, schema=left.type.sql.operators)
    return Apply(span, BOOLEAN, symbol, [left, right], emit)


def arithmetic(conform: Conformer, symbol: str, span: Span, left: Term, right: Term) -> Term:
    if isinstance(left.type, types.Void) or isinstance(right.type, types.Void):
        both = isinstance(left.type, types.Void) and isinstance(right.type, types.Void)
        left, right = conform.unify(conform.convert(left, LENGTH) if both else left, right, "use")
    if symbol == "+" and types.is_a(left.type, "String") and types.is_a(right.type, "String"):
        return Apply(span, STRING, symbol, [left, right], _concatenate)
    first, second = left.type, right.type
    whole = symbol in ("div", "mod")
    allowed = ("Integer",) if whole else ("Integer", "Real")
    if not (types.is_a(first, *allowed) and types.is_a(second, *allowed)):
        hint = _size_hint(first) or _size_hint(second)
        if symbol == "+" and "String" in (str(first), str(second)):
            hint = hint or "Convert the other value with toString()."
        raise mismatch(f'"{symbol}" does not apply to {first} and {second}', span, hint)
    assert isinstance(first, Primitive) and isinstance(second, Primitive)
    result = _arithmetic_type(symbol, first, second)
    emit = partial(_divide if whole or symbol == "/" else _calculate, symbol, first, result)
    return Apply(span, result, symbol, [left, right], emit)


def minus(span: Span, operand: Term) -> Term:
    found = operand.type
    if isinstance(operand, Constant) and types.is_number(found) and operand.value is not None:
        text = str(operand.value)
        negated = text[1:] if text.startswith("-") else "-" + text
        return Constant(span, found, int(negated) if isinstance(operand.value, int) else negated)
    if isinstance(found, types.Void):
        return operand
    if not isinstance(found, Primitive) or not (types.is_number(found) or found.name == "interval"):
        raise mismatch(f'"-" does not apply to {found}', span)
    result = types.integer(found.bits) if found.name == "Integer" else found

    def emit(value: Expr) -> Expr:
        return build.call(
            "-{0}", _widened(value, found, result), slopes=(-1,), infix=True, name="-"
        )

    return Apply(span, result, "-", [operand], emit)


def plus(span: Span, operand: Term) -> Term:
    if not (types.is_number(operand.type) or isinstance(operand.type, types.Void)):
        raise mismatch(f'"+" does not apply to {operand.type}', span)
    return operand


def _to_string(value: Expr, found: Primitive) -> Expr:
    """Equal Reals give one string, which has a decimal point."""
    if found.name != "Real":
        return as_text(value, found)
    shortest = value if types.is_float(found) else build.call("trim_scale({0}::numeric)", value)
    text = as_text(shortest, found)
    return build.call("regexp_replace({0}, '^(-?[0-9]+)$', E'\\\\1.0')", text)


def as_text(value: Expr, found: Primitive) -> Expr:
    if found.sql == schema.TEXT:
        return value
    return replace(build.cast(value, schema.TEXT), portable=found.sql.is_plain)


def _size_hint(found: Type) -> str | None:
    if isinstance(found, types.Collection):
        return "Reduce the collection with ->size() or ->sum(), or test it with ->forAll()."
    return None


def _concatenate(left: Expr, right: Expr) -> Expr:
    return build.chain("||", [left, right])


def _arithmetic_type(symbol: str, left: Primitive, right: Primitive) -> Primitive:
    if types.is_float(left) or types.is_float(right):
        return types.FLOAT
    if symbol == "/" or "Real" in (left.name, right.name):
        return REAL
    widest = max(left.bits, right.bits)
    return types.integer({"*": left.bits + right.bits, "mod": widest}.get(symbol, widest + 1))


def _widened(value: Expr, found: Primitive, result: Primitive) -> Expr:
    """The value in the result's SQL type, which makes PostgreSQL calculate in that type."""
    # An Integer that stands for a Real is still an integer to PostgreSQL.
    certain = found.sql == result.sql and found.name != "Real"
    certain = certain and (result.sql == schema.INTEGER or _is_calculated(value))
    if certain or _is_of(value, result):
        return value
    cast = build.cast if types.is_float(result) else build.widen
    return cast(value, result.sql)


def _is_calculated(value: Expr) -> bool:
    """A value that was only passed on can be narrower in SQL than its declared type."""
    seen, waiting = {value}, [value]
    for each in waiting:
        passed: list[Expr] = []
        if isinstance(each, Subquery):
            passed = [each.select.outputs[0][1]]
        elif isinstance(each, Aggregate | OfAggregates):
            if each.when_empty is not NULL:
                return True
        elif isinstance(each, Call):
            if not each.copies:
                return True
            passed = [each.arguments[place] for place in each.copies]
        waiting += [source for source in passed if source not in seen]
        seen.update(passed)
    return False


def _is_of(value: Expr, wanted: Primitive) -> bool:
    column = getattr(value, "column", None)
    return column is not None and bool(column.type == wanted.sql)


def _sign(value: Expr) -> int:
    if isinstance(value, Literal) and value.sql.strip("(-)")[:1].isdigit():
        number = float(value.sql.strip("()").split("::")[0])
        return (number > 0) - (number < 0)
    return 0


def _calculate(symbol: str, first: Primitive, result: Primitive, left: Expr, right: Expr) -> Expr:
    slopes = {"+": (1, 1), "-": (1, -1), "*": (_sign(right), _sign(left))}[symbol]
    widened = _widened(left, first, result)
    return build.call(
        f"{{0}} {symbol} {{1}}", widened, right, slopes=slopes, infix=True, name=symbol
    )


def _divide(symbol: str, first: Primitive, result: Primitive, left: Expr, right: Expr) -> Expr:
    sign = _sign(right)
    divisor = right if sign else Call("nullif({0}, 0)", [right])
    left = _widened(left, first, result)
    if symbol == "mod":
        return build.call("{0} % {1}", left, divisor, infix=True)
    if symbol == "div" and result.sql == schema.NUMERIC:
        return build.call("div({0}, {1})", left, divisor, slopes=(sign,))
    # A numeric quotient is rounded after 16 to 20 digits, so a slightly greater dividend can give less.
    is_coarse = first.name == "Integer" and first.bits <= _BITS_OF_15_DIGITS
    slope = sign if result.sql != schema.NUMERIC or is_coarse else 0
    quotient = build.call("{0} / {1}", left, divisor, slopes=(slope,), infix=True)
    return build.call("trim_scale({0})", quotient, slopes=(1,)) if result == REAL else quotient


@frozen
class Operation:
    name: str
    receiver: Primitive
    parameters: tuple[Primitive, ...]
    result: Type
    template: str
    partial: bool = False  # it can be null for arguments that are not

    def emit(self, *arguments: Expr) -> Expr:
        nullable = self.partial or any(argument.nullable for argument in arguments)
        # Operands are enclosed, since a template may put an operator beside them.
        return Call(self.template, arguments, infix=True, nullable=nullable)


_INTEGER = types.ANY_INTEGER
_WHOLE_NUMBER = r"'^[+-]?[0-9]{{1,255}}$'"
_DECIMAL_NUMBER = r"'^[+-]?[0-9]{{1,255}}([.][0-9]{{1,255}})?([eE][+-]?[0-9]{{1,3}})?$'"
_SUBSTRING = (
    "CASE WHEN 1 <= {1} AND {1} <= {2} AND {2} <= length({0})"
    " THEN substr({0}, least({1}, 2e9)::integer, least({2} - {1} + 1, 2e9)::integer) END"
)
_LAST_INDEX = (
    "CASE strpos({0}, {1}) WHEN 0 THEN 0"
    " ELSE length({0}) - length({1}) + 2 - strpos(reverse({0}), reverse({1})) END"
)
_SUBSTITUTE_FIRST = (
    "CASE strpos({0}, {1}) WHEN 0 THEN CASE WHEN {2} IS NOT NULL THEN {0} END"
    " ELSE overlay({0} PLACING {2} FROM strpos({0}, {1}) FOR length({1})) END"
)
# A replacement is written as in Java. Its $1 becomes \1, its $0 \&, and its \$ a dollar sign.
_REPLACEMENT = (
    r"replace(regexp_replace(regexp_replace({2}, E'(?<!\\\\)[$]0', E'\\\\&', 'g'),"
    r" E'(?<!\\\\)[$]([1-9])', E'\\\\\\1', 'g'), E'\\$', '$')"
)
_REPLACE = "regexp_replace({0}, {1}, " + _REPLACEMENT
_COMPARISON = "({0} > {1})::integer - ({0} < {1})::integer"
_BLANKS = r"E' \t\n\r\f'"
_STRINGS = types.Collection("Sequence", STRING)


def _tokens(delimiters: str, *, keeping: bool) -> str:
    """The runs of other characters. With `keeping`, a third argument asks for each delimiter too."""
    escaped = rf"regexp_replace({delimiters}, E'([]^[\\\\-])', E'\\\\\\1', 'g')"
    pattern = f"CASE {delimiters} WHEN '' THEN '.+' ELSE '[^' || {escaped} || ']+' END"
    if keeping:
        pattern += " || CASE {2} WHEN true THEN '|.' WHEN false THEN '' END"
    found = f"ARRAY(SELECT unnest(regexp_matches({{0}}, {pattern}, 'g')))"
    return f"CASE WHEN {{0}} || {pattern} IS NOT NULL THEN {found} END"


OPERATIONS = [
    Operation("size", STRING, (), LENGTH, "length({0})"),
    Operation("concat", STRING, (STRING,), STRING, "{0} || {1}"),
    Operation("toUpperCase", STRING, (), STRING, "upper({0})"),
    Operation("toLowerCase", STRING, (), STRING, "lower({0})"),
    Operation("toUpper", STRING, (), STRING, "upper({0})"),
    Operation("toLower", STRING, (), STRING, "lower({0})"),
    Operation("trim", STRING, (), STRING, "btrim({0})"),
    Operation("substring", STRING, (_INTEGER, _INTEGER), STRING, _SUBSTRING, partial=True),
    Operation("at", STRING, (_INTEGER,), STRING, _SUBSTRING.replace("{2}", "{1}"), partial=True),
    Operation(
        "indexOf", STRING, (STRING,), LENGTH, "strpos({0}, {1}) * sign(length({0}))::integer"
    ),
    Operation("lastIndexOf", STRING, (STRING,), LENGTH, _LAST_INDEX),
    Operation("characters", STRING, (), _STRINGS, "string_to_array({0}, NULL)"),
    Operation("split", STRING, (STRING,), _STRINGS, "regexp_split_to_array({0}, {1})"),
    Operation("substituteAll", STRING, (STRING, STRING), STRING, "replace({0}, {1}, {2})"),
    Operation("substituteFirst", STRING, (STRING, STRING), STRING, _SUBSTITUTE_FIRST),
    Operation("replaceAll", STRING, (STRING, STRING), STRING, _REPLACE + ", 'g')"),
    Operation("replaceFirst", STRING, (STRING, STRING), STRING, _REPLACE + ")"),
    Operation("tokenize", STRING, (), _STRINGS, _tokens(_BLANKS, keeping=False)),
    Operation("tokenize", STRING, (STRING,), _STRINGS, _tokens("{1}", keeping=False)),
    Operation("tokenize", STRING, (STRING, BOOLEAN), _STRINGS, _tokens("{1}", keeping=True)),
    Operation("compareTo", STRING, (STRING,), LENGTH, _COMPARISON),
    Operation("compareTo", REAL, (REAL,), LENGTH, _COMPARISON),
    Operation("equalsIgnoreCase", STRING, (STRING,), BOOLEAN, "lower({0}) = lower({1})"),
    Operation("startsWith", STRING, (STRING,), BOOLEAN, "starts_with({0}, {1})"),
    Operation("endsWith", STRING, (STRING,), BOOLEAN, "right({0}, length({1})) = {1}"),
    Operation("matches", STRING, (STRING,), BOOLEAN, f"{{0}} ~ {_ANCHORED}"),
    Operation(
        "toInteger",
        STRING,
        (),
        _INTEGER,
        f"substring({{0}}, {_WHOLE_NUMBER})::numeric",
        partial=True,
    ),
    Operation(
        "toReal",
        STRING,
        (),
        REAL,
        f"(regexp_match({{0}}, '(' || {_DECIMAL_NUMBER} || ')'))[1]::numeric",
        partial=True,
    ),
    Operation("toBoolean", STRING, (), BOOLEAN, "{0} = 'true'"),
    Operation("abs", _INTEGER, (), _INTEGER, "abs({0}::numeric)"),
    Operation("abs", REAL, (), REAL, "abs({0})"),
    Operation("floor", REAL, (), _INTEGER, "floor({0} + 0.0)::numeric"),
    Operation("round", REAL, (), _INTEGER, "floor({0} + 0.5)::numeric"),
]

# A stored rule may call a user's SQL function of such a name, so that function comes first.
YIELD_TO_SQL = ("substitutefirst", "replaceall", "replacefirst", "tokenize", "compareto")
NAMES = sorted({op.name for op in OPERATIONS} | {"div", "mod", "min", "max", "toString"})


def operation(
    conform: Conformer, name: str, span: Span, receiver: Term, arguments: Sequence[Term]
) -> Term | None:
    """The call, unless OCL has no such operation for this receiver."""
    found = receiver.type
    assert isinstance(found, Primitive)
    if name == "tostring" and not arguments:
        return Apply(span, STRING, name, [receiver], partial(_to_string, found=found))
    if name in ("div", "mod") and len(arguments) == 1 and found.name == "Integer":
        return arithmetic(conform, name, span, receiver, arguments[0])
    if name in ("min", "max") and len(arguments) == 1:
        pair = conform.unify(receiver, arguments[0], "compare")
        return Apply(span, pair[0].type, name, pair, partial(_extreme, name))
    for candidate in OPERATIONS:
        fits = found.name == candidate.receiver.name or (
            types.is_number(found) and candidate.receiver == REAL
        )
        if fits and candidate.name.lower() == name and len(candidate.parameters) == len(arguments):
            checked = [
                conform.require(argument, wanted, f"an argument of {candidate.name}()")
                for argument, wanted in zip(arguments, candidate.parameters, strict=True)
            ]
            result = found if name == "abs" and found.name == "Real" else candidate.result
            # Other string types bring their own operators, which these are not written for.
            terms = [
                conform.convert(term, STRING) if types.is_a(term.type, "String") else term
                for term in (receiver, *checked)
            ]
            return Apply(span, result, name, terms, candidate.emit)
    return None


def _extreme(name: str, left: Expr, right: Expr) -> Expr:
    defined = build.negate(build.any_of(build.is_null(left), build.is_null(right)))
    function = "least" if name == "min" else "greatest"
    return build.case([(defined, build.function(function, left, right, nullable=False))])
