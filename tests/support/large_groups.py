"""Everyday rules on one large group, each with a legal write, an illegal one, and random ones."""

from dataclasses import dataclass

SCHEMA = """
CREATE TABLE account (id integer PRIMARY KEY, cap integer NOT NULL, name text NOT NULL);
CREATE TABLE entry (
  id integer PRIMARY KEY, account_id integer NOT NULL REFERENCES account, amount integer NOT NULL,
  code integer NOT NULL, mail text NOT NULL, body jsonb NOT NULL, tags integer[] NOT NULL,
  starts date NOT NULL, ends date NOT NULL, parent_id integer REFERENCES entry);
CREATE TABLE tag (id integer PRIMARY KEY, word text NOT NULL);
CREATE TABLE blip (account_id integer NOT NULL, code integer NOT NULL);
CREATE FUNCTION made(n integer, account integer DEFAULT 1, amount integer DEFAULT 1) RETURNS entry
LANGUAGE sql RETURN ROW(n, account, amount, n, 'm' || n, jsonb_build_object('tag', 1), '{1}',
  date '2000-01-01' + 2 * n, date '2000-01-01' + 2 * n + 2, NULL)::entry;
"""


def fill(db, size):
    """Account 1 has `size` entries of 1, and a cap that leaves room for five more."""
    db.run(f"""
        INSERT INTO account VALUES (1, {size + 5}, 'a'), (2, 5, 'b');
        INSERT INTO tag SELECT n, 'w' || n FROM generate_series(1, {size}) AS n;
        INSERT INTO entry SELECT e.* FROM generate_series(1, {size}) AS n, made(n) AS e;
        INSERT INTO blip SELECT 1, n FROM generate_series(1, {size}) AS n""")


def entry(number=0, **values):
    columns = (
        "id",
        "account_id",
        "amount",
        "code",
        "mail",
        "body",
        "tags",
        "starts",
        "ends",
        "parent_id",
    )
    return f"INSERT INTO entry SELECT {', '.join(str(values.get(c, c)) for c in columns)} FROM made({number})"


def assertion(query):
    return f"CREATE ASSERTION r CHECK (NOT EXISTS ({query}))"


@dataclass(frozen=True)
class Case:
    rule: str
    legal: str
    illegal: str


_HUGE = entry(-1, amount=10**8)
_SAME_DAYS = entry(-1, starts="date '2000-01-03'", ends="date '2000-01-04'")

