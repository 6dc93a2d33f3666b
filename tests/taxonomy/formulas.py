"""Definitions 1 to 14 of the paper on taxonomic policies, for one entity, as they are written."""

from dataclasses import dataclass

ABORT = "abort"


@dataclass(frozen=True)
class Generalization:
    supertype: str
    subtypes: tuple
    disjoint: str | None = None  # "delete" or "restrict"
    complete: tuple | None = (
        None  # on supertype insertion and on subtype deletion: an action or a subtype
    )


@dataclass(frozen=True)
class Specialization:
    subtype: str
    supertype: str
    on_insertion: str = "insert"
    on_deletion: str = "delete"


def specialization(s, was, inserted, deleted):
    if s.subtype in inserted and s.supertype not in was and s.supertype not in inserted:
        yield ("insert", s.supertype) if s.on_insertion == "insert" else ABORT  # 10, 11
    if s.supertype in deleted and s.subtype in was and s.subtype not in deleted:
        yield ("delete", s.subtype) if s.on_deletion == "delete" else ABORT  # 12, 13
    if s.subtype in inserted and s.supertype in deleted:
        yield ABORT  # 14


def disjointness(g, was, inserted, deleted):
    joined = inserted & set(g.subtypes)
    if g.disjoint and len(joined) > 1:
        yield ABORT  # 2
    if g.disjoint and len(joined) == 1:
        for other in (set(g.subtypes) & was) - deleted:
            yield ("delete", other) if g.disjoint == "delete" else ABORT  # 1, 3


def covering(g, was, inserted, deleted):
    if not g.complete:
        return
    on_insertion, on_deletion = g.complete
    subtypes = set(g.subtypes)
    if g.supertype in inserted and not inserted & subtypes:
        yield ABORT if on_insertion == "restrict" else ("insert", on_insertion)  # 5, 4
    others = subtypes - deleted
    if deleted & subtypes and g.supertype not in deleted and not others & (was | inserted):
        if on_deletion == "delete":
            yield "delete", g.supertype  # 8
        elif on_deletion == "restrict" or on_deletion in deleted:
            yield ABORT  # 9, 7
        else:
            yield "insert", on_deletion  # 6


def outcomes(generalizations, specializations, was, inserted, deleted):
    """The entity's final types, or ABORT, for each order that the three stages allow."""
    state = (was, inserted, deleted)
    stages = [
        {effect for s in specializations for effect in specialization(s, *state)},
        {effect for g in generalizations for effect in disjointness(g, *state)},
        {effect for g in generalizations for effect in covering(g, *state)},
    ]
    repairs = next((stage - {ABORT} for stage in stages if stage - {ABORT}), None)
    if repairs is None:
        return {ABORT if any(stages) else frozenset((was | inserted) - deleted)}
    found = set()
    for action, target in repairs:
        after = (
            (inserted | {target}, deleted) if action == "insert" else (inserted, deleted | {target})
        )
        found |= outcomes(generalizations, specializations, was, *after)
    return found


def is_valid(generalizations, specializations, types):
    counts = {g: len(types & set(g.subtypes)) for g in generalizations}
    return (
        all(s.supertype in types for s in specializations if s.subtype in types)
        and all(count <= 1 for g, count in counts.items() if g.disjoint)
        and all(count >= 1 for g, count in counts.items() if g.complete and g.supertype in types)
    )
