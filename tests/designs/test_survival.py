"""Times to an event: other programs, exact identities, double robustness, and what is refused or warned of."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import assembled, assert_derivatives_match, assert_same_numbers, extract, row, said, section, told
from scipy.special import logit
from scipy.stats import t

import drflow
from drflow.data.study.scopes import FITS, settings
from drflow.designs import validate
from drflow.designs.survival import curves, recursion
from drflow.inference.resampling import Batch
from drflow.report.methods import methods
from drflow.runs.simulation.generators.survival import competing_events

ROLES = {"time": "time", "status": "status", "treatment": "A"}
KEYS = ROLES | {"horizons": 4, "covariates": ["X", "Z"]}
POOLED = {"outcome_model": "A + X + Z", "censoring_model": "A + X + Z"}


@pytest.fixture(autouse=True)
def short_curves(monkeypatch):
    """Each point of a curve costs as much as a term."""
    monkeypatch.setattr(curves, "MOST_POINTS", 2)


def sample(n=300, tied=False):
    frame = competing_events(np.random.default_rng(0), n)
    return frame.assign(time=frame.time.round()) if tied else frame


def parameters(frame, replicates=None, **keys):
    """For each estimator, the arms' risks and then their restricted means at the last horizon, without errors."""
    analysis, drawn = assembled(frame, design="survival", **({"estimators": "all"} | KEYS | keys))
    batch = Batch(drawn.sampling.weights[None], True) if replicates is None else Batch(replicates)
    with np.errstate(all="ignore"):
        return {
            entry.name: entry.function(batch, analysis.problems[-1])[:, :4].squeeze() for entry in analysis.estimators
        }


def population(end=200):
    """Every history, weighted by its probability. By time 4, the risks are 0.3836632148 and 0.2512059881."""
    parts, times = [], np.arange(1, end + 1)
    for x, z, a in product((0, 1), repeat=3):
        h1, h2 = 0.06 * np.exp(x + 0.4 * z - 0.5 * a), 0.05 * np.exp(0.5 * x + 0.2 * a)
        c = np.where(times == end, 1.0, 0.05 * np.exp(1.2 * x + 0.3 * a))
        treated = 1 / (1 + np.exp(0.5 - x - 0.5 * z))
        at_risk = (treated if a else 1 - treated) * np.cumprod([1, *((1 - h1 - h2) * (1 - c[:-1]))])
        for status, chance in enumerate([(1 - h1 - h2) * c, h1, h2]):
            parts.append(pd.DataFrame({"X": x, "Z": z, "A": a, "time": times, "status": status, "w": at_risk * chance}))
    return pd.concat(parts, ignore_index=True)


def test_it_agrees_with_r():
    data = extract("breast_cancer")
    frame = pd.DataFrame({"A": 1 * (data.tamoxifen == "yes"), "X": np.log(data.nodes), "Z": data.age})
    untied = frame.assign(time=data.days + data.index / 1000, status=data.event * (1 + (data.estrec % 3 == 0)))
    keys = KEYS | POOLED | {"horizons": 1826}
    result = drflow.survival(untied, **keys, estimators=["regression", "horvitz_thompson", "aipw"])
    # riskRegression 2026.3.11, by benchmarks/ate.R. Its augmentation has left limits, and its errors are approximate.
    for estimator, estimate, tolerance, error in [
        ("regression", -0.09491914157, 1e-8, 0.03730340),
        ("horvitz_thompson", -0.11751351821, 1e-8, 0.04561521),
        ("aipw", -0.12448888859, 5e-5, 0.04389627),
    ]:
        ours = row(result, estimator, "difference[1 vs 0]")
        assert ours["estimate"] == pytest.approx(estimate, abs=tolerance)
        assert ours["std_error"] == pytest.approx(error, rel=2e-3)
    # survival 3.8.12: summary(survfit(Surv(days, event) ~ tamoxifen), times = 1826, rmean = 1826)
    result = drflow.survival(frame.assign(time=data.days, status=data.event), **keys, estimators="naive")
    ours = [row(result, "naive", term)[["estimate", "std_error"]] for term in ("risk[1]", "restricted_mean[1]")]
    np.testing.assert_allclose(np.array(ours, float), [[0.4187899331, 0.0362287269], [1414.003296, 37.93637058]], 1e-8)
    assert result.diagnostics["follow_up"]["at_risk"].tolist() == [63, 60]


