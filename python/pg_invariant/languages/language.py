"""What a constraint language provides."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from pg_invariant.errors import Error, Span, State
from pg_invariant.model.catalog import Catalog
from pg_invariant.model.names import Word
from pg_invariant.rules.rule import Rule
from pg_invariant.sql import quote
from pg_invariant.sql.probe import Probe
from pg_invariant.text import scan


@dataclass(frozen=True)
class Language:
    # Matches the first few tokens of a statement, in lower case and joined by blanks.
    opening: re.Pattern[str]
    # Gets all of the text's stretches in this language, and yields each rule with where it starts.
    compile: Callable[[list[Span], Catalog, Probe], list[tuple[int, Rule]]]


def rule_name(given: Word | None, subject: str, definition: str) -> str:
    """The name in the text, else one that the same text always gets."""
    if given is None:
        return quote.fitted(f"{subject}_{quote.digest(scan.essence(definition))[:8]}")
    if len(given.text.encode()) > quote.NAME_BYTES:
        message = f"constraint name is longer than {quote.NAME_BYTES} bytes"
        raise Error(State.NAME_TOO_LONG, message, given.span)
    return given.text
