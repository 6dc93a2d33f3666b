"""Finds sets of statements under which some class, subtype or role could never be used.

Statements are read as clauses about one object: the classes that it is in, and how many links it
has in each role. Something is usable if the clauses can be satisfied with it true.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice, pairwise

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir.claims import Claims, Clause, Literal, has, lacks, membership
from pg_invariant.ir.schema import Name

_MOST_SUBSETS_TRIED = 5000


def require_coherent(model: Model, new: dict[str, Claims], stored: dict[str, Claims]) -> None:
    """Fails if the new statements make a class or a role unusable.

    What was unusable without them does not count.
    """
    statements = {f'constraint "{name}"': claims for name, claims in (stored | new).items()}
    fresh = {f'constraint "{name}"' for name in new}
    _require_one_policy(statements)
    facts = {label: claims.clauses for label, claims in statements.items() if claims.clauses}
    edges = [(*pair, label) for label, c in statements.items() for pair in c.subtypes]
    goals: dict[Literal, str] = {}
    for claims in statements.values():
        facts |= claims.givens
        for name in claims.classes:
            goals[has(membership(name))] = f'class "{name.name}" could have no instance'
            for label, sub, sup in _inheritance(model, name):
                facts[label] = [frozenset([lacks(membership(sub)), has(membership(sup))])]
                edges.append((sub, sup, label))
    _require_no_cycle(edges, fresh)
    background = list(_counting(facts.values()))
    for claims in statements.values():
        for role, (owner, spelled) in claims.roles.items():
            goals[has(role)] = f'role "{spelled}" of class "{owner.name}" could never be used'
            background.append(frozenset([lacks(role), has(membership(owner))]))
    conflicts = []
    for goal, consequence in goals.items():
        puzzle = _Puzzle(facts, [*background, frozenset([goal])])
        if not puzzle.solvable(facts) and puzzle.solvable(set(facts) - fresh):
            conflicts.append((puzzle.smallest_conflict(), consequence))
    if conflicts:
        raise _incoherent(*min(conflicts, key=lambda conflict: len(conflict[0])))


def _incoherent(conflict: Sequence[str], consequence: str) -> Error:
    *others, last = conflict
    listed = f"{', '.join(others)} and {last}" if others else last
    return Error(
        State.CONTRADICTION,
        f"constraints are incoherent: {consequence}",
        detail=f"A smallest conflicting set is {listed}.",
        hint="Loosen or drop one of them.",
    )


def _require_one_policy(statements: dict[str, Claims]) -> None:
    chosen: dict[str, tuple[str, str]] = {}
    for label, claims in statements.items():
        for subject, policy in claims.policies.items():
            first, earlier = chosen.setdefault(subject, (label, policy))
            if earlier != policy:
                raise _incoherent([first, label], f"{subject} would have two policies")


def _inheritance(model: Model, name: Name) -> Iterator[tuple[str, Name, Name]]:
    if name not in model.catalog.table_names(name.name):
        return
    for sub in model.ancestors(name):
        for key in model.catalog.foreign_keys(sub):
            if key.is_subclass and key.table == sub:
                yield f'foreign key "{key.name}" of table "{sub.name}"', sub, key.target


def _require_no_cycle(edges: list[tuple[Name, Name, str]], fresh: set[str]) -> None:
    cycles = []
    for sub, sup, label in edges:
        ways = {sup: [label]}
        waiting = [sup] if label in fresh else []
        for reached in waiting:
            for start, end, through in edges:
                if start == reached and end not in ways:
                    ways[end] = [*ways[reached], through]
                    waiting.append(end)
        if label in fresh and sub in ways:
            cycles.append((list(dict.fromkeys(ways[sub])), sub))
    if cycles:
        labels, name = min(cycles, key=lambda cycle: len(cycle[0]))
        raise _incoherent(labels, f'class "{name.name}" would be its own supertype')


def _counting(facts: Iterable[list[Clause]]) -> Iterator[Clause]:
    """Clauses such as: an object with at least three links also has at least two."""
    counts: dict[str, set[int]] = {}
    for subject, at_least, _ in (lit for clauses in facts for clause in clauses for lit in clause):
        counts.setdefault(subject, {1}).add(at_least)
    for subject, thresholds in counts.items():
        for fewer, more in pairwise(sorted(thresholds)):
            yield frozenset([lacks(subject, more), has(subject, fewer)])


@frozen
class _Puzzle:
    facts: dict[str, list[Clause]]
    fixed: list[Clause]

    def solvable(self, labels: Iterable[str]) -> bool:
        return _satisfiable([*self.fixed, *(c for label in labels for c in self.facts[label])])

    def smallest_conflict(self) -> Sequence[str]:
        """Statements that conflict, and from which none can be left out.

        A limited search then looks for a smaller set.
        """
        conflict = list(self.facts)
        for label in list(conflict):
            rest = [other for other in conflict if other != label]
            conflict = conflict if self.solvable(rest) else rest
        smaller = (s for size in range(1, len(conflict)) for s in combinations(self.facts, size))
        found = (s for s in islice(smaller, _MOST_SUBSETS_TRIED) if not self.solvable(s))
        return next(found, conflict)


def _satisfiable(clauses: list[Clause]) -> bool:
    """Whether the clauses can all hold.

    Everything is taken to be false until some clause has only positive literals left.
    """
    while units := {literal for clause in clauses if len(clause) == 1 for literal in clause}:
        opposites = {(subject, count, not sign) for subject, count, sign in units}
        if units & opposites:
            return False
        clauses = [clause - opposites for clause in clauses if not clause & units]
    demands = [clause for clause in clauses if all(sign for _, _, sign in clause)]
    if not demands:
        return True
    demands.sort(key=len)
    choices = sorted(demands[0])
    return any(_satisfiable([*clauses, frozenset([choice])]) for choice in choices)
