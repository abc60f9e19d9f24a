"""`randomized`, `delta`, and what `gamma` may say of a tipping point."""

import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import analyse, assert_derivatives_match, assert_same_numbers, extract, row, said, told
from scipy.special import expit, logit

import drflow
from drflow.report.exhibits.subjects import characteristics
from drflow.runs.simulation.generators.trials import randomised_trial

EFFECT = "difference[1 vs 0]"
VISITS = [{"outcome": f"y{visit}"} for visit in (1, 2, 3)]
TRIAL = {"visits": VISITS, "group": "arm", "covariates": ["x"], "randomized": True, "estimators": ["aipw"]}
ADAM = {"id": "USUBJID", "time": "AVISITN", "outcome": "AVAL", "group": "TRT01P", "estimators": ["aipw"]}
LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]


def trial(n=300, binary=0):
    return randomised_trial(np.random.default_rng(0), n, binary)


def fitted(frame, columns, y):
    """Least squares among those with a `y`, and its predictions for everyone."""
    design, known = np.column_stack([np.ones(len(frame)), frame[columns]]), ~np.isnan(y)
    return design @ np.linalg.lstsq(design[known], y[known])[0]


def interacted(frame, y):
    """Regression adjustment with interactions, and the error of Ye et al. (2023), which counts the covariates' mean."""
    arm, x = frame["arm"].to_numpy(), frame["x"].to_numpy() - frame["x"].mean()
    design = np.column_stack([np.ones(len(x)), arm, x, arm * x])
    bread = np.linalg.solve(design.T @ design, design.T)
    beta = bread @ y
    return beta[1], np.linalg.norm(bread[1] * (y - design @ beta) + beta[3] * x / len(x))


def shifted(result, **where):
    rows = result.diagnostics["delta_adjusted"]
    for column, value in where.items():
        rows = rows[rows[column] == value]
    return rows


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        ("point_treatment", {"outcome": "y1", "treatment": "arm", "estimators": ["aipw", "regression"]}),
        ("dropout", {"visits": VISITS[:1], "group": "arm", "estimators": ["aipw", "wls", "bang_robins"]}),
        ("dropout", {"visits": VISITS[:1], "group": "arm", "estimators": "aipw", "allocation": {1: 2, 0: 1}}),
        ("dropout", {"visits": VISITS[:1], "group": "arm", "estimators": "aipw", "outcome_model": "arm * x"}),
        ("nonmonotone", {"visits": VISITS[:1], "group": "arm", "estimators": ["multiply_robust"], "gamma": 0}),
    ],
)
def test_with_nobody_missing_it_is_regression_adjustment_with_interactions(design, keys):
    frame = trial().dropna(subset="y1")
    rows = analyse(frame, design, covariates="x", randomised=True, **keys).estimates.query("term == @EFFECT")
    estimate, error = interacted(frame, frame["y1"].to_numpy())
    np.testing.assert_allclose(rows["estimate"], estimate, rtol=1e-9)
    # With a known allocation, the residuals' weights differ by the chance imbalance in the arms' sizes.
    np.testing.assert_allclose(rows["std_error"], error, rtol=0.05 if "allocation" in keys else 1e-7)


def test_delta_is_that_adjustment_of_the_outcomes_filled_in_by_hand():
    frame, deltas = trial(), {1: 2.0, 0: -1.0}
    filled = np.zeros(len(frame))
    for arm, rows in frame.groupby("arm"):
        y = rows["y3"].to_numpy()
        for past in (["x", "y1", "y2"], ["x", "y1"], ["x"]):
            y = np.where(np.isnan(y), fitted(rows, past, y), y)
        filled[rows.index] = y + deltas[arm] * rows["y3"].isna()
    result = drflow.dropout(frame, **TRIAL | {"estimators": "regression"}, delta=deltas)
    assert shifted(result, term=EFFECT, visit="y3")["estimate"].item() == pytest.approx(interacted(frame, filled)[0])


@pytest.mark.parametrize("wrong", ["propensity_model", "outcome_model"])
def test_a_trial_is_doubly_robust_when_its_allocation_depends_on_a_covariate(wrong):
    """Arm 0 loses nobody at the first visit, and so has no model there. `p` follows from the rows that are kept."""
    frame = trial(10_000)
    keep = np.where((frame["x"] > 0) & (frame["arm"] == 1), 0.25, 1.0)
    frame = frame.assign(p=np.where(frame["x"] > 0, 1 / 3, 2 / 3))[np.random.default_rng(1).random(len(frame)) < keep]
    frame = frame[(frame["arm"] == 1) | frame["y1"].notna()]
    stays = expit(2.2 + 0.2 * frame["x"])
    frame["p"] = frame["p"] / (frame["p"] + (1 - frame["p"]) * stays)
    keys = TRIAL | {wrong: "1", "allocation": {"column": {1: "p"}}, "estimators": ["aipw", "bang_robins", "tmle"]}
    rows = drflow.dropout(frame, **keys).estimates.query("term == @EFFECT and visit == 'y3'")
    assert (abs(rows["estimate"] - 0.7 * (1 + frame["x"].mean())) < 3 * rows["std_error"]).all()


