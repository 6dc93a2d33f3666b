"""The queries for the violations of one table's rows: one for a few rows, and one for a scan.

    WITH faulty AS (<the keys of the geometries that cannot be tested, each found once>)
    SELECT <report> FROM (<one kind of fault> UNION ALL <the next>) AS fault GROUP BY key_1

Where it can be, a branch is a plain join or anti-join. Only violators are described and located.
"""

from collections.abc import Iterator, Sequence

from pg_invariant.catalog.model import Model
from pg_invariant.frozen import frozen
from pg_invariant.ir import build, quote
from pg_invariant.ir.render import render
from pg_invariant.ir.rule import NO_TEXT, Violations
from pg_invariant.ir.schema import Table
from pg_invariant.ir.tree import FALSE, NULL, Call, Derived, Expr, Ref, Select, TableSource, column
from pg_invariant.languages.geouml import rows, terms, wording
from pg_invariant.languages.geouml.constraint import Layer
from pg_invariant.languages.geouml.findings import Check, Finding, Join, Keep
from pg_invariant.languages.geouml.postgis import Translator
from pg_invariant.languages.geouml.postgis_functions import in_order, listed, listing
from pg_invariant.languages.geouml.postgis_steps import Faults, Outputs
from pg_invariant.languages.geouml.postgis_validity import Faulty
from pg_invariant.languages.geouml.rows import Joined, Row
from pg_invariant.languages.geouml.sizes import Units


@frozen
class _Branch:
    """One kind of fault: the rows that show it, given a context row that the layer selects."""

    layer: Layer
    rows: Joined
    outputs: Outputs  # words and location, and the keys if they are not the context row's


def row_per_fault(faults: Faults) -> Violations:
    """For a finding whose steps find the feature."""
    faults.run(faults.finding.steps)
    (_, words), (_, location) = faults.once("fault", faults.described())
    joined, sql = faults.close(), faults.sql
    detail, place = _with_full_stop(sql.sentence(words, location)), _as_text(sql, location)
    return Violations(faults.context, build.conjuncts(*joined.where), detail, place, joined.sources)


