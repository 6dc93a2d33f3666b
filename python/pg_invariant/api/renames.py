"""Rewrites a stored rule after something that it names was renamed.

The rule's view follows a rename by itself. Whatever the view now depends on that the snapshot
lacks is the new name of what the snapshot has and the view lacks.
"""

from dataclasses import replace
from typing import TypeVar

from pg_invariant.api import bindings
from pg_invariant.catalog.catalog import LiveCatalog
from pg_invariant.catalog.model import Model
from pg_invariant.catalog.names import spell_exactly
from pg_invariant.codegen.names import EXTENSION
from pg_invariant.database import Database
from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import frozen
from pg_invariant.ir.meanings import Enum, Function, Label, Meaning, Property
from pg_invariant.ir.schema import Attribute, ForeignKey, Join, Name, Role, SqlType
from pg_invariant.ir.snapshot import Snapshot
from pg_invariant.plan.definition import Definition

T = TypeVar("T")

# How a text fails when a name in it no longer leads where it did.
_UNREADABLE = {s for s in State if s.startswith(("42", "0A"))} - {State.NO_PRIVILEGE}

_DEPENDENCIES = """
SELECT DISTINCT CASE WHEN p.oid IS NULL THEN 'table' ELSE 'function' END AS kind,
  n.nspname::text AS schema, coalesce(c.relname, p.proname)::text AS name, a.attname::text AS column
FROM pg_rewrite r
JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
LEFT JOIN pg_class c ON d.refclassid = 'pg_class'::regclass AND c.oid = d.refobjid
  AND c.oid <> r.ev_class AND c.relkind <> 'c'
LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = d.refobjsubid
LEFT JOIN pg_proc p ON d.refclassid = 'pg_proc'::regclass AND p.oid = d.refobjid
JOIN pg_namespace n ON n.oid = coalesce(c.relnamespace, p.pronamespace)
WHERE r.ev_class = to_regclass($1)"""

_ENUMS = """
SELECT DISTINCT n.nspname::text AS schema, t.typname::text AS name, format_type(t.oid, -1) AS sql
FROM pg_rewrite r
JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
JOIN pg_type t ON d.refclassid = 'pg_type'::regclass AND t.oid = d.refobjid AND t.typtype = 'e'
JOIN pg_namespace n ON n.oid = t.typnamespace
WHERE r.ev_class = to_regclass($1)"""


