"""Expressions on columns, as used inside formulas and by `subset`.

Python's parser reads the text, but Python never runs it: `evaluate` walks the tree and knows only columns,
arithmetic, comparisons and the functions named here.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from drflow.errors import InputError, suggestion
from drflow.study import limits
from drflow.tables.columns import Column, as_category, is_missing, label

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
STANDARDISING = ("center", "scale")
SHIFTS = ("lag", "baseline")
BASES = {
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "poly": ("degree", "raw"),
}
FUNCTIONS = (*ELEMENTWISE, *CATEGORICAL, *STANDARDISING, *SHIFTS, *BASES, "observed")

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>`[^`]+`)|(?P<text>"[^"]*"|'[^']*')|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d][\w.]*)|(?P<symbol>\*\*|//|[<>=!]=|&&|\|\||[-+*/%^<>=()\[\]{},:~&|!]))""",
    re.VERBOSE,
)
_WORDS = {"and", "or", "not", "in", "True", "False"}
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "TRUE": "True", "FALSE": "False"}


@dataclass(frozen=True)
class Reference:
    """A column, possibly as it stood at an earlier visit."""

    name: str
    lag: int = 0
    baseline: bool = False


class Scope(Protocol):
    """The rows on which an expression is evaluated."""

    @property
    def size(self) -> int: ...

    def value(self, reference: Reference) -> Column: ...

    def observed(self, reference: Reference) -> np.ndarray: ...


def tokenise(text: str) -> list[tuple[str, str]]:
    """(kind, text) for each token."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(f"it is longer than {limits.FORMULA_CHARACTERS:,} characters. Shorten it.")
    tokens, position, depth, end = [], 0, 0, len(text.rstrip())
    while position < end:
        match = TOKEN.match(text, position)
        if match is None or match.lastgroup is None:
            rest = text[position:].strip()[:20]
            raise InputError(f"cannot read it from {rest!r} onwards. Put an odd column name between backticks.")
        token = match[match.lastgroup]
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth > limits.FORMULA_NESTING:
            raise InputError(f"brackets are nested more than {limits.FORMULA_NESTING} deep. Simplify it.")
        tokens.append((match.lastgroup, token))
        position = match.end()
    if depth:
        raise InputError("its brackets do not match.")
    return tokens


def parse_python(source: str) -> ast.expr:
    try:
        return ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "it is not a valid expression. Check its operators and brackets, and put a column name that has "
            "spaces between backticks."
        ) from None


def quote(name: str) -> str:
    """A column's name as a formula spells it."""
    return name if name.isidentifier() and name not in _WORDS and name not in _SPELLINGS else f"`{name}`"


