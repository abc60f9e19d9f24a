"""The fitted values by row, for `export_fitted`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from drflow.diagnostics.cohorts import Followed
from drflow.inference.solvers import Array
from drflow.models.learning.learned import Learned
from drflow.models.mechanisms.dose import Dose
from drflow.models.mechanisms.missingness import Missingness
from drflow.results.diagnostics import Diagnostics


def fitted_values(followed: Followed, rows: Array, levels: Sequence[str]) -> Diagnostics:
    """One row for each subject at risk at each step. `row` counts the table's rows from 1."""
    batch, tables = followed.batch, []
    for index, step in enumerate(followed.problem.steps):
        columns: dict[str, Any] = {"row": rows + 1} | (
            {"visit": followed.visits[index]} if followed.visits[index] is not None else {}
        )
        each: dict[str, int | None] = {f"[{label}]": at for at, label in enumerate(levels)}
        if len(set(levels)) < 2:
            each = {"": None}
        for mechanism in step.mechanisms:
            name = (
                "probability_observed"
                if isinstance(mechanism, Missingness)
                else "density_ratio"
                if isinstance(mechanism, Dose)
                else "probability"
            )
            own = {"": None} if isinstance(mechanism, Missingness) else each
            columns |= {name + label: mechanism.probability(batch).at(level)[0] for label, level in own.items()}
        columns["weight"] = followed.problem.weights(batch)[index][0]
        if any(end.last == index for end in followed.problem.outcomes):
            columns |= {f"prediction{label}": step.model.refit(batch).prediction.at(a)[0] for label, a in each.items()}
        for model in (step.model, *(mechanism.model for mechanism in step.mechanisms)):
            if isinstance(model, Learned) and model.folds is not None:
                columns["fold"] = model.folds[0] + 1
        tables.append(pd.DataFrame(columns)[np.asarray(step.at_risk)])
    return Diagnostics({"fitted_values": pd.concat(tables, ignore_index=True)})
