"""`family: cox`, in the design missing_covariate."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import analyse, assert_derivatives_match, assert_same_numbers, errors_in_standard_errors, row, said, told
from scipy.optimize import root
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.formula.api import logit, ols

import drflow
from drflow.data.formulas.weighted import nelson_aalen
from drflow.designs import DESIGNS, validate
from drflow.pipeline import stages
from drflow.report.methods import methods
from drflow.runs.simulation.generators.two_phase import two_phase_cohort

KEYS = {"family": "cox", "time": "time", "status": "status", "incomplete": "X", "covariates": "Z"}


def cohort(size, **options):
    return two_phase_cohort(np.random.default_rng(0), size, **options)


def cox(frame, **keys):
    return drflow.missing_covariate(frame, **KEYS | keys)


def estimates(result, estimator="aipw"):
    return result.estimates.query("estimator == @estimator")["estimate"].to_numpy()


def test_without_gaps_it_is_breslow_s_fit_with_the_robust_error():
    frame = cohort(300).assign(X=lambda frame: frame.X_full)
    tied = frame.assign(time=frame.time.round(1))
    fit = PHReg(tied.time, tied[["X", "Z"]], tied.status, ties="breslow").fit()
    np.testing.assert_allclose(cox(tied).estimates["estimate"], np.tile(fit.params, 3), rtol=1e-7)
    # Lin and Wei's sandwich, with a row and a column for each subject.
    x, status, at_risk = (
        tied[["X", "Z"]].to_numpy(),
        tied.status.to_numpy(),
        np.greater_equal.outer(*[tied.time.values] * 2),
    )
    shares = at_risk * np.exp(x @ fit.params)[:, None]
    shares /= shares.sum(axis=0)
    residuals = np.einsum("ij,ijk->ik", (np.eye(300) - shares) * status, x[:, None] - shares.T @ x)
    errors = np.linalg.norm(residuals @ fit.cov_params(), axis=0)
    np.testing.assert_allclose(cox(tied).estimates["std_error"], np.tile(errors, 3), rtol=1e-6)


@pytest.mark.parametrize(("propensity", "imputation"), list(product([True, False], repeat=2)))
def test_in_a_whole_population_either_model_gives_the_full_data_fit_exactly(propensity, imputation):
    full = cohort(600).assign(time=lambda frame: np.ceil(frame.time).clip(1, 3))
    chance = worlds.expit(-1 + 1.5 * full.status - 0.5 * full.Z + 0.3 * full.time)
    frame = pd.concat([full.assign(X=full.X_full, w=chance), full.assign(X=np.nan, w=1 - chance)])
    result = cox(
        frame,
        weights="w",
        target_model="X * Z",
        propensity_model="status + Z + time" if propensity else "Z",
        imputation_model="status * Z * C(time)" if imputation else "Z",
    )
    truth = PHReg(full.time, np.column_stack([full.X_full, full.Z, full.X_full * full.Z]), full.status).fit().params
    for estimator, right in {"aipw": propensity or imputation, "ipw": propensity, "naive": False}.items():
        gap = np.abs(estimates(result, estimator) - truth).max()
        assert gap < 1e-7 if right else gap > 0.02


@pytest.mark.parametrize(
    ("normal", "propensity", "imputation"),
    [(0, "Z", "status + Z * time"), (0, "status * Z", "Z"), (1, "status * Z", "Z")],
)
def test_either_model_may_be_wrong(normal, propensity, imputation):
    result = cox(cohort(6000, normal=normal), propensity_model=propensity, imputation_model=imputation)
    errors = errors_in_standard_errors(result, {"X": 1, "Z": -0.5})
    assert errors["aipw"] < 4 < errors["naive"]
    assert (errors["ipw"] > 4) == (propensity == "Z")


def test_a_normal_covariate_solves_the_augmented_score_in_closed_form():
    frame = cohort(300, normal=1)
    seen, x, z = frame.X.notna().to_numpy(), frame.X.fillna(0).to_numpy(), frame.Z.to_numpy()
    w = seen / logit("r ~ status * Z", frame.assign(r=1 * seen)).fit(disp=0).predict()
    imputation = ols("X ~ status + Z + time", frame).fit()
    mean, variance = imputation.predict(frame).to_numpy(), (imputation.resid**2).mean()
    at_risk = np.less_equal.outer(*[frame.time.to_numpy()] * 2)

    def score(beta):
        own = w * np.exp(beta[0] * x + beta[1] * z)
        expected = (1 - w) * np.exp(beta[0] * mean + beta[0] ** 2 * variance / 2 + beta[1] * z)
        s1 = at_risk @ np.column_stack([own * x + expected * (mean + beta[0] * variance), (own + expected) * z])
        return frame.status @ (
            np.column_stack([w * x + (1 - w) * mean, z]) - s1 / (at_risk @ (own + expected))[:, None]
        )

    result = cox(frame, propensity_model="status * Z", imputation_model="status + Z + time")
    np.testing.assert_allclose(estimates(result), root(score, [0.0, 0.0]).x, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"normal": 1}, {"subcohort": 0.3}], ids=str)
def test_jacobians(options):
    frame = worlds.with_units(cohort(600, **options))
    assert_derivatives_match(frame, design="missing_covariate", **KEYS, target_model="X * Z", weights="w")


def test_augmenting_gains_precision_for_the_complete_covariate():
    """The gain is about 7%. With a few hundred subjects, the errors' own noise can hide it."""
    result = cox(cohort(8000), propensity_model="status * Z")
    assert row(result, "aipw", "Z")["std_error"] < row(result, "ipw", "Z")["std_error"]