@pytest.mark.parametrize(("propensity", "censoring", "outcome"), list(product((True, False), repeat=3)))
def test_in_a_whole_population_each_estimator_is_exact_just_when_its_models_are_right(propensity, censoring, outcome):
    right = {"propensity_model": propensity, "censoring_model": censoring, "outcome_model": outcome}
    found = parameters(population(), weights="w", **{key: "X + Z" if ok else "Z" for key, ok in right.items()})
    weighted = propensity and censoring
    exact = {"aipw": weighted or outcome, "regression": outcome, "ipw": weighted, "horvitz_thompson": weighted}
    for estimator, values in found.items():
        error = np.abs(values[:2] - [0.3836632148, 0.2512059881]).max()
        assert error < 1e-10 if exact.get(estimator) else error > 0.004, estimator


def test_without_covariates_all_are_the_naive_one_on_tied_times():
    table = drflow.survival(sample(tied=True), **ROLES, horizons=[1, 4], covariates=[], estimators="all").estimates
    for _, rows in table.groupby("estimator"):
        assert_same_numbers(rows, table[table["estimator"] == "naive"])


def test_counts_and_replicates_are_repeated_rows():
    frame = sample(150, tied=True).assign(n=np.random.default_rng(1).integers(4, size=150))
    repeated, keys = frame.loc[frame.index.repeat(frame.n)].sample(frac=1, random_state=0), KEYS | {"estimators": "all"}
    counted = drflow.survival(frame, **keys, counts="n")
    assert_same_numbers(counted, drflow.survival(repeated, **keys))
    for estimator, values in parameters(frame, np.array([1.0 * frame.n, np.ones(150)])).items():
        assert values[0, 1] == pytest.approx(row(counted, estimator, "risk[1]")["estimate"], abs=1e-8)


@pytest.mark.parametrize("case", ["three arms", "capped and truncated"])
def test_the_derivatives_are_the_numerical_ones_across_many_tiles(case, monkeypatch):
    monkeypatch.setattr(recursion, "_ROWS", 128)
    frame, keys = sample(), KEYS | {"horizons": [1.5, 4], "estimators": "all"}
    if case == "three arms":
        frame, keys = frame.assign(A=frame.A * (1 + frame.index % 2), w=1 + frame.Z), keys | {"weights": "w"}
    else:
        frame = frame.assign(time=np.ceil(frame.time / 3), X=frame.X.where(frame.index > 2, 4.0))
        keys |= POOLED | {"truncate": 0.45, "horizons": [2, 3]}
        result = drflow.survival(frame, **keys | {"estimators": "naive"})
        assert said(result, "a hazard above 1")
        assert said(result, "'truncate' raised the probability of staying uncensored")
    assert_derivatives_match(frame, design="survival", **keys)


def test_the_time_lost_is_the_area_under_the_curve_and_a_curve_is_the_risk_at_each_horizon(monkeypatch):
    monkeypatch.setattr(curves, "MOST_POINTS", 24)
    frame, keys = sample(tied=True), KEYS | {"estimators": "all"}
    result, early = drflow.survival(frame, **keys), drflow.survival(frame, **keys | {"horizons": 2})
    for (estimator, arm), curve in result.diagnostics["curves"].groupby(["estimator", "arm"]):
        assert curve["at_risk"].tolist() == [(frame.time[int(arm) == frame.A] >= time).sum() for time in range(5)]
        mean = row(result, estimator, f"restricted_mean[{arm}]")["estimate"]
        assert 4 - mean == pytest.approx(curve["estimate"].iloc[:4].sum(), abs=1e-12)
        same = early.estimates.query("estimator == @estimator and term == @curve.term.iloc[0]")
        assert_same_numbers(curve[curve["time"] == 2], same, ("estimate", "std_error", "conf_low", "conf_high"))


def test_the_causes_add_up_to_any_event():
    frame = sample()
    first, second, either = (
        parameters(frame),
        parameters(frame, event=2),
        parameters(frame.assign(status=frame.status > 0)),
    )
    for estimator in ("naive", "ipw"):
        np.testing.assert_allclose((first[estimator] + second[estimator])[:2], either[estimator][:2], atol=1e-12)