class Queries:
    def __init__(self, model: Model, check: Check, units: Units, table: Table) -> None:
        self.model = model
        self.check = check
        self.context = rows.source_of(table)
        self.layers = [layer for layer in check.distinct_layers if layer.table == table]
        self.sql = Translator(model, check, units)
        self.scanning = Translator(model, check, units, self._faulty_set)
        self._faulty: dict[Layer, str] = {}

    def violations(self, findings: Sequence[Finding]) -> Violations:
        """A row for each feature, with all of its faults."""
        own = [branch for layer in self.layers for branch in self._own_faults(layer)]
        verdicts = [(branch.layer, branch.rows) for branch in own]
        verdicts += [(each.feature.layer, self._faults(each).close()) for each in findings]
        # One selection for all is a condition on the row alone, which a trigger can test.
        common = self._selected(self.layers[0]) if len(self.layers) == 1 else None
        tests = [
            found.exist(*(self._selected(layer) if common is None else []))
            for layer, found in verdicts
        ]
        where = build.conjuncts(*(common or []), build.any_of(*tests))

        def faults() -> Derived:
            branches = [branch for layer in self.layers for branch in self._own_faults(layer)]
            branches += [_described(self._faults(finding)) for finding in findings]
            return Derived(
                "fault", [Select(b.outputs, b.rows.sources, self._where(b)) for b in branches]
            )

        details, places = faults(), faults()
        return Violations(
            self.context,
            where,
            _with_full_stop(listed(self._sentence(details), "; ", [details], [])),
            build.subquery(self._places(places), [places], []),
        )

    def _faults(self, finding: Finding) -> Faults:
        faults = Faults(self.sql, finding, self.context)
        faults.start()
        faults.name_features()
        faults.run(finding.steps)
        return faults

    def _selected(self, layer: Layer) -> list[Expr]:
        return rows.selected(self.model, layer, Row(self.context), of_segments=False)

    def _where(self, branch: _Branch) -> list[Expr]:
        return build.conjuncts(*self._selected(branch.layer), *branch.rows.where)

    def _sentence(self, faults: Derived) -> Expr:
        return self.sql.sentence(Ref(faults, "words"), Ref(faults, "location"))

    def _places(self, faults: Derived) -> Expr:
        return self.sql.gis.aggregate(
            "@st_asewkt(@st_setsrid(@st_collectionhomogenize("
            "@st_collect(array_agg(@st_setsrid(@st_force2d({0}), 0)))), max(@st_srid({0}))))",
            Ref(faults, "location"),
        )

    def _own_faults(self, layer: Layer) -> Iterator[_Branch]:
        """The faults that a geometry has by itself: it is invalid, or has another SRID."""
        sql, gis = self.sql, self.sql.gis

        def worded(pattern: str, *values: Expr) -> Expr:
            name = build.text(wording.stored_name(layer))
            return build.function("format", build.text(pattern), name, *values)

        def branch(joined: Joined, said: Expr, location: Expr) -> _Branch:
            words = gis.function("words", said, NO_TEXT, build.text(""))
            return _Branch(layer, joined, [("words", words), ("location", location)])

        joined, stored = sql.stored_rows(layer, self.context)
        filled = build.negate(gis.function("is_empty", stored))
        joined.where += [filled, build.negate(sql.validity.is_sound(layer, stored))]
        fit, plain = sql.validity.has_fit_shape(layer, stored), sql.validity.plain(layer, stored)
        reason = gis.call("(@st_isvaliddetail({0})).reason", plain)
        place = gis.call(
            "@st_setsrid((@st_isvaliddetail({0})).location, @st_srid({1}))", plain, stored
        )
        misfit = wording.WRONG_DIMENSION if layer.segments else wording.UNSUPPORTED
        said = build.case(
            [(fit, worded(wording.INVALID, reason))], worded(misfit, gis.function("shape", stored))
        )
        box = gis.call("@st_envelope({0})", stored)
        yield branch(joined, said, build.coalesce(build.case([(fit, place)]), box))
        if self.check.compares and not layer.declared.srid:
            joined, stored = sql.stored_rows(layer, self.context)
            srid, others = gis.call("@st_srid({0})", stored), sql.validity.usual_srids()
            differs = Call("{0} <> ANY ({1})", (srid, others), portable=False, infix=True)
            joined.where += [build.negate(gis.function("is_empty", stored)), differs]
            other = Call("(array_remove({1}, {0}))[1]", (srid, others), portable=False)
            box = gis.call("@st_envelope({0})", stored)
            yield branch(joined, worded(wording.OTHER_SRID, srid, other), box)

    # The scan

    def scan(self, findings: Sequence[Finding]) -> str:
        """The table must have a key."""
        keys, selects = self._keys(self.context), []
        for branch in self._scanned(findings):
            outputs = list((dict(keys) | dict(branch.outputs)).items())
            selects.append(
                Select(outputs, [self.context, *branch.rows.sources], self._where(branch))
            )
        faults = Derived("fault", selects)
        located: Outputs = [(name, Ref(faults, name)) for name, _ in keys]
        if self.check.row_per_fault:
            detail, place = self._sentence(faults), _as_text(self.sql, Ref(faults, "location"))
        else:
            outputs = [
                *located,
                ("details", in_order(self._sentence(faults))),
                ("location", self._places(faults)),
            ]
            faults = Derived(
                "feature", [Select(outputs, [faults], group_by=list(dict(located).values()))]
            )
            located = [(name, Ref(faults, name)) for name, _ in keys]
            detail, place = listing(Ref(faults, "details"), "; "), Ref(faults, "location")
        key = list(zip(self.context.table.key, dict(located).values(), strict=True))
        report = Violations(None, (), _with_full_stop(detail), place, key=key).report()
        scan = render(Select([*report, *located], [faults]))
        sets = [
            f"{name} AS MATERIALIZED (\n  {quote.indent(render(self._faulty_keys(layer)))})"
            for layer, name in self._faulty.items()
        ]
        return "WITH " + ",\n".join(sets) + "\n" + scan if sets else scan

    def _keys(self, source: TableSource) -> list[tuple[str, Ref]]:
        key = self.context.table.key
        return [(f"key_{n}", column(source, name)) for n, name in enumerate(key, start=1)]

    def _faulty_set(self, layer: Layer) -> Faulty | None:
        if layer.segments or not layer.table.key:
            return None
        layer = next((known for known in self._faulty if known.has_rows_of(layer)), layer)
        name = self._faulty.setdefault(layer, f"faulty_{len(self._faulty) + 1}")
        # A hashed subquery would be read again for each row if it looked too large.
        exist, keys = (
            Call(build.fixed(f"(SELECT {value} FROM {name})"), portable=False, nullable=False)
            for value in (f"{name}.keys <> '{{}}'", f"{name}.keys")
        )
        return Faulty(exist, keys)

    def _faulty_keys(self, layer: Layer) -> Select:
        feature = rows.source_of(layer.table)
        joined, stored = self.sql.stored_rows(layer, feature)
        keys = self.sql.gis.aggregate(
            "coalesce(jsonb_object_agg({0}, true), '{{}}')", rows.key_text(feature)
        )
        where = build.conjuncts(
            *rows.selected(self.model, layer, Row(feature), of_segments=False),
            *joined.where,
            build.negate(build.is_null(stored)),
            build.negate(self.sql.validity.is_sound(layer, stored)),
        )
        return Select([("keys", keys)], [feature, *joined.sources], where)

    def _scanned(self, findings: Sequence[Finding]) -> Iterator[_Branch]:
        for layer in self.layers:
            unsound, *others = self._own_faults(layer)
            if self._faulty_set(layer):
                unsound.rows.where[-1] = build.negate(
                    self.scanning.validity.is_sound_row(layer, self.context, NULL)
                )
            yield from (unsound, *others)
        yield from map(self._scanned_finding, findings)

    def _scanned_finding(self, finding: Finding) -> _Branch:
        faults = Faults(self.scanning, finding, self.context)
        bound, (first, *rest) = faults.start(), finding.steps
        faults.joined.where.append(bound.is_sound)
        if isinstance(first, Join):
            other = faults.join(first)
            faults.run(rest)
            if finding.mirror and not bound.layer.segments:
                return self._both_of(faults, other.row.feature)
        elif (absent := _absent(finding)) is not None:
            partners, _ = self.scanning.candidates(absent, faults.scope, bound.is_sound)
            faults.joined.where.append(build.negate(partners.exist()))
        else:
            faults.name_features()
            faults.run(finding.steps)
        return _described(faults)

    def _both_of(self, faults: Faults, other: TableSource) -> _Branch:
        """Tests each pair in one order only, and reports both."""
        finding, first, second = faults.finding, self._keys(self.context), self._keys(other)
        assert finding.mirror is not None
        earlier: Expr = FALSE
        for (_, a), (_, b) in reversed(list(zip(first, second, strict=True))):
            schema = a.column.type.operators if a.column else "pg_catalog"
            less, equal = (build.compare(symbol, a, b, schema) for symbol in "<=")
            earlier = build.any_of(less, build.all_of(equal, earlier))
        faults.joined.where.insert(0, earlier)
        ends = [
            Select([*first, *faults.described()]),
            Select([*second, *faults.outputs(finding.mirror)]),
        ]
        outputs = faults.one_of("either", ends)
        return _Branch(finding.feature.layer, faults.close(), outputs)


def _absent(finding: Finding) -> terms.Over | None:
    """The search, if all that the finding does is to find nothing: an anti-join."""
    match finding.steps, finding.reports:
        case [Keep(terms.Apply("not", (terms.Over() as search,)))], [report] if not report.steps:
            return search
    return None


def _described(faults: Faults) -> _Branch:
    outputs = faults.described()
    return _Branch(faults.finding.feature.layer, faults.close(), outputs)


def _with_full_stop(sentence: Expr) -> Expr:
    return Call("(({0} || '.') COLLATE \"default\")", (sentence,))


def _as_text(sql: Translator, location: Expr) -> Expr:
    return sql.gis.call("@st_asewkt(@st_collectionhomogenize(@st_force2d({0})))", location)
