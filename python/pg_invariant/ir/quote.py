"""Quoting. Every name and string that enters generated SQL passes through here."""

import hashlib
import re
from collections.abc import Iterable

from pg_invariant.ir.schema import Name

NAME_BYTES = 63

_QUOTED = re.compile(r"""(?:'(?:[^'\\]|\\.)*'|"[^"]*")""")
_QUOTED_OR_BREAK = re.compile(rf"{_QUOTED.pattern}|\n")
_BARE = re.compile(r"[a-z_][a-z0-9_]*")

# What pg_get_keywords() lists as other than unreserved, and PL/pgSQL's reserved words.
_KEYWORDS = frozenset(
    """all analyse analyze and any array as asc asymmetric authorization begin between bigint binary
    bit boolean both by case cast char character check coalesce collate collation column
    concurrently constraint create cross current_catalog current_date current_role current_schema
    current_time current_timestamp current_user dec decimal declare default deferrable desc distinct
    do else end except execute exists extract false fetch float for foreach foreign freeze from full
    grant greatest group grouping having if ilike in initially inner inout int integer intersect
    interval into is isnull join json json_array json_arrayagg json_exists json_object
    json_objectagg json_query json_scalar json_serialize json_table json_value lateral leading least
    left like limit localtime localtimestamp loop merge_action national natural nchar none normalize
    not notnull null nullif numeric offset on only or order out outer overlaps overlay placing
    position precision primary real references returning right row select session_user setof similar
    smallint some strict substring symmetric system_user table tablesample then time timestamp to
    trailing treat trim true union unique user using values varchar variadic verbose when where
    while window with xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse
    xmlpi xmlroot xmlserialize xmltable""".split()  # noqa: SIM905
)


def identifier(name: str) -> str:
    if _BARE.fullmatch(name) and name not in _KEYWORDS:
        return name
    return '"' + name.replace('"', '""') + '"'


def qualified(name: Name) -> str:
    return f"{identifier(name.schema)}.{identifier(name.name)}"


def literal(text: str) -> str:
    """A one-line string that reads the same whatever standard_conforming_strings is."""
    escaped = text.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
    return ("'" if escaped == text else "E'") + escaped.replace("'", "''") + "'"


def text_array(texts: Iterable[str]) -> str:
    return f"ARRAY[{', '.join(map(literal, texts))}]::text[]"


def dollar_quoted(text: str, tag: str = "sql") -> str:
    while f"${tag}$" in f"{text}$":
        tag += "_"
    return f"${tag}${text}${tag}$"


def operator(symbol: str, schema: str) -> str:
    return symbol if schema == "pg_catalog" else f"OPERATOR({identifier(schema)}.{symbol})"


def collate(collation: str | None) -> str:
    """What follows a value or a column's type. Nothing for the default collation."""
    return f" COLLATE {collation}" if collation else ""


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def fitted(name: str, most_bytes: int = NAME_BYTES) -> str:
    """The name, or if PostgreSQL would cut it, a shorter one that is as distinct."""
    if len(name.encode()) <= most_bytes:
        return name
    return name.encode()[: most_bytes - 11].decode(errors="ignore") + "_" + digest(name)


def join_lines(sql: str, joint: str) -> str:
    """Replace each line break, except those that are part of a quoted name."""
    if '"' not in sql or "\n" not in "".join(_QUOTED.findall(sql)):
        return sql.replace("\n", joint)
    return _QUOTED_OR_BREAK.sub(lambda found: joint if found[0] == "\n" else found[0], sql)


def indent(sql: str) -> str:
    """Indent every line but the first."""
    return join_lines(sql, "\n  ")
