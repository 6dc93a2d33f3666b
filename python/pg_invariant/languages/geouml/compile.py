"""Makes a Rule of each GeoUML statement."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from pg_invariant.database import Database, Row
from pg_invariant.errors import Error, Span, State
from pg_invariant.languages.geouml import columns, rows
from pg_invariant.languages.geouml.constraint import Comparison, Constraint
from pg_invariant.languages.geouml.findings import findings
from pg_invariant.languages.geouml.postgis_queries import Queries
from pg_invariant.languages.geouml.resolve import Resolver
from pg_invariant.languages.naming import rule_name
from pg_invariant.languages.statements import statements
from pg_invariant.model.catalog import Catalog, LiveCatalog
from pg_invariant.model.model import Model
from pg_invariant.model.schema import Name
from pg_invariant.rules.rule import NO_TEXT, Rule, Violations
from pg_invariant.rules.spatial import is_geometry
from pg_invariant.sql.probe import Probe
from pg_invariant.text import parser
from pg_invariant.text.parser import Syntax

GRAMMAR = Path(__file__).with_name("grammar.lark")


def compile_stretches(
    stretches: list[Span], catalog: Catalog, probe: Probe
) -> list[tuple[int, Rule]]:
    return [
        (span.start, _rule(span, tree, Model(catalog), probe))
        for span, tree in statements(GRAMMAR, stretches)
    ]


def _rule(span: Span, tree: Syntax, model: Model, probe: Probe) -> Rule:
    resolver = Resolver(span.text, model, probe)
    constraint = resolver.constraint(tree)
    given = tree.children[0] and parser.word(span.text, tree.children[0])
    name = rule_name(given, constraint.layers[0].table.name.name, str(span))
    make = partial(Rule, name, "geouml", str(span), model)
    if all(is_geometry(layer.column) for layer in constraint.layers):
        _require_one_srid(constraint, model, probe.db)
        rule, *further = _with_postgis(make, constraint, model)
    else:
        rule, *further = _with_shapely(make, constraint, model)
    rule.further = further
    rule.geometries = [(layer.holder.name, layer.column.name) for layer in constraint.layers]
    rule.obstacles += resolver.obstacles
    return rule


def _require_one_srid(constraint: Constraint, model: Model, db: Database) -> None:
    """A stored rule is not asked about rows, since it reports those with another SRID itself."""
    found = []
    for layer in constraint.layers if isinstance(constraint, Comparison) else ():
        if layer.declared.srid:
            found.append((layer, layer.declared.srid))
        elif isinstance(model.catalog, LiveCatalog):
            found += [(layer, srid) for srid in columns.stored_srids(db, layer)]
    columns.require_one_srid(found)


def _with_postgis(make: Callable[..., Rule], constraint: Constraint, model: Model) -> list[Rule]:
    parts, found = [], findings(constraint)
    for table in dict.fromkeys(layer.table for layer in constraint.layers):
        queries = Queries(model, constraint, table, found)
        parts.append(make(queries.violations(), scan=queries.scan()))
    return parts


def _with_shapely(make: Callable[..., Rule], constraint: Constraint, model: Model) -> list[Rule]:
    found: dict[Name, list[Row]] = {}

    def of_table(table: Name, db: Database) -> list[Row]:
        from pg_invariant.languages.geouml import shapely_check  # Shapely is slow to load

        if table not in found:  # one run answers for every part
            found.update(shapely_check.check(db, model, constraint))
        return found.pop(table)

    encoded = next(layer for layer in constraint.layers if not is_geometry(layer.column))
    obstacle = Error(
        State.NOT_SUPPORTED,
        "enforcing a spatial constraint needs PostGIS",
        encoded.span,
        detail=f"{columns.title(encoded)} has type {encoded.column.type.sql}, not geometry.",
    )
    method = ("path", "checked with Shapely; enforcing needs PostGIS and geometry columns")
    return [
        make(
            Violations(rows.source_of(table), (), NO_TEXT),
            checker=partial(of_table, table.name),
            obstacles=[obstacle],
            topics=[("class", "partial instance"), method],
        )
        for table in dict.fromkeys(layer.table for layer in constraint.layers)
    ]
