"""Spoil each working model in turn. The doubly robust recover the truth, and those that trust that model do not."""

import numpy as np
import pytest
import worlds
from helpers import analyse, errors_in_standard_errors
from worlds import RIGHT, WRONG

from drflow.designs import DESIGNS

SIZE = 40_000
FAMILIES = ["gaussian", "binomial", "poisson"]
spoilt = pytest.mark.parametrize("wrong", ["propensity", "outcome"])


def assert_robust(frame, design, wrong, truth, **keys):
    models = {"propensity_model": RIGHT, "outcome_model": RIGHT} | keys
    models[f"{wrong}_model"] = models[f"{wrong}_model"].replace(RIGHT, WRONG)
    if design == "point_treatment":
        models["treatment"] = "a"
    errors = errors_in_standard_errors(analyse(frame, design, outcome="y", estimators="all", **models), truth)
    needs = errors.index.map(lambda name: DESIGNS[design].estimators[name].needs)
    assert (errors[(needs != wrong) & (needs != "none")] < 4).all(), errors
    assert errors[needs == wrong].max() > 4, errors


@spoilt
@pytest.mark.parametrize("family", FAMILIES)
def test_mean(family, wrong):
    frame = worlds.missing(SIZE, family)
    assert_robust(frame, "missing_outcome", wrong, {"mean": frame.truth.mean()}, family=family)


@spoilt
def test_regression_on_a_covariate(wrong):
    truth = {"Intercept": 0.75, "z": 0.7}
    assert_robust(worlds.missing(SIZE), "missing_outcome", wrong, truth, target_model="z")


@spoilt
@pytest.mark.parametrize(("family", "levels", "lost"), [(f, 2, False) for f in FAMILIES] + [("gaussian", 3, True)])
def test_treatment_effect(family, levels, lost, wrong):
    frame = worlds.treated(SIZE, family, levels, lost)
    truth = {f"mean[{level}]": frame[f"truth{level}"].mean() for level in range(levels)}
    truth["difference[1 vs 0]"] = truth["mean[1]"] - truth["mean[0]"]
    assert_robust(frame, "point_treatment", wrong, truth, family=family, response_model=f"a + {RIGHT}")


@spoilt
def test_pooled_outcome_model(wrong):
    keys = {"outcome_model": f"{RIGHT} + a + a:x + a:z"}
    assert_robust(worlds.treated(SIZE), "point_treatment", wrong, {"difference[1 vs 0]": 0.55}, **keys)


@spoilt
@pytest.mark.parametrize(("population", "level"), [("treated", 1), ("untreated", 0)])
def test_effect_in_one_arm(population, level, wrong):
    frame = worlds.treated(SIZE, lost=True)
    members = frame[frame.a == level]
    truth = {"mean[0]": members.truth0.mean(), "mean[1]": members.truth1.mean()}
    assert_robust(frame, "point_treatment", wrong, truth, population=population)


@spoilt
def test_effect_modifier(wrong):
    truth = {"Intercept": 0.6, "a": 0.3, "z": 0.0, "a:z": 0.5}
    assert_robust(worlds.treated(SIZE), "point_treatment", wrong, truth, target_model="a * z")


@spoilt
def test_logistic_structural_model(wrong):
    frame = worlds.treated(SIZE, "binomial")
    log_odds = [np.log(mean / (1 - mean)) for mean in (frame.truth0.mean(), frame.truth1.mean())]
    truth = {"Intercept": log_odds[0], "a": log_odds[1] - log_odds[0]}
    assert_robust(frame, "point_treatment", wrong, truth, target_model="a")


@spoilt
def test_continuous_treatment(wrong):
    keys = {"outcome_model": f"a + {RIGHT}"}
    assert_robust(worlds.dosed(10_000), "point_treatment", wrong, {"Intercept": 1.1, "a": 2.0}, **keys)
