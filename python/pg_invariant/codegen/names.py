"""Where generated objects go, and the settings that generated functions pin."""

from collections.abc import Iterable

from pg_invariant.database import TRUSTED_PATH
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name

SCHEMA = "invariant_rules"

# So that a purpose and a rule's id fit in one name.
LONGEST_ID = 40

RECHECK = "recheck"  # among the types of an event that asks for a full check

# Matches the name of each trigger that is generated.
OUR_TRIGGER = "invariant_[0-9a-f]{8}_"

# No user's object can stand in for one of ours, and no setting can hide rows.
AS_OWNER = {"search_path": TRUSTED_PATH, "row_security": "off", "gin_fuzzy_search_limit": "0"}

# Plans are cached, and must stay good when a table that was small has grown.
FOR_A_FEW_ROWS = {"enable_seqscan": "off", "plan_cache_mode": "force_generic_plan"}
FOR_A_SCAN = {"enable_seqscan": "on", "plan_cache_mode": "force_custom_plan"}
NO_JIT = {"jit": "off"}


@frozen
class Target:
    """The extension's schemas, or the one schema of a compiled script."""

    schema: str = SCHEMA
    runtime: str = "invariant"
    can_forbid_views: bool = False  # the server has the setting for that

    @property
    def settings(self) -> dict[str, str]:
        """The settings of a function that runs a rule."""
        return (
            AS_OWNER
            | NO_JIT
            | ({"restrict_nonsystem_relation_kind": ""} if self.can_forbid_views else {})
        )

    @property
    def is_extension(self) -> bool:
        """Whether the objects are for the extension, and not a script.

        Only there do event triggers follow later DDL.
        """
        return self.schema == SCHEMA

    def name(self, purpose: str, subject: str) -> Name:
        """An object's name, such as `invariant_rules."rule Balanced"`.

        PostgreSQL's errors will show it.
        """
        return Name(self.schema, quote.fitted(f"{purpose} {subject}"))

    def table_function(self, purpose: str, queue: str, table: Name) -> Name:
        return self.name(f"{purpose} {queue} {tag(table)}", table.name)

    def insert_check(self, rule_id: str, table: Name) -> Name:
        return self.name(f"check_insert_{tag(table)}", rule_id)

    def sql(self, purpose: str, subject: str) -> str:
        return quote.qualified(self.name(purpose, subject))


EXTENSION = Target()


def regclass(name: Name) -> str:
    return f"{quote.literal(quote.qualified(name))}::regclass"


def any_of(array: str, wanted: Iterable[str]) -> str:
    """Whether a text array holds one of these."""
    first, *others = map(quote.literal, sorted(set(wanted)))
    if not others:
        return f"{first} = ANY ({array})"
    separator = ", " if sum(map(len, others)) < 70 else ",\n  "
    return f"{array} && ARRAY[{separator.join([first, *others])}]"


def queue_trigger(queue: str) -> str:
    return f"invariant_{queue}_check"


def recheck_type(rule_id: str) -> str:
    """The type of event that asks for a check of all rows."""
    return f"recheck {rule_id}"


def last_event_setting(queue: str) -> str:
    """The setting that holds the tid of the transaction's last event, from which its other events
    are chained.
    """
    return quote.literal(f"invariant.last_{queue}")


def open_statements_setting(queue: str) -> str:
    """The setting that lists the running statements whose end a check must wait for."""
    return quote.literal(f"invariant.open_{queue}")


def tag(table: Name) -> str:
    """Tells one table's objects from another's. A partition may be watched for itself and for its parent."""
    return quote.digest(f"{table.schema}.{table.name}")[:6]
