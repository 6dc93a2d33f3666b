"""The attributes and roles of one class, and every name that each answers to."""

from dataclasses import replace
from enum import IntEnum

from pg_invariant.catalog.names import is_form_of, number_forms, role_name
from pg_invariant.frozen import frozen
from pg_invariant.ir.schema import Attribute, Catalog, ForeignKey, Join, Name, Role


class Origin(IntEnum):
    """Where a name comes from. Of two roles, the lower wins."""

    DECLARED = -1  # by a class model
    COLUMN = 0
    TABLE = 1
    TARGET = 2  # a foreign key by its target's name, offered only where nothing else fits


class Standing(IntEnum):
    """A name is looked for among the offers of each standing in turn."""

    USUAL = 0
    SPARE = 1  # a class model calls the property something else
    INFERRED = 2  # through a link table with further columns, or by a key that only partitions have


@frozen
class Offer:
    """One name for a property."""

    name: str
    origin: Origin
    property: Attribute | Role
    standing: Standing = Standing.USUAL


def offers(catalog: Catalog, owner: Name, like: str | None = None) -> list[Offer]:
    """The class's own properties, each with its preferred name first.

    With `like`, a folded name, the properties that cannot have that name may be left out.
    """
    found = [
        Offer(column.name, Origin.COLUMN, Attribute(owner, column.name))
        for column in catalog.table(owner).columns
    ]
    for key in catalog.foreign_keys(owner):
        if key.table == owner:
            found += _own_offers(key)
        if key.target == owner and not key.of_partition:
            others = _keys_beside(catalog, key)
            # This test spares reading each of thousands of tables that refer to one.
            if like is None or any(is_form_of(like, name) for name in _names_back(key, others)):
                found += _with_standing(key, _from_target(catalog, key, others))
    return found


def possible_names(catalog: Catalog, owner: Name) -> list[str]:
    """Every name that `offers` can give, and some more. It reads no table but the owner."""
    names = {column.name for column in catalog.table(owner).columns}
    for key in catalog.foreign_keys(owner):
        if key.table == owner:
            names.update(offer.name for offer in _own_offers(key))
        if key.target == owner and not key.of_partition:
            for name in _names_back(key, _keys_beside(catalog, key)):
                names.update(number_forms(name))
    return sorted(names)


def names_of(catalog: Catalog, member: Attribute | Role) -> list[str]:
    """The preferred name comes first."""
    if isinstance(member, Attribute):
        return [member.column]
    first, found = member.joins[0], []
    for key in catalog.foreign_keys(first.key.table):
        if key == first.key and first.forward:
            found = _own_offers(key)
        elif key == first.key:
            found = _with_standing(key, _from_target(catalog, key, _keys_beside(catalog, key)))
    return [offer.name for offer in found if offer.property == member]


def _own_offers(key: ForeignKey) -> list[Offer]:
    name = key.declared.role if key.declared else None
    return _with_standing(key, _declared_first(key, name, _forward(key)))


def _keys_beside(catalog: Catalog, key: ForeignKey) -> list[ForeignKey]:
    """The other keys from the same table."""
    return [far for far in catalog.foreign_keys(key.table) if far.table == key.table and far != key]


def _names_back(key: ForeignKey, others: list[ForeignKey]) -> list[str]:
    """What the roles that start with this key, backwards, can be named after."""
    names = [key.table.name, key.declared.opposite if key.declared else None]
    for far in others:
        names += [far.target.name, role_name(far.columns[0])]
        if far.declared:
            names.append(far.declared.role)
    return [name for name in names if name]


def _with_standing(key: ForeignKey, found: list[Offer]) -> list[Offer]:
    return _inferred(found) if key.is_inferred else found


def _inferred(found: list[Offer]) -> list[Offer]:
    return [replace(offer, standing=Standing.INFERRED) for offer in found]


def _declared_first(key: ForeignKey, name: str | None, derived: list[Offer]) -> list[Offer]:
    if key.declared is None:
        return derived
    declared = [Offer(name, Origin.DECLARED, derived[0].property)] if name else []
    return declared + [replace(offer, standing=Standing.SPARE) for offer in derived]


def _from_target(catalog: Catalog, key: ForeignKey, others: list[ForeignKey]) -> list[Offer]:
    declared, back = key.declared, Join(key, forward=False)
    if declared and declared.value and declared.opposite:
        onward = [Join(far, forward=True) for far in others if far.columns == (declared.value,)]
        return [Offer(declared.opposite, Origin.DECLARED, Role((back, *onward[:1])))]
    found = _declared_first(key, declared.opposite if declared else None, _backward(key))
    for far in others:
        if key.is_period or far.is_period:
            continue
        table, are_ends = catalog.table(key.table), key.is_end and far.is_end
        if are_ends or (table.is_link and not far.is_inferred):
            name = far.declared.role if far.declared and far.is_end else None
            found += _declared_first(far, name, _through_link(back, far))
        elif table.may_link and not (key.declared or far.declared):
            found += _inferred(_through_link(back, far))
    return found


def qualifying_key(role: Role) -> ForeignKey:
    """The key that `role[key]` names."""
    return role.joins[0].key


def _forward(key: ForeignKey) -> list[Offer]:
    role = Role((Join(key, forward=True),))
    if key.is_period:
        own = [role_name(key.columns[0])] if len(key.columns) == 2 else []
        by_column = [Offer(n, Origin.COLUMN, role) for name in own for n in number_forms(name)]
        return by_column + [Offer(n, Origin.TARGET, role) for n in number_forms(key.target.name)]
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


def _through_link(back: Join, far: ForeignKey) -> list[Offer]:
    role = Role((back, Join(far, forward=True)))
    by_column = _forms(role_name(far.columns[0]), role) if len(far.columns) == 1 else ()
    found = [Offer(name, Origin.COLUMN, role) for name in by_column]
    return found + [Offer(name, Origin.TABLE, role) for name in _forms(far.target.name, role)]


def _forms(name: str, role: Role) -> tuple[str, ...]:
    return number_forms(name) if role.many else (name, *number_forms(name))
