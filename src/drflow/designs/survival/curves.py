"""The times at which the risk curves are reported, and their table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.designs.shared.follow_up import FollowUp, tidy
from drflow.inference.estimation import Estimate
from drflow.inference.intervals import wald
from drflow.inference.solvers import Array
from drflow.inference.terms import NEGLIGIBLE, Term
from drflow.results.diagnostics import Diagnostics
from drflow.results.results import Results
from drflow.results.tables import ResultTable

MOST_POINTS = 24
_INTERVAL = ["conf_low", "conf_high"]
_NUMBERS = ["estimate", "std_error", *_INTERVAL, "df"]
COLUMNS = ["estimator", "term", "arm", "time", *_NUMBERS, "at_risk"]


def curve_times(follow_up: FollowUp, horizons: Sequence[float]) -> Array:
    """Round numbers from 0, and the horizons. Between whole times nothing happens, so those get whole steps."""
    least = horizons[-1] / MOST_POINTS
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    step = max(steps[steps >= least][0], 0.0 if (follow_up.times % 1).any() else 1.0)
    rounded = tidy(np.arange(horizons[-1] // step + 1) * step)
    return np.union1d(rounded[rounded < horizons[-1]], horizons)


def curves(times: Array, follow_up: FollowUp, sample: Sample, estimates: Sequence[Estimate]) -> Diagnostics:
    """From the last horizon's parameters, which end with each arm's curve."""
    assert sample.arms is not None
    followed = follow_up.times >= times[:, None]
    at_risk = [followed @ (sample.sampling.subjects * members) for _, members in sample.groups("")]
    rows = []
    for found in (found for found in estimates if found.estimand.cell.visit == times[-1]):
        if found.parameters is None:
            continue
        variances = np.nan * found.parameters if found.covariance is None else np.diag(found.covariance)
        risks, errors = (
            part[2 * len(at_risk) :].reshape(-1, len(times)) for part in (found.parameters, variances**0.5)
        )
        for arm, term in enumerate(found.estimand.terms[: len(at_risk)]):
            shared: dict[str, object] = {
                "estimator": found.estimator,
                "term": term.name,
                "arm": sample.arms.labels[arm],
            }
            shared |= {"df": found.jackknife[arm].df} if found.jackknife else {}
            for time, risk, error, number in zip(times, risks[arm], errors[arm], at_risk[arm], strict=True):
                rows.append(shared | {"time": time, "estimate": risk, "std_error": error, "at_risk": int(number)})
    return Diagnostics({"curves": ResultTable(rows, [name for name in COLUMNS if name not in _INTERVAL])})


def with_intervals(results: Results, level: float) -> pd.DataFrame:
    """On the logit scale, like the risks in the estimates' table. At a horizon, a curve has that table's numbers."""
    stated = {(row["estimator"], row["term"], row["visit"]): row for row in results.estimates.to_dict("records")}
    rows, risk, last = [], Term("", "risk", 0), results.estimates["visit"].max()
    for row in results.tables["curves"].to_dict("records"):
        if same := stated.get((row["estimator"], row["term"], row["time"])):
            row |= {name: same[name] for name in _NUMBERS}
        elif NEGLIGIBLE < row["estimate"] < 1 - NEGLIGIBLE:
            # A survey's degrees of freedom hold at every time.
            row["df"] = np.fmin(row["df"], stated[row["estimator"], row["term"], last]["df"])
            row |= wald(risk, row["estimate"], row["std_error"], level, row["df"])
        rows.append(row)
    return ResultTable(rows, COLUMNS).frame()
