"""A set of values of a key, held in one array for each of its columns."""

from collections.abc import Sequence

from pg_invariant.codegen import recorded
from pg_invariant.codegen.plpgsql import Variables
from pg_invariant.ir import quote
from pg_invariant.ir.schema import INTEGER_BITS, TEXT, Column, SqlType
from pg_invariant.plan.links import element, equality, nearness
from pg_invariant.plan.links.element import ElementKey
from pg_invariant.plan.plan import JoinKey

# Up to here a cached plan is used, which probes an index for each value.
FEW = 50


def _carrier(column: Column, as_text: bool = False) -> SqlType:
    """unnest would take rows and arrays apart. With `as_text`, equal values must also be identical."""
    is_exact = (
        column.type.sql in (*INTEGER_BITS, "uuid", "boolean", "date") or column.type.category == "E"
    )
    return TEXT if column.type.category in "AC" or (as_text and not is_exact) else column.type


def declare(
    variables: Variables, stem: str, columns: Sequence[Column], as_text: bool = False
) -> list[str]:
    return [
        variables.declare(f"{stem}_{n}", f"{_carrier(column, as_text).sql}[]", "'{}'")
        for n, column in enumerate(columns, start=1)
    ]


def carried(sql: str, own: Column, shared: Column, as_text: bool = False) -> str:
    """A row's value, as an array of the shared column holds it."""
    bits, room = (INTEGER_BITS.get(column.type.sql) for column in (own, shared))
    if bits and room and bits > room:
        sql = f"CASE WHEN {sql} BETWEEN {-(2**room)} AND {2**room - 1} THEN {sql} END"
    carrier = _carrier(shared, as_text)
    if carrier != shared.type or (as_text and carrier == TEXT):
        return f'({recorded.as_text(sql, own.type)}) COLLATE "C"'
    return sql if own.type == carrier else f"({sql})::{carrier.sql}"


def listed(
    columns: Sequence[Column],
    arrays: Sequence[str],
    *,
    as_text: bool = False,
    distinct: bool = False,
) -> tuple[str, list[str]]:
    """An item for FROM, and the values of its row."""
    values = [
        f"held.v{n}" if _carrier(c, as_text) == c.type else recorded.from_text(f"held.v{n}", c.type)
        for n, c in enumerate(columns)
    ]
    rows = f"unnest({', '.join(arrays)})"
    if distinct:
        rows = f"(SELECT DISTINCT * FROM {rows} AS every({_places(arrays)}))"
    return f"{rows} AS held({_places(arrays)})", values


def append(arrays: Sequence[str], values: Sequence[str], rows: str) -> str:
    query = quote.indent(f"SELECT DISTINCT {', '.join(values)}\n{rows}")
    if len(arrays) == 1:
        return f"{arrays[0]} := {arrays[0]} || ARRAY(\n  {query});"
    sums = ", ".join(f"{array} || array_agg(more.v{n})" for n, array in enumerate(arrays))
    return (
        f"SELECT {sums}\nINTO {', '.join(arrays)}\nFROM (\n  {query}) AS more({_places(arrays)});"
    )


def assign(arrays: Sequence[str], rows: str) -> str:
    """The statement that fills the arrays.

    The rows must be called `held`, and be laid out as `listed` gives them.
    """
    sums = ", ".join(f"coalesce(array_agg(held.v{n}), '{{}}')" for n in range(len(arrays)))
    return f"SELECT {sums} INTO {', '.join(arrays)}\nFROM {rows};"


def difference(result: Sequence[str], first: Sequence[str], second: Sequence[str]) -> str:
    sides = (f"SELECT * FROM unnest({', '.join(arrays)})" for arrays in (first, second))
    return assign(result, "(" + "\n  EXCEPT ".join(sides) + f") AS held({_places(result)})")


def rows_holding(key: JoinKey, own: Sequence[str], arrays: Sequence[str]) -> str:
    """FROM and WHERE for the rows `t` of a join key's table that hold one of its values."""
    assert key.table is not None
    table = f"{quote.qualified(key.table.name)} AS t"
    if key.nearness:  # a semi-join could not use their index
        return (
            f"FROM unnest({arrays[0]}) AS near(box), {table}\n"
            f"WHERE {nearness.meets(own[0], key.keys[0], 'near.box')}"
        )
    if isinstance(key.keys[0], ElementKey):
        return f"FROM {table}\nWHERE {element.holds_any(own[0], arrays[0])}"
    return f"FROM {table}\nWHERE {among(key, own, arrays)}"


def among(key: JoinKey, own: Sequence[str], arrays: Sequence[str]) -> str:
    """Whether a row's keys hold one of the values. With nulls it may be generous."""
    if not key.nulls_match and (len(arrays) > 1 or _carrier(key.keys[0]) != key.keys[0].type):
        rows, values = listed(key.keys, arrays)
        return f"EXISTS (SELECT FROM {rows} WHERE {matches(key, own, values)})"
    tests = []
    for sql, column, array in zip(own, key.keys, arrays, strict=True):
        rows, (value,) = listed([column], [array])
        wanted = array if _carrier(column) == column.type else f"SELECT {value} FROM {rows}"
        test = equality.equals(sql, column, f"ANY ({wanted})")
        if key.nulls_match:
            test = f"({test} OR {sql} IS NULL AND num_nulls(VARIADIC {array}) > 0)"
        tests.append(test)
    return " AND ".join(tests)


def exactly_among(key: JoinKey, own: Sequence[str], arrays: Sequence[str]) -> str:
    """The same, but never generous. No index serves the added test, so it suits a few rows."""
    if not key.nulls_match or len(arrays) == 1:
        return among(key, own, arrays)
    rows, values = listed(key.keys, arrays)
    same = " AND ".join(
        f"({equality.equals(sql, column, value)} OR num_nulls({sql}, {value}) = 2)"
        for sql, column, value in zip(own, key.keys, values, strict=True)
    )
    return f"{among(key, own, arrays)}\n  AND EXISTS (SELECT FROM {rows} WHERE {same} OFFSET 0)"


def matches(key: JoinKey, own: Sequence[str], values: Sequence[str]) -> str:
    return " AND ".join(
        equality.equals(*triple) for triple in zip(own, key.keys, values, strict=True)
    )


def _places(arrays: Sequence[str]) -> str:
    return ", ".join(f"v{n}" for n in range(len(arrays)))
