"""Dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, which was a fifth of a connection's
first call. These decorators compile only __init__, and leave it to mypy to forbid assignments.
"""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, field_specifiers=(field,))
def by_identity(cls: type[T]) -> type[T]:
    """Each instance equals only itself, and may change."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or dataclass would work one out, slowly
    made: Any = dataclass(eq=False, repr=False)(cls)
    if "__repr__" not in vars(cls):
        made.__repr__ = _repr
    return cls


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def frozen_by_identity(cls: type[T]) -> type[T]:
    return by_identity(cls)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """Instances of one class are equal if their fields are."""
    made: Any = by_identity(cls)
    values = attrgetter("__class__", *(each.name for each in fields(made) if each.compare))
    made.__eq__ = lambda own, other: type(own) is type(other) and values(own) == values(other)
    made.__hash__ = lambda own: hash(values(own))
    return cls


def _repr(instance: Any) -> str:
    shown = (f"{f.name}={getattr(instance, f.name)!r}" for f in fields(instance) if f.repr)
    return f"{type(instance).__name__}({', '.join(shown)})"
