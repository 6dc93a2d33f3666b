"""The ways in which a row can be tied to another. Each kind is one module.

equality.py    equal columns
expression.py  equal values of an expression of one row, such as lower(email)
element.py     a value that is an element of an array
nearness.py    geometries whose boxes are within reach
overlap.py     ranges and pairs of bounds, which narrow a check but give no key to lock
origins.py     traces a value to the columns that it can come from
linker.py      chooses a link for each use of a table
"""
