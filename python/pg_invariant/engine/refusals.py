"""What can be checked but not kept true, because it can change without a trigger firing."""

from pg_invariant.database import Database, value
from pg_invariant.engine import names
from pg_invariant.engine.record import Record
from pg_invariant.errors import Error, State
from pg_invariant.rules.reads import Harm
from pg_invariant.rules.routes import Routes
from pg_invariant.rules.rule import Rule
from pg_invariant.sql import quote

_HINT = "check_constraint can still check it."
_KINDS = {"v": "view", "m": "materialized view", "f": "foreign table"}

# Built-in functions that are STABLE only because they read a setting that a rule pins.
_PINNED = """^(date|time|timetz|timestamp|timestamptz|interval)(_.*)?$|^(to_(char|date|timestamp\
|number|json|jsonb)|jsonb?_(build_.*|agg|object_agg)|row_to_json|array_to_(json|string)|concat(_ws)?|format\
|extract|timezone|make_timestamptz|overlaps|money|numeric|length|convert(_to|_from)?|enum_.*\
|generate_series|quote_(literal|nullable)|anytextcat|textanycat)$"""

# pg_depend leaves out built-in functions, so they are read from the view's parse tree.
_IMPURE_CALL = f"""
SELECT p.proname::text AS name, p.provolatile::text AS volatility,
  p.pronamespace = 'pg_catalog'::regnamespace AS built_in
FROM pg_rewrite r,
  regexp_matches(r.ev_action::text, ' :(?:funcid|opfuncid|aggfnoid|winfnoid) ([0-9]+)', 'g') AS m
  JOIN pg_proc p ON p.oid::text = m[1]
WHERE r.ev_class = $1::regclass AND p.provolatile <> 'i' AND NOT (
  p.provolatile = 's' AND p.pronamespace = 'pg_catalog'::regnamespace AND p.proname ~ '{_PINNED}')
ORDER BY 1 LIMIT 1"""

_CLOCKS = (
    "now",
    "age",
    "timeofday",
    "clock_timestamp",
    "statement_timestamp",
    "transaction_timestamp",
)


def _refuse(name: str, reason: str, detail: str, hint: str = _HINT) -> Error:
    message = f'cannot enforce constraint "{name}", which {reason}'
    return Error(State.NOT_SUPPORTED, message, detail=detail, hint=hint)


def refuse_unwatchable(rule: Rule) -> None:
    for obstacle in rule.obstacles:
        obstacle.hint = obstacle.hint or _HINT
        raise obstacle
    for name in rule.model.used_columns:
        table = rule.model.table(name)
        if table.kind in _KINDS or table.temporary:
            reason = f'reads {_KINDS.get(table.kind, "temporary table")} "{name.name}"'
            detail = "Its rows can change without a write to it that a trigger would see."
            raise _refuse(rule.name, reason, detail)
    if not rule.model.used_columns:
        raise _refuse(rule.name, "reads no table", "No write can change its value.")


def refuse_unsafe_tables(db: Database, record: Record, routes: Routes) -> None:
    shapes = {shape.name: shape for shape in record.shapes}
    for name, shape in shapes.items():
        if shape.out_of_reach:
            reason = f'reads a foreign or temporary part of table "{name.name}"'
            raise _refuse(
                record.name, reason, "Those rows can change without a trigger firing here."
            )
        if value(db, "SELECT row_security_active($1)", quote.qualified(name)):
            raise Error(
                State.NO_PRIVILEGE,
                f'row-level security would hide rows from constraint "{record.name}"',
                detail=f'Table "{name.name}" forces it on its owner.',
                hint="Add the constraint as a role with BYPASSRLS that owns its tables.",
            )
    outlives_crash = routes.context is None or not shapes[routes.context.table.name].unlogged
    for read in routes.reads:
        if outlives_crash and Harm.FALL in read.harm and shapes[read.table.name].unlogged:
            reason = f'needs rows of unlogged table "{read.table.name.name}"'
            raise _refuse(record.name, reason, "A crash would empty the table.")


def refuse_impure_calls(db: Database, record: Record) -> None:
    for call in db.query(_IMPURE_CALL, names.sql_name("rule", record.name)):
        if call["built_in"] and call["name"] in _CLOCKS:
            reason = f"reads the clock through {call['name']}()"
            raise _refuse(record.name, reason, "It could become false with no write at all.")
        kind = "volatile" if call["volatility"] == "v" else "stable"
        detail = "Its result could change with no write to the constraint's tables."
        hint = f"If its result depends on its arguments alone, declare it IMMUTABLE. {_HINT}"
        reason = f"calls {kind} function {call['name']}()"
        raise _refuse(record.name, reason, detail, _HINT if call["built_in"] else hint)


def require_read_committed(db: Database, name: str) -> None:
    if value(db, "SELECT current_setting('transaction_isolation') NOT LIKE 'read %'"):
        raise Error(
            State.NOT_SUPPORTED,
            f'cannot validate constraint "{name}" at this isolation level',
            detail="The transaction's snapshot may lack rows that others have committed.",
            hint="Use BEGIN ISOLATION LEVEL READ COMMITTED.",
        )
