"""Schemas and rules that several test modules use."""

# The running example of Cabot and Teniente's paper on incremental checking.
COMPANY = """
CREATE TABLE employee (id integer PRIMARY KEY, name text, age integer NOT NULL);
CREATE TABLE freelance (id integer PRIMARY KEY REFERENCES employee, assignment integer NOT NULL);
CREATE TABLE department (
  id integer PRIMARY KEY, name text, max_juniors integer NOT NULL,
  boss_id integer NOT NULL UNIQUE CONSTRAINT manages REFERENCES employee);
CREATE TABLE works_in (
  employer_id integer REFERENCES department, employee_id integer REFERENCES employee,
  PRIMARY KEY (employer_id, employee_id));
INSERT INTO employee VALUES
  (1, 'Ada', 50), (2, 'Bo', 45), (3, 'Cy', 20), (4, 'Di', 22), (5, 'Ed', 30), (6, 'Flo', 23);
INSERT INTO freelance VALUES (5, 10);
INSERT INTO department VALUES (1, 'Sales', 2, 1), (2, 'Lab', 2, 2);
INSERT INTO works_in VALUES (1, 1), (1, 3), (2, 2), (2, 5);
"""

# A parent and its children, joined by a foreign key.
TEAMS = """
CREATE TABLE team (id integer PRIMARY KEY, name text, cap integer NOT NULL DEFAULT 2);
CREATE TABLE player (
  id integer PRIMARY KEY, team_id integer REFERENCES team, age integer NOT NULL DEFAULT 20,
  note text);
CREATE INDEX ON player (team_id);
INSERT INTO team VALUES (1, 'Ants', 2), (2, 'Bees', 2);
INSERT INTO player VALUES (1, 1, 20), (2, 2, 20), (3, 1, 40);
"""

FEW_JUNIORS = "context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap"
STAFFED = "context Team inv Staffed: self.players->notEmpty()"
# Team 1 has room for one more junior.
TOO_MANY = "INSERT INTO player VALUES (98, 1, 20), (99, 1, 20)"

INVOICES = """
CREATE TABLE invoice (id integer PRIMARY KEY, total numeric NOT NULL);
CREATE TABLE line (
  id integer PRIMARY KEY, amount numeric NOT NULL,
  invoice_id integer NOT NULL REFERENCES invoice ON DELETE CASCADE ON UPDATE CASCADE);
INSERT INTO invoice VALUES (1, 10), (2, 0);
INSERT INTO line VALUES (1, 4, 1), (2, 6, 1);
"""

BALANCED = "context Invoice inv Balanced: self.total = self.lines.amount->sum()"
