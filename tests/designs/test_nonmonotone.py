import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import assert_derivatives_match, assert_same_numbers, extract, row, said
from scipy.optimize import brentq

import drflow
from drflow.runs.simulation.generators.vansteelandt_2007 import vansteelandt_1, vansteelandt_2

OUTCOMES = ["Y1", "Y2", "Y3", "Y4"]
PLAIN = [{"outcome": name} for name in OUTCOMES]
ONE = {"visits": [{"outcome": "y"}], "propensity_model": "x + z", "outcome_model": "x"}


def gappy(size, binary=False):
    frame = vansteelandt_2(np.random.default_rng(0), size, -0.3).assign(arm=np.arange(size) % 2)
    for visit, name in enumerate(OUTCOMES if binary else [], start=1):
        frame[name] = (frame[name] - 2 * frame.X > 2 * visit).where(frame[name].notna())
    return frame


def test_a_different_model_may_be_wrong_at_each_visit():
    visits = [{"outcome": "Y1", "propensity_model": "X", "outcome_model": "X"}]
    for t, wrong in ((2, "propensity"), (3, "outcome"), (4, "propensity")):
        terms = {key: f"X + observed(Y{t - 1})" + f" + E{t - 1}" * (key != wrong) for key in ("propensity", "outcome")}
        visits.append({"outcome": f"Y{t}"} | {f"{key}_model": text for key, text in terms.items()})
    result = drflow.nonmonotone(vansteelandt_1(np.random.default_rng(0), 40_000, -0.5), visits=visits, gamma=-0.5)

    def error(estimator, visit, truth):
        found = row(result, estimator, "mean", visit=visit)
        return abs(found["estimate"] - truth) / found["std_error"]

    assert max(error("multiply_robust", "Y3", 6.9918), error("multiply_robust", "Y4", 8.8735)) < 4
    assert min(error("regression", "Y3", 6.9918), error("ipw", "Y4", 8.8735)) > 10


