"""SQL whose meaning a rewrite could easily change is enforced as PostgreSQL runs it."""

import pytest

from support.large_groups import assertion

SCHEMA = """
CREATE TABLE head (id integer PRIMARY KEY, n integer, flag boolean, other boolean, k numeric);
CREATE TABLE line (
  id serial PRIMARY KEY, head_id integer, n integer, d integer, s text, tags text[], j jsonb, k numeric,
  p path NOT NULL DEFAULT '[(0,0),(1,1)]');
CREATE AGGREGATE joined(text) (SFUNC = textcat, STYPE = text);
INSERT INTO head VALUES (1, 1, true, true, 1), (2, 1, false, true, 2), (3, 1, NULL, true, 3);
INSERT INTO line (head_id, n, d, s, tags) VALUES (1, 1, 1, '1', '{a,b}'), (1, 2, 1, '2', '{c}')"""

OWN = "FROM line WHERE head_id = h.id"
SORTED = "(SELECT * FROM line ORDER BY head_id, n) AS l"
REORDER = "UPDATE line SET n = 3 WHERE n = 1"
FLAGGED = "SELECT h.id FROM head h JOIN line l ON l.head_id = h.id WHERE flag GROUP BY h.id HAVING"
FENCED = """WITH c AS MATERIALIZED (SELECT l.* FROM line l JOIN head h ON h.id = head_id WHERE flag)
  SELECT id FROM c WHERE"""


def line(head, **values):
    columns = ", ".join(["head_id", *values])
    return f"INSERT INTO line ({columns}) VALUES ({', '.join(map(repr, [head, *values.values()]))})"


