"""The queries for the violations of a checked OCL condition."""

from dataclasses import replace

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Error, State
from pg_invariant.ir import build
from pg_invariant.ir.costly import computed_once
from pg_invariant.ir.nearness import as_location, is_spatial
from pg_invariant.ir.rule import Change, Part, Violations
from pg_invariant.ir.schema import Name
from pg_invariant.ir.sharing import Sharing
from pg_invariant.ir.tree import Expr, Ref, TableSource, column, walk
from pg_invariant.languages.ocl import by_value, columns, detail, typed
from pg_invariant.languages.ocl.changes import Write
from pg_invariant.languages.ocl.collections import passes_filter
from pg_invariant.languages.ocl.incremental import Restater, over_rows
from pg_invariant.languages.ocl.scalars import as_text
from pg_invariant.languages.ocl.subqueries import alias_of, each
from pg_invariant.languages.ocl.translate import Translator
from pg_invariant.languages.ocl.typed import Declaration, Term
from pg_invariant.languages.ocl.types import Class, Primitive
from pg_invariant.languages.ocl.values import LOOSE, Object, Rows, Value, Wanted


def of_class(model: Model, self_: Declaration, body: Term, message: Term | None) -> Part:
    """The rows of self's class of which the body is not true."""
    assert isinstance(self_.type, Class)

    def unless(condition: Term) -> Violations:
        context = TableSource("self", table)
        return _unless(
            Translator(model, {self_: Object.of_row(context)}), context, condition, body, message
        )

    table = model.table(self_.type.table)
    uses_self = any(
        isinstance(term, typed.Variable) and term.declaration is self_ for term in typed.walk(body)
    )
    of_rows = over_rows(body) if isinstance(body, typed.Iteration) else body
    if not uses_self and (by_rows := _row_by_row(model, of_rows, self_, message)):
        return by_value.located(model, of_rows, _part(unless(body), by_rows))
    restated = Restater(model).restated(body)
    return _part(unless(body), None if restated is body else unless(restated))


def of_database(model: Model, body: Term) -> Part:
    """A bare expression."""
    if by_rows := _row_by_row(model, body, None, None):
        return by_value.located(model, body, _part(by_rows))
    of_rows = over_rows(body) if isinstance(body, typed.Iteration) else body
    whole = _unless(Translator(model), None, body, body, None)
    return _part(whole, _row_by_row(model, of_rows, None, None))


def of_change(model: Model, write: Write, body: Term, message: Term | None) -> Part:
    assert isinstance(write.self_.type, Class)
    table = model.table(write.self_.type.table)
    old, new = TableSource("old", table), TableSource("new", table)
    past = replace(Object.of_row(old), is_past=True)
    bound: dict[Declaration, Value] = {write.self_: past}
    if write.old:
        bound = {write.self_: Object.of_row(new), write.old: past}
    try:
        found = _unless(Translator(model, bound), None, body, body, message)
    except Error as error:
        raise error.at(body.span) from None
    nodes = (node for root in (*found.where, found.detail) for node in walk(root))
    if any(isinstance(n, Ref) and n.source in (old, new) and not n.column for n in nodes):
        reason = (
            f'cannot tell the written row from others, since table "{table.name.name}" has no key'
        )
        raise Error(
            State.NO_KEY, reason, body.span, hint="Add a primary key, or compare attributes."
        )
    key = [(name, column(new if write.old else old, name)) for name in table.key]
    change = Change(old, new, frozenset([write.kind.upper()]))
    return Part(table.name, None, replace(found, key=key or None), change)


def _part(full: Violations, incremental: Violations | None = None) -> Part:
    once = replace(full, where=computed_once(full.select()).where)
    return Part.of(once, incremental or full)


def _unless(
    terms: Translator,
    context: TableSource | None,
    condition: Term,
    written: Term,
    message: Term | None,
) -> Violations:
    """The detail explains the condition as it was written."""
    where = build.unless_true(terms.scalar(condition))
    return _resolved(context, where, _worded(terms, message, detail.why_not(terms, written)))


def _resolved(context: TableSource | None, where: Expr, sentence: Expr) -> Violations:
    sharing = Sharing([where, sentence])
    found = Violations(context, build.conjuncts(sharing.resolve(where)), sharing.resolve(sentence))
    if (shape := _geometry_read(found)) and shape.column:
        return replace(found, location=as_location(shape, shape.column.type))
    return found


def geometries_of(part: Part) -> list[tuple[Name, str]]:
    """The column that a map of the violations shows, if there is one."""
    if not (part.table and part.full):
        return []
    shapes = (node.name for node in walk(part.full.location) if isinstance(node, Ref))
    return [(part.table, name) for name in dict.fromkeys(shapes)]


def _geometry_read(found: Violations) -> Ref | None:
    """The first geometry of the violating row that the condition reads."""
    nodes = (node for condition in found.where for node in walk(condition))
    own = (node for node in nodes if isinstance(node, Ref) and node.source is found.context)
    return next((ref for ref in own if ref.column and is_spatial(ref.column.type)), None)


def _worded(terms: Translator, message: Term | None, reason: Expr) -> Expr:
    if message is None:
        return detail.sentence(reason)
    assert isinstance(message.type, Primitive)
    return build.coalesce(as_text(terms.scalar(message), message.type), detail.sentence(reason))


def _row_by_row(
    model: Model, body: Term, self_: Declaration | None, message: Term | None
) -> Violations | None:
    """Reports single rows for a forAll or isUnique over a class, so a write checks only its own."""
    if not (isinstance(body, typed.Iteration) and body.name in ("forAll", "isUnique")):
        return None
    whole, filters = body.source, list[typed.Iteration]()
    while isinstance(whole, typed.Iteration) and whole.name in ("select", "reject"):
        filters.insert(0, whole)
        whole = whole.source
    if not isinstance(whole, typed.AllInstances) or (self_ and self_.type != Class(whole.table)):
        return None

    first, *others = body.variables
    rows, terms = Rows(), Translator(model)
    aliases = (alias_of(step.variables[0]) for step in (*filters, body))
    row = terms.many(whole)(rows, Wanted(next(filter(None, aliases), None))).value
    assert isinstance(row, Object) and row.row is not None
    # One by one, since a long chain of filters would become an array, which has no rows to report.
    for step in filters:
        rows.require(passes_filter(terms, step, row))
    terms = terms.binding({first: row, **({self_: row} if self_ else {})})
    if body.name == "isUnique":
        peers = Rows()
        inner, peer = each(terms, body, peers, LOOSE)
        value = terms.value(body.body)
        alike = columns.same(model, body.body.type, inner.value(body.body), value)
        another = build.negate(columns.same(model, first.type, peer.value, row))
        rows.require(peers.exist(alike, another))
        shown = [build.text(f"{detail.quoted(body.body)} is "), detail.show(value, body.body)]
        reason = build.chain("||", [*shown, build.text(" in another row too")])
    else:
        rest = body.body
        if others:
            rest = typed.Iteration(body.span, body.type, "forAll", body.source, others, rest)
        rows.require(build.unless_true(terms.scalar(rest)))
        reason = detail.why_not(terms, rest)
    return _resolved(row.row, build.all_of(*rows.where), _worded(terms, message, reason))
