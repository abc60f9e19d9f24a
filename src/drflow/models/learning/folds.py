"""Folds for cross-fitting."""

import numpy as np

from drflow.errors import InputError
from drflow.inference.solvers import Array


def assign_folds(strata: Array, cluster: Array | None, folds: int, repeats: int, seed: int) -> Array:
    """(repeats, n). Clusters, or subjects, are shuffled, put in order of their strata, and dealt out in turn."""
    unit = np.arange(len(strata)) if cluster is None else cluster
    make_up = np.bincount(unit, strata) / np.bincount(unit)
    if len(make_up) < folds:
        raise InputError(f"There are only {len(make_up)} clusters or subjects for {folds} folds. Lower 'folds'.")
    assigned = np.empty((repeats, len(make_up)), dtype=int)
    for repeat, own in enumerate(assigned):
        # Three numbers, so that this stream is not that of any bootstrap replicate.
        shuffle = np.random.default_rng([seed, repeat, 1]).random(len(make_up))
        own[np.lexsort((shuffle, make_up))] = np.arange(len(make_up)) % folds
    return assigned[:, unit]
