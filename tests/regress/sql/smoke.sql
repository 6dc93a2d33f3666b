\set VERBOSITY terse
SET client_min_messages = warning;
CREATE EXTENSION pg_invariant CASCADE;
CREATE TABLE team (id integer PRIMARY KEY);
CREATE TABLE player (id integer PRIMARY KEY, team_id integer REFERENCES team);
INSERT INTO team VALUES (1);
SELECT check_constraint('context Team inv Staffed: players->notEmpty()');
INSERT INTO player VALUES (1, 1);
SELECT add_constraint('context Team inv Staffed: players->notEmpty()');
DELETE FROM player;
SELECT count(*) FROM player;
