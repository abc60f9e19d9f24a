"""`ctmle`, and the `targets` of `rotnitzky`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_derivatives_match, assert_same_numbers, row, said
from scipy.special import expit

import drflow
from drflow.data.study.scopes import settings
from drflow.designs import validate
from drflow.models.sequential.variance import Variance
from drflow.runs.simulation.generators.instruments import with_instruments
from drflow.runs.simulation.generators.visits import trial_with_dropout

EFFECT = "difference[1 vs 0]"
KEYS = {"outcome": "y", "treatment": "a", "propensity_model": "w2 + z1", "outcome_model": "a + w1"}
CTMLE = KEYS | {"estimators": "ctmle", "folds": 2}


def drawn(size, **options):
    return with_instruments(np.random.default_rng(0), size, **options)


def test_ctmle_keeps_the_confounder_that_the_outcome_model_lacks_and_says_so():
    result = drflow.point_treatment(drawn(4000), **CTMLE | {"estimators": ["ctmle", "regression"]})
    found, biased = row(result, "ctmle", EFFECT), row(result, "regression", EFFECT)
    assert abs(found["estimate"] - 1) < 3 * found["std_error"]
    assert biased["estimate"] - 1 > 4 * biased["std_error"]
    assert result.diagnostics["ctmle_terms"].set_index("term")["kept"]["w2"]
    assert said(result, "ctmle kept 'w2'")
    assert said(result, "hold that choice fixed")


def test_ctmle_of_a_missing_outcome_by_hand():
    frame = drawn(1500, strength=0, binary=1).assign(y=lambda data: data.y.where(data.a == 1))
    keys = {"propensity_model": "w2", "outcome_model": "w1", "estimators": "ctmle", "folds": 2}
    result, seen = drflow.missing_outcome(frame, outcome="y", **keys), frame.a == 1
    terms = result.diagnostics["ctmle_terms"]
    assert terms["kept"].all()
    assert terms["loss"].is_monotonic_decreasing
    x, w = sm.add_constant(frame.w1), sm.add_constant(frame.w2)
    logit = x @ sm.Logit(frame.y[seen], x[seen]).fit(disp=0).params
    clever = 1 / sm.Logit(frame.a, w).fit(disp=0).predict()
    epsilon = sm.GLM(frame.y[seen], clever[seen], sm.families.Binomial(), offset=logit[seen]).fit().params.iloc[0]
    m = expit(logit + epsilon * clever)
    squares = (frame.y - m).fillna(0) ** 2
    assert row(result, "ctmle", "mean")["estimate"] == pytest.approx(m.mean())
    assert terms["loss"].iloc[-1] == pytest.approx(squares.mean() + (squares * clever**2).mean() / len(frame))


def test_ctmle_depends_neither_on_the_order_of_the_rows_nor_on_how_they_are_counted():
    frame = drawn(300, binary=1).assign(n=lambda data: 1 + data.index % 3)
    counted = drflow.point_treatment(frame, **CTMLE, counts="n")
    repeated = drflow.point_treatment(frame.loc[frame.index.repeat(frame.n)].sample(frac=1, random_state=0), **CTMLE)
    assert_same_numbers(counted, repeated, tolerance=1e-6)
    pd.testing.assert_frame_equal(counted.diagnostics["ctmle_terms"], repeated.diagnostics["ctmle_terms"])


@pytest.mark.parametrize(
    "keys", [{"treatment": "level", "outcome_model": "w1", "cluster": "site"}, {"target_model": "a"}]
)
def test_the_derivatives_of_ctmle(keys):
    frame = drawn(500).assign(level=lambda data: data.a + (data.w2 + data.z2 > 0), site=lambda data: data.index % 50)
    frame = frame.assign(y=frame.y.where(frame.index % 7 > 0))
    assert_derivatives_match(frame, design="point_treatment", **CTMLE | keys)


def test_ctmle_sees_the_seed_and_refuses_what_it_cannot_do():
    assert settings(validate(CTMLE | {"design": "point_treatment", "seed": 2}), "estimate")["seed"] == 2
    with pytest.raises(drflow.InputError, match="'ctmle' does not support a population"):
        drflow.point_treatment(drawn(100), **CTMLE, population="overlap")
    with pytest.raises(drflow.InputError, match="'ctmle' does not support a learner"):
        drflow.point_treatment(drawn(100), **CTMLE | {"outcome_model": {"learner": "glm"}})


def test_only_the_targets_are_searched_for(monkeypatch):
    frame, keys, searches = drawn(400, strength=0.3), KEYS | {"estimators": "rotnitzky"}, []
    default = drflow.point_treatment(frame, **keys)
    assert_same_numbers(
        drflow.point_treatment(frame, **keys, targets=list(default.estimates["term"])), default, ["estimate"]
    )
    minimiser = Variance.minimiser
    monkeypatch.setattr(Variance, "minimiser", lambda self: searches.append(self) or minimiser(self))
    one = drflow.point_treatment(frame, **keys, targets=EFFECT)
    assert len(searches) == 1
    assert one.estimates["term"].equals(default.estimates["term"])
    assert 0 < abs(row(one, "rotnitzky", EFFECT)["estimate"] - row(default, "rotnitzky", EFFECT)["estimate"]) < 0.1
    visits = [{"outcome": "y1"}, {"outcome": "y2"}]
    trial = trial_with_dropout(np.random.default_rng(0), 300)
    drflow.dropout(trial, visits=visits, covariates="l0", group="arm", estimators="rotnitzky", targets=EFFECT)
    assert len(searches) == 1 + len(visits)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"targets": "difference[1 v 0]"}, "Did you mean"), ({"targets": EFFECT, "estimators": "aipw"}, "does not run")],
)
def test_faulty_targets_are_refused(keys, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.point_treatment(drawn(100), **KEYS | keys)
