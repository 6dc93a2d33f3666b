"""Random rules that nest aggregates and searches, with bounds that the rows only just meet.

A division has projects, which have expenses. Projects also form a tree, and a graph through `link`.
"""

from itertools import count
from typing import NamedTuple

_BOUNDS = "bound_1 numeric NOT NULL DEFAULT 0, bound_2 numeric NOT NULL DEFAULT 0"

# No trigger enforces the foreign keys, so a child can come before its parent.
SCHEMA = f"""
CREATE TABLE division (id integer PRIMARY KEY, n integer NOT NULL, {_BOUNDS});
CREATE TABLE project (
  id integer PRIMARY KEY, n integer NOT NULL, {_BOUNDS},
  division_id integer NOT NULL REFERENCES division, parent_id integer REFERENCES project);
CREATE TABLE expense (
  id integer PRIMARY KEY, n integer NOT NULL,
  project_id integer NOT NULL REFERENCES project, division_id integer REFERENCES division);
CREATE TABLE link (
  id integer PRIMARY KEY, n integer NOT NULL,
  source_id integer NOT NULL REFERENCES project, target_id integer NOT NULL REFERENCES project);
ALTER TABLE division DISABLE TRIGGER ALL; ALTER TABLE project DISABLE TRIGGER ALL;
ALTER TABLE expense DISABLE TRIGGER ALL; ALTER TABLE link DISABLE TRIGGER ALL"""

ROWS = {"division": 2, "project": 5, "expense": 9, "link": 2}
REFERENCES = {
    "division": {},
    "project": {"division_id": "division", "parent_id": "project"},
    "expense": {"project_id": "project", "division_id": "division"},
    "link": {"source_id": "project", "target_id": "project"},
}
ORDERINGS = ["<", "<=", ">", ">="]


class Row(NamedTuple):
    table: str
    alias: str


class Path(NamedTuple):
    """From the row {0} to the rows {1} of a table."""

    table: str
    ocl: str
    sql: str  # what follows FROM


def _children(table, column, ocl):
    return Path(table, f"{{0}}.{ocl}", f"{table} {{1}} WHERE {{1}}.{column} = {{0}}.id")


def _grandchildren(join):
    rows = f"project {{1}}p {join} expense {{1}} ON {{1}}.project_id = {{1}}p.id"
    return Path("expense", "{0}.projects.expenses", f"{rows} WHERE {{1}}p.division_id = {{0}}.id")


def _closure(ocl, step):
    reached = f"WITH RECURSIVE c(id) AS (SELECT {{0}}.id UNION SELECT {step}) SELECT id FROM c"
    rows = f"({reached}) AS {{1}}c JOIN project {{1}} ON {{1}}.id = {{1}}c.id WHERE true"
    return Path("project", f"{{0}}->closure({{1}}c | {{1}}c.{ocl})", rows)


_PROJECTS = _children("project", "division_id", "projects")
_EXPENSES = _children("expense", "project_id", "expenses")
PATHS = {
    "division": [
        *[_PROJECTS] * 5,
        _children("expense", "division_id", "expenses"),
        *map(_grandchildren, ["JOIN", "LEFT JOIN"]),
    ],
    "project": [
        *[_EXPENSES] * 8,
        _children("project", "parent_id", "projects[parent]"),
        _children("link", "source_id", "links[source]"),
        _closure("links[source].target", "l.target_id FROM c JOIN link l ON l.source_id = c.id"),
        _closure("parent", "p.parent_id FROM c JOIN project p ON p.id = c.id"),
        Path(
            "project",
            "{0}.division.projects",
            "project {1} WHERE {1}.division_id = {0}.division_id",
        ),
    ],
}


def populate(db, rng):
    db.run("TRUNCATE division CASCADE")
    for table, rows in ROWS.items():
        db.run("; ".join(_insert(rng, table, key) for key in range(1, rows + 1)))
    if rng.random() < 0.2:  # enough for totals to be kept
        db.run("INSERT INTO expense SELECT generate_series(10000, 10210), 0, 1, 1")


def _value(rng, table, column):
    if column == "n":
        return rng.randint(-2, 5)
    if column == "parent_id" and rng.random() < 0.5:
        return "NULL"
    rows = ROWS[REFERENCES[table][column]]
    return rows + 1 if rng.random() < 0.08 else rng.randint(1, rows)


def _insert(rng, table, key):
    columns = ["n", *REFERENCES[table]]
    values = ", ".join(str(_value(rng, table, column)) for column in columns)
    return f"INSERT INTO {table} (id, {', '.join(columns)}) VALUES ({key}, {values})"


def write(rng, tables, new_key):
    """A row, and a statement that writes only that row."""
    (table,) = rng.choices(tables, [1 if each == "division" else 4 for each in tables])
    key, column = rng.randint(1, ROWS[table]), rng.choice(["n", "n", *REFERENCES[table]])
    change = f"{column} = {_value(rng, table, column)}"
    if table in PATHS and rng.random() < 0.3:
        bound = rng.choice(["bound_1", "bound_2"])
        change = f"{bound} = {bound} + {rng.choice([-2, -1, 1, 2])}"
    if table in PATHS and rng.random() < 0.3:
        new_key = ROWS[table] + 1
    choices = [
        ((table, new_key), _insert(rng, table, new_key)),
        ((table, key), f"UPDATE {table} SET {change} WHERE id = {key}"),
        ((table, key), f"DELETE FROM {table} WHERE id = {key}"),
    ]
    return rng.choices(choices, [5, 4, 1])[0]


