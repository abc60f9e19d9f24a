"""Section 6 of Vansteelandt, Rotnitzky and Robins (2007). Et is the error at visit t, and 0 if Yt is missing."""

import numpy as np
import pandas as pd

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import expit

__all__ = ["vansteelandt_1", "vansteelandt_2"]


def _log_odds_of_missing(visit: int, x: Array, observed_before: Array, error_before: Array) -> Array:
    return -2.25 + 0.25 * visit + 0.5 * (1 + (visit == 1)) * x + 2 * (1 - observed_before) + 2 * error_before


def vansteelandt_1(random: np.random.Generator, n: int, gamma: float) -> pd.DataFrame:
    x, attended, error = random.normal(size=n), np.ones(n), np.zeros(n)
    columns = {"X": x}
    for visit in range(1, 5):
        observed = random.random(n) >= expit(_log_odds_of_missing(visit, x, attended, error))
        innovation = random.normal(size=n)
        y = 2 * visit + 3 * x + attended + 2 * error - gamma * observed + innovation
        attended, error = 1.0 * observed, observed * innovation
        columns |= {f"Y{visit}": np.where(observed, y, np.nan), f"E{visit}": error}
    return pd.DataFrame(columns)


def vansteelandt_2(random: np.random.Generator, n: int, gamma: float) -> pd.DataFrame:
    """E(Yt | X) = 2 t + 3 X."""
    x, attended, error = random.normal(size=n), np.ones(n), np.zeros(n)
    columns, errors = {"X": x}, 2 * random.normal(size=n) + random.normal(size=(4, n))
    for visit, residual in enumerate(errors, start=1):
        observed = random.random(n) >= expit(_log_odds_of_missing(visit, x, attended, error) + gamma * residual)
        attended, error = 1.0 * observed, observed * residual
        columns |= {f"Y{visit}": np.where(observed, 2 * visit + 3 * x + residual, np.nan), f"E{visit}": error}
    return pd.DataFrame(columns)
