"""A small tree for PL/pgSQL. A simple statement is its text."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Union

from pg_invariant.frozen import frozen
from pg_invariant.ir import quote

Statement = Union[str, "If", "Loop", "Try", "Comment"]
Statements = Sequence[Statement]

# What an AFTER trigger returns is ignored, and a variable costs less to return than NULL.
END_OF_TRIGGER = "RETURN old;"

_COMMENT_WIDTH = 100


@frozen
class If:
    """Unconditional with no condition. Left out if it is empty, or its condition is `false`."""

    condition: str | None
    then: Statements
    otherwise: Statements = ()


@frozen
class Loop:
    head: str  # such as FOR ... IN ..., or nothing
    body: Statements
    label: str = ""


@frozen
class Try:
    body: Statements
    handler: Statements
    errors: str = "OTHERS"


@frozen
class Comment:
    text: str


@dataclass
class Variables:
    """The declarations of one function."""

    _declared: dict[str, str] = field(default_factory=dict)

    def declare(self, name: str, type_: str, initial: str | None = None) -> str:
        """Returns the name. Declaring it again in the same way gives the same variable."""
        declaration = f"{name} {type_} := {initial};" if initial else f"{name} {type_};"
        assert self._declared.setdefault(name, declaration) == declaration, name
        return name

    def lines(self) -> list[str]:
        return list(self._declared.values())


def set_if_found(variable: str, rows: str) -> list[Statement]:
    """SELECT INTO would fail on a second row if the writer has set plpgsql.extra_errors."""
    return [f"PERFORM FROM {rows};", f"{variable} := FOUND;"]


def commented(text: str, statements: Statements) -> list[Statement]:
    """A comment goes only where there is something to explain."""
    return [Comment(text), *statements] if any(_lines(statements)) else []


def body(
    heading: str,
    statements: Statements,
    variables: Variables | None = None,
    *,
    columns_win: bool = False,
) -> str:
    """A function's source.

    Generated queries qualify every column, so a bare name is a variable even if a user's column
    has that name too. `columns_win` is for a function that has users' bare column names instead.
    """
    lines = [f"-- {line}".rstrip() for line in heading.splitlines()]
    lines.append(f"#variable_conflict {'use_column' if columns_win else 'use_variable'}")
    if variables and variables.lines():
        lines += ["DECLARE", *_indented(variables.lines())]
    return "\n".join([*lines, "BEGIN", *_indented(statements), "END"])


def _indented(statements: Statements) -> Iterator[str]:
    for line in _lines(statements):
        is_one_line = "\n" not in line or line.lstrip().startswith("--")
        yield f"  {line}" if is_one_line else f"  {quote.indent(line)}"


def _lines(statements: Statements) -> Iterator[str]:
    for statement in statements:
        match statement:
            case str():
                yield statement
            case Comment():
                yield from (f"-- {line}" for line in textwrap.wrap(statement.text, _COMMENT_WIDTH))
            case If(condition=None):
                yield from _lines(statement.then)
            case If(condition="false"):
                yield from _lines(statement.otherwise)
            case If():
                yield from _conditional(statement)
            case Loop():
                label = f"<<{statement.label}>> " if statement.label else ""
                yield f"{label}{statement.head} LOOP".lstrip()
                yield from _indented(statement.body)
                yield "END LOOP;"
            case Try() if tried := list(_indented(statement.body)):
                yield from ("BEGIN", *tried, f"EXCEPTION WHEN {statement.errors} THEN")
                yield from (*_indented(statement.handler), "END;")


def _conditional(statement: If) -> Iterator[str]:
    branches = [(f"IF {statement.condition} THEN", list(_indented(statement.then)))]
    rest = statement.otherwise
    while len(rest) == 1 and isinstance(rest[0], If) and rest[0].condition not in (None, "false"):
        branches.append((f"ELSIF {rest[0].condition} THEN", list(_indented(rest[0].then))))
        rest = rest[0].otherwise
    if otherwise := list(_indented(rest)):
        branches.append(("ELSE", otherwise))
    if any(lines for _, lines in branches):
        for head, lines in branches:
            yield from (head, *(lines or ["  NULL;"]))
        yield "END IF;"
