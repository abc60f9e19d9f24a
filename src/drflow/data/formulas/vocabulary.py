"""The operators and functions that an expression may use, and their arguments."""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drflow.errors import InputError, suggestion

ELEMENTWISE: dict[str, Callable[[Any], Any]] = {
    "I": lambda x: x,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
}
CATEGORICAL = ("C", "factor")
SHIFTS = ("lag", "baseline")
BASES = {
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "poly": ("degree", "raw"),
}
FUNCTIONS = (*ELEMENTWISE, *CATEGORICAL, "center", "scale", *SHIFTS, *BASES, "observed", "cut", "where", "nelson_aalen")

ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
}
COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_KEYWORDS = {
    **BASES,
    "C": ("contrasts", "levels"),
    "factor": ("contrasts", "levels"),
    "lag": ("n",),
    "cut": ("breaks",),
}


@dataclass(frozen=True)
class Reference:
    """A column, possibly as it stood at an earlier visit."""

    name: str
    lag: int = 0
    baseline: bool = False

    @property
    def is_shifted(self) -> bool:
        return bool(self.lag or self.baseline)

    def visit(self, seen_from: int) -> int:
        """The visit that it means, in a formula of some visit."""
        return 0 if self.baseline else seen_from - self.lag


def function_of(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=bool() | str()):
            return node.value
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return number
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return -literal(node.operand)
        case ast.List() | ast.Tuple() if not any(isinstance(item, ast.List | ast.Tuple) for item in node.elts):
            return [literal(item) for item in node.elts]
        case ast.Call(func=ast.Name(id="Treatment"), args=[base], keywords=[]):
            return literal(base)
        case ast.Call(func=ast.Name(id="Treatment"), args=[], keywords=[ast.keyword(value=base)]):
            return literal(base)
    raise InputError("an option or a list may hold only plain numbers and quoted text.")


def listed(node: ast.expr) -> list[Any]:
    value = literal(node)
    return value if isinstance(value, list) else [value]


def options_of(call: ast.Call) -> dict[str, Any]:
    allowed = _KEYWORDS.get(function_of(call), ())
    if len(call.args) - 1 > len(allowed):
        raise InputError(f"{function_of(call)}() has too many arguments.")
    given = [*zip(allowed, call.args[1:], strict=False), *((item.arg, item.value) for item in call.keywords)]
    for name, _ in given:
        if name not in allowed:
            known = suggestion(str(name), allowed) if allowed else "It takes none."
            raise InputError(f"{function_of(call)}() has no option {name!r}. {known}")
    return {str(name): literal(value) for name, value in given}


def shifted(call: ast.Call, shift: Reference) -> Reference:
    if function_of(call) == "baseline":
        return replace(shift, baseline=True)
    if function_of(call) != "lag":
        return shift
    visits = options_of(call).get("n", 1)
    if not isinstance(visits, int) or visits < 1:
        raise InputError("lag() looks back a whole number of visits, 1 or more.")
    return replace(shift, lag=shift.lag + visits)
