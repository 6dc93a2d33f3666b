"""Reads the scripts that have been run in a database."""

import json
from functools import cached_property

from pg_invariant.cli.connection import Client
from pg_invariant.cli.script.write import DEFINITIONS, PREFIX
from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.rule import Rule
from pg_invariant.plan.definition import Definition
from pg_invariant.store import definitions, owners

# The JSON is cut out of the function's body, so that reading it runs none of the script's code.
_SCRIPTS = f"""
SELECT nspname::text AS schema, pg_get_userbyid(nspowner)::text AS owner,
  coalesce(obj_description(n.oid, 'pg_namespace'), '') AS comment, split_part(prosrc, '$$', 2) AS note
FROM pg_namespace n LEFT JOIN pg_proc ON pronamespace = n.oid AND proname = '{DEFINITIONS}'
WHERE starts_with(nspname, '{PREFIX}') ORDER BY 1"""


@frozen
class Script:
    db: Client
    schema: str
    owner: str
    rules: list[Definition]
    names: list[str]  # of its rules, if it has no definitions

    def only_names(self, rule: Rule) -> bool:
        tables = list(rule.snapshot.tables)
        return rule.name in self.names and not owners.not_owned(self.db, self.owner, tables)

    def drift_for(self, rule: Definition | None) -> list[str]:
        """The script's drift, leaving out the tables that only its other rules read."""
        others = {table for each in self.rules for table in each.facts} - set(
            rule.facts if rule else ()
        )
        ignored = set(map(quote.qualified, others))
        return [
            f"{table}: expected that {fact}" for table, fact in self._drift if table not in ignored
        ]

    @cached_property
    def _drift(self) -> list[tuple[str, str]]:
        try:
            rows = self.db.query(f"SELECT * FROM {quote.identifier(self.schema)}.drift()")
        except Error as error:
            if error.sqlstate != State.UNKNOWN_FUNCTION:
                raise
            return [(self.schema, "it has the function drift()")]
        return [(row["table_name"], row["expected"]) for row in rows]


def scripts(db: Client) -> list[Script]:
    found = []
    for row in db.query(_SCRIPTS):
        try:
            rules = [definitions.from_json(each) for each in json.loads(row["note"] or "[]")]
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            db.warn(f"the rules of script {row['schema']} cannot be read")
            continue
        # Anyone can make a schema of such a name, but only a table's owner can put a rule on it.
        owned = [
            r for r in rules if set(owners.not_owned(db, row["owner"], r.tables)) != set(r.tables)
        ]
        listed = row["comment"].removeprefix("Enforces ").removesuffix(".").split(", ")
        found.append(Script(db, row["schema"], row["owner"], owned, [] if rules else listed))
    return found
