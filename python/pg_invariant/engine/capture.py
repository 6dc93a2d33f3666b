"""The triggers on users' tables, which record events for all the rules of one queue."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pg_invariant.engine import names
from pg_invariant.engine.names import when
from pg_invariant.engine.record import Record
from pg_invariant.engine.shapes import Shape
from pg_invariant.model.schema import Column, Name
from pg_invariant.rules.rule import Timing
from pg_invariant.rules.watches import ANY_COLUMN, Watch
from pg_invariant.sql import quote
from pg_invariant.sql.quote import identifier

# A statement's rows are recorded in events of this many, which bounds the memory that one takes.
_CHUNK = 20_000
_SIDES = {"INSERT": "new", "DELETE": "old"}


@dataclass(frozen=True)
class Trigger:
    table: Name
    name: str
    timing: str  # what stands between its name and ON
    options: str
    function: str
    arguments: tuple[str, ...] = ()

    @property
    def stamp(self) -> str:
        """Its last argument, by which an installed trigger is known to be this one."""
        return quote.digest(repr((self.timing, self.options, self.function, self.arguments)))

    def definition(self) -> str:
        arguments = ", ".join(map(quote.literal, (*self.arguments, self.stamp)))
        return (
            f"CREATE OR REPLACE TRIGGER {identifier(self.name)} {self.timing}"
            f" ON {quote.qualified(self.table)} {self.options}"
            f" EXECUTE FUNCTION {self.function}({arguments})"
        )


def _tag(table: Name) -> str:
    return quote.digest(repr(tuple(table)))[:6]


def trigger_name(queue: str, watched: Name, operation: str) -> str:
    """A partition may be watched both for itself and for its parent."""
    return f"invariant_{queue}_{_tag(watched)}_{operation.lower()}"


class Capture:
    """What the rules of one queue need recorded of one table."""

    def __init__(self, queue: str, shape: Shape, records: Sequence[Record]) -> None:
        self.queue = queue
        self.shape = shape
        self.records = records
        self.watches = [w for record in records for w in record.watches if w.table == shape.name]
        self.columns: dict[str, Column] = {
            column.name: column
            for record in records
            for column in record.snapshot.table(shape.name).columns
        }
        self.recorded = sorted({name for watch in self.watches for name in watch.recorded})
        self.function_name = names.generated(f"capture {queue} {_tag(shape.name)}", shape.name.name)

    def triggers(self) -> Iterator[Trigger]:
        shape, function = self.shape, quote.qualified(self.function_name)

        def trigger(table: Name, operation: str, options: str) -> Trigger:
            name = trigger_name(self.queue, shape.name, operation)
            return Trigger(table, name, f"AFTER {operation}", options, function)

        # PostgreSQL copies row triggers to partitions, but not to inheriting tables.
        for table in (shape.name,) if shape.partitioned else shape.members:
            for operation, side in _SIDES.items():
                if self._is_batched(operation):
                    batch = f"REFERENCING {side.upper()} TABLE AS changed FOR EACH STATEMENT"
                    yield trigger(table, operation, batch)
                elif self._watching(operation):
                    yield trigger(table, operation, _for_each_row(self._could_hurt(operation)))
            if changed := {str(watch.changed) for watch in self._watching("UPDATE")}:
                differs = None if ANY_COLUMN in changed else _differs(sorted(changed))
                yield trigger(table, "UPDATE", _for_each_row(differs, self._could_hurt("UPDATE")))
        for table in shape.members:
            # Always there, since it also marks the table as one that a rule reads.
            yield trigger(table, "TRUNCATE", "FOR EACH STATEMENT")
            yield from self._statement_bounds(table)

    def _could_hurt(self, operation: str) -> str | None:
        """A test for the trigger's WHEN clause, which spares a harmless row the call."""
        conditions = list(dict.fromkeys(watch.condition for watch in self._watching(operation)))
        return None if None in conditions else f"({' OR '.join(map(str, conditions))})"

    def _is_batched(self, operation: str) -> bool:
        """A rule on one row is broken by so few rows that it is cheapest to test each in passing."""
        if operation not in _SIDES or not (self.shape.stands_alone and self._watching(operation)):
            return False
        watchers = (r for r in self.records if set(r.watches) & set(self._watching(operation)))
        return not (
            self._could_hurt(operation) and all(record.reads_one_row for record in watchers)
        )

    def _statement_bounds(self, table: Name) -> Iterator[Trigger]:
        """These tell an immediate check to wait for cascades and for the user's own triggers."""
        timing = self.records[0].timing
        shapes = (shape for record in self.records for shape in record.shapes)
        if timing is Timing.DEFERRED and not any(shape.has_side_effects for shape in shapes):
            return
        writes, each = "INSERT OR UPDATE OR DELETE OR TRUNCATE", "FOR EACH STATEMENT"
        arguments = (self.queue, str(timing))
        begin, end = f"invariant_{self.queue}_begin", f"zz_invariant_{self.queue}_end"  # fires last
        yield Trigger(
            table, begin, f"BEFORE {writes}", each, "invariant.begin_statement", arguments
        )
        yield Trigger(table, end, f"AFTER {writes}", each, "invariant.end_statement", arguments)

    def function(self) -> names.Function:
        steps = []
        for operation in ("UPDATE", "INSERT", "DELETE", "TRUNCATE"):
            if watches := self._watching(operation):
                batched = self._is_batched(operation)
                record = self._record_statement(watches) if batched else self._record_row(watches)
                steps.append(when(f"TG_OP = '{operation}'", [*record, "RETURN NULL;"]))
        plain = all(column.type.is_plain for column in self.columns.values())
        return names.Function(
            self.function_name,
            "",
            "trigger",
            names.block([*steps, "RETURN NULL;"], ["found_kinds text[];", "recorded bigint;"]),
            definer=True,
            settings={"search_path": names.AS_OWNER["search_path"]}
            | ({} if plain else names.TEXT_FORMS),
        )

    def _watching(self, operation: str) -> list[Watch]:
        found = {watch.kind: watch for watch in self.watches if watch.operation == operation}
        return [found[kind] for kind in sorted(found)]

    def _values(self, side: str) -> list[tuple[str, str]]:
        return [(name, f"{side}.{identifier(name)}::text") for name in self.recorded]

    def _record_row(self, watches: Sequence[Watch]) -> list[str]:
        tests = []
        for watch in watches:
            conditions = [_differs([watch.changed])] if watch.changed is not None else []
            test = " AND ".join(conditions + ([watch.condition] if watch.condition else []))
            tests.append(f"CASE WHEN {test or 'true'} THEN '{watch.kind}' END")
        sides = sorted({watch.side for watch in watches if watch.operation != "TRUNCATE"})
        rows = [
            "json_build_array(json_build_object("
            + ", ".join(f"{quote.literal(name)}, {sql}" for name, sql in self._values(side))
            + "))"
            for side in sides
        ]
        columns = ", ".join(["kinds", *(f"{side}_rows" for side in sides)])
        insert = (
            f"INSERT INTO {names.sql_name('events', self.queue)} ({columns})\n"
            f"VALUES ({', '.join(['found_kinds', *rows])});"
        )
        listed = ",\n  ".join(tests)
        return [
            f"found_kinds := array_remove(ARRAY[\n  {listed}], NULL);",
            when("found_kinds <> '{}'", [insert]),
        ]

    def _record_statement(self, watches: Sequence[Watch]) -> list[str]:
        side, steps = watches[0].side, []
        values = ", ".join(f"{sql} AS {identifier(name)}" for name, sql in self._values(side))
        for condition in dict.fromkeys(watch.condition for watch in watches):
            kinds = ",".join(watch.kind for watch in watches if watch.condition == condition)
            insert = f"INSERT INTO {names.sql_name('events', self.queue)} (kinds, {side}_rows)"
            rows = f"SELECT {values} FROM changed AS {side} WHERE {condition or 'true'}"
            rest = (
                f"{insert}\nSELECT '{{{kinds}}}', json_agg(numbered.item)\n"
                f"FROM (SELECT to_json(r.*) AS item, row_number() OVER () / {_CHUNK} AS chunk\n"
                f"  FROM ({rows} OFFSET {_CHUNK}) AS r) AS numbered\nGROUP BY numbered.chunk;"
            )
            steps += [
                f"{insert}\nSELECT '{{{kinds}}}', json_agg(r.*)\n"
                f"FROM ({rows} LIMIT {_CHUNK}) AS r\n"
                f"HAVING count(*) > 0\nRETURNING json_array_length({side}_rows) INTO recorded;",
                when(f"recorded = {_CHUNK}", [rest]),
            ]
        return steps


def _for_each_row(*conditions: str | None) -> str:
    test = " AND ".join(filter(None, conditions))
    return f"FOR EACH ROW WHEN ({test})" if test else "FOR EACH ROW"


def _differs(columns: Sequence[str]) -> str:
    """Compares bytes, which works for any type and needs no operator on the search path."""
    old, new = (
        side
        if ANY_COLUMN in columns
        else f"ROW({', '.join(f'{side}.{identifier(c)}' for c in columns)})"
        for side in ("old", "new")
    )
    return f"NOT pg_catalog.record_image_eq({old}, {new})"
