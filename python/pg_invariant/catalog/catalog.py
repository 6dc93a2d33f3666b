"""Reads tables, keys and types from pg_catalog, each only when it is first needed."""

import json
import re
from dataclasses import replace
from typing import Any

from pg_invariant.catalog import version
from pg_invariant.catalog.foreign_keys import INDEX_KEY, UNIQUE_INDEX, ForeignKeys, column_names
from pg_invariant.catalog.names import fold
from pg_invariant.database import TRUSTED_PATH, Database, json_value, settings
from pg_invariant.ir.schema import Column, ForeignKey, Name, SqlType, Table

# Under these settings, PostgreSQL prints SQL that reads the same under any others.
PRINTING = {
    "search_path": TRUSTED_PATH,
    "DateStyle": "ISO",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "bytea_output": "hex",
    "extra_float_digits": "1",
    "quote_all_identifiers": "off",
}

# Each search by name scans pg_class, so after this many it is better to read all names.
_MOST_SEARCHES = 8

# Names beyond ASCII are always returned, since lower() depends on the database's locale.
_FOLDS_TO = """(lower(replace({0}, '_', '') COLLATE "C") = $1 OR {0} ~ '[^\\x01-\\x7f]')"""

_TABLE_NAMES = f"""
SELECT n.nspname::text AS schema, c.relname::text AS name
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT pg_is_other_temp_schema(n.oid)
  AND n.nspname NOT IN ('pg_catalog', 'information_schema', 'invariant', 'invariant_rules')
  AND NOT starts_with(n.nspname, 'invariant_script_')
  AND ($1::text IS NULL OR {_FOLDS_TO.format("c.relname")})
ORDER BY 1, 2"""

_FUNCTIONS = f"""
SELECT DISTINCT n.nspname::text AS schema, p.proname::text AS name
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
WHERE p.prokind = 'f' AND NOT p.proretset AND {_FOLDS_TO.format("p.proname")}"""

_ENUMS = """
SELECT n.nspname::text AS schema, t.typname::text AS name, t.oid::int8 AS oid
FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace
WHERE t.typtype = 'e' AND NOT pg_is_other_temp_schema(n.oid) ORDER BY 1, 2"""

RELATION = """(SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = $1::name AND c.relname = $2::name)"""


_TABLE = f"""
SELECT json_build_object(
  'kind', c.relkind, 'temporary', c.relpersistence = 't',
  'has_children', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
  'columns', ARRAY(
    SELECT json_build_object(
      'name', a.attname, 'type', a.atttypid::int8, 'is_domain', t.typtype = 'd',
      -- A partition checks its own expression for a virtual column, but a query reads the parent's.
      'not_null', {version.holds_no_null("a")}
        AND NOT ({version.is_virtual("a")} AND (c.relhassubclass OR c.relkind = 'p')),
      'collation', CASE WHEN a.attcollation NOT IN (0, 100) THEN a.attcollation::regcollation::text END,
      'is_generated', a.attgenerated <> '')
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum),
  'unique', ARRAY(
    SELECT json_build_array({column_names("c.oid", INDEX_KEY)}, {version.is_without_overlaps("i")})
    FROM pg_index i
    WHERE i.indrelid = c.oid AND {UNIQUE_INDEX}
    ORDER BY i.indisprimary DESC, i.indnkeyatts, i.indexrelid),
  'references', ARRAY(
    SELECT to_json({column_names("c.oid", "f.conkey")}) FROM pg_constraint f
    WHERE f.conrelid = c.oid AND f.contype = 'f' AND f.conparentid = 0),
  'loose', CASE WHEN c.relhassubclass AND c.relkind = 'r' THEN ARRAY(
    WITH RECURSIVE family(oid) AS (
      SELECT c.oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid)
    SELECT DISTINCT a.attname FROM family JOIN pg_attribute a ON a.attrelid = family.oid
    WHERE NOT {version.holds_no_null("a")}) ELSE '{{}}' END
)::text FROM pg_class c WHERE c.oid = {RELATION}"""

