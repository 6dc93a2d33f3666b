"""`diff`: compares the files with the rules that the extension or a script enforces."""

from collections.abc import Iterator, Sequence

from pg_invariant.cli import stored as extension
from pg_invariant.cli.changes import Wishes, action_for, labels
from pg_invariant.cli.connection import Client
from pg_invariant.cli.messages import printable
from pg_invariant.cli.script import installed
from pg_invariant.cli.script.installed import Script
from pg_invariant.cli.sources import Identity, Source, for_enforcing, identity
from pg_invariant.frozen import frozen
from pg_invariant.ir.rule import Rule
from pg_invariant.ir.schema import Name
from pg_invariant.plan.definition import Definition
from pg_invariant.store import definitions

# From best to worst. A rule that both a script and the extension enforce gets the worse verdict.
_VERDICTS = ("unchanged", "unhealthy", "different")


@frozen
class Finding:
    verdict: str  # one of the above, missing or extra
    name: Name
    notes: Sequence[str] = ()

    def fails(self, wishes: Wishes) -> bool:
        return wishes.prune if self.verdict == "extra" else self.verdict != "unchanged"


@frozen
class _Copy:
    """A rule in the database."""

    rule: Definition
    script: Script | None = None


def compare(
    db: Client, sources: Sequence[Source], wishes: Wishes, default_script: str
) -> list[Finding]:
    """`default_script` is the schema that `compile` would choose for these files."""
    scripts = installed.scripts(db)
    has_extension = extension.extension_schema(db) is not None
    copies = [_Copy(rule) for rule in definitions.load_all(db)] if has_extension else []
    copies += [_Copy(rule, script) for script in scripts for rule in script.rules]
    sources = for_enforcing(list(extension.already_resolved(db, sources, (c.rule for c in copies))))
    faults = extension.faults(db) if has_extension else {}
    by_identity: dict[Identity, list[_Copy]] = {}
    for copy in copies:
        by_identity.setdefault(identity(copy.rule.schema, copy.rule.name), []).append(copy)

    findings = []
    for source in sources:
        name = Name(str(source.rule.schema), source.rule.name)
        own_faults = [*faults.get(None, ()), *faults.get(source.identity, ())]
        found = [
            _judged(name, source.rule, copy, own_faults, wishes)
            for copy in by_identity.pop(source.identity, ())
        ]
        found = found or [
            _by_name_alone(name, script, default_script)
            for script in scripts
            if script.only_names(source.rule)
        ]
        worst = max(found, key=lambda each: _VERDICTS.index(each.verdict), default=None)
        findings.append(worst or Finding("missing", name))
    left = [copy.rule for each in by_identity.values() for copy in each]
    for rule in extension.without_other_tenants(db, left, sources):
        findings.append(Finding("extra", Name(rule.schema, rule.name), ["it is in no file"]))
    return findings


def describe(findings: Sequence[Finding]) -> Iterator[str]:
    label = labels(finding.name for finding in findings)
    for finding in findings:
        line = f"{finding.verdict} {label[finding.name]}"
        yield printable(f"{line} ({'; '.join(finding.notes)})" if finding.notes else line)


def _judged(name: Name, rule: Rule, copy: _Copy, faults: Sequence[str], wishes: Wishes) -> Finding:
    stored, script = copy.rule, copy.script
    place = [f"in {script.schema}"] if script else []
    if action_for(rule, stored, Wishes()) == "replace":
        return Finding("different", name, place)
    if wishes.timing_of(rule, stored) != stored.timing:
        return Finding("different", name, [*place, f"its timing is {stored.timing}"])
    problems = script.drift_for(stored) if script else list(faults)
    if stored.state != (wishes.state or "enforced"):
        problems.append(f"its state is {stored.state}")
    elif stored.state == "enforced" and wishes.validate and not stored.validated:
        problems.append("not validated")
    return Finding("unhealthy" if problems else "unchanged", name, [*place, *problems])


def _by_name_alone(name: Name, script: Script, default_script: str) -> Finding:
    """A script of release 0.1.0 did not store its rules' text, but its default name is a hash of that text."""
    place = f"in {script.schema}"
    if script.schema != default_script:
        return Finding("different", name, [f"{place}, which is too old to tell; compile it again"])
    problems = script.drift_for(None)
    return Finding("unhealthy" if problems else "unchanged", name, [place, *problems])
