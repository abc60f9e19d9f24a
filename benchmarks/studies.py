"""A study of each design, at any size."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import table
from drflow.runs.simulation.generators.survival import competing_events
from drflow.runs.simulation.generators.visits import changing_treatment

Study = tuple[pd.DataFrame, dict[str, Any]]


def arms(rows: int, columns: int, number: int = 2, *, binary: bool = False, levels: int = 0, **keys: Any) -> Study:
    """With `number` 0 the treatment is a dose. `levels` adds a category."""
    (frame, names), random = table(rows, columns), np.random.default_rng(1)
    if number != 2:
        frame["a"] = random.integers(number, size=rows) if number else frame.x0 / 2 + random.normal(size=rows)
        keys |= {"treatment_type": "discrete" if number else "continuous"}
    if levels:
        frame["site"] = pd.Categorical.from_codes(random.integers(levels, size=rows), [f"s{k}" for k in range(levels)])
    frame = frame.drop(columns="partial").assign(y=_binary(frame.y, binary))
    covariates = names + ["site"] * bool(levels)
    return frame, {"design": "point_treatment", "outcome": "y", "treatment": "a", "covariates": covariates} | keys


def imputed(rows: int, columns: int, **keys: Any) -> Study:
    """Three covariates each lack a tenth of their values."""
    frame, keys = arms(rows, columns, missing_covariates="impute", **keys)
    frame.iloc[:, :3] = frame.iloc[:, :3].mask(np.random.default_rng(2).random((rows, 3)) < 0.1)
    return frame, keys


def _binary(values: Any, wanted: bool) -> Any:
    return np.where(np.isnan(values), np.nan, values > np.nanmedian(values)) if wanted else values


def with_gaps(design: str, rows: int, columns: int, *, binary: bool = False, **keys: Any) -> Study:
    frame, names = table(rows, columns)
    y = _binary(frame.y, binary and design != "missing_covariate")
    proxy = y + np.random.default_rng(1).normal(size=rows)
    frame = frame.assign(
        partial=np.where(frame.a, np.nan, y), proxy=_binary(proxy, binary and design == "missing_covariate")
    )
    roles = {
        "missing_outcome": {"outcome": "partial"},
        "shadow": {"outcome": "partial", "shadow": "proxy"},
        "missing_covariate": {"outcome": "proxy", "incomplete": "partial"},
    }
    return frame.drop(columns=["a", "y"]), {"design": design, "covariates": names} | roles[design] | keys


def repeated(design: str, rows: int, visits: int, *, binary: bool = False, **keys: Any) -> Study:
    """Long data, with the default models: they take in every earlier visit."""
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, 1))
    missed = random.random((rows, visits)) < (0.2 if design == "nonmonotone" else 0.3 / visits)
    y = np.where(missed if design == "nonmonotone" else missed.cumsum(1), np.nan, x + random.normal(size=missed.shape))
    subject, visit = np.indices(y.shape).reshape(2, -1)
    frame = pd.DataFrame({"id": subject, "visit": visit, "x": x[subject, 0], "y": _binary(y.ravel(), binary)})
    return frame, {"design": design, "id": "id", "time": "visit", "outcome": "y", "covariates": ["x"]} | keys


def changing(rows: int, visits: int, *, binary: bool = False, **keys: Any) -> Study:
    listed = [
        {"treatment": f"a{t}", "propensity_model": f"l{t}", "outcome_model": f"a{t} + l{t} + s{t}"}
        for t in range(1, visits + 1)
    ]
    frame = changing_treatment(np.random.default_rng(0), rows, visits=visits)
    frame["y"] = _binary(frame.y, binary)
    return frame, {"design": "longitudinal_treatment", "outcome": "y", "visits": listed} | keys


def events(rows: int, distinct: int, **keys: Any) -> Study:
    """With so many distinct times up to the horizon. Censoring comes just after the events that it would tie with."""
    frame, step = competing_events(np.random.default_rng(0), rows), 5 / distinct
    steps = np.ceil(frame["time"] / step) + (frame["status"] == 0) / 2
    roles = {"time": "time", "status": "status", "treatment": "A", "horizons": 5, "covariates": ["X", "Z"]}
    return frame.assign(time=(steps * step).round(6)), {"design": "survival"} | roles | keys
