"""The constraint languages. Each is one folder, listed in compile.py."""
