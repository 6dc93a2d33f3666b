"""Rules whose rows meet in unusual ways: by arrays, by part of a key, across types or through nulls."""

import pytest

from support import races
from support.large_groups import assertion

SHIFTS = """
CREATE TABLE doctor (id integer PRIMARY KEY, active boolean NOT NULL);
CREATE TABLE shift (id integer PRIMARY KEY, doctors integer[] NOT NULL);
INSERT INTO doctor VALUES (1, true), (2, true); INSERT INTO shift VALUES (1, '{1,2}')"""

# A budget has no key, and is found by reading the budgets of a department.
BUDGETS = """
CREATE TABLE dept (id integer PRIMARY KEY);
CREATE TABLE budget (dept_id integer REFERENCES dept, cap integer NOT NULL);
CREATE TABLE project (id integer PRIMARY KEY, dept_id integer NOT NULL REFERENCES dept, cost integer NOT NULL);
CREATE TABLE expense (id serial PRIMARY KEY, project_id integer NOT NULL REFERENCES project, cost integer NOT NULL);
INSERT INTO dept VALUES (1), (2); INSERT INTO project VALUES (0, 2, 0);
INSERT INTO project SELECT generate_series(1, 250), 1, 1;
INSERT INTO expense (project_id, cost) SELECT id, CASE id WHEN 0 THEN 5000 ELSE 1 END FROM project"""


@pytest.mark.parametrize(
    "rule",
    [
        assertion("""SELECT id FROM shift s
          WHERE NOT EXISTS (SELECT FROM doctor d WHERE d.id = ANY (s.doctors) AND active)"""),
        assertion("""SELECT id FROM shift s
          WHERE NOT EXISTS (SELECT FROM unnest(s.doctors) AS k JOIN doctor ON doctor.id = k WHERE active)"""),
        "context Shift inv: Doctor.allInstances()->exists(d | doctors->includes(d.id) and d.active)",
    ],
)
def test_the_writers_of_two_elements_of_one_array_meet(db, rule):
    db.run(SHIFTS)
    db.add(rule)
    writes = [f"UPDATE doctor SET active = false WHERE id = {n}" for n in (1, 2)]
    races.assert_one_loses(db, writes, "UPDATE doctor SET active = true", races.SOME_LEVEL_PAIRS)


def test_a_group_that_changes_while_it_has_no_context_row_is_counted_again(db):
    db.run(f"{BUDGETS}; INSERT INTO budget VALUES (1, 1000)")
    db.add("context Budget inv: dept.projects.expenses.cost->sum() <= cap")
    db.run("INSERT INTO expense (project_id, cost) VALUES (1, 1)")
    db.run("DELETE FROM budget")
    db.run("UPDATE project SET dept_id = 1 WHERE id = 0")
    db.refuses("INSERT INTO budget VALUES (1, 1000)")


def test_two_new_context_rows_keep_one_total(db):
    db.run(BUDGETS)
    db.add("context Budget inv: dept.projects.cost->sum() <= cap")
    writes = [f"INSERT INTO budget VALUES (1, {cap})" for cap in (1000, 1001)]
    assert races.race(db.another(), db.another(), writes) == (None, None)
    assert db.helper_rows("totals") == 1


def test_a_row_that_moves_to_an_inheriting_table_leaves_only(db):
    db.run("CREATE TABLE t (id integer PRIMARY KEY); CREATE TABLE old_t () INHERITS (t)")
    db.run("INSERT INTO t VALUES (1)")
    db.add("CREATE ASSERTION CHECK (EXISTS (SELECT FROM ONLY t))")
    db.refuses("WITH gone AS (DELETE FROM ONLY t RETURNING *) INSERT INTO old_t TABLE gone")


@pytest.mark.parametrize(
    ("own", "other", "test"),
    [
        ("bigint", "integer", "(SELECT max(m) FROM o WHERE o.k = e.k) = e.k << 33"),
        (
            "integer",
            "bigint",
            "(SELECT max(day) FROM o WHERE o.k = e.k) <> make_date(e.k, 12, 31)",
        ),
    ],
)
def test_a_key_keeps_its_own_type(db, own, other, test):
    db.run(f"""CREATE TABLE e (id integer PRIMARY KEY, k {own} NOT NULL); INSERT INTO e VALUES (1, 1);
      CREATE TABLE o (id integer PRIMARY KEY, k {other} NOT NULL, m bigint NOT NULL, day date)""")
    db.add(assertion(f"SELECT id FROM e WHERE {test}"))
    db.refuses("INSERT INTO o VALUES (1, 1, 8589934592, '2000-01-01')")


