"""What a sensitivity analysis assumes at each gamma, and where its conclusion changes."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from drflow.designs.nonmonotone.estimators import pseudo_outcome
from drflow.designs.nonmonotone.problem import Sensitivity
from drflow.diagnostics.weights import effective_size
from drflow.errors import NoSolution
from drflow.inference.cells import Cell, matching
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.terms import RATIOS
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results
from drflow.results.tables import ResultTable

Groups = Sequence[tuple[str, Array]]


def patterns(observed: Sequence[Array], groups: Groups, subjects: Array) -> Diagnostics:
    """Each pattern has one character for each visit: X if it was observed, and a dot if not."""
    distinct, which = np.unique(np.array(observed).T, axis=0, return_inverse=True)
    which = which.ravel()  # numpy 2.0.0 gives a column
    rows = [
        {"arm": label, "pattern": "".join(".X"[attended] for attended in pattern.tolist()), "subjects": int(number)}
        for label, members in groups
        for pattern, number in zip(distinct, np.bincount(which[members], subjects[members], len(distinct)), strict=True)
        if number
    ]
    table = ResultTable(sorted(rows, key=lambda row: -row["subjects"]), ["arm", "pattern", "subjects"])
    return Diagnostics({"patterns": table})


def implications(
    points: Sequence[Sensitivity], visits: Sequence[str | float], groups: Groups, sampling: SamplingDesign
) -> Diagnostics:
    """For each point, visit and arm: the tilt's effective sample size, and the mean that the missing are given."""
    batch, rows = Batch(sampling.weights[None], full_sample=True), []
    for problem, block in product(points, points[0].blocks):
        tilted = problem.tilted(batch, block)
        try:
            imputed = (pseudo_outcome(tilted)[1] - tilted.outcome)[0]
            truncated = (block.odds(batch, tilted.gamma) != tilted.odds)[0] & (tilted.observed > 0)
        except NoSolution:
            imputed, truncated = np.full(len(tilted.observed), np.nan), np.zeros(len(tilted.observed), dtype=bool)
        for (position, visit), (label, members) in product(enumerate(block.visits), groups):
            in_block = np.flatnonzero(members) + position * sampling.size
            observed = tilted.observed[in_block] > 0
            weights, subjects = sampling.weights[members], sampling.subjects[members]
            observed_mean = np.average(tilted.outcome[in_block], weights=weights * observed)
            missing = np.nan if observed.all() else imputed[in_block] @ weights / weights[~observed].sum()
            tilt = block.tilt(tilted.gamma, in_block[observed]) * (weights / subjects)[observed]
            rows.append(
                {
                    **Cell(visits[visit], *problem.gammas).row,
                    "arm": label,
                    "is_reference": bool(problem.in_reference[members].any()),
                    "observed": int(subjects[observed].sum()),
                    "missing": int(subjects[~observed].sum()),
                    "effective_size": effective_size(tilt, subjects[observed]),
                    "observed_mean": observed_mean,
                    "missing_mean": missing,
                    "missing_minus_observed": missing - observed_mean,
                    "rows_truncated": int(truncated[in_block].sum()),
                }
            )
    return Diagnostics({"sensitivity": pd.DataFrame(rows)})


def has_collapsed(table: pd.DataFrame) -> pd.Series:
    """For each row of `sensitivity`: whether a few of the observed outcomes stand for all the missing."""
    size, observed = table["effective_size"], table["observed"]
    return (table["missing"] > 0) & (size < np.maximum(10, observed / 10)) & (size < observed / 2)


def along_gamma(results: Results) -> Diagnostics:
    """What can be said only of the whole grid."""
    table, notes = results.tables["sensitivity"], []
    collapsed = table[has_collapsed(table)]
    if len(collapsed):
        gammas = collapsed["gamma"].mask(collapsed["is_reference"], collapsed["gamma_reference"])
        first, gamma = collapsed.loc[gammas.abs().idxmin()], gammas[gammas.abs().idxmin()]
        text = (
            f"The effective sample size collapses from gamma = {gamma:g} out: to {first['effective_size']:.1f} of "
            f"{first['observed']:,} at visit {first['visit']}. Estimates there rest on a few extreme outcomes, and "
            "their intervals are too narrow."
        )
        notes.append(Note(f"{text} Do not rely on that part of the grid.", CAUTION))
    if truncated := int(table["rows_truncated"].max()):
        text = f"Along gamma, 'truncate' changed up to {truncated:,} rows at a visit."
        notes.append(Note(f"{text} Compare with a run without it.", CAUTION))
    return Diagnostics(notes=notes) + _tipping(results)


def _tipping(results: Results) -> Diagnostics:
    """Where an end of the headline estimator's interval crosses zero, interpolated between points of the grid."""
    rows = matching(results.estimates, results.estimates.iloc[0], ["estimator"]).dropna(subset="p_value")
    rows = rows.loc[[results.terms[name].kind not in RATIOS for name in rows["term"]]]
    if rows.empty:
        return Diagnostics()
    thin = results.tables["sensitivity"][has_collapsed(results.tables["sensitivity"])]
    crossings: list[dict[str, Any]] = []
    for (term, visit, reference), curve in rows.groupby(["term", "visit", "gamma_reference"], sort=False, dropna=False):
        curve = curve.sort_values("gamma")
        gamma = curve["gamma"].to_numpy()
        start, collapsed = gamma[np.abs(gamma).argmin()], matching(thin, curve.iloc[0], ["visit", "gamma_reference"])
        for end, beyond in (("conf_low", "above 0"), ("conf_high", "below 0")):
            margin = curve[end].to_numpy() * (1 if end == "conf_low" else -1)
            for at in np.flatnonzero((margin[:-1] > 0) != (margin[1:] > 0)):
                crossing = gamma[at] + (gamma[at + 1] - gamma[at]) * margin[at] / (margin[at] - margin[at + 1])
                below, above = (beyond, "includes 0") if margin[at] > 0 else ("includes 0", beyond)
                where = {"visit": None if pd.isna(visit) else visit, "term": term, "gamma_reference": reference}
                span = min(gamma[at], start), max(gamma[at + 1], start)
                where["collapsed"] = bool(collapsed["gamma"].between(*span).any())
                crossings.append(where | {"gamma": crossing, "interval_below_it": below, "interval_above_it": above})
    columns = ["term", "gamma_reference", "gamma", "interval_below_it", "interval_above_it", "collapsed"]
    return Diagnostics({"tipping_points": ResultTable(crossings, columns)})
