"""A small model with every kind of mapping, and random data and transactions for it."""

from dataclasses import dataclass

SCHEMA = """
CREATE TABLE dept (id integer PRIMARY KEY, name text, cap integer NOT NULL, boss_id integer);
CREATE TABLE emp (
  id integer PRIMARY KEY, name text, age integer, active boolean, grade smallint NOT NULL,
  dept_id integer REFERENCES dept ON DELETE SET NULL ON UPDATE CASCADE,
  mentor_id integer REFERENCES emp ON DELETE SET NULL ON UPDATE CASCADE);
ALTER TABLE dept ADD FOREIGN KEY (boss_id) REFERENCES emp DEFERRABLE INITIALLY DEFERRED;
CREATE TABLE freelance (
  id integer PRIMARY KEY REFERENCES emp ON DELETE CASCADE ON UPDATE CASCADE,
  hours integer NOT NULL);
CREATE TABLE badge (
  id integer PRIMARY KEY, level integer,
  emp_id integer UNIQUE REFERENCES emp ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE project (
  code text, year integer, budget numeric, scores integer[],
  dept_id integer NOT NULL REFERENCES dept ON DELETE CASCADE ON UPDATE CASCADE,
  PRIMARY KEY (code, year));
-- No key, so links may repeat or have a null end.
CREATE TABLE assignment (
  emp_id integer REFERENCES emp ON DELETE CASCADE ON UPDATE CASCADE, code text, year integer,
  FOREIGN KEY (code, year) REFERENCES project ON DELETE CASCADE ON UPDATE CASCADE);
"""

TABLES = ("dept", "emp", "freelance", "badge", "project", "assignment")
KEYS = {"Dept": ("id",), "Emp": ("id",), "Badge": ("id",), "Project": ("code", "year")}

ATTRIBUTES = {
    "Dept": {"id": "Integer", "name": "String", "cap": "Integer"},
    "Emp": {
        "id": "Integer",
        "name": "String",
        "age": "Integer",
        "active": "Boolean",
        "grade": "Integer",
    },
    "Badge": {"id": "Integer", "level": "Integer"},
    "Project": {"code": "String", "year": "Integer", "budget": "Real"},
}


@dataclass(frozen=True, order=True)
class Thing:
    kind: str
    key: tuple


class World:
    """The rows of all tables, read into memory."""

    def __init__(self, db):
        self.tables = {}
        for table in TABLES:
            cursor = db.run(f"SELECT * FROM {table}")
            names = [column.name for column in cursor.description]
            self.tables[table] = [dict(zip(names, row, strict=True)) for row in cursor]
        self.rows = {
            Thing(kind, tuple(row[name] for name in key)): row
            for kind, key in KEYS.items()
            for row in self.tables[kind.lower()]
        }

    def all(self, kind, **wanted):
        found = (thing for thing in self.rows if thing.kind == kind)
        return sorted(t for t in found if wanted.items() <= self.rows[t].items())

    def find(self, kind, *key):
        return Thing(kind, key) if Thing(kind, key) in self.rows else None

    def hours(self, emp):
        found = [row["hours"] for row in self.tables["freelance"] if (row["id"],) == emp.key]
        return found[0] if found else None

    def links(self):
        pairs = (
            (self.find("Emp", row["emp_id"]), self.find("Project", row["code"], row["year"]))
            for row in self.tables["assignment"]
        )
        return sorted({pair for pair in pairs if None not in pair})


def _only(things):
    return things[0] if things else None


# For each class, its roles: the target, whether there are many, and how to follow it from a row.
ROLES = {
    "Dept": {
        "boss": ("Emp", False, lambda w, r: w.find("Emp", r["boss_id"])),
        "emps": ("Emp", True, lambda w, r: w.all("Emp", dept_id=r["id"])),
        "projects": ("Project", True, lambda w, r: w.all("Project", dept_id=r["id"])),
    },
    "Emp": {
        "dept": ("Dept", False, lambda w, r: w.find("Dept", r["dept_id"])),
        "mentor": ("Emp", False, lambda w, r: w.find("Emp", r["mentor_id"])),
        "badge": ("Badge", False, lambda w, r: _only(w.all("Badge", emp_id=r["id"]))),
        "emp[mentor]": ("Emp", True, lambda w, r: w.all("Emp", mentor_id=r["id"])),
        "dept[boss]": ("Dept", True, lambda w, r: w.all("Dept", boss_id=r["id"])),
        "projects": (
            "Project",
            True,
            lambda w, r: [p for e, p in w.links() if e.key == (r["id"],)],
        ),
    },
    "Badge": {"emp": ("Emp", False, lambda w, r: w.find("Emp", r["emp_id"]))},
    "Project": {
        "dept": ("Dept", False, lambda w, r: w.find("Dept", r["dept_id"])),
        "emps": (
            "Emp",
            True,
            lambda w, r: [e for e, p in w.links() if p.key == (r["code"], r["year"])],
        ),
    },
}


