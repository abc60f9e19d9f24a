"""This project's own designs in which main effects miss a confounding term.

`shape` is 0 for none, 1 for a square, 2 for a product and 3 for a step.
"""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["dropout_with_omitted_term", "response_with_omitted_term", "treatment_with_omitted_term"]


def _omitted(x: np.ndarray, shape: int) -> np.ndarray:
    """With mean 0, and a variance near 1."""
    return [0 * x[0], (x[0] ** 2 - 1) / np.sqrt(2), x[0] * x[1], 2.5 * ((x[0] > 0.7) - 0.242)][shape]


def treatment_with_omitted_term(
    random: np.random.Generator, n: int, shape: int, binary: int = 0, in_treatment: float = 0.8
) -> pd.DataFrame:
    """Five covariates. The effect is 1, or 0 for a binary outcome."""
    x = random.normal(size=(5, n))
    term = _omitted(x, shape)
    a = 1 * (random.random(n) < expit(0.3 * x[0] - 0.3 * x[2] + in_treatment * term))
    signal = 0.5 * (x[0] + x[1] + x[2]) + term
    y = 1 * (random.random(n) < expit(signal - 0.5)) if binary else a + signal + random.normal(size=n)
    return pd.DataFrame({f"x{k + 1}": x[k] for k in range(5)} | {"a": a, "y": y})


def response_with_omitted_term(random: np.random.Generator, n: int, shape: int, binary: int = 0) -> pd.DataFrame:
    """The same, with the outcome missing in the untreated. Its mean is 1, or if it is binary about 0.394."""
    frame = treatment_with_omitted_term(random, n, shape, binary)
    return frame.assign(y=frame["y"].where(frame.pop("a") == 1))


def dropout_with_omitted_term(random: np.random.Generator, n: int, shape: int) -> pd.DataFrame:
    """Long data over three visits, with a term in x and the outcome before. The mean at each visit is 0."""
    x, y = random.normal(size=(2, n))
    followed, visits = np.ones(n, dtype=bool), []
    for visit in range(3):
        visits.append(pd.DataFrame({"id": np.arange(n), "visit": visit, "x": x, "y": y})[followed])
        # Only the last step has the term, so that the outcome before it is still normal.
        term = _omitted(np.array([y, x]), shape) * (visit == 1)
        followed &= random.random(n) < expit(1.5 - 0.3 * y - 0.8 * term)
        y = 0.6 * y + term + 0.8 * random.normal(size=n)
    return pd.concat(visits, ignore_index=True)
