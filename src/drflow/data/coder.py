"""The columns of a design matrix. Levels, knots and scales are fixed once, on the rows as they were observed."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import Formula, spelled
from drflow.data.formulas.weighted import weighted_basis
from drflow.data.rows import Rows
from drflow.data.study import limits
from drflow.data.tables.columns import Column, as_category, is_missing
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array
from drflow.inference.solvers.columns import Columns, expanded
from drflow.inference.solvers.tall import is_large
from drflow.inference.terms import Origin

# The numbers that formulaic builds at a time, of a large matrix.
_PIECE = 4_000_000


class Coder:
    """Remembers how the first call coded each factor."""

    def __init__(self, formula: Formula, matrices: int = 1) -> None:
        self.terms, self.matrices = formula.terms, matrices
        self.factors = {position: formula.factors[position] for term in formula.terms for position in term}
        self.states: dict[int, dict[int, Any]] = {position: {} for position in self.factors}
        self.levels: dict[int, list[str]] = {}
        self.names: list[str] = []
        self.origins: list[Origin] = []
        self.specification: Any = None
        self.context: dict[str, Any] = {}  # the basis functions, and their options

    def matrix(self, rows: Rows) -> Array:
        values = {position: self._values(position, rows) for position in self.factors}
        width = self._checked_width()
        additive = () in self.terms and max(map(len, self.terms)) < 2
        plain = additive and not any(factor.basis for factor in self.factors.values())
        if rows.size and is_large(len(rows.included) * width * self.matrices):
            columns = self._main_effects(values, rows.size) if plain else self._in_pieces(values, rows, width)
            return Columns.of(len(rows.included), (_padded(column, rows.included) for column in columns))
        if plain:
            return _padded(np.array(list(self._main_effects(values, rows.size)), dtype=float).T, rows.included)
        return _padded(self._by_formulaic(values, rows, slice(rows.size)), rows.included)

    def _values(self, position: int, rows: Rows) -> Column:
        factor = self.factors[position]
        values = factor.evaluate(rows, self.states[position])
        if isinstance(values, pd.Categorical):
            if factor.basis:
                raise InputError(f"{factor.label} needs numbers, but its column holds text.")
            if position not in self.levels:
                self.levels[position] = list(as_category(values).categories)
            values = values.set_categories(self.levels[position])
        unusable = is_missing(values) if isinstance(values, pd.Categorical) else ~np.isfinite(values)
        if unusable.any():
            raise InputError(_why_unusable(factor, rows, unusable))
        return values

    def _checked_width(self) -> int:
        """At least the number of columns."""
        for position, levels in self.levels.items():
            if len(levels) > limits.CATEGORY_LEVELS:
                raise InputError(
                    f"{self.factors[position].label} has {len(levels):,} categories ({listing(levels, 3)}), more "
                    f"than the limit of {limits.CATEGORY_LEVELS}. Leave out an id, and make a date a number."
                )
        widths = {position: len(self.levels.get(position, " ")) for position in self.factors}
        for position, factor in self.factors.items():
            options = factor.basis[1] if factor.basis else {}
            sizes = [options.get("df", 0), options.get("degree", 0), np.size(options.get("knots", []))]
            if not all(isinstance(size, int) and 0 <= size <= 100 for size in sizes):
                raise InputError(f"{factor.label} needs a whole 'df' and 'degree', at most 100.")
            widths[position] += sum(sizes)
        width = sum(math.prod(widths[position] for position in term) for term in self.terms)
        if width > limits.DESIGN_COLUMNS:
            raise InputError(f"it has more than {limits.DESIGN_COLUMNS:,} columns. Use fewer interactions or levels.")
        return width

    def _main_effects(self, values: dict[int, Column], size: int) -> Iterator[Array]:
        """The common case, without the cost of importing formulaic."""
        self.names, self.origins = ["Intercept"], [Origin()]
        yield np.ones(size)
        for position, column in values.items():
            name = self.factors[position].label
            if isinstance(column, pd.Categorical):
                self.names += [f"{name}[T.{level}]" for level in self.levels[position][1:]]
                yield from (column.codes == code for code in range(1, len(self.levels[position])))
            else:
                self.names.append(f"`{name}`" if name in self.names else name)
                yield column
            self.origins += [self._origin([position])] * (len(self.names) - len(self.origins))

    def _in_pieces(self, values: dict[int, Column], rows: Rows, width: int) -> Iterator[Array]:
        """formulaic's columns, from some of the rows at a time."""
        size = max(_PIECE // width, 1)
        pieces = [
            Columns.of(len(matrix), (column.copy() for column in matrix.T))
            for matrix in (self._by_formulaic(values, rows, slice(at, at + size)) for at in range(0, rows.size, size))
        ]
        for _ in self.names:
            yield np.concatenate([expanded(piece.parts.pop(0), len(piece)) for piece in pieces])

    def _by_formulaic(self, values: dict[int, Column], rows: Rows, some: slice) -> Array:
        import formulaic

        frame, spelling = pd.DataFrame(index=range(len(range(rows.size)[some]))), {}
        for position, whole in values.items():
            column = whole[some]
            name = spelling[position] = f"f{position}"
            if isinstance(column, pd.Categorical):
                column = column.rename_categories(range(len(column.categories))).as_unordered()
            frame[name] = column
            if self.factors[position].basis:
                spelling[position] = f"b{position}({name}, **o{position})"
        text = " + ".join(["0", *(":".join(spelling[position] for position in term) or "1" for term in self.terms)])
        try:
            if (specification := self.specification) is None:
                self._fix_bases(values, rows.frequencies)
                state = {} if len(frame) == rows.size else self._knots(values, spelling)
                specification = formulaic.ModelSpec(text, output="numpy", na_action="raise", transform_state=state)
            matrix = specification.get_model_matrix(frame, context=self.context)
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            bases = ", ".join(factor.label for factor in self.factors.values() if factor.basis)
            raise InputError(f"cannot build {bases or 'its columns'}: {error.__cause__ or error}") from None
        self.specification = matrix.model_spec
        self.names = [self._renamed(name) for name in matrix.model_spec.column_names]
        positions = {text: position for position, text in spelling.items()}
        self.origins = [
            self._origin([positions[factor.expr] for factor in term.factors if factor.expr != "1"])
            for term, columns in matrix.model_spec.term_indices.items()
            for _ in columns
        ]
        return np.asfortranarray(matrix, dtype=float)

    def _knots(self, values: dict[int, Column], spelling: dict[int, str]) -> dict[str, Any]:
        """What formulaic's basis functions take from all the rows."""
        import formulaic

        state: dict[str, Any] = {}
        for position in (position for position, factor in self.factors.items() if factor.basis):
            alone = formulaic.ModelSpec(f"0 + {spelling[position]}", output="numpy", na_action="raise")
            frame = pd.DataFrame({f"f{position}": values[position]})
            state |= alone.get_model_matrix(frame, context=self.context).model_spec.transform_state
        return state

    def _origin(self, term: Sequence[int]) -> Origin:
        factors = [self.factors[position] for position in term]
        columns = dict.fromkeys(reference.name for factor in factors for reference in factor.references)
        return Origin(tuple(factor.label for factor in factors), tuple(columns), any(at in self.levels for at in term))

    def _fix_bases(self, values: dict[int, Column], frequencies: Array | None) -> None:
        for position, factor in self.factors.items():
            if factor.basis:
                function, options = weighted_basis(*factor.basis, values[position], frequencies)
                self.context |= {f"b{position}": function, f"o{position}": options}

    def _renamed(self, name: str) -> str:
        def restore(match: re.Match[str]) -> str:
            position = int(match[1] or match[2])
            if match[4] is None:
                return self.factors[position].label
            level = self.levels[position][int(match[4])] if position in self.levels else match[4]
            return f"{self.factors[position].label}[{match[3] or ''}{level}]"

        return re.sub(r"(?:\w+\(f(\d+), \*\*o\d+\)|f(\d+))(?:\[(T\.)?(\d+)\])?", restore, name)


def _padded(values: Array, included: Array) -> Array:
    if len(values) == len(included):
        return values
    padded = np.zeros((len(included), *values.shape[1:]), order="F")
    padded[included] = values
    return padded


def _why_unusable(factor: Expression, rows: Rows, unusable: Array) -> str:
    for reference in factor.references:
        if gaps := int((is_missing(rows.value(reference)) & unusable).sum()):
            return (
                f"the column {spelled(reference)!r} is missing in {count(gaps, 'row')}. Set "
                "'missing_covariates: impute'; or, for a table of imputed copies, 'imputed'. 'indicator' and 'drop' "
                "are simpler, but often biased."
            )
    return f"{factor.label} is infinite or undefined in {count(unusable.sum(), 'row')}. Change the term or the data."
