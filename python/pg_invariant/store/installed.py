"""The generated objects as they are now. Each must belong to the current user and no one else."""

import hashlib
import json
from collections.abc import Iterable, Sequence

from pg_invariant.codegen.names import SCHEMA
from pg_invariant.codegen.objects import Function, Trigger, View
from pg_invariant.database import Database, Row, settings, value
from pg_invariant.errors import Error, State
from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name

_NAMES = "ARRAY(SELECT json_array_elements_text($1::json))::name[]"

_FUNCTIONS = f"""
SELECT proname::text AS name, oid::regprocedure::text AS signature,
  pg_get_function_identity_arguments(oid) AS parameters, prosecdef AS definer,
  encode(sha256(convert_to(prosrc, 'UTF8')), 'hex') AS digest,
  coalesce(array_to_string(proconfig, ';'), '') AS settings, pg_get_userbyid(proowner) = current_user AS is_own
FROM pg_proc WHERE pronamespace = '{SCHEMA}'::regnamespace AND proname = ANY ({_NAMES})"""

_RELATIONS = f"""
SELECT relname::text AS name, relkind::text AS kind, pg_get_userbyid(relowner) = current_user AS is_own
FROM pg_class WHERE relnamespace = '{SCHEMA}'::regnamespace AND relname = ANY ({_NAMES})"""

# ALTER DEFAULT PRIVILEGES may have handed out rights on what was just created.
_GRANTS = f"""
SELECT format('REVOKE ALL ON %s %s FROM %s', kind, string_agg(DISTINCT object, ', '),
  CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) AS statement
FROM (
  SELECT 'TABLE', oid::regclass::text, relowner, relacl FROM pg_class
  WHERE relnamespace = '{SCHEMA}'::regnamespace AND relname = ANY ({_NAMES})
  UNION ALL
  SELECT 'FUNCTION', oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner))
  FROM pg_proc WHERE pronamespace = '{SCHEMA}'::regnamespace AND proname = ANY ({_NAMES})
) AS created(kind, object, owner, acl), aclexplode(acl)
WHERE grantee <> owner GROUP BY kind, grantee"""

_TRIGGERS = """
SELECT n.nspname::text AS schema, c.relname::text AS table, t.tgname::text AS name,
  encode(t.tgargs, 'escape') AS arguments, t.tgenabled::text AS mode, t.tgparentid <> 0 AS is_copy,
  pg_has_role(c.relowner, 'USAGE') AS is_droppable,
  (SELECT description FROM pg_description WHERE (objoid, classoid) = (t.oid, t.tableoid)) AS comment
FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE t.tgname LIKE '%invariant%'
  AND substr(t.tgname, strpos(t.tgname, 'invariant_'), $2::text::integer)
    IN (SELECT json_array_elements_text($1::json))"""

# A table with triggers of ours has one that calls its capture function, unless it is only a parent.
_ON_TABLES_CALLING = f"""
  AND t.tgrelid = ANY (ARRAY(
    SELECT DISTINCT (SELECT tgrelid FROM pg_trigger WHERE oid = d.objid)
    FROM (
      SELECT oid FROM pg_proc
      WHERE pronamespace = '{SCHEMA}'::regnamespace AND proname = ANY ({_NAMES.replace("$1", "$3")})
      UNION ALL SELECT 'invariant.end_statement()'::regprocedure) AS called, LATERAL (
      SELECT objid FROM pg_depend
      WHERE refclassid = 'pg_proc'::regclass AND refobjid = called.oid AND classid = 'pg_trigger'::regclass
      OFFSET 0) AS d))"""


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@frozen
class InstalledFunction:
    name: str
    signature: str
    parameters: str
    definer: bool
    digest: str
    settings: str
    is_own: bool

    @property
    def stamp(self) -> str:
        return digest(repr((self.digest, self.definer, self.settings.lower())))[:16]


def stamp(function: Function) -> str:
    """An installed function has the same, unless it differs."""
    settings = ";".join(f"{name}={text}" for name, text in function.settings.items())
    return digest(repr((digest(function.source), function.definer, settings.lower())))[:16]


