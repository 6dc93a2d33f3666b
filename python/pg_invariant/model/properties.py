"""The attributes and roles of one class, and every name that each answers to."""

from dataclasses import dataclass
from enum import IntEnum

from pg_invariant.model.catalog import Catalog
from pg_invariant.model.names import number_forms, role_name
from pg_invariant.model.schema import Attribute, ForeignKey, Join, Name, Role


class Origin(IntEnum):
    """Where a name comes from. Of two roles, the lower wins."""

    COLUMN = 0
    TABLE = 1
    TARGET = 2  # a foreign key by its target's name, offered only where nothing else fits


@dataclass(frozen=True)
class Offer:
    """One name for a property."""

    name: str
    origin: Origin
    property: Attribute | Role


def offers(catalog: Catalog, owner: Name) -> list[Offer]:
    """The class's own properties, each with its preferred name first."""
    found = [
        Offer(column.name, Origin.COLUMN, Attribute(owner, column.name))
        for column in catalog.table(owner).columns
    ]
    for key in catalog.foreign_keys(owner):
        if key.table == owner:
            found += _forward(key)
        if key.target == owner and not key.of_partition:
            found += _backward(key) + _through_link(catalog, key)
    return found


def qualifying_key(role: Role) -> ForeignKey:
    """The key that `role[key]` names."""
    return role.joins[0].key


def _forward(key: ForeignKey) -> list[Offer]:
    role = Role((Join(key, forward=True),))
    found = [Offer(key.target.name, Origin.TARGET, role)]
    if len(key.columns) == 1:
        name = role_name(key.columns[0])
        # A subclass's key called `id` stays an attribute.
        if not (key.is_subclass and name == key.columns[0]):
            found.insert(0, Offer(name, Origin.COLUMN, role))
    return found


def _backward(key: ForeignKey) -> list[Offer]:
    role = Role((Join(key, forward=False),))
    return [Offer(name, Origin.TABLE, role) for name in _forms(key.table.name, role)]


def _through_link(catalog: Catalog, near: ForeignKey) -> list[Offer]:
    if not catalog.table(near.table).is_link:
        return []
    found = []
    for far in catalog.foreign_keys(near.table):
        if far.table == near.table and far != near:
            role = Role((Join(near, forward=False), Join(far, forward=True)))
            if len(far.columns) == 1:
                names = _forms(role_name(far.columns[0]), role)
                found += [Offer(name, Origin.COLUMN, role) for name in names]
            found += [Offer(name, Origin.TABLE, role) for name in _forms(far.target.name, role)]
    return found


def _forms(name: str, role: Role) -> tuple[str, ...]:
    return number_forms(name) if role.many else (name, *number_forms(name))
