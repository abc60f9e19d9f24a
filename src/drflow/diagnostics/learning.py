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
    checked = [_checks(model, weights) for model in models if None in model.predictions and model.fitted.any()]
    text = (
        "The learners are cross-fitted. Standard errors take their predictions as fixed, and need both working "
        "models to approach the truth. The bootstrap holds the folds and the learners' predictions fixed, and repeats "
        "only what follows them."
    )
    cross_fitted = any(model.folds is not None for model in models)
    return sum(checked, Diagnostics()) + Diagnostics(notes=[Note(text)] if cross_fitted else [])


def _checks(model: Learned, weights: Array) -> Diagnostics:
    """Its loss beside that of a constant, and its calibration."""
    rows, name = model.fitted, {"model": str(model.name)}
    observed, weights, predicted = model.fitted_response[rows], weights[rows], model.predictions[None][0][:, rows]
    if model.family_name == "multinomial":
        observed, predicted = 1.0 * (observed == np.arange(len(predicted) - 1)[:, None]), predicted[1:]
    else:
        predicted = predicted[0]
    constant = np.broadcast_to((observed @ weights / weights.sum())[..., None], observed.shape)
    loss = np.average(row_losses(model.family_name, observed, predicted), weights=weights)
    baseline = np.average(row_losses(model.family_name, observed, constant), weights=weights)
    losses = name | {"learner": model.method, "measure": MEASURES[model.family_name]}
    losses |= {"loss": loss, "loss_of_a_constant": baseline}
    weights, order = np.broadcast_to(weights, observed.shape).ravel(), np.argsort(predicted, axis=None, kind="stable")
    groups = []
    for group in np.array_split(order, min(GROUPS, max(len(order) // 10, 1))):
        means = [np.average(values.ravel()[group], weights=weights[group]) for values in (predicted, observed)]
        groups.append(name | {"rows": len(group), "predicted": means[0], "observed": means[1]})
    tables = {"learners": ResultTable([losses], list(losses)), "calibration": ResultTable(groups, list(groups[0]))}
    if model.method != "column":
        text = f"The {model.name} predicts new rows worse than a constant does. Use a simpler learner."
    elif model.name.key == "outcome_model":
        text = f"{model.formula!r} predicts worse than a constant does. Check that it is on the outcome's scale."
    else:
        return Diagnostics(tables)  # known probabilities are tested when they are read
    return Diagnostics(tables, [Note(text, CAUTION)] if loss > 1.05 * baseline else [])
