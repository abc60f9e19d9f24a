"""A stratified two-stage sample, and confounders that are missing at random. In both, the effect is 1."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["incomplete_confounders", "two_stage_survey"]


def two_stage_survey(random: np.random.Generator, strata: int = 15, units: int = 2, size: int = 30) -> pd.DataFrame:
    """The strata differ in level and in effect, and the units vary in both. The mean is 0 without treatment.

    Within a unit, those with `rare` are a fifth of the population and half of the sample.
    """
    stratum, unit = np.repeat(np.arange(strata), units * size), np.repeat(np.arange(strata * units), size)
    level, n = np.linspace(-1, 1, strata)[stratum], len(unit)
    rare, shared = np.arange(n) % 2, random.normal(size=(3, strata * units))[:, unit]
    x = random.normal(size=n) + 0.5 * shared[0]
    a = 1 * (random.random(n) < expit(0.6 * x + 0.5 * rare - 0.2))
    effect = 1 + 0.5 * level + 0.3 * shared[1] + (rare - 0.2)
    y = level + x + 0.4 * shared[2] + (rare - 0.2) + a * effect + random.normal(size=n)
    design = {"stratum": stratum, "psu": unit % units, "weight": np.where(rare, 1.0, 4.0)}
    return pd.DataFrame({"y": y, "a": a, "x": x, "rare": rare, "coin": random.integers(2, size=n)} | design)


def incomplete_confounders(random: np.random.Generator, n: int = 1000, binary: int = 0) -> pd.DataFrame:
    """A third of `x` and of `group` is missing, by the treatment, the outcome and `z`.

    With `binary`, the outcome is an event and the effect is 0.
    """
    z = random.normal(size=n)
    x, group = 0.5 * z + random.normal(size=n), random.choice(3, n, p=[0.5, 0.3, 0.2])
    risk = x + 0.5 * z + np.array([0.0, 1.0, -1.0])[group]
    a = 1 * (random.random(n) < expit(0.7 * risk))
    y = 1.0 * (random.random(n) < expit(risk)) if binary else a + risk + random.normal(size=n)
    high = (y - y.mean()) / y.std()
    gaps = random.random((2, n)) < expit([-0.55 + 0.7 * high - 0.5 * a, -1.05 - 0.6 * high + 0.5 * a + 0.5 * z])
    levels = np.where(gaps[1], None, np.array(["low", "middle", "high"])[group])  # type: ignore[call-overload]
    return pd.DataFrame({"y": y, "a": a, "z": z, "x": np.where(gaps[0], np.nan, x), "group": levels})
