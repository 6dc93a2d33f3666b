"""How the compiler reaches a database, inside the server or outside it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

Row = dict[str, Any]

# pg_temp is searched first unless it is named, so it is named last.
TRUSTED_PATH = "pg_catalog, pg_temp"


class Database(Protocol):
    """A connection in a transaction. A failed call raises Error and leaves it usable."""

    def query(self, sql: str, *parameters: str | None) -> list[Row]:
        """Run one statement. Parameters are text, and are written $1, $2 and so on."""

    def execute(self, script: str) -> None:
        """Run any number of statements."""

    def notice(self, message: str, detail: str | None = None, hint: str | None = None) -> None: ...

    def warn(self, message: str, detail: str | None = None, hint: str | None = None) -> None: ...


def value(db: Database, sql: str, *parameters: str | None) -> Any:
    """The first column of the first row, or None."""
    rows = db.query(sql, *parameters)
    return next(iter(rows[0].values())) if rows else None


def json_value(db: Database, sql: str, *parameters: str | None) -> Any:
    """The decoded value of a query that returns JSON as text."""
    text = value(db, sql, *parameters)
    return None if text is None else json.loads(text)


def setting(db: Database, name: str) -> str:
    return str(value(db, "SELECT pg_catalog.current_setting($1)", name))


@contextmanager
def settings(db: Database, values: Mapping[str, str]) -> Iterator[None]:
    """Change settings for the length of a block."""

    def apply(chosen: Mapping[str, str]) -> None:
        for name, text in chosen.items():
            db.query("SELECT pg_catalog.set_config($1, $2, true)", name, text)

    before = {name: setting(db, name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)
