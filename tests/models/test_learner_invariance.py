"""Learners depend on the proportions of the sampling weights, and not on their scale or on the number of threads."""

import os
import subprocess
import sys

import numpy as np
import pytest
import worlds
from helpers import ROOT, assert_same_numbers
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import drflow
from drflow.data.study.models import Learner
from drflow.models.learning.learners import LEARNERS, build, fit, train

QUICK = {
    "lasso": {"cv": 2},
    "random_forest": {"n_estimators": 5},
    "gradient_boosting": {"max_iter": 10},
    "ensemble": {"members": ["glm", "post_lasso"], "cv": 2},
}
RANDOM = np.random.default_rng(0)
MATRIX, TIMES = RANDOM.normal(size=(400, 3)), RANDOM.integers(1, 6, 400)


def predictions(learner, family, matrix, response, weights):
    model = train(learner, family, matrix, 1.0 * response, 1.0 * weights, 1, "model")
    return model.probabilities(MATRIX, 3)[:, 2] if family == "multinomial" else model.mean(MATRIX)


@pytest.mark.parametrize("name", LEARNERS)
def test_the_scale_of_the_weights_changes_nothing(name):
    frame, model = worlds.with_units(worlds.treated(200, "poisson")), {"learner": name, **QUICK.get(name, {})}
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "family": "poisson", "weights": "w", "folds": 2}
    first, scaled = (
        drflow.point_treatment(frame.assign(w=frame.w * factor), **keys, outcome_model=model, propensity_model=model)
        for factor in (1, 12345.678)
    )
    assert_same_numbers(first, scaled)
    assert_same_numbers(first.diagnostics["learners"], scaled.diagnostics["learners"], ["loss", "loss_of_a_constant"])


@pytest.mark.parametrize("name", ["glm", "lasso", "post_lasso", "splines"])
def test_columns_are_standardised_in_the_population(name):
    weights = np.exp(MATRIX[:, 0])
    scaled = fit(build(Learner(learner=name), "gaussian", 1), MATRIX, MATRIX[:, 1], weights)[0].transform(MATRIX)[:, :3]
    assert np.average(scaled, axis=0, weights=weights) == pytest.approx(0, abs=1e-12)
    assert np.average(scaled**2, axis=0, weights=weights) == pytest.approx(1)


def test_a_constant_column_changes_no_weighted_fit():
    learner, response = Learner(learner="glm"), np.exp(MATRIX[:, 0] + MATRIX[:, 1] ** 2 / 4)
    padded = np.column_stack([MATRIX, np.full(400, 0.7)])
    for weights in np.random.default_rng(0).lognormal(size=(20, 400)):
        found = train(learner, "poisson", padded, response, weights, 1, "model").mean(padded)
        np.testing.assert_allclose(found, predictions(learner, "poisson", MATRIX, response, weights))


def test_weights_reach_every_step_of_a_nested_pipeline():
    def ridge(penalty):
        return Learner(learner=make_pipeline(make_pipeline(StandardScaler(), "passthrough"), Ridge(penalty)))

    response, rows = MATRIX[:, 0] ** 3, np.repeat(np.arange(400), TIMES)
    repeated = predictions(ridge(100 * TIMES.mean()), "gaussian", MATRIX[rows], response[rows], np.ones(len(rows)))
    np.testing.assert_allclose(predictions(ridge(100), "gaussian", MATRIX, response, TIMES), repeated)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("name", ["lasso", "post_lasso", "splines"])
def test_the_penalty_is_chosen_for_the_rows_that_carry_the_weight(name, family):
    """The light rows have the opposite slope, so a choice that counts them would keep no slope at all."""
    random, heavy = np.random.default_rng(1), np.arange(400) % 2 == 0
    predictor = 2 * np.where(heavy, 1, -1) * MATRIX[:, 0]
    if family == "multinomial":
        response = np.digitize(predictor + random.logistic(size=400), [-1, 1])
        truth = worlds.expit(predictor - 1)
    else:
        response, truth = worlds.draw_outcome(random, predictor, family)
    learner = Learner(learner=name, **QUICK.get(name, {}))
    found = predictions(learner, family, MATRIX, response, np.where(heavy, 1, 1e-4))
    assert np.mean((found - truth)[heavy] ** 2) < 0.15 * truth[heavy].var()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_ensemble_is_chosen_for_the_rows_that_carry_the_weight(family):
    """Only splines follow the heavy rows' curve. The many light rows are flat, as the straight line is."""
    heavy = np.arange(400) % 4 == 0
    curve = np.exp(-(MATRIX[:, 0] ** 2))
    response, learner = np.where(heavy, curve, curve.mean()), Learner(learner="ensemble", members=["glm", "splines"])
    found = predictions(learner, family, MATRIX, response, np.where(heavy, 1, 1e-4))
    assert np.mean((found - curve)[heavy] ** 2) < 0.15 * curve.var()


SCRIPT = f"""
import drflow, helpers, worlds
frame = worlds.treated(200, "poisson")
keys = dict(covariates=["x", "z"], outcome="y", treatment="a", family="poisson", estimators="aipw", folds=2)
for name in {list(LEARNERS)}:
    model = dict(learner=name, **{QUICK}.get(name, dict()))
    print(drflow.point_treatment(frame, **keys, propensity_model=model, outcome_model=model).estimates.to_csv())
# These correlated terms keep a solver busy for long enough that the folds' fits overlap.
frame, keys = helpers.extract("nhefs"), dict(outcome="wt71", treatment="qsmk", covariates=["age"], estimators="aipw")
for model in dict(learner="lasso", cv=2), dict(learner="glm", solver="liblinear", l1_ratio=1):
    model["terms"] = helpers.NHEFS_TERMS.partition(" + wt71")[0]
    print(drflow.point_treatment(frame, **keys, propensity_model=model).estimates.to_csv())
"""


@pytest.mark.long
def test_the_number_of_threads_changes_no_digit():
    def printed(threads):
        limits = dict.fromkeys(("DRFLOW_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), threads)
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.check_output(command, cwd=ROOT / "tests", env=os.environ | limits, text=True)

    alone = printed("1")
    assert alone.count("aipw,mean") == 2 * (len(LEARNERS) + 2)
    assert alone == printed("2")
