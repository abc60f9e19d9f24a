"""This project's own designs with visits. Right models have the squares, and wrong ones leave them out."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["changing_treatment", "guided_treatment", "trial_with_dropout"]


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


def guided_treatment(random: np.random.Generator, n: int, binary: int = 0, follow: int = 0) -> pd.DataFrame:
    """Long data in which treatment helps when the marker is high, and lowers the next marker. Some subjects leave.

    With `follow`, everybody stays, and is treated from the first high marker on. The mean is then 3.784, or 0.6218 if
    binary. Without any treatment it is 0.774.
    """
    state, a, high, followed = np.zeros(n), np.zeros(n), np.zeros(n), np.ones(n, dtype=bool)
    visits = []
    for visit in (1, 2, 3):
        driver = random.uniform(-1.5, 1.5, size=n)
        high = np.where(random.random(n) < 0.4 + 0.3 * high - 0.2 * a, 1.0, 0.0)
        chance = expit(-1.2 + 0.3 * driver + 0.6 * driver**2 + high + 1.2 * a)
        a = np.maximum(a, high) if follow else 1.0 * (random.random(n) < chance)
        now = {"id": np.arange(n), "visit": visit, "driver": driver, "high": high, "state": state, "a": a}
        visits.append(pd.DataFrame(now)[followed])
        state = state + a * (0.5 + 1.5 * high) - high + 0.5 * driver + driver**2 + random.normal(size=n)
        if not follow:
            followed = followed & (random.random(n) < expit(3.5 - 0.4 * a - 0.6 * driver**2))
    y, table = 1.0 * (state > 3) if binary else state, pd.concat(visits, ignore_index=True)
    return table.assign(y=np.where(followed, y, np.nan)[table["id"]])
