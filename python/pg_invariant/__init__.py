"""Compiles business rules to SQL and to the triggers that keep them true.

The sub-packages, from the bottom up. Each imports only from those that are listed before it.

ir          the query tree, and the Rule that every language becomes
catalog     classes, attributes and roles, read from pg_catalog or from a stored snapshot
text        scanning and parsing that all languages share
plan        what follows from a Rule: events, reverse paths, locks and totals
codegen     prints a Plan as views, functions and triggers
languages   one folder for each language, from constraint text to Rules
store       stored definitions, and applying the difference to the database
api         the commands
ddl         the handlers of the event triggers
modeling    turns a class model into tables and constraint text
server      the entry point that PL/Python calls
cli         the pg-invariant command, which runs the same compiler over psycopg
"""
