"""Reads rule files, in any encoding and with any line ends."""

import codecs
import re
import sys
from pathlib import Path

from pg_invariant.cli import messages
from pg_invariant.cli.messages import FileError, Place
from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import frozen
from pg_invariant.text import scan

_BAD_ENCODING = "22021"
_UNREADABLE = "58030"

# The mark of UTF-32LE begins with that of UTF-16LE, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32LE",
    codecs.BOM_UTF32_BE: "UTF-32BE",
    codecs.BOM_UTF16_LE: "UTF-16LE",
    codecs.BOM_UTF16_BE: "UTF-16BE",
    codecs.BOM_UTF8: "UTF-8",
}
_FALLBACK = "Windows-1252"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_NAME_IT = "Save the file as UTF-8, or name its encoding with --encoding."


@frozen
class RuleFile:
    name: str
    text: str

    def place(self, offset: int) -> Place:
        line_start = self.text.rfind("\n", 0, offset) + 1
        return Place(self.name, self.text.count("\n", 0, offset) + 1, offset - line_start + 1)

    def blame(self, error: Error, otherwise_at: int | None = None) -> FileError:
        """Places the error in this file: at its own span if that is here, or else at `otherwise_at`."""
        if error.span is None or error.span.text != self.text:
            error.span = None
            if otherwise_at is not None:
                error.span = Span(self.text, otherwise_at, otherwise_at)
        return FileError(self.place(error.span.start) if error.span else Place(self.name), error)


def read(name: str, encoding: str | None = None, megabytes: int = 1) -> RuleFile:
    """`-` is standard input. A byte-order mark overrides `encoding`."""
    most_bytes = 4 * megabytes * scan.MOST_BYTES + 4  # what the longest text takes in UTF-32
    if name == "-" and sys.stdin is None:
        raise FileError(Place("<stdin>"), Error(_UNREADABLE, "standard input is closed"))
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as stream:
            data = stream.read(most_bytes + 1)
    except OSError as error:
        raise FileError(Place(name), Error(_UNREADABLE, str(error.strerror).lower())) from None
    name = "<stdin>" if name == "-" else name
    if len(data) > most_bytes:
        raise FileError(
            Place(name), Error(State.TOO_LARGE, f"the file is longer than {megabytes} MB")
        )
    file = RuleFile(name, _tidied(_decoded(name, data, encoding)))
    if control := _CONTROL.search(file.text):
        message = f"the file is not plain text: it holds the character U+{ord(control[0]):04X}"
        raise FileError(file.place(control.start()), Error(_BAD_ENCODING, message, hint=_NAME_IT))
    return file


def _tidied(text: str) -> str:
    """Line ends are made alike even in strings, so that a rule means the same on any checkout."""
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def _decoded(name: str, data: bytes, encoding: str | None) -> str:
    marked = next((known for mark, known in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    # One sound UTF-8 character beyond ASCII means a damaged file, and not a code page.
    if encoding or not data.decode(errors="ignore").isascii() or data.isascii():
        return _strictly(name, data, encoding or "UTF-8")
    text = _strictly(name, data, _FALLBACK)
    file = RuleFile(name, _tidied(text))
    offset, first = next((n, c) for n, c in enumerate(file.text) if not c.isascii())
    message = f'the file is not UTF-8, so it is read as {_FALLBACK}, which has "{first}" here'
    messages.say("warning", message, place=file.place(offset), hint=_NAME_IT)
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Rules are mostly ASCII, which in UTF-16 has a zero in every other byte."""
    for encoding, high_bytes in (("UTF-16LE", data[1::2]), ("UTF-16BE", data[::2])):
        if high_bytes.count(0) * 2 > len(high_bytes):
            return encoding
    return None


def _strictly(name: str, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        before = RuleFile(name, _tidied(data[: error.start].decode(encoding, errors="replace")))
        message = f"byte 0x{data[error.start]:02X} is not valid {encoding}"
        failure = Error(_BAD_ENCODING, message, hint=_NAME_IT)
        raise FileError(before.place(len(before.text)), failure) from None
