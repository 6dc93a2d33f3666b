"""Makes a Rule of each assertion.

Checking runs the text as it is, and writes nothing. Enforcing starts from the form in which
PostgreSQL prints it once the names are resolved.
"""

import re
from collections.abc import Sequence
from itertools import islice

from pg_invariant.catalog.model import Model
from pg_invariant.catalog.probe import Probe
from pg_invariant.errors import Error, Span, State
from pg_invariant.ir.rule import NO_TEXT, Part, Rule, Timing, Violations
from pg_invariant.ir.schema import Catalog
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.languages.assertion import (
    changes,
    expansion,
    listings,
    needs,
    parts,
    resolve,
    row_order,
    syntax,
)
from pg_invariant.languages.assertion.calls import Calls
from pg_invariant.languages.assertion.contexts import Located
from pg_invariant.languages.assertion.datatypes import Datatypes
from pg_invariant.languages.assertion.functions import Functions
from pg_invariant.languages.assertion.listings import Listing
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.queries import Translator
from pg_invariant.languages.assertion.statement import Statement, statements
from pg_invariant.languages.assertion.syntax import Unsupported
from pg_invariant.languages.naming import rule_name

_MOST_PARTS = 32


def compile_stretches(
    stretches: list[Span], catalog: Catalog, probe: Probe
) -> list[tuple[int, Rule]]:
    found = [statement for stretch in stretches for statement in statements(stretch)]
    parser = Parser(probe.db)
    if isinstance(catalog, Snapshot):
        return [(each.span.start, _enforceable(probe, parser, each, catalog)) for each in found]
    return [(each.span.start, _as_written(probe, parser, each, catalog)) for each in found]


def _rule(statement: Statement, snapshot: Snapshot, found: Sequence[Part]) -> Rule:
    text = str(statement.span)
    timing = statement.timing or (Timing.IMMEDIATE if statement.event else None)
    name = rule_name(statement.name, "assertion", text)
    return Rule(name, "assertion", text, snapshot, found, timing=timing)


def _full(listing: Listing) -> Violations:
    return Violations(None, (), NO_TEXT, deparsed=listing.sql)


def _as_written(probe: Probe, parser: Parser, statement: Statement, catalog: Catalog) -> Rule:
    db, event = probe.db, statement.event
    tree = resolve.one_expression(parser, statement)
    changed, columns = resolve.changed_table(db, catalog, event) if event else (None, ())
    with resolve.on_path(db, catalog):
        expansion.require_plannable(tree, resolve.live_views(db, parser))
    resolve.require_meaning(db, catalog, statement, changed)
    if event and changed:
        found = [Part(changed.name, None, None, changes.change_of(event, changed, columns))]
    else:
        with resolve.on_path(db, catalog):
            listed = listings.of(db, parser, syntax.targets(tree)[0], statement.condition)
        found = [Part(each.table, _full(each), None) for each in listed]

    def for_enforcing() -> Rule:
        snapshot = resolve.resolve(db, catalog, statement, changed, columns)
        return _enforceable(probe, parser, statement, snapshot)

    rule = _rule(statement, Model(catalog).snapshot(), found)
    rule.resolve = for_enforcing
    return rule


def _enforceable(probe: Probe, parser: Parser, statement: Statement, snapshot: Snapshot) -> Rule:
    calls = Calls(parser, Datatypes(probe), Functions(probe.db))
    queries = _queries(parser, snapshot)
    views = resolve.stored_views(parser, snapshot)
    translator = Translator(snapshot, views, calls, needs.of(queries, calls.functions))
    if statement.event:
        try:
            view = parser.query(snapshot.resolved)
            found = changes.resolved(parser, translator, statement.event, view)
        except Unsupported as shape:
            message = f"cannot enforce a rule about a change that has {shape}"
            raise Error(State.NOT_SUPPORTED, message, statement.check) from None
        rule = _rule(statement, snapshot, [found.part])
        rule.restated = statement.restated(found.condition, found.event)
        return rule

    text = re.sub(r"\ASELECT\s*|\s*AS holds\Z", "", snapshot.resolved)
    listed, located = _located(probe, parser, translator, text)
    if len(listed) == len(located) == 1:
        (only,), (listing,) = located, listed
        context = only.violations.context
        table = context.table.name if context and not only.violations.holders else None
        every = [Part(table, _full(listing), only.violations, reason=only.reason)]
    else:
        every = [Part(None, None, each.violations, reason=each.reason) for each in located]
        for listing in listed:
            table = listing.table if listing.table in snapshot.tables else None
            every.append(Part(table, _full(listing), None))
    rule = _rule(statement, snapshot, every)
    rule.restated = statement.restated(text)
    order = "a sum of floating-point numbers" if calls.sums_floats else row_order.unordered(queries)
    if order:
        warning = (
            "if the result depends on the order of rows, the assertion can become false unnoticed"
        )
        rule.notices.append(f'assertion "{rule.name}" has {order} with no ORDER BY: {warning}')
    return rule


def _located(
    probe: Probe, parser: Parser, translator: Translator, text: str
) -> tuple[list[Listing], list[Located]]:
    """The queries for all violations, and the parts. What cannot be followed gets a full check."""
    listed = [listings.as_a_whole(text)]
    try:
        condition = parser.expression(text)
        expansion.require_plannable(syntax.select(condition), translator.views)
        listed = listings.of(probe.db, parser, condition, text)
        try:
            found = list(
                islice(parts.Parts(probe, parser, translator).of(condition), _MOST_PARTS + 1)
            )
        except Error as error:
            if error.sqlstate != State.TOO_COMPLEX:
                raise
            raise Unsupported("too many subqueries to follow") from None
        if len(found) > _MOST_PARTS:
            raise Unsupported(f"over {_MOST_PARTS} queries")
    except Unsupported as shape:
        report = "\nUNION ALL\n".join(each.sql for each in listed)
        found = [parts.full_check(translator.snapshot, report, str(shape))]
        floats = ("real", "double precision")
        has_floats = any(each.sql in floats for each in translator.snapshot.value_types)
        queries = " ".join([text, *translator.snapshot.views.values()])
        translator.calls.sums_floats |= has_floats and bool(re.search(r"\b(sum|avg)\(", queries))
    return listed, found


def _queries(parser: Parser, snapshot: Snapshot) -> list[syntax.Node]:
    """The assertion and its views, unless the parser refuses one."""
    try:
        return [parser.query(sql) for sql in (snapshot.resolved, *snapshot.views.values())]
    except Unsupported:
        return []
