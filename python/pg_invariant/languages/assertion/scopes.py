"""What the names in a query refer to."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import field

from pg_invariant.frozen import by_identity
from pg_invariant.ir.tree import Expr, Select
from pg_invariant.languages.assertion.syntax import Unsupported

UNQUALIFIED = ""  # the alias under which a query's columns go by their bare names


@by_identity
class Scope:
    parent: "Scope | None" = None
    relations: dict[str, Mapping[str, Expr]] = field(default_factory=dict)  # by alias and column
    ctes: dict[str, Callable[[], Select]] = field(default_factory=dict)  # each makes a new tree

    def chain(self) -> Iterator["Scope"]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def declares(self, alias: str, name: str) -> bool:
        return name in self.relations.get(alias, {})

    def column(self, alias: str, name: str) -> Expr:
        for scope in self.chain():
            if scope.declares(alias, name):
                return scope.relations[alias][name]
        raise Unsupported(f'a reference to "{name}" that cannot be traced to one table')

    def cte(self, name: str) -> Callable[[], Select] | None:
        return next((scope.ctes[name] for scope in self.chain() if name in scope.ctes), None)

    def add(self, alias: str, columns: Mapping[str, Expr]) -> None:
        self.relations[alias] = columns
        self.add_unqualified(columns)

    def add_unqualified(self, columns: Mapping[str, Expr]) -> None:
        self.relations[UNQUALIFIED] = {**self.relations.get(UNQUALIFIED, {}), **columns}