# pg_get_expr leaves out the cast to the column's type.
_GENERATED = f"""
SELECT json_object_agg(a.attname, json_build_object(
  'expression', format('CAST(%s AS %s)', pg_get_expr(d.adbin, d.adrelid), format_type(a.atttypid, a.atttypmod)),
  'inputs', ARRAY(
    SELECT attname FROM pg_attribute
    WHERE attrelid = a.attrelid AND attnum > 0 AND attnum <> a.attnum AND attnum IN (
      SELECT refobjsubid FROM pg_depend
      WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid
        AND refclassid = 'pg_class'::regclass AND refobjid = a.attrelid)
    ORDER BY attnum),
  'is_virtual', {version.is_virtual("a")}))::text
FROM pg_attribute a JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
WHERE a.attrelid = {RELATION} AND a.attgenerated <> ''"""

_TYPES = """
SELECT json_object_agg(t.oid, json_build_object(
  'base', nullif(t.typbasetype, 0)::int8,
  'element', CASE WHEN t.typcategory = 'A' THEN t.typelem::int8 END,
  'sql', format_type(t.oid, -1),
  'category', t.typcategory,
  'operators', coalesce((
    SELECT n.nspname FROM pg_opclass o JOIN pg_namespace n ON n.oid = o.opcnamespace
    WHERE o.opcintype = t.oid AND o.opcdefault AND o.opcmethod = 403), 'pg_catalog'),
  'hashable', t.typtype = 'e' OR t.oid = 'varchar'::regtype OR EXISTS (
    SELECT FROM pg_opclass o WHERE o.opcintype = t.oid AND o.opcdefault AND o.opcmethod = 405
      AND (t.typname = 'geometry'
        OR EXISTS (SELECT FROM pg_amproc WHERE amprocfamily = o.opcfamily AND amprocnum = 2))),
  'labels', ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
))::text
FROM pg_type t WHERE t.oid = ANY (translate($1, '[]', '{}')::oid[])"""


