"""Which group a summed row belongs to, and the text that names that group in the table of totals.

The row holds the context's key itself, or leads to it through parents that it finds by their keys:

    SELECT sum(e.cost) FROM project p, expense e WHERE p.division_id = self.id AND e.project_id = p.id
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pg_invariant.frozen import frozen
from pg_invariant.ir import build, quote
from pg_invariant.ir.render import render, render_expr
from pg_invariant.ir.rewrite import rewrite
from pg_invariant.ir.schema import INTEGER_BITS, Column, SqlType
from pg_invariant.ir.tree import Compare, Derived, Expr, Literal, Node, Ref, Select, TableSource
from pg_invariant.plan import parameters
from pg_invariant.plan.links import equality, expression
from pg_invariant.plan.links.expression import KeyTypes
from pg_invariant.plan.monotonicity import is_self_contained

# Equal values of these have one text, or get one from group_name.
_GROUP_TYPES = (
    *(*INTEGER_BITS, "numeric", "text", "character varying", "uuid", "boolean"),
    *("date", "timestamp without time zone"),
)


@frozen
class Grouping:
    row: TableSource  # that is summed
    own: Sequence[Expr]  # the conditions on that row alone
    keys: tuple[Column, ...]  # that hold the context's key; none for a whole table
    values: tuple[Expr, ...]  # of those keys
    parents: tuple[TableSource, ...] = ()
    joins: Sequence[Expr] = ()  # the conditions on the parents

    @property
    def inputs(self) -> list[Column]:
        return parameters.columns_read([*self.values, *self.joins], self.row)

    def name(self, row: Mapping[str, str]) -> str:
        """SQL for the name of a row's group, given SQL for each of its columns."""
        if not self.parents:
            return group_name(self.keys, [self._own_value(value, row) for value in self.values])
        # The row comes first, where no parent's alias can hide a name in its SQL.
        changed = Derived("changed", [Select([(c.name, _given(c, row)) for c in self.inputs])])
        places = [f"{{{n}}}" for n in range(len(self.keys))]
        name = build.call(group_name(self.keys, places), *self.values)
        lookup = Select([("name", name)], [changed, *self.parents], self.joins)
        return f"({render(parameters.with_sources(lookup, {self.row: changed}))})"

    def _own_value(self, value: Expr, row: Mapping[str, str]) -> str:
        if isinstance(value, Ref):
            return row[value.name]
        # An expression might fail on a row that the rule leaves out.
        return for_row(build.case([(build.all_of(*self.own), value)]), row)


def grouping_of(
    select: Select, context: TableSource | None, key: Sequence[Column], key_types: KeyTypes
) -> Grouping | None:
    """None unless each row of one of the query's tables is in at most one group."""
    tables = [s for s in select.sources if isinstance(s, TableSource) and not s.distinct_on]
    if len(tables) != len(select.sources):
        return None
    inner = [c for c in select.where if c.free <= set(tables) and is_self_contained(c)]
    row = next((each for each in tables if _leads_to_all(each, tables, inner)), None)
    ties = [_tie(c, tables, context, key_types) for c in select.where if c not in inner]
    found = {name: (own, value) for name, own, value in filter(None, ties)}
    names = [each.name for each in key] if ties else []
    if row is None or len(ties) != len(names) or set(found) != set(names):
        return None
    own = [c for c in inner if c.free <= {row}]
    keys, values = (
        tuple(found[name][0] for name in names),
        tuple(found[name][1] for name in names),
    )
    plain = Grouping(row, own, keys, values)
    if len(tables) == 1:
        return plain
    parents = tuple(each for each in tables if each is not row)
    are_columns = bool(values) and all(isinstance(value, Ref) for value in values)
    joins = [c for c in inner if c not in own]
    return replace(plain, parents=parents, joins=joins) if are_columns else None


def _leads_to_all(row: TableSource, tables: Sequence[TableSource], where: Sequence[Expr]) -> bool:
    """Whether the row has at most one partner in each of the other tables."""
    equal = [
        (own, other)
        for test in where
        if isinstance(test, Compare)
        for own, other in equality.sides(test)
        if isinstance(own, Ref) and isinstance(other, Ref) and own.column and other.column
        if equality.joins_exactly(other.column, own.column)
    ]
    reached = [row]
    for _ in tables:
        for each in tables:
            known = {
                own.name for own, other in equal if own.source is each and other.source in reached
            }
            table = each.table
            if (
                each not in reached
                and table.key
                and set(table.key) <= known
                and not table.has_children
            ):
                reached.append(each)
    return len(reached) == len(tables)


def _tie(
    condition: Expr, tables: Sequence[TableSource], context: TableSource | None, key_types: KeyTypes
) -> tuple[str, Column, Expr] | None:
    """The context's column that the condition matches, the key that it is matched with, and its value."""
    for own, other in equality.sides(condition):
        if not (isinstance(other, Ref) and other.column and other.source is context):
            continue
        key = _as_key(own, key_types) if own.free <= set(tables) else None
        can_name = key and names_a_group(key) and _has_one_text(other.column.type)
        if key and can_name and equality.joins_exactly(key, other.column):
            return other.name, key, own
    return None


def _as_key(value: Expr, key_types: KeyTypes) -> Column | None:
    if isinstance(value, Ref):
        return value.column
    found = expression.key_of(value, key_types)
    return found[1] if found and is_self_contained(value) else None


def names_a_group(key: Column) -> bool:
    return _has_one_text(key.type) and not (key.collation or key.is_virtual)


def _has_one_text(type_: SqlType) -> bool:
    return type_.sql in _GROUP_TYPES or type_.category == "E"


def group_name(keys: Sequence[Column], values: Sequence[str]) -> str:
    """SQL for the text that names the group with these values."""
    pairs = zip(keys, values, strict=True)
    alike = [f"trim_scale({value})" if key.type.sql == "numeric" else value for key, value in pairs]
    return f"ROW({', '.join(alike)})::text" if alike else "''"


def for_row(expr: Expr, row: Mapping[str, str]) -> str:
    """An expression of one row, given SQL for each of its columns."""

    def given(node: Node) -> Node | None:
        return _given(node.column, row) if isinstance(node, Ref) and node.column else None

    return render_expr(rewrite(expr, given), {})


def _given(column: Column, row: Mapping[str, str]) -> Literal:
    return Literal(f"({row[column.name]}{quote.collate(column.collation)})")