def test_the_sandwich_has_the_right_derivatives():
    frame = trial(150, binary=1)
    assert_derivatives_match(frame, design="dropout", **TRIAL | {"visits": VISITS[:2], "estimators": ["aipw", "tmle"]})
    assert_derivatives_match(
        frame, design="nonmonotone", **TRIAL | {"visits": VISITS[:1], "estimators": "ipw", "gamma": 1}
    )


@pytest.mark.parametrize(
    ("binary", "keys"),
    [
        (0, {"standard_errors": "jackknife", "cluster": "site", "level": 0.9}),
        (1, {"randomized": False, "weights": "w", "visits": VISITS[:2]}),
        (0, {"cluster": "site", "strata": "stratum", "visits": VISITS[:1]}),
        (0, {"estimators": ["rotnitzky"], "visits": VISITS[:1]}),
    ],
)
def test_delta_0_is_the_main_analysis_and_a_tipping_point_puts_a_limit_on_the_null(binary, keys):
    frame = trial(400, binary).assign(site=lambda rows: rows.index % 25, w=lambda rows: 1 + rows.index % 3)
    frame["stratum"] = frame["site"] % 3
    result = drflow.dropout(frame, **TRIAL | keys, delta=0)
    assert_same_numbers(shifted(result), result, LIMITS)
    tips = result.diagnostics["tipping_points"].drop_duplicates("arm")
    assert list(tips["arm"]) == ["1", "0"]
    again = drflow.dropout(frame, **TRIAL | keys, delta={1: list(tips["delta"]), 0: list(tips["delta_reference"])})
    for tip in tips.itertuples():
        rows = shifted(again, term=EFFECT, visit=tip.visit, delta=tip.delta, delta_reference=tip.delta_reference)
        assert rows[["conf_low", "conf_high"]].abs().min(axis=1).item() < 1e-8
    assert f"The tipping point with arm = 1 is delta = {tips['delta'].iloc[0]:.3g}:" in told(result)


def test_a_large_delta_in_log_odds_is_the_worst_case_with_its_error():
    frame = trial(binary=1)
    worst = shifted(drflow.dropout(frame, visits=VISITS, covariates="x", estimators="aipw", delta=30), visit="y3")
    filled = frame["y3"].fillna(1)
    np.testing.assert_allclose(worst[LIMITS[:2]], [[filled.mean(), filled.std(ddof=0) / len(filled) ** 0.5]], rtol=1e-7)


@pytest.mark.parametrize(("family", "population"), [("gaussian", "treated"), ("binomial", "all"), ("poisson", "all")])
def test_delta_recovers_the_truth_in_an_observational_study(family, population):
    frame = worlds.treated(8_000, family, lost=True)
    models = {"propensity_model": worlds.RIGHT, "outcome_model": worlds.RIGHT, "family": family}
    result = drflow.point_treatment(
        frame, outcome="y", treatment="a", **models, population=population, estimators="aipw", delta={1: 1.0}
    )
    rows = frame if population == "all" else frame.query("a == 1")
    m, lost = rows["truth1"], 1 - expit(1.4 + 0.5 * rows["x"] - 0.7 * rows["x"] ** 2)
    moved = {"gaussian": lambda: m + 1, "binomial": lambda: expit(logit(m) + 1), "poisson": lambda: m * np.e}[family]()
    found = shifted(result, term="mean[1]").iloc[0]
    assert abs(found["estimate"] - (m + lost * (moved - m)).mean()) < 3 * found["std_error"]
    assert found["estimate"] - row(result, "aipw", "mean[1]")["estimate"] > 6 * found["std_error"]


def test_a_variant_may_spell_the_key_the_other_way():
    keys = TRIAL | {"visits": VISITS[:1]}
    result = drflow.dropout(trial(), **keys, variants={"plain": {"randomised": False}})
    assert "plain" in told(result)
    assert_same_numbers(result.diagnostics["variants"], drflow.dropout(trial(), **keys | {"randomized": None}))


def test_one_mean_moves_by_delta_times_the_missing_share():
    frame = worlds.missing(200)
    result = drflow.missing_outcome(frame, outcome="y", covariates="x", estimators="aipw", delta=[0, 2])
    assert np.diff(shifted(result)["estimate"]).item() == pytest.approx(2 * frame["y"].isna().mean())
    assert "lie 0 to 2 above what missing at random predicts, in the outcome's own units" in told(result)


