"""Reading how the sample was drawn: weights, counts, clusters, strata and replicate weights."""

from dataclasses import replace

import numpy as np

from drflow.data.formulas.formula import explained
from drflow.data.roles import Read, as_numbers, case_weight, complete
from drflow.data.sample import first_rows
from drflow.data.study.schema import Study
from drflow.data.study.survey import ReplicateWeights
from drflow.data.tables.columns import as_category, label
from drflow.data.tables.table import Table
from drflow.errors import InputError, count, listing
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.surveys import Replicates, Replication, Units


def sampling_design(table: Table, rows: Array, read: Read, study: Study) -> SamplingDesign:
    """Of the subjects in these rows of the table. `read` gives one value for each."""
    weights, counts = case_weight(read, "weights", study.weights), case_weight(read, "counts", study.counts)
    sampling = SamplingDesign(rows.shape[-1], weights, counts)
    if study.replicate_weights is not None:
        assert weights is not None
        names = study.replicate_columns(table.names)
        return replace(sampling, replicates=_replicates(names, read, weights, study.replicate_weights))
    stated = {key: name for key, name in (("strata", study.strata), ("cluster", study.cluster)) if name}
    if not stated:
        return sampling
    for key, name in stated.items():
        complete(read, key, name)
    units = _units(table, first_rows(rows), study)
    if study.cluster is None:
        return replace(sampling, units=units)
    present, cluster = np.unique(units.of_row, return_inverse=True)
    if len(present) < 2:
        raise InputError(f"The column {study.cluster!r} has one cluster, so no variance can be estimated. Remove it.")
    return replace(sampling, cluster=cluster, units=units)


def lenient(table: Table, key: str, name: str | None) -> Array | None:
    """Weights or counts before `subset`, which may be there to exclude the rows that lack them."""
    if name is None:
        return None
    with explained(repr(key)):
        values = as_numbers(table[name], name)
    return np.where(values > 0, values, 0.0)


def _units(table: Table, analysed: Array, study: Study) -> Units:
    """A unit is a code within a stratum. Rows outside the domain that lack either were not sampled."""
    layout, counts = study.roles(), None if study.cluster else lenient(table, "counts", study.counts)
    name = study.cluster or (layout.id if layout.time else None)
    codes = np.arange(table.size) if name is None else as_category(table[name]).codes.astype(int)
    strata = None if study.strata is None else as_category(table[study.strata])
    stratum = np.zeros(table.size, dtype=int) if strata is None else strata.codes.astype(int)
    sampled = np.flatnonzero((codes >= 0) & (stratum >= 0) & (True if counts is None else counts > 0))
    _, first, unit = np.unique((stratum * table.size + codes)[sampled], return_index=True, return_inverse=True)
    of_row, first = unit[np.searchsorted(sampled, analysed)], sampled[first]
    multiplicities = np.ones(len(first)) if counts is None else counts[first]
    if strata is None:
        return Units(of_row, multiplicities)
    # A stratum that the domain does not reach adds nothing to the variance.
    reached, units_stratum = np.unique(stratum[analysed]), stratum[first]
    sizes = np.bincount(units_stratum, multiplicities)
    if len(lonely := strata.categories[reached[sizes[reached] < 2]]):
        example = _merging(str(study.strata), table, list(strata.categories), lonely[0])
        raise InputError(
            f"Where {study.strata} is {listing(lonely)}, the stratum has only one sampling unit, which shows no "
            f"variance. If the table is part of a survey, give all its rows and use 'subset'. Otherwise merge each "
            f"such stratum with a similar one{example}."
        )
    kept = sizes[units_stratum] > 1
    return Units(
        (np.cumsum(kept) - 1)[of_row], multiplicities[kept], np.unique(units_stratum[kept], return_inverse=True)[1]
    )


def _merging(name: str, table: Table, levels: list[str], lonely: str) -> str:
    if len(levels) < 2:
        return ""
    pair = lonely, levels[levels.index(lonely) - 1 if lonely != levels[0] else 1]
    old, new = pair if isinstance(table[name], np.ndarray) else map(repr, pair)
    return f""", as in 'derive: {{merged: "where({name} == {old}, {new}, {name})"}}' with 'strata: merged'"""


def _replicates(names: list[str], read: Read, weights: Array, keys: ReplicateWeights) -> Replicates:
    if len(names) < 2:
        raise InputError(
            f"'replicate_weights' needs columns such as {keys.columns}1 and {keys.columns}2, but the data have "
            f"{len(names) or 'none'}. Correct the prefix, or list the columns."
        )
    scales = np.array(keys.scales(len(names)))
    if len(scales) != len(names):
        raise InputError(
            f"'scale' lists {count(len(scales), 'number')} for {len(names)} replicate weights. Correct it."
        )
    columns = np.array([as_numbers(complete(read, "replicate_weights", name), name) for name in names])
    if not 0.5 < (ratio := np.median(columns.sum(axis=1)) / weights.sum()) < 2:
        raise InputError(
            f"The replicate weights add up to {ratio:.3g} times the sampling weights. They must be whole weights of "
            "the same sample: check 'weights', and multiply any that are only factors by it."
        )
    _require_method(columns / weights, keys)
    spread = np.linalg.svd(np.linalg.qr(columns.T, mode="r"), compute_uv=False)
    return Replicates(columns / weights, Replication(scales, max(int((spread > 1e-5 * spread[0]).sum()) - 1, 1)))


def _require_method(factors: Array, keys: ReplicateWeights) -> None:
    """The wrong method changes every error by a factor, and the weights often show it.

    By any method, the scales times a row's squared changes of weight add up to about 1.
    """
    if keys.method is None:
        return
    total = float(np.median(np.array(keys.scales(len(factors))) @ (factors - 1) ** 2))
    if not 0.7 < total < 1.3:
        hint = ", as for a jackknife within strata" if keys.method == "jackknife" else ""
        stated = f"'method: {keys.method}'" + (f" with 'rho: {label(keys.rho)}'" if keys.rho is not None else "")
        raise InputError(
            f"The replicate weights do not vary as {stated} would make them, and its variances would be about "
            f"{total:.2g} times what they should be. Correct that from the survey's manual, or give its multiplier as "
            f"'scale'{hint}: the weights suggest {keys.scales(len(factors))[0] / total if total else 1:.3g}."
        )
