"""This project's own designs for learners. In both, the treatment's effect is 1."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["nonlinear_confounding", "sparse_confounding"]


def nonlinear_confounding(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Every confounding term is symmetric, so linear models see none of it."""
    x = random.uniform(-2, 2, size=(4, n))
    bend, step = np.abs(x[0]) - 1, (np.abs(x[1]) > 1) - 0.5
    a = random.random(n) < expit(bend + step)
    y = a + 1.5 * bend + step + 0.5 * x[2] + random.normal(size=n)
    return pd.DataFrame({f"x{k + 1}": x[k] for k in range(4)} | {"a": a, "y": y})


def sparse_confounding(random: np.random.Generator, n: int, p: int) -> pd.DataFrame:
    """Three of the p covariates matter."""
    x = random.normal(size=(p, n))
    a = random.random(n) < expit(0.7 * x[0] - 0.5 * x[1])
    y = a + x[0] - x[1] + x[2] + random.normal(size=n)
    return pd.DataFrame({f"x{k + 1}": x[k] for k in range(p)} | {"a": a, "y": y})
