"""A small rule computes a costly value once, unless that would hide a join."""

import pytest

SCHEMA = """
CREATE TABLE node (id integer PRIMARY KEY, n integer NOT NULL, parent_id integer REFERENCES node);
INSERT INTO node VALUES (1, 1, NULL), (2, 2, 1), (3, 0, 2);
CREATE FUNCTION share(n integer) RETURNS integer IMMUTABLE LANGUAGE plpgsql
  AS $$ BEGIN RAISE NOTICE 'called'; RETURN 6 / n; END $$;
CREATE FUNCTION pair(n integer) RETURNS integer[] IMMUTABLE STRICT RETURN ARRAY[n, n + 1];
SET jit = off;
"""
MARK = "777"  # stands once in each costly value


@pytest.fixture(scope="module")
def db(module_db):
    module_db.run(SCHEMA)
    return module_db


def condition_of(db, rule):
    """The full check's SQL, less the sentence that describes a violation."""
    (sql,) = db.explain(rule, "sql")
    return sql[sql.index("AS location") :]


@pytest.mark.parametrize(
    ("value", "violators"),
    [
        ("x.parent->closure(parent)->select(id < 777)->size()", [1]),
        ("Node.allInstances()->select(id < x.id and id < 777)->size()", [1]),
        ("Node.allInstances()->select(id > 777)->size()", [1, 2, 3]),
        ("x.nodes->select(id < 777)->size()", [3]),
        ("x.nodes->iterate(e; s = 0 | s + e.n.min(777))", [2, 3]),
        ("x.nodes->sortedBy(id + 777)->first().n", [2, 3]),
    ],
)
def test_a_subquery_is_printed_once(db, value, violators):
    body = f"let k = {value} in k > 0 and k * k < 9"
    query = f"Node.allInstances()->reject(x | {body})"
    assert [row["id"] for row in db.query(query)] == violators
    assert db.value("SELECT ocl_to_sql(%s)", query).count(MARK) == 1
    for rule in (
        f"context x : Node inv: {body}",
        f"context x : Node def: k = {value} inv: k > 0 and k * k < 9",
    ):
        assert db.violators(rule) == violators
        assert condition_of(db, rule).count(MARK) == 1


def test_a_function_is_called_once_and_only_if_it_is_needed(db):
    db.notices.clear()
    rule = "context Node inv: let s = n.share() in if n = 0 then true else s > 1 and s < 9 endif"
    assert db.holds(rule)
    assert db.notices == ["NOTICE: called"] * 2


def test_a_shared_array_can_be_searched(db):
    rule = "context Node inv: let p = n.pair() in p->includes(id) and p->excludes(3)"
    assert db.violators(rule) == [2, 3]


def test_a_join_stays_a_join(db):
    rule = """context Node inv: let top = Node.allInstances().n->max() in
        n < top implies nodes->forAll(e | e.n < top)"""
    assert db.violators(rule) == [1]
    assert "WITH" not in condition_of(db, rule)


def test_a_write_is_still_checked_by_its_own_group(db):
    rule = "context Node inv Few: let k = nodes->select(n > self.n)->size() in k < 2 and k < 9"
    assert "WITH" in condition_of(db, rule)
    assert db.explain(rule, "class") == ["instance"]
    with db.connection.transaction(force_rollback=True):
        db.add(rule, deferred=False)
        assert not [event for event in db.explain("Few", "cost") if "table" in event]
        assert "DeleteET(node)" not in db.explain("Few", "event")
        assert db.holds("Few")


@pytest.mark.parametrize(
    "rule",
    [
        "context Node inv: let s = n.share() in {}",
        "context Node inv: nodes->forAll(e | let s = (e.n + self.n).share() in {})",
        "context Node::insert() post: let s = n.share() in {}",
    ],
)
def test_a_write_calls_a_function_no_more_often_for_being_used_thrice(db, rule):
    def calls(condition):
        with db.connection.transaction(force_rollback=True):
            db.add(rule.format(condition).replace("n.share", "(n + 1).share"), deferred=False)
            db.notices.clear()
            db.run("INSERT INTO node VALUES (4, 1, 1)")
            return db.notices.count("NOTICE: called")

    assert calls("s > 0 and s < 9 and s <> 7") == calls("s > 0") > 0
