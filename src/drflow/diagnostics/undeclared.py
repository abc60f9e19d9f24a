"""A structure in the table that the study does not declare: strata around its clusters, or stacked imputed copies."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.data.study import limits
from drflow.data.study.schema import Study
from drflow.data.tables.names import COPY, PSU, STRATA, words
from drflow.data.tables.table import Table
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.results.notes import SERIOUS, Note

# Copies are told by their outcomes alone only if these have so many values that no other grouping repeats them.
DISTINCT_OUTCOMES = 20


def undeclared_strata(table: Table, sample: Sample, study: Study) -> Iterator[Note]:
    """Sites that cross the strata of a trial are many. Codes that start again in each stratum are few."""
    if study.strata or study.cluster is None or (cluster := sample.sampling.cluster) is None:
        return
    for at, name in enumerate(table.names):
        if name == study.cluster or not re.fullmatch(STRATA, words(name)):
            continue
        strata = pd.Series(pd.factorize(table.load(at).take(sample.first_rows))[0])
        reach = strata.groupby(cluster).nunique()
        is_unit = len(reach) <= strata.nunique() or (
            re.fullmatch(PSU, words(study.cluster)) and "psu" in study.cluster.lower()
        )
        if is_unit and (reach > 1).mean() >= 0.5:
            yield Note(
                f"The codes of {study.cluster!r} repeat within {name!r}, so {reach.sum():,} sampling units are taken "
                f"as {len(reach):,} clusters, and the standard errors are wrong. Set 'strata: {name}'.",
                SERIOUS,
                narrows="the strata are not declared",
            )
            return


def stacked_copies(table: Table, sample: Sample, study: Study) -> Note | None:
    """A column that divides the rows into equal parts, and either has such a name or repeats the outcomes in each."""
    if study.imputed is not None:
        return None
    outcomes = np.nan_to_num(sample.outcomes[-1], nan=np.inf)
    _, times = np.unique(outcomes, return_counts=True) if len(pd.unique(outcomes)) <= len(outcomes) / 2 else (0, [1])
    parts = np.gcd.reduce(times) if len(times) >= DISTINCT_OUTCOMES else 1
    for at, name in enumerate(table.names):
        named = bool(re.fullmatch(COPY, words(name)))
        if name in study.roles().columns or not (named or parts > 1):
            continue
        if (copies := _copies(table.load(at).take(sample.first_rows), None if named else outcomes)) > 1:
            return Note(
                f"The table looks like {count(copies, 'copy', 'copies')} of the same subjects, numbered by {name!r}. "
                f"Taken as one sample, they give standard errors that are far too small. Set 'imputed: {name}'.",
                SERIOUS,
                narrows="imputed copies are taken as one sample",
            )
    return None


def _copies(column: pd.Series, outcomes: Array | None) -> int:
    if not (pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype)):
        return 0
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    sizes = np.bincount(codes)
    # The original, which has gaps, may have lost rows.
    if len(sizes) > limits.IMPUTATIONS + 1 or (sizes == sizes.max()).sum() < max(len(sizes) - 1, 2):
        return 0
    if outcomes is None:
        return len(sizes) * (len(sizes) > 2 or column.astype(str).isin(["2", "2.0"]).any())
    first = np.sort(outcomes[codes == 0])
    return len(sizes) * all(np.array_equal(np.sort(outcomes[codes == code]), first) for code in range(1, len(sizes)))
