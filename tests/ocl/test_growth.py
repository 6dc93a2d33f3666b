"""SQL grows in step with the text, and what would grow faster is refused. A cancel is obeyed."""

import random
from itertools import accumulate

import pytest

from pg_invariant.errors import Error
from pg_invariant.ir import build
from support.chains import NODE, NODES, RULES, STEP_UP, definitions, lets

HIVES = """
CREATE TABLE hive (id integer PRIMARY KEY);
CREATE TABLE bee (id integer PRIMARY KEY, hive_id integer REFERENCES hive);
INSERT INTO hive VALUES (1);
INSERT INTO bee SELECT n, 1 FROM generate_series(1, 50) n;
"""


@pytest.fixture(scope="module")
def db(limited_db):
    limited_db.run(NODES + HIVES)
    return limited_db


def nested(pattern, innermost, count):
    for _ in range(count):
        innermost = pattern.replace("@", innermost)
    return innermost


CHAINS = {
    "let": (lambda k: lets("n", "if @ > 0 then @ + 1 else @ endif", k), [101, 102]),
    "doubling": (lambda k: lets("n", "@ + @", k), [2**100, 2**101]),
    "logic": (lambda k: lets("n > 1", "(@ or n = 7) and (@ or n = 8)", k), [False, True]),
    "max": (lambda k: "n" + ".max(2)" * k, [2, 2]),
    "substring": (lambda k: "label" + ".concat('z').substring(2, 4)" * k, ["zzz", "zzz"]),
    "object": (lambda k: lets("x", "if @.n > 0 then @.parent else @ endif", k) + ".id", [1, 1]),
    "tuple": (lambda k: lets("Tuple{a = n}", "Tuple{a = @.a - @.a + @.a}", k) + ".a", [1, 2]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_a_hundred_steps_are_each_printed_once(db, name):
    chain, expected = CHAINS[name]

    def query(steps):
        body = chain(steps).replace("label", "x.label")
        return f"Node.allInstances()->sortedBy(id)->collect(x | let n = x.n in {body})"

    assert db.query(query(100)) == expected
    short, long = (db.value("SELECT length(ocl_to_sql(%s))", query(n)) for n in (50, 100))
    assert long < 2.5 * short


@pytest.mark.parametrize("name", RULES)
def test_the_sql_of_a_check_grows_in_step_with_the_chain(db, name):
    assert db.holds(RULES[name](50))
    short, long = (db.explain(RULES[name](steps), "sql")[0] for steps in (50, 100))
    assert len(long) < 2.7 * len(short)
    assert deepest_nesting(long) < 64


def test_the_plan_of_a_nest_of_sums_grows_in_step_with_it(db):
    def subplans(steps):
        (sql,) = db.explain(RULES["def inside an iterator"](steps), "sql")
        return sum("Aggregate" in line for line in db.column(f"EXPLAIN {sql}"))

    assert 8 <= subplans(8) < 3 * subplans(4)


def deepest_nesting(sql):
    """PostgreSQL copies a subquery once for each query around it."""
    return max(accumulate({"(": 1, ")": -1}.get(character, 0) for character in sql))


def test_the_code_that_enforces_a_chain_grows_in_step_with_it(db):
    def size(steps):
        with db.connection.transaction(force_rollback=True):
            db.add(RULES["let over rows"](steps))
            return db.value(
                "SELECT sum(length(prosrc)) FROM pg_proc"
                " WHERE pronamespace = 'invariant_rules'::regnamespace"
            )

    assert size(60) < 2 * size(30)


@pytest.mark.parametrize(
    "condition",
    [
        lets("self", STEP_UP, 20) + ".label = 'ok'",
        lets("Set{self}", "@->union(@.parent->asSet())", 20)
        + "->select(label = 'bad')->size() < 2",
        "self" + ".parent" * 20 + ".label = 'ok'",
    ],
    ids=["if", "union", "role"],
)
def test_a_write_is_traced_back_through_a_long_chain(db, condition):
    """Only the foot of a line of rows is checked, so a write to any other must find its way there."""
    rng, rule = random.Random(1), f"{NODE}id = 100 implies {condition}"
    with db.connection.transaction(force_rollback=True):
        db.run("""INSERT INTO node SELECT n, 1, 'ok', least(n + 1, 124)
            FROM generate_series(100, 124) n""")
        (name,) = db.add(rule, deferred=False)
        refused = 0
        for _ in range(20):
            change = rng.choice(["label = 'bad'"] * 3 + ["n = 0", "parent_id = least(id + 2, 124)"])
            try:
                with db.connection.transaction():
                    db.run(f"UPDATE node SET {change} WHERE id = {rng.randint(112, 124)}")
            except db.connection.IntegrityError:
                refused += 1
            assert db.holds(name)
        assert 0 < refused < 20


def test_a_value_that_two_later_steps_use(db):
    steps = "".join(f"let f{n} = f{n - 1} + f{n - 2} in " for n in range(2, 91))
    fibonacci = f"let f0 = n - n in let f1 = n in {steps} f90 = 2880067194370816120"
    assert db.violators(NODE + fibonacci) == [2]


@pytest.mark.parametrize(
    ("step", "count", "last"),
    [
        ("if @ > 0 then @ + 1 else @ endif", 100, 101),
        ("parent.@ + parent.@", 20, 2**20),
        ("nodes->select(id = 1).@->sum()", 20, 1),
    ],
)
def test_a_chain_of_definitions(db, step, count, last):
    violators = db.violators(f"{definitions('n', step, count)} inv: d{count} <> {last}")
    assert violators == ([1, 2] if "parent" in step else [1])


def test_a_chain_of_collections(db):
    assert db.query(lets("Sequence{1}", "@->insertAt(1, 2)", 15)) == [2] * 15 + [1]
    chain = lets("Set{n}", "@->union(@->collect(e | e + 1)->asSet())", 25)
    assert db.violators(f"{NODE}{chain}->max() = 26") == [2]


@pytest.mark.parametrize("element", ["n.to_jsonb()", "Set{n}", "Tuple{a = label, b = Bag{self}}"])
def test_a_chain_of_collections_of_other_values(db, element):
    chain = lets(f"Set{{{element}}}", "@->union(@)", 20)
    assert db.holds(f"{NODE}{chain} = Set{{{element}}}")


def test_a_long_chain_of_filters_on_a_class_still_reports_rows(db):
    rows = "Node.allInstances()" + "->select(parent.n > 0)->reject(e | e.nodes->size() > 5)" * 8
    assert db.violators(f"{rows}->forAll(n < 2)") == [2]
    assert db.violators(f"{rows}->isUnique(parent)") == [1, 2]


def test_a_shared_value_is_computed_only_if_it_is_needed(db):
    root = lets("sqrt(n - 2)", "if @ > 0 then @ + 1 else @ endif", 10)
    assert db.violators(
        NODE + root.removesuffix("v10") + "if n < 2 then true else v10 > 0 endif"
    ) == [2]


def test_a_simple_rule_has_plain_sql(db):
    query = (
        "Node.allInstances()->select(x | let k = x.nodes->select(n > 1)->size() in k > 0 and k < 5)"
    )
    assert "WITH" not in db.value("SELECT ocl_to_sql(%s)", query)
    assert db.query(query) == [{"id": 1}]


def test_a_rule_with_shared_values_is_enforced(db):
    chain = lets("nodes.n->sum()", "if @ > 0 then @ + 1 else @ endif", 30)
    (name,) = db.add(f"{NODE}{chain} < 40")
    db.run("INSERT INTO node VALUES (3, 6, '', 1)")
    db.refuses("INSERT INTO node VALUES (4, 1, '', 1)")
    db.refuses("UPDATE node SET n = 7 WHERE id = 3")
    db.run("SELECT drop_constraint(%s)", name)
    db.run("DELETE FROM node WHERE id = 3")


def test_as_set_between_navigations_removes_repeats(db):
    assert db.holds("context Hive inv: self" + ".bees.hive->asSet()" * 12 + "->size() = 1")


def test_nested_quantifiers_are_planned_once(db):
    assert db.holds(NODE + nested("n > 0 or nodes->exists(@)", "false", 30))


EXPLOSIVE = {
    "iterate": NODE + nested("Set{1}->iterate(e; a = null | @)", "1", 40) + " = 1",
    "variables": NODE + f"nodes->forAll({', '.join(f'v{n}' for n in range(500))} | true)",
    "definitions": definitions("n", "nodes.@->sum() + nodes->select(n > 0).@->sum()", 40)
    + "inv: d40 > 0",
    "tuples": NODE + lets("Tuple{a = n}", "Tuple{a = @, b = @}", 40) + ".oclIsUndefined()",
}


@pytest.mark.parametrize("name", EXPLOSIVE)
def test_what_would_explode_is_refused(db, name):
    db.fails("54001", "SELECT check_constraint(%s)", EXPLOSIVE[name])


def test_the_size_guard_counts_an_argument_each_time_that_it_is_printed():
    value = build.text("x")
    with pytest.raises(Error, match="too complex"):
        for _ in range(20):
            value = build.call("f({0}, {0})", value)
    value = build.text("x" * 2**20)
    with pytest.raises(Error, match="too complex"):
        build.chain("||", [value] * 9)


def test_a_timeout_stops_the_compiler_before_it_reaches_the_error(db):
    text = NODE + " and ".join(f"n <> {n}" for n in range(60000)) + " and ("
    db.run("BEGIN; SET LOCAL statement_timeout = '100ms'")
    db.fails("57014", "SELECT check_constraint(%s)", text)
    assert db.holds(NODE + "n > 0")
