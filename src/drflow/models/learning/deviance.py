"""The loss by which each family's predictions are judged."""

import numpy as np

from drflow.inference.solvers import Array

MEASURES = {
    "gaussian": "squared error",
    "poisson": "Poisson deviance",
    "binomial": "log loss",
    "multinomial": "log loss",
}
# Keeps the loss finite where something happened that was predicted to be impossible.
FLOOR = 1e-15


def row_losses(family: str, observed: Array, predicted: Array) -> Array:
    """(n,), from arrays (n,); or for multinomial, from indicators and probabilities (levels, n)."""
    if family == "gaussian":
        return (observed - predicted) ** 2
    if family == "poisson":
        ratio = np.maximum(observed, FLOOR) / np.maximum(predicted, FLOOR)
        return 2 * (observed * np.log(ratio) - observed + predicted)
    if family == "binomial":
        observed, predicted = np.vstack([observed, 1 - observed]), np.vstack([predicted, 1 - predicted])
    return -(observed * np.log(np.maximum(predicted, FLOOR))).sum(axis=0)
