"""Known violations, for `check`. They come from add_exception, or from a file.

The file is JSON Lines. Each line has the arguments of add_exception.
"""

import json
from collections.abc import Hashable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NoReturn

from pg_invariant.catalog.names import did_you_mean
from pg_invariant.cli import messages
from pg_invariant.cli.connection import Client
from pg_invariant.cli.files import RuleFile
from pg_invariant.cli.messages import FileError, Place
from pg_invariant.cli.sources import Source
from pg_invariant.codegen.exceptions import excuses, postgis_schema
from pg_invariant.database import value
from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.rule import Rule

MOST_MEGABYTES = 50

_MEMBERS = {"constraint": str, "schema": str, "key": dict, "location": str, "reason": str}
_EXAMPLE = 'Write one exception on each line, as in {"constraint": "Balanced", "key": {"id": 1}}.'
_STORED = """
SELECT name, schema, json_build_object('key', key, 'location', location)::text AS json
FROM invariant.exceptions"""


@frozen
class Known:
    name: str
    schema: str | None
    json: str  # as it was written, so that no number is rounded
    place: Place | None = None  # this and `key` are set only for an exception from a file
    key: Hashable = None


def parse(file: RuleFile) -> list[Known]:
    found = []
    for number, line in enumerate(file.text.split("\n"), start=1):
        if line.strip():
            place = Place(file.name, number)
            try:
                members = _members(line.strip())
                key = _frozen(members.get("key"))
            except (ValueError, ArithmeticError, RecursionError) as error:
                reason = (
                    f"this is not JSON: {error.msg}"
                    if isinstance(error, json.JSONDecodeError)
                    else error
                )
                failure = Error(State.INVALID_PARAMETER, str(reason), hint=_EXAMPLE)
                raise FileError(place, failure) from None
            found.append(
                Known(members["constraint"], members.get("schema"), line.strip(), place, key)
            )
    return found


def _members(line: str) -> dict[str, Any]:
    members = json.loads(
        line, parse_float=Decimal, object_pairs_hook=_once_each, parse_constant=_not_a_number
    )
    if not isinstance(members, dict) or members.get("constraint") is None:
        raise ValueError('an exception must be a JSON object with a "constraint"')
    for name, given in members.items():
        # A misspelt "key" or "location" would excuse more than was meant.
        if name not in _MEMBERS:
            raise ValueError(f'an exception has no "{name}"; its members are {", ".join(_MEMBERS)}')
        if given is not None and not isinstance(given, _MEMBERS[name]):
            raise ValueError(f'"{name}" must be {"an object" if name == "key" else "a string"}')
    return members


def comparable(key: str | None) -> Hashable:
    """Equal for keys that are equal as jsonb."""
    return _frozen(json.loads(key or "null", parse_float=Decimal))


def _frozen(given: Any) -> Hashable:
    if isinstance(given, dict):
        return frozenset((name, _frozen(each)) for name, each in given.items())
    return tuple(map(_frozen, given)) if isinstance(given, list) else given


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("an object has two members of one name")
    return dict(pairs)


def _not_a_number(word: str) -> NoReturn:
    raise ValueError(f"{word} must be in double quotes")


def for_each_rule(
    db: Client, sources: Sequence[Source], filed: Sequence[Known]
) -> list[list[Known]]:
    """Each rule's exceptions. Stored ones match by name and schema, even if the stored text differs."""
    has_view = value(db, "SELECT to_regclass('invariant.exceptions') IS NOT NULL")
    stored = [Known(**row) for row in db.query(_STORED)] if has_view else []
    by_name: dict[str, list[Known]] = {}
    for known in (*stored, *filed):
        by_name.setdefault(known.name.lower(), []).append(known)
    _warn_of_strangers(sources, filed)
    found = []
    for source in sources:
        named = by_name.get(source.rule.name.lower(), [])
        # An assertion that reports no table's rows does not know its tables until it is enforced.
        schemas = [source.rule.schema] if source.rule.schema else db.schemas
        home = next((s for s in schemas if any(known.schema == s for known in named)), None)
        found.append([known for known in named if known.schema in (None, home)])
    return found


def _warn_of_strangers(sources: Sequence[Source], filed: Sequence[Known]) -> None:
    names = {source.rule.name.lower(): source.rule.name for source in sources}
    first = {known.name.lower(): known for known in reversed(filed)}
    for name, known in reversed(first.items()):
        if name not in names:
            hint = did_you_mean(known.name, list(names.values()))
            messages.say(
                "warning", f'no rule is named "{known.name}"', hint=hint, place=known.place
            )


def warn_of_unused(name: str, unused: Sequence[Known]) -> None:
    """An unused line is either mistyped, or out of date and would hide the violation if it came back."""
    if unused:
        more = f", nor do {len(unused) - 1:,} more" if unused[1:] else ""
        message = f'this exception matches no violation of "{name}"{more}'
        hint = 'Remove the line, or write its key as "pg-invariant check -f json" shows it.'
        messages.say("warning", message, hint=hint, place=unused[0].place)


def with_verdicts(query: str, rule: Rule, known: Sequence[Known]) -> str:
    """Adds the column `is_excused` to a query that has `key` and `location`."""
    if not known:
        return f"SELECT *, false AS is_excused FROM ({query}\n) AS found"
    listed = quote.literal(f"[{','.join(each.json for each in known)}]")
    test = excuses("known", "found.key", "found.location", postgis_schema(rule.snapshot))
    # An exception for this very location needs no PostGIS to compare, and is found by hashing.
    return f"""
WITH found AS MATERIALIZED ({query}
), known AS MATERIALIZED (
  SELECT * FROM pg_catalog.jsonb_to_recordset({listed}) AS x(key jsonb, location text))
SELECT *, CASE
  WHEN EXISTS (SELECT FROM known WHERE known.key = found.key AND known.location = found.location) THEN true
  ELSE {test} END AS is_excused
FROM found"""


def lines(
    source: Source, violations: Iterable[tuple[str | None, str | None]], with_schema: bool
) -> Iterator[str]:
    """A line of an exceptions file for each key and location. The keys are JSON already."""
    for key, location in violations:
        members = {
            "constraint": _string(source.rule.name),
            "schema": _string(source.rule.schema) if with_schema else None,
            "key": key,
            "location": _string(location),
        }
        yield "{" + ", ".join(f'"{name}": {text}' for name, text in members.items() if text) + "}"


def _string(text: str | None) -> str | None:
    return None if text is None else json.dumps(text, ensure_ascii=False)
