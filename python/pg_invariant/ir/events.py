"""The row changes that a rule can subscribe to."""

from pg_invariant.frozen import frozen
from pg_invariant.ir import quote
from pg_invariant.ir.schema import Name

ANY_COLUMN = ""

_LONGEST_CONDITION = 80


@frozen
class Subscription:
    """A kind of row change that a rule must hear of. Equal ones share their events."""

    table: Name
    operation: str  # INSERT, UPDATE, DELETE or TRUNCATE
    side: str  # the row that the rule reads from the event: new or old
    changed: str | None = None  # for UPDATE, the column
    condition: str | None = None  # SQL over `old` and `new`
    recorded: tuple[str, ...] = ()
    events: tuple[str, ...] = ()  # its names for users; none if the change is not checked
    # It is of the row as written: a move between partitions is an update, and TRUNCATE deletes rows.
    per_write: bool = False
    # Set if it matters only while a total is kept: the total's number, and SQL for the row's group.
    total: tuple[int, str] | None = None
    # Set if rows that are equal in these columns fare alike, so that one can stand for them all.
    judged_by: tuple[str, ...] = ()

    @property
    def event_type(self) -> str:
        """The name under which its events are recorded, such as `employee.update.age if new.age < 25`."""
        table = quote.qualified(self.table).removeprefix("public.")
        name = f"{table}.{self.operation.lower()}"
        if self.changed is not None:
            name += f".{quote.identifier(self.changed) if self.changed else '*'}"
        if self.per_write:
            name += " as written"
        if self.condition:
            condition = " ".join(self.condition.split())
            if len(condition) > _LONGEST_CONDITION or condition != self.condition:
                condition = f"{condition[:_LONGEST_CONDITION]}... {quote.digest(self.condition)}"
            name += f" if {condition}"
        if self.total:
            name += f" in total {self.total[0]} of {self.side} row"
        return name
