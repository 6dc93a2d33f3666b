"""Operations that OCL lacks and PostgreSQL supplies: functions, and arithmetic on dates."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from pg_invariant.catalog.model import Model
from pg_invariant.catalog.names import Word
from pg_invariant.catalog.probe import is_about_the_text, stand_in
from pg_invariant.errors import Error, Span, State
from pg_invariant.ir import build, nearness, quote, schema
from pg_invariant.ir.costly import CostlyCall
from pg_invariant.ir.meanings import Function
from pg_invariant.ir.schema import Name, SqlType
from pg_invariant.ir.tree import Call, Expr, Literal
from pg_invariant.languages.ocl import types
from pg_invariant.languages.ocl.conform import Conformer, is_string_literal, mismatch
from pg_invariant.languages.ocl.typed import Apply, Constant, Term
from pg_invariant.languages.ocl.types import Collection, Primitive

# Null only for a null argument. Knowing that lets a key such as mail.lower() be compared with =.
_TOTAL_ON_TEXT = ("lower", "upper", "btrim", "ltrim", "rtrim", "md5", "replace")


class _Notation(NamedTuple):
    start: str
    between: str
    name: str  # for the planner, if it may know what the call computes
    is_costly: bool = False

    def around(self, arguments: Sequence[str]) -> str:
        return f"{self.start}{self.between.join(arguments)})"


def functions_named(model: Model, word: Word, schema: Word | None) -> dict[Name, Name]:
    """Each function that the name can mean, with the name to call it by."""
    path = ("pg_catalog", *model.catalog.path)
    return {
        name: callee
        for name, callee in model.catalog.functions(word.text).items()
        if word.matches(name.name)
        and (schema.matches(name.schema) if schema else name.schema in path)
    }


def function_call(
    conform: Conformer, word: Word, in_schema: Word | None, span: Span, arguments: Sequence[Term]
) -> Term | None:
    """The call, unless no function has this name."""
    catalog = conform.model.catalog
    callees = functions_named(conform.model, word, in_schema)
    found = list(callees)
    if not found:
        return None
    order = ["pg_catalog", *catalog.path, *(name.schema for name in found)]
    found.sort(key=lambda name: (word.closeness(name.name), order.index(name.schema)))
    for name in found:
        callee = build.fixed(_callee(callees[name]))
        is_built_in = name.schema == "pg_catalog" or _is_of_postgis(name, arguments)
        is_costly = name.schema != "pg_catalog"
        notation = _Notation(f"{callee}(", ", ", name.name if is_built_in else "", is_costly)
        call = _first_that_fits(conform, span, arguments, notation)
        if call:
            _note_reading_of_text(conform, name, span, arguments)
            conform.model.mentions[(in_schema or word).span.through(word.span)] = Function(name)
            return call
    signature = ", ".join(str(argument.type) for argument in arguments)
    message = f"function {found[0].name}({signature}) does not exist"
    hint = "The value before the dot is the first argument. A row or a tuple cannot be an argument."
    raise Error(State.UNKNOWN_FUNCTION, message, word.span, hint=hint)


def _is_of_postgis(function: Name, arguments: Sequence[Term]) -> bool:
    given = (each.type.sql for each in arguments if isinstance(each.type, Primitive))
    homes = {each.operators for each in given if nearness.is_spatial(each)}
    return function.name.startswith("st_") and function.schema in homes


def geometry_method(
    conform: Conformer, word: Word, span: Span, arguments: Sequence[Term]
) -> Term | None:
    """One of GeoUML's names for a PostGIS function, such as `geom.isSimple()`."""
    receiver = arguments[0].type
    if not (isinstance(receiver, Primitive) and receiver.sql.sql.endswith(".geometry")):
        return None
    for name, (template, count, result) in nearness.GEOUML_METHODS.items():
        if word.matches(name) and len(arguments) == count + 1:
            terms = [
                conform.require(term, receiver, f"an argument of {name}()") for term in arguments
            ]
            found = {"boolean": types.BOOLEAN, "integer": types.LENGTH}.get(result, receiver)
            emit = partial(nearness.postgis_call, template, receiver.sql.operators)
            return Apply(span, found, "sql", terms, emit)
    return None


def foreign_arithmetic(
    conform: Conformer, symbol: str, span: Span, left: Term, right: Term
) -> Term:
    """Beside a date, a string is an interval if it can be, and otherwise a date."""
    for first, second in _readings(conform, left, right):
        own = first.type.sql.operators if isinstance(first.type, Primitive) else "pg_catalog"
        between = f" {build.fixed(quote.operator(symbol, own))} "
        notation = _Notation("(", between, symbol if own == "pg_catalog" else "")
        if call := _first_that_fits(conform, span, [first, second], notation):
            return call
    raise mismatch(f'"{symbol}" does not apply to {left.type} and {right.type}', span)


