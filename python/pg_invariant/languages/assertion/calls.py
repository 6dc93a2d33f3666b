"""Makes the tree's node for one operation, once its operands are translated."""

import re
from collections.abc import Sequence

from pg_invariant.ir import build, quote
from pg_invariant.ir.constants import number_of
from pg_invariant.ir.schema import INTEGER_BITS, SqlType
from pg_invariant.ir.tree import (
    FALSE,
    NULL,
    TRUE,
    Aggregate,
    Call,
    Expr,
    Literal,
    Ref,
    SetReturning,
)
from pg_invariant.languages.assertion import syntax
from pg_invariant.languages.assertion.datatypes import Datatypes, collated
from pg_invariant.languages.assertion.functions import Functions, is_built_in
from pg_invariant.languages.assertion.parser import Parser
from pg_invariant.languages.assertion.syntax import Node
from pg_invariant.languages.assertion.trees import (
    UnknownAggregate,
    WindowCall,
    shielded,
)
from pg_invariant.text import scan

COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")

# As PostgreSQL prints constants of these types, they read the same under any settings.
_STEADY_TYPES = frozenset(
    ["date", "timestamp without time zone", "timestamp with time zone", "time without time zone",
     "real", "double precision", "jsonb", "daterange", "int4range", "int8range", "numrange"]
)  # fmt: skip
_SELF_CONTAINED = ("FuncCall", "TypeCast", "CoalesceExpr", "MinMaxExpr", "CaseExpr", "RowExpr")
_DECORATIONS = {"agg_distinct", "agg_filter", "agg_order", "func_variadic"}
_NOT_NULL_OF_NO_ROWS = ("regr_count", "rank", "dense_rank", "percent_rank", "cume_dist")
_ADDS_UP = re.compile(r"sum|avg|stddev.*|var.*|corr|covar_.*|regr_.*")


