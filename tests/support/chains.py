"""Rules that are chains of any number of steps, for tests and benchmarks of how cost grows."""

NODES = """
CREATE TABLE node (id integer PRIMARY KEY, n integer, label text, parent_id integer REFERENCES node);
CREATE INDEX ON node (parent_id);
INSERT INTO node VALUES (1, 1, 'abcd', 1), (2, 2, 'bcde', 1);
"""
NODE = "context Node inv: "
STEP_UP = "if @.n > 0 then @.parent else @ endif"
_FILTER = "@->select(e | @->includes(e))"
_COUNT_UP = "if @ > 0 then @ + 1 else @ endif"


def lets(first, step, count):
    steps = (f"let v{n + 1} = {step.replace('@', f'v{n}')} in " for n in range(count))
    return f"let v0 = {first} in {''.join(steps)} v{count}"


def definitions(first, step, count):
    steps = (f"def: d{n + 1} = {step.replace('@', f'd{n}')} " for n in range(count))
    return f"context Node def: d0 = {first} {''.join(steps)}"


# Each holds of NODES.
RULES = {
    "let over numbers": lambda k: f"{NODE}{lets('n', _COUNT_UP, k)} = n + {k}",
    "def over numbers": lambda k: f"{definitions('n', _COUNT_UP, k)} inv: d{k} = n + {k}",
    "string operations": lambda k: NODE + "label" + ".concat('z').substring(2, 4)" * k + " = 'zzz'",
    "single roles": lambda k: f"{NODE}self{'.parent' * k}.n = 1",
    "let over rows": lambda k: f"{NODE}{lets('self', STEP_UP, k)}.n = 1",
    "collection operations": lambda k: f"{NODE}Set{{n}}{'->including(2)' * k}->size() = 3 - n",
    "let over Sets of numbers": lambda k: (
        f"{NODE}{lets('Set{n}', '@->union(@->collect(e | e + 1)->asSet())', k)}->max() = n + {k}"
    ),
    "let over Sets of rows": lambda k: (
        f"{NODE}{lets('Set{self}', '@->union(@.parent->asSet())', k)}->size() = id"
    ),
    "def that filters a Set by itself": lambda k: (
        f"{definitions('nodes', _FILTER, k)} inv: d{k}->size() = 4 - 2 * id"
    ),
    "def inside an iterator": lambda k: (
        f"{definitions('n', 'Set{1}->collect(x | x + @)->sum()', k)} inv: d{k} = n + {k}"
    ),
    "searches joined by or": lambda k: (
        NODE + " or ".join(f"nodes->select(n > {n})->isEmpty()" for n in range(k))
    ),
    "roles with asSet()": lambda k: f"{NODE}self{'.nodes.parent->asSet()' * k}->size() = 2 - id",
    "roles without asSet()": lambda k: f"{NODE}self{'.nodes' * k}->size() = 4 - 2 * id",
}
