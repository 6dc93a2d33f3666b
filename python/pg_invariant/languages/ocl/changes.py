"""What `self` and `@pre` mean in a rule about a change."""

from dataclasses import replace

from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import frozen
from pg_invariant.languages.ocl import typed
from pg_invariant.languages.ocl.statements import Condition
from pg_invariant.languages.ocl.typed import Declaration, Term

_ROWLESS = {
    ("insert", False): ("before it is inserted", "post"),
    ("delete", True): ("after it is deleted", "pre"),
}


@frozen
class Write:
    kind: str  # insert, update or delete
    self_: Declaration  # the old row under `pre`, and the new row under `post`
    old: Declaration | None  # what `@pre` reads, under `post`

    @classmethod
    def of(cls, condition: Condition, self_: Declaration) -> "Write":
        assert condition.context and condition.context.write
        kind = condition.context.write
        if rowless := _ROWLESS.get((kind, condition.is_post)):
            message, hint = f"a row has no values {rowless[0]}", f'Write "{rowless[1]}" instead.'
            raise Error(State.NOT_SUPPORTED, message, condition.span, hint=hint)
        return cls(kind, self_, Declaration("old", self_.type) if condition.is_post else None)

    def is_self(self, term: Term) -> bool:
        return isinstance(term, typed.Variable) and term.declaration is self.self_

    def before(self, span: Span, term: Term, mark: Span) -> Term:
        """`self`, or one of its attributes or roles, as read from the old row."""
        if self.old is None:
            hint = 'Under "pre", self is the old row already. Leave @pre out, or write "post".'
            raise Error(
                State.NOT_SUPPORTED, '@pre has a meaning only under "post"', mark, hint=hint
            )
        old: Term = typed.Variable(span, self.old.type, self.old)
        if isinstance(term, typed.AttributeOf | typed.Navigation) and self.is_self(term.source):
            old = replace(term, span=span, source=old)
        elif not self.is_self(term):
            raise not_of_self(mark)
        return typed.Constant(span, term.type, None) if self.kind == "insert" else old


def misplaced_at_pre(mark: Span) -> Error:
    message = "@pre can be used only in a rule about a change"
    hint = "Write, for example: context Claim::update() post Forward: stage >= stage@pre"
    return Error(State.NOT_SUPPORTED, message, mark, hint=hint)


def not_of_self(mark: Span) -> Error:
    message = "@pre applies only to the attributes and roles of the row that is written"
    detail = "Other rows, including its row in a superclass's table, are read as they are now."
    hint = "To follow the old reference, write self.role@pre.attribute."
    return Error(State.NOT_SUPPORTED, message, mark, detail=detail, hint=hint)
