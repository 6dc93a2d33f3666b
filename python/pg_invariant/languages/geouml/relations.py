"""The topological relations of Table 1, as patterns over the DE-9IM matrix."""

Relations = frozenset[str]

# Exactly one of these is found between two geometries. CR stands for the overlaps that are
# crossings, and OV for the rest.
PATTERNS = {
    "DJ": "FF.FF",
    "TC": "F(?!F.FF)",
    "EQ": "[012].F..FFF",
    "IN": "[012].F..F(?!FF)",
    "CT": "[012](?!.F..F).....FF",
    "CR": "0.1...1",
    "OV": "(?!0.1...1)[012](?!.F..F)(?!.....FF)",
}
ALL: Relations = frozenset(PATTERNS)

# What each name in constraint text allows.
MEANINGS: dict[str, Relations] = {name: frozenset([name]) for name in PATTERNS} | {
    "OV": frozenset(["OV", "CR"]),
    "IT": ALL - {"DJ", "EQ"},
}
APART: Relations = frozenset(["DJ", "TC"])
WITHIN: Relations = frozenset(["IN", "EQ"])


def pattern(relations: Relations) -> str:
    """A regular expression, for PostgreSQL or Python, that their matrices match."""
    return f"^(?:{'|'.join(text for name, text in PATTERNS.items() if name in relations)})"
