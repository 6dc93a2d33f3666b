"""Compiles business rules to SQL and to the triggers that keep them true.

The sub-packages, in the order that a rule passes through them. Each imports only from those above.

model       classes, attributes and roles, read from pg_catalog or from a stored snapshot
sql         a tree for queries, and the only code that quotes and prints SQL
text        scanning and parsing that all languages share
rules       the Rule form, and what follows from it: events, paths back, lock keys
languages   one folder for each language, from constraint text to Rules
engine      installs Rules as views, functions and triggers, and follows later DDL
modeling    turns a class model into tables and constraint text
server      the entry point that PL/Python calls
cli         the pg-invariant command, which runs the same compiler over psycopg
"""
