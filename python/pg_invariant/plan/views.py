"""A rule's two queries: for all of its violations, and for those of some context rows."""

from collections.abc import Sequence

from pg_invariant.ir import quote
from pg_invariant.ir.costly import computed_once_for_a_few_rows
from pg_invariant.ir.render import render, render_for_scan
from pg_invariant.ir.rule import Violations
from pg_invariant.ir.schema import Column
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.ir.tree import Select, column

REPORT_COLUMNS = "key, label, detail, location"

NO_VIOLATIONS = (
    "SELECT NULL::jsonb AS key, NULL::text AS label, NULL::text AS detail, NULL::text AS location,"
    " 0 AS part WHERE false"
)

# A part's number, its query, and the context's key that the query has as key_1, key_2 and so on.
Branch = tuple[int, str, Sequence[Column]]


def report_query(full: Violations) -> str:
    if full.deparsed:
        return f"SELECT {REPORT_COLUMNS} FROM {_enclosed(full.deparsed)}"
    return render_for_scan(full.select(full.report()))


def first_few(query: str, limit: str) -> str:
    """The query, limited to its first rows.

    A LIMIT in the query itself would invite a plan that is slow when nothing violates.
    """
    return (
        f"WITH violations AS MATERIALIZED (\n  {quote.indent(query)})\n"
        f"SELECT * FROM violations LIMIT {limit}"
    )


def locator(part: int, place: int) -> str:
    """The column of a view by which a check limits a part to some context rows."""
    return f"key_{place}_of_{part}" if part else f"key_{place}"


def for_a_scan(violations: Violations, keys: Sequence[Column]) -> str:
    return violations.deparsed or render_for_scan(_located(violations, keys))


def for_a_few_rows(violations: Violations, keys: Sequence[Column]) -> str:
    return violations.deparsed or render(computed_once_for_a_few_rows(_located(violations, keys)))


def united(branches: Sequence[Branch]) -> str:
    """The parts' queries as one UNION ALL.

    Each part has its own locator columns, which are null in the other parts' rows.
    """
    selects = []
    for number, query, _ in branches:
        outputs = [REPORT_COLUMNS, f"{number} AS part"]
        for owner, _, keys in branches:
            for place, key in enumerate(keys, start=1):
                value = f"key_{place}" if owner == number else "NULL"
                if len(branches) > 1:
                    collated = quote.collate(key.collation)
                    value = f"{value}::{key.type.sql}{collated}"
                name = locator(owner, place)
                outputs.append(name if value == name else f"{value} AS {name}")
        selects.append(f"SELECT {', '.join(outputs)} FROM {_enclosed(query)}")
    return "\nUNION ALL\n".join(selects) or NO_VIOLATIONS


def with_dependencies(query: str, snapshot: Snapshot, bound: Sequence[str]) -> str:
    """Adds what is never run, but makes a view depend on each column and type that triggers name."""
    uses = []
    for table in snapshot.tables.values():
        items = [f"{quote.identifier(c.name)}, NULL::{c.type.sql}" for c in table.columns]
        uses.append(f"SELECT {', '.join(items)} FROM {quote.qualified(table.name)}")
    if enums := [f"NULL::{enum.sql}" for enum in snapshot.named_enums.values()]:
        uses.append(f"SELECT {', '.join(enums)}")
    uses += [f"SELECT FROM {quote.qualified(view)}" for view in snapshot.views]
    named = [f"uses_{n} AS ({quote.indent(use)})" for n, use in enumerate([*uses, *bound], start=1)]
    return "WITH " + ",\n  ".join(named) + "\n" + query if named else query


def _located(violations: Violations, keys: Sequence[Column]) -> Select:
    context = violations.context
    locators = [
        (f"key_{n}", column(context, key.name)) for n, key in enumerate(keys, start=1) if context
    ]
    return violations.select([*violations.report(), *locators])


def _enclosed(query: str) -> str:
    return f"(\n  {quote.indent(query)}) AS violation"
