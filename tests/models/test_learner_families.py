import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import worlds
from helpers import row, said
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import mean_poisson_deviance

import drflow
from drflow.data.study.models import Learner
from drflow.models.learning.folds import assign_folds
from drflow.models.learning.generalised import PenalisedCV
from drflow.models.learning.learners import LEARNERS, family_notes, train
from drflow.models.learning.stacking import least_deviance

FAMILIES = {"poisson": sm.families.Poisson(), "binomial": sm.families.Binomial()}
QUICK = {"random_forest": {"n_estimators": 20}, "ensemble": {"members": ["glm", "gradient_boosting"], "cv": 2}}
COUNTS = {"outcome": "y", "covariates": ["x", "z"], "family": "poisson", "folds": "fold", "export_fitted": True}


def folded(frame):
    return worlds.with_units(frame).assign(fold=np.arange(len(frame)) % 2)


def by_statsmodels(frame, terms, response, rows, family):
    design = sm.add_constant(frame[terms])
    model = sm.GLM(response[rows], design[rows], FAMILIES[family], var_weights=frame.w[rows])
    return model.fit(tol=1e-12).predict(design)


def predictions(name, matrix, counts, new):
    learner = Learner(learner=name, **QUICK.get(name, {}))
    return train(learner, "poisson", matrix, 1.0 * counts, np.ones(len(counts)), 1, "model").mean(new)


@pytest.mark.parametrize("learner", ["glm", "gradient_boosting"])
def test_a_count_gets_the_poisson_fit_and_deviance_of_other_programs(learner):
    frame = folded(worlds.missing(400, "poisson"))
    result = drflow.missing_outcome(frame, **COUNTS, outcome_model={"learner": learner}, weights="w")
    seen, expected = frame.y.notna(), pd.Series(0.0, frame.index)
    for fold in (0, 1):
        rows, inputs = seen & (frame.fold != fold), frame[["x", "z"]]
        if learner == "glm":
            found = by_statsmodels(frame, ["x", "z"], frame.y, rows, "poisson")
        else:
            trees = HistGradientBoostingRegressor("poisson", max_depth=3, min_samples_leaf=10)
            found = trees.fit(inputs[rows], frame.y[rows], frame.w[rows] / frame.w[rows].mean()).predict(inputs)
        expected = expected.mask(frame.fold == fold, found)
    np.testing.assert_allclose(result.diagnostics["fitted_values"]["prediction"], expected, rtol=1e-7)
    loss = result.diagnostics["learners"].iloc[0]
    assert loss["measure"] == "Poisson deviance"
    assert loss["loss"] == pytest.approx(
        mean_poisson_deviance(frame.y[seen], expected[seen], sample_weight=frame.w[seen])
    )


# scikit-learn stops its logistic regression at a gradient of 1e-4.
@pytest.mark.parametrize(("family", "tolerance"), [("poisson", 1e-8), ("binomial", 5e-4)])
@pytest.mark.parametrize("design", ["dropout", "longitudinal_treatment"])
def test_regressions_of_later_predictions_follow_the_family(design, family, tolerance):
    random = np.random.default_rng(0)
    frame = folded(pd.DataFrame({"x": random.normal(size=1000)}))
    frame["later"] = frame.x + random.normal(size=1000)
    frame["y"] = worlds.draw_outcome(random, frame.x + frame.later, family)[0]
    frame["a1"], frame["a2"] = (1 * (random.random(1000) < worlds.expit(0.5 - frame[name])) for name in ("x", "later"))
    first, both = frame.a1 == 1, (frame.a1 == 1) & (frame.a2 == 1)
    keys = {"family": family, "folds": "fold", "weights": "w", "estimators": "regression"}
    models = [{"outcome_model": {"learner": "glm", "terms": terms}} for terms in ("x", "x + later")]
    if design == "dropout":
        data = frame.assign(y1=frame.y.sample(frac=1, random_state=0).to_numpy(), y=frame.y.where(both))
        data["y1"] = data.y1.where(first)
        visits = [
            model | {"outcome": name, "propensity_model": "x"} for model, name in zip(models, ("y1", "y"), strict=True)
        ]
        found = drflow.dropout(data, visits=visits, **keys).estimates.query("visit == 'y'").iloc[0]
    else:
        visits = [
            model | {"treatment": name, "propensity_model": "x"}
            for model, name in zip(models, ("a1", "a2"), strict=True)
        ]
        found = row(
            drflow.longitudinal_treatment(frame, outcome="y", visits=visits, **keys), "regression", "mean[always]"
        )
    expected = pd.Series(0.0, frame.index)
    for fold in (0, 1):
        last = by_statsmodels(frame, ["x", "later"], frame.y, both & (frame.fold != fold), family)
        expected = expected.mask(
            frame.fold == fold, by_statsmodels(frame, ["x"], last, first & (frame.fold != fold), family)
        )
    assert found["estimate"] == pytest.approx(np.average(expected, weights=frame.w), rel=tolerance)


