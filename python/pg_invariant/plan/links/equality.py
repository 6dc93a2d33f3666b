"""Rows that meet by equal values."""

from collections.abc import Sequence

from pg_invariant.ir import quote
from pg_invariant.ir.nearness import is_geometry, is_spatial
from pg_invariant.ir.schema import INTEGER_BITS, Column
from pg_invariant.ir.tree import Compare, Expr, Same


def sides(condition: Expr) -> list[tuple[Expr, Expr]]:
    """An equality's operands, both ways round."""
    if isinstance(condition, Same) or (isinstance(condition, Compare) and condition.symbol == "="):
        return [(condition.left, condition.right), (condition.right, condition.left)]
    return []


def joins_exactly(own: Column, parent: Column) -> bool:
    """Whether casting a value to the parent's type keeps exactly its equals."""
    types = {own.type.sql, parent.type.sql}
    alike = len(types) == 1 or types <= set(INTEGER_BITS) or types <= {"text", "character varying"}
    widens = own.type.sql in INTEGER_BITS and parent.type.sql == "numeric"
    is_exact = own.type.category != "G"  # two boxes are equal if their areas nearly are
    return is_exact and (alike or widens) and own.collation == parent.collation


def equals(value: str, key: Column, other: str) -> str:
    if key.is_domain:  # a domain over an enum has no operators
        value = f"{value}::{key.type.sql}"
    return f"{value} {quote.operator('=', key.type.operators)} {other}"


def lock_key(keys: Sequence[Column], values: Sequence[str], nulls_match: bool, seed: int) -> str:
    """A hash that equal values share. Types with no hash function all share one lock."""
    if len(keys) == 1 and keys[0].type.sql in INTEGER_BITS and not nulls_match:
        return f"hashint8extended({values[0]}, {seed})"  # takes less to set up
    hashed = filter(None, map(_hashable, keys, values))
    return f"hash_record_extended(ROW({', '.join([str(seed), *hashed])}), {seed})"


def _hashable(key: Column, value: str) -> str | None:
    if not key.type.hashable or (key.type.element and is_spatial(key.type.element)):
        return None
    if is_geometry(key):  # PostGIS has no 64-bit hash function
        return f"{quote.identifier(key.type.operators)}.geometry_hash({value})"
    return value + quote.collate(key.collation)
