import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_numbers, extract, row, said, section, told
from scipy import stats
from statsmodels.genmod.families import Poisson

import drflow
from drflow.models import fitting
from drflow.runs.simulation.generators.surveys import two_stage_survey

KEYS = {"outcome": "wt82_71", "treatment": "qsmk", "covariates": ["sex", "age", "wt71"], "estimators": ["aipw", "ipw"]}
DIFFERENCE = "difference[1 vs 0]"
NUMBERS = ("estimate", "std_error", "conf_low", "conf_high")


@pytest.fixture(scope="module")
def nhefs():
    return extract("nhefs")


def test_derived_columns_equal_those_made_by_hand(nhefs):
    derive = {
        "later": "wt71 + wt82_71",
        "gain": "later / wt71",
        "band": "cut(age, [40, 60])",
        "who": "where(sex == 1, 'woman', 'man')",
        "capped": "where(smokeyrs > 40, 40, smokeyrs)",
        "adult": "age >= 30",
    }
    made = nhefs.assign(
        gain=1 + nhefs["wt82_71"] / nhefs["wt71"],
        band=pd.cut(nhefs["age"], [0, 40, 60, 99], right=False, labels=["a", "b", "c"]),
        who=nhefs["sex"],
        capped=nhefs["smokeyrs"].clip(upper=40),
        adult=nhefs["age"] >= 30,
    )
    keys = KEYS | {"outcome": "gain", "covariates": ["band", "who", "capped"], "subset": "adult"}
    result = drflow.point_treatment(nhefs, derive=derive, **keys)
    assert_same_numbers(result, drflow.point_treatment(made, **keys))
    assert "band = 40 to <60" in set(result.diagnostics["balance"]["covariate"])


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        ({"new": "__import__('os')"}, "not one of the allowed functions"),
        ({"new": "later", "later": "age"}, "'new' under 'derive': the data have no column 'later'"),
        ({"age": "age / 10"}, "a column of that name"),
        ({"new": "cut(age, [60, 40])"}, "rising numbers"),
        ({"new": "where(age > 40, 1)"}, "takes a test"),
        ({"new": "lag(age)"}, "one row at a time"),
    ],
)
def test_a_faulty_derivation_is_named(nhefs, derive, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.point_treatment(nhefs, derive=derive, **KEYS | {"covariates": ["new"]})


def test_an_undefined_derived_value_is_not_missing_in_silence(nhefs):
    result = drflow.point_treatment(nhefs, derive={"new": "log(wt82_71)"}, **KEYS | {"outcome": "new"})
    assert said(result, f"'new' is infinite or undefined in {(nhefs['wt82_71'] <= 0).sum()} rows")


def test_a_subgroup_is_its_subset_and_a_small_one_stops_no_other(nhefs, tmp_path):
    frame = nhefs.assign(who=np.where(nhefs["sex"], "woman's", "man"))
    frame.loc[frame.index[frame["qsmk"] == 0][:3], "who"], frame.loc[frame.index[-7:], "who"] = "other", None
    keys = KEYS | {"outcome": "death", "bootstrap": 20}
    result = drflow.point_treatment(frame, subset="age > 26", subgroups=["who", "race"], **keys)
    table = result.diagnostics["subgroups"]
    assert list(table.columns[:3]) == ["by", "level", "estimator"]
    for level, condition in (("woman's", """who == "woman's\""""), ("1", "race == 1")):
        own = drflow.point_treatment(frame, subset=f"age > 26 and {condition}", **keys)
        assert_same_numbers(table[table["level"] == level], own, (*NUMBERS, "boot_low"))
    assert said(result, "no estimate for the subgroup who = other. The treatment 'qsmk' has only the level")
    assert_same_numbers(result, drflow.point_treatment(frame, subset="age > 26", **keys))

    ratios = table.query("by == 'who' and estimator == 'aipw' and term == 'risk_ratio[1 vs 0]'")
    z = np.diff(np.log(ratios["estimate"]))[0] / np.hypot(*(ratios["std_error"] / ratios["estimate"]))
    test = result.diagnostics["heterogeneity"].query("by == 'who' and term == 'risk_ratio[1 vs 0]'").iloc[0]
    assert test["p_value"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    shown = section(result.to_html(tmp_path / "report.html").read_text(), "Subgroups")
    assert "who = other" in shown and "interval in each subgroup" in shown and "race = 1" in told(result)


def test_subgroups_that_share_clusters_are_compared_as_an_interaction_is():
    frame = two_stage_survey(np.random.default_rng(0))
    keys = {
        "outcome": "y",
        "covariates": [],
        "weights": "weight",
        "strata": "stratum",
        "cluster": "psu",
        "estimators": "naive",
    }
    test = drflow.missing_outcome(frame, subgroups="coin", **keys).diagnostics["heterogeneity"]
    slope = row(drflow.missing_outcome(frame, target_model="coin", **keys), "naive", "coin")
    assert test["p_value"][0] == pytest.approx(slope["p_value"])


def test_those_in_no_subgroup_are_counted(nhefs):
    result = drflow.point_treatment(nhefs.assign(half=nhefs["sex"].mask(nhefs.index < 9)), subgroups="half", **KEYS)
    assert said(result, "half is missing for 9 subjects")


def test_a_secondary_outcome_is_its_own_study_with_the_main_treatment_model(nhefs, monkeypatch):
    fits, fit = [], fitting.fit_treatment
    monkeypatch.setattr(
        fitting, "fit_treatment", lambda *given: fits.append(len(given[0].formula.terms)) or fit(*given)
    )
    keys = KEYS | {"population": "overlap"}
    result = drflow.point_treatment(nhefs, secondary_outcomes={"death": None, "smokeyrs": "poisson"}, **keys)
    table = result.diagnostics["secondary_outcomes"]
    assert len(fits) == 1 and "smokeyrs" in told(result)
    for name, family in (("death", None), ("smokeyrs", "poisson")):
        own = drflow.point_treatment(nhefs, **keys | {"outcome": name, "family": family})
        assert_same_numbers(table[table["outcome"] == name], own, NUMBERS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"subgroups": "age"}, r"use cut\(\)"),
        ({"subgroups": "qsmk"}, "needs baseline columns"),
        ({"secondary_outcomes": "age"}, "In the secondary outcome 'age': .* is the outcome"),
        ({"secondary_outcomes": "deth"}, "Did you mean 'death'"),
        ({"variants": {"other": {"subgroups": "sex"}}}, "main analysis alone"),
        ({"exposure": "age"}, "Add 'family: poisson'"),
        ({"outcome_model": "age + offset(log(wt71))"}, "as 'exposure'"),
        ({"population": "overlap", "propensity_model": {"learner": "lasso"}}, "must be a formula or a column"),
    ],
)
def test_refusals(nhefs, keys, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.point_treatment(nhefs, **KEYS | keys)


def test_overlap_weights_agree_with_psweight_and_balance_exactly(nhefs):
    keys = KEYS | {"covariates": ["sex", "race", "age", "smokeintensity", "smokeyrs", "wt71"]}
    result = drflow.point_treatment(nhefs, subset="observed(wt82_71)", population="overlap", **keys)
    # From R's PSweight 1.2.0.
    for estimator, expected in {"ipw": [3.353430581, 0.47397853], "aipw": [3.356771241, 0.47600983]}.items():
        assert row(result, estimator, DIFFERENCE)[["estimate", "std_error"]].tolist() == pytest.approx(
            expected, rel=1e-4
        )
    assert result.diagnostics["balance"]["after"].abs().max() < 1e-8
    assert said(result, "no estimator is doubly robust") and "in the overlap population" in told(result)


def test_poor_overlap_at_both_ends_points_to_the_overlap_population():
    random = np.random.default_rng(0)
    x = random.normal(size=4000)
    a = 1 * (random.logistic(size=4000) < 3 * x)
    frame = pd.DataFrame({"x": x, "a": a, "y": a * (1 + x**2) + x + random.normal(size=4000)})
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x"], "estimators": "all"}
    assert said(drflow.point_treatment(frame, **keys | {"estimators": "aipw"}), "'population: overlap'")
    result = drflow.point_treatment(frame, population="overlap", **keys)
    found = result.estimates.query("term == @DIFFERENCE and estimator not in ['naive', 'regression']")
    truth = np.average(1 + x**2, weights=stats.logistic.pdf(3 * x))
    assert (abs(found["estimate"] - truth) < 3 * found["std_error"]).all() and not said(result, "Overlap is poor")


def person_time(n):
    """The treatment doubles the rate and shortens the follow-up."""
    random = np.random.default_rng(3)
    x = random.normal(size=n)
    a = 1 * (random.logistic(size=n) < x)
    years = random.uniform(0.5, 3, n) * np.exp(0.3 * x - 0.5 * a)
    return pd.DataFrame({"x": x, "a": a, "years": years, "y": random.poisson(years * 0.3 * 2.0**a * np.exp(0.5 * x))})


RATES = {"outcome": "y", "treatment": "a", "family": "poisson", "exposure": "years"}


def test_rates_agree_with_a_poisson_regression_with_an_offset():
    frame = person_time(500)
    result = drflow.point_treatment(frame, outcome_model="a + x", propensity_model="x", **RATES)
    fit = smf.glm("y ~ a + x", frame, family=Poisson(), exposure=frame["years"]).fit(cov_type="HC0")
    ratio = row(result, "regression", "rate_ratio[1 vs 0]")
    assert [np.log(ratio["estimate"]), ratio["std_error"] / ratio["estimate"]] == pytest.approx(
        [fit.params["a"], fit.bse["a"]]
    )
    treated = frame[frame["a"] == 1]
    assert row(result, "naive", "mean[1]")["estimate"] == pytest.approx(treated["y"].sum() / treated["years"].sum())
    assert "rate of y per unit of years" in told(result)
    assert result.diagnostics["baseline"]["mean"][0] == pytest.approx(frame["x"].mean())


@pytest.mark.parametrize(("propensity", "outcome"), [("x", "1"), ("1", "x")])
def test_a_rate_ratio_survives_either_spoiled_model(propensity, outcome):
    keys = {"propensity_model": propensity, "outcome_model": outcome, "estimators": ["aipw", "tmle", "naive"]}
    found = drflow.point_treatment(person_time(20_000), **RATES, **keys).estimates.query("term == 'rate_ratio[1 vs 0]'")
    assert (abs(found["estimate"] - 2) < 3 * found["std_error"]).tolist() == [True, True, False]


def test_no_time_at_risk_is_counted_and_events_in_it_are_refused():
    frame = person_time(200)
    frame.loc[frame.index[frame["y"] == 0][:4], "years"] = 0
    assert said(drflow.point_treatment(frame, covariates="x", **RATES), "Excluded 4 rows where years is 0")
    with pytest.raises(drflow.InputError, match="events in 4 rows"):
        drflow.point_treatment(frame.assign(y=frame["y"] + 1), covariates="x", **RATES)


def test_a_secondary_outcome_without_the_person_time_has_its_own_treatment_model():
    frame = person_time(300).assign(score=lambda rows: rows["x"] + rows["y"])
    result = drflow.point_treatment(frame, covariates="x", secondary_outcomes="score", **RATES)
    own = drflow.point_treatment(frame, covariates="x", outcome="score", treatment="a")
    assert_same_numbers(result.diagnostics["secondary_outcomes"], own)


def test_subgroups_are_called_as_the_data_file_calls_them(nhefs, tmp_path):
    frame = nhefs[["wt82_71", "qsmk", "sex", "age", "wt71"]].assign(who=np.where(nhefs.index < 2, 2, nhefs["sex"]))
    frame.to_stata(tmp_path / "table.dta", value_labels={"who": {0: "Men", 1: "Women", 2: "Unknown"}})
    result = drflow.point_treatment(drflow.read_table(tmp_path / "table.dta"), subgroups="who", **KEYS)
    assert "who: Women" in told(result) and said(result, "no estimate for the subgroup who = Unknown")
