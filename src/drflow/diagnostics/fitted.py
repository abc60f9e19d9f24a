"""The fitted values by row, for `export_fitted`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from drflow.diagnostics.cohorts import Followed
from drflow.diagnostics.propensities import propensities
from drflow.inference.solvers import Array
from drflow.models.learning.learned import Learned
from drflow.results.diagnostics import Diagnostics


def fitted_values(followed: Followed, rows: Array, levels: Sequence[str]) -> Diagnostics:
    """One row for each subject at risk at each step. `row` counts the table's rows from 1."""
    batch, tables = followed.batch, []
    as_taken: dict[str, int | None] = {"": None}
    by_level = {f"[{label}]": level for level, label in enumerate(levels)} if len(set(levels)) > 1 else as_taken
    for index, (step, visit) in enumerate(zip(followed.problem.steps, followed.visits, strict=True)):
        columns: dict[str, Any] = {"row": rows + 1} | ({} if visit is None else {"visit": visit})
        for mechanism in step.mechanisms:
            fitted = propensities(followed, index, mechanism, levels)
            for suffix, level in (as_taken if fitted.is_censoring else by_level).items():
                columns[fitted.column + suffix] = mechanism.probability(batch).at(level)[0]
        columns["weight"] = followed.problem.weights(batch)[index][0]
        if any(outcome.last == index for outcome in followed.problem.outcomes):
            prediction, predicted = step.model.refit(batch).prediction, by_level if len(step.measure) > 1 else as_taken
            columns |= {f"prediction{suffix}": prediction.at(level)[0] for suffix, level in predicted.items()}
        for model in (step.model, *(mechanism.model for mechanism in step.mechanisms)):
            if isinstance(model, Learned) and model.folds is not None:
                columns["fold"] = model.folds[0] + 1
        tables.append(pd.DataFrame(columns)[np.asarray(step.at_risk)])
    return Diagnostics({"fitted_values": pd.concat(tables, ignore_index=True)})
