"""Example 1 of Seaman and Vansteelandt (2018)."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["seaman_example_1"]


def seaman_example_1(random: np.random.Generator, n: int, variance: float, linear: int = 1) -> pd.DataFrame:
    """In case (b) the mean is I(W >= 1). The paper prints I(W = 1), but its figures need the former."""
    w = random.integers(3, size=n)
    y = (w if linear else w >= 1) + np.sqrt(variance) * random.normal(size=n)
    return pd.DataFrame({"W": w, "Y": np.where(random.random(n) < expit(4.0 - 4 * w), y, np.nan), "Y_full": y})
