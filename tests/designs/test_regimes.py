"""Dynamic regimes, a visit's own covariates, and the floor for the product of the probabilities."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_derivatives_match, assert_same_numbers, errors_in_standard_errors, row, said, told

import drflow
from drflow.designs import validate
from drflow.runs.simulation.generators.visits import changing_treatment, guided_treatment, trial_with_dropout
from drflow.runs.stages.graph import _job

LONG = {"id": "id", "time": "visit", "treatment": "a", "outcome": "y"}
RULES = {"never": False, "once high": "high == 1 or lag(a) == 1"}
PROPENSITY, OUTCOME = "driver + high + lag(a)", "a + high + I(a * high) + lag(a) + state + driver"
MODELS = {"propensity_model": PROPENSITY, "outcome_model": OUTCOME}
VISITS = [{"treatment": f"a{t}", "covariates": [f"l{t}"]} for t in (1, 2, 3)]


def guided(size, **options):
    return guided_treatment(np.random.default_rng(0), size, **options)


def course(size, **options):
    return changing_treatment(np.random.default_rng(0), size, **options)


def analysed(frame, **keys):
    return drflow.longitudinal_treatment(frame, **LONG | MODELS | keys)


def terms(result, name):
    return result.estimates[result.estimates["term"] == name]


@pytest.mark.parametrize(("wrong", "misled"), [("propensity_model", "ipw"), ("outcome_model", "regression")])
def test_either_set_of_models_may_be_wrong(wrong, misled):
    models = {key: text + " + I(driver**2)" * (key != wrong) for key, text in MODELS.items()}
    result = analysed(guided(10_000), regimes=RULES, **models)
    errors = errors_in_standard_errors(result, {"mean[once high]": 3.784, "mean[never]": 0.774})
    assert (errors.drop([misled, "naive"]) < 3.5).all(), errors
    assert errors[misled] > 4, errors


@pytest.mark.parametrize(
    "outcome_model", [OUTCOME, "high + lag(a)", "high + state", {"learner": "glm", "terms": OUTCOME}]
)
def test_constant_rules_are_always_and_never_beside_any_other(outcome_model):
    keys = {"outcome_model": outcome_model, "estimators": ["tmle"] if isinstance(outcome_model, dict) else None}
    frame = guided(600)
    plain, alone = analysed(frame, **keys), analysed(frame, regimes={"rule": RULES["once high"]}, **keys)
    ruled = analysed(frame, regimes={"never": "false", "rule": RULES["once high"], "always": "driver < 9"}, **keys)
    for name in ("mean[never]", "mean[always]", "difference[always vs never]"):
        assert_same_numbers(terms(ruled, name), terms(plain, name))
    assert_same_numbers(terms(ruled, "mean[rule]"), alone)


def test_weighting_and_regression_by_hand_with_a_cumulative_floor():
    frame, floor = course(800), 0.15
    visits = [{"treatment": f"a{t}", "propensity_model": f"l{t}", "outcome_model": f"a{t} * l{t}"} for t in (1, 2, 3)]
    rules = {"high": ["l1 > 0", "l2 > 0 or a1 == 1", "l3 > 0"]}
    result = drflow.longitudinal_treatment(
        frame, outcome="y", visits=visits, regimes=rules, truncate={"cumulative": floor}
    )
    given = [frame.l1 > 0, (frame.l2 > 0) | (frame.a1 == 1), frame.l3 > 0]
    follows, chance, weights, covariates, counts = True, 1.0, [], [], []
    for t, treat in enumerate(given, 1):
        p = smf.logit(f"a{t} ~ l{t}", frame).fit(disp=0).predict()
        chance = chance * np.where(treat, p, 1 - p)
        covariates.append(follows / np.maximum(chance, floor))
        changed, follows = (follows & (chance < floor)).sum(), follows & (frame[f"a{t}"] == treat)
        weights.append(follows * covariates[-1])
        counts.append(follows.sum())
    assert row(result, "ipw", "mean[high]")["estimate"] == pytest.approx(np.average(frame.y, weights=weights[-1]))
    assert row(result, "naive", "mean[high]")["estimate"] == pytest.approx(frame.y[follows].mean())
    for estimator, added in (("regression", ""), ("bang_robins", " + w")):
        q = frame.y
        for t in (3, 2, 1):
            fit = smf.ols(f"q ~ a{t} * l{t}{added}", frame.assign(q=q, w=weights[t - 1])).fit()
            q = fit.predict(frame.assign(**{f"a{t}": 1.0 * given[t - 1]}, w=covariates[t - 1]))
        assert row(result, estimator, "mean[high]")["estimate"] == pytest.approx(q.mean())
    assert result.diagnostics["regime_followers"]["followers"].tolist() == counts
    assert result.diagnostics["truncation"]["rows_changed"].iloc[-1] == changed > 0


def test_the_cumulative_floor_in_dropout():
    frame, chance = trial_with_dropout(np.random.default_rng(0), 600), 1.0
    visits = [{"outcome": f"y{t}", "propensity_model": f"I(l{t - 1}**2)"} for t in (1, 2, 3)]
    result = drflow.dropout(frame, visits=visits, covariates="l0", truncate={"cumulative": 0.3})
    for t in (1, 2, 3):
        at_risk = frame[frame[f"l{t - 1}"].notna()]
        x = sm.add_constant(at_risk[f"l{t - 1}"] ** 2)
        chance = chance * sm.Logit(at_risk[f"y{t}"].notna(), x).fit(disp=0).predict(x)
    seen = frame.y3.notna()
    assert (chance[seen] < 0.3).any()
    expected = np.average(frame.y3[seen], weights=1 / np.maximum(chance[seen], 0.3))
    assert row(result, "ipw", "mean", visit="y3")["estimate"] == pytest.approx(expected)
    with pytest.raises(drflow.InputError, match="'truncate'"):
        drflow.missing_outcome(frame, outcome="y1", covariates="l0", truncate={"cumulative": 0.3})


@pytest.mark.parametrize("keys", [{"truncate": {"cumulative": 0.05}}, {"outcome_model": "high + state"}])
def test_jacobians(keys):
    assert_derivatives_match(
        guided(700, binary=1), design="longitudinal_treatment", **LONG | MODELS | keys, regimes=RULES
    )


def test_wide_equals_long_and_a_rule_is_false_before_the_first_visit():
    frame = guided(600)
    wide = frame.pivot(index="id", columns="visit", values=["a", "high"])
    wide = wide.set_axis([f"{name}{t}" for name, t in wide], axis=1).assign(y=frame.groupby("id").y.first())
    visits = [{"treatment": f"a{t}", "covariates": f"high{t}"} for t in (1, 2, 3)]
    rules = {"switch": [False, "a1 == 0", "a2 == 0"], "once": ["high1 == 1", "high2 or a1", "high3 or a2"]}
    worded = frame.assign(a=frame.a.map({0: "no", 1: "yes"})).sample(frac=1, random_state=0)
    long_rules = {"switch": "lag(a) == 'no'", "once": "high or lag(a) == 'yes'"}
    long = drflow.longitudinal_treatment(
        worded, **LONG, covariates=["high", "lag(high)", "lag(high, 2)"], regimes=long_rules
    )
    result = drflow.longitudinal_treatment(wide, outcome="y", visits=visits, regimes=rules)
    assert_same_numbers(result, long)
    assert not said(result, "no baseline covariates")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regimes": {"r": "a == 1"}}, "not in the past at visit 1"),
        ({"regimes": {"r": "y > 0"}}, "lies in the future"),
        ({"regimes": {"r": "lag(y) > 0"}}, "lies in the future"),
        ({"regimes": {"r": "lag(high, 3) == 1"}}, "not known before"),
        ({"regimes": {"r": "driver"}}, "true or false"),
        ({"regimes": {"r": "hihg"}}, "Did you mean 'high'"),
        ({"regimes": {"r": [True, False]}}, "lists 2 rules"),
        ({"regimes": {"r": "log(driver) > 0"}}, "undefined"),
        ({"regimes": {"r": "opposite == 1"}}, "'r' has no support: nobody follows it through visit 1"),
        ({"regimes": RULES, "target_model": "cumulative"}, "Keep one"),
    ],
)
def test_faulty_rules_are_refused(keys, message):
    with pytest.raises(drflow.InputError, match=message):
        analysed(guided(200).assign(opposite=lambda frame: 1 - frame.a), **keys)


def test_a_gap_in_a_rule_is_refused_and_its_remedies_work():
    frame = guided(600).assign(marker=lambda frame: frame.driver.where((frame.id >= 10) | (frame.visit > 1)))
    rule = "marker > 0 or lag(a) == 1"
    with pytest.raises(drflow.InputError, match=r"whether to treat 10 subjects.*observed\(marker\) and"):
        analysed(frame, regimes={"r": rule}, estimators="ipw")
    kept = analysed(frame, regimes={"r": f"observed(marker) and {rule}"}, estimators="ipw")
    assert said(kept, "decide by 'marker', which the outcome model")
    dropped = analysed(frame, regimes={"r": rule}, missing_covariates="drop", estimators="ipw")
    assert_same_numbers(dropped, analysed(frame[frame.id >= 10], regimes={"r": rule}, estimators="ipw"))


@pytest.mark.parametrize(
    "keys",
    [{"covariates": "l2"}, {"outcome_model": "l3"}, {"regimes": {"r": "l2 > 0"}}, {"target_model": "cumulative + l2"}],
)
def test_a_later_visits_covariate_is_refused(keys):
    with pytest.raises(drflow.InputError, match=r"measured only at the later visit|known at baseline"):
        drflow.longitudinal_treatment(course(200), outcome="y", visits=VISITS, **keys)


def test_a_visits_covariate_that_the_formulas_leave_out_is_named():
    result = drflow.longitudinal_treatment(
        course(300), outcome="y", visits=VISITS, propensity_model="z", outcome_model="z"
    )
    assert said(result, "No working model at visit a1 adjusts for its covariate 'l1'")


def test_counts_equal_repeated_subjects():
    frame = course(400, lost=1).assign(n=lambda frame: 1 + frame.index % 2)
    keys = {"outcome": "y", "visits": VISITS, "regimes": {"never": False, "r": ["l1 > 0", "l2 > 0", "l3 > 0"]}}
    counted = drflow.longitudinal_treatment(frame, counts="n", **keys)
    repeated = drflow.longitudinal_treatment(frame.loc[frame.index.repeat(frame.n)], **keys)
    assert_same_numbers(counted, repeated, tolerance=1e-6)
    pd.testing.assert_frame_equal(counted.diagnostics["regime_followers"], repeated.diagnostics["regime_followers"])


@pytest.mark.defaults
def test_the_headline_names_the_treatment_and_the_rules():
    result = analysed(guided(200), regimes=RULES, estimators="tmle")
    assert "'once high' (a = 1 for those with high equal to 1 or a at the visit before equal to 1)" in told(result)
    assert "'never' (a = 0 throughout)" in told(result)
    assert set(result.estimates["se_method"]) == {"jackknife"}
    assert result.diagnostics["second_opinion"]["term"].tolist() == ["difference[once high vs never]"]


def test_the_order_of_the_regimes_is_part_of_a_jobs_key():
    studies = [
        validate(LONG | {"design": "longitudinal_treatment", "regimes": dict(order(RULES.items()))})
        for order in (iter, reversed)
    ]
    assert len({_job("estimate", [], study.model_dump(mode="json")).key for study in studies}) == 2
