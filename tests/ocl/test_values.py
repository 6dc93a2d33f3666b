"""The values that the interface fixes, for expressions that need no tables."""

import pytest

CASES = [
    # Null
    ("null = null", True),
    ("1 = null", False),
    ("1 <> null", True),
    ("1 + null", None),
    ("1 < null", None),
    ("false and null", False),
    ("true and null", None),
    ("true or null", True),
    ("null implies true", True),
    ("null xor true", None),
    ("not null", None),
    ("if null then 1 else 2 endif", None),
    ("null->isEmpty()", True),
    ("null.oclIsUndefined()", True),
    ("Set{1, null}->select(x | x > 0)", [1]),
    ("Set{1, null}->reject(x | x > 0)", [None]),
    ("Set{1, null}->forAll(x | x > 0)", False),
    ("Set{1, null}->includes(null)", True),
    ("Bag{1, null}->sum()", None),
    ("Bag{null, null}->isUnique(x | x)", False),
    # Numbers
    ("7 / 2", 3.5),
    ("1 / 0", None),
    ("7 div 0", None),
    ("7 mod 0", None),
    ("-7 div 2", -3),
    ("(-7).mod(2)", -1),
    ("2.5.round()", 3),
    ("(-2.5).round()", -2),
    ("(-2.5).floor()", -3),
    ("2147483647 + 1", 2**31),
    ("9223372036854775807 * 4", (2**63 - 1) * 4),
    ("-(-2147483648)", 2**31),
    ("Set{}->sum()", 0),
    ("Set{1..4}->sum()", 10),
    ("Set{}->max()", None),
    ("1 + 2 * 3 - 4", 3),
    ("1 = 1.0", True),
    ("3.max(4.5)", 4.5),
    ("1 - -1", 2),
    # Strings
    ("'abc'.at(1)", "a"),
    ("'abc'.at(4)", None),
    ("'abc'.substring(2, 3)", "bc"),
    ("'abc'.substring(0, 1)", None),
    ("'abc'.indexOf('c')", 3),
    ("'a' + 'b'", "ab"),
    (r"'it\'s' = 'it''s'", True),
    (r"'a\nb\u00e9'.size()", 4),
    (r"'A12'.matches('[A-Z]\d+')", True),
    (r"'xA12'.matches('[A-Z]\d+')", False),
    ("'12'.toInteger() + 1", 13),
    ("'1x'.toInteger()", None),
    ("'1.5e1'.toReal()", 15),
    ("12.toString().size()", 2),
    ("'abc'.startsWith('ab') and 'abc'.endsWith('bc')", True),
    ("'{0} %s $1 $$'", "{0} %s $1 $$"),
    # SQL functions
    ("'AbC'.lower()", "abc"),
    ("'abcd'.left(1 + 1)", "ab"),
    ("'a,b'.stringToArray(',')", ["a", "b"]),
    ("Sequence{'a', 'b'}.upper()", ["A", "B"]),
    ("array_to_string(Sequence{2, 1}, '-')", "2-1"),
    ("power(2, 10)", 1024),
    ("2.567.round(2)", 2.57),
    # Collections
    ("Sequence{3, 1, 2}->select(x | x > 1)", [3, 2]),
    ("Sequence{3, 1, 2}->sortedBy(x | -x)->first()", 3),
    ("Sequence{3, 1}->union(Sequence{2})", [3, 1, 2]),
    ("Sequence{3, 1}->at(3)", None),
    ("Sequence{3, 1}->last()", 1),
    ("Set{1, 2}->including(2)", [1, 2]),
    ("Set{1, 2, 3} - Set{2}", [1, 3]),
    ("Bag{1, 1, 2}->intersection(Bag{1, 1, 1})", [1, 1]),
    ("Set{1, 2} = Set{2, 1}", True),
    ("Sequence{1, 2} = Sequence{2, 1}", False),
    ("Set{1, 2}->collect(x | Set{x, x + 1})", [1, 2, 2, 3]),
    ("Set{1}->closure(x | (x * 2) mod 7)", [1, 2, 4]),
    ("Set{3, 1, 2}->any(x | x > 1)", 2),
    ("Bag{3, 1}->any(true)", 1),
    ("Set{1, 2, 3}->one(x : Integer | x > 2)", True),
    ("let a = 1, b : Real = a + 1 in a + b", 3),
    ("let s = Set{1, 2} in s->forAll(x | s->includes(x))", True),
    # As people paste it
    ("\ufeff1\u00a0≤ 2 AND 2 ≥ 1\r\n and 1 ≠ 2 -- why\n/* and not */", True),
    ("Set{‘a’}→size()", 1),
    ("'it’s'.size()", 4),
]


@pytest.mark.parametrize(("expression", "expected"), CASES)
def test_value(module_db, expression, expected):
    found = module_db.query(expression)
    assert found == expected
    assert isinstance(found, bool) == isinstance(expected, bool)


def test_a_long_conjunction_is_not_deep(module_db):
    assert module_db.query(" and ".join(f"{n} < {n + 1}" for n in range(2000))) is True


def test_the_deepest_nesting_that_is_allowed(module_db):
    assert module_db.query("(1 + " * 100 + "0" + ")" * 100) == 100
    assert module_db.holds("Set{1}->forAll(x | " * 99 + "x = 1" + ")" * 99) is True