CASES = {
    "forAll": Case("context Account inv r: entries->forAll(amount <= self.cap)", entry(), _HUGE),
    "select isEmpty": Case(
        "context Account inv r: entries->select(amount > self.cap)->isEmpty()", entry(), _HUGE
    ),
    "max": Case(
        "context Account inv r: entries->isEmpty() or entries.amount->max() <= cap", entry(), _HUGE
    ),
    "min": Case(
        "context Account inv r: entries->isEmpty() or entries.amount->min() >= 0 - cap",
        entry(),
        entry(-1, amount=-(10**8)),
    ),
    "isUnique": Case("context Account inv r: entries->isUnique(code)", entry(), entry(-1, code=1)),
    "join": Case(
        assertion(
            "SELECT a.id FROM account a JOIN entry e ON e.account_id = a.id WHERE e.amount > a.cap"
        ),
        entry(),
        _HUGE,
    ),
    "nested exists": Case(
        assertion(
            "SELECT a.id FROM account a WHERE EXISTS (SELECT FROM entry e WHERE e.account_id = a.id AND amount > cap)"
        ),
        entry(),
        _HUGE,
    ),
    "max in SQL": Case(
        assertion(
            "SELECT a.id FROM account a WHERE cap < (SELECT max(amount) FROM entry WHERE account_id = a.id)"
        ),
        entry(),
        _HUGE,
    ),
    "no key": Case(
        "context Blip inv r: Blip.allInstances()->isUnique(code)",
        "INSERT INTO blip VALUES (1, 0)",
        "INSERT INTO blip VALUES (1, 1)",
    ),
    "join with no key": Case(
        assertion("SELECT FROM blip b JOIN account a ON a.id = b.account_id WHERE b.code > a.cap"),
        "INSERT INTO blip VALUES (1, 0)",
        "INSERT INTO blip VALUES (1, 100000000)",
    ),
    "unique expression": Case(
        "context Entry inv r: Entry.allInstances()->isUnique(mail.toLowerCase())",
        entry(),
        entry(-1, mail="'M1'"),
    ),
    "grouped by expression": Case(
        assertion("SELECT account_id, lower(mail) FROM entry GROUP BY 1, 2 HAVING count(*) > 1"),
        entry(),
        entry(-1, mail="'M1'"),
    ),
    "joined by expression": Case(
        assertion("SELECT e.id FROM entry e JOIN tag t ON lower(t.word) = lower(e.mail)"),
        "INSERT INTO tag VALUES (0, 'new')",
        "INSERT INTO tag VALUES (-1, 'M1')",
    ),
    "jsonb field": Case(
        assertion(
            "SELECT e.id FROM entry e WHERE NOT EXISTS (SELECT FROM tag t WHERE t.id = (e.body ->> 'tag')::int)"
        ),
        "DELETE FROM tag WHERE id = 2",
        "DELETE FROM tag WHERE id = 1",
    ),
    "array element": Case(
        "context Entry inv r: tags->forAll(i | Tag.allInstances()->exists(t | t.id = i))",
        "DELETE FROM tag WHERE id = 2",
        "DELETE FROM tag WHERE id = 1",
    ),
    "overlapping ranges": Case(
        assertion("""SELECT a.id FROM entry a JOIN entry b ON a.account_id = b.account_id AND a.id <> b.id
            AND daterange(a.starts, a.ends) && daterange(b.starts, b.ends)"""),
        entry(),
        _SAME_DAYS,
    ),
    "overlapping dates": Case(
        assertion(
            "SELECT a.id FROM entry a JOIN entry b ON a.id < b.id AND a.starts < b.ends AND b.starts < a.ends"
        ),
        entry(),
        _SAME_DAYS,
    ),
    "capacity over time": Case(
        assertion("""SELECT a.id FROM entry a WHERE 3 < (SELECT sum(b.amount) FROM entry b
            WHERE b.account_id = a.account_id AND b.starts <= a.starts AND b.ends > a.starts)"""),
        entry(),
        entry(-1, amount=3, starts="date '2000-01-03'", ends="date '2000-01-04'"),
    ),
    "window": Case(
        assertion("""SELECT id FROM (SELECT id, sum(amount) OVER (PARTITION BY account_id ORDER BY id) AS held
            FROM entry) AS running WHERE held < 0"""),
        entry(account_id=2),
        entry(-1, account_id=2, amount=-9),
    ),
    "no cycle": Case(
        assertion("""WITH RECURSIVE above(id, ancestor) AS (SELECT id, parent_id FROM entry UNION
            SELECT above.id, e.parent_id FROM above JOIN entry e ON e.id = above.ancestor)
            SELECT id FROM above WHERE id = ancestor"""),
        "UPDATE entry SET parent_id = 2 WHERE id = 1",
        "UPDATE entry SET parent_id = 1 WHERE id = 2",
    ),
    "sum": Case(
        "context Account inv r: entries.amount->sum() <= cap", entry(), entry(-1, amount=5)
    ),
    "floor": Case(
        "context Account inv r: entries.amount->sum() >= 0",
        entry(amount=-1),
        entry(-1, amount=-(10**8)),
    ),
    "count": Case(
        "context Account inv r: entries->size() <= cap",
        entry(),
        "INSERT INTO entry SELECT e.* FROM generate_series(-6, -1) AS n, made(n) AS e",
    ),
    "sum in SQL": Case(
        assertion("SELECT account_id FROM entry GROUP BY account_id HAVING sum(amount) < 0"),
        entry(amount=-1),
        entry(-1, amount=-(10**8)),
    ),
    "floor with coalesce": Case(
        assertion("""SELECT a.id FROM account a
            WHERE (SELECT coalesce(sum(amount), 0) FROM entry WHERE account_id = a.id) < 0"""),
        entry(amount=-1),
        entry(-1, amount=-(10**8)),
    ),
    "sum over an outer join": Case(
        assertion("""SELECT a.id FROM account a LEFT JOIN entry e ON e.account_id = a.id
            GROUP BY a.id HAVING coalesce(sum(e.amount), 0) > a.cap"""),
        entry(),
        entry(-1, amount=5),
    ),
    "count over a join": Case(
        assertion("""SELECT e.account_id FROM entry e JOIN account a ON e.account_id = a.id
            GROUP BY e.account_id, a.cap HAVING count(*) > a.cap"""),
        entry(),
        "INSERT INTO entry SELECT e.* FROM generate_series(-6, -1) AS n, made(n) AS e",
    ),
    "max over a join": Case(
        assertion("""SELECT a.id FROM account a JOIN entry e ON e.account_id = a.id
            GROUP BY a.id HAVING max(e.amount) > a.cap"""),
        "UPDATE account SET cap = cap - 1 WHERE id = 1",
        _HUGE,
    ),
    "sum, from the child": Case(
        "context Entry inv r: account.entries.amount->sum() <= account.cap",
        entry(),
        entry(-1, amount=5),
    ),
    "sum, from the child in SQL": Case(
        assertion("""SELECT e.id FROM entry e JOIN account a ON a.id = e.account_id
            WHERE (SELECT sum(amount) FROM entry WHERE account_id = a.id) > a.cap"""),
        entry(),
        entry(-1, amount=5),
    ),
    "sum from the child, and a test of the child": Case(
        "context Entry inv r: amount > -4 and account.entries.amount->sum() <= account.cap",
        entry(),
        entry(-1, amount=5),
    ),
    "sum and forAll": Case(
        "context Account inv r: entries.amount->sum() <= cap and entries->forAll(amount > -4)",
        entry(),
        entry(-1, amount=-4),
    ),
    "sum or max": Case(
        assertion(
            "SELECT account_id FROM entry GROUP BY 1 HAVING sum(amount) < 0 OR max(amount) > 4"
        ),
        entry(amount=-1),
        entry(-1, amount=5),
    ),
    "count of a few among many": Case(
        "context Account inv r: entries->select(amount < 0)->size() <= 1",
        entry(amount=-1),
        entry(-1, amount=-1),
    ),
    "sum by an expression": Case(
        assertion("""SELECT account_id, extract(millennium FROM starts + 999) FROM entry
            GROUP BY 1, 2 HAVING sum(amount) < 0"""),
        entry(amount=-1),
        entry(-1, amount=-(10**8)),
    ),
    "sum of a table": Case(
        "CREATE ASSERTION r CHECK ((SELECT sum(amount) FROM entry) >= 0)",
        entry(amount=-1),
        entry(-1, amount=-(10**8)),
    ),
    "two totals": Case(
        assertion("""SELECT a.id FROM account a WHERE (SELECT count(*) FROM entry WHERE account_id = a.id)
            > (SELECT count(*) FROM blip WHERE account_id = a.id) + 2"""),
        entry(),
        "INSERT INTO entry SELECT e.* FROM generate_series(-6, -1) AS n, made(n) AS e",
    ),
}