def test_the_school_matches_a_separate_prototype():
    models = dict.fromkeys(["propensity_model", "outcome_model"], "raven + lag(math)")
    result = drflow.nonmonotone(extract("school"), id="id", time="year", outcome="math", gamma=-0.05, **models)
    found = row(result, "multiply_robust", "mean", visit=2)
    assert (found["estimate"], found["std_error"]) == pytest.approx((29.8566392, 0.219767), rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_gamma_zero_with_one_visit_is_aipw(family):
    frame = worlds.with_units(worlds.missing(400, family))
    keys = {"weights": "w", "cluster": "site", "bootstrap": 4, "truncate": 0.45}
    tilted = drflow.nonmonotone(frame, gamma=0, **ONE, **keys)
    keys |= {"propensity_model": "x + z", "outcome_model": "x", "estimators": ["aipw", "ipw", "regression", "naive"]}
    assert_same_numbers(
        tilted, drflow.missing_outcome(frame, outcome="y", **keys), ["estimate", "std_error", "boot_low"]
    )


@pytest.mark.parametrize(
    "keys", [{}, {"selection": "(1 - observed(lag(y))) * y"}, {"group": "arm", "covariates": ["X", "arm"]}]
)
def test_adding_200_to_the_outcome_adds_200(keys):
    frame, keys = gappy(600), {"visits": PLAIN, "covariates": "X", "gamma": [-0.4, 0.3]} | keys
    before = drflow.nonmonotone(frame, **keys).estimates
    after = drflow.nonmonotone(frame.assign(**{name: frame[name] + 200 for name in OUTCOMES}), **keys).estimates
    np.testing.assert_allclose(
        after["estimate"] - before["estimate"], 200 * before["term"].str.startswith("mean"), atol=1e-7
    )
    np.testing.assert_allclose(after["std_error"], before["std_error"], rtol=1e-7)


def test_binary_data_without_covariates_have_a_closed_form():
    frame = worlds.missing(300, "binomial")
    p, seen = frame.y.mean(), frame.y.notna().mean()
    table = drflow.nonmonotone(frame, visits=ONE["visits"], covariates=[], gamma=[-9, -1, 0, 2]).estimates
    table = table[table["estimator"] != "naive"]
    np.testing.assert_allclose(
        table["estimate"], seen * p + (1 - seen) * worlds.expit(np.log(p / (1 - p)) + table["gamma"])
    )


def test_a_selection_function_tilts_only_those_it_names():
    frame = gappy(800)
    models = dict.fromkeys(["propensity_model", "outcome_model"], "observed(Y1)")
    result = drflow.nonmonotone(
        frame, visits=[PLAIN[0], PLAIN[1] | models], gamma=0.3, selection="(1 - observed(lag(y))) * y"
    )
    filled = frame.Y2.copy()
    for missed, own in frame.groupby(frame.Y1.isna()).Y2:
        filled[own.index] = own.fillna(np.average(own.dropna(), weights=np.exp(0.3 * missed * own.dropna())))
    for estimator in ("multiply_robust", "ipw", "regression"):
        assert row(result, estimator, "mean", visit="Y2")["estimate"] == pytest.approx(filled.mean())
    implied = result.diagnostics["sensitivity"].query("visit == 'Y2'")["missing_minus_observed"].item()
    assert implied == pytest.approx(filled[frame.Y2.isna()].mean() - frame.Y2.mean())


def test_a_visit_that_nobody_misses_gives_its_mean_and_a_joint_covariance():
    frame = gappy(300).assign(Y1=lambda data: data.X + 1, Y2=lambda data: data.X**2)
    result = drflow.nonmonotone(frame, visits=PLAIN, covariates=[], gamma=0.2, bootstrap=3)
    assert row(result, "multiply_robust", "mean", visit="Y1")["estimate"] == pytest.approx(frame.Y1.mean())
    assert said(result, "Nobody is missing")
    covariance = result.diagnostics["visit_covariance"].query("visit == 'Y1' and other_visit == 'Y2'")["covariance"]
    assert covariance.item() == pytest.approx(frame.Y1.cov(frame.Y2, ddof=0) / 300)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("keys", [{"group": "arm"}, {"target_model": "time + X"}, {"share_coefficients": True}])
def test_jacobians(keys, binary):
    models = {"visits": PLAIN[:3], "covariates": "X", "gamma": 0.2, "weights": "w"}
    assert_derivatives_match(worlds.with_units(gappy(500, binary)), design="nonmonotone", **models, **keys)


def test_the_regression_over_visits_is_iterated_generalised_least_squares():
    random = np.random.default_rng(0)
    x, y = random.normal(size=200), random.normal(size=(200, 3)) @ random.normal(size=(3, 3))
    designs, beta = np.array([[[1, t, own] for t in (1, 2, 3)] for own in x]), np.zeros(3)
    for _ in range(500):
        weighted = designs.mT @ np.linalg.inv((y - designs @ beta).T @ (y - designs @ beta))
        beta = np.linalg.solve((weighted @ designs).sum(axis=0), (weighted @ y[:, :, None]).sum(axis=0))[:, 0]
    frame = pd.DataFrame(y, columns=OUTCOMES[:3]).assign(X=x)
    result = drflow.nonmonotone(frame, visits=PLAIN[:3], gamma=0, target_model="time + X", estimators="multiply_robust")
    np.testing.assert_allclose(result.estimates["estimate"], beta, rtol=1e-8)


def test_shared_coefficients_are_one_regression_over_all_visits():
    import statsmodels.formula.api as smf

    frame = gappy(400)
    long = pd.wide_to_long(frame.reset_index(), ["Y"], "index", "t").reset_index()
    filled = long.Y.fillna(
        smf.wls("Y ~ C(t) + X", long, weights=np.exp(0.2 * (long.Y - long.groupby("t").Y.transform("mean"))))
        .fit()
        .predict(long)
    )
    result = drflow.nonmonotone(frame, visits=PLAIN, outcome_model="X", gamma=0.2, share_coefficients=True)
    np.testing.assert_allclose(
        result.estimates.query("estimator == 'regression'")["estimate"], filled.groupby(long.t).mean()
    )


@pytest.mark.parametrize("shared", [False, True])
def test_long_and_wide_data_give_the_same_numbers(shared):
    frame = gappy(400).dropna(subset=OUTCOMES, how="all")
    keys = {"covariates": "X", "gamma": 0.1, "share_coefficients": shared, "selection": "observed(lag(y)) * y"}
    long = drflow.nonmonotone(worlds.lengthened(frame, ["Y"]), id="id", time="t", outcome="Y", **keys)
    assert_same_numbers(drflow.nonmonotone(frame, visits=PLAIN, **keys), long)


def test_the_tipping_point_is_where_the_interval_reaches_zero():
    frame, keys = worlds.missing(1500), ONE | {"group": "z", "propensity_model": "x", "estimators": "multiply_robust"}

    def lower_end(gamma):
        found = drflow.nonmonotone(frame, gamma={0: 0, 1: gamma}, **keys)
        return row(found, "multiply_robust", "difference[1 vs 0]", gamma=gamma, gamma_reference=0)["conf_low"]

    result = drflow.nonmonotone(frame, gamma={0: [0], 1: np.linspace(-2, 0, 11)}, **keys)
    tipping = result.diagnostics["tipping_points"].query("interval_above_it == 'above 0'")["gamma"].item()
    assert tipping == pytest.approx(brentq(lower_end, -2, 0, xtol=1e-3), abs=0.02)
    assert f"The tipping point is gamma = {tipping:.2g}" in " ".join(repr(result).split())
    assert "the effective sample size collapses first" in " ".join(repr(result).split())
    assert result.diagnostics["tipping_points"]["collapsed"].all()
    weaker = drflow.nonmonotone(frame.assign(y=frame.y - 0.6 * frame.z), gamma={0: [0], 1: [-0.5, 0]}, **keys)
    assert "beyond it, the interval includes 0" in " ".join(repr(weaker).split())
    assert not weaker.diagnostics["tipping_points"]["collapsed"].item()


def test_the_default_grid_follows_the_outcome_s_units_and_a_collapse_is_flagged():
    frame = worlds.missing(400)
    small, large = (drflow.nonmonotone(frame.assign(y=frame.y * unit), **ONE) for unit in (1, 1000))
    np.testing.assert_allclose(small.estimates["gamma"], 1000 * large.estimates["gamma"])
    assert not said(small, "collapses")
    assert said(drflow.nonmonotone(frame, gamma=[0, 5], **ONE), "collapses from gamma = 5")
