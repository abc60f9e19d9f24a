"""Section 5 of Rotnitzky et al. (2012), which follows Kang and Schafer (2007)."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["kang_schafer"]


def kang_schafer(random: np.random.Generator, n: int, observed_if: int = 1, binary: int = 0) -> pd.DataFrame:
    """Models in L1..L4 are right. Models in their transforms X1..X4 are wrong."""
    l1, l2, l3, l4, noise = random.normal(size=(5, n))
    a = random.random(n) < expit(-l1 + 0.5 * l2 - 0.25 * l3 - 0.1 * l4)
    signal = 27.4 * l1 + 13.7 * (l2 + l3 + l4)
    y = random.random(n) < expit(signal - 60) if binary else 210 + signal + noise
    right = {"L1": l1, "L2": l2, "L3": l3, "L4": l4}
    wrong = {
        "X1": np.exp(l1 / 2),
        "X2": l2 / (1 + np.exp(l1)) + 10,
        "X3": (l1 * l3 / 25 + 0.6) ** 3,
        "X4": (l2 + l4 + 20) ** 2,
    }
    return pd.DataFrame(right | wrong | {"Y": np.where(a == observed_if, y, np.nan)})
