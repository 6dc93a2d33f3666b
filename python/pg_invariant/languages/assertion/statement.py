"""Reads CREATE ASSERTION statements, and makes plain SQL of their conditions."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

from pg_invariant.catalog.names import Word, did_you_mean, read_words
from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.rule import Timing
from pg_invariant.text import parser, scan

_PASTED = {"≤": "<=", "≥": ">=", "≠": "<>", "→": "->"}
_TIMINGS = {
    "not deferrable": Timing.IMMEDIATE,
    "initially immediate": Timing.IMMEDIATE,
    "not deferrable initially immediate": Timing.IMMEDIATE,
    "initially immediate not deferrable": Timing.IMMEDIATE,
    "deferrable": Timing.DEFERRABLE,
    "deferrable initially immediate": Timing.DEFERRABLE,
    "initially immediate deferrable": Timing.DEFERRABLE,
    "initially deferred": Timing.DEFERRED,
    "deferrable initially deferred": Timing.DEFERRED,
    "initially deferred deferrable": Timing.DEFERRED,
}


_OPERATIONS = ("insert", "update", "delete")


@frozen
class Event:
    """AFTER INSERT OR UPDATE OF columns OR DELETE ON table."""

    span: Span
    operations: tuple[str, ...]  # in upper case
    columns: tuple[Word, ...]
    table: tuple[Word, ...]  # its schema, if given, and its name


@frozen
class Statement:
    span: Span
    name: Word | None
    check: Span  # the condition with its parentheses
    pieces: list[tuple[str, Span]]  # of its SQL, each with where it came from
    timing: Timing | None
    event: Event | None = None  # makes it a rule about a change

    @property
    def condition(self) -> str:
        return "".join(sql for sql, _ in self.pieces)

    def place(self, offset: int) -> Span:
        """Where in the text this character of the condition came from."""
        ends = list(accumulate(len(sql) for sql, _ in self.pieces))
        return self.pieces[min(bisect_right(ends, offset), len(ends) - 1)][1]

    def restated(self, condition: str, event: str = "") -> str:
        text = self.span.text
        head = text[self.span.start : self.check.start]
        if self.event:
            before, after = self.event.span.start, self.event.span.end
            head = text[self.span.start : before] + event + text[after : self.check.start]
        return f"{head}({condition}){text[self.check.end : self.span.end]}"


def statements(stretch: Span) -> Iterator[Statement]:
    reader = _Reader(stretch)
    while not reader.is_at_end:
        if not reader.take(";"):
            yield reader.statement()


class _Reader:
    def __init__(self, stretch: Span) -> None:
        self._text = stretch.text
        self._tokens = scan.Tokens(list(scan.tokens(stretch.text[: stretch.end], stretch.start)))
        self._place = 0

    @property
    def is_at_end(self) -> bool:
        return self._place >= len(self._tokens)

    def _word(self, ahead: int = 0) -> str:
        return self._tokens.word(self._place + ahead)

    def _since(self, first: int) -> Span:
        return self._tokens.span(first).through(self._tokens.span(self._place - 1))

    def take(self, word: str) -> bool:
        is_next = self._word() == word.lower()
        if is_next:
            self._place += 1
        return is_next

    def _expect(self, *words: str) -> str:
        for word in words:
            if self.take(word):
                return word
        expected = " or ".join(f'"{word}"' for word in words)
        raise self._error(did_you_mean(self._word(), words) or f"Expected {expected}.")

    def _error(self, hint: str) -> Error:
        if not self.is_at_end:
            return parser.syntax_error(self._tokens.span(self._place), hint)
        end = self._tokens.span(-1).end
        span = Span(self._text, end, end)
        return Error(State.SYNTAX, "syntax error at end of input", span, hint=hint)

    def _name(self) -> Word | None:
        written = read_words(self._tokens.text(self._place))
        if not written:
            return None
        self._place += 1
        return Word(written[0].text, written[0].quoted, self._since(self._place - 1))

    def _names(self, separator: str, what: str) -> tuple[Word, ...]:
        names: list[Word] = []
        while not names or self.take(separator):
            name = None if self._word() in ("on", "or", "check") else self._name()
            if name is None:
                raise self._error(f"Expected the name of a {what}.")
            names.append(name)
        return tuple(names)

    def statement(self) -> Statement:
        first = self._place
        self._expect("CREATE")
        self._expect("ASSERTION")
        is_unnamed = self._word() == "check" or (
            self._word() == "after" and self._word(1) in _OPERATIONS
        )
        name = None if is_unnamed else self._name()
        if self._word() == "before":
            raise self._error(
                "A rule about a change is checked AFTER the write. OLD has the row as it was."
            )
        event = self._event() if self._word() == "after" else None
        self._expect("CHECK")
        opening = self._place
        self._expect("(")
        self._place = self._tokens.closing(opening)
        self._expect(")")
        check, pieces = self._since(opening), self._pieces(opening, self._place - 1)
        timing = self._timing()
        return Statement(self._since(first), name, check, pieces, timing, event)

    def _event(self) -> Event:
        first = self._place
        self._expect("AFTER")
        operations: list[str] = []
        columns: tuple[Word, ...] = ()
        while not operations or self.take("OR"):
            if self._word() == "truncate":
                raise self._error("A rule AFTER DELETE also checks each row that TRUNCATE removes.")
            if self._word().upper() in operations:
                raise self._error("Name each of INSERT, UPDATE and DELETE at most once.")
            operations.append(self._expect(*map(str.upper, _OPERATIONS)))
            if operations[-1] == "UPDATE" and self.take("OF"):
                columns = self._names(",", "column")
        self._expect("ON")
        table = self._names(".", "table")
        if len(table) > 2:
            raise parser.syntax_error(table[2].span, "Expected table or schema.table.")
        return Event(self._since(first), tuple(operations), columns, table)

    def _timing(self) -> Timing | None:
        first = self._place
        while self._word() in ("not", "deferrable", "initially", "immediate", "deferred"):
            if (self._word(), self._word(1)) == ("not", "valid"):
                raise self._error(
                    "To leave existing rows unchecked, omit NOT VALID and pass validate => false to add_constraint."
                )
            self._place += 1
        said = " ".join(map(self._tokens.word, range(first, self._place)))
        if said and said not in _TIMINGS:
            hint = "Expected [NOT] DEFERRABLE, INITIALLY DEFERRED or INITIALLY IMMEDIATE, with no contradiction."
            raise parser.syntax_error(self._since(first), hint)
        return _TIMINGS.get(said)

    def _pieces(self, opening: int, closing: int) -> list[tuple[str, Span]]:
        tokens, rewrites = self._tokens, _without_satisfy(self._tokens, opening, closing)
        pieces: list[tuple[str, Span]] = []
        for place in range(opening, closing + 1):
            span = tokens.span(place)
            gap = self._text[tokens.span(place - 1).end : span.start]
            if pieces and gap:
                pieces.append(("\n" if "\n" in gap or "\r" in gap else " ", span))
            pieces.append((rewrites.get(place) or _plain(tokens.text(place)), span))
        return pieces


def _plain(token: str) -> str:
    if token[0] in "‘’":
        return quote.literal(token[1:-1])
    return f'"{token[1:-1]}"' if token[0] in "“”" else _PASTED.get(token, token)


def _without_satisfy(tokens: scan.Tokens, first: int, last: int) -> dict[int, str]:
    """ALL (query) alias SATISFY (condition) is NOT EXISTS a row for which the condition is false."""
    rewrites, taken = {}, {tokens.word(place).strip('"“”') for place in range(first, last)}
    unused = "each_row"
    while unused in taken:
        unused += "_"
    for place in range(first, last):
        if (tokens.word(place), tokens.word(place + 1)) != ("all", "("):
            continue
        after = keyword = tokens.closing(place + 1) + 1
        keyword += tokens.word(keyword) == "as"
        if tokens.word(keyword) != "satisfy" and read_words(tokens.text(keyword)):
            keyword += 1
            if tokens.word(keyword) == "(":
                keyword = tokens.closing(keyword) + 1
        if (tokens.word(keyword), tokens.word(keyword + 1)) == ("satisfy", "("):
            rewrites[place] = "(NOT EXISTS (SELECT * FROM "
            alias = f" AS {unused}" if keyword == after else ""
            rewrites[keyword] = f"{alias} WHERE NOT "
            rewrites[tokens.closing(keyword + 1)] = ")))"
    return rewrites
