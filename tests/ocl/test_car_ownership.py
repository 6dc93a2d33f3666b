"""The expressions of Nguyen and Clavel's OCL2PSQL paper, on its schema."""

import pytest

SCHEMA = """
CREATE TABLE Car (Car_id serial PRIMARY KEY, color varchar(255));
CREATE TABLE Person (Person_id serial PRIMARY KEY, name varchar(255));
CREATE TABLE Ownership (ownedCars integer REFERENCES Car, owners integer REFERENCES Person);
INSERT INTO Car (color) VALUES ('red'), ('no-color'), (NULL), ('blue'), ('red');
INSERT INTO Person (name) VALUES ('Ann'), ('no-name'), (NULL);
-- Car 4 has no owner. One link stands twice, and two have an end missing.
INSERT INTO Ownership VALUES (1, 1), (1, 2), (1, 2), (2, 2), (3, 3), (5, 1), (4, NULL), (NULL, 1);

CREATE TABLE writer (id integer PRIMARY KEY);
CREATE TABLE book (id integer PRIMARY KEY, page integer, writer_id integer REFERENCES writer);
INSERT INTO writer VALUES (1), (2);
INSERT INTO book VALUES (1, 301, 1), (2, 150, NULL);
"""

CARS = "Car.allInstances()"


@pytest.fixture(scope="module")
def db(module_db):
    module_db.run(SCHEMA)
    return module_db


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (f"{CARS}->select(c|c.color ='no-color')->size()", [1]),
        (f"{CARS} -> exists(c|c.color <> 'no-color')", [True]),
        (f"{CARS}->select(c|c.color <> 'no-color')", [1, 3, 4, 5]),
        (f"{CARS}->select(c|c.owners->exists(p|p.name = 'no-name'))->size()", [2]),
        (f"{CARS}->exists(c|c.owners->forAll(p|p.name='no-name'))", [True]),
        (f"{CARS}->select(c|c.owners->forAll(p|p.name='no-name'))", [2, 4]),
        (f"{CARS}->select(c|c.owners->exists(p|p.name.oclIsUndefined()))->size()", [1]),
        ("Writer.allInstances()->forAll(a|a.books->forAll(b|b.page >300))", [True]),
        (f"{CARS}->collect(c|c.color)", ["blue", "no-color", "red", "red", None]),
        (f"{CARS}->collect(c|c.owners->size())", [0, 1, 1, 1, 2]),
        (f"{CARS}->collect(c|c.owners)->flatten()", [1, 1, 2, 2, 3]),
        ("Person.allInstances()->collect(p|p.ownedCars->size())", [1, 2, 2]),
        (f"{CARS}->collect(c|true)->size()", [5]),
        (f"{CARS}->forAll(c|{CARS}->exists(d|d = c))", [True]),
    ],
)
def test_generated_select_gives_the_answer(db, expression, expected):
    sql = db.value("SELECT ocl_to_sql(%s)", expression)
    assert db.column(f"SELECT res FROM ({sql}) AS result ORDER BY 1") == expected


def test_generated_sql_is_readable_and_declarative(db):
    expression = f"{CARS}->select(c | c.owners->exists(p | p.name = 'no-name'))->size()"
    assert db.value("SELECT ocl_to_sql(%s)", expression) == (
        "SELECT count(*) AS res\n"
        "FROM public.car AS c\n"
        "WHERE EXISTS (\n"
        "    SELECT\n"
        "    FROM public.ownership AS ownership,\n"
        "      public.person AS p\n"
        "    WHERE ownership.ownedcars = c.car_id\n"
        "      AND ownership.owners IS NOT NULL\n"
        "      AND p.person_id = ownership.owners\n"
        "      AND p.name = 'no-name'::text)"
    )


@pytest.mark.parametrize(
    ("expression", "join"),
    [
        (f"{CARS}->select(c | c.owners->isEmpty())", "Anti Join"),
        (f"{CARS}->select(c | c.owners->forAll(p | p.name = 'x'))", "Anti Join"),
        ("Writer.allInstances()->select(books->size() > 1)", "Join"),
        ("Book.allInstances()->select(writer.books->notEmpty())", "Join"),
    ],
)
def test_planner_sees_joins_and_no_subquery_for_each_row(db, expression, join):
    plan = "\n".join(db.column("EXPLAIN " + db.value("SELECT ocl_to_sql(%s)", expression)))
    assert join in plan
    assert "SubPlan" not in plan
