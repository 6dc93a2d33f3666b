"""Moves generated SQL from the extension's schemas to a script's.

Users' text reaches generated SQL only as strings and quoted names, or as a plain name, and those
stay as they are. A string is changed only where it is cast to the name of one of our objects, or
where it names one of the rehearsal's queues.
"""

import re
from collections.abc import Collection
from functools import cache

from pg_invariant.cli.script import runtime
from pg_invariant.engine.names import SCHEMA


@cache
def _tokens() -> re.Pattern[str]:
    return re.compile(
        rf"""(?P<cast>(?<![\w$])E?'){SCHEMA}(?=(?:\.(?:[^']|'')*'::regclass|'::regnamespace)\b)(?P<rest>(?:[^']|'')*')
          | (?P<code>(?<![\w$.])(?:{SCHEMA}(?=\.(?:"\w+\ |invariant_))
              | invariant(?=\.(?:{"|".join(runtime.names())})\b)))
          | (?<![\w$])E'(?:[^'\\]|\\.|'')*' | '(?:[^']|'')*' | "[^"]*" | --[^\n]*
          | \$\$\{{[^$]*\$\$""",
        re.VERBOSE | re.DOTALL,
    )


def relocated(sql: str, schema: str, queues: Collection[str]) -> str:
    def move(token: re.Match[str]) -> str:
        if token["cast"]:
            return token["cast"] + schema + token["rest"]
        if token[0].endswith("'") and any(queue in token[0] for queue in queues):
            return token[0].replace(f"{SCHEMA}.", f"{schema}.")
        return schema if token["code"] else token[0]

    return _tokens().sub(move, sql)


def first_of_ours(sql: str) -> str | None:
    """The first name in it that would be taken for one of the extension's objects."""
    for token in _tokens().finditer(sql):
        if token["code"]:
            return token[0] + re.split(r"[^\w.]", sql[token.end() :], maxsplit=1)[0]
    return None


def relocated_parameter(text: str | None, schema: str) -> str | None:
    is_ours = text is not None and text.startswith(f'{SCHEMA}."')
    return schema + text.removeprefix(SCHEMA) if text and is_ours else text
