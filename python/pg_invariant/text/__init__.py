"""Scanning and parsing that all constraint languages share."""