@frozen
class InstalledTrigger:
    table: Name
    name: str
    arguments: str
    mode: str  # pg_trigger.tgenabled
    is_copy: bool  # that PostgreSQL made for a partition
    is_droppable: bool
    comment: str | None

    def matches(self, trigger: Trigger) -> bool:
        return trigger.stamp in self.arguments

    def is_enabled_for(self, trigger: Trigger) -> bool:
        return self.mode in ("RA" if trigger.on_replicas else "OA")

    def drop_statement(self) -> str:
        return f"DROP TRIGGER {quote.identifier(self.name)} ON {quote.qualified(self.table)}"


def _named(db: Database, query: str, names: Iterable[str]) -> list[Row]:
    listed = list(names)
    return db.query(query, json.dumps(listed)) if listed else []


def functions(db: Database, names: Iterable[str]) -> dict[str, list[InstalledFunction]]:
    found: dict[str, list[InstalledFunction]] = {}
    for row in _named(db, _FUNCTIONS, names):
        found.setdefault(row["name"], []).append(InstalledFunction(**row))
    return found


def relations(db: Database, names: Iterable[str]) -> dict[str, tuple[str, bool]]:
    """For each of these relations that exists, its kind and whether the current user owns it."""
    return {r["name"]: (r["kind"], r["is_own"]) for r in _named(db, _RELATIONS, names)}


def triggers(
    db: Database, prefixes: Sequence[str], captures: Sequence[str] = ()
) -> list[InstalledTrigger]:
    """The triggers that have one of these prefixes in their names. The prefixes must be of one length.

    The names of their capture functions spare reading all triggers, but miss a table that has lost those.
    """
    if not prefixes:
        return []
    arguments = json.dumps(list(prefixes)), str(len(prefixes[0]))
    if captures:
        rows = db.query(_TRIGGERS + _ON_TABLES_CALLING, *arguments, json.dumps(list(captures)))
    else:
        rows = db.query(_TRIGGERS, *arguments)
    return [InstalledTrigger(Name(row.pop("schema"), row.pop("table")), **row) for row in rows]


def extension_version(db: Database) -> str:
    return str(value(db, "SELECT extversion FROM pg_extension WHERE extname = 'pg_invariant'"))


def make_private(db: Database, names: Iterable[str], but_public: Sequence[Name] = ()) -> None:
    """`but_public` are functions among them that anyone may call."""
    statements = [row["statement"] for row in _named(db, _GRANTS, names)]
    if but_public:
        statements.append(
            f"GRANT EXECUTE ON FUNCTION {', '.join(map(quote.qualified, but_public))} TO PUBLIC"
        )
    execute(db, statements)


def execute(db: Database, statements: Sequence[str]) -> None:
    """Runs DDL that the event triggers need not follow."""
    if statements:
        db.query("SELECT invariant.run_own_ddl($1)", ";\n".join(statements))


def create(
    db: Database, objects: Sequence[Function | View | Trigger], first: Sequence[str] = ()
) -> None:
    """`first` are statements that make way for them."""
    statements = list(first)
    comments: list[dict[str, object]] = []
    for each in objects:
        if isinstance(each, View):
            statements += each.statements()
        elif isinstance(each, Function):
            statements.append(each.definition())
            comments.append({"name": each.name.name, "comment": each.comment})
        else:
            statements += [s for s in each.statements() if s != each.comment_statement()]
            comments.append({"name": each.name, "relation": each.table, "comment": each.comment})
    execute(db, statements)
    if comments:
        db.query(
            "SELECT invariant.comment_on_new($1::jsonb)", json.dumps(comments, ensure_ascii=False)
        )


def require_own(name: str, is_own: bool) -> None:
    """Replacing another role's object would leave that role in control of it."""
    if not is_own:
        raise Error(
            State.DUPLICATE,
            f"{quote.qualified(Name(SCHEMA, name))} exists and belongs to another role",
        )


def drop(db: Database, function_names: Iterable[str], relation_names: Iterable[str] = ()) -> None:
    found = [each for named in functions(db, function_names).values() for each in named]
    for function in found:
        require_own(function.name, function.is_own)
    statements = []
    if found:  # with the triggers that call them, even on tables that have changed hands
        statements.append(f"DROP FUNCTION {', '.join(each.signature for each in found)} CASCADE")
    for name, (kind, is_own) in relations(db, relation_names).items():
        require_own(name, is_own)
        statements.append(
            f"DROP {'VIEW' if kind == 'v' else 'TABLE'} {quote.qualified(Name(SCHEMA, name))}"
        )
    if statements:
        with settings(db, {"client_min_messages": "warning"}):
            execute(db, statements)
