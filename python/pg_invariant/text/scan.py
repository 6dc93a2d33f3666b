"""A first look at constraint text, before any language parses it."""

import re
from collections.abc import Iterator

from pg_invariant.errors import Error, Span, State

MOST_BYTES = 1024 * 1024
MOST_DEPTH = 100

_TOKEN = re.compile(
    r"""(?P<blank>[\s\ufeff\u200b]+|--[^\r\n]*|/\*.*?\*/)
      | '(?:[^'\\]|\\.|'')*' | [‘’](?:[^‘’\\]|\\.)*[‘’] | "(?:[^"]|"")*" | [“”][^“”"]*[“”]
      | (?P<unclosed>/\*|['"‘’“”])
      | [\w$]+ | -> | :: | .""",
    re.VERBOSE | re.DOTALL,
)


def check_size(text: str) -> None:
    if len(text.encode()) > MOST_BYTES:
        hint = "Pass the statements in several calls."
        raise Error(State.TOO_LARGE, "constraint text is longer than 1 MB", hint=hint)


def too_deep(span: Span) -> Error:
    return Error(State.TOO_COMPLEX, f"constraint text is nested over {MOST_DEPTH} deep", span)


def tokens(text: str, start: int = 0) -> Iterator[tuple[Span, int]]:
    """Words, strings and signs, each with the number of brackets open before it."""
    depth = 0
    for match in _TOKEN.finditer(text, start):
        if match["blank"]:
            continue
        span = Span(text, match.start(), match.end())
        if match["unclosed"]:
            what = {"/*": "comment", '"': "quoted name"}.get(match[0], "string")
            raise Error(State.SYNTAX, f"unterminated {what}", span)
        yield span, depth
        depth += (match[0] in ("(", "[", "{")) - (match[0] in (")", "]", "}"))
        if depth > MOST_DEPTH:
            raise too_deep(span)


def essence(text: str) -> str:
    """The text less its layout, its comments and the case of its words."""
    found = (str(span) for span, _ in tokens(text))
    return " ".join(t.lower() if t[0].isalnum() or t[0] == "_" else t for t in found if t != ";")
