"""What a name in constraint text can resolve to."""

from pg_invariant.frozen import frozen
from pg_invariant.ir.schema import Attribute, Join, Name, Role


@frozen
class Property:
    """An attribute or role, and the way up to the superclass that has it."""

    owner: Name
    ascent: tuple[Join, ...]
    member: Attribute | Role


@frozen
class Function:
    name: Name


@frozen
class Enum:
    name: Name


@frozen
class Label:
    """A value of an enum."""

    type: str
    text: str


Meaning = Name | Property | Function | Enum | Label