def test_without_censoring_before_the_horizon_ipw_is_that_of_a_binary_outcome():
    frame = sample().query("status > 0 or time > 4").eval("y = (status == 1) & (time <= 4)")
    binary = drflow.point_treatment(frame, outcome="y", treatment="A", covariates=["X", "Z"], estimators="ipw")
    assert_same_numbers(drflow.survival(frame, **KEYS, estimators="ipw").estimates[:4], binary.estimates[:4])


@pytest.mark.defaults
def test_the_jackknife_is_that_of_analyses_without_each_cluster_and_the_report_has_the_curves(tmp_path):
    frame = sample(200).assign(site=np.arange(200) % 5)
    result = drflow.survival(frame, **KEYS, cluster="site", estimators="aipw", bootstrap=4)
    risks = np.array([parameters(frame[frame.site != site], estimators="aipw")["aipw"] for site in range(5)])
    ours = row(result, "aipw", "difference[1 vs 0]")
    assert (ours["se_method"], ours["boot_failed"]) == ("jackknife", 0)
    assert ours["std_error"] == pytest.approx(2 * np.std(risks[:, 1] - risks[:, 0]), rel=1e-6)
    html = result.to_html(tmp_path / "report.html").read_text()
    assert "<img" in section(html, "The risk over time")
    assert "includes the time after a competing event" in html


@pytest.mark.parametrize(
    "keys", [{"strata": "Z", "cluster": "unit"}, {"missing_covariates": "impute", "imputations": 2}]
)
def test_a_curve_has_t_intervals_in_a_survey_and_after_imputation(keys):
    frame = sample(tied=True).assign(unit=np.arange(300) % 4)
    frame = frame.assign(X=frame.X.where(frame.unit > 0)) if "imputations" in keys else frame
    curve = drflow.survival(frame, **KEYS, **keys, estimators="aipw").diagnostics["curves"].query("time == 2")
    margin = t.ppf(0.975, curve["df"]) * curve["std_error"] / (curve["estimate"] * (1 - curve["estimate"]))
    np.testing.assert_allclose(logit(curve["conf_high"]) - logit(curve["estimate"]), margin, equal_nan=False)
    assert len(curve) == 2


def test_imputation_knows_the_time_of_an_event():
    random = np.random.default_rng(0)
    x = random.normal(size=1000)
    time = np.ceil(10 * random.exponential(np.exp(-x)))
    frame = pd.DataFrame({"X": x, "A": np.arange(1000) % 2, "time": time, "status": 1})
    keys = KEYS | {"covariates": "X", "outcome_model": "A + X", "estimators": "regression"}
    gaps = drflow.survival(frame.assign(X=frame.X[:500]), **keys, missing_covariates="impute", imputations=2)
    # The truth is 1. Everybody has the event, so without the time it would be under a half.
    assert gaps.diagnostics["coefficients"].query("model == 'outcome model' and term == 'X'").coefficient.item() > 0.7


def test_a_cause_or_censoring_that_one_arm_never_has():
    frame = sample().query("A == 0 or status == 1")
    by_arm, pooled = parameters(frame), parameters(frame, censoring_model="A + X + Z")
    assert by_arm["ipw"][1] == pytest.approx(pooled["ipw"][1], abs=1e-9)
    assert parameters(frame, event=2)["aipw"][[1, 3]].tolist() == [0, 4]


def test_time_step_rounds_up():
    frame = sample()
    rounded = parameters(frame.assign(time=np.ceil(frame.time * 10)), horizons=3)["aipw"] / [1, 1, 10, 10]
    np.testing.assert_allclose(parameters(frame, time_step=0.1, horizons=0.3)["aipw"], rounded, atol=1e-12)


def test_a_fixed_end_is_noticed_and_its_remedy_removes_the_bias():
    frame, keys = (
        population(end=5).eval("status = status * (time < 5)"),
        KEYS | {"weights": "w", "counts": "n", "estimators": "ipw"},
    )
    frame["n"] = np.ceil(1000 * frame.w)
    frame["w"] /= frame.n
    result = drflow.survival(frame, **keys)
    assert row(result, "ipw", "risk[1]")["estimate"] - 0.2512059881 == pytest.approx(-0.0055, abs=1e-4)
    (remedy,) = re.findall(r"write '(end_of_study: \d+)'", " ".join(result.notes))
    mended = drflow.survival(frame, **keys, **yaml.safe_load(remedy))
    assert row(mended, "ipw", "risk[1]")["estimate"] == pytest.approx(0.2512059881, abs=1e-10)
    assert not said(mended, "end_of_study")