def test_a_key_that_is_too_large_for_its_partner_leads_nowhere(db):
    db.run("""CREATE TABLE a (id integer PRIMARY KEY, cap integer NOT NULL); INSERT INTO a VALUES (1, 1);
      CREATE TABLE e (id integer PRIMARY KEY, k bigint, x integer NOT NULL)""")
    db.add(assertion("SELECT id FROM a WHERE EXISTS (SELECT FROM e WHERE k = a.id AND x > cap)"))
    db.run("INSERT INTO e VALUES (1, 5000000000, 2)")
    db.refuses("INSERT INTO e VALUES (2, 5000000000, 2), (3, 1, 2)")


def test_equal_numbers_of_different_scales_are_told_apart(db):
    db.run("""CREATE TABLE e (id integer PRIMARY KEY, k numeric NOT NULL); INSERT INTO e VALUES (1, 1.000), (2, 1.0);
      CREATE TABLE o (id integer PRIMARY KEY, k numeric NOT NULL)""")
    db.add(assertion("SELECT id FROM e WHERE (SELECT count(*) FROM o WHERE o.k = e.k) > scale(k)"))
    db.refuses("INSERT INTO o VALUES (1, 1.000), (2, 1.000)")


def test_a_row_that_is_linked_by_part_of_its_key_is_missed_when_the_rest_changes(db):
    db.run("""CREATE TABLE customer (tenant integer, id integer, credit integer NOT NULL, PRIMARY KEY (tenant, id));
      CREATE TABLE invoice (tenant integer, id integer, customer_id integer NOT NULL, PRIMARY KEY (tenant, id),
        FOREIGN KEY (tenant, customer_id) REFERENCES customer);
      CREATE TABLE line (id integer PRIMARY KEY, tenant integer NOT NULL, invoice_id integer NOT NULL,
        amount integer NOT NULL, FOREIGN KEY (tenant, invoice_id) REFERENCES invoice);
      INSERT INTO customer VALUES (1, 1, 10); INSERT INTO invoice VALUES (1, 1, 1);
      INSERT INTO line VALUES (1, 1, 1, 5); ALTER TABLE customer DISABLE TRIGGER ALL""")
    db.add("context Line inv: amount <= invoice.customer.credit")
    db.refuses("UPDATE customer SET id = 9")


@pytest.mark.parametrize("match", ["f.k = coalesce(OLD.k, 0)", "f.k IS NOT DISTINCT FROM OLD.k"])
def test_what_an_insert_read_by_its_absent_old_row_stays_true(db, match):
    db.run("CREATE TABLE t (id integer PRIMARY KEY, k integer); CREATE TABLE frozen (k integer)")
    db.add(f"""CREATE ASSERTION r AFTER INSERT OR UPDATE ON t
      CHECK (NOT EXISTS (SELECT FROM frozen f WHERE {match}))""")
    db.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    db.another().run("INSERT INTO frozen VALUES (0), (NULL)")
    db.fails("40001", "INSERT INTO t VALUES (1, 1)")


def test_an_old_violation_does_not_refuse_a_write_to_groups_that_share_its_values(db):
    db.run("CREATE TABLE e (id serial PRIMARY KEY, a integer, b integer)")
    db.run("INSERT INTO e (a, b) VALUES (1, 3), (1, 3), (1, 3)")
    db.add(assertion("SELECT FROM e GROUP BY a, b HAVING count(DISTINCT id) > 2"), validate=False)
    db.run("INSERT INTO e (a, b) VALUES (1, NULL), (2, 3)")
    db.refuses("INSERT INTO e (a, b) VALUES (1, NULL), (1, NULL), (2, 3)")


def test_a_computed_key_that_is_null_for_the_absent_row_locks_only_its_value(db):
    db.run("CREATE TABLE t (id integer PRIMARY KEY, email text); CREATE TABLE frozen (email text)")
    db.add("""CREATE ASSERTION r AFTER INSERT OR UPDATE ON t
      CHECK (NOT EXISTS (SELECT FROM frozen f WHERE f.email = lower(OLD.email)))""")
    writes = "UPDATE t SET email = 'b'", "INSERT INTO frozen VALUES ('c')"
    races.assert_both_commit(db, writes, "TRUNCATE t; INSERT INTO t VALUES (1, 'a')")


def test_no_total_is_kept_that_a_writer_could_pass_by_while_there_is_no_context_row(db):
    db.run(f"""{BUDGETS}; INSERT INTO budget VALUES (1, 1);
      CREATE TABLE tier (id integer PRIMARY KEY, most integer NOT NULL); INSERT INTO tier VALUES (1, 1000)""")
    db.add("""context Budget inv:
      Tier.allInstances()->forAll(t | t.id = self.cap implies self.dept.projects.cost->sum() <= t.most)""")
    counting = db.another()
    counting.run("BEGIN; UPDATE tier SET most = 999; SET CONSTRAINTS ALL IMMEDIATE")
    db.run("DELETE FROM budget")
    db.run("INSERT INTO project VALUES (999, 1, 5000)")
    counting.run("COMMIT")
    db.refuses("INSERT INTO budget VALUES (1, 1)")