def _readings(conform: Conformer, left: Term, right: Term) -> Iterator[tuple[Term, Term]]:
    if not (is_string_literal(left) or is_string_literal(right)):
        yield left, right
        return
    other = left.type if is_string_literal(right) else right.type
    for reading in (types.of_sql(schema.INTERVAL), other):
        try:
            first, second = (
                conform.convert(term, reading) if is_string_literal(term) else term
                for term in (left, right)
            )
        except Error as error:
            if not is_about_the_text(error):
                raise
        else:
            yield first, second


def _callee(name: Name) -> str:
    bare = quote.identifier(name.name)
    return bare if name.schema == "pg_catalog" and bare == name.name else quote.qualified(name)


def _sql_type(term: Term) -> SqlType | None:
    if isinstance(term.type, Collection) and isinstance(term.type.element, Primitive):
        element = term.type.element.sql
        return SqlType(element.sql + "[]", "A", element=element)
    return term.type.sql if isinstance(term.type, Primitive) else None


def _first_that_fits(
    conform: Conformer, span: Span, arguments: Sequence[Term], notation: _Notation
) -> Term | None:
    """Try the arguments as they are, then with Integers narrowed as most functions want them."""
    if any(_sql_type(a) is None and not isinstance(a.type, types.Void) for a in arguments):
        return None
    for narrow in (False, True):
        probes: list[str] = []
        passed: list[Term] = []
        casts: list[SqlType | str] = []
        for argument in arguments:
            found = _sql_type(argument)
            if found is None or (isinstance(argument, Constant) and is_string_literal(argument)):
                # Left untyped, so that PostgreSQL reads it as the function needs it.
                value = getattr(argument, "value", None)
                probes.append("NULL" if value is None else quote.literal(value))
                casts.append(probes[-1])
                continue
            if types.is_a(argument.type, "Integer") and (narrow or _fits_integer(argument)):
                found = schema.INTEGER
            probes.append(stand_in(found))
            casts.append(found)
            passed.append(argument)
        try:
            probe = notation.around(["{}"] * len(probes)).format(*probes)
            result = conform.probe.type_of(probe)
        except Error as error:
            if is_about_the_text(error):
                continue
            raise
        if result.category not in "PC":
            _note_clock(conform, arguments, result)
            if notation.name and result.category == "B":  # a PostGIS index may serve it
                notation = notation._replace(is_costly=False)
            return Apply(span, types.of_sql(result), "sql", passed, partial(_emit, notation, casts))
    return None


def _fits_integer(argument: Term) -> bool:
    assert isinstance(argument.type, Primitive)
    return argument.type.sql.sql in ("smallint", "integer")


def _note_clock(conform: Conformer, arguments: Sequence[Term], result: SqlType) -> None:
    """A string beside a date was read as one."""
    dated = [result, *filter(None, map(_sql_type, arguments))]
    if any(found.category in "DRT" for found in dated):
        for argument in filter(is_string_literal, arguments):
            conform.note_clock(argument)


def _note_reading_of_text(
    conform: Conformer, name: Name, span: Span, arguments: Sequence[Term]
) -> None:
    is_cast = name.schema == "pg_catalog" and name.name in (
        "date",
        "time",
        "timetz",
        "timestamp",
        "timestamptz",
    )
    if is_cast and types.is_a(arguments[0].type, "String") and not is_string_literal(arguments[0]):
        message = f'cannot enforce {name.name}() of a string, which reads the clock if it is "now"'
        hint = "Use to_date or to_timestamp. check_constraint can still check it."
        conform.obstacles.append(Error(State.NOT_SUPPORTED, message, span, hint=hint))


def _emit(notation: _Notation, casts: Sequence[SqlType | str], *values: Expr) -> Expr:
    """Each argument is the next value, cast to the given type, or else the given literal."""
    given, places = iter(values), []
    arguments: list[Expr] = []
    for number, cast in enumerate(casts):
        if isinstance(cast, str):
            arguments.append(Literal(cast, nullable=cast == "NULL"))
            places.append(f"{{{number}}}")
        else:
            arguments.append(next(given))
            places.append(f"{{{number}}}::{build.fixed(cast.sql)}")
    of_text = all(isinstance(cast, str) or cast.category == "S" for cast in casts)
    nullable = not (notation.name in _TOTAL_ON_TEXT and of_text) or any(
        a.nullable for a in arguments
    )
    template = notation.around(places)
    kind = CostlyCall if notation.is_costly else Call
    return kind(template, arguments, portable=False, name=notation.name, nullable=nullable)