class Rules:
    """A subclass spells a number and a search. `scope` is the rows in sight, the innermost last."""

    def __init__(self, rng):
        self.rng = rng
        self._numbers = count(1)

    def pick(self, *makers):
        return self.rng.choice(makers)()

    def can_nest(self, scope, chance):
        return scope[-1].table in PATHS and len(scope) < 3 and self.rng.random() < chance

    def step(self, scope):
        """A path from the innermost row, and the scope at its end."""
        path = self.rng.choice(PATHS[scope[-1].table])
        return path, [*scope, Row(path.table, f"t{next(self._numbers)}")]

    def term(self, scope):
        if self.can_nest(scope, 0.7):
            return self.number(scope)
        own, outer = scope[-1].alias, self.rng.choice(scope[:-1]).alias
        return self.rng.choices([f"{own}.n", f"({own}.n - {outer}.n)"], [5, 1])[0]

    def test(self, scope):
        if self.can_nest(scope, 0.4):
            return self.search(scope)
        outer = self.rng.choice(scope[:-1]).alias
        bound = self.rng.choice([self.rng.randint(-1, 5), f"{outer}.n", f"{outer}.n + 2"])
        return f"{self.term(scope)} {self.rng.choice(ORDERINGS)} {bound}"

    def rule(self, db):
        """Sets the bounds, and returns the rule's text and a query for its violations."""
        table, faults = self.rng.choice(["division", "division", "project"]), []
        scope = [Row(table, "d")]
        for bound in ["bound_1", "bound_2"][: self.rng.choice([1, 1, 2])]:
            if self.rng.random() < 0.5:
                faults.append(self.search(scope))
                continue
            number, sign = self.number(scope), self.rng.choice([1, -1])
            room = sign * self.rng.choice([0, 1, 1, 2, 4])
            for key, value in self.values(db, table, number):
                db.run(f"UPDATE {table} SET {bound} = {(value or 0) + room} WHERE id = {key}")
            faults.append(f"{number} {'>' if sign > 0 else '<'} d.{bound}")
        return self.forbidding(db, table, self.rng.choice([" or ", " or ", " and "]).join(faults))


class SqlRules(Rules):
    def rows(self, scope):
        path, inner = self.step(scope)
        rows = f"FROM {path.sql.format(scope[-1].alias, inner[-1].alias)}"
        return inner, f"{rows} AND {self.test(inner)}" if self.rng.random() < 0.3 else rows

    def number(self, scope):
        inner, rows = self.rows(scope)
        name, outward = (self.rng.choice(["sum", "max", "min"]) for _ in range(2))
        total = self.rng.choices(["count(*)", f"{name}({self.term(inner)})"], [1, 3])[0]
        group = f"{inner[-1].alias}.{self.rng.choice(['n', *REFERENCES[inner[-1].table]])}"
        return self.pick(
            *[lambda: f"(SELECT {total} {rows})"] * 3,
            lambda: f"(SELECT coalesce({total}, 0) {rows})",
            lambda: f"coalesce((SELECT {total} {rows}), 0)",
            lambda: f"(SELECT {outward}(v) FROM (SELECT {total} AS v {rows} GROUP BY {group}) g)",
            lambda: f"({self.number(scope)} {self.rng.choice('+-')} (SELECT {total} {rows}))",
        )

    def search(self, scope):
        inner, rows = self.rows(scope)
        rows += f" AND {self.test(inner)}"
        return self.pick(
            *[lambda: f"EXISTS (SELECT {rows})"] * 3,
            lambda: f"NOT EXISTS (SELECT {rows})",
            lambda: f"(SELECT count(*) {rows}) {self.rng.choice(['> 0', '> 1', '= 0', '>= 1'])}",
        )

    def values(self, db, table, number):
        return db.rows(f"SELECT id, {number} FROM {table} d")

    def forbidding(self, db, table, fault):
        query = f"SELECT FROM {table} d WHERE {fault}"
        return f"CREATE ASSERTION r CHECK (NOT EXISTS ({query}))", query


class OclRules(Rules):
    def rows(self, scope):
        path, inner = self.step(scope)
        rows = path.ocl.format(scope[-1].alias, inner[-1].alias)
        if self.rng.random() < 0.3:
            rows += f"->select({inner[-1].alias} | {self.test(inner)})"
        return inner, rows

    def number(self, scope):
        inner, rows = self.rows(scope)
        values = f"{rows}->collect({inner[-1].alias} | {self.term(inner)})"
        total = f"{values}->{self.rng.choice(['sum', 'max', 'min'])}()"
        return self.pick(
            *[lambda: total] * 3,
            lambda: f"{rows}->size()",
            lambda: f"(if {rows}->isEmpty() then 0 else {total} endif)",
            lambda: f"({self.number(scope)} {self.rng.choice('+-')} {total})",
        )

    def search(self, scope):
        inner, rows = self.rows(scope)
        test = f"({inner[-1].alias} | {self.test(inner)})"
        return self.pick(
            *[lambda: f"{rows}->exists{test}"] * 3,
            lambda: f"{rows}->forAll{test}",
            lambda: (
                f"{rows}->select{test}->size() {self.rng.choice(['> 0', '> 1', '= 0', '>= 1'])}"
            ),
        )

    def values(self, db, table, number):
        pairs = db.query(f"{table}.allInstances()->collect(d | Tuple{{k = d.id, v = {number}}})")
        return [(pair["k"], pair["v"]) for pair in pairs]

    def forbidding(self, db, table, fault):
        text = f"context d : {table} inv r: not ({fault})"
        return text, db.value("SELECT query FROM invariant.plans(%s, '{public}', NULL)", text)
