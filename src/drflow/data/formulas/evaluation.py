"""Computing an expression's values, by walking its tree."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from drflow.data.formulas.vocabulary import (
    ARITHMETIC,
    CATEGORICAL,
    COMPARISONS,
    ELEMENTWISE,
    SHIFTS,
    Reference,
    function_of,
    listed,
    literal,
    options_of,
    shifted,
)
from drflow.data.formulas.weighted import mean_and_sd, nelson_aalen
from drflow.data.tables.columns import Column, as_category, is_missing, label
from drflow.errors import InputError, suggestion

if TYPE_CHECKING:
    from drflow.data.formulas.expression import Expression

_NUMBERS_WITH_TEXT = "it compares numbers with text. Give a number without quotes; for a labelled value, its code."


class Scope(Protocol):
    """The rows on which an expression is evaluated."""

    @property
    def size(self) -> int: ...

    @property
    def frequencies(self) -> np.ndarray | None:
        """How many subjects each row counts for, unless it is one."""

    def value(self, reference: Reference) -> Column: ...

    def observed(self, reference: Reference) -> np.ndarray: ...


@dataclass
class Evaluation:
    expression: "Expression"
    scope: Scope
    state: dict[int, Any]

    def run(self, node: Any, shift: Reference) -> Any:
        match node:
            case ast.Name():
                return self.scope.value(replace(shift, name=self.expression.column(node)))
            case ast.Constant():
                value = literal(node)
                return value if isinstance(value, str) else np.full(self.scope.size, float(value))
            case ast.BinOp():
                return ARITHMETIC[type(node.op)](self.number(node.left, shift), self.number(node.right, shift))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self.number(node.operand, shift) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.UnaryOp():
                return 1 - np.abs(np.sign(self.number(node.operand, shift)))
            case ast.BoolOp():
                return _connect((self.number(part, shift) for part in node.values), isinstance(node.op, ast.Or))
            case ast.Compare(ops=[ast.In() | ast.NotIn() as op]):
                choices = listed(node.comparators[0])
                is_listed = _among(self.run(node.left, shift), choices) if choices else np.zeros(self.scope.size)
                return is_listed if isinstance(op, ast.In) else 1 - is_listed
            case ast.Compare():
                sides = pairwise(self.run(side, shift) for side in (node.left, *node.comparators))
                return _connect((_compare(type(op), *pair) for op, pair in zip(node.ops, sides, strict=True)), False)
        return self.call(node, shifted(node, shift))

    def number(self, node: ast.expr, shift: Reference) -> np.ndarray:
        value = self.run(node, shift)
        if not isinstance(value, np.ndarray):
            raise InputError(f"{self.expression.label} does arithmetic on text. Compare it instead: sex == 'female'.")
        return value

    def call(self, node: ast.Call, shift: Reference) -> Any:
        name, argument = function_of(node), node.args[0]
        if name in SHIFTS or name == "I":
            return self.run(argument, shift)
        if name == "observed":
            inputs = [self.scope.observed(reference) for reference in self.expression.check(argument, shift, 1)]
            return np.all([np.ones(self.scope.size, dtype=bool), *inputs], axis=0).astype(float)
        if name in CATEGORICAL:
            return self.categorise(node, shift)
        values = self.number(argument, shift)
        if name == "where":
            return _choose(values, *(self.run(choice, shift) for choice in node.args[1:]))
        if name == "cut":
            return _intervals(values, options_of(node).get("breaks"))
        if name == "nelson_aalen":
            if id(node) not in self.state:
                self.state[id(node)] = nelson_aalen(values, self.number(node.args[1], shift), self.scope.frequencies)
            return self.state[id(node)](values)
        if name in ELEMENTWISE:
            return ELEMENTWISE[name](values)
        if id(node) not in self.state:
            self.state[id(node)] = mean_and_sd(values, self.scope.frequencies)
        centre, spread = self.state[id(node)]
        return (values - centre) / (spread if name == "scale" else 1.0)

    def categorise(self, node: ast.Call, shift: Reference) -> pd.Categorical:
        values = self.run(node.args[0], shift)
        if isinstance(values, str):
            raise InputError(f"{function_of(node)}() needs a column, not the text {values!r}.")
        category, options = as_category(values), options_of(node)
        first = [label(level) for key in ("contrasts", "levels") for level in np.ravel(options.get(key, []))]
        if id(node) not in self.state:
            for level in first:
                _require_level(category, level)
            self.state[id(node)] = list(dict.fromkeys([*first, *category.categories]))
        return category.set_categories(self.state[id(node)])


def _choose(test: np.ndarray, yes: Any, no: Any) -> Column:
    """Missing where the test is. If either choice is text, the result is a category."""
    if isinstance(yes, np.ndarray) and isinstance(no, np.ndarray):
        return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))
    sides = [pd.Categorical([side] * len(test)) if isinstance(side, str) else as_category(side) for side in (yes, no)]
    levels = pd.Index(dict.fromkeys([*sides[1].categories, *sides[0].categories]), dtype=object)
    codes = np.where(test != 0, *(side.set_categories(levels).codes for side in sides))
    return pd.Categorical.from_codes(np.where(np.isnan(test), -1, codes), levels)


def _intervals(values: np.ndarray, breaks: Any) -> pd.Categorical:
    """Each holds its lower end."""
    breaks = breaks if isinstance(breaks, list) else [breaks]
    if not (breaks and all(isinstance(at, int | float) for at in breaks) and (np.diff(breaks) > 0).all()):
        raise InputError("cut() needs its breaks as rising numbers, as in cut(age, [40, 60]).")
    ends = list(map(label, breaks))
    labels = [f"<{ends[0]}", *(f"{low} to <{high}" for low, high in pairwise(ends)), f">={ends[-1]}"]
    codes = np.where(np.isnan(values), -1, np.searchsorted(breaks, values, side="right"))
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def _require_level(category: pd.Categorical, level: str) -> None:
    if level not in category.categories:
        raise InputError(f"no row has the level {level!r}. {suggestion(level, category.categories)}")


def _compare(kind: type, left: Any, right: Any) -> np.ndarray:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.where(np.isnan(left) | np.isnan(right), np.nan, COMPARISONS[kind](left, right))
    categories = [side for side in (left, right) if isinstance(side, pd.Categorical)]
    if not categories:
        raise InputError(_NUMBERS_WITH_TEXT)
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
    return np.where(unknown, np.nan, COMPARISONS[kind](*sides))


def _among(values: Any, choices: list[Any]) -> np.ndarray:
    """In one pass, however long the list is."""
    if isinstance(values, pd.Categorical):
        levels = [choice if isinstance(choice, str) else label(float(choice)) for choice in choices]
        for level in levels:
            _require_level(values, level)
        return np.where(values.isna(), np.nan, values.isin(levels))
    if any(isinstance(side, str) for side in (values, *choices)):
        raise InputError(_NUMBERS_WITH_TEXT)
    return np.where(np.isnan(values), np.nan, np.isin(values, np.array(choices, dtype=float)))


def _connect(parts: Iterable[np.ndarray], any_is_enough: bool) -> np.ndarray:
    """`or` and `and` in three-valued logic: unknown only where the missing parts could change the answer."""
    decided: Any = False
    unknown: Any = False
    for part in parts:
        decided, unknown = decided | (np.abs(np.sign(part)) == float(any_is_enough)), unknown | np.isnan(part)
    return np.where(decided, float(any_is_enough), np.where(unknown, np.nan, float(not any_is_enough)))
