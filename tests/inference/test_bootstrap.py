import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import assembled, row, said
from worlds import RIGHT, WRONG

import drflow
from drflow.designs import DESIGNS
from drflow.inference.estimation import bootstrap
from drflow.inference.solvers import secant

EFFECT = {"outcome": "y", "treatment": "a", "propensity_model": RIGHT, "outcome_model": WRONG}


def replicates(frame, numbers, batch_size, **keys):
    analysis, sample = assembled(frame, design="point_treatment", **keys)
    tasks = [(entry.function, analysis.problems[0]) for entry in analysis.estimators]
    return np.hstack(bootstrap(tasks, sample.sampling, 7, numbers, batch_size)), sample


@pytest.mark.parametrize("world", [{"family": "binomial"}, {"levels": 3, "lost": True}])
def test_a_replicate_equals_an_analysis_of_the_resampled_rows(world):
    # tmle keeps the range of the full sample's outcomes, so it is left out unless the outcome is binary.
    names = [name for name in DESIGNS["point_treatment"].estimators if name != "tmle" or "family" in world]
    names.remove("ctmle")  # it keeps the terms that it chose on the full sample
    frame, keys = worlds.treated(600, **world), EFFECT | {"estimators": names, "truncate": 0.15}
    draws, sample = replicates(frame, range(5), 5, **keys)
    resampled = frame.loc[frame.index.repeat(sample.sampling.resample(7, range(3, 4))[0].astype(int))]
    table = drflow.point_treatment(resampled, **keys).estimates
    np.testing.assert_allclose(draws[3], table["estimate"], rtol=1e-6)


def test_replicates_do_not_depend_on_their_batch():
    # With a wrong logistic model, cao's fit can be separated, and its limit is found only to about 1e-7.
    frame, keys = worlds.treated(1500, "binomial"), EFFECT | {"estimators": "all", "outcome_model": RIGHT}
    together, apart = replicates(frame, range(8), 8, **keys)[0], replicates(frame, range(4, 8), 1, **keys)[0]
    np.testing.assert_allclose(together[4:], apart, rtol=1e-9)


def test_failed_replicates_are_counted_and_shown():
    frame = worlds.treated(60).assign(a=lambda data: 1 * data.index.isin([3, 20, 41]))
    result = drflow.point_treatment(frame, outcome="y", treatment="a", covariates=[], bootstrap=300)
    _, sample = assembled(frame, design="point_treatment", outcome="y", treatment="a")
    untreated = int((sample.sampling.resample(1, range(300))[:, frame.a == 1].sum(axis=1) == 0).sum())
    assert untreated > 0
    assert (result.estimates.query("term != 'mean[0]'")["boot_failed"] == untreated).all()
    assert said(result, f"{untreated} of 300 bootstrap replicates")


@pytest.mark.parametrize(
    ("key", "model"), [("propensity_model", "propensity model"), ("outcome_model", "outcome model")]
)
def test_specification_tests_find_the_wrong_model(key, model):
    keys = {"propensity_model": RIGHT, "outcome_model": RIGHT, key: WRONG, "estimators": "aipw", "bootstrap": 100}
    result = drflow.missing_outcome(worlds.missing(3000), outcome="y", **keys)
    p_values = result.diagnostics["specification_tests"].set_index("model")["p_value"]
    assert p_values[model] < 0.001 < p_values.drop(model).item()
    assert said(result, f"The {model} looks wrong")
    assert list(result.estimates["estimator"]) == ["aipw"]


def test_specification_tests_of_saturated_models_are_not_testable():
    result = drflow.missing_outcome(worlds.missing(300), outcome="y", covariates="z", bootstrap=20)
    tests = result.diagnostics["specification_tests"]
    assert tests["p_value"].isna().all()
    assert tests["note"].str.startswith("not testable").all()


def test_truncation_is_one_rule_and_is_counted():
    import statsmodels.formula.api as smf

    frame = worlds.treated(500)
    fitted = smf.logit(f"a ~ {RIGHT}", frame).fit(disp=0).predict()
    result = drflow.point_treatment(frame, **EFFECT, truncate=0.3)
    expected = np.average(frame.y, weights=frame.a / fitted.clip(0.3, 0.7))
    assert row(result, "ipw", "mean[1]")["estimate"] == pytest.approx(expected)
    assert result.diagnostics["truncation"]["rows_changed"].item() == (abs(fitted - 0.5) > 0.2).sum()


@pytest.mark.parametrize(("family", "scale"), [("gaussian", 1e6), ("binomial", 1), ("poisson", 1)])
def test_refits_by_the_secant_method_equal_those_by_newton(monkeypatch, family, scale):
    frame, random = worlds.with_units(worlds.treated(6000, family)), np.random.default_rng(0)
    noise = pd.DataFrame(random.normal(size=(len(frame), 25))).add_prefix("n")
    frame = frame.assign(y=frame.y * scale + (scale - 1), **noise)
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x", "z", *noise], "weights": "w", "family": family}
    keys["estimators"] = ["regression", "ipw"]
    settled, refit = [], secant.Refitter.refit
    monkeypatch.setattr(secant.Refitter, "refit", lambda *given: settled.append(refit(*given)) or settled[-1].copy())
    quick = replicates(frame, range(8), 8, **keys)[0]
    assert [np.isfinite(each).all() for each in settled] == [True] * 3
    np.testing.assert_allclose(replicates(frame, range(8), 3, **keys)[0], quick, rtol=1e-10)

    # Also where it gives up on every replicate, and leaves them to Newton's method.
    monkeypatch.setattr(secant, "MAX_STEPS", 2)
    np.testing.assert_allclose(replicates(frame, range(8), 8, **keys)[0], quick, rtol=0, atol=1e-9 * scale)


def test_shards_do_not_matter_even_where_rounding_would():
    frame = worlds.treated(1000, "binomial").assign(w=np.random.default_rng(0).lognormal(0, 2.5, 1000))
    keys = EFFECT | {"estimators": "rotnitzky", "weights": "w"}
    shards = [replicates(frame, own, 25, **keys)[0] for own in (range(7), range(7, 23), range(23, 30))]
    np.testing.assert_array_equal(np.vstack(shards), replicates(frame, range(30), 25, **keys)[0])
