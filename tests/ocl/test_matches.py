"""A pattern matches the whole string, whatever options it begins with."""


def test_leading_options(module_db):
    for expression, expected in (
        ("'a'.matches('(?i)A')", True),
        ("'ab'.matches('(?i)A|B')", False),
        ("'a'.matches('(?:A)')", False),
        (r"'a\nb'.matches('(?n)a')", False),
        (r"'a\nb'.matches('a.b')", True),
    ):
        assert module_db.query(expression) is expected, expression
