"""How values are written into events, and read back.

An event holds rows as JSON, with each value as the text of its type's own output function. A user's
cast to or from text is never used, and text forms are pinned, so a value comes back as it was.
"""

import json
from collections.abc import Sequence

from pg_invariant.ir import quote
from pg_invariant.ir.quote import identifier
from pg_invariant.ir.schema import INTEGER_BITS, Column, SqlType, Table
from pg_invariant.plan.links import equality

WRITER = "xmin"  # of an old row: a system column's name, which no user's column can have
SIDES = {"INSERT": ("new",), "UPDATE": ("old", "new"), "DELETE": ("old",), "TRUNCATE": ()}

_JSON = ("json", "jsonb")
_MOST_ARGUMENTS = 100  # of a function


def live_value(row: str, column: Column) -> str:
    """A column of a trigger's row, in which a virtual column is null."""
    if not column.is_virtual:
        return f"{row}.{identifier(column.name)}"
    return computed(row, column)


def computed(row: str, column: Column) -> str:
    """A generated column's value, from the others of its row."""
    inputs = ", ".join(f"{row}.{identifier(name)}" for name in column.inputs)
    return f"(SELECT {column.expression} FROM (SELECT {inputs}) AS inputs)"


def as_text(value: str, type_: SqlType) -> str:
    if _is_built_in(type_) and type_.sql != "bpchar":
        return f"{value}::text"
    return f"CASE WHEN num_nulls({value}) = 0 THEN format('%s', {value}) END"


def from_text(text: str, type_: SqlType) -> str:
    if _is_built_in(type_):
        return f"{text}::{type_.sql}"
    parsed = f"pg_catalog.json_to_record(pg_catalog.json_build_object('v', {text}))"
    return f"(SELECT typed.v FROM {parsed} AS typed(v {type_.sql}))"


def as_json(row: str, columns: Sequence[Column]) -> str:
    """One row as text. Joining texts takes half the time of the functions that build JSON."""
    pieces = [
        f"{quote.literal(('{' if place == 0 else ',') + _name(column.name))} || {_member(row, column)}"
        for place, column in enumerate(columns)
    ]
    return "\n  || ".join([*pieces, "'}'"]) if pieces else "'{}'::text"


def as_list(row: str, columns: Sequence[Column], with_writer: bool) -> str:
    """JSON for a list of just this row. One call is quicker to set up than the joins of `as_json`."""
    members = {
        c.name: live_value(row, c) if c.not_null and c.type.sql in INTEGER_BITS else _member(row, c)
        for c in columns
    }
    if with_writer:
        members[WRITER] = f"{row}.xmin"
    pattern = ",".join(f"{_name(name).replace('%', '%%')}%s" for name in members)
    arguments = [quote.literal(f"[{{{pattern}}}]"), *members.values()]
    if len(arguments) > _MOST_ARGUMENTS:
        texts = ",\n  ".join(f"{value}::text" for value in members.values())
        arguments[1:] = [f"VARIADIC ARRAY[{texts}]"]
    return "format(" + ",\n  ".join(arguments) + ")::json"


def _name(name: str) -> str:
    return f"{json.dumps(name, ensure_ascii=False)}:"


def _member(row: str, column: Column) -> str:
    text = as_text(live_value(row, column), column.type)
    value = text if column.type.sql in INTEGER_BITS else f"to_json({text})::text"
    return value if column.not_null else f"coalesce({value}, 'null')"


def first_value(rows: str, column: Column) -> str:
    """A column of an event that holds one row."""
    return from_text(f"({rows} #>> {quote.text_array(['0', column.name])})", column.type)


def first_row(side: str, columns: Sequence[Column]) -> dict[str, str]:
    """Such columns of the old or the new row, by name."""
    return {column.name: first_value(f"{side}_rows", column) for column in columns}


def record_set(rows: str, columns: Sequence[Column]) -> tuple[str, str]:
    """A call that lists an event's rows, and its column definitions."""
    typed = [
        f"{identifier(c.name)} {'text' if c.type.sql in _JSON else c.type.sql}{quote.collate(c.collation)}"
        for c in columns
    ]
    return f"json_to_recordset({rows})", ", ".join(typed) or "nothing text"


def rows_as(alias: str, rows: str, columns: Sequence[Column]) -> str:
    call, definitions = record_set(rows, columns)
    return f"{call} AS {alias}({definitions})"


def value(reference: str, column: Column) -> str:
    """A column of such a list."""
    return f"{reference}::{column.type.sql}" if column.type.sql in _JSON else reference


def column_of(alias: str, column: Column) -> str:
    return value(f"{alias}.{identifier(column.name)}", column)


def row_with(
    table: Table, key: Sequence[Column], values: Sequence[str], outputs: str = "", skipped: int = 0
) -> str:
    """A query for the table's rows, as `kept`, that have these values."""
    matches = " AND ".join(
        equality.equals(f"kept.{identifier(column.name)}", column, wanted)
        for column, wanted in zip(key, values, strict=True)
    )
    # OFFSET keeps it an index probe, however many rows the planner expects.
    select = f"SELECT {outputs}".rstrip()
    return f"{select} FROM {quote.qualified(table.name)} AS kept WHERE {matches} OFFSET {skipped}"


def _is_built_in(type_: SqlType) -> bool:
    return "." not in type_.sql
