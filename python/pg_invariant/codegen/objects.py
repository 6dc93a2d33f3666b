"""Database objects as values, which are built first and printed last."""

from collections.abc import Mapping
from dataclasses import field

from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name


@frozen
class Function:
    name: Name
    parameters: str
    returns: str
    body: str
    comment: str
    language: str = "plpgsql"
    definer: bool = False
    public: bool = False
    settings: Mapping[str, str] = field(default_factory=dict)
    # Its body is SQL whose names are bound when it is created, and which the planner can inline.
    is_bound: bool = False
    cost: int | None = None  # a high one has the planner test other conditions first

    @property
    def source(self) -> str:
        """What pg_proc.prosrc will hold."""
        return "" if self.is_bound else f"\n{self.body}\n"

    def definition(self) -> str:
        head = f"CREATE OR REPLACE FUNCTION {quote.qualified(self.name)}({self.parameters})"
        if self.is_bound:
            return f"{head}\nRETURNS {self.returns}\nLANGUAGE sql STABLE\n{self.body}"
        options = [f"LANGUAGE {self.language}"]
        if self.cost:
            options.append(f"COST {self.cost}")
        if self.definer:
            options.append("SECURITY DEFINER")
        for name, text in self.settings.items():
            options.append(f"SET {name} = {text if name == 'search_path' else quote.literal(text)}")
        source = quote.dollar_quoted(self.source, "body")
        return f"{head}\nRETURNS {self.returns}\n{' '.join(options)}\nAS {source}"

    def statements(self) -> list[str]:
        name = quote.qualified(self.name)
        comment = f"COMMENT ON FUNCTION {name}({self.parameters}) IS {quote.literal(self.comment)}"
        return [self.definition(), comment]


@frozen
class View:
    name: Name
    query: str
    comment: str

    def definition(self) -> str:
        return f"CREATE VIEW {quote.qualified(self.name)} AS\n{self.query}"

    def statements(self) -> list[str]:
        comment = f"COMMENT ON VIEW {quote.qualified(self.name)} IS {quote.literal(self.comment)}"
        return [self.definition(), comment]


@frozen
class Trigger:
    table: Name
    name: str
    timing: str  # what stands between its name and ON
    options: str
    function: str
    comment: str
    arguments: tuple[str, ...] = ()
    on_replicas: bool = False  # it fires under the replica role, and only then

    @property
    def is_copied(self) -> bool:
        """Whether PostgreSQL copies the trigger to the partitions of its table."""
        return self.options.startswith("FOR EACH ROW")

    @property
    def stamp(self) -> str:
        """A hash of the trigger's definition.

        It is the trigger's last argument, which tells whether an installed trigger is up to date.
        """
        return quote.digest(repr((self.timing, self.options, self.function, self.arguments)))

    def definition(self) -> str:
        arguments = ", ".join(map(quote.literal, (*self.arguments, self.stamp)))
        return (
            f"CREATE OR REPLACE TRIGGER {quote.identifier(self.name)} {self.timing}"
            f" ON {quote.qualified(self.table)}\n{self.options}\n"
            f"EXECUTE FUNCTION {self.function}({arguments})"
        )

    def comment_statement(self) -> str:
        name, table = quote.identifier(self.name), quote.qualified(self.table)
        return f"COMMENT ON TRIGGER {name} ON {table} IS {quote.literal(self.comment)}"

    def statements(self) -> list[str]:
        found = [self.definition(), self.comment_statement()]
        if self.on_replicas:
            name, table = quote.identifier(self.name), quote.qualified(self.table)
            found.append(f"ALTER TABLE {table} ENABLE REPLICA TRIGGER {name}")
        return found


Object = Function | View