# Each has a forbidden query, a write that it allows, and then one that it refuses.
CASES = {
    "the sort key of an array": (
        f"SELECT id FROM head h WHERE (ARRAY(SELECT s {OWN} ORDER BY n))[1] <> '1'",
        line(1, n=5, s="x"),
        REORDER,
    ),
    "a sorted subquery under array_agg": (
        f"SELECT head_id FROM {SORTED} GROUP BY head_id HAVING (array_agg(s))[1] <> '1'",
        line(1, n=5, s="x"),
        REORDER,
    ),
    "a sorted subquery under a user's aggregate": (
        f"SELECT head_id FROM {SORTED} GROUP BY head_id HAVING joined(s) NOT LIKE '1%'",
        line(1, n=5, s="x"),
        REORDER,
    ),
    "a sorted subquery under a window": (
        f"""SELECT FROM (SELECT s, count(*) OVER (ROWS UNBOUNDED PRECEDING) AS place FROM {SORTED}) AS w
        WHERE place = 1 AND s <> '1'""",
        line(1, n=5, s="x"),
        REORDER,
    ),
    "a sorted subquery under a named window": (
        f"""SELECT FROM (SELECT s, row_number() OVER w AS place FROM {SORTED}
        WINDOW w AS (PARTITION BY head_id)) AS z WHERE place = 1 AND s <> '1'""",
        line(1, n=5, s="x"),
        REORDER,
    ),
    "a sorted subquery under DISTINCT ON": (
        f"SELECT FROM (SELECT DISTINCT ON (head_id) s FROM {SORTED} ORDER BY head_id) AS z WHERE s <> '1'",
        line(1, n=5, s="x"),
        REORDER,
    ),
    "equal numbers that print differently": (
        """SELECT l.id FROM line l JOIN head h ON h.k = l.k
        WHERE (SELECT count(*) FROM line o WHERE o.k = h.k AND o.s = h.k::text) > 0""",
        line(1, k=1.0),
        line(1, k=1.0, s="1"),
    ),
    "a pattern from a column in FILTER": (
        f"{FLAGGED} count(*) FILTER (WHERE 'abc' ~ s) > 0",
        line(2, s="("),
        line(1, s="b"),
    ),
    "groups by a set-returning function": (
        "SELECT unnest(tags) FROM line GROUP BY 1 HAVING count(*) > 1",
        line(1, tags="{d,e}"),
        line(1, tags="{f,a}"),
    ),
    "an ordering of truth values": (
        f"SELECT id FROM head h WHERE id = 3 AND (flag OR EXISTS (SELECT {OWN})) <= other",
        line(2),
        line(3),
    ),
    "an ordering of IN": (
        f"SELECT id FROM head h WHERE id = 3 AND (7 IN (SELECT n {OWN} UNION ALL SELECT NULL)) <= other",
        line(3, n=1),
        line(3, n=7),
    ),
    "a window in DISTINCT ON": (
        """SELECT head_id FROM (
          SELECT DISTINCT ON (head_id, n * 10 > sum(n) OVER ()) head_id FROM line ORDER BY head_id) AS s
        GROUP BY head_id HAVING count(*) > 1""",
        line(2, n=2),
        line(2, n=10),
    ),
    "a sum of paths, which can be null": (
        """SELECT h.id FROM head h LEFT JOIN (SELECT head_id, p + p AS q FROM line) AS s ON s.head_id = h.id
        WHERE h.id = 1 AND s.q IS NULL""",
        line(1),
        line(1, p="((0,0),(1,1))"),
    ),
    "a division in a sum": (f"{FLAGGED} sum(l.n / d) > 9", line(2, n=1, d=0), line(1, n=9, d=1)),
    "a division in max": (f"{FLAGGED} max(l.n / d) > 9", line(2, n=1, d=0), line(1, n=10, d=1)),
    "a division in FILTER": (
        f"{FLAGGED} count(*) FILTER (WHERE l.n / d > 9) > 0",
        line(2, n=1, d=0),
        line(1, n=10, d=1),
    ),
    "a cast of jsonb in a sum": (
        f"{FLAGGED} sum((j -> 'n')::integer) > 9",
        line(2, j='{"n": "many"}'),
        line(1, j='{"n": 10}'),
    ),
    "a division behind a guard that is not portable": (
        "SELECT head_id FROM line WHERE initcap(s) = 'Sale' GROUP BY head_id HAVING sum(n / d) > 9",
        line(1, n=1, d=0, s="gift"),
        line(1, n=10, d=1, s="sale"),
    ),
    "a division in GROUP BY": (
        "SELECT FROM line WHERE d <> 0 GROUP BY n / d HAVING count(*) > 1",
        line(1, n=1, d=0),
        line(1, n=2, d=2),
    ),
    "a cast outside a fence": (f"{FENCED} s::integer > 9", line(2, s="abc"), line(1, s="10")),
    "a division outside a fence": (f"{FENCED} n / d > 9", line(2, n=1, d=0), line(1, n=10, d=1)),
    "a column of FULL JOIN USING": (
        "SELECT k FROM head FULL JOIN line USING (k) WHERE scale(k) > 0",
        line(1, k=1.0),
        line(1, k=7.0),
    ),
    "a unary plus": ("SELECT id FROM line WHERE n > +10", line(1, n=10), line(1, n=11)),
    "an aggregate of the parent's column": (
        f"{FLAGGED} sum(h.n) FILTER (WHERE s = 'x') > 1",
        line(1, s="x"),
        line(1, s="x"),
    ),
    "ANY of an aggregated array": (
        f"SELECT id FROM head h WHERE (SELECT 'x' = ANY (array_agg(s ORDER BY s)) {OWN} AND n > h.n)",
        line(1, n=1, s="x"),
        line(1, n=2, s="x"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_verdict_is_that_of_the_plain_query(db, case):
    query, allowed, refused = CASES[case]
    db.run(SCHEMA)
    db.add(assertion(query))
    db.run(allowed)
    assert db.rows(query) == []
    db.run(f"BEGIN; {refused}")
    assert db.rows(query) != []
    db.refuses("COMMIT")


@pytest.mark.parametrize("amount", ["n / 100", "n / nullif(d, 0)", "n * d"])
def test_a_sum_that_cannot_fail_is_still_kept(db, amount):
    db.run(SCHEMA)
    query = f"SELECT head_id FROM line GROUP BY head_id HAVING sum({amount}) > 9"
    costs = db.explain(assertion(query), "cost")
    assert costs and all("a total is kept" in cost for cost in costs)


def test_a_row_that_the_query_leaves_out_can_be_changed(db):
    db.run(f"{SCHEMA}; {line(2, n=1, d=0)}")
    db.add(assertion(f"{FLAGGED} sum(l.n / d) > 9"))
    db.run("UPDATE line SET n = 2 WHERE d = 0")
    assert db.run("DELETE FROM line WHERE d = 0").rowcount == 1
