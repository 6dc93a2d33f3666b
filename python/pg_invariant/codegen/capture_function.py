"""The trigger function that records one table's events, for all the rules of one queue."""

from collections.abc import Sequence

from pg_invariant.codegen import cascade, names, plpgsql, recorded, totals
from pg_invariant.codegen.capture import MANY_ROWS, Capture
from pg_invariant.codegen.objects import Function
from pg_invariant.codegen.plpgsql import Comment, If, Loop, Statement, Variables, commented
from pg_invariant.ir import quote
from pg_invariant.ir.events import Subscription
from pg_invariant.ir.quote import identifier
from pg_invariant.plan.settings import TEXT_FORMS

# A statement's rows are recorded in events of this many, which bounds the memory that one takes.
_CHUNK = 20_000
_CHUNK_BYTES = 2_000_000  # where one value, such as a geometry, can be large
_LONGEST_NOTE = 4000
_EVENTS = """An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
invariant.last_* points to the transaction's latest event."""


def capture_function(capture: Capture) -> Function:
    variables = Variables()
    writer = _Writer(capture, variables)
    steps = cascade.guard_capture(capture.target, capture.queue, capture.traits.name, capture.rules)
    if capture.of_moves:
        move = If("TG_WHEN = 'BEFORE' AND TG_OP = 'UPDATE'", [*writer.move(), "RETURN new;"])
        steps += commented("A row may be about to move between partitions.", [move])
    for operation in ("INSERT", "UPDATE", "DELETE"):
        row, statement = writer.row(operation), writer.statement(operation)
        if row and statement:
            row = [If("TG_LEVEL = 'ROW'", row, statement)]
        if row or statement:
            own = [*(row or statement), *writer.check(operation), plpgsql.END_OF_TRIGGER]
            steps.append(If(f"TG_OP = '{operation}'", own))
    if truncation := writer.truncation():
        steps.append(If("TG_OP = 'TRUNCATE'", [*truncation, *writer.check("TRUNCATE")]))
    # A date in a condition is written in a form that reads the same under any settings.
    shown = [column for operation in recorded.SIDES for column in capture.recorded(operation)]
    is_plain = all(c.type.is_plain and not c.is_virtual for c in shown)
    is_plain = is_plain and all(
        c.type.is_plain or c.type.category == "D" for c in capture.columns.values()
    )
    pinned = {"search_path": names.AS_OWNER["search_path"]} | ({} if is_plain else TEXT_FORMS)
    if capture.watching("DELETE", per_write=True):  # TRUNCATE has it read the table
        pinned |= {"row_security": "off"}
    purpose = f"Records the changes to {quote.qualified(capture.traits.name)} that these rules must check."
    heading = "\n".join([*(rule.text for rule in capture.rules), "", purpose, _EVENTS])
    body = plpgsql.body(heading, [*steps, "RETURN NULL;"], variables, columns_win=True)
    comment = (
        f"Records the changes to {quote.qualified(capture.traits.name)} for {capture.served()}."
    )
    return Function(
        capture.function_name, "", "trigger", body, comment, definer=True, settings=pinned
    )


def replay(capture: Capture, variables: Variables, operation: str, rows: str) -> list[Statement]:
    """Records these rows as if a statement had inserted or deleted them."""
    subscriptions = capture.watching(operation)
    return _Writer(capture, variables).chunks(
        operation, subscriptions, f"{rows} AS {recorded.SIDES[operation][0]}"
    )


