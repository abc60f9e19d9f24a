import re
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import drflow
from drflow.data.rows import Rows
from drflow.data.sample import wide_reader
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers.autodiff import influence
from drflow.pipeline import stages as pipeline

ROOT = Path(__file__).parents[1]
NHEFS_TERMS = (
    "sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2) + smokeyrs"
    " + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)"
)
# Small, with a column of each kind that a formula may name.
FRAME = pd.DataFrame(
    {"x": np.linspace(1, 9, 24), "k": [1, 2, 3] * 8, "g": list("abcd") * 6, "gap": [1.0, np.nan, 3.0] * 8}
)


def extract(name):
    return pd.read_csv(ROOT / "data" / f"{name}.csv")


def analyse(frame, design, **keys):
    return getattr(drflow, design)(frame, **keys)


def row(result, estimator, term, **where):
    rows = result.estimates
    for column, value in {"estimator": estimator, "term": term, **where}.items():
        rows = rows[rows[column] == value]
    assert len(rows) == 1
    return rows.iloc[0]


def said(result, words):
    return any(words in note for note in result.notes)


def told(result):
    """The summary, on one line."""
    return " ".join(repr(result).split())


def section(html, heading):
    """What stands under a heading of a report, up to the next."""
    (text,) = re.findall(rf"<h[23][^>]*>{re.escape(heading)}</h[23]>(.*?)(?=<h[23]|\Z)", html, re.DOTALL)
    return text


def assert_same_numbers(first, second, columns=("estimate", "std_error"), tolerance=1e-8):
    """Two empty cells are the same, but no estimate may be empty, and no whole column."""
    first, second = (getattr(result, "estimates", result)[list(columns)].astype(float) for result in (first, second))
    assert np.isfinite(first.filter(["estimate"])).all(axis=None)
    assert np.isfinite(first).any().all()
    np.testing.assert_allclose(first, second, rtol=tolerance, atol=tolerance / 100)


def rows_of(frame):
    everyone = np.ones(len(frame), dtype=bool)
    return Rows(wide_reader(Table.of_frame(frame), np.arange(len(frame))), everyone, SamplingDesign(len(frame)))


def assembled(frame, **keys):
    study = validate(keys)
    design = DESIGNS[study.design]
    table = Table.of_frame(frame, study)
    sample = pipeline.prepare(design, table, study)
    return pipeline.assemble(design, table, sample, pipeline.fit_all(design, table, sample, study), study), sample


def assert_derivatives_match(frame, **keys):
    """The analytic Jacobians behind the sandwich, against central differences of refits along random directions."""
    analysis, sample = assembled(frame, **keys)
    weights, step = sample.sampling.weights, 1e-3
    directions = np.random.default_rng(0).normal(size=(2, len(weights))) * weights
    moved = weights + step * np.vstack([directions, -directions])
    for entry in analysis.estimators:
        for problem in analysis.problems:
            with np.errstate(all="ignore"):
                _, derivatives = influence(lambda w, f=entry.function, p=problem: f(Batch(w, True), p), weights)
                # What the sandwich holds fixed, the refits must hold too.
                with mock.patch.object(Batch, "untraced", Batch(np.tile(weights, (len(moved), 1)))):
                    refits = entry.function(Batch(moved), problem)
            numerical = (refits[:2] - refits[2:]) / (2 * step)
            # Central differences err by about step ** 2, and the solvers' last digits are divided by the step.
            scale = np.linalg.norm(derivatives * weights, axis=1)
            scale[scale == 0] = 1.0  # as for a risk at time 0
            np.testing.assert_allclose(
                directions @ derivatives.T / scale, numerical / scale, atol=2e-4, err_msg=entry.name
            )


def errors_in_standard_errors(result, truth):
    """For each estimator, its worst term. `ipw` and `regression` with a learner borrow the others' widest error."""
    rows = getattr(result, "estimates", result).query("term in @truth")
    widest = rows.groupby("term")["std_error"].transform("max")
    scale = rows["std_error"].fillna(widest.where(rows["estimator"].isin(["ipw", "regression"])))
    assert set(rows["term"]) == set(truth)
    assert (rows.groupby("estimator")["term"].nunique() == len(truth)).all()
    assert np.isfinite([rows["estimate"], scale]).all()
    return ((rows["estimate"] - rows["term"].map(truth)).abs() / scale).groupby(rows["estimator"]).max()
