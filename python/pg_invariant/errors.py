"""The one exception that reaches users, shaped like a PostgreSQL error."""

from enum import StrEnum

from pg_invariant.frozen import frozen


class State(StrEnum):
    NOT_SUPPORTED = "0A000"
    NULL_NOT_ALLOWED = "22004"
    INVALID_PARAMETER = "22023"
    CHECK_VIOLATION = "23514"
    STILL_NEEDED = "2BP01"
    NO_SCHEMA = "3F000"
    SERIALIZATION_FAILURE = "40001"
    NO_PRIVILEGE = "42501"
    SYNTAX = "42601"
    DUPLICATE_PROPERTY = "42701"
    AMBIGUOUS_PROPERTY = "42702"
    UNKNOWN_PROPERTY = "42703"
    UNKNOWN_OBJECT = "42704"
    DUPLICATE = "42710"
    AMBIGUOUS_FUNCTION = "42725"
    TYPE_MISMATCH = "42804"
    NO_KEY = "42830"
    UNKNOWN_FUNCTION = "42883"
    NAME_TOO_LONG = "42622"
    UNKNOWN_CLASS = "42P01"
    DUPLICATE_TABLE = "42P07"
    AMBIGUOUS_CLASS = "42P09"
    CONTRADICTION = "42P17"
    RECURSION = "42P19"
    TOO_LARGE = "54000"
    TOO_COMPLEX = "54001"
    DAMAGED = "55000"
    IN_USE = "55006"
    INTERNAL = "XX000"


# Enough for the deepest text that is accepted, and far from the end of the C stack.
RECURSION_LIMIT = 5000

_EXCERPT_REACH = 60


@frozen
class Span:
    """A stretch of constraint text."""

    text: str
    start: int
    end: int

    def __str__(self) -> str:
        return self.text[self.start : self.end]

    def __repr__(self) -> str:
        return f"Span({self.start}, {self.end})"

    def through(self, last: "Span") -> "Span":
        return Span(self.text, self.start, last.end)

    def excerpt(self) -> str:
        """The line and column, then the line itself with a caret under the start."""
        lines_before = self.text[: self.start].replace("\r\n", "\n").replace("\r", "\n").split("\n")
        before = lines_before[-1].lstrip("\ufeff")
        after = (self.text[self.start : self.start + _EXCERPT_REACH].splitlines() or [""])[0]
        position = f"At line {len(lines_before)}, column {len(before) + 1}:"
        if len(before) > _EXCERPT_REACH:
            before = "..." + before[-_EXCERPT_REACH:]
        return f"{position}\n{(before + after).replace(chr(9), ' ')}\n{' ' * len(before)}^"


class Error(Exception):
    def __init__(
        self,
        sqlstate: str,
        message: str,
        span: Span | None = None,
        *,
        detail: str | None = None,
        hint: str | None = None,
        fields: dict[str, str] | None = None,
        position: int | None = None,
    ) -> None:
        super().__init__(message)
        self.sqlstate = str(sqlstate)
        self.message = message
        self.span = span
        self.detail = detail
        self.hint = hint
        self.fields = fields or {}  # "constraint", "schema" and "table"
        self.position = position  # the offset in the SQL that failed

    def at(self, span: Span) -> "Error":
        """This error, placed in the text unless it already has a place."""
        self.span = self.span or span
        return self

    def full_detail(self) -> str | None:
        parts = [self.detail, self.span.excerpt() if self.span else None]
        return "\n".join(part for part in parts if part) or None


def too_complex(span: Span | None = None) -> Error:
    hint = "Split it into several simpler constraints."
    return Error(State.TOO_COMPLEX, "constraint text is too complex", span, hint=hint)
