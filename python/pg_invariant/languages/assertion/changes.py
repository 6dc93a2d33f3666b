"""Makes the part of a rule about a change, from the view in which its table is joined twice."""

from dataclasses import replace

from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import build, nearness, quote
from pg_invariant.ir.render import render_expr
from pg_invariant.ir.rule import Change, Part, Violations
from pg_invariant.ir.schema import Name, Table
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.ir.tree import WHOLE_ROW, Expr, Ref, Source, TableSource
from pg_invariant.languages.assertion import contexts, parts, syntax
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.queries import Translator
from pg_invariant.languages.assertion.scopes import Scope
from pg_invariant.languages.assertion.statement import Event
from pg_invariant.languages.assertion.syntax import Node, Unsupported
from pg_invariant.languages.assertion.trees import opaque

_MOST_SHOWN = 20
_WRITER = "coalesce(nullif(current_setting('role'), 'none')::name, session_user)"


def change_of(event: Event, table: Table, columns: tuple[str, ...]) -> Change:
    old, new = TableSource("old", table), TableSource("new", table)
    return Change(old, new, frozenset(event.operations), columns)


@frozen
class Resolved:
    part: Part
    event: str  # the text from AFTER to the table, in today's names
    condition: str


def resolved(parser: Parser, translator: Translator, event: Event, view: Node) -> Resolved:
    holds, *listed = syntax.targets(view)
    first = view["fromClause"][0]
    table = translator.snapshot.table(Name(first.get("schemaname", "pg_catalog"), first["relname"]))
    change = change_of(event, table, tuple(syntax.words(each["fields"])[-1] for each in listed))
    condition = _with_old_and_new(holds, view["fromClause"])
    written = parser.deparse_expression(condition)
    condition = _with_the_writer(parser, translator.snapshot, condition)
    sql, reason = parser.deparse_expression(condition), ""
    try:
        where = _violated(translator, change, condition)
    except (Unsupported, Error) as error:
        if isinstance(error, Error) and error.sqlstate != State.TOO_COMPLEX:
            raise
        reason = str(error) if isinstance(error, Unsupported) else "too many subqueries to follow"
        rows = [Ref(source, WHOLE_ROW) for source in (change.old, change.new)]
        values = [
            _value(source, c.name) for source in (change.old, change.new) for c in table.columns
        ]
        whole = rows if translator.snapshot.reads_whole_rows else []
        where = [opaque(*values, *whole, parts.reads_everything(translator.snapshot))]
    key = [(n, build.coalesce(_value(change.new, n), _value(change.old, n))) for n in table.key]
    violations = Violations(None, where, _detail(change, condition), key=key or None)
    aliases: dict[Source, str] = {change.old: "old", change.new: "new"}
    report = (f"{render_expr(value, aliases)} AS {name}" for name, value in violations.report())
    deparsed = "SELECT " + ",\n  ".join(report) + f"\nWHERE ({sql}) IS FALSE"
    part = Part(table.name, None, replace(violations, deparsed=deparsed), change, reason)
    return Resolved(part, _restated(event, change), written)


def _with_old_and_new(condition: Node, tables: list[Node]) -> Node:
    """PostgreSQL 15 keeps those two names for itself in a view, and prints old_1 and new_1."""
    aliases = {
        t["alias"]["aliasname"]: name for t, name in zip(tables, ("old", "new"), strict=True)
    }

    def renamed(node: Node) -> Node | None:
        alias, _ = syntax.column_name(node) or ("", "")
        if alias not in aliases:
            return None
        return node | {"fields": [*syntax.strings(aliases[alias]), node["fields"][-1]]}

    found: Node = syntax.rewritten(condition, renamed)
    return found


def _names_current_user(node: Node) -> bool:
    if node["@"] == "FuncCall":
        schema, name = syntax.qualified_name(node["funcname"])
        return schema == "pg_catalog" and name in ("current_user", "getpgusername")
    return node.get("op") in ("SVFOP_CURRENT_USER", "SVFOP_CURRENT_ROLE", "SVFOP_USER")


def _with_the_writer(parser: Parser, snapshot: Snapshot, condition: Node) -> Node:
    """A check runs as the rule's owner, so current_user becomes the role of the writer's session."""
    for name, query in snapshot.views.items():
        if any(map(_names_current_user, syntax.nodes(parser.query(query)))):
            raise Error(
                State.NOT_SUPPORTED,
                f'cannot enforce a rule that reads current_user through view "{name.name}"',
                detail="In a view, current_user would be the rule's owner, and not the writer.",
                hint="Write current_user in the rule itself, or use session_user in the view.",
            )
    if any(node.get("op") == "SVFOP_CURRENT_SCHEMA" for node in syntax.nodes(condition)):
        detail = "A check runs on a search path of its own, and not on the writer's."
        raise Error(
            State.NOT_SUPPORTED, "cannot enforce a rule that reads current_schema", detail=detail
        )
    writer = parser.expression(_WRITER)
    found: Node = syntax.rewritten(condition, lambda n: writer if _names_current_user(n) else None)
    return found


def _value(source: TableSource, name: str) -> Ref:
    """A column of OLD or NEW.

    Even a NOT NULL column is null in OLD of an insert, and in NEW of a delete.
    """
    return Ref(source, name, source.table.column(name), nullable=True)


def _violated(translator: Translator, change: Change, condition: Node) -> list[Expr]:
    scope = Scope()
    for source in (change.old, change.new):
        columns: dict[str, Expr] = {c.name: _value(source, c.name) for c in source.table.columns}
        scope.relations[source.alias] = columns | {WHOLE_ROW: opaque(Ref(source, WHOLE_ROW))}
    holds = translator.expressions(scope).value(condition, False)
    return list(contexts.without_context(translator, build.negate(holds)).violations.where)


def _detail(change: Change, condition: Node) -> Expr:
    """The old and new values that the condition reads, and those of the columns after OF."""
    read, labels, values = syntax.mentions(condition), [], list[Expr]()
    for column in change.old.table.columns:
        for source in (change.old, change.new):
            is_read = (source.alias, column.name) in read or (source.alias, WHOLE_ROW) in read
            if (is_read or column.name in change.columns) and len(values) < _MOST_SHOWN:
                value: Expr = _value(source, column.name)
                if nearness.is_spatial(column.type):
                    value = nearness.as_short_text(value, column.type)
                name = quote.identifier(column.name).replace("%", "%%")
                labels.append(f"{source.alias.upper()}.{name} is %L")
                values.append(value)
    if not values:
        return build.call("{0}::text", build.text("the assertion forbids this change."))
    return build.function("format", build.text(", ".join(labels) + "."), *values, portable=False)


def _restated(event: Event, change: Change) -> str:
    listed = ", ".join(map(quote.identifier, change.columns))
    operations = (
        f"UPDATE OF {listed}" if op == "UPDATE" and listed else op for op in event.operations
    )
    return f"AFTER {' OR '.join(operations)} ON {quote.qualified(change.old.table.name)}"
