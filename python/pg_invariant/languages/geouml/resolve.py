"""Resolves a parsed statement against the model."""

import math
from dataclasses import dataclass, field, replace

from pg_invariant.catalog.model import Model
from pg_invariant.catalog.names import did_you_mean, fold
from pg_invariant.catalog.probe import Probe
from pg_invariant.errors import Error, Span, State
from pg_invariant.ir.schema import Attribute, Join, Role, Table
from pg_invariant.languages.geouml import columns, relations, selections
from pg_invariant.languages.geouml.constraint import (
    Comparison,
    Condition,
    Constraint,
    Layer,
    Pairing,
    Side,
    Typing,
    attributes,
)
from pg_invariant.languages.geouml.geometric_types import TYPES, type_named
from pg_invariant.languages.geouml.segments import find_segments
from pg_invariant.languages.geouml.selections import Selections, steps_of
from pg_invariant.languages.statements import find_class
from pg_invariant.text import parser
from pg_invariant.text.parser import Syntax, span_of

GRAMMAR = "geouml"
QUANTIFIERS = ("exists", "union", "forall")
PART_WHOLE = ("composedOf", "coveredBy", "dj-IN", "wdj-IN", "partitioned", "wdj-partitioned")
_VERBS = {fold(verb): verb for verb in (*QUANTIFIERS, *PART_WHOLE, "is")} | {
    "dj-partitioned": "partitioned"
}
_FUNCTIONS = {"bnd": "bnd", "boundary": "bnd", "pln": "pln", "planar": "pln"}
_LONGEST_DISTANCE = 1e30


@dataclass
class _Path:
    """The steps of a side, sorted by what they are."""

    names: list[Syntax] = field(default_factory=list)
    functions: list[str] = field(default_factory=list)
    segments: Syntax | None = None
    selection: Syntax | None = None  # of the segments


