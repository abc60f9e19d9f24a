"""Times to an event, with a covariate that is measured in part of the cohort."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["two_phase_cohort"]


def two_phase_cohort(random: np.random.Generator, n: int, normal: int = 0, subcohort: float = 0.0) -> pd.DataFrame:
    """The log hazard ratios are 1 for X and -0.5 for Z. X is observed with the probability p.

    That is logistic in status * Z; or with a `subcohort`, 1 for the cases and that share for the others. For a binary
    X, the logistic model in status + Z * time is right. For a `normal` one, no normal model is quite right.
    """
    z = random.integers(2, size=n)
    x = (z + random.normal(size=n)) / 2 if normal else 1 * (random.random(n) < expit(z - 0.5))
    event = random.exponential(size=n) / ((0.04 if subcohort else 0.25) * np.exp(x - z / 2))
    end = random.uniform(0, 4, n)
    status = 1 * (event <= end)
    p = np.where(status, 1.0, subcohort) if subcohort else expit(-1.0 + 2 * status + z - 2 * status * z)
    seen = np.where(random.random(n) < p, x, np.nan)
    return pd.DataFrame({"time": np.minimum(event, end), "status": status, "X": seen, "Z": z, "p": p, "X_full": x})
