"""The form that every language compiles to, and what the engine derives from it.

rule.py      the Rule: a query for violations
reads.py     each use of a table in that query
  polarity.py  which changes can hurt
  links.py     how it is joined
spatial.py   the link between rows whose geometries are near each other
routes.py    the way back from a changed row to the context rows, and the values to lock
watches.py   the row changes to record, named as structural events
keys.py      the check of a key that inheriting tables could repeat
repairs.py   what a rule does about a net effect before it is judged
coherence.py whether statements, taken together, leave every class and role usable
"""