class LiveCatalog:
    """The database as it is now. The caller has put the trusted search path in place."""

    def __init__(self, db: Database, path: list[str]) -> None:
        self.db = db
        self.path = [schema for schema in path if schema != "pg_catalog"]
        self._names: dict[str | None, list[Name]] = {}
        self._tables: dict[Name, Table | None] = {}
        self._unique_keys: dict[Name, list[list[str]]] = {}
        self._foreign_keys = ForeignKeys(db)
        self._type_rows: dict[int, Any] = {}
        self._enums: dict[Name, SqlType] | None = None

    def table_names(self, like: str | None = None) -> list[Name]:
        folded = like and fold(like)
        if folded in self._names or None in self._names:
            return self._names.get(folded, [])
        if folded is None or len(self._names) >= _MOST_SEARCHES:
            names = [Name(**row) for row in self.db.query(_TABLE_NAMES, None)]
            self._names = {None: names}
            for name in names:
                self._names.setdefault(fold(name.name), []).append(name)
        else:
            self._names[folded] = [Name(**row) for row in self.db.query(_TABLE_NAMES, folded)]
        return self._names.get(folded, [])

    def read_ahead(self, text: str) -> None:
        """For a text that may name many tables: a few large queries take the place of several for each."""
        self.table_names()
        words = set(re.findall(r"\w+", text))
        named = (name for word in words for name in self.table_names(word))
        self._foreign_keys.read(name for name in named if name.schema in self.path)

    def functions(self, like: str) -> dict[Name, Name]:
        return {Name(**row): Name(**row) for row in self.db.query(_FUNCTIONS, fold(like))}

    def enums(self) -> dict[Name, SqlType]:
        if self._enums is None:
            rows = self.db.query(_ENUMS)
            self._fetch_types([row["oid"] for row in rows])
            self._enums = {Name(row["schema"], row["name"]): self.type(row["oid"]) for row in rows}
        return self._enums

    def table(self, name: Name) -> Table:
        table = self.table_if_exists(name)
        assert table is not None, name
        return table

    def table_if_exists(self, name: Name) -> Table | None:
        if name not in self._tables:
            row = self._with_plain_names(_TABLE, *name)
            self._tables[name] = row and self._build_table(name, row)
        return self._tables[name]

    def is_unique(self, name: Name, columns: tuple[str, ...]) -> bool:
        self.table(name)
        return any(set(key) <= set(columns) for key in self._unique_keys[name])

    def foreign_keys(self, name: Name) -> list[ForeignKey]:
        return self._foreign_keys.of(name)

    def type(self, oid: int) -> SqlType:
        self._fetch_types([oid])
        row = self._type_rows[oid]
        if row["base"]:
            return self.type(row["base"])
        element = self.type(row["element"]) if row["element"] else None
        hashable = element.hashable if element else row["hashable"]
        labels = tuple(row["labels"])
        return SqlType(row["sql"], row["category"], row["operators"], hashable, labels, element)

    def _with_plain_names(self, query: str, *parameters: str) -> Any:
        """Types and collations are compared by their printed names."""
        guarded = f"SELECT ({query}) AS found, current_setting('quote_all_identifiers') AS quoting"
        (row,) = self.db.query(guarded, *parameters)
        if row["quoting"] == "off":
            return row["found"] and json.loads(row["found"])
        with settings(self.db, {"quote_all_identifiers": "off"}):
            return json_value(self.db, query, *parameters)

    def _fetch_types(self, oids: list[int]) -> None:
        if missing := sorted(set(oids) - set(self._type_rows)):
            rows = self._with_plain_names(_TYPES, json.dumps(missing))
            self._type_rows.update({int(oid): row for oid, row in rows.items()})

    def _build_columns(self, name: Name, row: dict[str, Any]) -> tuple[Column, ...]:
        self._fetch_types([column["type"] for column in row["columns"]])
        generated: dict[str, Any] = {}
        if any(column["is_generated"] for column in row["columns"]):
            with settings(self.db, PRINTING):
                generated = json_value(self.db, _GENERATED, *name) or {}
        # Nothing checks NOT NULL on a foreign table, and an inheriting table may drop it.
        trusted = row["kind"] != "f"
        columns = []
        for each in row["columns"]:
            not_null = trusted and each["not_null"] and each["name"] not in row["loose"]
            column = Column(
                each["name"],
                self.type(each["type"]),
                not_null,
                each["collation"],
                each["is_domain"],
            )
            if formula := generated.get(column.name):
                column = replace(column, **formula | {"inputs": tuple(formula["inputs"])})
            columns.append(column)
        return tuple(columns)

    def _build_table(self, name: Name, row: dict[str, Any]) -> Table:
        columns = self._build_columns(name, row)
        self._unique_keys[name] = [key for key, _ in row["unique"]]
        # A key WITHOUT OVERLAPS has a row for each period of one thing, so it does not name an object.
        unique = [key for key, without_overlaps in row["unique"] if not without_overlaps]
        required = {column.name for column in columns if column.not_null}
        key = next((tuple(key) for key in unique if set(key) <= required), ())
        linking = {column for reference in row["references"] for column in reference}
        others = tuple(column.name for column in columns if column.name not in linking)
        is_link = len(row["references"]) == 2 and (not others or (len(key) == 1 and others == key))
        link_is_unique = is_link and any(set(key) <= linking for key in unique)
        own = [key for key in self.foreign_keys(name) if key.table == name]
        ends = [key for key in own if key.is_end]
        if len(ends) == 2:
            link_is_unique = any(set(key) <= {*ends[0].columns, *ends[1].columns} for key in unique)
        superclass = next((key.target.name for key in own if key.is_subclass), None)
        may_link = len(own) == 2 and not superclass and all(key.target != name for key in own)
        return Table(
            name,
            row["kind"],
            columns,
            key,
            row["temporary"],
            is_link,
            link_is_unique,
            superclass,
            row["has_children"],
            may_link,
        )