class _Writer:
    def __init__(self, capture: Capture, variables: Variables) -> None:
        self._capture = capture
        self._variables = variables
        self._events = capture.target.sql("events", capture.queue)

    def row(self, operation: str) -> list[Statement]:
        capture = self._capture
        if not capture.has_trigger(operation, for_each_row=True):
            return []
        return self._one_row(operation, capture.by_row(operation))

    def move(self) -> list[Statement]:
        stored = [c for c in self._capture.columns.values() if c.expression and not c.is_virtual]
        computed = [f"new.{identifier(c.name)} := {recorded.computed('new', c)};" for c in stored]
        guard: list[Statement] = []
        if self._capture.traits.alters_moved_rows:
            context = self._variables.declare("callers", "text")
            guard = [
                f"GET DIAGNOSTICS {context} = PG_CONTEXT;",
                f"PERFORM {self._capture.target.runtime}.require_move_is_seen(TG_RELID, {context});",
            ]
        return [
            *guard,
            *commented("A generated column has no new value yet.", computed),
            *self._one_row("UPDATE", self._capture.of_moves),
            *self.check("UPDATE"),
        ]

    def statement(self, operation: str) -> list[Statement]:
        capture = self._capture
        if not capture.has_trigger(operation, for_each_row=False):
            return []
        subscriptions = capture.by_statement(operation)
        if operation == "UPDATE":
            return self._updates(subscriptions)
        (side,) = recorded.SIDES[operation]
        rows = f"{side}_table"
        if operation == "INSERT" and (deciding := capture.inserts_differ_by()):
            rows = f"(SELECT DISTINCT ON ({', '.join(f't.{identifier(n)}' for n in deciding)}) t.* FROM {rows} AS t)"
        many = self.chunks(operation, subscriptions, f"{rows} AS {side}")
        if capture.traits.partitioned:  # a partition's columns may be in another order
            return many
        if self._is_one_kind(operation, subscriptions):
            return self._one_kind(operation, subscriptions[0], many)
        is_many = self._variables.declare("is_many", "boolean")
        wanted = [
            identifier(name) for name, column in capture.columns.items() if not column.is_virtual
        ]
        first = (
            f"SELECT {', '.join([*(f't.{name}' for name in wanted), f'EXISTS (SELECT FROM {side}_table OFFSET 1)'])}\n"
            f"INTO {', '.join([*(f'{side}.{name}' for name in wanted), is_many])} FROM {side}_table AS t LIMIT 1;"
        )
        one = self._one_row(operation, subscriptions)
        is_one = f"NOT {is_many}"  # null if there is no row
        if len(one) == 1 and isinstance(one[0], If) and one[0].condition:
            is_one, one = f"{is_one} AND {one[0].condition}", list(one[0].then)
        steps: list[Statement] = [first, If(is_one, one, [If(is_many, many)])]
        if any(column.is_domain for column in capture.columns.values()):  # it may refuse a null
            steps = [If(f"EXISTS (SELECT FROM {side}_table)", steps)]
        return commented("One row is recorded as a row trigger would.", steps)

    def _is_one_kind(self, operation: str, subscriptions: Sequence[Subscription]) -> bool:
        """Whether a row is either recorded as one kind of change, or left alone."""
        capture = self._capture
        if operation == "INSERT" and (
            capture.notes_new_rows or any(capture.insert_checks().values())
        ):
            return False
        return len(subscriptions) == 1 and not subscriptions[0].total

    def _one_kind(
        self, operation: str, only: Subscription, many: list[Statement]
    ) -> list[Statement]:
        """The commonest case, and the cheapest, since no row is read into variables."""
        (side,) = recorded.SIDES[operation]
        rows = f"FROM {side}_table AS {side}"
        rows += f" WHERE {only.condition}" if only.condition else ""
        count = self._variables.declare("rows_that_matter", "bigint")
        types = quote.text_array([only.event_type])
        one = self._insert_row(operation, types, self._rules([only]), rows)
        record: list[Statement] = [
            f"GET DIAGNOSTICS {count} = ROW_COUNT;",
            If(f"{count} = 1", [one], many),
        ]
        return [f"PERFORM {rows} LIMIT 2;", If("FOUND", record)]

    def truncation(self) -> list[Statement]:
        capture = self._capture
        steps: list[Statement] = []
        if deletes := capture.watching("DELETE", per_write=True):
            rows = self._chunk_query("DELETE", deletes, "ONLY \0 AS old")
            before, after = (quote.literal(piece) for piece in rows.split("\0"))
            each = [
                f"PERFORM {capture.target.runtime}.require_all_rows_visible(TG_RELID);",
                self._insert_chunks(
                    "DELETE", deletes, f"EXECUTE {before} || TG_RELID::regclass || {after}"
                ),
                *self.check("TRUNCATE"),
                "RETURN NULL;",
            ]
            steps += commented("TRUNCATE deletes each row.", [If("TG_WHEN = 'BEFORE'", each)])
        if subscriptions := capture.watching("TRUNCATE"):
            types = quote.text_array(each.event_type for each in subscriptions)
            steps.append(self._insert(f"{types}, {self._rules(subscriptions)}", []))
        return steps

    def check(self, operation: str) -> list[Statement]:
        """Has what was just recorded checked, unless a later trigger does."""
        capture = self._capture
        if not capture.checks_at_once(operation):
            return []
        check = f"PERFORM {capture.target.runtime}.check_now({quote.literal(capture.queue)});"
        return [If(f"{self._variables.declare('last_event', 'text')} IS NOT NULL", [check])]

    def _unless_it_passes(self, operation: str, rules: str | None = None) -> list[Statement]:
        """`rules` are those that the row concerns, if not all."""
        checks = self._capture.insert_checks() if operation == "INSERT" else {}
        if not any(checks.values()) or not (rules or all(checks.values())):
            return []
        setting = names.open_statements_setting(self._capture.queue)
        tests = [f"coalesce(current_setting({setting}, true), '') = ''"]
        for rule_id, function in checks.items():
            ways = (
                [f"{quote.literal(rule_id)} <> ALL ({rules})"] if rules and len(checks) > 1 else []
            )
            if exists := cascade.still_exists(self._capture.target, rule_id):
                ways.append(f"NOT ({exists})")
            if function:
                ways.append(f"{quote.qualified(function)}(new)")
            tests.append(f"({' OR '.join(ways)})")
        reason = "A row that surely passes needs no event, unless an outer statement is under way."
        return commented(reason, [If("\n  AND ".join(tests), [plpgsql.END_OF_TRIGGER])])

    def _one_row(self, operation: str, subscriptions: Sequence[Subscription]) -> list[Statement]:
        capture = self._capture
        is_noted = operation == "INSERT" and capture.notes_new_rows
        if len(subscriptions) == 1 and operation != "UPDATE" and not is_noted:
            (only,) = subscriptions
            insert = self._insert_row(
                operation, quote.text_array([only.event_type]), self._rules([only])
            )
            record = [*self._unless_it_passes(operation), insert]
            return [If(only.condition, self._if_it_matters(only, record))]
        types = self._variables.declare("event_types", "text[]")
        concerned = {self._rules([each]) for each in subscriptions}
        are_rules_known = len(concerned) == 1 and not is_noted
        rules = (
            min(concerned) if are_rules_known else self._variables.declare("event_rules", "text[]")
        )
        steps: list[Statement] = [
            Comment("List the kinds of change that can break a rule, and those rules.")
        ]
        for changed in dict.fromkeys(each.changed for each in subscriptions):
            tests: list[Statement] = []
            for each in (each for each in subscriptions if each.changed == changed):
                add: list[Statement] = [
                    f"{types} := {types} || {quote.literal(each.event_type)}::text;",
                ]
                if not are_rules_known:
                    add.append(f"{rules} := {rules} || {self._rules([each])};")
                tests.append(If(each.condition, self._if_it_matters(each, add)))
            steps.append(If(None if changed is None else capture.differs([changed]), tests))
        insert = self._insert_row(
            operation, types, f"coalesce({rules}, '{{}}')" if is_noted else rules
        )
        passing = self._unless_it_passes(operation, rules)
        if not is_noted:
            return [*steps, If(f"{types} IS NOT NULL", [*passing, insert])]
        note = self._variables.declare(
            "new_keys", "text", f"coalesce(current_setting({capture.new_rows_setting}, true), '')"
        )
        noted = (
            f"{note} := set_config({capture.new_rows_setting}, {note} ||"
            f" {recorded.as_json('new', capture.key)} || ',', true);"
        )
        return [
            *steps,
            If(
                f"{types} IS NULL AND length({note}) < {_LONGEST_NOTE}",
                [
                    Comment(
                        "Nothing checks this row, but pending_events() must know that it is new."
                    ),
                    noted,
                ],
                [
                    *passing,
                    f"{types} := {types} || {quote.literal(self._plain_insert())}::text;",
                    insert,
                ],
            ),
        ]

    def _insert_row(self, operation: str, types: str, rules: str, rows: str = "") -> str:
        values = [types, rules]
        for side in recorded.SIDES[operation]:
            with_writer = operation == "UPDATE" and side == "old"
            values.append(recorded.as_list(side, self._capture.recorded(operation), with_writer))
        return self._insert(",\n  ".join(values), recorded.SIDES[operation], rows)

    def _updates(self, subscriptions: Sequence[Subscription]) -> list[Statement]:
        """The transition tables of an update list the two versions of its rows in one order."""
        numbered = (
            f"(SELECT row_number() OVER () AS place, t AS version FROM {side}_table AS t) AS {side}_version"
            for side in ("old", "new")
        )
        rows = (
            " JOIN ".join(numbered) + " USING (place),\n"
            "  LATERAL (SELECT (old_version.version).*) AS old, LATERAL (SELECT (new_version.version).*) AS new"
        )
        unpaired = "(SELECT count(*) FROM old_table) <> (SELECT count(*) FROM new_table)"
        refuse = (
            "RAISE feature_not_supported USING MESSAGE = 'cannot check a row that"
            " a trigger discarded while it moved between partitions';"
        )
        return [If(unpaired, [refuse]), *self.chunks("UPDATE", subscriptions, rows)]

    def chunks(
        self, operation: str, subscriptions: Sequence[Subscription], rows: str
    ) -> list[Statement]:
        if not subscriptions and not (operation == "INSERT" and self._capture.notes_new_rows):
            return []
        return [
            self._insert_chunks(
                operation, subscriptions, self._chunk_query(operation, subscriptions, rows)
            )
        ]

    def _chunk_query(self, operation: str, subscriptions: Sequence[Subscription], rows: str) -> str:
        capture, sides = self._capture, recorded.SIDES[operation]
        columns = capture.recorded(operation)
        tests = {each.event_type: self._test(each) for each in subscriptions}
        if operation == "INSERT" and capture.notes_new_rows and not capture.traits.partitioned:
            tests[self._plain_insert()] = None
        distinct = list(dict.fromkeys(tests.values()))
        where = "" if None in distinct else "\n  WHERE " + " OR ".join(map(str, distinct))
        types = quote.text_array([*tests, MANY_ROWS])
        items = [f"{recorded.as_json(side, columns)} AS {side}_item" for side in sides]
        grouping = "numbered.chunk"
        if len(distinct) > 1:
            cases = [
                f"CASE WHEN {test} THEN {quote.literal(name)} END" if test else quote.literal(name)
                for name, test in tests.items()
            ]
            items.append(
                "ARRAY[\n  " + ",\n  ".join([*cases, quote.literal(MANY_ROWS)]) + "] AS types"
            )
            types, grouping = "array_remove(numbered.types, NULL)", "numbered.chunk, numbered.types"
        chunk = f"row_number() OVER () / {_CHUNK}"
        if (
            any(c.type.category in "UAC" and not c.type.is_plain for c in columns)
            or len(columns) > 8
        ):
            chunk = f"sum(octet_length(item.{sides[0]}_item)) OVER (ROWS UNBOUNDED PRECEDING) / {_CHUNK_BYTES}"
        lists = [
            f"('[' || string_agg(numbered.{side}_item, ',') || ']')::json AS {side}_rows"
            for side in sides
        ]
        listed = quote.indent(quote.indent(",\n".join(items)))
        return (
            f"SELECT {types} AS types,\n  {', '.join(lists)}\n"
            f"FROM (SELECT item.*, {chunk} AS chunk FROM (\n  SELECT {listed}\n"
            f"  FROM {rows}{where}) AS item) AS numbered\n"
            f"GROUP BY {grouping}"
        )

    def _insert_chunks(
        self, operation: str, subscriptions: Sequence[Subscription], query: str
    ) -> Statement:
        chunk = self._variables.declare("chunk_of_rows", "record")
        rules = self._rules(subscriptions)
        if len({self._rules([each]) for each in subscriptions}) > 1:
            cases = (
                f"CASE WHEN {names.any_of(f'{chunk}.types', [each.event_type])} THEN {self._rules([each])} END"
                for each in subscriptions
            )
            rules = "\n  || ".join(["'{}'::text[]", *cases])
        values = ", ".join(
            [
                f"{chunk}.types",
                rules,
                *(f"{chunk}.{side}_rows" for side in recorded.SIDES[operation]),
            ]
        )
        note = Comment("Each batch of the rows that matter becomes one event.")
        return Loop(
            f"FOR {chunk} IN {quote.indent(query)}\n",
            [note, self._insert(values, recorded.SIDES[operation])],
        )

    def _insert(self, values: str, sides: Sequence[str], rows: str = "") -> str:
        last = self._variables.declare("last_event", "text")
        columns = ", ".join(["types", "rules", *(f"{side}_rows" for side in sides)])
        source = f"SELECT {values}\n{rows}" if rows else f"VALUES ({values})"
        return (
            f"INSERT INTO {self._events} AS e ({columns})\n{source}\n"
            f"RETURNING set_config({names.last_event_setting(self._capture.queue)}, e.ctid::text, true) INTO {last};"
        )

    def _test(self, subscription: Subscription) -> str | None:
        tests = [subscription.condition]
        if subscription.changed is not None:
            tests.insert(0, self._capture.differs([subscription.changed]))
        if subscription.total:  # one look serves all the rows
            table = self._capture.target.sql("totals", self._capture.queue)
            tests.append(
                f"EXISTS (SELECT FROM {table} AS kept WHERE kept.total + 0 = {subscription.total[0]})"
            )
        found = [test for test in tests if test]
        return f"({' AND '.join(found)})" if found else None

    def _if_it_matters(self, subscription: Subscription, steps: list[Statement]) -> list[Statement]:
        """A change that only moves a total matters only while that total is kept."""
        if subscription.total is None:
            return steps
        any_kept = totals.any_is_kept(self._capture.target, self._capture.queue)
        number, group = subscription.total
        is_kept = f"{self._capture.target.sql('is_kept', self._capture.queue)}({number}, {group})"
        note = "This change cannot break the rule. It matters only if its group has a kept total."
        return commented(note, [If(any_kept, [If(is_kept, steps)])])

    def _plain_insert(self) -> str:
        return Subscription(self._capture.traits.name, "INSERT", "new").event_type

    def _rules(self, subscriptions: Sequence[Subscription]) -> str:
        types = {each.event_type for each in subscriptions}
        found = self._capture.subscribers.items()
        return quote.text_array(
            sorted({rule for each, rules in found if each.event_type in types for rule in rules})
        )
