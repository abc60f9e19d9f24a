import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import worlds
from helpers import analyse, assert_derivatives_match, assert_same_numbers, errors_in_standard_errors, row, said

import drflow

KEYS = {"outcome": "y", "incomplete": "x", "covariates": "z"}


def two_phase(size, logistic=False):
    """Both x given (y, z) and being observed follow main-effects models. Every coefficient is 1."""
    random = np.random.default_rng(0)
    z = random.integers(2, size=size) * 1.0
    if logistic:
        # A log-linear model for (x, y) given z, whose conditionals are both logistic.
        cells = np.array([[x * (-0.5 + 0.3 * z) + y * (-1 + z) + x * y for y in (0, 1)] for x in (0, 1)]).reshape(4, -1)
        x, y = np.divmod((cells + random.gumbel(size=cells.shape)).argmax(axis=0), 2)
    else:
        x = 0.5 * z + random.normal(size=size)
        y = x + z + random.normal(size=size)
    seen = random.random(size) < worlds.expit(-0.5 + (1.5 if logistic else 0.5) * y - 1.2 * y * z * logistic)
    return pd.DataFrame({"z": z, "y": y, "x": np.where(seen, x, np.nan), "full": x})


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("wrong", [{"propensity_model": "z"}, {"imputation_model": "z"}])
def test_either_model_may_be_wrong(wrong, logistic):
    result = drflow.missing_covariate(two_phase(20_000, logistic), **KEYS, **{"propensity_model": "y * z"} | wrong)
    errors = errors_in_standard_errors(result, {"Intercept": -1.0 * logistic, "x": 1, "z": 1})
    assert errors["aipw"] < 4 < errors["naive"]
    assert (errors["ipw"] > 4) == ("propensity_model" in wrong)


def test_aipw_is_tighter_than_ipw_and_its_sandwich_agrees_with_the_bootstrap():
    result = drflow.missing_covariate(two_phase(1500), **KEYS, propensity_model="y", bootstrap=300)
    assert row(result, "aipw", "z")["std_error"] < 0.9 * row(result, "ipw", "z")["std_error"]
    np.testing.assert_allclose(result.estimates["boot_std_error"], result.estimates["std_error"], rtol=0.17)


def test_linear_aipw_has_a_closed_form_and_ipw_is_a_weighted_regression():
    frame = two_phase(500)
    w = frame.x.notna() / smf.logit("r ~ y + z", frame.assign(r=1 * frame.x.notna())).fit(disp=0).predict()
    imputation = smf.ols("x ~ y + z", frame).fit()
    seen, mean = (np.column_stack([np.ones(500), x, frame.z]) for x in (frame.x.fillna(0), imputation.predict(frame)))
    w = w.to_numpy()
    gram = (
        (seen.T * w) @ seen + (mean.T * (1 - w)) @ mean + np.diag([0, (1 - w).sum() * (imputation.resid**2).mean(), 0])
    )
    table = drflow.missing_covariate(frame, **KEYS).estimates.set_index("estimator")["estimate"]
    np.testing.assert_allclose(
        table["aipw"], np.linalg.solve(gram, (seen.T * w + mean.T * (1 - w)) @ frame.y), rtol=1e-7
    )
    np.testing.assert_allclose(table["ipw"], sm.WLS(frame.y, seen, w).fit().params, rtol=1e-7)


@pytest.mark.parametrize("logistic", [False, True])
def test_jacobians(logistic):
    frame = worlds.with_units(two_phase(500, logistic))
    assert_derivatives_match(frame, design="missing_covariate", **KEYS, target_model="x * z", weights="w")


@pytest.mark.parametrize("logistic", [False, True])
def test_a_user_s_function_gives_what_the_design_gives(logistic):
    def score(data, beta):
        design = np.column_stack([np.ones(len(data)), data.x, data.z])
        return design * (data.y.to_numpy() - (worlds.expit(design @ beta) if logistic else design @ beta))[:, None]

    frame, start = two_phase(300, logistic), {"Intercept": 0, "x": 0, "z": 0}
    own = drflow.estimating_equation(frame, score, start=start, incomplete="x", covariates=["z", "y"], bootstrap=3)
    assert_same_numbers(
        own, drflow.missing_covariate(frame, **KEYS, bootstrap=3), ["estimate", "std_error", "boot_low"], 1e-6
    )


DESIGNS = {
    "missing_outcome": {"outcome": "y"},
    "point_treatment": {"outcome": "y", "treatment": "a"},
    "dropout": {"visits": [{"outcome": "y"}]},
    "longitudinal_treatment": {"outcome": "y", "visits": [{"treatment": "a"}]},
    "nonmonotone": {"visits": [{"outcome": "y"}], "gamma": 0.1},
    "shadow": {"outcome": "y", "shadow": "proxy"},
    "missing_covariate": {"outcome": "proxy", "incomplete": "y", "target_model": "y"},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_gaps_in_covariates_stop_or_are_marked_or_dropped(design):
    frame = worlds.treated(600, lost=True).assign(proxy=lambda data: data.y.fillna(data.truth0) + np.sin(data.index))
    gaps = frame.index % 20 == 0
    gappy, keys = frame.assign(x=frame.x.mask(gaps)), DESIGNS[design] | {"covariates": ["x", "z"]}
    with pytest.raises(drflow.InputError, match="'x' is missing in 30 rows"):
        analyse(gappy, design, **keys)
    dropped = analyse(gappy, design, **keys, missing_covariates="drop")
    assert_same_numbers(dropped, analyse(frame[~gaps], design, **keys))
    assert said(dropped, "Excluded 30 ")
    marked = analyse(gappy, design, **keys, missing_covariates="indicator")
    by_hand = gappy.assign(x=gappy.x.fillna(0), gap=gaps)
    assert_same_numbers(marked, analyse(by_hand, design, **keys | {"covariates": ["x", "z", "gap"]}), tolerance=1e-6)
    assert said(marked, "missing in 30 rows")
