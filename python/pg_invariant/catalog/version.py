"""All that depends on the version of the server.

There are three parts: catalog columns that only some versions have, the reading of node trees, and
what to do on a server that is newer than this code.
"""

import json
import re
from dataclasses import field

from pg_invariant.database import Database, json_value, setting, value
from pg_invariant.errors import Error, State
from pg_invariant.frozen import by_identity
from pg_invariant.ir import quote
from pg_invariant.ir.snapshot import Snapshot

NEWEST_TESTED = 19

_UPDATE_HINT = "Install a release of pg_invariant that supports this version of PostgreSQL."


def major(db: Database) -> int:
    return int(setting(db, "server_version_num")) // 10000


# Catalog columns. Each function takes the alias of a catalog row, and returns a condition that
# every version can run.


def is_period(constraint: str) -> str:
    """A foreign key with PERIOD, since 18."""
    return f"""(to_jsonb({constraint}) @> '{{"conperiod": true}}')"""


def is_enforced(constraint: str) -> str:
    """Any constraint but one that is NOT ENFORCED, since 18."""
    return f"""(NOT to_jsonb({constraint}) @> '{{"conenforced": false}}')"""


def is_without_overlaps(unique_index: str) -> str:
    """The index of a key WITHOUT OVERLAPS, since 18."""
    return f"{unique_index}.indisexclusion"


def is_virtual(attribute: str) -> str:
    """A generated column that is computed when it is read, since 18."""
    return f"({attribute}.attgenerated = 'v')"


def holds_no_null(attribute: str) -> str:
    """Since 18, attnotnull is also set for NOT NULL NOT VALID, which old rows may break."""
    return f"""({attribute}.attnotnull AND NOT EXISTS (
      SELECT FROM pg_constraint WHERE conrelid = {attribute}.attrelid AND contype = 'n'
        AND NOT convalidated AND conkey = ARRAY[{attribute}.attnum]))"""


# Node trees. pg_depend leaves out all that is built in, so only a view's tree says what it calls.
# The format of a tree is private to PostgreSQL, and changes with each version.

_TOKEN = re.compile(
    r"\\.|\{(?P<node>\w+)|(?P<end>\})"
    r"| :(?P<field>relid|\w*funcid|\w*fnoid|opno|varattno|resulttype|typid|op) (?P<number>-?\d+)"
)
_LAST_CLOCK = 8  # in the enum SQLValueFunctionOp, whose later values are names such as CURRENT_USER

_KNOWN_NODES = """(?x) AGGREF | ALIAS | ARRAY(COERCE)?EXPR | BOOLEANTEST | BOOLEXPR | CASE(EXPR|TESTEXPR|WHEN)
    | COALESCEEXPR | COERCE(TODOMAIN|VIAIO) | COLLATEEXPR | COMMONTABLEEXPR | CONST
    | CONVERTROWTYPEEXPR | CTE(CYCLE|SEARCH)CLAUSE | DISTINCTEXPR | FIELDSELECT | FROMEXPR | FUNCEXPR
    | GROUPING(FUNC|SET) | JOINEXPR | JSON(BEHAVIOR|CONSTRUCTOREXPR|EXPR|FORMAT|ISPREDICATE|RETURNING)
    | JSON(TABLEPATH|TABLEPATHSCAN|TABLESIBLINGJOIN|VALUEEXPR) | MINMAXEXPR | NAMEDARGEXPR | NULLIFEXPR
    | NULLTEST | OPEXPR | PARAM | QUERY | RANGETBL(ENTRY|FUNCTION|REF) | RELABELTYPE | ROW(COMPARE)?EXPR
    | RTEPERMISSIONINFO | SCALARARRAYOPEXPR | SETOPERATIONSTMT | SORTGROUPCLAUSE | SQLVALUEFUNCTION
    | SUBLINK | SUBSCRIPTINGREF | TABLEFUNC | TABLESAMPLECLAUSE | TARGETENTRY | VAR
    | WINDOW(CLAUSE|FUNC) | XMLEXPR"""

_TREES = """
SELECT r.oid::int8 AS rule, r.ev_action::text AS tree
FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class
WHERE c.oid = ANY ($1::text::oid[]) AND c.relkind = 'v' AND r.ev_type = '1'"""

_CASTS_TO_A_MOMENT = """
SELECT EXISTS (
  SELECT FROM pg_type target
  LEFT JOIN pg_range ON ARRAY[rngtypid, rngmultitypid] && ARRAY[target.oid, target.typelem]
  JOIN pg_type part ON part.oid IN (target.oid, target.typelem, target.typbasetype, rngsubtype)
  WHERE target.oid = ANY ($1::text::oid[]) AND part.typcategory = 'D')"""

