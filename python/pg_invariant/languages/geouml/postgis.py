"""Turns terms into SQL. Another layer's features are found by their boxes, which GiST indexes:

    EXISTS (SELECT FROM area WHERE area.extent && road.path AND <selection>
      AND CASE WHEN <area.extent is valid> THEN <the test> ELSE false END)

Only CASE fixes the order of evaluation, and GEOS can fail on an invalid geometry.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pg_invariant.catalog.model import Model
from pg_invariant.frozen import frozen
from pg_invariant.ir import build
from pg_invariant.ir.nearness import Nearness, near
from pg_invariant.ir.tree import (
    FALSE,
    NULL,
    TRUE,
    Aggregate,
    Call,
    Derived,
    Expr,
    Ref,
    Select,
    Subquery,
    TableSource,
    column,
)
from pg_invariant.languages.geouml import geometry, rows, terms
from pg_invariant.languages.geouml.constraint import Layer
from pg_invariant.languages.geouml.findings import Check
from pg_invariant.languages.geouml.postgis_functions import PostGis, guarded, listed
from pg_invariant.languages.geouml.postgis_validity import Shortcut, Validity
from pg_invariant.languages.geouml.rows import Joined, Row
from pg_invariant.languages.geouml.sizes import Units
from pg_invariant.languages.geouml.terms import Over, Term
from pg_invariant.languages.geouml.wording import geometry_name


@frozen
class Bound:
    """A layer's feature in a query."""

    layer: Layer
    row: Row
    owner: TableSource  # of the spatial attribute
    stored: Ref  # the column, of the feature or of its segments
    box: Expr  # a geometry with the feature's box, or a larger one
    geometry: Expr
    is_sound: Expr  # until this is known, nothing may test the geometry


Scope = Mapping[Term, Bound | Expr]


def once(name: str, value: Expr) -> Derived:
    """The LIMIT keeps the planner from copying the expression to each of its uses."""
    return Derived(name, [Select([("value", value)], limit=1)])