@pytest.mark.parametrize(("family", "l1_ratio"), [("poisson", 1.0), ("binomial", 1.0), ("poisson", 0.0)])
def test_the_penalised_fit_and_its_penalty_match_statsmodels_on_repeated_rows(family, l1_ratio):
    random, penalties = np.random.default_rng(0), [0.3, 0.03, 0.001]
    matrix, times = random.normal(size=(80, 4)), random.integers(1, 5, 80)
    response, design = worlds.draw_outcome(random, 1 + matrix[:, 0], family)[0], sm.add_constant(matrix)

    def fitted(rows, penalty):
        rows = np.repeat(np.flatnonzero(rows), times[rows])
        model = sm.GLM(response[rows], design[rows], FAMILIES[family])
        return model.fit_regularized(alpha=np.array([0, *[penalty] * 4]), L1_wt=l1_ratio).predict(design)

    def deviance(penalty):
        folds = assign_folds(response, None, 2, 1, 0)[0]
        held_out = np.where(folds == 0, fitted(folds == 1, penalty), fitted(folds == 0, penalty))
        return FAMILIES[family].deviance(response, held_out, freq_weights=times)

    found = PenalisedCV(family, l1_ratio, penalties, cv=2).fit(matrix, response, 1.0 * times).predict(matrix)
    # statsmodels' own search stops at about this accuracy.
    np.testing.assert_allclose(found, fitted(times > 0, min(penalties, key=deviance)), rtol=1e-3)


def test_stacking_gives_counts_the_shares_of_least_deviance():
    random = np.random.default_rng(0)
    mean, weights = np.exp(random.normal(size=300)), random.uniform(0.2, 3, 300)
    counts, members = 1.0 * random.poisson(mean), np.array([mean + 0.5, 1.3 * mean**1.2, np.full(300, 1e40)])
    grid = np.linspace(0, 1, 501)
    best = min(
        grid, key=lambda share: mean_poisson_deviance(counts, [share, 1 - share] @ members[:2], sample_weight=weights)
    )
    assert 0 < best < 1
    assert least_deviance(members, counts, weights) == pytest.approx([best, 1 - best, 0], abs=grid[1])


@pytest.mark.parametrize("name", LEARNERS)
def test_every_learner_finds_counts_that_multiply_or_are_always_zero(name):
    random = np.random.default_rng(0)
    matrix = np.column_stack([random.uniform(-2, 2, 1200), random.integers(2, size=1200)])
    mean = matrix[:, 1] * np.exp(1 + matrix[:, 0])
    found = predictions(name, matrix[:600], random.poisson(mean[:600]), matrix[600:])
    assert found.min() >= 0
    assert np.mean((found - mean[600:]) ** 2) < 0.1 * mean.var()


def test_boosting_does_not_overshoot_a_few_large_counts():
    random = np.random.default_rng(0)
    few = np.arange(3000)[:, None] < 12
    found = predictions("gradient_boosting", 1.0 * few, random.poisson(0.1 + 200 * few[:, 0]), np.array([[0.0], [1.0]]))
    assert found == pytest.approx([0.1, 200], rel=0.2)


@pytest.mark.parametrize(
    ("family", "ignoring", "following"),
    [
        ("poisson", Ridge(), PoissonRegressor()),
        ("poisson", {"learner": "gradient_boosting", "loss": "squared_error"}, {"learner": "gradient_boosting"}),
        ("binomial", Ridge(), LogisticRegression()),
    ],
)
def test_a_learner_that_ignores_the_family_is_named(family, ignoring, following):
    frame, keys = folded(worlds.missing(200, family)), COUNTS | {"family": family}
    frame.loc[0, "x"] = -50
    warned, mended = (drflow.missing_outcome(frame, **keys, outcome_model=model) for model in (ignoring, following))
    assert said(warned, "by its own loss")
    assert warned.diagnostics["fitted_values"]["prediction"].min() >= 0
    assert not said(mended, "by its own loss")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_no_named_learner_is_said_to_ignore_the_family(family):
    assert not any(family_notes(Learner(learner=name), family) for name in LEARNERS)
