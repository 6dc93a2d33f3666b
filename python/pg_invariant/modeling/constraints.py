"""Finds the statements among a model's constraints, and skips pre- and postconditions."""

from collections.abc import Callable

from pg_invariant.errors import Error, State
from pg_invariant.modeling.diagram import Clause, Diagram, Tokens
from pg_invariant.modeling.reader import Reader

_CONDITIONS = {"pre": "precondition", "post": "postcondition"}
_AFTER_CONTEXT = ("inv", "def", "existential")


def read_section(reader: Reader, diagram: Diagram, at_declaration: Callable[[], bool]) -> None:
    """Anything but an OCL context is left for its own language to parse."""
    while reader.word() and not at_declaration():
        if reader.accept(";"):
            continue
        if reader.accept("context"):
            _read_context(reader, diagram, at_declaration)
            continue
        start = reader.place
        reader.skip()
        while reader.word() and (
            reader.is_selected() or not (reader.word() == "context" or at_declaration())
        ):
            reader.skip()
        diagram.constraints.append(reader.since(start))


def _read_context(reader: Reader, diagram: Diagram, at_declaration: Callable[[], bool]) -> None:
    start = reader.place
    reader.take()
    while reader.accept(",", ":", "::"):
        reader.take()
    context = reader.since(start)
    if reader.word() != "(":
        if reader.word() not in (*_AFTER_CONTEXT, "context", "") and not at_declaration():
            raise reader.unexpected("inv", "def")
        read_clauses(reader, diagram, context)
        return
    reader.skip()
    if reader.accept(":"):
        reader.name()
        if reader.word() == "(":
            reader.skip()
    if reader.word() not in _CONDITIONS:
        raise reader.unexpected(*_CONDITIONS)
    skip_conditions(reader, diagram, "".join(map(str, context)))


def read_clauses(reader: Reader, diagram: Diagram, context: Tokens) -> None:
    while reader.word() in _AFTER_CONTEXT:
        if reader.word() == "existential":
            hint = "It is false of new, empty tables. Add it later, with allInstances()->exists()."
            message = "an existential invariant is not supported"
            raise Error(State.NOT_SUPPORTED, message, reader.span(), hint=hint)
        start, name = reader.place, None
        is_invariant = str(reader.take()).lower() == "inv"
        if is_invariant and reader.is_name():
            name = reader.name()
        last = ":" if is_invariant else "="
        while not reader.accept(last):
            if is_invariant and reader.is_name():
                raise reader.unexpected(last)
            reader.skip()
        head = reader.since(start)
        diagram.constraints.append(Clause(context, name, head, reader.expression()))
        reader.accept(";")


def skip_conditions(reader: Reader, diagram: Diagram, operation: str) -> None:
    while reader.word() in _CONDITIONS and reader.word(1) != "(":
        what, span = _CONDITIONS[reader.word()], reader.take()
        name = f' "{reader.name().text}"' if reader.is_name() else ""
        reader.expect(":")
        reader.expression()
        diagram.skipped.append((f"{what}{name} of {operation}()", span))
