"""However a cap on a total is spelled, it is exact, and a write does not read its group."""

import pytest

from support.large_groups import assertion

SIZE = 250
TABLES = f"""
CREATE TABLE account (id integer PRIMARY KEY, cap integer NOT NULL);
CREATE TABLE entry (id serial PRIMARY KEY, account_id integer NOT NULL REFERENCES account,
  amount integer NOT NULL) PARTITION BY RANGE (id);
CREATE TABLE early PARTITION OF entry FOR VALUES FROM (1) TO ({SIZE + 1});
CREATE TABLE late PARTITION OF entry DEFAULT;
CREATE INDEX ON entry (account_id);
INSERT INTO account VALUES (1, {SIZE + 5});
INSERT INTO entry (account_id, amount) SELECT 1, 1 FROM generate_series(1, {SIZE})"""

SUM = "(SELECT sum(amount) FROM entry e WHERE e.account_id = a.id)"
SPELLINGS = [
    "context Entry inv r: amount < 100 and account.entries.amount->sum() <= account.cap",
    "context Entry inv r: let s = account.entries.amount->sum() in s >= 0 and s <= account.cap",
    assertion(f"SELECT x.id FROM account a JOIN entry x ON x.account_id = a.id WHERE {SUM} > cap"),
    assertion("""SELECT a.id FROM account a LEFT JOIN entry e ON e.account_id = a.id
      GROUP BY a.id HAVING count(e.id) > a.cap"""),
    assertion("""SELECT a.id FROM account a
      JOIN (SELECT account_id, sum(amount) FROM entry GROUP BY 1) t ON t.account_id = a.id
      WHERE t.sum > a.cap"""),
    assertion("""SELECT account_id FROM entry e GROUP BY 1
      HAVING sum(amount) > (SELECT cap FROM account a WHERE a.id = e.account_id)"""),
]

add = "INSERT INTO entry (account_id, amount) SELECT 1, 1 FROM generate_series(1, {})".format


@pytest.mark.parametrize("rule", SPELLINGS)
def test_a_write_reads_a_few_rows_and_the_cap_is_exact(db, rule):
    db.run(TABLES)
    db.add(rule, deferred=False)
    db.run(add(1))
    assert db.rows_read(add(1)) < 20
    assert db.rows_read("UPDATE account SET cap = cap - 1") < 20
    db.refuses(add(3))
    db.run(add(2))
    db.refuses(add(1))


@pytest.mark.parametrize("by_the_old_snapshot", [True, False])
def test_rows_deleted_from_a_detached_partition_make_no_room(db, by_the_old_snapshot):
    db.run(TABLES)
    db.add(assertion(f"SELECT FROM entry GROUP BY account_id HAVING count(*) > {SIZE + 5}"), False)
    db.run(add(1))
    old = db.another()
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    db.run("DELETE FROM entry WHERE id <= 100")
    (old if by_the_old_snapshot else db).run("ALTER TABLE entry DETACH PARTITION early")
    old.run(f"{add(SIZE)}; COMMIT")
    db.refuses(add(5))
    db.run(add(4))
