"""OCL. The modules, in the order that they run:

statements.py    parses the text with grammar.lark, into invariants and definitions
check.py         resolves names and types, into the tree of typed.py
  conform.py       fits values to types
  scalars.py       operations on numbers, strings and Booleans
  sql_calls.py     operations that PostgreSQL supplies
  signatures.py    the types of collection operations
translate.py     turns the typed tree into SQL, over the values of values.py
  collections.py   collection operations and iterators
detail.py        builds the sentence that says why a row violates
compile.py       makes Rules of invariants; query.py makes queries of expressions
"""

OPENING = "context "
