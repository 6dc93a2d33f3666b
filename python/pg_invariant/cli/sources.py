"""Compiles files to Rules, and gives each error its file and line."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pg_invariant.api import refusals
from pg_invariant.api.equivalence import is_repeated
from pg_invariant.catalog.catalog import LiveCatalog
from pg_invariant.catalog.probe import Probe
from pg_invariant.cli import messages, repertoire
from pg_invariant.cli.connection import Client
from pg_invariant.cli.files import RuleFile
from pg_invariant.cli.messages import FileError, Place
from pg_invariant.errors import Error, State, too_complex
from pg_invariant.frozen import frozen
from pg_invariant.ir.rule import Rule
from pg_invariant.languages.compile import compile_placed
from pg_invariant.text import scan

Identity = tuple[str | None, str]


def identity(schema: str | None, name: str) -> Identity:
    """A rule's name is unique in its schema, in any letter case."""
    return schema, name.lower()


@frozen
class Source:
    """A rule, and where it is written."""

    rule: Rule
    file: RuleFile
    start: int

    @property
    def place(self) -> Place:
        return self.file.place(self.start)

    @property
    def identity(self) -> Identity:
        return identity(self.rule.schema, self.rule.name)


@contextmanager
def blaming(file: RuleFile, start: int | None = None) -> Iterator[None]:
    try:
        yield
    except Error as error:
        raise file.blame(error, start) from None
    except RecursionError:
        raise file.blame(too_complex(), start) from None


def compile_files(db: Client, files: Sequence[RuleFile]) -> list[Source]:
    """Compiles each file by itself. Raises an ExceptionGroup with the first error of each faulty file."""
    catalog, probe = LiveCatalog(db, db.schemas), Probe(db)
    catalog.read_ahead(" ".join(file.text for file in files))
    sources, failures = [], []
    for file in dict.fromkeys(files):
        try:
            sources += _compiled(db, file, catalog, probe)
            _warn_of_lookalikes(file)
        except FileError as failure:
            failures.append(failure)
    if failures:
        raise ExceptionGroup("faulty files", failures)
    return sources


def _compiled(db: Client, file: RuleFile, catalog: LiveCatalog, probe: Probe) -> list[Source]:
    with blaming(file):
        lacked = repertoire.lacking(db, file.text)
        file = repertoire.blanked(db, file, lacked) if lacked else file
    # Compile the text as written first, so that an error has its true column.
    for form in dict.fromkeys([file, repertoire.respelled(file, lacked)]):
        with blaming(form):
            placed = compile_placed(form.text, catalog, probe)
    return [Source(rule, form, start) for start, rule in placed]


def _warn_of_lookalikes(file: RuleFile) -> None:
    """Warns of characters that editors slip into strings. They stay, since the data may have them too."""
    for span, _ in scan.tokens(file.text) if not file.text.isascii() else ():
        if "\xa0" in str(span):
            found = "a no-break space, which does not equal a space"
        elif not unicodedata.is_normalized("NFC", str(span)):
            found = "a letter and a separate accent, which do not equal the accented letter"
        else:
            continue
        hint = "Retype the string, unless your data is spelled that way too."
        messages.say(
            "warning", f"this string holds {found}", hint=hint, place=file.place(span.start)
        )
        return


def for_enforcing(sources: Sequence[Source]) -> list[Source]:
    """Drops repeats of a rule, and refuses two different rules with one name in one schema."""
    named: dict[Identity, Source] = {}
    for source in sources:
        with blaming(source.file, source.start):
            rule = source.rule.for_enforcing()
            refusals.refuse_unwatchable(rule)
            first = named.get(identity(rule.schema, rule.name))
            if first is None:
                named[identity(rule.schema, rule.name)] = replace(source, rule=rule)
            elif not is_repeated(first.rule, rule):
                message = f'constraint "{rule.name}" is defined twice'
                detail = f"It has another definition at {first.place}."
                hint = "Give each rule a name of its own."
                raise Error(State.DUPLICATE, message, detail=detail, hint=hint)
    return list(named.values())


def without_blanks(files: Sequence[RuleFile]) -> list[RuleFile]:
    """Leaves out files that have no rule. With --prune such a file is no error: it asks for no rules."""
    kept = []
    for file in files:
        with blaming(file):
            if scan.normalized(file.text):
                kept.append(file)
    return kept
