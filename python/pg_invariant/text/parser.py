"""Runs a Lark grammar over a stretch of text, and words its errors as PostgreSQL would."""

import os
import pickle
import re
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol

from lark import Lark, TextSlice, Token, UnexpectedCharacters, UnexpectedToken
from lark.lexer import BasicLexer, UnlessCallback
from lark.parsers.lalr_analysis import Action

from pg_invariant.catalog.names import Word, did_you_mean
from pg_invariant.errors import Error, Span, State


class Syntax(Protocol):
    """A node of a parse tree. Its grammar rule says what its children are."""

    data: str
    children: list[Any]

    @property
    def meta(self) -> Any: ...


# Importing pathlib would slow a connection's first call.
_HERE = os.path.dirname(__file__)
_LANGUAGES = os.path.join(os.path.dirname(_HERE), "languages")

_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f", "'": "'", '"': '"', "\\": "\\"}
_ESCAPE = re.compile(r"''|\\(?:u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|.)", re.DOTALL)
_CLASSES = {"NAME": "a name", "STRING": "a string", "NUMBER": "a number"}


@cache
def load(language: str) -> Lark:
    """Building a parser is slow, so installing saves it beside its grammar."""
    if os.path.exists(_file_of(language, "parser")):
        with open(_file_of(language, "parser"), "rb") as saved:
            parser: Lark = pickle.load(saved)
        return parser
    with open(_file_of(language, "lark"), encoding="utf-8") as file:
        grammar = file.read()
    return Lark(
        grammar,
        parser="lalr",
        start=re.findall(r"(?m)^(\w+_text):", grammar),
        import_paths=[_HERE],
        propagate_positions=True,
    )


def save_all() -> None:
    for language in os.listdir(_LANGUAGES):
        if os.path.exists(_file_of(language, "lark")):
            parser = load(language)
            with open(_file_of(language, "parser"), "wb") as file:
                _Pickler(file, pickle.HIGHEST_PROTOCOL).dump(parser)


def _file_of(language: str, suffix: str) -> str:
    return os.path.join(_LANGUAGES, language, f"grammar.{suffix}")


class _Pickler(pickle.Pickler):
    """Saves a parser as it is, which loads in a third of the time of Lark's own format."""

    def reducer_override(self, each: Any) -> Any:
        if isinstance(each, ModuleType):
            return import_module, (each.__name__,)
        if isinstance(each, Action):  # Shift and Reduce are compared by identity
            return str(each.name)
        if isinstance(each, BasicLexer):
            # Lark would compile one long pattern for each state. All states share these short ones.
            scanners: list[Any] = [each.scanner]
            scanners += [c.scanner for c in each.callback.values() if isinstance(c, UnlessCallback)]
            for scanner in scanners:
                scanner._mres = scanner._build_mres(scanner.terminals, 1)
        return NotImplemented


def parse(language: str, start: str, span: Span) -> Syntax:
    parser = load(language)
    try:
        return parser.parse(TextSlice(span.text, span.start, span.end), start=start)
    except UnexpectedCharacters as error:
        position = error.pos_in_stream or 0
        raise syntax_error(Span(span.text, position, position + 1)) from None
    except UnexpectedToken as error:
        expected = _expected(parser, error.accepts or error.expected)
        hint = f"Expected {' or '.join(expected)}." if 0 < len(expected) <= 4 else None
        if error.token.type == "$END":
            end = error.token.end_pos or span.start
            message = "syntax error at end of input"
            raise Error(State.SYNTAX, message, Span(span.text, end, end), hint=hint) from None
        keywords = [text.strip('"') for text in expected if text.strip('"').isalpha()]
        hint = did_you_mean(error.token, keywords) or hint
        raise syntax_error(span_of(span.text, error.token), hint) from None


def syntax_error(span: Span, hint: str | None = None) -> Error:
    return Error(State.SYNTAX, f'syntax error at or near "{str(span)[:40]}"', span, hint=hint)


def span_of(text: str, node: Syntax | Token) -> Span:
    place = node if isinstance(node, Token) else node.meta
    return Span(text, place.start_pos or 0, place.end_pos or 0)


def word(text: str, token: Token) -> Word:
    quoted = token.type == "QUOTED_NAME"
    name = token[1:-1].replace('""', '"') if quoted else str(token)
    if token.type == "ESCAPED_NAME":  # _'context', as Eclipse OCL writes a keyword that is a name
        name = token[2:-1]
    return Word(name, quoted, span_of(text, token))


def string(text: str, token: Token) -> str:
    return string_at(span_of(text, token))


def string_at(span: Span) -> str:
    """A string literal's value. An unknown escape keeps its backslash, for patterns' sake."""

    def unescape(match: re.Match[str]) -> str:
        escape = match[0]
        if len(escape) == 2:
            return _ESCAPES.get(escape[1], escape)
        code = int(escape[2:], 16)
        if code == 0 or 0xD800 <= code <= 0xDFFF:
            raise Error(State.SYNTAX, f'invalid escape "{escape}"', span)
        return chr(code)

    return _ESCAPE.sub(unescape, str(span)[1:-1])


def _expected(parser: Lark, terminals: set[str]) -> list[str]:
    described = []
    for terminal in parser.terminals:
        if terminal.name in terminals and terminal.name in _CLASSES:
            described.append(_CLASSES[terminal.name])
        elif terminal.name in terminals and terminal.pattern.type == "str":
            described.append(f'"{terminal.pattern.value}"')
    return sorted(described)
