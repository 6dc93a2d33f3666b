"""Finds the keys of table rows that a value can come from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pg_invariant.ir.schema import Column
from pg_invariant.ir.tree import (
    ArrayOf,
    Binding,
    Call,
    Derived,
    Expr,
    Frontier,
    Literal,
    Node,
    Packed,
    Recursive,
    Ref,
    Source,
    Subquery,
    TableSource,
    Unnested,
    Unpacked,
)
from pg_invariant.plan.links import element, expression
from pg_invariant.plan.links.expression import KeyTypes

Origin = tuple[TableSource, Column]
# With fields, a value is that field of the records in an array, and so on inwards.
_Fields = tuple[int, ...]
_Place = tuple[Source, str, _Fields]


@dataclass
class Trace:
    """Two values come from one row, origin by origin, only if they took the same branches."""

    origins: list[Origin] = field(default_factory=list)
    branches: list[tuple[Source, int]] = field(default_factory=list)  # of set operations
    from_any_row: bool = False  # the values beside it can be another row's
    seen: set[_Place] = field(default_factory=set)


class Tracer:
    def __init__(
        self,
        nodes: Iterable[Node],
        key_types: KeyTypes,
        stand_ins: Mapping[TableSource, TableSource],
    ) -> None:
        """An origin that has a stand-in is reported as that."""
        self._recursions = {node.frontier: node for node in nodes if isinstance(node, Recursive)}
        self._key_types = key_types
        self._stand_ins = stand_ins
        self._of_bindings: dict[tuple[Binding, _Fields], Trace | None] = {}
        self._under_way: set[Binding] = set()

    def trace(self, expr: Expr, fields: _Fields = ()) -> Trace | None:
        """None if the value can come from elsewhere."""
        found = Trace()
        if not self._follow(expr, fields, found):
            return None
        if any(source in self._stand_ins for source, _ in found.origins):
            found.origins = [(self._stand_ins.get(s, s), key) for s, key in found.origins]
            found.from_any_row = True
        if found.from_any_row:
            found.origins, found.branches = list(dict.fromkeys(found.origins)), []
        return found

    def _follow(self, expr: Expr, fields: _Fields, found: Trace) -> bool:
        origin: Origin | None
        match expr:
            case Literal():
                return expr.sql.startswith("NULL") or expr.sql == "'{}'::record[]"
            case Ref(source=TableSource() as source):
                origin = (source, expr.column) if expr.column else None
            case Ref(source=Unnested()):
                origin = element.key_of_unnested(expr)
            case Ref(source=Unpacked(array=array, columns=columns)):
                if expr.name not in columns:
                    return False
                found.from_any_row = True
                return self._follow(array, (list(columns).index(expr.name), *fields), found)
            case Ref():
                return self._into_subquery(expr, fields, found)
            case Packed() if fields:
                return self._follow(expr.arguments[fields[0]], fields[1:], found)
            case Subquery() | ArrayOf() if fields or isinstance(expr, Subquery):
                return self._follow(expr.select.outputs[0][1], fields, found)
            case Call() if expr.copies:
                found.from_any_row |= len(expr.copies) > 1
                return all(self._follow(expr.arguments[n], fields, found) for n in expr.copies)
            case _:
                origin = expression.key_of(expr, self._key_types)
        if origin is None or fields:
            return False
        found.origins.append(origin)
        return True

    def _into_subquery(self, ref: Ref, fields: _Fields, found: Trace) -> bool:
        source = self._recursions[ref.source] if isinstance(ref.source, Frontier) else ref.source
        if not isinstance(source, Derived | Recursive):
            return False
        if (source, ref.name, fields) in found.seen:
            found.from_any_row = True
            return True
        found.seen.add((source, ref.name, fields))
        if isinstance(source, Binding) and source not in self._under_way:
            return self._into_binding(source, fields, found)
        branches = source.branches if isinstance(source, Derived) else (source.seed, source.step)
        for number, branch in enumerate(branches):
            before = len(found.origins)
            if not self._follow(dict(branch.outputs)[ref.name], fields, found):
                return False
            if len(branches) > 1 and len(found.origins) > before:
                found.branches.append((source, number))
        return True

    def _into_binding(self, binding: Binding, fields: _Fields, found: Trace) -> bool:
        """Each step of a chain is traced once, and not again for every later step."""
        if (binding, fields) not in self._of_bindings:
            self._under_way.add(binding)
            self._of_bindings[binding, fields] = self.trace(binding.value, fields)
            self._under_way.remove(binding)
        known = self._of_bindings[binding, fields]
        if known is None:
            return False
        # Only such a trace drops its repeats, which would otherwise double at each step.
        found.from_any_row |= known.from_any_row or len(known.origins) > 1
        found.origins += known.origins
        found.branches += known.branches
        return True
