"""NHEFS, against other programs. They stop iterating near 1e-8 and differentiate numerically, hence the tolerances."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import NHEFS_TERMS, extract, row, said

import drflow

EFFECT = {"outcome": "wt82_71", "treatment": "qsmk", "propensity_model": NHEFS_TERMS, "outcome_model": NHEFS_TERMS}
DIFFERENCE = "difference[1 vs 0]"


@pytest.fixture(scope="module")
def effect():
    return drflow.point_treatment(extract("nhefs"), **EFFECT, subset="observed(wt82_71)", estimators="all")


@pytest.fixture(scope="module")
def mean():
    terms = f"qsmk + {NHEFS_TERMS}"
    keys = {"outcome": "wt82_71", "propensity_model": terms, "outcome_model": terms}
    return drflow.missing_outcome(extract("nhefs"), **keys, estimators="all")


@pytest.mark.parametrize(
    ("estimator", "term", "estimate", "std_error"),
    [
        ("aipw", DIFFERENCE, 3.373264632, 0.480157),  # delicatessen 4.3
        ("aipw", "mean[1]", 5.145496082, 0.436842),  # delicatessen 4.3
        ("ipw", DIFFERENCE, 3.44053543, 0.487073),  # delicatessen 4.3
        ("horvitz_thompson", DIFFERENCE, 3.42401228, 0.48711),  # delicatessen 4.3
        ("regression", DIFFERENCE, 3.43579903, 0.481109),  # statsmodels 0.15.0
        ("wls", DIFFERENCE, 3.357834173, None),  # statsmodels 0.15.0
    ],
)
def test_effect(effect, estimator, term, estimate, std_error):
    found = row(effect, estimator, term)
    assert found["estimate"] == pytest.approx(estimate, rel=1e-7)
    assert std_error is None or found["std_error"] == pytest.approx(std_error, rel=1e-4)


@pytest.mark.parametrize(
    ("estimator", "estimate"),
    [
        ("aipw", 2.540257331),  # delicatessen 4.3
        ("ipw", 2.548756628),  # R RCAL 2.0
        ("regression", 2.561884971),  # R RCAL 2.0
        ("bias_reduced", 2.531721082),  # R RCAL 2.0
        ("tan", 2.509605768),  # R iWeigReg 1.1
        # The next three are from a separate prototype of this project, not from an outside program.
        ("bounded_ipw", 2.537551868),
        ("cao", 2.488015144),
        ("rotnitzky", 2.560179789),
    ],
)
def test_mean(mean, estimator, estimate):
    assert row(mean, estimator, "mean")["estimate"] == pytest.approx(estimate, rel=1e-6)


def test_pooled_standardisation_matches_hernan_and_robins():
    keys = EFFECT | {"outcome_model": f"qsmk + {NHEFS_TERMS} + qsmk:smokeintensity", "subset": "observed(wt82_71)"}
    found = row(drflow.point_treatment(extract("nhefs"), **keys), "regression", DIFFERENCE)
    assert found["estimate"] == pytest.approx(3.5173742, rel=1e-7)
    assert found["std_error"] == pytest.approx(0.477582, rel=1e-4)  # delicatessen 4.3


def test_lost_outcomes_are_weighted_as_by_hernan_and_robins():
    result = drflow.point_treatment(extract("nhefs"), **EFFECT, estimators="ipw")
    assert row(result, "ipw", DIFFERENCE)["estimate"] == pytest.approx(3.496493, rel=1e-6)
    assert said(result, "missing in 63 rows")


def test_bang_robins_is_a_regression_on_two_added_covariates(effect):
    data = extract("nhefs").dropna(subset="wt82_71")
    p = smf.logit(f"qsmk ~ {NHEFS_TERMS}", data).fit(disp=0).predict()
    means = []
    for level, chance in enumerate([1 - p, p]):
        arm = data.assign(added=1 / chance)
        means.append(smf.ols(f"wt82_71 ~ {NHEFS_TERMS} + added", arm[arm.qsmk == level]).fit().predict(arm).mean())
    assert row(effect, "bang_robins", DIFFERENCE)["estimate"] == pytest.approx(means[1] - means[0], rel=1e-8)


def test_tmle_is_a_logistic_regression_with_an_offset():
    data, terms = extract("nhefs"), "sex + age + wt71"
    p = smf.logit(f"qsmk ~ {terms}", data).fit(disp=0).predict()
    arm = data.qsmk == 1
    offset = smf.logit(f"death ~ {terms}", data[arm]).fit(disp=0).predict(data, which="linear")
    epsilon = sm.GLM(data.death[arm], 1 / p[arm], sm.families.Binomial(), offset=offset[arm]).fit().params.item()
    result = drflow.point_treatment(
        data, outcome="death", treatment="qsmk", covariates=terms.split(" + "), estimators="tmle"
    )
    assert row(result, "tmle", "mean[1]")["estimate"] == pytest.approx(np.mean(1 / (1 + np.exp(-offset - epsilon / p))))


def test_multinomial_weights_match_statsmodels():
    data = extract("nhefs").dropna(subset="wt82_71")
    chances = smf.mnlogit("exercise ~ sex + age + wt71", data).fit(disp=0).predict()
    result = drflow.point_treatment(data, outcome="wt82_71", treatment="exercise", covariates=["sex", "age", "wt71"])
    for level in range(3):
        expected = np.average(data.wt82_71, weights=(data.exercise == level) / chances[:, level])
        assert row(result, "ipw", f"mean[{level}]")["estimate"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("outcome", "family"), [("death", "binomial"), ("smokeyrs", "poisson"), ("wt71", "gaussian")])
def test_unadjusted_target_model_is_a_glm_with_cluster_robust_errors(outcome, family):
    data = extract("nhefs")
    fit = smf.glm(f"{outcome} ~ qsmk * sex", data, family=getattr(sm.families, family.title())()).fit(
        cov_type="cluster", cov_kwds={"groups": data.age, "use_correction": False}
    )
    keys = {"outcome": outcome, "family": family, "target_model": "qsmk * sex", "cluster": "age", "covariates": []}
    found = drflow.point_treatment(data, treatment="qsmk", estimators="naive", **keys).estimates.set_index("term")
    np.testing.assert_allclose(found["estimate"], fit.params[found.index], rtol=1e-7)
    np.testing.assert_allclose(found["std_error"], fit.bse[found.index], rtol=1e-6)
