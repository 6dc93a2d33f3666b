"""The extension's SQL objects, of which a script takes those that it needs."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from pglast import split

_FILES = ("first.sql", "02_catalog.sql", "03_runtime.sql")
_MENTION = re.compile(r"\binvariant\.(\w+)")
_LEADING_COMMENTS = re.compile(r"\A(?:\s|--.*)+")


def _folder() -> Path:
    """A wheel holds the project's sql/ folder as extension_sql/."""
    package = Path(__file__).parents[2]
    shipped = package / "extension_sql"
    return shipped if shipped.is_dir() else package.parents[1] / "sql"


@cache
def _statements() -> list[tuple[str, str]]:
    """Each with the name of the object that it is about, which is the first that it mentions."""
    source = "".join((_folder() / name).read_text(encoding="utf-8") for name in _FILES)
    parts = split(re.sub(r"(?m)^\\echo .*", "", source))
    statements = (_LEADING_COMMENTS.sub("", str(part)) for part in parts)
    return [(found[1], sql) for sql in statements if (found := _MENTION.search(sql))]


def names() -> set[str]:
    return {name for name, _ in _statements()}


def needed_by(scripts: Iterable[str], prefix: str = "invariant") -> set[str]:
    """The objects that these mention under `prefix`, and those that they rest on."""
    found = {n for sql in scripts for n in re.findall(rf"\b{prefix}\.(\w+)", sql)} & names()
    while more := {
        mentioned
        for name, sql in _statements()
        if name in found and not sql.startswith("GRANT")
        for mentioned in set(_MENTION.findall(sql)) & names() - found
    }:
        found |= more
    return found


def definitions(wanted: set[str], schema: str) -> list[str]:
    """No user's text is in them, so even their strings are moved to the schema."""
    own = re.compile(rf"\binvariant(?:_rules\b|(?=\.(?:{'|'.join(sorted(names()))})\b))")
    return [
        own.sub(schema, sql)
        for name, sql in _statements()
        if name in wanted and set(_MENTION.findall(sql)) & names() <= wanted
    ]
