import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import assert_same_numbers, errors_in_standard_errors, extract, row, said
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from worlds import RIGHT, WRONG

import drflow
from drflow.models.learning.folds import assign_folds
from drflow.runs.simulation.generators.learning import nonlinear_confounding, sparse_confounding
from drflow.runs.simulation.generators.visits import changing_treatment, trial_with_dropout

EFFECT = "difference[1 vs 0]"
KEYS = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "estimators": ["aipw", "tmle"]}


def both(learner, **options):
    return {key: {"learner": learner, **options} for key in ("propensity_model", "outcome_model")}


def as_learners(visits):
    return [
        {key: {"learner": "glm", "terms": own} if key.endswith("model") else own for key, own in visit.items()}
        for visit in visits
    ]


def test_aipw_matches_doubleml():
    data = extract("nhefs").dropna(subset="wt82_71").assign(fold=lambda own: np.arange(len(own)) % 5)
    covariates = ["sex", "race", "age", "smokeintensity", "smokeyrs", "wt71"]
    keys = {
        "propensity_model": GaussianNB(),
        "outcome_model": Ridge(alpha=10),
        "folds": "fold",
        "covariates": covariates,
    }
    found = row(drflow.point_treatment(data, outcome="wt82_71", treatment="qsmk", **keys), "aipw", EFFECT)
    # DoubleML 0.11.4: DoubleMLIRM with these learners, and these folds given to set_sample_splitting.
    assert (found["estimate"], found["std_error"]) == pytest.approx((4.422350908674453, 0.9587639669180371), abs=1e-8)
    assert found["se_method"] == "influence_function"


def test_boosting_removes_the_bias_of_linear_models():
    frame, keys = nonlinear_confounding(np.random.default_rng(0), 3000), KEYS | {"covariates": ["x1", "x2", "x3", "x4"]}
    linear, boosted = (drflow.point_treatment(frame, **keys, **own) for own in ({}, both("gradient_boosting")))
    assert (
        errors_in_standard_errors(boosted, {EFFECT: 1}).max()
        < 3
        < 8
        < errors_in_standard_errors(linear, {EFFECT: 1}).min()
    )
    losses = boosted.diagnostics["learners"]
    assert (losses["loss"] < losses["loss_of_a_constant"]).all()


def test_post_lasso_copes_with_more_covariates_than_rows():
    frame = sparse_confounding(np.random.default_rng(0), 300, 320)
    result = drflow.point_treatment(frame, **KEYS | {"covariates": list(frame)[:-2]}, **both("post_lasso"))
    assert errors_in_standard_errors(result, {EFFECT: 1}).max() < 3
    assert row(result, "aipw", EFFECT)["std_error"] < 0.2


@pytest.mark.parametrize(
    ("learner", "options"),
    [
        ("lasso", {"terms": RIGHT, "cv": 2}),
        ("splines", {}),
        ("random_forest", {"n_estimators": 20, "min_samples_leaf": 15}),
        ("ensemble", {"members": ["glm", "post_lasso"], "terms": RIGHT, "cv": 2}),
    ],
)
@pytest.mark.parametrize(("family", "levels"), [("binomial", 2), ("gaussian", 3)])
@pytest.mark.long
def test_each_learner_finds_the_truth_with_sampling_weights(learner, options, family, levels):
    frame = worlds.treated(3000, family, levels)
    truth = {EFFECT: (frame.truth1 - frame.truth0).mean()}
    # Sampling depends on the treatment and the outcome, so only weighted learners describe the population.
    mean = frame.filter(like="truth").to_numpy()[frame.index, frame.a]
    frame["w"] = np.where((frame.a == 1) == (frame.y > mean), 1.0, 4.0)
    frame = frame[np.random.default_rng(1).random(len(frame)) < 1 / frame.w]
    keys = KEYS | both(learner, **options) | {"estimators": ["aipw", "tmle", "ipw", "regression"]}
    # So few trees may give a row no chance of its own arm.
    keys |= {"truncate": 0.01} if learner == "random_forest" else {}
    result = drflow.point_treatment(frame, **keys, weights="w", folds=2)
    assert errors_in_standard_errors(result, truth).max() < 4


@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
def test_learners_over_visits_are_doubly_robust(wrong):
    random = np.random.default_rng(0)
    visits, keys = as_learners(worlds.dropout_visits(wrong)), {"folds": 2, "estimators": ["aipw", "tmle"]}
    result = drflow.dropout(trial_with_dropout(random, 10_000), visits=visits, group="arm", **keys)
    assert errors_in_standard_errors(result.estimates.query("visit == 'y3'"), {"mean[0]": 1.5, EFFECT: 1.5}).max() < 4
    frame, keys = changing_treatment(random, 10_000, lost=1), {"outcome": "y", "folds": 2, "estimators": "tmle"}
    for target, truth in ((None, {"difference[always vs never]": 3.75}), ("cumulative", {"cumulative": 1.25})):
        result = drflow.longitudinal_treatment(
            frame, visits=as_learners(worlds.treatment_visits(wrong)), target_model=target, **keys
        )
        assert errors_in_standard_errors(result, truth).max() < 4


