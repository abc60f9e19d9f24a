"""This project's own designs with visits. Right models have the squares, and wrong ones leave them out."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["changing_treatment", "trial_with_dropout"]


def trial_with_dropout(random: np.random.Generator, n: int) -> pd.DataFrame:
    """The mean at visit t is (1 + arm) t / 2. `l1` and `l2` are covariates measured at visits 1 and 2."""
    arm, drivers = random.integers(2, size=n), random.uniform(-1.5, 1.5, size=(3, n))
    columns, y, followed = {"arm": arm, "l0": drivers[0]}, np.zeros(n), np.ones(n, dtype=bool)
    for visit, driver in enumerate(drivers, start=1):
        followed &= random.random(n) < expit(2 + 0.3 * arm + 0.4 * driver - 0.9 * driver**2 - 0.1 * y)
        y = y + (1 + arm) / 2 + 0.5 * driver + (driver**2 - 0.75) + random.normal(size=n)
        columns[f"y{visit}"] = np.where(followed, y, np.nan)
        if visit < 3:
            columns[f"l{visit}"] = np.where(followed, drivers[visit], np.nan)
    return pd.DataFrame(columns)


def changing_treatment(random: np.random.Generator, n: int, lost: int = 0, visits: int = 3) -> pd.DataFrame:
    """E(Y_a) = 0.75 visits + cumulative (1 + 0.5 z). Part of each effect passes through the next state `s`."""
    z, state, followed = random.integers(2, size=n), np.zeros(n), np.ones(n, dtype=bool)
    columns, a = {"z": z}, np.zeros(n)
    for visit in range(1, visits + 1):
        driver = random.uniform(-1.5, 1.5, size=n)
        a = 1.0 * (random.random(n) < expit(-0.8 + 0.3 * driver + 0.6 * driver**2 + 0.6 * a + 0.2 * np.tanh(state)))
        now = {f"l{visit}": driver, f"s{visit}": state, f"a{visit}": a}
        columns |= {name: np.where(followed, values, np.nan) for name, values in now.items()}
        state = state + a * (1 + 0.5 * z) + 0.5 * driver + driver**2 + random.normal(size=n)
        if lost:
            followed &= random.random(n) < expit(3 - 0.4 * a - 0.6 * driver**2)
    return pd.DataFrame(columns | {"y": np.where(followed, state, np.nan)})