def test_a_status_of_1_and_2_is_warned_of_and_clean_data_are_not():
    frame, keys = sample(600).eval("status = 1 * (status > 0)"), KEYS | {"estimators": "naive"}
    clean, shifted = drflow.survival(frame, **keys), frame.assign(status=frame.status + 1)
    assert "!" not in repr(clean)
    assert said(drflow.survival(shifted, **keys), "write 'censored: 1' and 'event: 2'")
    mended = drflow.survival(shifted, **keys, censored=1, event=2)
    assert "!" not in repr(mended)
    assert_same_numbers(mended, clean)


def test_a_late_or_an_early_horizon_is_warned_of():
    result = drflow.survival(sample(), **KEYS | {"horizons": [0.1, 16], "estimators": "naive"})
    for words in ("by the horizon 0.1 among", "reached the horizon 16", "of staying uncensored to the horizon 16"):
        assert said(result, words)


def test_a_subject_with_no_chance_of_staying_is_refused_until_truncated():
    frame = sample(tied=True)
    frame = frame.assign(time=np.ceil(frame.time / 5), status=frame.status.where(frame.X < 0.5, 0))
    frame.loc[0, ["X", "time"]] = [2.5, 3]
    keys = KEYS | {"horizons": 2, "estimators": "ipw"}
    with pytest.raises(drflow.InputError, match="no chance of being followed"):
        drflow.survival(frame, **keys)
    assert drflow.survival(frame, **keys, truncate=0.05).diagnostics["censoring_weights"]["largest_weight"].max() <= 400


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({}, {"horizons": 400}, "The horizon 400 is beyond"),
        ({}, {"horizons": 0}, "horizons"),
        ({}, {"time_step": 3}, "no multiple of 'time_step'"),
        ({}, {"end_of_study": 3}, "after 'end_of_study'"),
        ({}, {"target_model": "A"}, "no 'target_model'"),
        ({}, {"outcome_model": {"learner": "lasso"}}, "does not support a learner"),
        ({}, {"censoring_model": "X + time"}, "'time' is the time of the outcome"),
        ({}, {"event": 0}, "both the event and censored"),
        ({}, {"censored": 7}, "'7' is not a level"),
        ({"time": lambda f: f.time - 1}, {}, "is negative in"),
        ({"time": lambda f: f.time.where(f.index > 0)}, {}, "is missing in 1 row"),
        ({"status": lambda f: np.where(f.status, "dead", "alive")}, {"event": "dead"}, "as 'censored'"),
    ],
)
def test_faults_are_refused(columns, keys, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.survival(sample().assign(**columns), **KEYS | keys)


def test_each_key_reaches_only_the_fits_that_need_it():
    keys = KEYS | {"design": "survival", "propensity_model": "X", "outcome_model": "X"}

    def refitted(**changes):
        return [stage for stage in FITS if settings(validate(keys), stage) != settings(validate(keys | changes), stage)]

    assert refitted(horizons=2) == []
    assert refitted(covariates="X") == refitted(censoring_model="Z") == ["fit_propensity"]
    assert refitted(competing_model="Z") == ["fit_outcome"]


def test_a_trial_has_the_arms_shares_for_its_propensities_and_no_talk_of_confounding():
    frame = sample().assign(A=np.arange(300) % 2)
    result = drflow.survival(frame, **KEYS, randomised=True)
    assert_same_numbers(result, drflow.survival(frame, **KEYS, propensity_model="1"))
    assert "The randomised arms are adjusted for X and Z" in told(result) and "\n!" not in repr(result)
    assert "e_values" not in result.diagnostics and "confound" not in methods(result._report)
    assert "balance" not in result.diagnostics


def test_a_known_allocation_gives_the_weighted_share_of_events():
    frame = sample().query("status > 0 or time > 4").assign(p=lambda frame: np.where(frame.Z, 0.6, 0.5))
    keys = KEYS | {"estimators": "horvitz_thompson"}
    result = drflow.survival(frame, **keys, randomized=True, allocation={"column": "p"})
    terms = frame.eval("(status == 1) & (time <= 4)") * frame.A / frame.p
    found = row(result, "horvitz_thompson", "risk[1]")
    assert [found["estimate"], found["std_error"]] == pytest.approx([terms.mean(), terms.sem(ddof=0)])
    assert_same_numbers(result, drflow.survival(frame, **keys, propensity_model={"column": "p"}))
