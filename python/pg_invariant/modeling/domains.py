"""What the type of an attribute means for its column."""

import re

from pg_invariant.catalog.names import did_you_mean, fold
from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.languages.geouml.geometric_types import TYPES, GeometricType, type_named
from pg_invariant.languages.ocl.public import SQL_TYPES
from pg_invariant.modeling.diagram import Class, Enumeration, Tokens, TypeName
from pg_invariant.modeling.plan import Plan
from pg_invariant.text import parser

_BASIC = {
    "Boolean": ("boolean", ""),
    "Integer": ("integer", ""),
    "Natural": ("integer", "{} >= 0"),
    "UnlimitedNatural": ("integer", "{} >= 0"),
    "Real": ("numeric", ""),
    "String": ("text", ""),
    "NumericString": ("text", "{} ~ '^[0-9]*$'"),
    **{name.capitalize(): (sql, "") for name, sql in SQL_TYPES.items()},
}
_LARGEST_SRID = 999_999  # PostGIS would turn a larger one into another
_LITERALS = {"boolean": r"true|false", "integer": r"-?[0-9]+", "numeric": r"-?[0-9][0-9.eE+-]*"}


@frozen
class Domain:
    sql: str
    check: str = ""  # with {} for the column
    enumeration: Enumeration | None = None
    geometric: GeometricType | None = None

    def definition(self, column: str) -> str:
        if not self.check:
            return self.sql
        return f"{self.sql} CHECK ({self.check.format(quote.identifier(column))})"

    def constant(self, tokens: Tokens) -> str | None:
        """The SQL for an expression that is just a literal of this type."""
        written = "".join(map(str, tokens))
        if self.enumeration:
            label = re.fullmatch(r"(?:#|[\w$]+::)([\w$]+)", written)
            labels = [each.text for each in self.enumeration.labels]
            fitting = [text for text in labels if label and fold(text) == fold(label[1])]
            return quote.literal(fitting[0]) if fitting else None
        if pattern := _LITERALS.get(self.sql):
            return quote.literal(written) if re.fullmatch(pattern, written.lower()) else None
        if len(tokens) == 1 and written[0] in "'‘’":
            return quote.literal(parser.string_at(tokens[0]))
        return None


def domain_of(plan: Plan, written: TypeName) -> Domain | Class:
    word = written.name
    if written.element or fold(word.text) in ("tuple", "oclany"):
        message = f"an attribute cannot hold values of type {''.join(map(str, written.tokens))}"
        hint = "Declare a dataType, and use that as the type."
        raise Error(State.NOT_SUPPORTED, message, word.span, hint=hint)
    if geometric := type_named(word.text):
        return geometry(plan, written, geometric, geometric.column_type)
    found = plan.hierarchy.find_if_any(word) or _named(plan, written)
    if written.size is None:
        return found
    if not (isinstance(found, Domain) and found.sql == "text" and written.size):
        hint = "A number in parentheses is the length of a String, at least 1, or the SRID of a geometry."
        raise Error(
            State.SYNTAX, f"{word.text}({written.size}) is not a type", word.span, hint=hint
        )
    return Domain(f"varchar({written.size})", found.check)


def geometry(plan: Plan, written: TypeName, geometric: GeometricType, shape: str) -> Domain:
    if plan.postgis is None:
        message = f"type {geometric.name} needs PostGIS"
        hint = "Run CREATE EXTENSION postgis first."
        raise Error(State.NOT_SUPPORTED, message, written.name.span, hint=hint)
    if (written.size or 0) > _LARGEST_SRID:
        message = f"{written.name.text}({written.size}) is not a type"
        hint = f"An SRID is at most {_LARGEST_SRID}."
        raise Error(State.SYNTAX, message, written.name.span, hint=hint)
    sql = f"{quote.identifier(plan.postgis)}.geometry"
    if geometric.has_z is not None:
        return Domain(f"{sql}({shape}, {written.size or 0})", geometric=geometric)
    # No modifier allows both two and three coordinates.
    srid = (
        f"{quote.identifier(plan.postgis)}.st_srid({{}}) = {written.size}" if written.size else ""
    )
    return Domain(sql, srid, geometric=geometric)


def _named(plan: Plan, written: TypeName) -> Domain:
    word = written.name
    if enumeration := plan.hierarchy.enumeration_if_any(word):
        return Domain(quote.qualified(plan.name_of(enumeration.name)), "", enumeration)
    for name, (sql, check) in _BASIC.items():
        if word.matches(name):
            return Domain(sql, check)
    known = [each.name.text for each in plan.diagram.classes]
    known += [each.name.text for each in plan.diagram.enumerations]
    hint = did_you_mean(word.text, [*_BASIC, *known, *(each.name for each in TYPES)])
    raise Error(State.UNKNOWN_OBJECT, f'type "{word.text}" does not exist', word.span, hint=hint)
