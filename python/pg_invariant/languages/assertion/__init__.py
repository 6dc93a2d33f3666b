"""SQL assertions. What runs is the user's own SQL; a tree only outlines it for the engine.

statement.py    reads CREATE ASSERTION, and makes plain SQL of its condition
parse.py        has pglast parse SQL, in the child process of child.py
syntax.py       ways to look at pglast's trees
clauses.py      cuts a condition into the queries whose rows are violations
resolve.py      has PostgreSQL resolve the names
outline.py      turns a query into the engine's tree
  scopes.py       the items of a FROM clause, and what names refer to
  joins.py        ties those items together
  conditions.py   expressions
parts.py        finds the key by which each query can be checked a few rows at a time
pushdown.py     rewrites the forms that would make such a check read whole tables
reports.py      the SQL that lists violations
compile.py      makes Rules
"""

OPENING = "create assertion "