_LANDMARKS = """
SELECT 'pg_authid'::regclass::oid::int8 AS authid, 'pg_has_role(oid, text)'::regprocedure::oid::int8 AS has_role,
  '=(oid, oid)'::regoperator::oid::int8 AS equals, 'oideq'::regproc::oid::int8 AS oideq,
  'array_agg(anynonarray)'::regprocedure::oid::int8 AS array_agg, 'text'::regtype::oid::int8 AS text"""

_passed_self_test: set[int] = set()  # major versions


@by_identity
class Uses:
    """What the query of a view uses. The numbers are OIDs."""

    rules: set[int] = field(default_factory=set)  # the rows of pg_rewrite that were read
    nodes: set[str] = field(default_factory=set)
    relations: set[int] = field(default_factory=set)
    functions: set[int] = field(default_factory=set)  # with aggregates, and those behind operators
    operators: set[int] = field(default_factory=set)
    parsed_types: set[int] = field(default_factory=set)  # that it makes from text as it runs
    whole_rows: bool = False
    system_columns: bool = False
    clock: bool = False  # through a keyword, such as CURRENT_DATE


def oid_array(oids: set[int]) -> str:
    """The OIDs as text, for a parameter that is written `$1::text::oid[]`."""
    return "{" + ",".join(map(str, sorted(oids))) + "}"


def uses_of(db: Database, view: str, *, nested: bool = True) -> Uses:
    """What a view uses, and if `nested`, the views under it. It is empty if there is no such view."""
    version = major(db)
    if version not in _passed_self_test:
        self_test(db)
        _passed_self_test.add(version)
    uses = _read(db, view, nested)
    if version > NEWEST_TESTED:
        for node in sorted(uses.nodes):
            if not re.fullmatch(_KNOWN_NODES, node):
                raise _unreadable(db, f"The query has a node of the unknown type {node}.")
    return uses


def unstable_construct(db: Database, uses: Uses) -> str | None:
    """What the query does, other than calling a function, that can change with no write."""
    if uses.clock:
        return "reads the clock"
    if "SQLVALUEFUNCTION" in uses.nodes:
        return "reads the current user, schema or database"
    if "TABLESAMPLECLAUSE" in uses.nodes:
        return "reads a sample of a table"
    if uses.system_columns:
        return "reads a system column"
    if value(db, _CASTS_TO_A_MOMENT, oid_array(uses.parsed_types)):
        return 'casts text to a date or time, and so reads the clock if the text is "now"'
    return None


def self_test(db: Database) -> None:
    """Reads system views whose content is known. To miss a table would leave it unwatched."""
    (known,) = db.query(_LANDMARKS)
    users, mappings, published, labels = (
        _read(db, f"pg_catalog.{view}", nested=True)
        for view in ("pg_user", "pg_user_mappings", "pg_publication_tables", "pg_seclabels")
    )
    found = {
        "tables under a view": known["authid"] in users.relations,
        "function calls": {known["has_role"], known["oideq"]} <= mappings.functions,
        "operators": known["equals"] in mappings.operators,
        "CURRENT_USER": "SQLVALUEFUNCTION" in mappings.nodes,
        "aggregates": known["array_agg"] in published.functions,
        "casts": known["text"] in labels.parsed_types,
        "system columns": labels.system_columns,
    }
    for what, is_found in found.items():
        if not is_found:
            raise _unreadable(db, f"A self-test could not find {what} in a stored query.")


def _read(db: Database, view: str, nested: bool) -> Uses:
    uses = Uses()
    oid = value(db, "SELECT to_regclass($1)::oid::int8", view)
    waiting = {oid} if oid else set()
    while waiting:
        seen = set(uses.relations)
        for row in db.query(_TREES, oid_array(waiting)):
            uses.rules.add(row["rule"])
            _scan(row["tree"], uses)
        waiting = uses.relations - seen if nested else set()
    uses.relations.discard(oid)  # before 16, a view's tree names the view itself
    return uses


def _scan(tree: str, uses: Uses) -> None:
    """Depends on the names of fields, and not on their order."""
    open_nodes: list[str] = []
    for token in _TOKEN.finditer(tree):
        if token["node"]:
            open_nodes.append(token["node"])
            uses.nodes.add(token["node"])
        elif token["end"]:
            open_nodes.pop()
        elif token["field"]:
            _note(uses, open_nodes[-1], token["field"], int(token["number"]))


def _note(uses: Uses, node: str, name: str, number: int) -> None:
    if name == "relid" and number:
        uses.relations.add(number)
    elif name.endswith(("funcid", "fnoid")) and number:
        uses.functions.add(number)
    elif name == "opno":
        uses.operators.add(number)
    elif name == "varattno":
        uses.whole_rows |= number == 0
        uses.system_columns |= number < 0
    elif (node, name) in (("COERCEVIAIO", "resulttype"), ("JSONRETURNING", "typid")):
        uses.parsed_types.add(number)
    elif (node, name) == ("SQLVALUEFUNCTION", "op"):
        uses.clock |= number <= _LAST_CLOCK


