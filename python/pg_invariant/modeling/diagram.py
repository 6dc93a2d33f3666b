"""A class model as it was written."""

from dataclasses import dataclass, field

from pg_invariant.catalog.names import Word
from pg_invariant.errors import Error, Span
from pg_invariant.frozen import by_identity, frozen

Tokens = list[Span]  # a piece of constraint text


@frozen
class Multiplicity:
    span: Span
    ranges: list[tuple[int, int | None]]  # None is *

    @property
    def least(self) -> int:
        return min(low for low, _ in self.ranges)

    @property
    def most(self) -> int | None:
        highs = [high for _, high in self.ranges if high is not None]
        return max(highs) if len(highs) == len(self.ranges) else None

    @property
    def is_single(self) -> bool:
        return self.most is not None and self.most <= 1


@frozen
class TypeName:
    name: Word
    tokens: Tokens
    element: "TypeName | None" = None  # of a collection
    size: int | None = None  # a string's length, or a geometry's SRID


@dataclass
class Attribute:
    name: Word
    type: TypeName
    multiplicity: Multiplicity | None = None
    initial: Tokens | None = None
    derived: Tokens | None = None
    segmented: list["Attribute"] = field(default_factory=list)


@frozen
class Operation:
    name: Word
    parameters: list[Attribute]
    result: TypeName | None
    body: Tokens | None  # only if it is a query


@frozen
class Clause:
    """An `inv` or a `def`."""

    context: Tokens  # what follows "context"
    name: Word | None
    head: Tokens  # from the keyword up to the expression
    body: Tokens

    @property
    def is_invariant(self) -> bool:
        return str(self.head[0]).lower() == "inv"


@frozen
class Contract:
    """The pre- and postconditions of insert(), update() or delete()."""

    owner: Span
    operation: Span
    tokens: Tokens
    conditions: list[tuple[str, Span]]  # each in words, with its place


@by_identity
class Class:
    name: Word
    is_abstract: bool = False
    is_data_type: bool = False
    parents: list[Word] = field(default_factory=list)
    attributes: list[Attribute] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)
    constructor: Operation | None = None  # of a data type, if some expression calls it


@by_identity
class End:
    class_name: Word
    multiplicity: Multiplicity
    role: Word
    is_ordered: bool = False
    subsets: list[Word] = field(default_factory=list)
    derived: Tokens | None = None
    is_union: bool = False  # of the ends that subset it
    redefines: list[Word] = field(default_factory=list)
    narrows: "tuple[End, End] | None" = (
        None  # the stored end whose links it shows, and its opposite
    )
    qualifiers: list[Attribute] = field(
        default_factory=list
    )  # they select among the other end's objects


@by_identity
class Association:
    name: Word
    kind: str  # association, aggregation or composition, whose first end is the whole
    ends: list[End]
    own_class: Class | None = None

    @property
    def is_derived(self) -> bool:
        return any(end.derived or end.is_union or end.narrows for end in self.ends)

    @property
    def is_qualified(self) -> bool:
        return any(end.qualifiers for end in self.ends)

    def others(self, end: End) -> list[End]:
        return [other for other in self.ends if other is not end]


@frozen
class Enumeration:
    name: Word
    labels: list[Word]


@dataclass
class Diagram:
    enumerations: list[Enumeration] = field(default_factory=list)
    classes: list[Class] = field(default_factory=list)
    associations: list[Association] = field(default_factory=list)
    constraints: list[Clause | Tokens] = field(default_factory=list)  # tokens in other languages
    contracts: list[Contract] = field(default_factory=list)
    skipped: list[tuple[str, Span]] = field(default_factory=list)  # what, and where
    refusals: list[Error] = field(default_factory=list)  # of what was read but cannot be made
    removable: list[tuple[str, Span]] = field(default_factory=list)  # what a model can do without


def lower_first(word: Word) -> Word:
    """The role that a class gives its name to."""
    return Word(word.text[:1].lower() + word.text[1:], False, word.span)
