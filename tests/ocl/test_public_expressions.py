"""The expressions from the test suites of USE and Eclipse OCL have their listed values."""

import json
import re

import psycopg

LEAST_RATE = 0.97


def comparable(value, written_type):
    """The value with each unordered collection sorted. Inside a mere Collection, order is kept."""
    if isinstance(value, dict):
        return sorted((name, comparable(part, "")) for name, part in value.items())
    if not isinstance(value, list):
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return repr(float(value) if is_number else value)
    kind, _, element = written_type.partition("(")
    items = [comparable(item, element) for item in value]
    return sorted(items, key=repr) if kind in ("Set", "Bag") else items


def is_documented_difference(expression):
    """See "Differences from USE" in docs/ocl-reference.md."""
    flattens_three_levels = re.search(r"\{\w+\{\w+\{.*->flatten\(\)", expression)
    return bool(flattens_three_levels or re.search(r"= null in \w+->", expression))


def test_each_row_has_its_value_or_is_refused_or_is_a_documented_difference(module_db, shared_data):
    lines = (shared_data / "ocl" / "expressions.jsonl").read_text().splitlines()
    others, refused = {}, 0
    for row in map(json.loads, lines):
        try:
            found = module_db.query(row["expression"])
        except psycopg.Error as error:
            assert error.sqlstate == "42804" and "column" in error.diag.message_detail, row
            refused += 1
            continue
        if comparable(found, row["type"]) != comparable(row["value"], row["type"]):
            others[row["expression"]] = found
    assert {
        text: found for text, found in others.items() if not is_documented_difference(text)
    } == {}
    assert len(others) + refused <= (1 - LEAST_RATE) * len(lines)
