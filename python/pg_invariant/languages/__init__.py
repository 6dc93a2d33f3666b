"""The constraint languages, one folder each.

A folder's `__init__.py` has OPENING, a pattern for the first few tokens of its statements, in lower
case and each followed by a blank. Its `compile.py`, which is imported only when a text needs it, has

    compile_stretches(stretches: list[Span], catalog: Catalog, probe: Probe) -> list[tuple[int, Rule]]

which gets all of a text's stretches in that language, and returns each rule with where it starts.
"""

# In an OPENING, it tells a keyword from an OCL attribute that is spelled the same.
A_NAME = r'(?!(?:and|or|xor|implies|div|mod|inv|def|context) )(?:\w+|"[^"]*"|“[^”]*”)'