class Expression:
    def __init__(self, tokens: list[tuple[str, str]]) -> None:
        self._names: list[str] = []
        following = [token for _, token in tokens[1:]] + [""]
        self.tree = parse_python(" ".join(map(self._as_python, tokens, following)))
        self.references = tuple(dict.fromkeys(self._check(self.tree, Reference(""), 0)))

    def _as_python(self, token: tuple[str, str], following: str) -> str:
        """Columns become `v0`, `v1`, ..., so that any name is allowed and none means anything to Python."""
        kind, text = token
        if kind == "text":
            return repr(text[1:-1])
        text = _SPELLINGS.get(text, text)
        if kind in ("number", "symbol") or text in _WORDS:
            if text == "=" and not self._names:
                raise InputError("compare with '==', not '='.")
            return text
        if kind == "name" and following == "(":
            function = text.removeprefix("np.").removeprefix("as.")
            if function in ("contr.treatment", "Treatment"):
                return "Treatment"
            if function not in FUNCTIONS:
                raise InputError(f"{text!r} is not one of the allowed functions. {suggestion(text, FUNCTIONS)}")
            return function
        if kind == "name" and following == "=":
            return text
        self._names.append(text.strip("`"))
        return f"v{len(self._names) - 1}"

    @property
    def label(self) -> str:
        """The expression as formulaic would name it."""
        if isinstance(self.tree, ast.Name):
            return self._column(self.tree)
        source = ast.unparse(self.tree).replace("Treatment(", "contr.treatment(")
        pattern = r"""('[^']*'|"[^"]*")|\bv([0-9]+)\b"""
        return re.sub(pattern, lambda match: match[1] or quote(self._names[int(match[2])]), source)

    @property
    def basis(self) -> tuple[str, dict[str, Any]] | None:
        """The spline or polynomial function at the top of the expression, with its options."""
        if isinstance(self.tree, ast.Call) and _function(self.tree) in BASES:
            return _function(self.tree), _options(self.tree, BASES[_function(self.tree)])
        return None

    @property
    def is_category(self) -> bool:
        return isinstance(self.tree, ast.Call) and _function(self.tree) in CATEGORICAL

    def _column(self, node: ast.Name) -> str:
        if not re.fullmatch("v[0-9]+", node.id) or int(node.id[1:]) >= len(self._names):
            raise InputError(f"{node.id!r} is out of place.")
        return self._names[int(node.id[1:])]

    def _check(self, node: ast.expr, shift: Reference, depth: int) -> Iterator[Reference]:
        """Refuse all but the allowed constructs, and yield the columns in use."""
        if depth > 10 * limits.FORMULA_NESTING:
            raise InputError("it chains too many operations. Simplify it.")
        children: list[ast.expr]
        match node:
            case ast.Name():
                yield replace(shift, name=self._column(node))
                return
            case ast.Constant(value=int() | float() | str()):
                children = []
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                children = [node.left, node.right]
            case ast.UnaryOp():
                children = [node.operand]
            case ast.BoolOp():
                children = node.values
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[choices]):
                _listed(choices)
                children = [node.left]
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                children = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), args=[first, *_]) if name in FUNCTIONS:
                if name in BASES and depth:
                    raise InputError(f"{name}() must be a term of its own, not part of an expression.")
                _options(node, _KEYWORDS.get(name, ()))
                shift, children = _shifted(node, shift), [first]
            case _:
                raise InputError("only columns, numbers, text, arithmetic, comparisons and functions are allowed.")
        for child in children:
            yield from self._check(child, shift, depth + 1)

    def evaluate(self, scope: Scope, state: dict[int, Any] | None = None) -> Column:
        """One value per row; NaN where an input is missing. For a basis function, the values of its argument.

        `state` remembers levels, centres and scales, so that a second evaluation reuses those of the first.
        """
        node = self.tree.args[0] if self.basis and isinstance(self.tree, ast.Call) else self.tree
        with np.errstate(all="ignore"):
            result = _Evaluation(self, scope, {} if state is None else state).run(node, Reference(""))
        if isinstance(result, str):
            raise InputError(f"{result!r} is text, not a column. Put a column name between backticks, not quotes.")
        return result


_KEYWORDS = {**BASES, "C": ("contrasts", "levels"), "factor": ("contrasts", "levels"), "lag": ("n",)}


def _function(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=bool() | str()):
            return node.value
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return number
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return -_literal(node.operand)
        case ast.List() | ast.Tuple() if not any(isinstance(item, ast.List | ast.Tuple) for item in node.elts):
            return [_literal(item) for item in node.elts]
        case ast.Call(func=ast.Name(id="Treatment"), args=[base], keywords=[]):
            return _literal(base)
        case ast.Call(func=ast.Name(id="Treatment"), args=[], keywords=[ast.keyword(value=base)]):
            return _literal(base)
    raise InputError("an option or a list may hold only plain numbers and quoted text.")


def _listed(node: ast.expr) -> list[Any]:
    value = _literal(node)
    return value if isinstance(value, list) else [value]


def _options(call: ast.Call, allowed: tuple[str, ...]) -> dict[str, Any]:
    if len(call.args) - 1 > len(allowed):
        raise InputError(f"{_function(call)}() has too many arguments.")
    given = [*zip(allowed, call.args[1:], strict=False), *((item.arg, item.value) for item in call.keywords)]
    for name, _ in given:
        if name not in allowed:
            known = suggestion(str(name), allowed) if allowed else "It takes none."
            raise InputError(f"{_function(call)}() has no option {name!r}. {known}")
    return {str(name): _literal(value) for name, value in given}


def _shifted(call: ast.Call, shift: Reference) -> Reference:
    if _function(call) == "baseline":
        return replace(shift, baseline=True)
    if _function(call) != "lag":
        return shift
    visits = _options(call, ("n",)).get("n", 1)
    if not isinstance(visits, int) or visits < 1:
        raise InputError("lag() looks back a whole number of visits, 1 or more.")
    return replace(shift, lag=shift.lag + visits)