class Resolver:
    def __init__(self, text: str, model: Model, probe: Probe) -> None:
        self.text = text
        self.model = model
        self.probe = probe
        self.obstacles: list[Error] = []
        self.distances: list[tuple[str, float]] = []  # each with what the text calls it

    def side(self, span: Span, other: Layer | None = None) -> tuple[Layer, Pairing]:
        """One that stands by itself. It is the constraining side if there is another."""
        selection, class_name, *steps = (
            parser.parse(GRAMMAR, "side_text", span).children[0].children
        )
        return self._layer(selection, class_name, steps, other)

    def distance(self, what: str, number: str, span: Span) -> float:
        distance = float(number)
        if not (math.isfinite(distance) and distance < _LONGEST_DISTANCE):
            raise Error(State.TYPE_MISMATCH, f"{what} is out of range", span)
        if distance:
            self.distances.append((what, distance))
        return distance

    def constraint(self, tree: Syntax) -> Constraint:
        _, first, verb_node, count, second, tolerance = tree.children
        verb = self._verb(verb_node)
        selection, class_name, *steps = first.children
        listed = steps.pop() if steps and steps[-1].data == "relations" else None
        if bool(listed) != (verb in QUANTIFIERS):
            hint = f'Put relations before "{verb}", as in "(IN|TC) {verb}".'
            if listed:
                hint = 'Relations are followed by "exists", "union" or "forall".'
            raise parser.syntax_error(self._span(verb_node), hint)
        if count and verb != "exists":
            raise parser.syntax_error(self._span(count), 'Only "exists" takes a count.')
        constrained, _ = self._layer(selection, class_name, steps, None)
        if verb == "is":
            return self._typing(constrained, second, tolerance)
        selection, class_name, *steps = second.children
        constraining, pairing = self._layer(selection, class_name, steps, constrained)
        parts = constrained if verb == "wdj-IN" else constraining
        if verb.startswith("wdj") and parts.dimension not in (None, 1):
            hint = f'Use "{verb[1:].replace("dj-part", "part")}".'
            message = f"{verb} applies only to parts that are curves"
            raise Error(State.TYPE_MISMATCH, message, parts.span, hint=hint)
        named = [self._relation(token) for token in listed.children] if listed else []
        allowed = frozenset().union(*(relations.MEANINGS[name] for name in named))
        return Comparison(
            constrained,
            verb,
            constraining,
            pairing,
            allowed,
            "|".join(dict.fromkeys(named)),
            self._count(count),
            self.distance("tolerance", tolerance.children[0], self._span(tolerance))
            if tolerance
            else 0.0,
        )

    def _span(self, node: Syntax) -> Span:
        return span_of(self.text, node)

    def _verb(self, node: Syntax) -> str:
        written = "-".join(filter(None, node.children))
        if fold(written) not in _VERBS:
            hint = did_you_mean(written, _VERBS.values())
            listed = ", ".join(dict.fromkeys(_VERBS.values()))
            raise parser.syntax_error(self._span(node), hint or f"Expected one of: {listed}.")
        return _VERBS[fold(written)]

    def _relation(self, token: Syntax) -> str:
        name = str(token).upper()
        if name not in relations.MEANINGS:
            hint = f"The relations are {', '.join(relations.MEANINGS)}."
            message = f'"{token}" is not a topological relation'
            raise Error(State.SYNTAX, message, self._span(token), hint=hint)
        return name

    def _count(self, node: Syntax | None) -> tuple[int, int | None]:
        if node is None:
            return 1, None
        least, most = node.children[0], node.children[1] or node.children[0]
        if not all(
            bound == "*" or (bound.isdigit() and len(bound) < 10) for bound in (least, most)
        ):
            raise parser.syntax_error(self._span(node), "A count is like 2, 1..3 or 1..*.")
        if most != "*" and int(most) < int(least):
            message = f"no count is between {least} and {most}"
            raise Error(State.CONTRADICTION, message, self._span(node))
        return int(least), None if most == "*" else int(most)

    def _typing(self, layer: Layer, side: Syntax, tolerance: Syntax | None) -> Typing:
        span = self._span(side)
        found = type_named(str(span))
        if found is None:
            hint = did_you_mean(str(span), (each.name for each in TYPES))
            message = f'geometric type "{span}" does not exist'
            raise Error(State.UNKNOWN_OBJECT, message, span, hint=hint)
        if tolerance:
            raise parser.syntax_error(
                self._span(tolerance), 'A statement with "is" takes no tolerance.'
            )
        if layer.segments or layer.boundary:
            message = '"is" applies to a geometry column, not to its boundary or its segments'
            raise Error(State.TYPE_MISMATCH, message, layer.span)
        return Typing(layer, found)

    def _path(self, steps: list[Syntax]) -> _Path:
        path, waiting = _Path(), list(steps)
        while waiting:
            step = waiting.pop(0)
            following = waiting[0].data if waiting else None
            if step.data == "name" and following == "call":
                name = str(step.children[0])
                if name.lower() not in _FUNCTIONS:
                    message = f"function {name}() does not exist"
                    hint = (
                        "A side can end in bnd() or pln(). A method such as isSimple() goes in a"
                        " selection or in an OCL rule."
                    )
                    span = self._span(step.children[0])
                    raise Error(State.UNKNOWN_FUNCTION, message, span, hint=hint)
                if path.segments or _FUNCTIONS[name.lower()] in path.functions:
                    hint = (
                        f"Write {name}() at most once, and not after segmentsOf_ or subregionsOf_."
                    )
                    raise parser.syntax_error(self._span(step.children[0]), hint)
                path.functions.append(_FUNCTIONS[name.lower()])
                waiting.pop(0)
            elif path.functions or path.segments or step.data in ("call", "relations", "selection"):
                raise parser.syntax_error(self._span(step))
            elif step.data == "segments":
                path.segments = step
                argument = waiting.pop(0) if following in ("call", "selection") else None
                path.selection = argument if following == "selection" else None
            else:
                path.names.append(step)
        return path

    def _class(self, name: Syntax, path: _Path) -> Table:
        try:
            return find_class(self.model, self.text, name)
        except Error as error:
            first = self._span(name)
            for word, _ in steps_of(self.text, path.names)[:1]:
                schemas = {fold(each.schema) for each in self.model.catalog.table_names(word.text)}
                if error.sqlstate == State.UNKNOWN_CLASS and fold(str(first)) in schemas:
                    error.hint = f"A schema is followed by two colons: {first}::{word.span}."
            raise

    def _layer(
        self, selection: Syntax | None, name: Syntax, steps: list[Syntax], other: Layer | None
    ) -> tuple[Layer, Pairing]:
        path = self._path(steps)
        span = self._span(name).through(self._span([name, *steps][-1]))
        table = start = self._class(name, path)
        association: tuple[Join, ...] = ()
        geometry: Attribute | None = None
        ascent: tuple[Join, ...] = ()
        for word, qualifier in steps_of(self.text, path.names):
            if geometry:
                raise parser.syntax_error(word.span, "Expected bnd(), pln() or segmentsOf_.")
            found = self.model.find_property(table.name, word, qualifier)
            if not isinstance(found.member, Role):
                geometry, ascent = found.member, found.ascent
            elif other is None or start.name != other.table.name:
                message = f'role "{word.text}" cannot stand here'
                hint = (
                    "A role can stand only on the right side, and must start from the left side's"
                    " table, as in Road.path (IN) exists Road.areas.extent."
                )
                raise Error(State.TYPE_MISMATCH, message, word.span, hint=hint)
            else:
                association += (*found.ascent, *found.member.joins)
                table = self.model.table(found.member.target)
        segments = None
        if path.segments:
            prefix, word = (
                path.segments.children[0],
                parser.word(self.text, path.segments.children[1]),
            )
            dimension = 1 if prefix.lower().startswith("seg") else 2
            ascent, segments, column = find_segments(self.model, table, geometry, word, dimension)
            holder = self.model.table(segments.join.table)
        elif geometry:
            holder = self.model.table(geometry.table)
            column = holder.column(geometry.column)
        else:
            hint = f"Name one, as in {span}.geom."
            raise Error(State.SYNTAX, f'"{span}" names no geometry column', span, hint=hint)
        declared = columns.declared(self.probe.db, holder.name, column, span)
        side = Side.CONSTRAINING if other else Side.CONSTRAINED
        boundary = "bnd" in path.functions
        layer = Layer(side, table, ascent, segments, holder, column, declared, boundary, (), span)

        conditions: list[Condition] = []
        for node in filter(None, (selection, path.selection)):
            scope = (self.text, self.model, self.probe, self.obstacles, layer, other, association)
            condition = Selections(*scope, node is path.selection).condition(node.children[0])
            conditions += selections.conjuncts(condition)
        joint = [c for c in conditions if other and selections.mentions_side(c, other.side)]
        _require_whole_segments(joint, [layer, *filter(None, [other])])
        own = tuple(condition for condition in conditions if condition not in joint)
        return replace(layer, selection=own), Pairing(association, tuple(joint))


def _require_whole_segments(conditions: list[Condition], layers: list[Layer]) -> None:
    """Segments are united before they meet the other side, so only their shared value is known."""
    for attribute in (each for condition in conditions for each in attributes(condition)):
        layer = next(layer for layer in layers if layer.side is attribute.side)
        shared = layer.segments.values if layer.segments and not attribute.joins else ()
        if attribute.of_segment and attribute.column not in shared:
            message = f'cannot compare "{attribute.column.name}" with the other side'
            hint = "Of a segment's columns, only the one that segmentsOf_ or subregionsOf_ names can be compared."
            raise Error(State.NOT_SUPPORTED, message, layer.span, hint=hint)
