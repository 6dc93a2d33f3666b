"""Resolves the names in a parsed expression and gives each part its type."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from lark import Token

from pg_invariant.errors import Error, Span, State, too_complex
from pg_invariant.languages.ocl import scalars, signatures, sql_calls, types
from pg_invariant.languages.ocl.conform import Conformer, mismatch
from pg_invariant.languages.ocl.statements import Context, Definition
from pg_invariant.languages.ocl.typed import (
    AllInstances,
    Apply,
    AttributeOf,
    CollectionLiteral,
    Constant,
    Declaration,
    Equal,
    If,
    IsUndefined,
    Let,
    Navigation,
    Range,
    Term,
    Variable,
)
from pg_invariant.languages.ocl.types import BOOLEAN, Class, Collection, Primitive, Type
from pg_invariant.model.model import Model, Property
from pg_invariant.model.names import Word, did_you_mean, fold
from pg_invariant.model.schema import Role
from pg_invariant.sql import build
from pg_invariant.sql.probe import Probe
from pg_invariant.text import parser, scan
from pg_invariant.text.parser import Syntax

_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "<>", "!=": "<>"}
_CHAINS = ("expr", "xor", "or", "and", "equality", "ordering", "sum", "product")
_NESTING = ("prefix", "if", "let")
_LONGEST_CALCULATION = 500
_LONGEST_NUMBER = 1000
_TYPE_TESTS = ("ocliskindof", "oclistypeof", "oclastype")
_NULL_TESTS = {"oclisundefined": True, "isundefined": True, "isdefined": False}

_Scope = tuple[Declaration, ...]


class Checker:
    def __init__(
        self, text: str, model: Model, probe: Probe, definitions: Sequence[Definition] = ()
    ) -> None:
        self.text = text
        self.model = model
        self.conform = Conformer(model, probe)
        self.definitions = definitions
        self.checked: dict[Definition, tuple[_Scope, Term] | None] = {}  # None while under way
        self._scope: _Scope = ()
        self._aliases: dict[Declaration, str] = {}
        self._depth = 0

    def declare_self(self, context: Context) -> Declaration:
        declared = Declaration("self", self._class(context.class_name), implicit=True)
        if context.variable:
            self._aliases[declared] = context.variable.text
        return declared

    def check_with(self, scope: _Scope, tree: Syntax) -> Term:
        """Check an expression that sees these variables and no others."""
        outer, self._scope = self._scope, scope
        try:
            return self.check(tree)
        finally:
            self._scope = outer

    def check_definition(self, definition: Definition) -> tuple[_Scope, Term]:
        assert definition.name and definition.context
        if definition not in self.checked:
            self.checked[definition] = None
            declared = definition.parameters.children if definition.parameters else []
            scope = (
                self.declare_self(definition.context),
                *(
                    Declaration(self._word(p.children[0]).text, self._type(p.children[1]))
                    for p in declared
                ),
            )
            body = self.check_with(scope, definition.body)
            if definition.type:
                what = f'"{definition.name.text}"'
                body = self.conform.require(body, self._type(definition.type), what)
            self.checked[definition] = scope, body
        found = self.checked[definition]
        if found is None:
            message = f'definition "{definition.name.text}" refers to itself'
            hint = "Use closure() to follow a role to any depth."
            raise Error(State.RECURSION, message, definition.name.span, hint=hint)
        return found

    def check(self, tree: Syntax) -> Term:
        span = parser.span_of(self.text, tree)
        self._depth += tree.data in _NESTING
        if self._depth > scan.MOST_DEPTH:
            raise scan.too_deep(span)
        name = "chain" if tree.data in _CHAINS else tree.data
        term: Term = getattr(self, f"_on_{name}")(span, *tree.children)
        self._depth -= tree.data in _NESTING
        return term

    def _word(self, token: Token) -> Word:
        return parser.word(self.text, token)

    @contextmanager
    def _declaring(self, *declared: Declaration) -> Iterator[None]:
        outer, self._scope = self._scope, (*self._scope, *declared)
        yield
        self._scope = outer

    # Literals

    def _on_number(self, span: Span, token: Token) -> Term:
        if len(token) > _LONGEST_NUMBER:
            raise Error(State.TOO_LARGE, f"number has over {_LONGEST_NUMBER} digits", span)
        if token.isdigit():
            return Constant(span, types.integer(int(token).bit_length()), int(token))
        return Constant(span, types.REAL, str(token))

    def _on_string(self, span: Span, token: Token) -> Term:
        return Constant(span, types.STRING, parser.string(self.text, token))

    def _on_boolean(self, span: Span, token: Token) -> Term:
        return Constant(span, BOOLEAN, token.type == "TRUE")

    def _on_null(self, span: Span) -> Term:
        return Constant(span, types.VOID, None)

    def _on_collection(self, span: Span, kind: Token, *items: Syntax) -> Term:
        terms = [self._item(*item.children) for item in items]
        element: Type | None = types.VOID
        for term in terms:
            if isinstance(term.type, Collection):
                message = "collections of collections are not supported"
                raise Error(State.NOT_SUPPORTED, message, term.span)
            if element is None or (element := self.conform.shared_type(element, term.type)) is None:
                raise mismatch(f"{term.type} does not fit the other elements", term.span)
        assert element is not None
        whole = Collection(self._kind(kind), element)
        return self.conform.convert(CollectionLiteral(span, whole, terms), whole)

    def _item(self, first: Syntax, last: Syntax | None) -> Term:
        if last is None:
            return self.check(first)
        low, high = (
            self.conform.require(self.check(end), types.ANY_INTEGER, "the end of a range")
            for end in (first, last)
        )
        return Range(low.span.through(high.span), types.ANY_INTEGER, low, high)

    # Operators

    def _on_parenthesized(self, span: Span, inner: Syntax) -> Term:
        term = self.check(inner)
        return term if isinstance(term, Constant) else replace(term, span=span)

    def _on_prefix(self, span: Span, sign: Token, operand: Syntax) -> Term:
        term = self.check(operand)
        if sign.type == "MINUS":
            return scalars.minus(span, term)
        if not types.is_a(term.type, "Boolean") and term.type != types.VOID:
            hint = '"not" binds tightly: put what it negates in parentheses.'
            raise mismatch(f'"not" does not apply to {term.type}', span, hint)
        return scalars.logic(self.conform, "not", span, [term])

    def _on_chain(self, span: Span, *parts: Syntax) -> Term:
        symbols = [_SPELLINGS.get(str(sign), str(sign).lower()) for sign in parts[1::2]]
        if symbols[0] not in ("and", "or") and len(symbols) > _LONGEST_CALCULATION:
            raise too_complex(span)
        operands = [self.check(part) for part in parts[::2]]
        if symbols[0] in ("and", "or", "xor", "implies"):
            return scalars.logic(self.conform, symbols[0], span, operands)
        result = operands[0]
        for symbol, operand in zip(symbols, operands[1:], strict=True):
            result = self._binary(symbol, result, operand)
        return replace(result, span=span)

    def _binary(self, symbol: str, left: Term, right: Term) -> Term:
        span = left.span.through(right.span)
        if symbol in ("=", "<>"):
            return Equal(span, BOOLEAN, *self.conform.unify(left, right, "compare"), symbol == "<>")
        if symbol in ("<", "<=", ">", ">="):
            return scalars.ordering(self.conform, symbol, left, right)
        if symbol == "-" and all(isinstance(term.type, Collection) for term in (left, right)):
            return signatures.combine(self.conform, symbol, span, left, [right])
        if symbol in "+-*/" and (types.is_foreign(left.type) or types.is_foreign(right.type)):
            return sql_calls.foreign_arithmetic(self.conform, symbol, span, left, right)
        return scalars.arithmetic(self.conform, symbol, span, left, right)

    def _on_if(self, span: Span, test: Syntax, then: Syntax, otherwise: Syntax) -> Term:
        condition = self.conform.require(self.check(test), BOOLEAN, 'the condition of "if"')
        first, second = self.conform.unify(
            self.check(then), self.check(otherwise), "choose between"
        )
        result = self.conform.shared_type(first.type, second.type)
        assert result is not None
        return If(span, result, condition, first, second)

    def _on_let(self, span: Span, *parts: Syntax) -> Term:
        name, declared, initial = parts[0].children
        value, word = self.check(initial), self._word(name)
        if declared:
            value = self.conform.require(value, self._type(declared), f'"{word.text}"')
        variable = Declaration(word.text, value.type)
        with self._declaring(variable):
            body = self._on_let(span, *parts[1:]) if len(parts) > 2 else self.check(parts[1])
        return Let(span, body.type, [(variable, value)], body)

    # Names and properties

    def _on_name(self, span: Span, name: Token, qualifier: Syntax | None) -> Term:
        word = self._word(name)
        if declared := None if qualifier else self._variable(word):
            return Variable(span, declared.type, declared)
        implicit = [d for d in reversed(self._scope) if d.implicit and isinstance(d.type, Class)]
        for declared in implicit:
            if found := self._member(
                span, Variable(span, declared.type, declared), word, qualifier
            ):
                return found
        raise self._unknown_name(word, implicit)

    def _variable(self, word: Word) -> Declaration | None:
        for declared in reversed(self._scope):
            if word.matches(declared.name) or word.matches(self._aliases.get(declared, "")):
                return declared
        return None

    def _unknown_name(self, word: Word, implicit: Sequence[Declaration]) -> Error:
        if fold(word.text) == "invalid":
            only = "There is one undefined value, null."
            return Error(State.NOT_SUPPORTED, '"invalid" is not supported', word.span, hint=only)
        known = [declared.name for declared in self._scope if not declared.name[-1].isspace()]
        for declared in implicit:
            assert isinstance(declared.type, Class)
            known += self.model.property_names(declared.type.table)
        hint = did_you_mean(word.text, known)
        if self.model.class_if_any(word):
            hint = f"For all rows of the class, write {word.span}.allInstances()."
        elif fold(word.text) == "self":
            hint = 'Begin the rule with "context", a class and "inv:".'
        message = f'"{word.text}" is not a variable, an attribute or a role'
        return Error(State.UNKNOWN_PROPERTY, message, word.span, hint=hint)

    def _on_path(self, span: Span, *_: Token) -> Term:
        hint = "A class needs .allInstances(), and an enum value is written as a string."
        raise Error(State.SYNTAX, f'"{span}" is not a value', span, hint=hint)

    def _on_property(self, span: Span, owner: Syntax, name: Token, key: Syntax | None) -> Term:
        word = self._word(name)
        if fold(word.text) == "allinstances" and owner.data in ("name", "path"):
            return self._all_instances(span, owner)

        def read(source: Term) -> Term:
            if found := self._member(span, source, word, key):
                return found
            if not isinstance(source.type, Class):
                message = f'{source.type} has no attribute or role "{word.text}"'
                hint = "An operation needs parentheses."
                raise Error(State.UNKNOWN_PROPERTY, message, word.span, hint=hint)
            raise self.model.unknown_property(source.type.table, word, self._qualifier(key))

        return self._on_each(span, self.check(owner), read)

    def _on_each(self, span: Span, source: Term, apply: Callable[[Term], Term]) -> Term:
        """A dot after a collection means collect."""
        if not isinstance(source.type, Collection):
            return apply(source)
        each = self._implicit_variable(source.type.element)
        body = apply(Variable(source.span, each.type, each))
        return signatures.iteration(self.conform, "collect", span, source, [each], body)

    def _implicit_variable(self, element: Type) -> Declaration:
        # The trailing blank keeps any text from naming it.
        stem = element.table.name if isinstance(element, Class) else "each"
        return Declaration(stem + " ", element, implicit=True)

    def _member(self, span: Span, source: Term, word: Word, key: Syntax | None) -> Term | None:
        if not isinstance(source.type, Class):
            return None
        if key is None and (defined := self._defined(span, source, word, None)):
            return defined
        found = self.model.property_if_any(source.type.table, word, self._qualifier(key))
        return read_property(self.model, span, source, found) if found else None

    def _qualifier(self, key: Syntax | None) -> Word | None:
        return self._word(key.children[0]) if key else None

    def _defined(
        self, span: Span, source: Term, word: Word, arguments: Sequence[Term] | None
    ) -> Term | None:
        """A use of a `def`: the one of the nearest class, if there are several."""
        assert isinstance(source.type, Class)
        ancestors = list(self.model.ancestors(source.type.table))
        fitting = []
        for definition in self.definitions:
            assert definition.name and definition.context
            called = definition.parameters is not None
            if word.matches(definition.name.text) and called == (arguments is not None):
                owner = self._class(definition.context.class_name, Model(self.model.catalog)).table
                if owner in ancestors:
                    fitting.append((ancestors.index(owner), definition))
        if not fitting:
            return None
        fitting.sort(key=lambda found: found[0])
        if len(fitting) > 1 and fitting[0][0] == fitting[1][0]:
            raise Error(State.DUPLICATE, f'"{word.text}" is defined twice', fitting[1][1].span)
        scope, body = self.check_definition(fitting[0][1])
        given = [source, *(arguments or [])]
        if len(given) != len(scope):
            message = f"{word.text}() takes {len(scope) - 1} arguments, not {len(given) - 1}"
            raise Error(State.UNKNOWN_FUNCTION, message, span)
        bindings = [
            (declared, self.conform.require(term, declared.type, f'"{declared.name}"'))
            for declared, term in zip(scope, given, strict=True)
        ]
        return Let(span, body.type, bindings, body)

    # Calls

    def _all_instances(self, span: Span, owner: Syntax) -> Term:
        found = self._class(owner)
        return AllInstances(span, Collection("Set", found), found.table)

    def _plain_arguments(self, arguments: Syntax) -> list[Syntax]:
        for part in arguments.children:
            if part.data == "body" or part.children[1]:
                faulty = part if part.data == "body" else part.children[1]
                hint = "Only an iterator such as select() takes a variable, and it follows ->."
                raise parser.syntax_error(parser.span_of(self.text, faulty), hint)
        return [argument.children[0] for argument in arguments.children]

    def _callee(self, first: Token, second: Token | None) -> tuple[Word, Word | None]:
        return (self._word(second), self._word(first)) if second else (self._word(first), None)

    def _on_method(
        self, span: Span, owner: Syntax, first: Token, second: Token | None, given: Syntax
    ) -> Term:
        word, schema = self._callee(first, second)
        if fold(word.text) == "allinstances" and owner.data in ("name", "path"):
            if given.children:
                raise Error(State.UNKNOWN_FUNCTION, "allInstances() takes no arguments", span)
            return self._all_instances(span, owner)
        receiver = self.check(owner)
        if isinstance(receiver.type, Collection) and fold(word.text) in signatures.ITERATORS:
            raise self._unknown_operation(word, receiver.type)
        arguments = self._plain_arguments(given)

        def call(source: Term) -> Term:
            found = None if schema else self._operation(span, source, word, arguments)
            if found is None and isinstance(source.type, Primitive):
                terms = [source, *map(self.check, arguments)]
                found = sql_calls.function_call(self.conform, word, schema, span, terms)
            if found is None:
                raise self._unknown_operation(word, receiver.type)
            return found

        return self._on_each(span, receiver, call)

    def _on_call(self, span: Span, first: Token, second: Token | None, given: Syntax) -> Term:
        word, schema = self._callee(first, second)
        arguments = self._plain_arguments(given)
        for declared in reversed(self._scope):
            if declared.implicit and not schema:
                source = Variable(span, declared.type, declared)
                if found := self._operation(span, source, word, arguments):
                    return found
        terms = [self.check(argument) for argument in arguments]
        if found := sql_calls.function_call(self.conform, word, schema, span, terms):
            return found
        raise self._unknown_operation(word, None)

    def _operation(
        self, span: Span, source: Term, word: Word, given: Sequence[Syntax]
    ) -> Term | None:
        """One of OCL's own operations, or a `def`. A quoted name is never OCL's."""
        name = "" if word.quoted else word.text.lower()
        if name in _TYPE_TESTS and len(given) == 1:
            return self._type_test(span, name, source, given[0])
        if name in _NULL_TESTS and not given:
            undefined = IsUndefined(span, BOOLEAN, source)
            return undefined if _NULL_TESTS[name] else self._not(span, undefined)
        if name == "oclasset" and not given:
            return self.conform.as_collection(source)
        if isinstance(source.type, Class):
            if not any(d.name and word.matches(d.name.text) for d in self.definitions):
                return None
            return self._defined(span, source, word, [self.check(tree) for tree in given])
        if name in map(str.lower, scalars.NAMES):
            if source.type == types.VOID:
                return Constant(span, types.VOID, None)
            return scalars.operation(self.conform, name, span, source, list(map(self.check, given)))
        return None

    def _not(self, span: Span, term: Term) -> Term:
        return scalars.logic(self.conform, "not", span, [term])

    def _type_test(self, span: Span, name: str, source: Term, tree: Syntax) -> Term:
        if tree.data not in ("name", "path"):
            raise mismatch("expected the name of a class", parser.span_of(self.text, tree))
        wanted, found = self._type(tree), source.type
        way = None
        if isinstance(found, Class) and isinstance(wanted, Class):
            way = self.model.way_between(found.table, wanted.table)
        if way is None:
            return self._static_type_test(span, name, source, wanted)
        assert isinstance(wanted, Class)
        cast = Navigation(source.span, wanted, source, way) if way else source
        if name == "oclastype":
            return replace(cast, span=span)
        tests = [self._not(span, IsUndefined(span, BOOLEAN, cast))]
        for down in self.model.subclasses(wanted.table) if name == "oclistypeof" else []:
            self.model.use(down)
            tests.append(
                IsUndefined(span, BOOLEAN, Navigation(span, Class(down.table), cast, [down]))
            )
        return Apply(span, BOOLEAN, name, tests, build.all_of)

    def _static_type_test(self, span: Span, name: str, source: Term, wanted: Type) -> Term:
        exact = str(source.type) == str(wanted) and isinstance(wanted, Primitive)
        conforms = exact or (types.is_a(source.type, "Integer") and types.is_a(wanted, "Real"))
        if name == "oclastype":
            return self.conform.require(source, wanted, "the value for oclAsType()")
        if exact or (conforms and name == "ocliskindof"):
            return self._not(span, IsUndefined(span, BOOLEAN, source))
        if isinstance(source.type, Class) and isinstance(wanted, Class):
            hint = "A subclass is a table whose primary key is also a foreign key."
            raise mismatch(f"{source.type} and {wanted} have no superclass in common", span, hint)
        return Constant(span, BOOLEAN, False)

    def _on_arrow(self, span: Span, owner: Syntax, name: Token, given: Syntax) -> Term:
        single = self.check(owner)
        source, word = self.conform.as_collection(single), self._word(name)
        key = word.text.lower()
        if key in signatures.ITERATORS:
            return self._iteration(span, signatures.ITERATORS[key], source, given)
        if key in _NULL_TESTS and not given.children:
            return Constant(span, BOOLEAN, not _NULL_TESTS[key])
        if key in signatures.OPERATIONS:
            arguments = [self.check(tree) for tree in self._plain_arguments(given)]
            return signatures.operation(self.conform, key, span, source, arguments)
        if key in ("iterate", "collectnested", "product", "selectbykind", "selectbytype"):
            raise Error(State.NOT_SUPPORTED, f"{word.text}() is not supported", word.span)
        known = [*signatures.ITERATORS.values(), *(op[0] for op in signatures.OPERATIONS.values())]
        message = f'{source.type} has no operation "{word.text}"'
        raise Error(State.UNKNOWN_FUNCTION, message, word.span, hint=did_you_mean(key, known))

    def _iteration(self, span: Span, name: str, source: Term, given: Syntax) -> Term:
        element = signatures.collection_of(source).element
        *declared, last = given.children or [None]
        if last is None or (last.data != "body" and (declared or last.children[1])):
            hint = f"Write {name}(x | ...), or {name}(...) with the variable left out."
            raise Error(State.SYNTAX, f"{name}() needs one expression", span, hint=hint)
        variables = [self._iterator_variable(part, element) for part in declared]
        for variable in variables:
            if isinstance(variable.type, Class):
                source = self.conform.convert(source, Collection("Collection", variable.type))
        element = signatures.collection_of(source).element
        variables = [replace(variable, type=element) for variable in variables]
        variables = variables or [self._implicit_variable(element)]
        with self._declaring(*variables):
            body = self.check(last.children[0])
        return signatures.iteration(self.conform, name, span, source, variables, body)

    def _iterator_variable(self, argument: Syntax, element: Type) -> Declaration:
        name, declared = argument.children
        span = parser.span_of(self.text, name)
        if name.data != "name" or name.children[1]:
            raise parser.syntax_error(span, "Expected the name of a variable.")
        text = self._word(name.children[0]).text
        if declared:
            wanted = self._type(declared)
            self.conform.require(Variable(span, element, Declaration(text, element)), wanted, text)
            return Declaration(text, wanted)
        return Declaration(text, element)

    def _unknown_operation(self, word: Word, receiver: Type | None) -> Error:
        key = word.text.lower()
        known = [*scalars.NAMES, "oclIsUndefined", "oclIsKindOf", "oclIsTypeOf", "oclAsType"]
        hint = did_you_mean(word.text, [*known, "allInstances"])
        if key in signatures.OPERATIONS or key in signatures.ITERATORS:
            hint = f"An operation on a collection follows an arrow: ->{word.text}()."
        message = f'{receiver} has no operation "{word.text}"'
        if receiver is None:
            message = f"function {word.text}() does not exist"
        return Error(State.UNKNOWN_FUNCTION, message, word.span, hint=hint)

    # Types

    def _kind(self, token: Token) -> str:
        if token.lower() not in types.KINDS:
            span = parser.span_of(self.text, token)
            hint = did_you_mean(token, types.KINDS.values())
            raise Error(State.SYNTAX, f'"{token}" is not a kind of collection', span, hint=hint)
        return types.KINDS[token.lower()]

    def _class(self, tree: Syntax, model: Model | None = None) -> Class:
        first, second = tree.children
        word, schema = self._callee(first, second if isinstance(second, Token) else None)
        return Class((model or self.model).find_class(word, schema).name)

    def _type(self, tree: Syntax) -> Type:
        first, second = tree.children
        if tree.data == "collection_type":
            return Collection(self._kind(first), self._type(second))
        if second is None and first.lower() in types.NAMED:
            return types.NAMED[first.lower()]
        return self._class(tree)


def read_property(model: Model, span: Span, source: Term, found: Property) -> Term:
    if found.ascent:
        source = Navigation(source.span, Class(found.ascent[-1].table), source, found.ascent)
    member = found.member
    if isinstance(member, Role):
        target = Class(member.target)
        result = Collection("Set", target) if member.many else target
        return Navigation(span, result, source, member.joins)
    column = model.table(member.table).column(member.column)
    return AttributeOf(span, types.of_sql(column.type), source, column.name)
