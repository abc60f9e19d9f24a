"""Folds for cross-fitting."""

import numpy as np

from drflow.errors import InputError
from drflow.inference.solvers import Array


def assign_folds(strata: Array, cluster: Array | None, folds: int, repeats: int, seed: int) -> Array:
    """(repeats, n). Clusters, or subjects, are shuffled, put in order of their strata, and dealt out in turn."""
    unit = np.arange(len(strata)) if cluster is None else cluster
    mean_stratum = np.bincount(unit, strata) / np.bincount(unit)
    if len(mean_stratum) < folds:
        raise InputError(f"There are only {len(mean_stratum)} clusters or subjects for {folds} folds. Lower 'folds'.")
    assigned = np.empty((repeats, len(mean_stratum)), dtype=int)
    for repeat in range(repeats):
        # Three numbers, so that this stream is not that of any bootstrap replicate.
        shuffle = np.random.default_rng([seed, repeat, 1]).random(len(mean_stratum))
        assigned[repeat, np.lexsort((shuffle, mean_stratum))] = np.arange(len(mean_stratum)) % folds
    return assigned[:, unit]
