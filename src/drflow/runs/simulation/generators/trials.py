"""This project's own randomised trials, with dropout at random given the last outcome."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["randomised_trial"]


def randomised_trial(random: np.random.Generator, n: int, binary: int = 0) -> pd.DataFrame:
    """Two in three are in arm 1, whose effect grows with the baseline `x`. Each outcome depends on the last."""
    arm, x = 1 * (random.random(n) < 2 / 3), random.normal(size=n)
    columns, y, followed = {"arm": arm, "x": x}, np.zeros(n), np.ones(n, dtype=bool)
    for visit in (1, 2, 3):
        followed &= random.random(n) < expit(2.2 + 0.4 * arm - 0.4 * y + 0.2 * x)
        predictor = -0.5 + 0.5 * y + 0.6 * x + arm * (0.4 + 0.4 * x)
        y = 1.0 * (random.random(n) < expit(predictor)) if binary else predictor + random.normal(size=n)
        columns[f"y{visit}"] = np.where(followed, y, np.nan)
    return pd.DataFrame(columns)