class Translator:
    def __init__(
        self,
        model: Model,
        check: Check,
        units: Units,
        shortcut: Shortcut | None = None,
        anchors: Sequence[Ref] = (),
    ) -> None:
        """All that an edit reads is near its `anchors`."""
        self.model = model
        self.check = check
        self.pairing = check.pairing
        curves = any(layer.dimension in (None, 1) for layer in check.layers)
        self.gis = PostGis(check.layers[0].column.type.operators, may_compare_curves=curves)
        self._units = units
        self.validity = Validity(self.gis, check, shortcut)
        self._anchors = anchors

    def sentence(self, words: Expr, location: Expr) -> Expr:
        """The text of a `wording.words` term, with the size put in. It reads both arguments several times."""
        size = self.gis.call(self._units.template(), location)
        sized = "CASE WHEN {0}[2] IS NOT NULL THEN {0}[2] || {1} END"
        return Call(
            f"({{0}}[1] || coalesce({sized}, '') || {{0}}[3])", (words, size), portable=False
        )

    def stored_rows(self, layer: Layer, feature: TableSource) -> tuple[Joined, Ref]:
        """The selected rows that hold a feature's geometry, and their column."""
        joined, row = Joined(), Row(feature)
        holder = joined.follow(self.model, feature, layer.ascent)
        if layer.segments:
            holder = row.segment = joined.follow(self.model, holder, [layer.segments.join])
            joined.where += rows.selected(self.model, layer, row, of_segments=True)
        return joined, column(holder, layer.column.name)

    def bind(self, layer: Layer, feature: TableSource) -> tuple[Joined, Bound]:
        """The joins and conditions that reach a feature's geometry. The caller adds the selection."""
        joined = Joined()
        owner = joined.follow(self.model, feature, layer.ascent)
        if layer.segments:
            return joined, self._bind_segments(layer, feature, owner, joined)
        stored = column(owner, layer.column.name)
        is_sound = self.validity.is_sound_row(layer, feature, stored)
        tested = self.validity.plain(layer, stored)
        if self.check.compares and not layer.declared.is_flat:
            # An overlay can give only some parts a Z, and PostGIS then fails to read the result.
            tested = self.gis.function("flat", tested)
        if layer.boundary:
            tested = self.gis.function("boundary", tested)
            is_sound = guarded(is_sound, build.negate(self.gis.function("is_empty", tested)))
        joined.where += build.conjuncts(build.negate(build.is_null(stored)))
        return joined, Bound(layer, Row(feature), owner, stored, stored, tested, is_sound)

    def _bind_segments(
        self, layer: Layer, feature: TableSource, owner: TableSource, joined: Joined
    ) -> Bound:
        assert layer.segments is not None
        own = Joined()
        segment = own.follow(self.model, owner, [layer.segments.join])
        stored = column(segment, layer.column.name)
        own.where += rows.selected(self.model, layer, Row(feature, segment), of_segments=True)
        values = {each.name: column(segment, each.name) for each in layer.segments.values}
        outputs: list[tuple[str, Expr]] = [(f"value_{n}", v) for n, v in enumerate(values.values())]
        grouped = Select(
            [
                *outputs,
                ("pieces", self._collected(self.validity.plain(layer, stored))),
            ],
            own.sources,
            [*own.where, self.validity.is_sound(layer, stored)],
            group_by=[*values.values(), self.gis.call("@st_srid({0})", stored)],
        )
        alike = Derived("alike", [grouped])
        pieces, variable = Ref(alike, "pieces"), terms.Variable("pieces")
        formula = geometry.united_segments(variable, layer.segments.dimension)
        united = once("united", self.expr(formula, {variable: pieces}))
        joined.sources += [alike, united]
        shared: dict[str, Expr] = {name: Ref(alike, f"value_{n}") for n, name in enumerate(values)}
        row = Row(feature, None, shared)
        return Bound(layer, row, owner, stored, pieces, Ref(united, "value"), TRUE)

    def expr(self, term: Term, scope: Scope) -> Expr:
        match term:
            case terms.Constant(value=None):
                return NULL
            case terms.Constant(value=bool() as truth):
                return TRUE if truth else FALSE
            case terms.Constant(value=constant):
                return build.text(constant) if isinstance(constant, str) else build.number(constant)
            case terms.Apply():
                return self._apply(term.function, [self.expr(a, scope) for a in term.arguments])
            case terms.Let():
                value = once(term.variable.name, self.expr(term.value, scope))
                body = self.expr(term.body, {**scope, term.variable: Ref(value, "value")})
                return Subquery(Select([("value", body)], [value]))
            case terms.NameOf():
                return _name(_bound(scope, term.feature), term.as_subject)
            case Over():
                return self.over(term, scope)
            case terms.Each():
                return self._each(term, scope)
        found = scope[term]
        return found.geometry if isinstance(found, Bound) else found

    def _apply(self, function: str, arguments: Sequence[Expr]) -> Expr:
        match function:
            case "and" | "or":
                return (build.all_of if function == "and" else build.any_of)(*arguments)
            case "not":
                return build.negate(arguments[0])
            case "if":
                return build.case([(arguments[0], arguments[1])], arguments[2])
            case "=" | "<=":
                return build.compare(function, arguments[0], arguments[1])
            case "is_null":
                return build.is_null(arguments[0])
            case "coalesce":
                return build.coalesce(*arguments)
            case "concatenate":
                return build.chain("||", arguments)
        return self.gis.function(function, *arguments)

    def parts(
        self, name: str, whole: Expr, where: Sequence[Expr] = ()
    ) -> tuple[Derived, Ref, Expr]:
        """A row for each part, its column, and whether the part is not empty."""
        dumped = self.gis.call("(@st_dump({0})).geom", whole)
        source = Derived(name, [Select([("value", dumped)], where=where)])
        part = Ref(source, "value")
        return source, part, build.negate(self.gis.function("is_empty", part))

    def _collected(self, value: Expr) -> Expr:
        return self.gis.aggregate("@st_collect(array_agg(@st_force2d({0})))", value)

    def _each(self, each: terms.Each, scope: Scope) -> Expr:
        source, part, filled = self.parts(each.part.name, self.expr(each.geometry, scope))
        scope = {**scope, each.part: part}
        test = guarded(filled, self.expr(each.where, scope))
        if each.how == "any":
            return build.exists([source], test)
        value = self.expr(each.value, scope)
        if each.how == "collect":
            return build.subquery(self._collected(value), [source], [test])
        tried = once("tried", value)
        found = Ref(tried, "value")
        where = [test, build.negate(build.is_null(found))]
        return Subquery(Select([("value", found)], [source, tried], where, limit=1))

    def over(self, over: Over, scope: Scope) -> Expr:
        joined, bound = self.candidates(over, scope)
        if over.how == "any":
            return joined.exist()
        if over.value is None:
            return build.subquery(build.count(), joined.sources, joined.where)
        value = self.expr(over.value, {**scope, over.feature: bound})
        if over.how == "smallest":
            *where, test = joined.where
            part = Derived("part", [Select([("value", value)], where=[test], limit=1)])
            found = Ref(part, "value")
            order = [self.gis.call(f"@st_{size}({{0}})", found) for size in ("area", "length")]
            select = Select([("value", found)], [*joined.sources, part], build.conjuncts(*where))
            return Subquery(replace(select, order_by=[*order, _name(bound, False)], limit=1))
        if over.how == "list":
            return listed(value, ", ", joined.sources, joined.where)
        summary = (
            self._collected(value) if over.how == "collect" else Aggregate("min({0})", (value,))
        )
        return build.subquery(summary, joined.sources, joined.where)

    def candidates(
        self, over: Over, scope: Scope, guard: Expr = TRUE, declared: TableSource | None = None
    ) -> tuple[Joined, Bound]:
        """The rows that `over` sums up. The last condition is its test. The others cannot fail on bad geometry."""
        layer, partners = over.feature.layer, [_bound(scope, each) for each in over.partners]
        feature = declared or rows.source_of(layer.table)
        own, bound = self.bind(layer, feature)
        joined = self._paired(bound, partners[0], once=over.how != "any") if partners else Joined()
        around = self._around(over, scope)
        if around and over.reach is not None:
            anchors = self._anchors or [partner.stored for partner in partners[:1]]
            joined.add(self._nearby(bound, around, anchors, Nearness(over.reach, over.mutual)))
        selected = rows.selected(self.model, layer, bound.row, of_segments=False)
        joined.add(Joined([] if declared else [feature], selected))
        joined.add(own)
        joined.where += [self._paired(bound, other, once=False).exist() for other in partners[1:]]
        joined.where += [self._is_other(bound, partner, over) for partner in partners]
        guard = build.all_of(guard, self.validity.share_srid(bound.box, around))
        if over.invalid:
            if faulty := self.validity.faulty(layer):  # seldom is any search needed
                joined.where.append(faulty.exist)
            unsound = build.negate(self.validity.is_sound_row(layer, feature, bound.stored))
            joined.where.append(guarded(guard, unsound))
        else:
            test = self.expr(over.where, {**scope, over.feature: bound})
            joined.where.append(guarded(build.all_of(guard, bound.is_sound), test))
        return joined, bound

    def _around(self, over: Over, scope: Scope) -> Expr | None:
        """A geometry with the box that the search starts from."""
        around = over.around or next(iter(over.partners), None)
        if isinstance(around, terms.Feature):
            return _bound(scope, around).box
        return self.expr(around, scope) if around else None

    def _paired(self, bound: Bound, partner: Bound, *, once: bool) -> Joined:
        if bound.layer.side is partner.layer.side:
            return Joined()
        both = {each.layer.side: each.row for each in (bound, partner)}
        return rows.paired(self.model, self.pairing, both, partner.layer.side, once=once)

    def _nearby(
        self, bound: Bound, box: Expr, anchors: Sequence[Ref], nearness: Nearness
    ) -> Joined:
        segments = bound.layer.segments
        if segments is None:
            return Joined([], [near(bound.stored, box, anchors, nearness)])
        if self.pairing.association and not nearness.mutual:
            return Joined()
        segment = rows.source_of(bound.layer.holder)
        close = near(
            column(segment, bound.layer.column.name), box, anchors, Nearness(nearness.reach)
        )
        owners = [(name, column(segment, name)) for name in segments.join.far]
        nearby = Derived("nearby", [Select(owners, [segment], [close], distinct=True)])
        keys = [column(bound.owner, name) for name in segments.join.near]
        return Joined([nearby], build.equal_keys(keys, [Ref(nearby, name) for name, _ in owners]))

    def _is_other(self, bound: Bound, partner: Bound, over: Over) -> Expr:
        if not bound.layer.shares_geometry(partner.layer):
            return TRUE
        keys = [rows.identity(each.owner) for each in (bound, partner)]
        # Enforcement may not read a row's physical place, so that is a last resort.
        if not (bound.owner.table.key or bound.layer.segments or over.how == "count"):
            return _differs_or_has_duplicate(bound, partner)
        rows.require_identity(bound.layer)
        same = [
            build.compare("=", a, b, a.column.type.operators if a.column else "pg_catalog")
            for a, b in zip(*keys, strict=True)
        ]
        for each in bound.layer.segments.values if bound.layer.segments else ():
            values = (side.row.shared[each.name] for side in (bound, partner))
            same.append(build.same(next(values), next(values), each.type.operators))
        return build.negate(build.all_of(*same))


def _bound(scope: Scope, feature: Term) -> Bound:
    found = scope[feature]
    assert isinstance(found, Bound)
    return found


def _name(bound: Bound, as_subject: bool) -> Expr:
    layer, values = bound.layer, bound.row.shared
    name = rows.name_of(bound.row.feature, layer.column.name)
    if as_subject:
        name = build.text(geometry_name(layer))
    return Call('{0} COLLATE "C"', (rows.with_values(name, values),), infix=True, nullable=False)


def _differs_or_has_duplicate(bound: Bound, partner: Bound) -> Expr:
    """With no key, a row that looks the same is another row only if there are two."""
    duplicate = rows.source_of(bound.owner.table)
    own, other, third = map(rows.row_text, (partner.owner, bound.owner, duplicate))
    close = near(column(duplicate, bound.stored.name), partner.box, [partner.stored], Nearness(0))
    duplicates = build.subquery(build.count(), [duplicate], [close, build.compare("=", third, own)])
    return build.any_of(
        build.compare("<>", other, own), build.compare(">", duplicates, build.number(1))
    )