def _unreadable(db: Database, detail: str) -> Error:
    message = f"cannot tell what a query reads on PostgreSQL {major(db)}"
    return Error(State.NOT_SUPPORTED, message, detail=detail, hint=_UPDATE_HINT)


# Newer servers. Each new kind of column or key has so far come as a new letter in a "char" column
# of the catalog, or as a new Boolean column.

KNOWN_LETTERS = {
    "attgenerated": "sv",
    "attidentity": "ad",
    "contype": "cfnptux",
    "confupdtype": " acdnr",
    "confdeltype": " acdnr",
    "confmatchtype": " fs",
}
KNOWN_FLAGS = {
    *("attalign", "attbyval", "attcompression", "atthasdef", "atthasmissing", "attisdropped"),
    *("attislocal", "attnotnull", "attstorage"),
    *("condeferrable", "condeferred", "conenforced", "conislocal", "connoinherit", "conperiod"),
    "convalidated",
    *("indcheckxmin", "indimmediate", "indisclustered", "indisexclusion", "indislive"),
    *("indisprimary", "indisready", "indisreplident", "indisunique", "indisvalid"),
    "indnullsnotdistinct",
}

# For each column and key: the flags in which it differs from an ordinary one, of pg_class itself.
_UNUSUAL_FLAGS = """
WITH part(kind, name, catalog, own, ordinary) AS (
  SELECT 'column', a.attname, 'pg_attribute'::regclass, to_jsonb(a), to_jsonb(o)
  FROM pg_attribute a, pg_attribute o
  WHERE a.attrelid = $1::regclass AND $2::jsonb ? a.attname
    AND o.attrelid = 'pg_class'::regclass AND o.attname = 'relpages'
  UNION ALL
  SELECT 'constraint', c.conname, 'pg_constraint'::regclass, to_jsonb(c), to_jsonb(o)
  FROM pg_constraint c, pg_constraint o
  WHERE c.conrelid = $1::regclass AND c.contype NOT IN ('c', 't')
    AND o.conrelid = 'pg_class'::regclass AND o.contype = 'p'
  UNION ALL
  SELECT 'index', relname, 'pg_index'::regclass, to_jsonb(i), to_jsonb(o)
  FROM pg_index i JOIN pg_class ON oid = i.indexrelid, pg_index o
  WHERE i.indrelid = $1::regclass AND i.indisunique AND o.indrelid = 'pg_class'::regclass AND o.indisprimary)
SELECT json_agg(ARRAY[kind, name::text, attname::text, own ->> attname] ORDER BY kind, name, attname)::text
FROM part JOIN pg_attribute ON attrelid = catalog AND atttypid IN ('bool'::regtype, '"char"'::regtype)
WHERE own -> attname <> ordinary -> attname"""

_VIRTUAL_OVER_SYSTEM_COLUMN = f"""
SELECT a.attname::text FROM pg_attribute a JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
WHERE a.attrelid = $1::regclass AND $2::jsonb ? a.attname AND {is_virtual("a")} AND EXISTS (
  SELECT FROM pg_depend WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid AND refobjsubid < 0)"""


def warn_if_untested(db: Database) -> None:
    if (version := major(db)) > NEWEST_TESTED:
        db.warn(
            f"pg_invariant has not been tested on PostgreSQL {version}",
            "It refuses kinds of columns and keys that it does not know, but may miss a new way to change rows.",
            _UPDATE_HINT,
        )


def refuse_unknown_kinds(db: Database, rule: str, snapshot: Snapshot) -> None:
    """Refuses to enforce a rule over a kind of column or key that this code was not written for."""
    for table in snapshot.tables.values():
        arguments = quote.qualified(table.name), json.dumps([c.name for c in table.columns])
        refusal = f'cannot enforce constraint "{rule}" on table "{table.name.name}"'
        for kind, name, flag, state in json_value(db, _UNUSUAL_FLAGS, *arguments) or ():
            if flag not in KNOWN_FLAGS and state not in list(KNOWN_LETTERS.get(flag, "")):
                detail = f'Its {kind} "{name}" is of an unknown kind: {flag} is "{state}".'
                raise Error(State.NOT_SUPPORTED, refusal, detail=detail, hint=_UPDATE_HINT)
        has_virtual = any(column.is_virtual for column in table.columns)
        if has_virtual and (column := value(db, _VIRTUAL_OVER_SYSTEM_COLUMN, *arguments)):
            detail = f'Its virtual column "{column}" is computed from a system column.'
            raise Error(State.NOT_SUPPORTED, refusal, detail=detail, hint="Make the column STORED.")
