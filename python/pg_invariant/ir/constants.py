"""The value of a constant in a tree."""

import re
from decimal import Decimal

from pg_invariant.ir.tree import Call, Expr, Literal

_NUMBER = re.compile(
    r"[(']*(-?\d+(?:\.\d+)?)[)']*(?:::(?:smallint|integer|bigint|numeric|double precision))*"
)


def number_of(expr: Expr) -> Decimal | None:
    if isinstance(expr, Call) and expr.name == "cast":
        return number_of(expr.arguments[0])
    found = _NUMBER.fullmatch(expr.sql) if isinstance(expr, Literal) else None
    if found is None or ("." in found[1] and re.search("int", found[0])):  # that cast would round
        return None
    return Decimal(found[1])