def test_each_of_three_arms_has_its_own_list():
    frame = worlds.treated(400, levels=3, lost=True)
    keys = {"outcome": "y", "treatment": "a", "covariates": "x", "estimators": "aipw", "reference": 1}
    result = drflow.point_treatment(frame, **keys, delta={0: [1], 2: [3], 1: [-1]})
    rows = shifted(result).query("term.str.startswith('difference')")
    assert list(zip(rows["term"], rows["delta"], strict=True)) == [("difference[0 vs 1]", 1), ("difference[2 vs 1]", 3)]
    assert (
        rows["estimate"].iloc[1]
        == shifted(
            drflow.point_treatment(frame, **keys, delta=[3, -1]), term="difference[2 vs 1]", delta=3, delta_reference=-1
        )["estimate"].item()
    )


def test_a_risk_that_delta_cannot_move_is_not_taken_for_a_firm_result():
    frame = trial(binary=1).assign(y1=lambda rows: rows["y1"] * rows["arm"])
    assert said(drflow.dropout(frame, **TRIAL | {"visits": VISITS[:1]}, delta=1), "looks firmer than it is")


def test_the_report_of_a_trial_names_its_estimand_and_no_confounder(tmp_path):
    keys = {"outcome": "y3", "treatment": "arm", "covariates": "x", "estimators": "aipw", "delta": [0, 1]}
    result = drflow.point_treatment(trial(120), **keys, randomized=True)
    html = result.to_html(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the estimand was the average treatment effect" in html
    assert "for each pair of deltas" in html
    assert [word for word in ("onfound", "E-value", "standardised difference above") if word in html] == []


def test_each_caution_about_the_arms_ends_with_its_remedy():
    frame, trial_keys = extract("trial").query("AVISITN <= 4"), {"covariates": ["BASE"], "randomized": True}
    assert said(drflow.dropout(frame, **ADAM, covariates=["BASE"]), "not adjusted for baseline differences")
    assert not said(drflow.dropout(frame, **ADAM, covariates=["BASE"], randomized=False), "not adjusted")
    assert said(drflow.dropout(frame, **ADAM, covariates=["SEX"], randomized=True), "looks like baseline")
    assert said(drflow.dropout(frame, **ADAM, **trial_keys, subset="AVISITN > 0"), "leaves out 20 subjects")
    assert said(drflow.dropout(frame, **ADAM, **trial_keys, outcome_model="lag(AVAL)"), "has no baseline covariate")
    sound = drflow.dropout(frame, **ADAM, **trial_keys)
    assert "!" not in repr(sound)
    assert list(sound.estimates["visit"].unique()) == [2, 4]
    uneven = trial(600).query("x < 0 or arm == 0 or index % 4 == 0").eval("p = 2 / 3 - (x > 0) / 3")
    assert said(drflow.dropout(uneven, **TRIAL), "more than randomisation explains")
    assert not said(drflow.dropout(uneven, **TRIAL, allocation={"column": "p"}), "randomisation explains")
    assert said(drflow.dropout(trial(), **TRIAL, allocation={1: 1, 0: 2}), "the data contradict that")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"group": None}, "needs arms"),
        ({"target_model": "arm"}, "which 'target_model' replaces"),
        ({"randomised": True}, "are the same key"),
        ({"randomized": False, "allocation": {0: 1, 1: 2}}, "Add 'randomized: true'"),
        ({"allocation": {1: 2}}, "a number for each arm"),
        ({"delta": {2: [1]}}, "is not a level of 'arm'"),
        ({"delta": 1, "estimators": "naive"}, "which 'naive' ignores"),
        ({"delta": 1, "missing_covariates": "impute"}, "cannot be pooled"),
        ({"delta": 40}, "a difference in log odds"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, words):
    with pytest.raises(drflow.InputError, match=words):
        drflow.dropout(trial(binary=1), **TRIAL | keys)


def test_gamma_says_how_far_it_went_and_when_it_cannot_tell():
    frame = pd.DataFrame({"arm": [0, 1] * 100, "y1": np.random.default_rng(0).normal(size=200)})
    frame["y1"] = (frame["y1"] + 2 * frame["arm"]).mask(frame.index % 7 == 0)
    keys = {"visits": VISITS[:1], "group": "arm", "covariates": [], "estimators": "regression"}
    mild, wild, away = (
        told(drflow.nonmonotone(frame, **keys, gamma={0: [0], 1: grid}))
        for grid in ([-0.5, 0], [-8, -0.5, 0], [-0.5, 0, 8])
    )
    y = frame.query("arm == 1")["y1"].dropna()
    assert f"by {np.average(y, weights=np.exp(-0.5 * y)) - y.mean():.2f} to 0.00 with arm = 1" in mild
    assert "says nothing of larger shifts" in mild
    assert "cannot tell" in wild
    assert "no tipping point" not in wild
    assert "cannot tell" not in away


def test_table_1_shows_no_difference_between_arms_that_were_never_compared():
    frame = extract("trial").query("AVISITN == 8")
    keys = {"outcome": "AVAL", "treatment": "TRT01P", "covariates": "BASE", "estimators": "aipw"}
    trial, cohort = (drflow.point_treatment(frame, randomized=flag, **keys)._report for flag in (True, False))
    assert "SMD before weighting" in set(characteristics(cohort).header) - set(characteristics(trial).header)
