"""One legal write beside a small and a large group, and beside the best hand-written trigger."""

import statistics
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple

from measure import database, duration, heading, in_turns, pgbench, ratio, row, settle
from support.large_groups import CASES, SCHEMA, assertion, entry

# The new row's number is negative, and so are its code and its days.
_NUMBER = "(SELECT (-nextval('number'))::integer OFFSET 0) AS s(n)"
_ALONE = "PERFORM FROM account WHERE id = NEW.account_id FOR NO KEY UPDATE;"
_IN_TURN = "PERFORM pg_advisory_xact_lock({});"
_WITHIN_CAP = (
    "SELECT cap < NEW.amount INTO broken FROM account WHERE id = NEW.account_id FOR SHARE;"
)
_BALANCE = (
    "UPDATE account SET balance = balance + {} WHERE id = NEW.account_id RETURNING {} INTO broken;"
)
_OTHER = "broken := EXISTS (SELECT FROM entry e WHERE e.id <> NEW.id AND {});"
_OVERLAPS = "daterange(starts, ends) && daterange(NEW.starts, NEW.ends)"
_DAYS = "daterange(least(starts, ends), greatest(starts, ends), '[]')"


def new_entry(**values):
    return entry("n", **values).replace("made(n)", f"{_NUMBER}, made(n)")


class Write(NamedTuple):
    trigger: str  # the body of the hand-written one
    statement: str = new_entry()
    rule: str = ""  # unless the tests have one by this name
    validated: bool = True  # False where validating a million rows would take minutes
    first_amount: str = "1"  # all the other entries have 1

    @property
    def table(self):
        return self.statement.split()[2]


def between_wells(test):
    return Write(
        _IN_TURN.format("(ST_X(NEW.spot) / 1000)::integer")
        + f"broken := EXISTS (SELECT FROM well b WHERE b.id <> NEW.id AND {test.format('NEW')});",
        f"INSERT INTO well SELECT n, ST_Point(100 * n, 0, 2154) FROM {_NUMBER}",
        assertion(f"SELECT a.id FROM well a JOIN well b ON a.id < b.id AND {test.format('a')}"),
        validated=False,
    )


_WITHDRAWAL = Write(
    _BALANCE.format("NEW.amount", "balance < 0"), new_entry(amount=-1), first_amount="1000000"
)

WRITES = {
    "forAll": Write(_WITHIN_CAP),
    "select isEmpty": Write(_WITHIN_CAP),
    "join": Write(_WITHIN_CAP),
    "nested exists": Write(_WITHIN_CAP),
    "max": Write(_WITHIN_CAP),
    "isUnique": Write(_ALONE + _OTHER.format("account_id = NEW.account_id AND code = NEW.code")),
    "no key": Write(
        _IN_TURN.format("NEW.code")
        + "broken := EXISTS (SELECT FROM blip WHERE code = NEW.code OFFSET 1);",
        f"INSERT INTO blip SELECT 1, n FROM {_NUMBER}",
    ),
    "unique expression": Write(
        _IN_TURN.format("hashtext(lower(NEW.mail))")
        + _OTHER.format("lower(mail) = lower(NEW.mail)")
    ),
    "grouped by expression": Write(
        _ALONE + _OTHER.format("account_id = NEW.account_id AND lower(mail) = lower(NEW.mail)")
    ),
    "joined by expression": Write(
        _IN_TURN.format("hashtext(lower(NEW.word))")
        + "broken := EXISTS (SELECT FROM entry WHERE lower(mail) = lower(NEW.word));",
        f"INSERT INTO tag SELECT n, 'w' || n FROM {_NUMBER}",
    ),
    "jsonb field": Write(
        "PERFORM FROM tag WHERE id = (NEW.body ->> 'tag')::int FOR KEY SHARE; broken := NOT FOUND;"
    ),
    "array element": Write(
        "PERFORM FROM tag WHERE id = ANY (NEW.tags) FOR KEY SHARE; broken := NOT FOUND;"
    ),
    "overlapping ranges": Write(
        _ALONE + _OTHER.format(f"account_id = NEW.account_id AND {_OVERLAPS}"), validated=False
    ),
    "capacity over time": Write(
        f"""{_ALONE} broken := EXISTS (SELECT FROM entry a
          WHERE account_id = NEW.account_id AND starts >= NEW.starts AND starts < NEW.ends AND 3 < (
            SELECT sum(amount) FROM entry b
            WHERE b.account_id = a.account_id AND {_DAYS} @> a.starts AND b.ends > a.starts));""",
        validated=False,
    ),
    "ST_Intersects": between_wells("ST_Intersects({}.spot, b.spot)"),
    "ST_DWithin": between_wells("ST_DWithin({}.spot, b.spot, 50)"),
    "window": Write(
        f"""{_ALONE} broken := EXISTS (SELECT FROM (
          SELECT sum(amount) OVER (ORDER BY id) AS held
          FROM (SELECT id, amount FROM entry WHERE account_id = (SELECT NEW.account_id) OFFSET 0) own) r
          WHERE held < 0);""",
        new_entry(account_id="2 - n % 999"),
    ),
    "no cycle": Write(
        _IN_TURN.format(0)
        + """broken := EXISTS (WITH RECURSIVE above(id) AS (
          SELECT NEW.parent_id UNION SELECT e.parent_id FROM above JOIN entry e USING (id))
          SELECT FROM above WHERE id = NEW.id);""",
        new_entry(parent_id=1),
    ),
    "sum": Write(_BALANCE.format("NEW.amount", "balance > cap")),
    "count": Write(_BALANCE.format("1", "balance > cap")),
    "floor": _WITHDRAWAL,
    "hovering at the floor": _WITHDRAWAL._replace(
        statement=new_entry(amount="1 + 2 * (n % 2)"),  # a deposit and a withdrawal in turn
        rule=CASES["floor"].rule,
        first_amount="1 - (SELECT count(*) FROM entry)",
    ),
    "sum, from the child": Write(_BALANCE.format("NEW.amount", "balance > cap")),
    "sum of a table": _WITHDRAWAL,
}

