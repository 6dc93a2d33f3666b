"""What the parsers of the keyword languages have in common."""

from collections.abc import Iterator

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Span
from pg_invariant.ir.schema import Table
from pg_invariant.text import parser
from pg_invariant.text.parser import Syntax


def statements(language: str, stretches: list[Span]) -> Iterator[tuple[Span, Syntax]]:
    for stretch in stretches:
        for tree in parser.parse(language, "constraint_text", stretch).children:
            yield parser.span_of(stretch.text, tree), tree


def find_class(model: Model, text: str, class_name: Syntax) -> Table:
    *schema, name = (parser.word(text, token) for token in class_name.children if token)
    return model.find_class(name, *schema)


def in_words(items: list[str], joint: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {joint} {last}" if others else last
