"""`compile`: a script that enforces rules on a server without the extension.

The engine installs the rules into a scratch schema, in a transaction that is rolled back, and the
script is what it ran. Each script has a schema of its own, with its own copy of the runtime.

runtime.py     the extension's SQL objects, of which a script takes those that it needs
relocate.py    moves generated SQL from the extension's schemas to a script's
rehearsal.py   runs the engine and records it
write.py       the script and its undo, from the frames in templates/
"""
