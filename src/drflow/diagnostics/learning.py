"""How well the learners predict the rows that they did not see."""

from collections.abc import Sequence

import numpy as np

from drflow.inference.solvers import Array
from drflow.models.learning.deviance import MEASURES, row_losses
from drflow.models.learning.learned import Learned
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.tables import ResultTable

GROUPS = 10


def out_of_fold(models: Sequence[Learned], weights: Array) -> Diagnostics:
    losses, calibration, notes = [], [], []
    for model in models:
        if None not in model.predictions or not model.fitted.any():
            continue
        rows = model.fitted
        observed, own, predicted = model.fitted_response[rows], weights[rows], model.predictions[None][0][:, rows]
        if model.family_name == "multinomial":
            observed, predicted = 1.0 * (observed == np.arange(len(predicted) - 1)[:, None]), predicted[1:]
        else:
            predicted = predicted[0]
        constant = np.broadcast_to((observed @ own / own.sum())[..., None], observed.shape)
        loss, baseline = (
            np.average(row_losses(model.family_name, observed, each), weights=own) for each in (predicted, constant)
        )
        losses.append(
            {
                "model": str(model.name),
                "learner": model.method,
                "measure": MEASURES[model.family_name],
                "loss": loss,
                "loss_of_a_constant": baseline,
            }
        )
        if loss > 1.05 * baseline:
            notes.append(
                Note(f"The {model.name} predicts new rows worse than a constant does. Use a simpler learner.", CAUTION)
            )
        own, order = np.broadcast_to(own, observed.shape).ravel(), np.argsort(predicted, axis=None, kind="stable")
        for group in np.array_split(order, min(GROUPS, max(len(order) // 10, 1))):
            means = [np.average(values.ravel()[group], weights=own[group]) for values in (predicted, observed)]
            calibration.append(
                {"model": str(model.name), "rows": len(group), "predicted": means[0], "observed": means[1]}
            )
    if any(model.folds is not None for model in models):
        notes.append(
            Note(
                "The learners are cross-fitted. Standard errors come from the influence function, and need both "
                "working models to approach the truth. The bootstrap holds the folds and the learners' predictions "
                "fixed, and repeats only what follows them."
            )
        )
    if not losses:
        return Diagnostics(notes=notes)
    return Diagnostics(
        {
            "learners": ResultTable(losses, list(losses[0])),
            "calibration": ResultTable(calibration, list(calibration[0])),
        },
        notes,
    )
