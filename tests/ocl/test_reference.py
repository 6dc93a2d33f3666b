"""docs/ocl-reference.md has a row for each operation, and each row's example gives what it says."""

import json
import re
from pathlib import Path

from pg_invariant.languages.ocl import arrows, scalars

PAGE = (Path(__file__).parents[2] / "docs" / "ocl-reference.md").read_text()
ROWS = re.findall(r"(?m)^\| (`.*) \| `(.*)` \| `(.*)` \|$", PAGE)


def test_each_example_gives_its_value(db):
    db.run(re.search(r"(?s)```sql\n(.*?)```", PAGE)[1])
    found = {example: db.query(example.replace(r"\|", "|")) for _, example, _ in ROWS}
    assert found == {example: json.loads(value) for _, example, value in ROWS}


def test_each_operation_has_a_row():
    described = {name for start, _, _ in ROWS for name in re.findall(r"`(\w+)`", start)}
    assert {*arrows.NAMES.values(), *scalars.NAMES} - described == set()
