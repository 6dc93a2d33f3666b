"""Parses OCL text into invariants, definitions and rules about a change."""

from dataclasses import field

from lark import Token

from pg_invariant.catalog.names import Word, did_you_mean
from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import by_identity, frozen, frozen_by_identity
from pg_invariant.languages.ocl import hints
from pg_invariant.text import parser, scan
from pg_invariant.text.parser import Syntax, span_of, word

GRAMMAR = "ocl"
WRITES = ("insert", "update", "delete")

_KEYWORDS = ("and", "or", "xor", "implies", "context", "inv", "def")
_MEMBERS = ("invariant", "definition", "clause")
_CLAUSES = {"operation": ("pre", "post", "body"), "attribute": ("derive", "init")}
_SKIPPED = {"pre": "precondition", "post": "postcondition", "init": "initial value"}


@frozen
class Context:
    span: Span
    variables: list[Word]  # the first is another name for self
    path: list[Word]  # the class, after any packages
    member: Word | None = None  # an operation or an attribute of the class
    parameters: Syntax | None = None
    type: Syntax | None = None

    @property
    def write(self) -> str | None:
        """The kind of write, if the member is insert(), update() or delete()."""
        if self.member and self.parameters and not self.parameters.children:
            name = self.member.text.lower()
            return name if name in WRITES else None
        return None


@frozen_by_identity
class Statement:
    span: Span
    package: Word | None
    context: Context | None
    name: Word | None
    body: Syntax

    @property
    def text(self) -> str:
        """The statement with its context and package, as it would stand alone."""
        text = str(self.span)
        if self.context:
            between = self.span.text[self.context.span.end : self.span.start]
            text = f"{self.context.span}{between if between.isspace() else ' '}{text}"
        return f"package {self.package.span}\n{text}\nendpackage" if self.package else text


@frozen_by_identity
class Invariant(Statement):
    message: Syntax | None = None


@frozen_by_identity
class Condition(Invariant):
    """A pre- or postcondition of insert(), update() or delete()."""

    is_post: bool = False
    is_deferred: bool = False


@frozen_by_identity
class Definition(Statement):
    """A `def`, or the `body` of an operation, or the `derive` of an attribute."""

    parameters: Syntax | None = None
    type: Syntax | None = None

    @property
    def is_static(self) -> bool:
        return str(_first_token(self.span)).lower() == "static"


@by_identity
class Document:
    statements: list[Statement] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # what has no meaning for a database

    def read(self, stretch: Span) -> None:
        items = _parse("constraint_text", stretch).children
        try:
            self._read_items(stretch.text, items)
        except Error as error:
            raise _with_better_hint(error, stretch) from None

    def _read_items(self, text: str, items: list[Syntax]) -> None:
        context, package = None, None
        for previous, item, following in zip(
            [None, *items], items, [*items[1:], None], strict=False
        ):
            span = span_of(text, item)
            if item.data in ("package", "endpackage"):
                if (package is None) == (item.data == "endpackage"):
                    hint = 'Expected "endpackage" first.' if package else "No package is open."
                    raise parser.syntax_error(_first_token(span), hint)
                context, package = None, None if package else word(text, item.children[-1])
            elif item.data == "import":
                if str(span).lower().startswith("include") or ".ocl'" in str(span).lower():
                    self.skipped.append(f"{span}, with any invariants in that file")
            elif item.data == "context":
                context = _context(text, item, following)
            elif item.data == "bare":
                if previous is not None and previous.data not in ("semicolon", "package", "import"):
                    _require_own_line(span_of(text, previous), span)
                self.statements.append(Invariant(span, package, None, None, item.children[0]))
            elif item.data != "semicolon":
                if context is None:
                    hint = 'Begin with "context" and a class.'
                    raise parser.syntax_error(_first_token(span), hint)
                self._add_member(span, item, package, context)
        if package:
            hint = 'Close it with "endpackage". Only OCL may stand inside.'
            message = f'package "{package.text}" does not end'
            raise Error(State.SYNTAX, message, package.span, hint=hint)

    def _add_member(self, span: Span, item: Syntax, package: Word | None, context: Context) -> None:
        text, keyword = span.text, str(_first_token(span)).lower()
        allowed = _allowed_in(context)
        if (keyword if item.data == "clause" else "inv") not in allowed:
            hint = _expected(allowed)
            if keyword in ("pre", "post"):
                hint = f"Name the write: context {context.path[-1].span}::update() {keyword}: ..."
            raise parser.syntax_error(_first_token(span), hint)
        if item.data == "invariant":
            name, message, body = item.children
            name = name and word(text, name)
            self.statements.append(Invariant(span, package, context, name, body, message))
        elif item.data == "definition":
            _, name, parameters, declared, body = item.children
            name = word(text, name)
            self.statements.append(
                Definition(span, package, context, name, body, parameters, declared)
            )
        else:
            self._add_clause(span, item, package, context)

    def _add_clause(self, span: Span, item: Syntax, package: Word | None, context: Context) -> None:
        token, name, message, body, deferred = item.children
        keyword, name = token.lower(), name and word(span.text, name)
        if keyword in ("body", "derive"):
            self.statements.append(
                Definition(
                    span, package, context, context.member, body, context.parameters, context.type
                )
            )
        elif context.write:
            self.statements.append(
                Condition(
                    span, package, context, name, body, message, keyword == "post", bool(deferred)
                )
            )
        else:
            named = f' "{name.text}"' if name else ""
            self.skipped.append(f"{_SKIPPED[keyword]}{named} of {member_name(context)}")


