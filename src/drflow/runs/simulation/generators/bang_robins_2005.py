"""Table 1 of Bang and Robins (2005). Ik is the indicator that Vk is positive."""

import numpy as np
import pandas as pd

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import expit

__all__ = ["bang_robins_a", "bang_robins_b", "bang_robins_c", "bang_robins_d"]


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


def bang_robins_c(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Monotone dropout, with a final mean of 11. J is the indicator that L2 is positive."""
    (v1, v2, v3), (i1, i2, i3), columns = _baseline(random, n)
    l2 = 3 * v1 - 2 * v1 * v3 + random.normal(size=n)
    y = -3 * v1**2 + 3 * v2 + l2**2 - 2 * v2 * l2 + random.normal(size=n)
    first = _happens(random, -1 + i1 + i2 - i3 - i1 * i2)
    second = first | _happens(random, i1 + i2 - i1 * i2 - 2 * (l2 > 0) * i3)
    later = {"L2": np.where(first, np.nan, l2), "J": np.where(first, np.nan, l2 > 0), "Y": np.where(second, np.nan, y)}
    return pd.DataFrame(columns | later)


def bang_robins_d(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Two treatments, with E(Y_a) = -1 + 20 (a1 + a2).

    The paper prints the last shift as 19 a1, which cannot give that model.
    """
    (v1, v2, v3), (i1, i2, i3), columns = _baseline(random, n)
    a1 = _happens(random, -1 + i1 + i2 - i3 - i1 * i2)
    l2 = np.where(a1, 3 * v1 - 2 * v1 * v3, -v1 + 3 * v2) + random.normal(size=n)
    j = 1.0 * (l2 > 0)
    a2 = _happens(random, np.where(a1, i1 - i2 - 0.4 * j - 0.3 * j * i3, 2 * i1 + i2 - i3 - j))
    means = [2 * v1 + v1 * l2, -v1 + 3 * v2 + l2, 5 * v1**2 - 2 * v2 + l2**2, -3 * v1**2 + 3 * v2 + l2**2 - 2 * v2 * l2]
    y = np.choose(2 * a1 + a2, means) + random.normal(size=n) + 9 * a1 * a2 + 19 * a2
    return pd.DataFrame(columns | {"A1": a1, "L2": l2, "J": j, "A2": a2, "Y": y})
