"""Splits constraint text among the languages, and compiles it to Rules."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module

from pg_invariant.catalog.probe import Probe
from pg_invariant.errors import Error, Span, State
from pg_invariant.ir.rule import Rule
from pg_invariant.ir.schema import Catalog
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.languages.inherited_keys import with_keys_checked
from pg_invariant.text import scan

_HERE = os.path.dirname(__file__)
_DEFAULT = "ocl"  # whose statements need no keyword

_OPENING_TOKENS = 6
# After one of these, a word continues the statement whatever it is.
_CONTINUING = frozenset(
    """. -> → :: : , = < > + - * / and or xor not implies in then else context inv def let
    if""".split()  # noqa: SIM905
)


def compile_text(text: str, catalog: Catalog, probe: Probe) -> list[Rule]:
    return [rule for _, rule in compile_placed(text, catalog, probe)]


def compile_placed(text: str, catalog: Catalog, probe: Probe) -> list[tuple[int, Rule]]:
    """Each rule, with where it starts in the text."""
    scan.check_size(text)
    placed = [
        found
        for language, stretches in _split(text).items()
        for found in import_module(f"{__package__}.{language}.compile").compile_stretches(
            stretches, catalog, probe
        )
    ]
    if not placed:
        end = Span(text, len(text), len(text))
        raise Error(State.SYNTAX, "constraint text holds no constraint", end)
    placed.sort(key=lambda found: found[0])
    return [(start, with_keys_checked(rule)) for start, rule in placed]


@cache
def _openings() -> dict[str, re.Pattern[str]]:
    names = sorted(name for name in os.listdir(_HERE) if _has_module(name, "compile"))
    return {name: re.compile(import_module(f"{__package__}.{name}").OPENING) for name in names}


def _has_module(language: str, name: str) -> bool:
    return os.path.exists(os.path.join(_HERE, language, f"{name}.py"))


def statement_starts(tokens: Sequence[Span]) -> list[int]:
    """The places of the tokens that surely begin a statement."""
    return [place for place, _ in _beginnings([str(token).lower() for token in tokens])]


def _beginnings(words: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each language's keyword, and whatever follows a semicolon, with its language."""
    depth = 0
    for place, word in enumerate(words):
        previous = words[place - 1] if place else ";"
        is_unlimited = previous == "*" and words[place - 2] in (".", "<", ">", "=")  # as in 1..*
        may_begin = previous not in _CONTINUING or is_unlimited
        if depth == 0 and may_begin and (word.isalpha() or previous == ";"):
            ahead = " ".join(words[place : place + _OPENING_TOKENS]) + " "
            opened = (name for name, opening in _openings().items() if opening.match(ahead))
            if language := next(opened, _DEFAULT if previous == ";" else None):
                yield place, language
        depth += scan.nesting(word)


def _split(text: str) -> dict[str, list[Span]]:
    """A stretch runs from the beginning of a statement to that of the next in another language."""
    tokens = [span for span, _ in scan.tokens(text)]
    starts: list[tuple[int, str]] = [(0, _DEFAULT)]
    for place, language in _beginnings([str(span).lower() for span in tokens]):
        if language != starts[-1][1]:
            starts.append((tokens[place].start, language))
    stretches: dict[str, list[Span]] = {}
    ends = [start for start, _ in starts[1:]] + [len(text)]
    for (start, language), end in zip(starts, ends, strict=True):
        stretches.setdefault(language, []).append(Span(text, start, end))
    return stretches


def reinterpreted(
    language: str, text: str, snapshot: Snapshot, catalog: Catalog
) -> tuple[Snapshot, str] | None:
    """For a rule that an earlier release stored and read otherwise: its snapshot now, and what changes."""
    if not _has_module(language, "update") or language not in _openings():
        return None
    found: tuple[Snapshot, str] | None = import_module(f"{__package__}.{language}.update").relinked(
        text, snapshot, catalog
    )
    return found
