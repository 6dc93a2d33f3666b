"""Each page's `sql` blocks run in order in one new database, and say what they give.

After a statement, `-- gives: a | b` is a row of its result, `-- ERROR:` and `-- DETAIL:` are its
error, and `-- NOTICE:` is the start of one of its notices. A statement with no `-- ERROR:` must succeed.
"""

import re
from pathlib import Path

import psycopg
import pytest

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]

STATEMENT = re.compile(
    r"""((?:\$(\w*)\$.*?\$\2\$|'[^']*'|--[^\n]*|[^;'])+?);[^\n]*\n((?:-- (?:gives|[A-Z]+):[^\n]*\n)*)""",
    re.DOTALL,
)


def sql_of(page):
    return "".join(re.findall(r"(?ms)^```sql\n(.*?)^```", page.read_text()))


def printed_rows(cursor):
    result = cursor.pgresult
    cells = [[result.get_value(r, c) for c in range(result.nfields)] for r in range(result.ntuples)]
    return [" | ".join("NULL" if cell is None else cell.decode() for cell in row) for row in cells]


@pytest.mark.parametrize("page", [p for p in PAGES if sql_of(p)], ids=lambda page: page.name)
def test_examples(db, page):
    statements = list(STATEMENT.finditer(sql_of(page)))
    assert not sql_of(page)[statements[-1].end() :].strip()
    for statement in statements:
        sql, said = statement[1], re.findall(r"-- (\w+): +(.*)", statement[3])
        db.notices.clear()
        if "ERROR" in dict(said):
            with pytest.raises(psycopg.Error) as caught:
                db.run(sql)
            error = caught.value.diag
            assert error.message_primary == dict(said)["ERROR"]
            assert dict(said).get("DETAIL") in (None, error.message_detail)
            continue
        cursor = db.run(sql)
        if rows := [text for kind, text in said if kind == "gives"]:
            assert printed_rows(cursor) == rows, sql
        for kind, text in said:
            if kind in ("NOTICE", "WARNING"):
                assert any(notice.startswith(f"{kind}: {text}") for notice in db.notices), sql


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text())
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
