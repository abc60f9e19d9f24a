"""This project's own designs in which the sandwich is too small. Main effects are the right working models."""

import numpy as np
import pandas as pd

from drflow.inference.solvers.autodiff import expit

__all__ = ["clustered", "independent_subjects", "rare_events", "small_trial", "unevenly_sampled"]


def _named(x: np.ndarray) -> dict[str, np.ndarray]:
    return {f"x{number}": column for number, column in enumerate(x, start=1)}


def independent_subjects(random: np.random.Generator, n: int, p: int, confounding: float = 0.7) -> pd.DataFrame:
    """The effect is 1. `confounding` is the standard deviation of the log odds of treatment."""
    x = random.normal(size=(p, n))
    score = x.sum(axis=0) / np.sqrt(p)
    a = 1 * (random.random(n) < expit(confounding * score))
    return pd.DataFrame(_named(x) | {"a": a, "y": a + score + 0.5 * x[0] + random.normal(size=n)})


def clustered(random: np.random.Generator, clusters: int, uneven: int = 0) -> pd.DataFrame:
    """The effect is 1, and a third of the residual variance lies between the clusters.

    Clusters of 20 are randomised, half to each arm. `uneven` ones have lognormal sizes, and are confounded by x2.
    """
    sizes = np.ceil(random.lognormal(2.7, 0.8, clusters)).astype(int) if uneven else np.full(clusters, 20)
    site, (context, own_effect) = np.repeat(np.arange(clusters), sizes), random.normal(size=(2, clusters))
    treated = random.random(clusters) < expit(0.5 * context) if uneven else np.arange(clusters) % 2
    x, a = np.array([random.normal(size=len(site)), context[site]]), 1 * treated[site]
    y = a + x[0] + 0.5 * uneven * x[1] + np.sqrt(0.5) * own_effect[site] + random.normal(size=len(site))
    return pd.DataFrame(_named(x) | {"site": site, "a": a, "y": y})


def rare_events(random: np.random.Generator, n: int) -> pd.DataFrame:
    """The risks are 3.0% and 5.0%."""
    x = random.normal(size=(2, n))
    a = 1 * (random.random(n) < expit(0.5 * x[0]))
    return pd.DataFrame(
        _named(x) | {"a": a, "y": 1 * (random.random(n) < expit(-3.6355 + 0.5385 * a + x[0] / 2 + x[1] / 3))}
    )


def small_trial(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Four visits, by the last of which about a third have left. The effect there is 1."""
    arm, y = np.arange(n) % 2, random.normal(size=n)
    columns, followed = {"arm": arm, "y0": y}, np.ones(n, dtype=bool)
    for visit in range(1, 5):
        followed &= random.random(n) < expit(2.5 - 0.5 * y)
        y = 0.7 * y + arm * (visit == 4) + 0.7 * random.normal(size=n)
        columns[f"y{visit}"] = np.where(followed, y, np.nan)
    return pd.DataFrame(columns)


def unevenly_sampled(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Lognormal weights w = exp(s), on which the effect depends. In the population s has mean 1, and so the effect."""
    x, s = random.normal(size=(3, n)), random.normal(size=n)
    a = 1 * (random.random(n) < expit(0.5 * x[0] + 0.3 * x[1]))
    y = a * (0.5 + 0.5 * s) + x.sum(axis=0) / 2 + random.normal(size=n)
    return pd.DataFrame(_named(x) | {"w": np.exp(s), "a": a, "y": y})
