"""The checks in a report, against numbers from elsewhere."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
import worlds
from helpers import extract, row, said
from scipy import stats

import drflow
from drflow.diagnostics.e_values import e_value
from drflow.diagnostics.joint import largest_deviation

EFFECT = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"]}
TERM = "difference[1 vs 0]"


def test_e_values():
    # The worked example of VanderWeele and Ding (2017): a risk ratio of 3.9, with a lower limit of 1.8.
    assert [e_value(ratio) for ratio in (3.9, 1.8, 1 / 1.8, 1)] == pytest.approx([7.26, 3.0, 3.0, 1.0], abs=0.005)
    for outcome, term in (("death", "risk_ratio[1 vs 0]"), ("wt82_71", TERM)):
        result = drflow.point_treatment(extract("nhefs"), outcome=outcome, treatment="qsmk", covariates="age")
        own, (estimate, low, high) = (
            result.diagnostics["e_values"].iloc[0],
            row(result, "aipw", term)[["estimate", "conf_low", "conf_high"]],
        )
        if outcome == "death":
            assert low < 1 < high
            assert own["e_value_of_interval"] == 1
        else:
            estimate, low = np.exp(0.91 * np.array([estimate, low]) / extract("nhefs")[outcome].std(ddof=0))
            assert own["e_value_of_interval"] == pytest.approx(e_value(low))
        assert own["e_value"] == pytest.approx(e_value(estimate))


def test_the_most_influential_row_moves_the_estimate_as_much_as_is_said():
    frame = worlds.treated(1000)
    frame.loc[617, "y"] += 60
    keys = EFFECT | {"estimators": "aipw", "subset": f"x >= {frame.x[617] - 2}"}
    result = drflow.point_treatment(frame, **keys)
    first = result.diagnostics["influential_rows"].query("term == @TERM").iloc[0]
    without = drflow.point_treatment(frame.drop(index=617), **keys)
    assert first["row"] == 618
    change = row(without, "aipw", TERM)["estimate"] - row(result, "aipw", TERM)["estimate"]
    assert first["change"] == pytest.approx(change, rel=0.03)


@pytest.mark.parametrize("levels", [2, 3])
def test_coefficients_and_fit_agree_with_statsmodels(levels):
    frame = worlds.treated(500, levels=levels)
    tables = drflow.point_treatment(frame, **EFFECT).diagnostics
    propensity = smf.mnlogit("a ~ x + z", frame).fit(disp=0)
    arms = [smf.ols("y ~ x + z", own).fit() for _, own in frame.groupby("a")]
    expected = np.concatenate([propensity.params.to_numpy().T.ravel(), *(each.params for each in arms)])
    np.testing.assert_allclose(tables["coefficients"]["coefficient"], expected, atol=1e-7)
    explained = [propensity.prsquared, *(each.rsquared for each in arms)]
    np.testing.assert_allclose(tables["model_fit"]["explained_share"], explained, atol=1e-7)


def test_a_simultaneous_band_lies_between_pointwise_and_sidak():
    sidak = stats.norm.ppf(0.5 + 0.95 ** (1 / 5) / 2)
    assert largest_deviation(np.diag([1.0, 2, 3, 4, 5]), 0.95) == pytest.approx(sidak, abs=0.015)
    assert largest_deviation(np.ones((5, 5)), 0.95) == pytest.approx(1.96, abs=0.015)
    keys = {"visits": [{"outcome": f"math{year}"} for year in range(3)], "covariates": "raven", "gamma": [0.05, 0.1]}
    result = drflow.nonmonotone(extract("school_wide"), **keys)
    bands, own = result.diagnostics["simultaneous_bands"], result.estimates.head(3)
    assert bands["critical_value"].between(2.1, stats.norm.ppf(0.5 + 0.95 ** (1 / 3) / 2)).all()
    np.testing.assert_allclose(bands["conf_high"], own["estimate"] + bands["critical_value"] * own["std_error"])


def test_the_histograms_hold_every_replicate_that_did_not_fail():
    frame = worlds.treated(60).assign(a=lambda data: 1 * data.index.isin([3, 20, 41]))
    result = drflow.point_treatment(frame, outcome="y", treatment="a", covariates=[], bootstrap=100)
    counts = result.diagnostics["bootstrap_distribution"].query("term == @TERM and estimator == 'aipw'")["count"]
    assert counts.sum() == 100 - row(result, "aipw", TERM)["boot_failed"] < 100


def test_a_variant_is_the_study_with_those_keys_changed():
    frame, keys = worlds.treated(300), EFFECT | {"subset": "z == 1", "estimators": "aipw"}
    result = drflow.point_treatment(frame, **keys, variants={"all": {"subset": None, "truncate": 0.4}})
    alone = drflow.point_treatment(frame, **EFFECT, estimators="aipw", truncate=0.4)
    assert result.diagnostics["variants"][alone.estimates.columns].equals(alone.estimates)
    assert said(result, "In the variant 'all': 'truncate' changed")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subsets": None}, "There is no key 'subsets'"),
        ({"design": "shadow"}, "'design' is the same for all variants"),
        ({"outcome": "why"}, "no column 'why'"),
    ],
)
def test_a_faulty_variant_is_named(changes, message):
    keys = EFFECT | {"propensity_model": "x", "outcome_model": "x", "variants": {"odd": changes}}
    with pytest.raises(drflow.InputError, match=f"In the variant 'odd': .*{message}"):
        drflow.point_treatment(worlds.treated(100), **keys)


def test_a_variant_that_changes_nothing_is_pointed_out():
    keys = EFFECT | {"propensity_model": "x", "outcome_model": "x", "variants": {"idle": {"covariates": "z"}}}
    assert said(drflow.point_treatment(worlds.treated(100), **keys), "'idle' gives just the main analysis's numbers")


def test_a_variant_s_candidates_bring_their_own_first_models():
    frame, keys = worlds.treated(300), {"outcome": "y", "treatment": "a"}
    first, second = ({"candidates": {"propensity_model": [own], "outcome_model": [own]}} for own in "xz")
    varied = drflow.point_treatment(frame, **keys, **first, variants={"z": second}).diagnostics["variants"]
    assert varied["estimate"].equals(drflow.point_treatment(frame, **keys, **second).estimates["estimate"])
