"""Table 1 of Bang and Robins (2005). Ik is the indicator that Vk is positive."""

import numpy as np
import pandas as pd

from drflow.numerics import Array
from drflow.numerics.autodiff import expit

__all__ = ["bang_robins_a", "bang_robins_b"]


def _baseline(random: np.random.Generator, n: int) -> tuple[Array, Array, dict[str, Array]]:
    v = random.normal(size=(4, n))
    positive = (v > 0) * 1.0
    columns = {f"V{k + 1}": v[k] for k in range(4)} | {f"I{k + 1}": positive[k] for k in range(3)}
    return v[:3], positive[:3], columns


def _happens(random: np.random.Generator, log_odds: Array) -> Array:
    return random.random(len(log_odds)) < expit(log_odds)


def bang_robins_a(random: np.random.Generator, n: int) -> pd.DataFrame:
    """A missing outcome with mean 1."""
    (v1, v2, v3), (i1, i2, _), columns = _baseline(random, n)
    y = v1**2 + 2.5 * v2 + 3 * v2 * v3 + random.normal(size=n)
    return pd.DataFrame(columns | {"Y": np.where(_happens(random, -1 + i1 - i1 * i2), y, np.nan)})


def bang_robins_b(random: np.random.Generator, n: int) -> pd.DataFrame:
    """A treatment effect of 2."""
    (v1, v2, v3), (i1, i2, i3), columns = _baseline(random, n)
    a = _happens(random, -3 + 2.5 * i1 + 3 * i2 + i3 - 3 * i1 * i2)
    y = np.where(a, 2 * v1**2 + 3 * v2, 2 * v2 * v3 - 4 * v3) + random.normal(size=n)
    return pd.DataFrame(columns | {"A": a, "Y": y})