@dataclass
class _Evaluation:
    expression: Expression
    scope: Scope
    state: dict[int, Any]

    def run(self, node: Any, shift: Reference) -> Any:
        match node:
            case ast.Name():
                return self.scope.value(replace(shift, name=self.expression._column(node)))
            case ast.Constant():
                value = _literal(node)
                return value if isinstance(value, str) else np.full(self.scope.size, float(value))
            case ast.BinOp():
                return _ARITHMETIC[type(node.op)](self.number(node.left, shift), self.number(node.right, shift))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self.number(node.operand, shift) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.UnaryOp():
                return 1 - np.abs(np.sign(self.number(node.operand, shift)))
            case ast.BoolOp():
                return _connect([self.number(part, shift) for part in node.values], isinstance(node.op, ast.Or))
            case ast.Compare(ops=[ast.In() | ast.NotIn() as op]):
                left = self.run(node.left, shift)
                choices = [self.run(ast.Constant(item), shift) for item in _listed(node.comparators[0])]
                found = _connect([np.zeros(self.scope.size), *(_compare(ast.Eq, left, x) for x in choices)], True)
                return found if isinstance(op, ast.In) else 1 - found
            case ast.Compare():
                sides = [self.run(side, shift) for side in (node.left, *node.comparators)]
                return _connect([_compare(type(op), *sides[i : i + 2]) for i, op in enumerate(node.ops)], False)
        return self.call(node, _shifted(node, shift))

    def number(self, node: ast.expr, shift: Reference) -> np.ndarray:
        value = self.run(node, shift)
        if not isinstance(value, np.ndarray):
            raise InputError(f"{self.expression.label} does arithmetic on text. Compare it instead: sex == 'female'.")
        return value

    def call(self, node: ast.Call, shift: Reference) -> Any:
        name, argument = _function(node), node.args[0]
        if name in SHIFTS or name == "I":
            return self.run(argument, shift)
        if name == "observed":
            inputs = [self.scope.observed(each) for each in self.expression._check(argument, shift, 1)]
            return np.all([np.ones(self.scope.size, dtype=bool), *inputs], axis=0).astype(float)
        if name in CATEGORICAL:
            return self.categorise(node, shift)
        values = self.number(argument, shift)
        if name in ELEMENTWISE:
            return ELEMENTWISE[name](values)
        known = values[np.isfinite(values)]
        moments = (known.mean(), known.std(ddof=1) or 1.0) if len(known) > 1 else (0.0, 1.0)
        centre, spread = self.state.setdefault(id(node), moments)
        return (values - centre) / (spread if name == "scale" else 1.0)

    def categorise(self, node: ast.Call, shift: Reference) -> pd.Categorical:
        values = self.run(node.args[0], shift)
        if isinstance(values, str):
            raise InputError(f"{_function(node)}() needs a column, not the text {values!r}.")
        category, options = as_category(values), _options(node, _KEYWORDS["C"])
        first = [label(level) for key in ("contrasts", "levels") for level in np.ravel(options.get(key, []))]
        if id(node) not in self.state:
            for level in first:
                _require_level(category, level)
            self.state[id(node)] = list(dict.fromkeys([*first, *category.categories]))
        return category.set_categories(self.state[id(node)])


def _require_level(category: pd.Categorical, level: str) -> None:
    if level not in category.categories:
        raise InputError(f"no row has the level {level!r}. {suggestion(level, category.categories)}")


def _compare(kind: type, left: Any, right: Any) -> np.ndarray:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[kind](left, right))
    categories = [side for side in (left, right) if isinstance(side, pd.Categorical)]
    if not categories:
        raise InputError("it compares numbers with text. Remove the quotes around a number.")
    if kind not in (ast.Eq, ast.NotEq):
        raise InputError("categories can be compared only with ==, != and in.")
    columns = [side for side in (left, right) if not isinstance(side, str)]
    sides = [side if isinstance(side, str) else np.asarray(as_category(side), dtype=object) for side in (left, right)]
    for side in (left, right):
        if isinstance(side, str):
            _require_level(categories[0], side)
        elif isinstance(side, np.ndarray) and len(np.unique(side)) == 1:
            _require_level(categories[0], label(side[0]))
    unknown = np.any([is_missing(column) for column in columns], axis=0)
    return np.where(unknown, np.nan, _COMPARISONS[kind](*sides))


def _connect(parts: list[np.ndarray], any_is_enough: bool) -> np.ndarray:
    """`or` and `and` in three-valued logic: unknown only where the missing parts could change the answer."""
    truth = np.abs(np.sign(parts))
    decided = (truth == float(any_is_enough)).any(axis=0)
    undecided = np.where(np.isnan(truth).any(axis=0), np.nan, float(not any_is_enough))
    return np.where(decided, float(any_is_enough), undecided)
