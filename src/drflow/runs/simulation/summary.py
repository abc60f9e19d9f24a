"""How each estimator did over the replicates, and whether that agrees with a published figure."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from drflow.data.tables.columns import label
from drflow.errors import InputError, listing
from drflow.inference.cells import TEXT
from drflow.inference.solvers import Array
from drflow.runs.simulation.schema import Simulation

CELL = ["scenario", "estimator", "term", "visit", "metric"]
_RESAMPLES = 200

# Functions of the errors, along the last axis.
METRICS: dict[str, Callable[[Array], Array]] = {
    "bias": lambda errors: errors.mean(axis=-1),
    "rmse": lambda errors: np.sqrt((errors**2).mean(axis=-1)),
    "mae": lambda errors: np.median(np.abs(errors), axis=-1),
    "median_bias": lambda errors: np.median(errors, axis=-1),
    "sd": lambda errors: errors.std(axis=-1, ddof=1),
    "variance": lambda errors: errors.var(axis=-1, ddof=1),
    "iqr": lambda errors: np.subtract(*np.quantile(errors, [0.75, 0.25], axis=-1)),
}


def summarise(simulation: Simulation, results: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each cell, from one table of replicates for each scenario."""
    rows = []
    for scenario, table in zip(simulation.scenarios, results, strict=True):
        visits = table["visit"].map(lambda visit: "" if pd.isna(visit) else label(visit))
        for truth in scenario.truth or simulation.truth:
            chosen = table[(table["term"] == truth.term) & (visits == (truth.visit or ""))]
            if chosen.empty:
                raise InputError(f"The scenario {scenario.name!r} reports no term {truth.term!r}. Correct 'truth'.")
            for estimator, replicates in chosen.groupby("estimator", sort=False):
                solved = replicates.dropna(subset="estimate")
                cell = scenario.name, estimator, truth.term, truth.visit or ""
                for metric, (value, error) in _metrics(solved, truth.value, simulation.scale).items():
                    rows.append((*cell, metric, value, error, simulation.replicates - len(solved)))
    return pd.DataFrame(rows, columns=[*CELL, "value", "mc_error", "failed"])


def _metrics(solved: pd.DataFrame, truth: float, scale: float) -> dict[str, tuple[float, float]]:
    """Each with its Monte Carlo standard error, which for quantiles needs a bootstrap of the replicates."""
    if len(solved) < 2:
        return dict.fromkeys(METRICS, (np.nan, np.nan))
    errors = (solved["estimate"].to_numpy() - truth) * scale
    resampled = np.random.default_rng(0).choice(errors, (_RESAMPLES, len(errors)))
    of_errors = {name: (float(metric(errors)), float(metric(resampled).std())) for name, metric in METRICS.items()}
    averaged = {"mean": solved["estimate"]}
    if solved["std_error"].notna().any():
        averaged["coverage"] = 100.0 * ((solved["conf_low"] <= truth) & (truth <= solved["conf_high"]))
        averaged["width"] = (solved["conf_high"] - solved["conf_low"]) * scale
        averaged["estimated_variance"] = (solved["std_error"] * scale) ** 2
    averaged |= {share: 100.0 * solved[share] for share in ("flagged", "foretold") if share in solved}
    return of_errors | {name: (values.mean(), values.sem()) for name, values in averaged.items()}


def compare(summary: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Add the published figures and a verdict. A cell with a tolerance is one that should be reproduced."""
    if lacking := {*CELL, "published", "tolerance", "remark"} - set(published.columns):
        raise InputError(f"The file of published figures lacks the columns {listing(sorted(lacking))}. Add them.")
    published = published.astype({"visit": TEXT, "remark": TEXT}).fillna({"visit": "", "remark": ""})
    unmatched = published.merge(summary[CELL], on=CELL, how="left", indicator=True).query("_merge == 'left_only'")
    if len(unmatched):
        raise InputError(f"No scenario gives the published cell {listing(unmatched[CELL].iloc[0])}. Correct its names.")
    table = summary.merge(published, on=CELL, how="left")
    close = (table["value"] - table["published"]).abs() <= table["tolerance"]
    cases = [table["published"].isna(), table["tolerance"].isna(), close]
    return table.assign(verdict=np.select(cases, ["", "not compared", "agrees"], "differs"))
