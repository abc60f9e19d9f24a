"""The jackknife against textbook results, against analyses of the data less one unit, and against its theory."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import analyse, assert_same_numbers, row, said
from scipy import stats
from worlds import dosed, missing, treated

import drflow
from drflow.runs.simulation.generators.shadow import shadow_variable
from drflow.runs.simulation.generators.small_samples import clustered, small_trial
from drflow.runs.simulation.generators.visits import changing_treatment

pytestmark = pytest.mark.defaults
ARMS = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "second_opinion": False}
DIFFERENCE = "difference[1 vs 0]"


def generated(generator, *arguments):
    return generator(np.random.default_rng(0), *arguments)


def test_a_mean_has_the_textbook_error():
    y = np.random.default_rng(0).exponential(size=25)
    found = row(drflow.missing_outcome(pd.DataFrame({"y": y}), outcome="y", covariates=[]), "aipw", "mean")
    assert found["std_error"] == pytest.approx(stats.sem(y))
    # Satterthwaite's degrees of freedom for a sample variance are 2 n / (kurtosis - 1).
    assert found["df"] == pytest.approx(2 * 25 / (stats.kurtosis(y, fisher=False) - 1))
    assert (found["conf_low"], found["conf_high"]) == pytest.approx(
        stats.t.interval(0.95, found["df"], y.mean(), stats.sem(y))
    )


def test_a_regression_has_nearly_the_hc3_error():
    """HC3 is the jackknife without its centring and its factor (n - 1) / n (MacKinnon and White, 1985)."""
    frame = missing(80).dropna()
    found = drflow.missing_outcome(
        frame, outcome="y", covariates=["x"], target_model="x + z", estimators="naive"
    ).estimates
    hc3 = smf.ols("y ~ x + z", frame).fit(cov_type="HC3").bse * np.sqrt(1 - 1 / len(frame))
    np.testing.assert_allclose(found["std_error"], hc3, rtol=1e-4)


VISITS = {"visits": [{"outcome": f"y{t}"} for t in (1, 2)], "covariates": ["y0"]}
STUDIES = {
    "missing_outcome": (missing(200, "binomial"), {"outcome": "y", "covariates": ["x", "z"], "weights": "w"}),
    "point_treatment": (treated(240, "binomial", lost=True), ARMS),
    "dropout": (generated(small_trial, 240), VISITS | {"group": "arm"}),
    "nonmonotone": (missing(200), {"visits": [{"outcome": "y"}], "covariates": ["x"], "gamma": [0, 0.3]}),
    "longitudinal_treatment": (
        generated(changing_treatment, 240),
        {"outcome": "y", "covariates": ["z"], "visits": [{"treatment": "a1"}, {"treatment": "a2"}]},
    ),
    "shadow": (
        generated(shadow_variable, 400),
        {"outcome": "Y", "shadow": "Z", "propensity_model": "1", "outcome_model": "1"},
    ),
    "missing_covariate": (missing(200), {"outcome": "truth", "incomplete": "y", "covariates": ["z"]}),
}


@pytest.mark.parametrize("design", STUDIES)
def test_it_is_the_spread_of_the_analyses_without_one_cluster(design):
    frame, keys = STUDIES[design]
    frame = frame.assign(site=np.arange(len(frame)) // 2 % 5, w=1 + np.arange(len(frame)) % 3)
    found = analyse(frame, design, cluster="site", **keys).estimates
    less = [
        analyse(frame[frame["site"] != site], design, standard_errors="sandwich", **keys).estimates for site in range(5)
    ]
    m, estimate = np.array([table["estimate"] for table in less]), found["estimate"].to_numpy()
    ratio = found["term"].str.contains("_ratio[", regex=False).to_numpy()
    risk = (found["term"].str.startswith("mean") & (set(frame[keys.get("outcome", "w")].dropna()) == {0, 1})).to_numpy()
    with np.errstate(all="ignore"):
        m = np.where(ratio, np.log(m) * estimate, np.where(risk, np.log(m / (1 - m)) * estimate * (1 - estimate), m))
    d = np.sqrt(4 / 5) * (m - m.mean(axis=0))
    variance = (d**2).sum(axis=0)
    # tmle keeps the full sample's range of the outcome, and the imputation model its quadrature nodes.
    np.testing.assert_allclose(
        found["std_error"], np.sqrt(variance), rtol=0.02 if design.startswith(("long", "missing_c")) else 1e-4
    )
    np.testing.assert_allclose(
        found["df"], np.minimum(4, 2 * variance**2 / ((d**4).sum(axis=0) - variance**2 / 5)), rtol=0.02
    )
    assert (found["se_method"] == "jackknife").all()


def test_it_is_the_default_up_to_500_units():
    frame, keys = treated(501).assign(site=np.arange(501) // 2, n=2), ARMS | {"estimators": "aipw"}
    for data, more, method in [
        (frame, {}, "sandwich"),
        (frame.head(500), {}, "jackknife"),
        (frame, {"cluster": "site"}, "jackknife"),
        (frame.head(251), {"counts": "n"}, "sandwich"),
        (frame, {"standard_errors": "jackknife"}, "jackknife"),
        (frame.head(99), {"standard_errors": "sandwich"}, "sandwich"),
    ]:
        found = row(drflow.point_treatment(data, **keys, **more), "aipw", DIFFERENCE)
        assert (found["se_method"], np.isnan(found["df"])) == (method, method == "sandwich")
    with pytest.raises(drflow.InputError, match="remove 'standard_errors'"):
        drflow.point_treatment(treated(20_001), standard_errors="jackknife", **keys)


def test_with_counts_a_unit_is_one_subject():
    frame = treated(60, "binomial").assign(n=np.arange(60) % 4 + 1, w=np.arange(60) % 3 + 1)
    keys = ARMS | {"weights": "w", "estimators": ["aipw", "tmle"]}
    table, rows = (
        drflow.point_treatment(frame, counts="n", **keys),
        drflow.point_treatment(frame.loc[frame.index.repeat(frame["n"])], **keys),
    )
    assert_same_numbers(table, rows, ("std_error", "df", "conf_low", "p_value"), 1e-6)


def test_a_deletion_without_a_solution_is_reported():
    frame = treated(120, "binomial").assign(site=np.arange(120) // 10)
    result = drflow.point_treatment(frame.assign(a=(frame["site"] == 0) * 1), cluster="site", **ARMS)
    assert sum("hangs on 1 subject or cluster" in note and "'mean[1]'" in note for note in result.notes) == 1
    assert "without any one of 1 unit" in row(result, "aipw", DIFFERENCE)["note"]
    assert "The interval may be too narrow: the outcomes among a = 1 come from only 1 cluster" in " ".join(
        repr(result).split()
    )


def test_poor_overlap_is_said_beside_the_interval():
    frame = treated(400)
    steep = frame.assign(a=(4 * frame["x"] + np.random.default_rng(1).logistic(size=400) > 0) * 1)
    assert "; overlap is poor." in " ".join(repr(drflow.point_treatment(steep, estimators="aipw", **ARMS)).split())
    assert "too narrow" not in repr(drflow.point_treatment(frame, estimators="aipw", **ARMS))


@pytest.mark.long
def test_ten_clusters_are_covered_where_the_sandwich_warns_and_fails():
    keys = ARMS | {"covariates": ["x1"], "cluster": "site", "estimators": "aipw"}
    covered = dict.fromkeys(("auto", "sandwich"), 0)
    for seed in range(150):
        frame = clustered(np.random.default_rng(seed), 10)
        for method in covered:
            result = drflow.point_treatment(frame, standard_errors=method, **keys)
            covered[method] += result.estimates["conf_low"].iloc[-1] < 1 < result.estimates["conf_high"].iloc[-1]
    # Three binomial standard errors below 95% are 89.7%.
    assert covered["auto"] / 150 > 0.897 > covered["sandwich"] / 150
    assert said(result, "Remove 'standard_errors'")
    assert not said(drflow.point_treatment(frame, **keys), "tend to be too small")


@pytest.mark.parametrize("sample", [756, 891])
def test_a_refit_of_a_separated_model_throws_nobody_who_stayed_to_a_probability_of_zero(sample):
    """In these trials one visit's few dropouts are separated from the others."""
    frame = small_trial(np.random.default_rng([1, sample]), 120)
    keys = {"group": "arm", "covariates": "y0", "visits": [{"outcome": f"y{visit}"} for visit in range(1, 5)]}
    jackknife, sandwich = (
        drflow.dropout(frame, **keys, estimators="aipw", standard_errors=method).estimates["std_error"]
        for method in ("jackknife", "sandwich")
    )
    assert (jackknife < 2 * sandwich).all()


