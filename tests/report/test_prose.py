"""Each design asks its own question and states its own assumptions, whatever the columns and levels are called."""

import base64
import re

import numpy as np
import pytest
import worlds
from helpers import analyse, row, section, told

import drflow
from drflow.designs import DESIGNS
from drflow.report.methods import methods

VISITS = [{"outcome": "first"}, {"outcome": "y"}]
HAD_NONE_BEEN_MISSING = "What would the mean of y be, had no value been missing?"
# The keys, the question, and the assumption.
PROSE = {
    "missing_outcome": (
        {"outcome": "y"},
        HAD_NONE_BEEN_MISSING,
        "outcomes were missing at random given the covariates",
    ),
    "point_treatment": (
        {"outcome": "y", "treatment": "a"},
        "What is the effect of a on y?",
        "consistency, positivity and no unmeasured confounding given the covariates, and that missing outcomes were "
        "missing at random",
    ),
    "survival": (
        {"time": "days", "status": "z", "treatment": "a", "horizons": 3, "estimators": "naive"},
        "What is the effect of a on the risk of z = 1 over time?",
        "Censoring was assumed to be independent of the events, given the treatment and the covariates",
    ),
    "dropout": (
        {"visits": VISITS, "group": "a"},
        "What would the mean of y be in each level of a, had no value been missing?",
        "dropout was at random given the observed past",
    ),
    "longitudinal_treatment": (
        {"outcome": "proxy", "visits": [{"treatment": "z"}, {"treatment": "a"}]},
        "What is the effect on proxy of the whole course of treatment (z to a)?",
        "consistency, positivity and no unmeasured confounding at any visit given the measured past",
    ),
    "nonmonotone": (
        {"visits": VISITS, "gamma": [0, 0.2]},
        HAD_NONE_BEEN_MISSING,
        "the log odds ratio of being missing per unit of the outcome, gamma, was set to values from 0 to 0.2",
    ),
    "shadow": (
        {"outcome": "y", "shadow": "proxy"},
        HAD_NONE_BEEN_MISSING,
        "associated with the outcome, but independent of missingness given the outcome and the covariates",
    ),
    "missing_covariate": (
        {"outcome": "proxy", "incomplete": "y"},
        "What would the regression of proxy be, had y never been missing?",
        "assuming that y was missing at random",
    ),
}


@pytest.fixture(scope="module")
def frame():
    frame, noise = worlds.treated(400, lost=True), np.random.default_rng(1).normal(size=(2, 400))
    return frame.assign(proxy=frame.y.fillna(frame.truth0) + noise[0] / 2, first=(frame.x + noise[1])[frame.index > 20])


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_has_its_own_question_and_assumptions(frame, design):
    keys, question, assumption = PROSE[design]
    frame = frame.assign(y=frame.y.where(frame["first"].notna()), days=frame.index % 7)
    report = analyse(frame, design, **keys, covariates="x")._report
    assert report.prose.question(report) == question
    paragraph = methods(report)
    assert [words for *_, words in PROSE.values() if words in paragraph] == [assumption]
    assert ("missing not at random" in paragraph) == (design in ("nonmonotone", "shadow"))


def test_a_coefficient_of_a_column_called_mean_is_not_taken_for_a_mean(frame):
    keys = {"outcome": "y", "covariates": "mean", "estimators": "aipw"}
    frame = frame.rename(columns={"x": "mean"})
    effect = drflow.point_treatment(frame, **keys, treatment="a", target_model="a + mean")
    assert f"The coefficient of a is estimated to be {row(effect, 'aipw', 'a')['estimate']:.2f}" in told(effect)
    assert "The coefficient of mean is" in told(drflow.missing_outcome(frame, **keys, target_model="mean"))


def test_an_arm_may_be_named_like_a_contrast(frame):
    frame = frame.assign(a=frame.a.map({0: "A vs B", 1: "C"}))
    keys = {"outcome": "y", "treatment": "a", "covariates": "x", "estimators": "aipw"}
    assert "higher with a = C than with a = A vs B " in told(drflow.point_treatment(frame, **keys))
    assert "lower with a = A vs B than with a = C " in told(drflow.point_treatment(frame, **keys, reference="C"))


@pytest.mark.parametrize("gamma", [[0.1, -0.1], [-0.1, 0.1]])
def test_the_band_is_at_the_gamma_of_the_headline_when_two_are_as_near_to_zero(frame, gamma, tmp_path):
    result = drflow.nonmonotone(frame, visits=VISITS, covariates="x", gamma=gamma, estimators="multiply_robust")
    (of_the_band,) = result.diagnostics["simultaneous_bands"]["gamma"].unique()
    assert f"That is at gamma = {of_the_band:g}." in told(result)
    html = result.to_html(tmp_path / "report.html").read_text()
    (figure,) = re.findall(r'base64,([^"]*)', section(html, "Visit by visit"))
    assert "band for all visits at once" in base64.b64decode(figure).decode()
