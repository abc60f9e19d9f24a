"""The form of the odds ratio in the design `shadow`."""

import numpy as np
import pytest
from helpers import assembled, assert_derivatives_match, assert_same_numbers, errors_in_standard_errors
from scipy.stats import norm

import drflow
from drflow.designs.shadow.selection import Form
from drflow.inference.resampling import Batch
from drflow.runs.simulation.generators.shadow import shadow_selection

KEYS = {"outcome": "Y", "shadow": "Z", "covariates": ["X1", "sex"], "estimators": "aipw"}
SQUARE = " + I(X1**2)"


def drawn(size, **options):
    return shadow_selection(np.random.default_rng(0), size, **options)


@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
def test_an_odds_ratio_that_differs_by_sex_needs_selection(wrong):
    frame, covariates = drawn(10_000, by_sex=-1), "X1" + SQUARE * (wrong != "outcome")
    keys = KEYS | {"outcome_model": covariates, "shadow_model": f"{covariates} + Y * sex"}
    keys["propensity_model"] = "X1 + sex" + SQUARE * (wrong != "propensity")
    truth = {"mean": 0.00066, "log_odds_ratio[Y]": 0.5, "log_odds_ratio[Y:sex]": -1}
    assert errors_in_standard_errors(drflow.shadow(frame, **keys, selection="Y + Y:sex"), truth)["aipw"] < 3
    assert errors_in_standard_errors(drflow.shadow(frame, **keys), {"mean": truth["mean"]})["aipw"] > 4


def test_linear_forms_equal_the_default_and_the_odds_ratio_model():
    frame = drawn(500).assign(sex=lambda data: data.sex.map({0: "f", 1: "m"}))
    for selection, modifiers in (("Y", "1"), ("Y + Y:sex", "sex")):
        result = drflow.shadow(frame, **KEYS, selection=selection)
        assert_same_numbers(result, drflow.shadow(frame, **KEYS, odds_ratio_model=modifiers))
    assert list(result.estimates["term"]) == ["mean", "log_odds_ratio[Y]", "log_odds_ratio[Y:sex[T.m]]"]


@pytest.mark.parametrize("binary", [False, True])
def test_the_grid_agrees_with_the_closed_form(binary, monkeypatch):
    frame = drawn(400).assign(Z=lambda data: data.Z > 0.5 if binary else data.Z)
    keys = KEYS | {"estimators": ["aipw", "extended_outcome"]}
    closed = drflow.shadow(frame, **keys)
    monkeypatch.setattr(Form, "slopes", None)
    gridded = drflow.shadow(frame, **keys, selection="Y")
    if binary:
        # Its instrument weights the subjects otherwise, so the two agree only up to chance.
        assert (abs(gridded.estimates["estimate"] - closed.estimates["estimate"]) < closed.estimates["std_error"]).all()
    else:
        assert_same_numbers(gridded, closed, tolerance=1e-6)


def test_a_quadratic_tilts_the_normal_law_as_theory_says():
    frame = drawn(400, square=-0.2)
    keys = KEYS | {"design": "shadow", "selection": "Y + I(Y**2)"}
    (problem,), weights = assembled(frame, **keys)[0].problems, np.ones((1, len(frame)))
    fit = problem.at(Batch(weights, True), np.linalg.solve(problem.transform, [0.5, -0.2])[None])
    precision = 1 / fit.variance + 0.4
    mean = (problem.outcome_model.refit(fit.batch).prediction.taken / fit.variance + 0.5) / precision
    np.testing.assert_allclose(fit.mean_of_missing, mean, atol=1e-8)
    density = norm.pdf(problem.grid, mean, precision**-0.5)
    np.testing.assert_allclose(fit.shares[0], density / density.sum(axis=0), atol=1e-8)
    assert_derivatives_match(frame, **keys)


def test_a_curve_is_recovered_with_the_propensity_model_wrong():
    models = {"outcome_model": "X1" + SQUARE, "shadow_model": f"X1{SQUARE} + Y * sex", "propensity_model": "X1"}
    result = drflow.shadow(drawn(3000, square=-0.2), **KEYS | models, selection="Y + I(Y**2)")
    truth = {"mean": 0.08249, "log_odds_ratio[Y]": 0.5, "log_odds_ratio[I(Y ** 2)]": -0.2}
    assert errors_in_standard_errors(result, truth)["aipw"] < 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"selection": "Y * sex"}, "but sex does not"),
        ({"selection": "Y + Y:Z"}, "the shadow variable, so it cannot"),
        ({"selection": "Y + I(Y**2)", "shadow": "coarse"}, "2 values, as 'coarse', identifies at most 1"),
        ({"selection": "event + I(event**2)", "outcome": "event"}, "determined by the other terms"),
        ({"selection": "Y + Y:always_seen"}, "is missing, 'Y:always_seen' is constant"),
        ({"selection": "log(Y + 4)"}, "needs a value for all outcomes"),
        ({"selection": "Y", "odds_ratio_model": "sex"}, "Keep 'selection'"),
        ({"shadow_model": "I(Y**2)"}, "linear in the outcome"),
    ],
)
def test_forms_that_cannot_be_estimated_are_refused(keys, message):
    frame = drawn(200)
    seen = frame.Y.notna()
    frame = frame.assign(coarse=frame.Z > 0, event=(frame.Y > 0).where(seen), always_seen=1 * (seen & (frame.X1 > 0)))
    with pytest.raises(drflow.InputError, match=message):
        drflow.shadow(frame, **KEYS | keys)