class Calls:
    """A `shape` is an expression's syntax, with $1, $2 and so on in place of its arguments."""

    def __init__(self, parser: Parser, types: Datatypes, functions: Functions) -> None:
        self._parser = parser
        self.types = types
        self.functions = functions
        self.sums_floats = False
        self._casts: set[Expr] = set()  # those whose effect on a comparison is nil

    def constant(self, node: Node) -> Expr:
        found = node.get("val", {"@": "Null"})
        match found["@"]:
            case "Null":
                return NULL
            case "Boolean":
                return TRUE if found.get("boolval") else FALSE
            case "Integer":
                return self.types.constant(build.number(found["ival"]).sql, "integer")
            case "Float":
                return self.types.constant(
                    build.number(found["fval"]).sql, _type_of(found["fval"]) or "numeric"
                )
            case "String":
                return self.types.constant(quote.literal(found["sval"]), "text")
        return Literal(self._parser.deparse_expression(node), nullable=False)

    def cast(self, node: Node, argument: Expr) -> Expr:
        template = self._template(node | {"arg": {"@": "ParamRef", "number": 1}})
        target = self.types.named(template.removeprefix("CAST({0} AS ")[:-1].format())
        if target is None or target.declared != target.base.sql:  # a domain runs its checks
            return Call(template, [argument], portable=False)
        base, rounds = target.base, "typmods" in node["typeName"]
        text = node["arg"].get("val", {}).get("sval")
        if argument is NULL:
            return self.types.constant(template.format("NULL"), base.sql, nullable=True)
        if text is not None and not (base.is_plain or base.sql in _STEADY_TYPES):
            return Call(template, [argument], portable=False, nullable=False)
        if text is not None:
            is_number = not rounds and _type_of(text) == base.sql
            sql = build.number(text).sql if is_number else template.format(quote.literal(text))
            return self.types.constant(sql, base.sql)
        if (
            base.sql == "double precision"
            and isinstance(argument, Literal)
            and _type_of(argument.sql)
        ):
            return self.types.constant(f"({argument.sql})::{base.sql}", base.sql)
        (source,) = self._bases([argument])
        keeps = source is not None and not rounds and _keeps_value(source, base)
        is_number = keeps and base.category == "N"
        made = Call(
            template,
            [argument],
            (1,) if is_number else (),
            portable=self.functions.is_portable_cast(source, base),
            name="cast" if is_number else "",
            nullable=argument.nullable or not keeps,
        )
        if keeps:
            self._casts.add(made)
        return made

    def widened(self, value: Expr, target: SqlType) -> Expr:
        made = Call(f"CAST({{0}} AS {build.fixed(target.sql)})", [value], nullable=value.nullable)
        self._casts.add(made)
        return made

    def comparable(self, schema: str, left: Expr, right: Expr) -> tuple[Expr, Expr] | None:
        """The operands, if their own type's operator compares them, in a collation that both have."""
        first, second = self.types.of(left), self.types.of(right)
        if first is None or second is None or not first.is_family_of(second):
            return None
        # Two boxes are equal if their areas nearly are, and rows compare field by field.
        if schema != first.base.operators or first.base.category in "GP":
            return None
        left, right = self._uncast(left), self._uncast(right)
        if first.collation == second.collation:
            return left, right
        if first.collation and second.collation:
            return None
        # The default collation gives way to the other, which a constant takes on by itself.
        if first.collation:
            return left, collated(right, first.collation) if right.free else right
        return collated(left, second.collation) if left.free else left, right

    def _uncast(self, value: Expr) -> Expr:
        while isinstance(value, Call) and value in self._casts:
            (value,) = value.arguments
        return value

    def operator(self, names: list[Node], left: Expr, right: Expr) -> Expr:
        schema, symbol = syntax.qualified_name(names)
        if symbol in COMPARISONS and (sides := self.comparable(schema, left, right)):
            return build.compare(symbol, *sides, schema)
        holes = ({"@": "ParamRef", "number": n} for n in (1, 2))
        return self.call(syntax.operation(names, *holes), [left, right])

    def call(self, shape: Node, arguments: Sequence[Expr]) -> Expr:
        template, types = self._template(shape), self._bases(arguments)
        if shape["@"] == "A_Expr":
            return self._operation(shape, template, arguments)
        portable = all(map(is_built_in, types)) and shape["@"] != "SQLValueFunction"
        if shape["@"] == "CaseExpr" and "arg" in shape:  # it hides an =
            portable = portable and all(each and each.is_plain for each in types)
        is_coalesce = shape["@"] == "CoalesceExpr"
        return Call(
            template,
            arguments,
            portable=portable,
            infix=shape["@"] not in _SELF_CONTAINED,
            name="coalesce" if is_coalesce else "",
            nullable=not is_coalesce or all(each.nullable for each in arguments),
        )

    def _operation(self, shape: Node, template: str, arguments: Sequence[Expr]) -> Expr:
        (schema, symbol), types = syntax.qualified_name(shape["name"]), self._bases(arguments)
        name, slopes = "", []
        if shape["kind"] in ("AEXPR_OP_ANY", "AEXPR_OP_ALL"):
            types[1] = types[1] and types[1].element
        if schema == "pg_catalog" and shape["kind"] == "AEXPR_OP" and symbol not in COMPARISONS:
            name = symbol
        if (schema, symbol, shape["kind"]) == ("pg_catalog", "=", "AEXPR_OP_ANY"):
            name = "= any"
        if name in ("+", "-") and all(each and each.category == "N" for each in types):
            signs = ([1, 1] if name == "+" else [1, -1])[-len(types) :]
            # NaN is above all numbers, whichever sign it has.
            whole = (each is not None and each.sql in INTEGER_BITS for each in types)
            slopes = [sign if is_whole else 0 for sign, is_whole in zip(signs, whole, strict=True)]
        portable = self.functions.is_portable_operator(schema, symbol, types)
        portable = portable and not _may_fail(symbol, types[0], arguments[-1])
        # The sum of two closed paths is null.
        is_total = name in ("+", "-", "*") and all(each and each.category != "G" for each in types)
        nullable = not is_total or any(each.nullable for each in arguments)
        return Call(template, arguments, slopes, portable, infix=True, name=name, nullable=nullable)

    def function(
        self, shape: Node, arguments: Sequence[Expr], partition: Sequence[Expr] = ()
    ) -> Expr:
        (schema, name), template = syntax.qualified_name(shape["funcname"]), self._template(shape)
        passed = (node["number"] - 1 for node in syntax.nodes(shape.get("args"), "ParamRef"))
        types = self._bases([arguments[place] for place in passed])
        if _ADDS_UP.fullmatch(name) and "agg_order" not in shape:
            is_float = any(each and each.sql in ("real", "double precision") for each in types)
            self.sums_floats |= is_float and "orderClause" not in shape.get("over", {})
        if "over" in shape:
            return WindowCall(template, arguments, portable=False, partition=partition)
        found = self.functions.function(schema, name, types)
        is_plain = _DECORATIONS.isdisjoint(shape) and not syntax.has(shape, "NamedArgExpr")
        known = name if found.is_standard and is_plain else ""
        if found.kind != "a" and "agg_within_group" not in shape:
            kind = SetReturning if found.returns_set else Call
            may_fail = name in ("mod", "substr") and not _is_never_zero(arguments[-1])
            return kind(
                template, arguments, portable=found.is_portable and not may_fail, name=known
            )
        total = Aggregate(template, arguments, portable=found.is_portable, name=known)
        if (schema, name) == ("pg_catalog", "count"):
            total.slopes, total.when_empty, total.nullable = (1,), build.number(0), False
        elif schema != "pg_catalog" or name in _NOT_NULL_OF_NO_ROWS:
            return shielded(UnknownAggregate(template, arguments, portable=False, name=known))
        return total

    def is_composite(self, value: Expr) -> bool:
        """Whether the value is composite, or may be. IS NULL then tests each field."""
        if isinstance(value, Ref) and value.column:
            return value.column.type.category == "C"
        found = self.types.of(value)
        return found is None or found.base.category in "CP"

    def _bases(self, values: Sequence[Expr]) -> list[SqlType | None]:
        return [found.base if found else None for found in map(self.types.of, values)]

    def _template(self, shape: Node) -> str:
        sql, pieces, done = self._parser.deparse_expression(shape), [], 0
        for token, _ in scan.sql_tokens(sql):
            if re.fullmatch(r"\$\d+", str(token)):
                hole = f"{{{int(str(token)[1:]) - 1}}}"
                is_indexed = sql[token.end :].lstrip().startswith(("[", "."))
                pieces += [
                    build.fixed(sql[done : token.start]),
                    f"({hole})" if is_indexed else hole,
                ]
                done = token.end
        return "".join([*pieces, build.fixed(sql[done:])])


