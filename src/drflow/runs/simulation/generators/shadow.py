"""This project's own design for a shadow variable."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["shadow_variable"]


def shadow_variable(
    random: np.random.Generator, n: int, binary: int = 0, strength: float = 1, gamma: float = 0.5
) -> pd.DataFrame:
    """At gamma = 0.5 the mean is 0.15617, or 0.52893 if binary. Right models have X1 squared.

    Being missing is drawn first, given the covariates, so that both working models can be exactly right.
    """
    x1, x2 = random.uniform(-1, 1, size=(2, n))
    eta, baseline = -0.5 + x1 + x2 + 1.5 * x1**2, 1.5 + 0.5 * x1 - 1.5 * x1**2
    cumulant = np.log1p(expit(eta) * np.expm1(gamma)) if binary else gamma * eta + gamma**2 / 2
    missing = random.random(n) < expit(cumulant - baseline)
    eta, shadow_mean = eta + gamma * missing, 0.5 * x1 + 1.5 * x1**2
    if binary:
        y = 1.0 * (random.random(n) < expit(eta))
        z = 1.0 * (random.random(n) < expit(shadow_mean - 2 + 3 * strength * y))
    else:
        y = eta + random.normal(size=n)
        z = shadow_mean + strength * y + random.normal(size=n)
    return pd.DataFrame({"X1": x1, "X2": x2, "Z": z, "Y": np.where(missing, np.nan, y), "Y_full": y})