def _values(rng, table):
    def maybe(text):
        return "NULL" if rng.random() < 0.2 else text

    def small():
        return str(rng.randint(0, 4))

    def name():
        return rng.choice(["'a'", "'b'", "'ab'", "''", "'B'"])

    def existing(columns, source):
        order = f"md5(ROW({columns})::text || '{salt}')"
        return f"(SELECT {columns.split(',')[0]} FROM {source} ORDER BY {order} LIMIT 1)"

    salt = rng.random()
    project = f"FROM project ORDER BY md5(code || year || '{salt}') LIMIT 1"
    emp, dept = existing("id", "emp"), existing("id", "dept")
    return {
        "dept": {
            "id": str(rng.randint(1, 5)),
            "name": maybe(name()),
            "cap": small(),
            "boss_id": maybe(emp),
        },
        "emp": {
            "id": str(rng.randint(1, 9)),
            "name": maybe(name()),
            "age": maybe(small()),
            "active": maybe(rng.choice(["true", "false"])),
            "grade": small(),
            "dept_id": maybe(dept),
            "mentor_id": maybe(emp),
        },
        "freelance": {"id": emp, "hours": small()},
        "badge": {"id": str(rng.randint(1, 5)), "level": maybe(small()), "emp_id": maybe(emp)},
        "project": {
            "code": rng.choice(["'a'", "'b'"]),
            "year": str(rng.randint(1, 3)),
            "budget": maybe(rng.choice(["0.5", "1.0", "2", "3.25"])),
            "scores": maybe(rng.choice(["'{}'", "'{1,2,2}'", "'{3,NULL}'"])),
            "dept_id": dept,
        },
        "assignment": {
            "emp_id": maybe(emp),
            "code": maybe(f"(SELECT code {project})"),
            "year": f"(SELECT year {project})",
        },
    }[table]


def insert(rng, table):
    values = _values(rng, table)
    return f"INSERT INTO {table} ({', '.join(values)}) VALUES ({', '.join(values.values())})"


def populate(db, rng):
    db.run(f"TRUNCATE {', '.join(TABLES)}")
    counts = {"dept": 4, "emp": 9, "freelance": 3, "badge": 4, "project": 5, "assignment": 9}
    for table, rows in counts.items():
        for _ in range(rows):
            db.outcome(insert(rng, table))
    for table in ("dept", "emp", "dept", "emp", "emp"):
        db.outcome(update(rng, table))


def _some_rows(rng, table):
    return f"abs(hashtext({table}::text || '{rng.random()}')) % {rng.choice([2, 4, 6])} = 0"


def update(rng, table):
    values = _values(rng, table)
    changed = rng.sample(list(values), rng.choice([1, 1, 2]))
    listed = ", ".join(f"{name} = {values[name]}" for name in changed)
    return f"UPDATE {table} SET {listed} WHERE {_some_rows(rng, table)}"


def write(rng, tables=TABLES):
    """A random statement. It may well break one of the schema's own constraints."""
    table, draw = rng.choice(tables), rng.random()
    if draw < 0.3:
        return insert(rng, table)
    if draw < 0.75:
        return update(rng, table)
    if draw < 0.9:
        return f"DELETE FROM {table} WHERE {_some_rows(rng, table)}"
    if draw < 0.98 and table in ("dept", "emp", "badge"):
        column = {"dept": "cap", "emp": "age", "badge": "level"}[table]
        return f"{insert(rng, table)} ON CONFLICT (id) DO UPDATE SET {column} = excluded.{column}"
    return f"TRUNCATE {rng.choice(['freelance', 'badge', 'assignment'])}"
