"""No estimate depends on the units or the origin of a column, or on the order of the rows."""

import numpy as np
import pytest
import worlds
from helpers import analyse, assert_same_numbers, extract

import drflow
from drflow.designs import DESIGNS
from drflow.inference.solvers.roots import find_root
from drflow.runs.simulation.generators.shadow import shadow_variable
from drflow.runs.simulation.generators.vansteelandt_2007 import vansteelandt_2
from drflow.runs.simulation.generators.visits import trial_with_dropout

FAMILIES = ["gaussian", "binomial", "poisson"]
KEYS = {"outcome": "y", "covariates": ["x", "z"]}


def with_dropout(family):
    frame = trial_with_dropout(np.random.default_rng(0), 500).rename(columns={"l0": "x"})
    outcomes = frame[["y1", "y2", "y3"]]
    coded = {"gaussian": outcomes, "binomial": 1.0 * (outcomes > 1), "poisson": outcomes.abs().round()}[family]
    keys = {"visits": [{"outcome": name} for name in outcomes], "covariates": "x", "group": "arm"}
    return frame.assign(**coded.where(outcomes.notna())), "dropout", keys


# The two working models share their covariates, which makes the searches for the least variance ill-posed.
STUDIES = {
    "mean": lambda family: (worlds.missing(400, family), "missing_outcome", KEYS),
    "target": lambda family: (worlds.missing(400, family), "missing_outcome", KEYS | {"target_model": "z"}),
    "effect": lambda family: (worlds.treated(500, family), "point_treatment", KEYS | {"treatment": "a"}),
    "levels": lambda family: (worlds.treated(600, family, 3, True), "point_treatment", KEYS | {"treatment": "a"}),
    "dropout": with_dropout,
    "dose": lambda family: (worlds.dosed(200), "point_treatment", KEYS | {"treatment": "a"}),
}


def assert_same_estimates(first, second):
    assert np.isfinite(first).all()
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("study", "family"),
    [(study, family) for study in STUDIES for family in FAMILIES if study != "dose" or family == "gaussian"],
)
def test_the_least_variance_estimators_ignore_a_covariates_units(study, family):
    frame, design, keys = STUDIES[study](family)
    keys = keys | {"family": family, "estimators": ["rotnitzky", *["cao"] * (study in ("mean", "effect"))]}
    before = analyse(frame, design, **keys).estimates.estimate
    for changed in (frame.assign(x=1e6 * frame.x + 2e8), frame.assign(x=-frame.x / 1e6)[::-1]):
        assert_same_estimates(analyse(changed, design, **keys).estimates.estimate, before)


def test_rotnitzky_ignores_units_where_the_propensity_barely_varies():
    school = extract("school_wide")
    keys = {"visits": [{"outcome": f"math{year}"} for year in range(3)], "covariates": "raven", "group": "gender"}
    keys |= {"intermittent": "censor", "estimators": "rotnitzky"}
    before, after = (drflow.dropout(school.assign(raven=school.raven * factor), **keys) for factor in (1, 1e5))
    assert_same_estimates(after.estimates.estimate, before.estimates.estimate)


def test_rotnitzky_ignores_the_order_of_a_trials_subjects():
    """Few leave at a visit, so a covariate that is only rounding error would move the estimate by 0.06."""
    trial = extract("trial")
    keys = {"id": "USUBJID", "time": "AVISITN", "outcome": "AVAL", "group": "TRT01P", "covariates": ["BASE", "SEX"]}
    keys |= {"randomized": True, "estimators": "rotnitzky"}
    ids, random = trial.USUBJID.unique(), np.random.default_rng(0)
    before = drflow.dropout(trial, **keys).estimates.estimate
    for _ in range(3):
        renamed = trial.assign(USUBJID=trial.USUBJID.map(dict(zip(ids, random.permutation(ids), strict=True))))
        assert_same_estimates(drflow.dropout(renamed.sort_values("USUBJID"), **keys).estimates.estimate, before)


@pytest.mark.parametrize("family", FAMILIES)
def test_rotnitzky_ignores_the_units_of_a_target_models_column(family):
    frame, keys = worlds.missing(400, family), KEYS | {"family": family, "target_model": "x", "estimators": "rotnitzky"}
    before, after = (drflow.missing_outcome(frame.assign(x=frame.x * factor), **keys) for factor in (1, 1e8))
    assert_same_estimates(after.estimates.estimate * [1, 1e8], before.estimates.estimate)


def test_a_target_models_column_may_be_far_from_zero():
    frame, keys = worlds.missing(400), KEYS | {"target_model": "x", "estimators": ["aipw", "bang_robins", "tmle"]}
    before, after = (drflow.missing_outcome(frame.assign(x=frame.x + shift), **keys) for shift in (0, 1e6))
    assert_same_estimates(*(result.estimates.query("term == 'x'").estimate for result in (after, before)))


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e6)])
def test_the_outcomes_units_carry_over(factor, shift):
    frame, design, keys = STUDIES["levels"]("gaussian")
    # Its weights do not sum to 1, so it does depend on the origin.
    keys = keys | {"estimators": [name for name in DESIGNS[design].estimators if name != "horvitz_thompson"]}
    before = analyse(frame, design, **keys).estimates
    after = analyse(frame.assign(y=factor * frame.y + shift), design, **keys).estimates
    assert_same_estimates((after.estimate - shift * after.term.str.startswith("mean")) / factor, before.estimate)


@pytest.mark.parametrize("design", ["shadow", "nonmonotone"])
def test_iterations_end_where_the_outcome_rounds_more_coarsely_than_their_tolerance(design):
    random = np.random.default_rng(0)
    if design == "shadow":
        frame, outcomes = shadow_variable(random, 800), ["Y"]
        keys = {"outcome": "Y", "shadow": "Z", "covariates": ["X1", "X2"]}
    else:
        frame, outcomes = vansteelandt_2(random, 400, -0.3), ["Y1", "Y2", "Y3", "Y4"]
        keys = {"visits": [{"outcome": y} for y in outcomes], "covariates": "X", "gamma": -0.3, "target_model": "time"}
    before = analyse(frame, design, bootstrap=10, **keys).estimates
    after = analyse(frame.assign(**frame[outcomes] + 1e7), design, bootstrap=10, **keys).estimates
    assert (after.boot_failed == 0).all()
    after["estimate"] -= 1e7 * after.term.isin(["mean", "Intercept"])
    # The shift itself rounds each outcome by 1e-9.
    assert_same_numbers(after, before, ("estimate", "std_error", "boot_std_error"), tolerance=1e-5)


def test_a_root_is_found_through_rounding_noise_and_a_near_miss_is_no_root():
    start = np.ones((1, 1))
    coarse = find_root(lambda x, _: 0.3 - ((x + 1e8) - 1e8), lambda x, _: np.ones((1, 1, 1)), start)
    assert coarse.item() == pytest.approx(0.3, abs=1e-7)
    assert np.isnan(find_root(lambda x, _: x**2 + 1e-5, lambda x, _: -2 * x[..., None], start))


def test_a_replicate_without_a_root_costs_the_others_no_trials():
    squares, trials = np.array([[4.0], [-1.0], [9.0]]), np.zeros(3)

    def equations(x, active):
        trials[active] += 1
        return squares[active] - x**2

    roots = find_root(equations, lambda x, _: 2 * x[..., None], np.full((3, 1), 1.5))
    np.testing.assert_allclose(roots[:, 0], [2, np.nan, 3])
    assert max(trials[[0, 2]]) < 10 < trials[1]
