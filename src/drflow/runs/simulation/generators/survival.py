"""This project's own design for times to an event."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["competing_events"]


def competing_events(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Constant hazards of the event (1), of a competing one (2) and of censoring (0). A model without X is wrong.

    By time 5, A changes the risk by -0.13409 and the restricted mean by 0.42872.
    """
    x, z = random.uniform(-1, 1, n), 1.0 * (random.random(n) < 0.5)
    a = 1.0 * (random.random(n) < expit(-0.25 + x + 0.5 * z))
    hazards = [0.08 * np.exp(0.8 * x + 0.3 * a), 0.1 * np.exp(x + 0.4 * z - 0.5 * a), 0.06 * np.exp(0.5 * x + 0.2 * a)]
    times = random.exponential(1 / np.array(hazards))
    return pd.DataFrame({"X": x, "Z": z, "A": a, "time": times.min(axis=0), "status": times.argmin(axis=0)})
