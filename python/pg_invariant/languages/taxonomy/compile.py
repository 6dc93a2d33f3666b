"""Makes a Rule of each generalization or specialization."""

from dataclasses import replace
from itertools import combinations

from pg_invariant.catalog.catalog import LiveCatalog
from pg_invariant.catalog.model import Model
from pg_invariant.catalog.probe import Probe
from pg_invariant.errors import Span, State
from pg_invariant.ir import quote
from pg_invariant.ir.claims import Claims, has, lacks, membership
from pg_invariant.ir.policies import Policies
from pg_invariant.ir.rule import Part, Rule
from pg_invariant.ir.schema import Catalog
from pg_invariant.languages.naming import rule_name
from pg_invariant.languages.statements import statements
from pg_invariant.languages.taxonomy import violations
from pg_invariant.languages.taxonomy.declarations import Declaration, declaration, defaults
from pg_invariant.languages.taxonomy.feasible import Feasibility
from pg_invariant.languages.taxonomy.policies import Steps
from pg_invariant.text import parser
from pg_invariant.text.parser import Syntax

GRAMMAR = "taxonomy"


def compile_stretches(
    stretches: list[Span], catalog: Catalog, probe: Probe
) -> list[tuple[int, Rule]]:
    return [
        (span.start, _rule(span, tree, Model(catalog), probe))
        for span, tree in statements(GRAMMAR, stretches)
    ]


def _rule(span: Span, tree: Syntax, model: Model, probe: Probe) -> Rule:
    found = declaration(model, span.text, tree)
    feasibility, steps = Feasibility(probe.db), Steps(found)
    for subtype in found.subtypes:
        chosen = found.constraints.get("isa") or defaults("isa")
        steps.specialization(
            subtype, feasibility.of_specialization(subtype, found.supertype, chosen)
        )
    if "disjoint" in found.constraints:
        steps.disjointness(found.constraints["disjoint"])
    if "complete" in found.constraints:
        feasibility.of_covering(found)
        steps.covering(found.constraints["complete"])

    subtypes = tuple(subtype.table.name for subtype in found.subtypes)
    declares = None
    if found.is_generalization:
        faults = replace(violations.as_the_engine_reads_it(found), deparsed=violations.query(found))
    else:
        faults, declares = (
            violations.of_specialization(found),
            (subtypes[0], found.supertype.table.name),
        )
    assert faults.context is not None
    given = tree.children[0] and parser.word(span.text, tree.children[0])
    # A stored rule stays when a later column defeats its policy. Its repair then fails instead.
    is_new = isinstance(model.catalog, LiveCatalog)
    return Rule(
        rule_name(given, faults.context.table.name.name, str(span)),
        "taxonomy",
        str(span),
        model.snapshot(),
        [Part.of(faults)],
        model.mentions,
        obstacles=[o for o in feasibility.obstacles if is_new or o.sqlstate == State.CONTRADICTION],
        topics=steps.topics,
        notices=[*found.notices, *feasibility.notices],
        policies=Policies(tuple(steps.repairs), tuple(steps.rejections), declares, subtypes),
        claims=_claims(found),
    )


def _claims(found: Declaration) -> Claims:
    supertype, subtypes = found.supertype.table.name, [s.table.name for s in found.subtypes]
    claims = Claims(classes=[supertype, *subtypes], subtypes=[(s, supertype) for s in subtypes])
    members = [membership(subtype) for subtype in subtypes]
    for member in members:
        claims.say(lacks(member), has(membership(supertype)))
    if "disjoint" in found.constraints:
        for first, second in combinations(members, 2):
            claims.say(lacks(first), lacks(second))
    if "complete" in found.constraints:
        claims.say(lacks(membership(supertype)), *map(has, members))
    below = ", ".join(sorted(map(quote.qualified, subtypes)))
    for constraint, chosen in found.constraints.items():
        subject = f"{constraint} for {below} under {quote.qualified(supertype)}"
        claims.policies[subject] = " ".join(map(str, chosen.values()))
    return claims
