"""A unique key does not reach into inheriting tables, so a rule that counts on one checks it too."""

from dataclasses import replace

from pg_invariant.model.schema import Table
from pg_invariant.model.snapshot import Snapshot
from pg_invariant.rules.reads import find_reads
from pg_invariant.rules.rule import Rule, Violations
from pg_invariant.sql import build
from pg_invariant.sql.tree import TableSource, column


def with_keys_checked(rule: Rule) -> Rule:
    tables = {name: rule.model.table(name) for name in rule.model.used_columns}
    if rule.printed or rule.checker or not any(table.has_heirs for table in tables.values()):
        return rule
    if all(len(find_reads(part.enforced)) <= 1 for part in rule.parts):
        return rule
    keys = [(tables[name], key) for name, key in Snapshot.of(rule.model).unique_keys()]
    parts = [
        Rule(rule.name, rule.language, rule.definition, rule.model, _repeats(table, key))
        for table, key in keys
        if table.has_heirs
    ]
    return replace(rule, further=[*rule.further, *parts])


def _repeats(table: Table, key: tuple[str, ...]) -> Violations:
    own, other = TableSource("self", table), TableSource("other", table)
    alike = build.equal_keys(*([column(source, name) for name in key] for source in (other, own)))
    count = build.subquery(build.count(), [other], alike)
    detail = "a row of this table or of one that inherits from it has the same"
    detail += f" ({', '.join(key)}), which the constraint needs to be unique."
    return Violations(own, [build.compare(">", count, build.number(1))], build.text(detail))
