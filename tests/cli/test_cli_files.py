import pytest

from pg_invariant.cli import files
from pg_invariant.cli.messages import FileError

TEXT = "-- Café\ncontext Team inv:\n  self.name <> ‘5 €’\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def saved(data, encoding=None):
        (tmp_path / "r").write_bytes(data)
        return files.read("r", encoding).text

    return saved


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_the_same_text_however_it_was_saved(read, capsys, encoding, line_end):
    assert read(TEXT.replace("\n", line_end).encode(encoding)) == TEXT
    warning = capsys.readouterr().err
    if encoding == "cp1252":
        assert warning.startswith("r:1:7: warning: the file is not UTF-8")
    else:
        assert not warning


def test_a_named_encoding_yields_only_to_a_mark(read):
    assert read("'да'".encode("cp1251"), "cp1251") == "'да'"
    assert read("'да'".encode("utf-16"), "cp1251") == "'да'"


@pytest.mark.parametrize(
    ("data", "place", "message"),
    [
        ("é\r\n ab".encode() + b"\xe9", "r:2:4", "byte 0xE9 is not valid UTF-8"),
        (b"a\n\x81", "r:2:1", "byte 0x81 is not valid Windows-1252"),
        ("ab".encode("utf-16") + b"c", "r:1:3", "byte 0x63 is not valid UTF-16LE"),
        (b"PK\x03\x04word/document", "r:1:3", "the file is not plain text"),
        (b" " * 5_000_000, "r", "the file is longer than 1 MB"),
    ],
    ids=["mixed", "unassigned", "cut short", "binary", "huge"],
)
def test_what_cannot_be_read_is_named(read, data, place, message):
    with pytest.raises(FileError) as caught:
        read(data)
    assert str(caught.value).startswith(f"{place}: {message}")


def test_a_missing_file(cli):
    found = cli(None, "check missing.rules")
    assert (found.status, found.err) == (2, "missing.rules: error: no such file or directory\n")