def _type_of(number: str) -> str:
    """The type that PostgreSQL gives this text as a numeric constant, if it is one."""
    if re.fullmatch(r"-?[0-9]{1,18}", number):
        return "integer" if abs(int(number)) < 2**31 else "bigint"
    if re.fullmatch(r"-?[0-9]+\.[0-9]+", number):
        return "numeric"
    return ""


def _may_fail(symbol: str, left_type: SqlType | None, right: Expr) -> bool:
    if symbol in ("/", "%"):
        return not _is_never_zero(right)
    if symbol in ("~", "~*", "!~", "!~*"):  # a column can hold a bad pattern
        return bool(right.free)
    return symbol == "^" or (symbol in ("-", "#-") and bool(left_type and left_type.sql == "jsonb"))


def _is_never_zero(divisor: Expr) -> bool:
    while isinstance(divisor, Call) and divisor.name == "cast":
        (divisor,) = divisor.arguments
    if isinstance(divisor, Call) and divisor.template.startswith("NULLIF("):
        return number_of(divisor.arguments[1]) == 0
    return bool(number_of(divisor))


def _keeps_value(source: SqlType, target: SqlType) -> bool:
    if source.sql in INTEGER_BITS:
        wider = [name for name, bits in INTEGER_BITS.items() if bits >= INTEGER_BITS[source.sql]]
        return target.sql in (*wider, "numeric")
    return source == target or (source.sql, target.sql) == ("character varying", "text")
