"""Enforces Rules, with generated SQL and PL/pgSQL that needs no Python when it runs.

What is generated:
names.py       where each object goes, and how functions are written
views.py       a rule's queries, as views
recheck.py     a rule's check: walk back, lock, look for violations
glance.py      the same for a single changed row, without its overhead
locks.py       the statements that take locks
grid.py        the locks for places, which a spatial rule takes
capture.py     the triggers that record events
queue.py       the event table that rules share, and the trigger that empties it at commit
repairing.py   the repairs that run before the checks
pending.py     the query behind pending_events()

How it is kept:
record.py      a rule's stored form
shapes.py      what the catalog says of a table that bears on its triggers
refusals.py    what cannot be enforced
owners.py      who may manage a rule, and whom it runs as
supertype_keys.py  defers the foreign keys that would forestall a repair
bindings.py    keeps its names bound to the same things
install.py     creates and drops the generated objects
commands.py    add, validate, alter and drop
sameness.py    whether two texts are one rule
renames.py     rewrites a record after a rename
follow.py      answers DDL

What is reported:
checks.py, explain.py, doctor.py
"""