def test_learners_are_held_fixed():
    frame = treated(200)
    keys = ARMS | dict.fromkeys(("propensity_model", "outcome_model"), {"learner": "glm"}) | {"repeats": 2}  # noqa: RUF024
    small, large = (drflow.point_treatment(frame, standard_errors=method, **keys) for method in ("auto", "sandwich"))
    ratio = row(small, "aipw", DIFFERENCE)["std_error"] / row(large, "aipw", DIFFERENCE)["std_error"]
    assert ratio == pytest.approx(np.sqrt(200 / 199), abs=1e-3)
    assert pd.isna(row(small, "ipw", DIFFERENCE)["std_error"])


def test_the_curve_and_the_bands_follow_the_intervals():
    curve = drflow.point_treatment(dosed(150), estimators="aipw", **ARMS).diagnostics["dose_response"]
    np.testing.assert_allclose(
        curve["conf_high"] - curve["estimate"], stats.t.ppf(0.975, curve["df"]) * curve["std_error"]
    )
    result = drflow.dropout(generated(small_trial, 60), estimators="aipw", second_opinion=False, **VISITS)
    assert (result.diagnostics["simultaneous_bands"]["conf_high"] > result.estimates["conf_high"]).all()
    assert pickle.loads(pickle.dumps(result)).notes == result.notes
