"""How names in constraint text match names in the database."""

import re
from collections.abc import Iterable
from functools import lru_cache
from string import ascii_letters, ascii_lowercase

from pg_invariant.errors import Span
from pg_invariant.frozen import frozen

_KEY_PREFIX = re.compile(r"(?i)^(?:id|fk|uuid)_(?=.)")
_KEY_SUFFIX = re.compile(r"(?<=.)_(?i:id)$|(?<=[a-z0-9])I[dD]$")
_PLAIN_NAME = re.compile(r"[^\W\d]\w*")
_LONGEST_COMPARED = 200
_LONGEST_IRREGULAR = 4  # letters of a word whose first letter can change, as from "kine" to "cow"
_LONGEST_ENDING = 8  # letters that another number can change, as from "people" to "person"

# Words that some language would not read as a name.
_RESERVED = frozenset(
    """and or xor not implies if then else endif let in div mod true false null self context inv def
    package endpackage invalid undefined""".split()  # noqa: SIM905
)


@frozen
class Word:
    """A name as it stands in constraint text."""

    text: str
    quoted: bool
    span: Span

    def matches(self, name: str) -> bool:
        return self.text == name if self.quoted else fold(self.text) == fold(name)

    def closeness(self, name: str) -> int:
        """Lower is closer. Only meaningful for a name that matches."""
        return 0 if self.text == name else 1 if self.text.lower() == name.lower() else 2


def fold(name: str) -> str:
    return name.replace("_", "").lower()


@lru_cache(maxsize=4096)
def role_name(column: str) -> str:
    """A foreign key column's name, less what marks it as a key."""
    return _KEY_SUFFIX.sub("", _KEY_PREFIX.sub("", column))


def is_form_of(text: str, name: str) -> bool:
    """Whether the folded text is among the name's number_forms. Most names fail the quick first test."""
    folded = fold(name)
    stem = max(folded[:-_LONGEST_ENDING], folded.rstrip(ascii_lowercase), key=len)
    if len(folded) > _LONGEST_IRREGULAR:
        stem = stem or folded[0]
    return text.startswith(stem) and text in map(fold, number_forms(name))


def plural(name: str) -> str:
    return number_forms(name)[0]


def number_forms(name: str) -> tuple[str, ...]:
    """The plural of a name first, then the name itself and its other forms."""
    # Inflecting is slow. It changes only the last word, which many names have in common.
    start = name.rstrip(ascii_letters)[:-1] if name.isascii() else ""
    return tuple(start + ending for ending in _inflected(name[len(start) :]))


@lru_cache(maxsize=4096)
def _inflected(word: str) -> tuple[str, ...]:
    import inflection  # only rules that use a role pay for the import

    forms = (inflection.pluralize(word), word, inflection.singularize(word), word + "s")
    return tuple(dict.fromkeys(form for form in forms if form))


def forced(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def spell(name: str, *, capital: bool = False) -> str:
    """A database name in camel case, or quoted if it has to be."""
    camel, *others = name.split("_")
    for part in others:
        camel += part[:1].upper() + part[1:]
    if capital:
        camel = camel[:1].upper() + camel[1:]
    usable = _PLAIN_NAME.fullmatch(camel) and (name.isascii() or fold(camel) == fold(name))
    return camel if usable and camel.lower() not in _RESERVED else forced(name)


def spell_exactly(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) and name.lower() not in _RESERVED else forced(name)


def read_words(text: str) -> list[Word]:
    """The names in a piece of text such as `employee[reportsTo]`."""
    return [
        Word(
            (found[1] or found[2] or found[0]).replace('""', '"'),
            found[0][0] in '"“”',
            Span(text, *found.span()),
        )
        for found in re.finditer(r'"((?:[^"]|"")+)"|[“”]([^“”]+)[“”]|[\w$]+', text)
    ]


def nearest_first(written: str, choices: Iterable[str]) -> list[str]:
    """The few choices that a misspelt name may have been meant as."""
    import difflib  # only a mistake pays for the import

    by_folded = {fold(choice.strip('"')): choice for choice in choices}
    sought = fold(written)[:_LONGEST_COMPARED]
    return [by_folded[name] for name in difflib.get_close_matches(sought, by_folded, n=10)]


def closest(written: str, choices: Iterable[str]) -> str | None:
    return next(iter(nearest_first(written, choices)), None)


def suggest(choice: str) -> str:
    return f"Did you mean {forced(choice.strip(chr(34)))}?"


def did_you_mean(written: str, choices: Iterable[str]) -> str | None:
    close = closest(written, choices)
    return suggest(close) if close else None
