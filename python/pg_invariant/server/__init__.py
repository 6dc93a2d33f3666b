"""The entry point inside PostgreSQL."""
