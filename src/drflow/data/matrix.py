"""From a formula to design matrices: as observed, and under interventions."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drflow.data.coder import Coder
from drflow.data.formulas.formula import Formula, spelled, sum_of
from drflow.data.formulas.vocabulary import Reference
from drflow.data.formulas.weighted import mean_and_sd
from drflow.data.rows import Rows
from drflow.data.study import limits
from drflow.data.tables.columns import Column, as_category, is_missing
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.inference.solvers.columns import SPARSE
from drflow.inference.terms import Origin, Term
from drflow.results.notes import CAUTION, Note


@dataclass(frozen=True)
class Matrices:
    """Each matrix has a row for every subject. Those who are not included have zeros."""

    names: list[str]
    observed: Array
    counterfactual: list[Array]
    notes: list[Note]
    origins: list[Origin]  # of each column
    counts: Array | None = None

    @property
    def categorical(self) -> list[str]:
        return [name for name, origin in zip(self.names, self.origins, strict=True) if origin.categorical]

    @property
    def coefficients(self) -> list[Term]:
        """The terms to report, if this is the design of a target model."""
        columns = enumerate(zip(self.names, self.origins, strict=True))
        return [Term(name, "coefficient", index, origin=origin) for index, (name, origin) in columns]


def design_matrices(
    formula: Formula, rows: Rows, interventions: Sequence[Mapping[Reference, Column]] = (), gaps: str = "error"
) -> Matrices:
    """The design as observed, and under each intervention."""
    notes: list[Note] = []
    if gaps == "indicator":
        formula, rows = _with_indicators(formula, rows, notes)
    used = set(formula.references)
    coder = Coder(formula, 1 + sum(bool(used & values.keys()) for values in interventions))
    observed = coder.matrix(rows)
    others = [coder.matrix(rows.intervened(values)) if used & values.keys() else observed for values in interventions]
    return Matrices(coder.names, observed, others, notes, coder.origins, rows.sampling.counts)


@dataclass(frozen=True)
class Width:
    """About how many columns a formula's design has."""

    columns: int
    dense: int  # with those of a large category counted as one
    plain: int  # that are the table's own


def width_of(formula: Formula, rows: Rows, numeric: Collection[str] = ()) -> Width:
    """Without building the design, or reading a column that is known to be `numeric`."""
    sizes, plain = {}, 0
    for position in dict.fromkeys(position for term in formula.terms for position in term):
        factor = formula.factors[position]
        is_column = [factor.label] == [reference.name for reference in factor.references]
        if factor.basis:
            function, options = factor.basis
            size = options.get("df") or (
                options.get("degree", 1) if function == "poly" else np.size(options.get("knots", [])) + 3
            )
            sizes[position] = (size, size) if isinstance(size, int) else (1, 1)
        elif not (is_column and factor.label in numeric) and isinstance(
            values := factor.evaluate(rows), pd.Categorical
        ):
            levels = max(len(as_category(values).categories) - 1, 1)
            sizes[position] = levels, levels if levels < SPARSE else 1
        else:
            sizes[position] = 1, 1
            plain += is_column and (position,) in formula.terms
    columns, dense = (sum(math.prod(sizes[at][kind] for at in term) for term in formula.terms) for kind in (0, 1))
    return Width(min(columns, limits.DESIGN_COLUMNS), min(dense, limits.DESIGN_COLUMNS), plain)


def _with_indicators(formula: Formula, rows: Rows, notes: list[Note]) -> tuple[Formula, Rows]:
    for reference in formula.references:
        gaps = int(is_missing(rows.value(reference)).sum())
        if not gaps or gaps == rows.size:
            continue
        column, name = rows.read(reference), spelled(reference)
        if isinstance(column, pd.Categorical):
            filled: Column = column.add_categories("(missing)").fillna("(missing)")
        else:
            filled = np.where(np.isnan(column), mean_and_sd(rows.value(reference), rows.frequencies)[0], column)
            formula += sum_of([f"observed({name})"])
        rows = rows.intervened({reference: filled})
        text = (
            f"{name} is missing in {count(gaps, 'row')}, which the working models mark with an indicator. This "
            "assumes that the covariate is no confounder in the rows where it is missing. Otherwise prefer "
            "'missing_covariates: impute'."
        )
        notes.append(Note(text, CAUTION, topic=f"indicator of {name}"))
    return formula, rows