def member_name(context: Context) -> str:
    assert context.member
    return f"{context.path[-1].text}::{context.member.text}{'()' if context.parameters else ''}"


def parse_expression(text: str) -> Syntax:
    scan.check_size(text)
    for _ in scan.tokens(text):
        pass
    return expression_in(Span(text, 0, len(text)))


def expression_in(span: Span) -> Syntax:
    tree: Syntax = _parse("expression_text", span).children[0]
    return tree


def _parse(start: str, span: Span) -> Syntax:
    try:
        return parser.parse(GRAMMAR, start, span)
    except Error as error:
        raise _with_better_hint(error, span) from None


def _with_better_hint(error: Error, stretch: Span) -> Error:
    if error.span:
        error.hint = hints.for_syntax(error.span, stretch) or error.hint
    return error


def _context(text: str, item: Syntax, following: Syntax | None) -> Context:
    variables, class_name, parameters, declared = item.children
    span, path = span_of(text, item), [word(text, name) for name in class_name.children]
    names = [word(text, name) for name in variables.children] if variables else []
    keyword = following.children[0] if following and following.data == "clause" else None
    is_attribute = isinstance(keyword, Token) and keyword.lower() in _CLAUSES["attribute"]
    context = Context(span, names, path)
    if parameters or declared or is_attribute:
        if len(path) < 2:
            hint = "Name the class and then its member, as in: context Entry::update()"
            raise parser.syntax_error(path[0].span, hint)
        context = Context(span, names, path[:-1], path[-1], parameters, declared)
    hint = _expected(_allowed_in(context))
    if following is None:
        end = Span(text, span.end, span.end)
        raise Error(State.SYNTAX, "syntax error at end of input", end, hint=hint)
    if following.data not in _MEMBERS:
        raise parser.syntax_error(_first_token(span_of(text, following)), hint)
    return context


def _allowed_in(context: Context) -> tuple[str, ...]:
    if context.member is None:
        return ("inv", "def")
    return _CLAUSES["operation" if context.parameters else "attribute"]


def _expected(keywords: tuple[str, ...]) -> str:
    return "Expected " + " or ".join(f'"{keyword}"' for keyword in keywords) + "."


def _first_token(span: Span) -> Span:
    return next(scan.tokens(span.text, span.start))[0]


def _require_own_line(previous: Span, span: Span) -> None:
    """Two expressions side by side are far more often a missing operator than two rules."""
    first = _first_token(span)
    gap = span.text[previous.end : span.start]
    if not ("\n" in gap or "\r" in gap) or str(first).lower() in ("self", "*"):
        hint = did_you_mean(str(first), _KEYWORDS) or "An operator is missing before it."
        raise parser.syntax_error(first, hint)