def test_the_sandwich_the_bootstrap_and_the_jackknife_agree():
    """The jackknife's excess falls with the size: it is up to 8% with 600 subjects, and 1% with 2,400."""
    frame = cohort(1200)
    result = cox(frame, propensity_model="status * Z", bootstrap=300)
    np.testing.assert_allclose(result.estimates["boot_std_error"], result.estimates["std_error"], rtol=0.17)
    deleted = cox(frame, propensity_model="status * Z", standard_errors="jackknife")
    np.testing.assert_allclose(deleted.estimates["std_error"], result.estimates["std_error"], rtol=0.07)


def test_counts_the_order_of_rows_and_the_coding_change_nothing():
    frame = cohort(300).assign(n=np.arange(300) % 3 + 1)
    repeated = frame.loc[frame.index.repeat(frame.n)].sample(frac=1, random_state=0)
    repeated = repeated.assign(time=365 * repeated.time, status=repeated.status.map({0: "alive", 1: "didn't live"}))
    recoded = cox(repeated, event="didn't live", censored="alive", target_model="0 + X + Z")
    assert_same_numbers(cox(frame, counts="n"), recoded, tolerance=1e-6)


def test_a_competing_event_ends_follow_up_and_has_its_own_terms():
    frame = cohort(400)
    competing = frame.assign(
        status=np.where((frame.status == 0) & (frame.index % 2 == 0), 2 + frame.index % 4, frame.status)
    )
    result = cox(competing)
    np.testing.assert_allclose(estimates(result, "naive"), estimates(cox(frame), "naive"))
    assert said(result, "cause-specific")
    assert "nelson_aalen(time, status in [2, 4])" in result.diagnostics["models"]["formula"].iloc[-1]


def test_the_default_models_can_be_written_out():
    frame = cohort(300)
    stated = cox(
        frame, propensity_model="Z + status + time", imputation_model="Z + status + nelson_aalen(time, status)"
    )
    assert_same_numbers(cox(frame), stated)
    assert not said(stated, "leaves out the outcome")
    assert said(cox(frame, imputation_model="Z + status"), "leaves out the outcome 'time'")
    hazard = nelson_aalen(np.array([2.0, 1, 2, 3, np.nan]), np.array([1, 1, 0, 1, 1]), np.array([2, 1, 1, 1, 1]))
    np.testing.assert_allclose(hazard(np.array([0, 1, 2.5, 3, np.nan])), [0, 0.2, 0.7, 1.7, np.nan])


def test_estimated_case_cohort_probabilities_are_one_for_cases_and_the_sampled_share_for_others():
    frame = cohort(1500, subcohort=0.2)
    frame["share"] = frame.X.notna().groupby(frame.status).transform("mean")
    estimated = cox(frame, propensity_model="status", bootstrap=20)
    known = cox(frame, propensity_model={"column": "share"})
    assert_same_numbers(estimated, known, ["estimate"], 1e-7)
    assert estimated.estimates["boot_failed"].max() == 0
    # Estimating the share can only help, if only a little.
    assert 0.9 < row(estimated, "ipw", "X")["std_error"] / row(known, "ipw", "X")["std_error"] < 1
    assert "\n!" not in repr(estimated) + repr(cox(frame))


