"""SQL assertions. The user's own SQL gives the verdict, and a tree of it tells the planner what to check.

statement.py    reads CREATE ASSERTION, and makes plain SQL of its condition
parser.py       has pglast parse and print SQL, in the child process of child.py
syntax.py       ways to read and rewrite pglast's trees
expansion.py    refuses a query that would grow exponentially
resolve.py      has PostgreSQL resolve the names
clauses.py      cuts a condition into the queries whose rows are violations
queries.py      translates a query into the planner's tree
  joins.py        FROM, with relations.py and scopes.py
  recursion.py    recursive CTEs
  expressions.py  expressions and subqueries, with calls.py for each operation
  datatypes.py    their types and collations
  functions.py    the functions, operators and casts that they call
  needs.py        whether a subquery must keep its order, or stay a fence
  trees.py        ways to compare and copy trees
contexts.py     chooses the key by which a query can be checked a few rows at a time
partitions.py   makes subqueries show what they partition by, so that it can be that key
ties.py         pushes equalities down into subqueries
aggregates.py   writes a single group's aggregates as scalar subqueries
extremes.py     writes a bound on max or min as a search for one row
pushdown.py     rewrites the SQL through which PostgreSQL would not push that key
listings.py     the queries for all violations; reports.py words each violation
row_order.py    finds what may depend on the order of rows
parts.py        the parts of a rule about a state; changes.py for a rule about a change
compile.py      makes Rules
"""

OPENING = "create assertion "
