"""Parses OCL text into invariants and definitions."""

from dataclasses import dataclass
from pathlib import Path

from pg_invariant.errors import Error, Span, State
from pg_invariant.model.names import Word, did_you_mean
from pg_invariant.text import parser, scan
from pg_invariant.text.parser import Syntax, span_of, word

GRAMMAR = Path(__file__).with_name("grammar.lark")

_KEYWORDS = ("and", "or", "xor", "implies", "context", "inv", "def")


@dataclass(frozen=True)
class Context:
    span: Span
    variable: Word | None  # another name for self
    class_name: Syntax


@dataclass(frozen=True, eq=False)
class Statement:
    span: Span
    context: Context | None
    name: Word | None
    body: Syntax

    @property
    def text(self) -> str:
        """The statement with its context, as it would stand alone."""
        if self.context is None:
            return str(self.span)
        between = self.span.text[self.context.span.end : self.span.start]
        return f"{self.context.span}{between if between.isspace() else ' '}{self.span}"


@dataclass(frozen=True, eq=False)
class Invariant(Statement):
    message: Syntax | None = None


@dataclass(frozen=True, eq=False)
class Definition(Statement):
    parameters: Syntax | None = None
    type: Syntax | None = None


def parse_statements(stretch: Span) -> list[Statement]:
    text = stretch.text
    items = parser.parse(GRAMMAR, "constraint_text", stretch).children
    statements: list[Statement] = []
    context = None
    for previous, item, following in zip([None, *items], items, [*items[1:], None], strict=False):
        span = span_of(text, item)
        if item.data == "context":
            variable, class_name = item.children
            context = Context(span, variable and word(text, variable), class_name)
            if following is None or following.data not in ("invariant", "definition"):
                raise _after_context(text, span, following)
        elif item.data == "bare":
            if previous is not None and previous.data != "semicolon":
                _require_own_line(span_of(text, previous), span)
            statements.append(Invariant(span, None, None, item.children[0]))
        elif item.data != "semicolon":
            if context is None:
                hint = 'Begin with "context" and a class.'
                raise parser.syntax_error(_first_token(span), hint)
            statements.append(_member(text, item, context))
    return statements


def parse_expression(text: str) -> Syntax:
    scan.check_size(text)
    for _ in scan.tokens(text):
        pass
    tree: Syntax = parser.parse(GRAMMAR, "expression_text", Span(text, 0, len(text))).children[0]
    return tree


def _member(text: str, item: Syntax, context: Context) -> Statement:
    span = span_of(text, item)
    if item.data == "invariant":
        name, message, body = item.children
        return Invariant(span, context, name and word(text, name), body, message)
    _, name, parameters, declared, body = item.children
    return Definition(span, context, word(text, name), body, parameters, declared)


def _first_token(span: Span) -> Span:
    return next(scan.tokens(span.text, span.start))[0]


def _after_context(text: str, context: Span, following: Syntax | None) -> Error:
    hint = 'Expected "inv" or "def".'
    if following is None:
        end = Span(text, context.end, context.end)
        return Error(State.SYNTAX, "syntax error at end of input", end, hint=hint)
    return parser.syntax_error(_first_token(span_of(text, following)), hint)


def _require_own_line(previous: Span, span: Span) -> None:
    """Two expressions side by side are far more often a missing operator than two rules."""
    first = _first_token(span)
    gap = span.text[previous.end : span.start]
    if not ("\n" in gap or "\r" in gap) or str(first).lower() == "self":
        hint = did_you_mean(str(first), _KEYWORDS) or "An operator is missing before it."
        raise parser.syntax_error(first, hint)
