"""Works out how to enforce a Rule. Nothing here touches a database.

planner.py        from a Rule to a Plan
  searches.py       writes count(*) > 0 as EXISTS
  alternatives.py   splits a query that can fail in several ways
  regrouping.py     asks once for a group what a rule asks for each of its rows
parts.py          for one part: what each event leads to, and what it locks
uses.py           a use of a table, and its link to another
reads.py          finds the uses in a query
  monotonicity.py   which changes to their rows and values can bring on a violation
  links/            how they are joined: a module for each kind of link
paths.py          the reverse paths from a changed row to the context rows
shared_locks.py   which writers can share a lock on those paths
subscriptions.py  the row changes to record, named as structural events
narrowing.py      queries that check only what the changed rows take part in
redundancy.py     drops tests that other conditions settle
totals.py         the sums and counts that are kept for large groups; groups.py finds a row's group
changes.py        parts that judge each written row; local_tests.py locks for those of a spatial rule
settings.py       the settings that a rule's value could depend on
views.py          a rule's query, for a scan and for a few rows
parameters.py     a row as a function's parameters
explain.py        all of this in words, with costs; indexes.py advises
plan.py           the result, as frozen data
definition.py     a rule as it is stored, with the summary that shared triggers are made from
"""
