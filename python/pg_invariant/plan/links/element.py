"""Rows that meet by a value that is an element of the other's array."""

from pg_invariant.frozen import frozen
from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import Call, Expr, Ref, TableSource, Unnested


@frozen
class ElementKey(Column):
    """Each element of an array is a value of this key."""

    array: Column | None = None


def key_of(array: Expr) -> tuple[TableSource, ElementKey] | None:
    if not (isinstance(array, Ref) and isinstance(array.source, TableSource) and array.column):
        return None
    column, element = array.column, array.column.type.element
    if element is None or element.category in "AC" or not element.hashable or column.is_domain:
        return None
    return array.source, ElementKey(column.name, element, False, column.collation, array=column)


def key_of_unnested(value: Ref) -> tuple[TableSource, ElementKey] | None:
    call = value.source.call if isinstance(value.source, Unnested) else None
    if isinstance(call, Call) and call.name == "unnest" and value.name == "value":
        return key_of(call.arguments[0]) if len(call.arguments) == 1 else None
    return None


def membership(condition: Expr) -> tuple[Expr, Expr] | None:
    """The value and the array of `value = ANY (array)`."""
    if isinstance(condition, Call) and condition.name == "= any":
        return condition.arguments[0], condition.arguments[1]
    return None


def holds_any(array: str, values: str) -> str:
    """SQL for whether the array holds any of the values, in the form that a GIN index serves."""
    return f"{array} && {values}"
