"""The five rules of Fig. 1.1 of Cabot and Teniente's paper, and its appendix."""

import pytest

from support.schemas import COMPANY

FIGURE = """
context Department inv MaxJuniors:
  self.employee->select(e | e.age<25)->size()<self.maxJuniors

context Freelance inv ValidAssignment:
  self.assignment>=5 and self.assignment<=30

context Department inv NumberEmployees:
  self.employee->size()<= Employee.allInstances()->size()/2

context Freelance inv MaxFreelances: Freelance.allInstances()->size()<=100

context Department inv NotBossFreelance:  not self.boss.oclIsTypeOf(Freelance)
"""

# For each rule: its class, the appendix's events, and the events that tables add.
APPENDIX = {
    "MaxJuniors": (
        "instance",
        {
            "InsertET(department)",
            "UpdateAttribute(max_juniors, department)",
            "UpdateAttribute(age, employee)",
            "InsertRT(works_in)",
        },
        # A link holds only a key. One statement can delete an employee and insert a younger one
        # with the same key, and the links then point at the new row without any link event.
        {"InsertET(employee)"},
    ),
    "NotBossFreelance": (
        "instance",
        {"SpecializeET(freelance)", "InsertRT(manages)"},
        # The link is a column, so a new department brings its link with it. Inserting a freelance
        # and specializing an employee are one and the same INSERT.
        {"InsertET(department)", "InsertET(freelance)"},
    ),
    "ValidAssignment": (
        "instance",
        {"InsertET(freelance)", "UpdateAttribute(assignment, freelance)"},
        # The same INSERT again.
        {"SpecializeET(freelance)"},
    ),
    "NumberEmployees": (
        "partial instance",
        {"DeleteET(employee)", "InsertRT(works_in)"},
        # Links made under a deferred key, or in the same statement, can precede their department.
        {"InsertET(department)"},
    ),
    "MaxFreelances": ("class", {"InsertET(freelance)", "SpecializeET(freelance)"}, set()),
}


@pytest.fixture
def db(db):
    db.run(COMPANY)
    assert db.add(FIGURE) == [
        "MaxJuniors",
        "ValidAssignment",
        "NumberEmployees",
        "MaxFreelances",
        "NotBossFreelance",
    ]
    return db


def test_classes_and_events_are_the_appendix(db):
    for name, (kind, events, added) in APPENDIX.items():
        assert db.explain(name, "class") == [kind], name
        assert set(db.explain(name, "event")) == events | added, name


def test_each_rule_is_enforced(db):
    db.refuses("INSERT INTO works_in VALUES (1, 4)", "MaxJuniors")
    db.refuses("UPDATE employee SET age = 24 WHERE id = 1", "MaxJuniors")
    db.refuses("UPDATE department SET max_juniors = 1", "MaxJuniors")
    db.refuses("UPDATE freelance SET assignment = 31", "ValidAssignment")
    db.refuses("INSERT INTO works_in VALUES (2, 1), (2, 3)", "NumberEmployees")
    db.refuses(
        "INSERT INTO works_in VALUES (2, 1); DELETE FROM employee WHERE id = 6", "NumberEmployees"
    )
    db.refuses("INSERT INTO freelance VALUES (1, 10)", "NotBossFreelance")
    db.refuses("UPDATE department SET boss_id = 5 WHERE id = 1", "NotBossFreelance")
    db.run("INSERT INTO employee SELECT n, 'x', 30 FROM generate_series(100, 199) n")
    db.run("INSERT INTO freelance SELECT n, 10 FROM generate_series(100, 198) n")
    db.refuses("INSERT INTO freelance VALUES (199, 10)", "MaxFreelances")


def test_replacing_an_employee_under_its_links_is_caught(db):
    db.refuses(
        """WITH gone AS (DELETE FROM employee WHERE id = 1 RETURNING id, name)
        INSERT INTO employee SELECT id, name, 20 FROM gone""",
        "MaxJuniors",
    )


def test_path_lock_and_advice(db):
    assert (
        "employee: employee(id) -> works_in(employee_id), then works_in(employer_id) -> department(id)"
        in db.explain("MaxJuniors", "path")
    )
    assert db.explain("ValidAssignment", "lock") == [
        "none: the rule reads only the row that is written"
    ]
    assert db.explain("MaxFreelances", "lock") == ["the whole rule, since it has no finer key"]
    (advice,) = db.explain("MaxJuniors", "advice")
    assert advice == "CREATE INDEX ON public.works_in (employee_id);"
    db.run(advice)
    assert db.explain("MaxJuniors", "advice") == []
    (sql,) = db.explain("MaxJuniors", "sql")
    assert db.rows(sql) == []


def test_harmless_writes_record_nothing(db):
    db.run("BEGIN")
    db.run("DELETE FROM works_in WHERE employee_id = 3")
    db.run("UPDATE employee SET name = 'x', age = age + 20")
    db.run("UPDATE freelance SET assignment = 11")
    db.run("DELETE FROM freelance")
    assert db.helper_rows("events") == 0


def test_net_effect(db):
    db.run("BEGIN")
    for age in (21, 22, 23):
        db.run("UPDATE employee SET age = %s WHERE id = 3", age)
    assert db.pending() == [("UpdateAttribute(age, employee)", {"id": 3})]
    db.run("INSERT INTO employee VALUES (7, 'Gus', 18); UPDATE employee SET age = 19 WHERE id = 7")
    assert db.pending()[0] == ("InsertET(employee)", {"id": 7})
    assert len(db.pending()) == 2
    db.run("INSERT INTO works_in VALUES (2, 7)")
    assert ("InsertRT(works_in)", {"employer_id": 2, "employee_id": 7}) in db.pending()
    db.run("DELETE FROM works_in WHERE employee_id IN (3, 7)")
    db.run("DELETE FROM employee WHERE id IN (3, 7)")
    assert db.pending() == [("DeleteET(employee)", {"id": 3})]
    db.run("SET CONSTRAINTS ALL IMMEDIATE")
    assert db.pending() == []


def test_rules_share_one_event_table_and_their_events(db):
    assert len(db.helper_tables("events")) == 1
    db.run("BEGIN; INSERT INTO works_in VALUES (2, 1)")
    assert db.helper_rows("events") == 1