@frozen
class Renames:
    tables: dict[Name, Name]
    columns: dict[tuple[Name, str], str]  # by the table's old name
    functions: dict[Name, Name]
    enums: dict[Name, Name]

    def __bool__(self) -> bool:
        return bool(self.tables or self.columns or self.functions or self.enums)

    def table(self, old: Name) -> Name:
        return self.tables.get(old, old)

    def column_names(self, table: Name, old: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(self.columns.get((table, name), name) for name in old)

    def key(self, old: ForeignKey) -> ForeignKey:
        return replace(
            old,
            table=self.table(old.table),
            columns=self.column_names(old.table, old.columns),
            target=self.table(old.target),
            target_columns=self.column_names(old.target, old.target_columns),
            declared=old.declared
            and old.declared.renamed(lambda name: self.columns.get((old.table, name), name)),
        )

    def joins(self, old: tuple[Join, ...]) -> tuple[Join, ...]:
        return tuple(Join(self.key(join.key), join.forward) for join in old)

    def snapshot(self, old: Snapshot) -> Snapshot:
        tables = [
            replace(
                table,
                name=self.table(name),
                key=self.column_names(name, table.key),
                columns=tuple(
                    replace(
                        c,
                        name=self.columns.get((name, c.name), c.name),
                        inputs=self.column_names(name, c.inputs),
                    )
                    for c in table.columns
                ),
            )
            for name, table in old.tables.items()
        ]
        called = [self.functions.get(name, name) for name in old.called]
        keys = list(map(self.key, old.keys))
        enums = {self.enums.get(name, name): found for name, found in old.named_enums.items()}
        return Snapshot(old.path, {t.name: t for t in tables}, keys, called, named_enums=enums)

    def property(self, old: Property) -> Property:
        member = old.member
        if isinstance(member, Role):
            member = Role(self.joins(member.joins))
        else:
            (column,) = self.column_names(member.table, (member.column,))
            member = Attribute(self.table(member.table), column)
        return Property(self.table(old.owner), self.joins(old.ascent), member)


def find_renames(db: Database, stored: Definition) -> Renames:
    rows = db.query(_DEPENDENCIES, EXTENSION.sql("rule", stored.id))
    now: dict[str, dict[Name, set[str]]] = {"table": {}, "function": {}}
    for row in rows:
        columns = now[row["kind"]].setdefault(Name(row["schema"], row["name"]), set())
        columns.update([row["column"]] if row["column"] else [])
    tables = _pair_names(set(stored.tables), set(now["table"]))
    columns_renamed = {}
    for name, table in stored.snapshot.tables.items():
        before = {column.name for column in table.columns}
        after = now["table"].get(tables.get(name, name), before)
        pairs = _pair(before, after)
        if len(before - after) == 1 and len(after - before) > 1:
            # Renamed, but to which? It keeps its old name here, which `rewritten` refuses.
            pairs = {old: old for old in before - after}
        columns_renamed.update({(name, old): new for old, new in pairs.items()})
    called = {name for name in stored.snapshot.called if name.schema != "pg_catalog"}
    functions = _pair_names(called, set(now["function"]))
    return Renames(tables, columns_renamed, functions, _renamed_enums(db, stored))


def has_renamed_label(db: Database, stored: Definition) -> bool:
    if not any(type_.labels for type_ in stored.snapshot.value_types):
        return False
    labels = _renamed_labels(stored.snapshot, stored.snapshot.refreshed(LiveCatalog(db, [])))
    return any(label.text != before for (_, before), label in labels.items())


def _renamed_enums(db: Database, stored: Definition) -> dict[Name, Name]:
    named = set(stored.snapshot.named_enums)
    if not named:
        return {}
    unchanged = {found.sql for found in stored.snapshot.value_types}
    rows = db.query(_ENUMS, EXTENSION.sql("rule", stored.id))
    now = {Name(row["schema"], row["name"]): row["sql"] for row in rows}
    return _pair_names(named, {name for name in now if name in named or now[name] not in unchanged})


def _pair(before: set[T], after: set[T]) -> dict[T, T]:
    """Maps the name that went to the name that came, if there is one of each.

    One command renames one thing.
    """
    gone, come = before - after, after - before
    return {gone.pop(): come.pop()} if len(gone) == len(come) == 1 else {}


def _pair_names(before: set[Name], after: set[Name]) -> dict[Name, Name]:
    """Maps old qualified names to new.

    Renaming a schema moves many things, which keep their own names.
    """
    come = {name.name: name for name in after - before}
    moved = {name: come[name.name] for name in before - after if name.name in come}
    return moved or _pair(before, after)


def rewritten(db: Database, stored: Definition, renames: Renames) -> Definition:
    """The rule, with a text that means under the new names what it meant under the old."""
    try:
        return _rewritten(db, stored, renames)
    except Error as error:
        if not renames or error.sqlstate not in _UNREADABLE:
            raise
        raise _cannot_follow(
            stored, f"With the new name, the constraint's text does not compile: {error.message}."
        ) from None


def _cannot_follow(stored: Definition, detail: str) -> Error:
    message = f'constraint "{stored.name}" cannot follow the new name'
    hint = "Drop the constraint, do the rename, and add the constraint again."
    return Error(State.STILL_NEEDED, message, detail=detail, hint=hint)


def _rewritten(db: Database, stored: Definition, renames: Renames) -> Definition:
    renamed, catalog = renames.snapshot(stored.snapshot), LiveCatalog(db, [])
    for name, table in renamed.tables.items():
        # A view that shows whole rows depends on every column, which hides the renamed one.
        if lost := [c.name for c in table.columns if not catalog.table(name).has_column(c.name)]:
            detail = f'It is unclear which column of "{name.name}" is the former "{lost[0]}".'
            raise _cannot_follow(stored, detail)
    snapshot = renamed.refreshed(catalog)
    labels = _renamed_labels(stored.snapshot, snapshot)
    # Functions and types answer only to their new names, so the old text is read with those.
    reading = _with_types_of(stored.snapshot, snapshot)
    reading.aliases = renames.functions
    mentions = bindings.compile_stored(db, replace(stored, snapshot=reading)).mentions
    speller = _Speller(Model(snapshot), Model(LiveCatalog(db, snapshot.path)), renames, labels)
    text = stored.text
    meant: list[Meaning] = []
    for span in sorted(mentions, key=lambda span: -span.start):
        meaning, spelling = speller.respell(span, mentions[span])
        text = text[: span.start] + spelling + text[span.end :]
        meant.insert(0, meaning)
    deferred = [key._replace(table=renames.table(key.table)) for key in stored.deferred_keys]
    result = replace(stored, text=text, snapshot=snapshot, deferred_keys=deferred)
    found = bindings.compile_stored(db, result).mentions
    if [found[span] for span in sorted(found, key=lambda span: span.start)] != meant:
        raise Error(
            State.STILL_NEEDED,
            f'the new name would change what constraint "{stored.name}" means',
            hint="Choose another name, or drop the constraint and add it again.",
        )
    return result


def _renamed_labels(before: Snapshot, after: Snapshot) -> dict[tuple[str, str], Label]:
    found = {}
    for old, new in zip(before.value_types, after.value_types, strict=True):
        pairs = _pair(set(old.labels), set(new.labels))
        found.update(
            {(new.sql, text): Label(new.sql, pairs.get(text, text)) for text in old.labels}
        )
    return found


def _with_types_of(old: Snapshot, new: Snapshot) -> Snapshot:
    """The old names and enum values, with each type and collation under its present name."""

    def retyped(before: SqlType, after: SqlType) -> SqlType:
        element = before.element and after.element and retyped(before.element, after.element)
        return replace(after, labels=before.labels, element=element)

    tables = {
        before.name: replace(
            before,
            columns=tuple(
                replace(now, name=then.name, type=retyped(then.type, now.type))
                for then, now in zip(before.columns, after.columns, strict=True)
            ),
        )
        for before, after in zip(old.tables.values(), new.tables.values(), strict=True)
    }
    pairs = zip(old.named_enums.items(), new.named_enums.values(), strict=True)
    enums = {name: retyped(before, after) for (name, before), after in pairs}
    return replace(old, tables=tables, named_enums=enums)


@frozen
class _Speller:
    frozen: Model  # what the stored rule sees
    live: Model  # what someone who adds the text again would see
    renames: Renames
    labels: dict[tuple[str, str], Label]

    def respell(self, span: Span, old: Meaning) -> tuple[Meaning, str]:
        match old:
            case Name():
                table = self.renames.table(old)
                return table, str(span) if table == old else self.live.spell_class(table)
            case Property():
                new = self.renames.property(old)
                if self.frozen.means(new.owner, str(span), new):
                    return new, str(span)
                return new, self._spell_property(new)
            case Function():
                name = self.renames.functions.get(old.name, old.name)
                return Function(name), str(span) if name == old.name else self._spell(name)
            case Enum():
                name = self.renames.enums.get(old.name, old.name)
                return Enum(name), str(span) if name == old.name else self._spell(name)
        label = self.labels.get((old.type, old.text), old)
        if label.text == old.text:
            return label, str(span)
        if str(span)[0] not in "'‘’#":  # the name in an enum literal
            return label, spell_exactly(label.text)
        escaped = label.text.replace("\\", "\\\\").replace("'", "\\'")
        return label, f"'{escaped}'"

    def _spell(self, name: Name) -> str:
        if name.schema in self.frozen.catalog.path:
            return spell_exactly(name.name)
        return f"{spell_exactly(name.schema)}::{spell_exactly(name.name)}"

    def _spell_property(self, wanted: Property) -> str:
        for spelling in self.live.property_spellings(wanted.owner, wanted):
            if self.frozen.means(wanted.owner, spelling, wanted):
                return spelling
        return self.frozen.spell_property(wanted.owner, wanted)
