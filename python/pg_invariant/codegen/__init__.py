"""Prints a Plan as database objects. Nothing here touches a database, and none of it runs Python.

plpgsql.py       a small tree for PL/pgSQL, and its printer
objects.py       functions, views, tables and triggers, as values
names.py         where each object goes, and the settings that functions pin
recorded.py      how values are written into events, and read back

For each rule:
rule_objects.py  its views and functions
  checks.py        its check functions; row_kinds.py splits one by the kind of write
  scope.py         what the pieces of one function share
  walk.py          gather, lock and follow the join keys; written once, over
    one_row.py       plain variables, for a transaction that changed one row
    inserted_row.py  the same, for one inserted row under an immediate rule, with no event
    many_rows.py     arrays, for any other; value_sets.py handles those
  locks.py         the statements that take locks
  verdicts.py      the statements that look for a violation and word it
  totals.py        the kept totals of large groups
  exceptions.py    the test for a known violation
repairs.py       a taxonomy's repairs, and their order in a queue

Shared among rules:
capture.py       what to record of a table; capture_function.py records it
triggers.py      the triggers that call it
queue.py         the functions around the event table
check_events.py  the trigger function that has the events checked
dispatch.py      its calls of the rules
lock_functions.py   what locks many keys, and sweeps old locks
total_functions.py  what moves and stores totals
pending.py       the query behind pending_events()
cascade.py       what lets a script outlive DROP ... CASCADE
moved_rows.py    the check of the rows that a partition brings or takes
"""
