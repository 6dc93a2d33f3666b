"""One role of a statement's class: its SQL, where its links are stored, and what the schema says."""

import json

from pg_invariant.catalog.model import Model
from pg_invariant.errors import Span
from pg_invariant.frozen import frozen
from pg_invariant.ir.claims import Claims, has, lacks, membership
from pg_invariant.ir.meanings import Property
from pg_invariant.ir.policies import Population
from pg_invariant.ir.schema import Attribute, Name, Role
from pg_invariant.ir.tree import Expr, TableSource
from pg_invariant.languages.ocl.public import links_of


@frozen
class End:
    model: Model
    span: Span
    found: Property
    is_used: Expr
    count: Expr

    @classmethod
    def of(cls, model: Model, context: TableSource, span: Span, found: Property) -> "End":
        return cls(model, span, found, *links_of(model, context, span, found))

    def __str__(self) -> str:
        return str(self.span)

    @property
    def is_many(self) -> bool:
        member = self.found.member
        if isinstance(member, Role):
            return member.many
        return self.model.table(member.table).column(member.column).type.element is not None

    @property
    def holder(self) -> Name:
        """The class that has the role: the statement's own, or a superclass."""
        return self.found.ascent[-1].table if self.found.ascent else self.found.owner

    @property
    def own_columns(self) -> tuple[str, ...]:
        """The columns of the holder that store the link. Empty if another table stores it."""
        member = self.found.member
        if isinstance(member, Attribute):
            return (member.column,)
        return member.joins[0].near if member.joins[0].forward else ()

    @property
    def subject(self) -> str:
        """Identifies the role for the coherence check, however the rule spells it."""
        member = self.found.member
        joins = member.joins if isinstance(member, Role) else ()
        if len(joins) == 1 and joins[0].key.is_subclass:  # to have the role is to be of the class
            return membership(joins[0].table)
        way = self.own_columns or [(join.table, join.near, join.far) for join in joins]
        return json.dumps([self.holder, way])

    def describe_to(self, claims: Claims) -> None:
        table, member = self.model.table(self.holder), self.found.member
        claims.roles[self.subject] = (self.holder, str(self))
        columns = [table.column(name) for name in self.own_columns]
        listed = f'"{table.name.name}" ({", ".join(self.own_columns)})'
        at_most_one = [frozenset([lacks(self.subject, 2)])]
        if columns and not self.is_many:
            claims.givens[f"the single reference in {listed}"] = at_most_one
            if all(column.not_null for column in columns):
                mandatory = frozenset([lacks(membership(self.holder)), has(self.subject)])
                claims.givens[f"NOT NULL on {listed}"] = [mandatory]
        elif isinstance(member, Role) and not member.many:
            key = member.joins[0].key
            claims.givens[f'UNIQUE on "{key.table.name}" ({", ".join(key.columns)})'] = at_most_one

    def population(self) -> Population | None:
        """The objects that have a link in this role. None if the links do not hold the class's own key."""
        owner, member = self.model.table(self.found.owner), self.found.member
        if self.found.ascent or not owner.key:
            return None
        if isinstance(member, Role) and any(join.key.is_period for join in member.joins):
            return None
        if self.own_columns:
            return Population(owner, owner.key, self.own_columns, self.own_columns, is_class=False)
        assert isinstance(member, Role)
        first, *through = member.joins
        if set(first.near) != set(owner.key):
            return None
        columns = tuple(first.far[first.near.index(name)] for name in owner.key)
        table = self.model.table(first.table)
        if through:
            return Population(table, columns, (*columns, *through[0].near), is_class=False)
        return Population(table, columns, columns, () if table.is_link else columns, is_class=False)

    def event(self, gains: bool) -> str:
        """The writes by which an object gains or loses a link, in words."""
        if self.own_columns:
            change = f"update of {self.holder.name}({', '.join(self.own_columns)})"
            return f"insert into {self.holder.name} or {change}" if gains else change
        assert isinstance(self.found.member, Role)
        first = self.found.member.joins[0]
        whole_row = "insert into" if gains else "delete from"
        return f"{whole_row} {first.table.name} or update of {first.table.name}({', '.join(first.far)})"
