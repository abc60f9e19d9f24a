"""This project's own design with instruments among the covariates."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["with_instruments"]


def with_instruments(random: np.random.Generator, n: int, strength: float = 1.5, binary: int = 0) -> pd.DataFrame:
    """The effect is 1, or 0.2272 if binary. `w1` and `w2` confound it; `z1` and `z2` affect only the treatment."""
    w1, w2, z1, z2, noise = random.normal(size=(5, n))
    a = 1.0 * (random.random(n) < expit(0.5 * (w1 + w2) + strength * (z1 - z2)))
    y = a + w1 + w2 + noise
    return pd.DataFrame({"w1": w1, "w2": w2, "z1": z1, "z2": z2, "a": a, "y": 1.0 * (y > 0.5) if binary else y})