def random_write(rng):
    """For tables that `fill` gave a few rows."""
    n, other, account = rng.randint(1, 9), rng.randint(1, 9), rng.randint(1, 2)
    amount, day = (
        rng.choice([-12, -3, -1, 1, 1, 2, 4, 12]),
        f"date '2000-01-01' + {rng.randint(0, 24)}",
    )
    changes = [
        f"amount = {amount}",
        f"account_id = {account}",
        f"code = {other}",
        f"mail = '{rng.choice('mMwW')}{other}'",
        f"body = '{{\"tag\": {other}}}'",
        f"tags = '{{{other}, 1}}'",
        f"starts = {day}, ends = {day} + {rng.randint(0, 3)}",
        f"parent_id = {rng.choice([other, other, 'NULL'])}",
        f"id = {other}",
    ]
    rows = rng.choice([f"id = {n}", f"id = {n}", f"id IN ({n}, {other})"])
    return rng.choice(
        [
            entry(n, account_id=account, amount=amount),
            entry(n, account_id=account, code=other, starts=day, ends=f"{day} + 2"),
            *(f"UPDATE entry SET {change} WHERE {rows}" for change in changes),
            f"DELETE FROM entry WHERE {rows}",
            f"UPDATE account SET cap = {rng.randint(0, 12)} WHERE id = {account}",
            f"INSERT INTO tag VALUES ({n}, '{rng.choice('Mw')}{other}')",
            f"UPDATE tag SET word = '{rng.choice('Mw')}{other}' WHERE id = {n}",
            f"DELETE FROM tag WHERE {rows}",
            f"INSERT INTO blip VALUES ({account}, {rng.randint(1, 14)})",
            f"UPDATE blip SET code = {other}, account_id = {account} WHERE code = {n}",
            f"DELETE FROM blip WHERE code <= {n}",
        ]
    )
