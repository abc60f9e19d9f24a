"""Formulas and conditions in plain words, for a methods paragraph."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import parse_formula
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import function_of, listed, options_of
from drflow.data.tables.columns import label
from drflow.results.labels import Labels

_OPERATORS = {
    ast.Add: "plus",
    ast.Sub: "minus",
    ast.Mult: "times",
    ast.Div: "divided by",
    ast.FloorDiv: "in whole multiples of",
    ast.Mod: "modulo",
    ast.Pow: "to the power",
    ast.Eq: "equal to",
    ast.NotEq: "other than",
    ast.Lt: "below",
    ast.LtE: "at most",
    ast.Gt: "above",
    ast.GtE: "at least",
    ast.In: "equal to",
    ast.NotIn: "other than",
}
_FUNCTIONS = {
    **dict.fromkeys(("log", "log2", "log10"), "the logarithm of {}"),
    **dict.fromkeys(("bs", "cr"), "a spline in {}"),
    "log1p": "the logarithm of one plus {}",
    "abs": "the absolute value of {}",
    "exp": "the exponential of {}",
    "sqrt": "the square root of {}",
    "poly": "a polynomial in {}",
    "cut": "{} in categories",
    "center": "centred {}",
    "scale": "standardised {}",
    "baseline": "{} at baseline",
    "observed": "{} recorded",
    "nelson_aalen": "the cumulative hazard at {}",
}


def series(words: Sequence[str], joiner: str = ", ", last: str = "and") -> str:
    if len(words) < 2:
        return "".join(words)
    return f"{joiner.join(words[:-1])}{joiner if ';' in joiner else ' '}{last} {words[-1]}"


def formula_in_words(text: str, labels: Labels) -> str:
    """The main effects, then the squares, then the other functions, and then the interactions."""
    formula = parse_formula(text)
    squares, plain, others, products = (list[str]() for _ in range(4))
    for term in filter(None, formula.terms):
        speakers = [_Speaker(formula.factors[position], labels) for position in term]
        words = [speaker.factor() for speaker in speakers]
        if len(words) > 1:
            products.append(" by ".join(words))
        elif base := speakers[0].squared():
            squares.append(base)
        elif isinstance(speakers[0].expression.tree, ast.Name) or speakers[0].expression.is_category:
            plain.append(words[0])
        else:
            others.append(words[0])
    grouped = [
        f"the {noun}{'s' * (len(words) > 1)} of {series(words)}"
        for noun, words in (("square", squares), ("interaction", products))
        if words
    ]
    if not (plain or others):
        return series(grouped, "; ") or "an intercept alone"
    return series([*plain, *others]) + (f", with {', and '.join(grouped)}" if grouped else "")


def condition_in_words(text: str, labels: Labels) -> str:
    """To follow "with" or "those with"."""
    expression = Expression(tokenise(text))
    return _Speaker(expression, labels).condition(expression.tree)


@dataclass(frozen=True)
class _Speaker:
    expression: Expression
    labels: Labels

    def factor(self) -> str:
        tree = _bare(self.expression.tree)
        is_condition = isinstance(tree, ast.Compare | ast.BoolOp) or (
            isinstance(tree, ast.Call) and function_of(tree) == "observed"
        )
        return f"an indicator of {self.condition(tree)}" if is_condition else self.value(tree)

    def squared(self) -> str:
        match _bare(self.expression.tree):
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=2), left=base) if not isinstance(base, ast.BinOp):
                return self.value(base)
        return ""

    def condition(self, node: ast.expr, nested: bool = False) -> str:
        match _bare(node):
            case ast.BoolOp(op=op, values=parts):
                text = f" {'and' if isinstance(op, ast.And) else 'or'} ".join(
                    self.condition(part, True) for part in parts
                )
                return f"({text})" if nested else text
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=ast.Call(args=[first]) as call) if (
                function_of(call) == "observed"
            ):
                return f"{self.value(first)} missing"
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=inner):
                return f"anything but {self.condition(inner, True)}"
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = zip([left, *others], ops, others, strict=False)
                return " and ".join(
                    f"{self.value(a)} {_OPERATORS[type(op)]} {self._compared(a, op, b)}" for a, op, b in sides
                )
        return self.value(node)

    def _compared(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> str:
        if not (
            isinstance(op, ast.In | ast.NotIn)
            or (isinstance(op, ast.Eq | ast.NotEq) and isinstance(right, ast.Constant))
        ):
            return self.value(right)
        column = self.expression.column(left) if isinstance(left, ast.Name) else ""
        return series([self.labels.level(column, label(level)) for level in listed(right)], last="or")

    def value(self, node: ast.expr) -> str:
        match _bare(node):
            case ast.Name() as name:
                return self.labels.column(self.expression.column(name))
            case ast.Constant(value=constant):
                return label(constant)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=constant)):
                return f"-{label(constant)}"
            case ast.BinOp(left=left, op=op, right=right) if not (
                isinstance(left, ast.BinOp) or isinstance(right, ast.BinOp)
            ):
                return f"{self.value(left)} {_OPERATORS[type(op)]} {self.value(right)}"
            case ast.Call(args=[first, *_]) as call if function_of(call) == "lag":
                visits = options_of(call).get("n", 1)
                return f"{self.value(first)} {'at the visit before' if visits == 1 else f'{visits} visits before'}"
            case ast.Call(args=[first, *_]) as call if function_of(call) in _FUNCTIONS:
                return _FUNCTIONS[function_of(call)].format(self.value(first))
        names = (self.labels.column(self.expression.column(part)) for part in ast.walk(node) if _is_column(part))
        return f"a function of {series(list(dict.fromkeys(names)))}"


def _bare(node: ast.expr) -> ast.expr:
    """Without the functions that only guard an expression, or mark a category."""
    return _bare(node.args[0]) if isinstance(node, ast.Call) and function_of(node) in ("I", "C", "factor") else node


def _is_column(node: ast.AST) -> TypeGuard[ast.Name]:
    return isinstance(node, ast.Name) and node.id[0] == "v" and node.id[1:].isdigit()