def test_probabilities_that_forget_the_cases_get_a_remedy_that_works():
    frame = cohort(1500, subcohort=0.2).assign(fraction=0.2)
    assert said(cox(frame, propensity_model="Z"), "Add 'status' to it")
    assert not said(cox(frame, propensity_model="Z + status"), "case-cohort")
    assert said(cox(frame, propensity_model={"column": "fraction"}), "Set its column to 1 for them")
    mended = cox(frame, derive={"q": "where(status == 1, 1, fraction)"}, propensity_model={"column": "q"})
    assert not said(mended, "case-cohort")
    assert_same_numbers(mended, cox(frame, propensity_model={"column": "p"}))


def test_a_table_of_only_those_sampled_needs_weights():
    frame = cohort(1500, subcohort=0.2)
    with pytest.raises(drflow.InputError, match="one over each probability as 'weights'"):
        cox(frame.dropna(), propensity_model={"column": "p"})
    whole = cox(frame, propensity_model={"column": "p"}, estimators="ipw")
    assert_same_numbers(cox(frame.dropna(), derive={"w": "1 / p"}, weights="w", estimators="ipw"), whole)


def test_late_events_are_ignored_only_if_a_risk_set_turns_negative():
    frame, keys = cohort(400), {"propensity_model": {"column": "p"}, "imputation_model": "1", "estimators": "aipw"}
    assert cox(frame, **keys).estimates["note"].isna().all()
    # Weighted by 10, a last subject without the exposure has a negative hazard.
    last = pd.DataFrame({"time": [5.0], "status": 1, "X": 0.0, "Z": 0, "p": 0.1})
    frame = pd.concat([frame, last], ignore_index=True)
    result = cox(frame, **keys)
    assert "fewer than 10 complete cases at risk" in row(result, "aipw", "X")["note"]
    early = frame.time <= frame.dropna(subset="X").time.nlargest(10).min()
    assert_same_numbers(result, cox(frame.assign(status=frame.status * early), **keys))


def test_an_infinite_or_unidentified_coefficient_is_no_estimate():
    frame = cohort(300)
    separated = cox(frame.assign(X=frame.X.mask((frame.X == 0) & (frame.status == 1))), estimators=["ipw", "naive"])
    unseen = cox(frame.assign(X=frame.X.where(frame.Z == 1)), propensity_model="status", estimators="naive")
    for result in (separated, unseen):
        assert result.estimates["estimate"].isna().all() and said(result, "no finite maximum")
    assert said(cox(frame.head(25)), "hazard ratios may be exaggerated")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"outcome": "Z"}, "in place of 'outcome'"),
        ({"time": None}, "'time' is missing"),
        ({"family": None}, "Add 'family: cox'"),
        ({"status": "time"}, "three different columns"),
        ({"status": "statuss"}, "In 'status'"),
        ({"time": "t", "derive": {"t": "time - 1"}}, "is negative"),
        ({"event": 3}, "not a level"),
        ({"target_model": "X + X:time"}, "'time' is the outcome"),
        ({"target_model": "Z"}, "does not use 'X'"),
        ({"subset": "status == 0 or not observed(X)"}, "missing for everyone who had the event"),
        ({"propensity_model": {"learner": "lasso"}}, "does not support a learner"),
        ({"secondary_outcomes": "p"}, "'variants'"),
    ],
)
def test_faulty_studies_are_refused_before_any_fit(monkeypatch, keys, words):
    monkeypatch.setattr(stages, "fit", None)
    with pytest.raises(drflow.InputError, match=words):
        cox(cohort(100), **keys)


def test_no_other_design_has_the_family():
    for design in DESIGNS.keys() - {"missing_covariate"}:
        with pytest.raises(drflow.InputError, match="'family: cox' belongs to the design missing_covariate"):
            validate({"design": design, "family": "cox"})
    with pytest.raises(drflow.InputError, match="no Cox model"):
        drflow.estimating_equation(cohort(100), lambda data, beta: data.X - beta, start={"mean": 0}, **KEYS)


def test_the_report_speaks_of_hazard_ratios():
    result = analyse(cohort(300), "missing_covariate", **KEYS)
    value, low, high = np.exp(row(result, "aipw", "X")[["estimate", "conf_low", "conf_high"]].astype(float))
    assert f"log hazard ratio of status = 1, so the ratio itself is {value:.2f} ({low:.2f} to {high:.2f})" in told(
        result
    )
    assert "the Cox regression of the time (time) to status equal to 1 on X and Z" in methods(result._report)
