"""Writers share a lock if they cannot break the rule together, and only then."""

import pytest

from support import races
from support.large_groups import assertion

SCHEMA = """
CREATE TABLE tenant (id integer PRIMARY KEY, cap integer NOT NULL);
CREATE TABLE project (id integer PRIMARY KEY, tenant_id integer NOT NULL REFERENCES tenant,
  size integer NOT NULL, parent_id integer REFERENCES project);
CREATE TABLE task (id integer PRIMARY KEY, project_id integer NOT NULL REFERENCES project, cost integer NOT NULL);
CREATE TABLE member (id integer PRIMARY KEY, tenant_id integer NOT NULL REFERENCES tenant, pay integer NOT NULL);
CREATE TABLE link (id integer PRIMARY KEY,
  source_id integer NOT NULL REFERENCES project, target_id integer NOT NULL REFERENCES project);
-- Without the foreign key's triggers, a task can come before its project.
ALTER TABLE task DISABLE TRIGGER ALL"""
RESET = """TRUNCATE tenant CASCADE; INSERT INTO tenant VALUES (1, 10);
INSERT INTO project VALUES (1, 1, 5), (2, 1, 5), (3, 1, 6); INSERT INTO task VALUES (1, 1, 4), (2, 1, 3), (3, 2, 4)"""

NESTED = "context Tenant inv: projects.tasks->forAll(cost <= self.cap)"
BY_PROJECT = "context Tenant inv: projects->forAll(p | p.tasks->forAll(cost <= p.size + self.cap))"
NOT_EMPTY = (
    "context Project inv: id > 2 or (tasks->notEmpty() and tasks->forAll(cost <= self.size))"
)
GREATEST = "(SELECT max(cost) FROM task WHERE project_id = p.id)"


def task(key, project=1, cost=1):
    return f"INSERT INTO task VALUES ({key}, {project}, {cost})"


def project(key, parent="NULL"):
    return f"INSERT INTO project VALUES ({key}, 1, 1, {parent})"


@pytest.fixture
def tenant(db):
    db.run(f"{SCHEMA}; {RESET}")
    return db


@pytest.mark.parametrize(
    ("rule", "writes"),
    [
        (NOT_EMPTY, (task(10), task(11))),
        ("context Project inv: id > 2 or tasks.cost->max() <= size", (task(10), task(11))),
        ("context Project inv: tasks->select(cost > self.size)->size() = 0", (task(10), task(11))),
        (
            "context Project inv: tasks->forAll(cost <= self.size) and tasks->forAll(cost > -self.size)",
            (task(10), task(11)),
        ),
        (
            assertion("""SELECT FROM project p
              WHERE 0 < (SELECT count(*) FROM task WHERE project_id = p.id AND cost > p.size)"""),
            (task(10), task(11)),
        ),
        (NESTED, (task(10), task(11))),
        (NESTED, (task(10), f"{task(11, 2)}; {task(12, 3)}")),
        (NESTED, (project(10), project(11))),
        (BY_PROJECT, (project(10), task(10))),
        (
            "context Tenant inv: projects->forAll(size <= self.cap) and members->forAll(pay <= self.cap)",
            ("INSERT INTO member VALUES (10, 1, 1)", project(10)),
        ),
        (
            "context Project inv: projects[parent]->forAll(size <= self.size)",
            (project(10, parent=1), project(11, parent=1)),
        ),
        (
            "context Project inv: parent = null or size <= parent.size",
            (project(10, parent=1), project(11, parent=1)),
        ),
    ],
)
@pytest.mark.parametrize("deferred", [True, False])
def test_writers_who_cannot_break_the_rule_together_both_commit(tenant, rule, writes, deferred):
    tenant.add(rule, deferred)
    reset = "; ".join(f"DELETE FROM {t} WHERE id >= 10" for t in ("task", "member", "project"))
    races.assert_both_commit(tenant, writes, reset)


@pytest.mark.parametrize(
    ("rule", "writes"),
    [
        (NOT_EMPTY, ("DELETE FROM task WHERE id = 1", "DELETE FROM task WHERE id = 2")),
        (NESTED, (task(10, cost=9), "UPDATE tenant SET cap = 8")),
        (NESTED, (task(10, project=10, cost=11), project(10))),
        (BY_PROJECT, (task(10, cost=15), "UPDATE project SET size = 4 WHERE id = 1")),
        (
            "context Project inv: id > 1 or tasks.cost->max() >= 3",
            ("UPDATE task SET cost = 1 WHERE id = 1", "UPDATE task SET cost = 1 WHERE id = 2"),
        ),
        (
            "context Project inv: id > 2 or tasks.cost->max() - tasks.cost->min() <= 3",
            (task(10, cost=1), task(11, cost=6)),
        ),
        (
            "context Tenant inv: members->forAll(m | projects.tasks->forAll(cost <= m.pay))",
            ("INSERT INTO member VALUES (10, 1, 5)", task(10, cost=6)),
        ),
        (
            assertion(f"""SELECT FROM tenant t
              WHERE cap < (SELECT sum({GREATEST}) FROM project p WHERE tenant_id = t.id)"""),
            (task(10, cost=6), task(11, project=2, cost=6)),
        ),
        *(
            (rule, ("INSERT INTO link VALUES (1, 1, 2)", "INSERT INTO link VALUES (2, 2, 3)"))
            for rule in (
                "context Project inv: id = 1 implies self->closure(links[source].target)->forAll(size < 6)",
                assertion("""WITH RECURSIVE reached(start, id) AS (SELECT id, id FROM project WHERE id = 1
                  UNION SELECT start, target_id FROM reached JOIN link ON source_id = reached.id)
                  SELECT FROM reached WHERE id = 3"""),
            )
        ),
    ],
)
def test_of_writers_who_can_one_loses(tenant, rule, writes):
    tenant.add(rule)
    races.assert_one_loses(tenant, writes, RESET, races.SOME_LEVEL_PAIRS)


@pytest.mark.parametrize(
    "fault",
    [
        f"cap < (SELECT sum({GREATEST}) FROM project p WHERE tenant_id = t.id)",
        f"1 < (SELECT count(*) FROM project p WHERE tenant_id = t.id AND {GREATEST} > 4)",
    ],
)
def test_a_new_greatest_value_is_judged_with_those_of_the_other_groups(tenant, fault):
    tenant.add(assertion(f"SELECT FROM tenant t WHERE {fault}"))
    tenant.run(task(10, cost=5))
    tenant.refuses(task(11, project=2, cost=6))


def test_writers_of_their_own_projects_do_not_deadlock_at_the_tenant(tenant):
    tenant.add(BY_PROJECT, deferred=False)
    sessions = {10: tenant.another(), 11: tenant.another()}
    for key, session in sessions.items():
        session.run(f"BEGIN; SET lock_timeout = '500ms'; {project(key)}; {task(key, key)}")
    for key, session in sessions.items():
        session.run(f"UPDATE project SET size = 0 WHERE id = {key}")
    assert [session.outcome("COMMIT") for session in sessions.values()] == [None, None]
