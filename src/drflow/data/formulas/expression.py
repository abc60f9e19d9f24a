"""An expression on columns. It is checked against the vocabulary as it is read."""

import ast
import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from drflow.data.formulas.evaluation import Evaluation, Scope
from drflow.data.formulas.tokens import SPELLINGS, WORDS, parse_python, quote
from drflow.data.formulas.vocabulary import (
    ARITHMETIC,
    BASES,
    CATEGORICAL,
    COMPARISONS,
    FUNCTIONS,
    Reference,
    function_of,
    listed,
    options_of,
    shifted,
)
from drflow.data.study import limits
from drflow.data.tables.columns import Column
from drflow.errors import InputError, suggestion


class Expression:
    def __init__(self, tokens: list[tuple[str, str]]) -> None:
        self._names: list[str] = []
        self._aliases: Mapping[str, str] = {}
        following = [token for _, token in tokens[1:]] + [""]
        self.tree = parse_python(" ".join(map(self._as_python, tokens, following)))
        self.references = tuple(dict.fromkeys(self.check(self.tree, Reference(""), 0)))

    def _as_python(self, token: tuple[str, str], following: str) -> str:
        """Columns become `v0`, `v1`, ..., so that any name is allowed and none means anything to Python."""
        kind, text = token
        if kind == "text":
            return repr(text[1:-1])
        text = SPELLINGS.get(text, text)
        if kind in ("number", "symbol") or text in WORDS:
            if text == "=" and not self._names:
                raise InputError("compare with '==', not '='.")
            return text
        if kind == "name" and following == "(":
            function = text.removeprefix("np.").removeprefix("as.")
            if function in ("contr.treatment", "Treatment"):
                return "Treatment"
            if function == "offset":
                raise InputError("offset() is not allowed. Give the column of person-time, not its log, as 'exposure'.")
            if function not in FUNCTIONS:
                raise InputError(f"{text!r} is not one of the allowed functions. {suggestion(text, FUNCTIONS)}")
            return function
        if kind == "name" and following == "=":
            return text
        self._names.append(text.strip("`"))
        return f"v{len(self._names) - 1}"

    @cached_property
    def label(self) -> str:
        """The expression as formulaic would name it."""
        if isinstance(self.tree, ast.Name):
            return self._aliases.get(self.column(self.tree), self.column(self.tree))
        source = ast.unparse(self.tree).replace("Treatment(", "contr.treatment(")
        pattern = r"""('[^']*'|"[^"]*")|\bv([0-9]+)\b"""
        shown = [self._aliases.get(name) or quote(name) for name in self._names]
        return re.sub(pattern, lambda match: match[1] or shown[int(match[2])], source)

    def aliased(self, aliases: Mapping[str, str]) -> "Expression":
        """The same expression, whose label calls some columns by other names."""
        other = copy.copy(self)
        other._aliases = aliases
        vars(other).pop("label", None)
        return other

    @property
    def source(self) -> str:
        """The expression as a study file would have it."""
        return quote(self.label) if isinstance(self.tree, ast.Name) else self.label

    @cached_property
    def basis(self) -> tuple[str, dict[str, Any]] | None:
        """The spline or polynomial function at the top of the expression, with its options."""
        if isinstance(self.tree, ast.Call) and function_of(self.tree) in BASES:
            return function_of(self.tree), options_of(self.tree)
        return None

    @property
    def is_category(self) -> bool:
        return isinstance(self.tree, ast.Call) and function_of(self.tree) in CATEGORICAL

    @property
    def coded_column(self) -> str | None:
        """The column whose values it takes as levels, as in `C(race)`."""
        match self.tree:
            case ast.Call(args=[ast.Name() as column, *_]) if self.is_category:
                return self.column(column)
        return None

    def column(self, node: ast.Name) -> str:
        if not re.fullmatch("v[0-9]+", node.id) or int(node.id[1:]) >= len(self._names):
            raise InputError(f"{node.id!r} is out of place.")
        return self._names[int(node.id[1:])]

    def check(self, node: ast.expr, shift: Reference, depth: int) -> Iterator[Reference]:
        """Refuse all but the allowed constructs, and yield the columns in use."""
        if depth > 10 * limits.FORMULA_NESTING:
            raise InputError("it chains too many operations. Simplify it.")
        children: list[ast.expr]
        match node:
            case ast.Name():
                yield replace(shift, name=self.column(node))
                return
            case ast.Constant(value=int() | float() | str()):
                children = []
            case ast.BinOp() if type(node.op) in ARITHMETIC:
                children = [node.left, node.right]
            case ast.UnaryOp():
                children = [node.operand]
            case ast.BoolOp():
                children = node.values
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[choices]):
                listed(choices)
                children = [node.left]
            case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
                children = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id="where")):
                if len(node.args) != 3 or node.keywords:
                    raise InputError("where() takes a test, the value if it is true, and the value if it is false.")
                children = node.args
            case ast.Call(func=ast.Name(id="nelson_aalen")):
                if len(node.args) != 2 or node.keywords:
                    raise InputError("nelson_aalen() takes a time and an event, as in nelson_aalen(days, status == 1).")
                children = node.args
            case ast.Call(func=ast.Name(id=name), args=[first, *_]) if name in FUNCTIONS:
                if name in BASES and depth:
                    raise InputError(f"{name}() must be a term of its own, not part of an expression.")
                options_of(node)
                shift, children = shifted(node, shift), [first]
            case _:
                raise InputError("only columns, numbers, text, arithmetic, comparisons and functions are allowed.")
        for child in children:
            yield from self.check(child, shift, depth + 1)

    def evaluate(self, scope: Scope, state: dict[int, Any] | None = None) -> Column:
        """One value per row; NaN where an input is missing. For a basis function, the values of its argument.

        `state` remembers levels, centres and scales, so that a second evaluation reuses those of the first.
        """
        if isinstance(self.tree, ast.Name):
            return scope.value(self.references[0])
        node = self.tree.args[0] if self.basis and isinstance(self.tree, ast.Call) else self.tree
        with np.errstate(all="ignore"):
            result = Evaluation(self, scope, {} if state is None else state).run(node, Reference(""))
        if isinstance(result, str):
            raise InputError(f"{result!r} is text, not a column. Put a column name between backticks, not quotes.")
        return result
