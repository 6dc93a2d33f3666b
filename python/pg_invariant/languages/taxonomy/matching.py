"""Finds the columns by which a subtype's rows are matched with its supertype's.

    student (id PRIMARY KEY REFERENCES person)                          student.id = person.id
    student (id PRIMARY KEY, person_id NOT NULL UNIQUE REFERENCES person)   student.person_id = person.id
    student (id PRIMARY KEY)                                            student.id = person.id

A wrong match would make repairs invent and delete rows, so a doubtful one is refused.
"""

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Error, Span, State
from pg_invariant.frozen import frozen
from pg_invariant.ir.policies import Population
from pg_invariant.ir.schema import INTEGER_BITS, Catalog, ForeignKey, Join, Name, Table
from pg_invariant.languages.statements import in_words

_SHARE_THE_KEY = "add a foreign key from the subtype's primary key to the supertype's"


@frozen
class Match:
    """The columns of the two populations are equal, place by place."""

    subtype: Population
    supertype: Population
    notice: str | None = None


def match(model: Model, subtype: Table, supertype: Table, span: Span | None) -> Match:
    keys = [key for key in _keys_from(model.catalog, subtype.name) if key.target == supertype.name]
    key = next((key for key in keys if key.is_subclass), None)
    if supertype.name in model.ancestors(subtype.name):
        return _by_primary_key(model, subtype, supertype, key, span)
    if link := _link(subtype, supertype, [key for key in keys if key.unique], span):
        return _by_link(model, subtype, supertype, link, span)
    _refuse_indirect_link(model.catalog, subtype, supertype, span)
    found = _by_primary_key(model, subtype, supertype, None, span)
    if not keys:
        return found
    notice = (
        f"{_pair(subtype, supertype)} are matched by their primary keys,"
        f' since foreign key "{keys[0].name}" is not unique'
    )
    return Match(found.subtype, found.supertype, notice)


def _keys_from(catalog: Catalog, name: Name) -> list[ForeignKey]:
    return [key for key in catalog.foreign_keys(name) if key.table == name and not key.is_period]


def _pair(subtype: Table, supertype: Table) -> str:
    return f'"{subtype.name.name}" and "{supertype.name.name}"'


def _nullable(table: Table, columns: tuple[str, ...]) -> str | None:
    return next((name for name in columns if not table.column(name).not_null), None)


def _link(
    subtype: Table, supertype: Table, unique: list[ForeignKey], span: Span | None
) -> ForeignKey | None:
    """Of the unique foreign keys between the two, the key that says which entity a row belongs to."""
    own = [key for key in unique if set(key.columns) == set(subtype.key)]
    required = [key for key in unique if not _nullable(subtype, key.columns)]
    candidates = own or required or unique
    if len(candidates) > 1:
        listed = in_words([f'"{key.name}"' for key in candidates])
        raise Error(
            State.NO_KEY,
            f"cannot tell how to match the rows of {_pair(subtype, supertype)}",
            span,
            detail=f"Foreign keys {listed} are each unique.",
            hint="Choose the key that identifies the entity, and make its columns the subtype's primary key.",
        )
    return candidates[0] if candidates else None


def _by_link(
    model: Model, subtype: Table, supertype: Table, link: ForeignKey, span: Span | None
) -> Match:
    for table, columns in ((subtype, link.columns), (supertype, link.target_columns)):
        if column := _nullable(table, columns):
            raise Error(
                State.NO_KEY,
                f'cannot match the rows of {_pair(subtype, supertype)} by foreign key "{link.name}"',
                span,
                detail=f'Column "{column}" of table "{table.name.name}" can be null.',
                hint=f"Make it NOT NULL. If the tables share their ids instead, {_SHARE_THE_KEY}.",
            )
    model.use(Join(link, forward=True))
    target = supertype.key
    if set(target) != set(link.target_columns):
        target = tuple(c.name for c in supertype.columns if c.name in link.target_columns)
    return _alike(Population(subtype, _paired(link, target)), Population(supertype, target), span)


def _by_primary_key(
    model: Model, subtype: Table, supertype: Table, key: ForeignKey | None, span: Span | None
) -> Match:
    """Key columns match as a foreign key says, and otherwise by position."""
    columns = _paired(key, supertype.key) if key else subtype.key
    if key and columns != subtype.key:
        model.use(Join(key, forward=True))
    if not key and columns != supertype.key and set(columns) == set(supertype.key):
        raise _mismatch(subtype, supertype, span)
    return _alike(Population(subtype, columns), Population(supertype, supertype.key), span)


def _paired(key: ForeignKey, target_columns: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(key.columns[key.target_columns.index(name)] for name in target_columns)


def _refuse_indirect_link(
    catalog: Catalog, subtype: Table, supertype: Table, span: Span | None
) -> None:
    """If the tables are linked through a third that has its own key, their primary keys are unrelated."""
    first_steps: dict[Name, Name] = {}
    waiting = [subtype.name]
    for name in waiting:
        for key in _keys_from(catalog, name):
            is_link = key.unique and not _nullable(catalog.table(name), key.columns)
            if is_link and key.target not in waiting:
                first_steps[key.target] = first_steps.get(name, key.target)
                waiting.append(key.target)
    if between := first_steps.get(supertype.name):
        raise Error(
            State.NO_KEY,
            f"cannot match the rows of {_pair(subtype, supertype)}",
            span,
            detail=f'They are linked only through table "{between.name}".',
            hint=f'Make it a subtype of "{between.name}". If the tables share their ids, {_SHARE_THE_KEY}.',
        )


def _alike(subtype: Population, supertype: Population, span: Span | None) -> Match:
    if _families(subtype) != _families(supertype):
        raise _mismatch(subtype.table, supertype.table, span)
    return Match(subtype, supertype)


def _families(population: Population) -> list[tuple[str, str | None]]:
    alike = dict.fromkeys(INTEGER_BITS, "integer") | {"character varying": "text"}
    columns = map(population.table.column, population.columns)
    return [(alike.get(c.type.sql, c.type.sql), c.collation) for c in columns]


def _mismatch(subtype: Table, supertype: Table, span: Span | None) -> Error:
    message = f"the keys of {_pair(subtype, supertype)} do not match"
    hint = (
        "Give both keys the same column types in the same order, or add a foreign key between them."
    )
    return Error(State.TYPE_MISMATCH, message, span, hint=hint)