def test_no_row_is_predicted_by_a_learner_that_saw_it_or_its_cluster():
    frame = worlds.treated(200).assign(site=lambda data: data.index // 2)
    frame["x"] = frame.site * 1.0
    keys = {"outcome_model": {"learner": KNeighborsRegressor(1), "terms": "x + a"}, "cluster": "site"}
    fitted = drflow.point_treatment(frame, **KEYS, **keys, export_fitted=True).diagnostics["fitted_values"]
    assert (fitted.groupby(frame.site)["fold"].nunique() == 1).all()
    sources = fitted["prediction[a = 1]"].map(dict(zip(frame.y, fitted["fold"], strict=True)))
    assert sources.notna().all()
    assert (sources != fitted["fold"]).all()


def test_folds_are_stratified_and_come_from_the_seed():
    frame, keys = worlds.treated(203), KEYS | {"propensity_model": LogisticRegression(), "export_fitted": True}
    first, again, other = (
        drflow.point_treatment(frame, **keys, seed=seed).diagnostics["fitted_values"] for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again)
    assert (first["fold"] != other["fold"]).any()
    assert np.ptp(pd.crosstab(first["fold"], frame.a).to_numpy(), axis=0).max() <= 1


def test_exported_values_given_back_as_columns_reproduce_the_result():
    frame = worlds.treated(300)
    learned = drflow.point_treatment(frame, **KEYS, **both("glm"), export_fitted=True, bootstrap=5)
    columns = {
        "propensity_model": {"column": "probability[a = 1]"},
        "outcome_model": {"column": {k: f"prediction[a = {k}]" for k in (0, 1)}},
    }
    given = drflow.point_treatment(frame.join(learned.diagnostics["fitted_values"]), **KEYS, **columns, bootstrap=5)
    assert_same_numbers(learned, given, ["estimate", "std_error", "boot_std_error"], 1e-12)
    assert said(learned, "holds the folds and the learners' predictions fixed")


def test_known_probabilities_give_the_textbook_horvitz_thompson_variance():
    frame = worlds.missing(300).assign(p=lambda data: 0.5 + 0.2 * data.z)
    result = drflow.missing_outcome(frame, outcome="y", propensity_model={"column": "p"}, estimators="horvitz_thompson")
    terms = frame.y.fillna(0) / frame.p
    assert result.estimates.loc[0, ["estimate", "std_error"]].tolist() == pytest.approx(
        [terms.mean(), terms.sem(ddof=0)]
    )


def test_repeats_average_the_splits_and_add_their_spread():
    frame, keys = worlds.treated(200), KEYS | both("glm") | {"estimators": "aipw"}
    splits = assign_folds((frame.a.to_numpy() * 2 + 1) * 2, None, 5, 3, 1)
    each = pd.DataFrame(
        [row(drflow.point_treatment(frame.assign(f=own), folds="f", **keys), "aipw", EFFECT) for own in splits]
    )
    found = row(drflow.point_treatment(frame, repeats=3, **keys), "aipw", EFFECT)
    assert found["estimate"] == pytest.approx(each["estimate"].mean())
    assert found["std_error"] ** 2 == pytest.approx((each["std_error"] ** 2).mean() + each["estimate"].var(ddof=0))


def test_singly_robust_estimators_get_no_interval_and_parametric_ones_refuse():
    frame, keys = worlds.treated(200), KEYS | {"outcome_model": LinearRegression(), "bootstrap": 5}
    result = drflow.point_treatment(frame, **keys | {"estimators": "all"})
    assert row(result, "regression", EFFECT)["std_error":"boot_failed"].isna().all()
    assert "no valid interval" in row(result, "regression", EFFECT)["note"]
    assert row(result, "ipw", EFFECT)["se_method"] == "sandwich"
    with pytest.raises(drflow.InputError, match=r"'rotnitzky' does not support a learner.* These do: aipw, tmle"):
        drflow.point_treatment(frame, **keys | {"estimators": "rotnitzky"})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"learner": "forest"}, "Did you mean 'random_forest'"),
        ({"learner": "random_forest", "n_estimator": 3}, "n_estimators"),
    ],
)
def test_a_misspelt_learner_or_option_gets_a_suggestion(model, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.point_treatment(worlds.treated(100), **KEYS, outcome_model=model)


@pytest.mark.parametrize("right", range(4))
def test_han_wang_needs_just_one_right_candidate(right):
    formulas = [RIGHT if place == right else own for place, own in enumerate([WRONG, "z", WRONG, "x"])]
    candidates = {"propensity_model": formulas[:2], "outcome_model": formulas[2:]}
    result = drflow.point_treatment(worlds.treated(30_000), outcome="y", treatment="a", candidates=candidates)
    errors = errors_in_standard_errors(result, {"mean[0]": 0.6, EFFECT: 0.55})
    assert result.estimates["estimator"][0] == "han_wang"
    assert errors["han_wang"] < 4
    # aipw uses the first candidates only.
    assert (errors["aipw"] > 4) == (right % 2 == 1)