TRIGGER = """
CREATE FUNCTION by_hand() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE broken boolean;
BEGIN {0.trigger} IF broken THEN RAISE check_violation; END IF; RETURN NULL; END $$;
CREATE CONSTRAINT TRIGGER by_hand AFTER INSERT ON {0.table} INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION by_hand()"""

# One account holds all the entries, beside a thousand empty ones.
FILL = """
ALTER TABLE account ADD balance bigint NOT NULL DEFAULT 1000000;
ALTER TABLE entry DROP CONSTRAINT entry_parent_id_fkey, DROP CONSTRAINT entry_account_id_fkey;
INSERT INTO account SELECT n, 2000000000, '' FROM generate_series(1, 1000) AS n;
INSERT INTO tag SELECT n, 'w' || n FROM generate_series(1, 1000) AS n;
INSERT INTO entry SELECT n, 1, 1, n, 'm' || n, '{{"tag": 1}}', '{{1}}',
  date '2000-01-01' + 2 * n, date '2000-01-01' + 2 * n + 2 FROM generate_series(1, {rows}) AS n;
INSERT INTO blip SELECT 1, generate_series(1, {rows});
ALTER TABLE entry ADD FOREIGN KEY (account_id) REFERENCES account;
CREATE SEQUENCE number; CREATE EXTENSION btree_gist; CREATE EXTENSION postgis;
CREATE TABLE well (id integer PRIMARY KEY, spot geometry(Point, 2154) NOT NULL);
INSERT INTO well SELECT n, ST_Point(100 * (n / 1000), 100 * (n % 1000), 2154) FROM generate_series(1, {rows}) AS n;
SET maintenance_work_mem = '512MB'"""

ADDED_INDEXES = """SELECT indexrelid::regclass::text FROM pg_index JOIN pg_class c ON c.oid = indrelid
WHERE relnamespace = 'public'::regnamespace AND NOT indisprimary"""


@contextmanager
def enforced(db, name, by_hand=False):
    """The rule or the trigger, with the indexes that the rule advises. All is dropped afterwards."""
    write = WRITES[name]
    rule = write.rule or CASES[name].rule
    db.execute(f"UPDATE entry SET amount = {write.first_amount} WHERE id = 1")
    db.execute("SELECT add_constraint(%s, validate => false)", [rule])
    for (advice,) in db.execute(
        "SELECT item FROM explain_constraint('r') WHERE topic = 'advice'"
    ).fetchall():
        db.execute(advice)
    db.execute("ANALYZE entry")
    if by_hand:
        db.execute(f"SELECT drop_constraint('r'); {TRIGGER.format(write)}")
    elif write.validated:
        db.execute("SELECT validate_constraint('r')")
    yield
    db.execute("DROP FUNCTION by_hand CASCADE" if by_hand else "SELECT drop_constraint('r')")
    number = "code" if write.table == "blip" else "id"
    db.execute(f"DELETE FROM {write.table} WHERE {number} < 0; SELECT setval('number', 1)")
    for (index,) in db.execute(ADDED_INDEXES).fetchall():
        db.execute(f"DROP INDEX {index}")
    db.execute(f"VACUUM {write.table}")


def run(large):
    sizes = (100, 10_000, 3_000_000 if large else 1_000_000)
    heading(
        "rule",
        *(f"{size:,} rows" for size in sizes),
        "largest to smallest",
        "largest to the trigger",
    )
    with ExitStack() as stack:
        # The trigger has a database of its own, so that it can take turns. A small one can only help it.
        dbs = [stack.enter_context(database(f"group_{n}")) for n in range(4)]
        for db, size in zip(dbs, (*sizes, 10_000), strict=True):
            db.execute(SCHEMA + FILL.format(rows=size))
            settle(db)
        for name, write in WRITES.items():
            with ExitStack() as rules:
                for db in dbs:
                    rules.enter_context(enforced(db, name, by_hand=db is dbs[-1]))
                *times, by_hand = in_turns(
                    *(partial(pgbench, db, write.statement, 1000) for db in dbs), rounds=9
                )
            cells = (duration(statistics.median(each)) for each in times)
            row(name, *cells, ratio(times[-1], times[0]), ratio(times[-1], by_hand))
