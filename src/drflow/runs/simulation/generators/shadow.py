"""This project's own design for a shadow variable."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["shadow_selection", "shadow_variable"]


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


def shadow_selection(random: np.random.Generator, n: int, by_sex: float = 0, square: float = 0) -> pd.DataFrame:
    """The log odds ratio is (0.5 + by_sex sex) Y + square Y^2. Right models have X1 squared, and Y:sex for Z.

    Z follows Y more closely in one sex. With one slope for all, balancing Z would balance Y under any form.
    """
    x1, sex = random.uniform(-1, 1, size=n), random.integers(2, size=n)
    eta, gamma, precision = -0.5 + x1 + 1.5 * x1**2, 0.5 + by_sex * sex, 1 - 2 * square
    cumulant = (eta + gamma) ** 2 / (2 * precision) - (eta**2 + np.log(precision)) / 2
    missing = random.random(n) < expit(cumulant - 1.5 - 0.5 * x1 + 1.5 * x1**2)
    noise = random.normal(size=n)
    y = np.where(missing, (eta + gamma) / precision + noise / np.sqrt(precision), eta + noise)
    z = 0.5 * x1 + 1.5 * x1**2 + (2 - 1.2 * sex) * y + random.normal(size=n)
    return pd.DataFrame({"X1": x1, "sex": sex, "Z": z, "Y": np.where(missing, np.nan, y), "Y_full": y})
