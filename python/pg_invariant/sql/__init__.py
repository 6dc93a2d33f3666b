"""A tree for SQL queries, and everything that prints or quotes SQL."""
