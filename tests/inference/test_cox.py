"""The Cox solver, against statsmodels and against its own numerical derivatives."""

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from drflow.inference.solvers.autodiff import influence
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.cox import Cox, RiskSets

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(80, 2))
TIMES = np.ceil(4 * RANDOM.exponential(np.exp(-X @ [0.7, -0.4])))
EVENTS = RANDOM.random(80) < 0.7


@np.errstate(all="ignore")
def solve(weights, columns=X, events=EVENTS):
    return Cox(Basis(columns), RiskSets.of(TIMES, events), weights).solve()


def test_each_replicate_equals_statsmodels_on_its_repeated_rows():
    counts = np.random.default_rng(1).multinomial(80, np.full(80, 1 / 80), size=3)
    for ours, times in zip(solve(1.0 * counts), counts, strict=True):
        rows = np.repeat(np.arange(80), times)
        theirs = PHReg(TIMES[rows], X[rows], EVENTS[rows], ties="breslow").fit()
        np.testing.assert_allclose(ours, theirs.params, atol=1e-8)


def test_the_derivatives_are_the_numerical_ones_with_some_weights_negative():
    weights = np.where((np.arange(80) % 9 == 0) & (TIMES < 4), -0.3, 1.0)
    derivatives, nudges = influence(solve, weights)[1], 1e-5 * np.eye(80)
    np.testing.assert_allclose(derivatives.T, (solve(weights + nudges) - solve(weights - nudges)) / 2e-5, atol=1e-7)


def test_a_risk_set_below_zero_fails_its_replicate_alone():
    weights = np.array([np.ones(80), np.where(TIMES[EVENTS].max() <= TIMES, -1.0, 1.0)])
    assert np.isnan(solve(weights)).all(axis=1).tolist() == [False, True]


def test_a_group_without_events_gets_no_hazard_and_leaves_the_other_coefficient_alone():
    group = X[:, 1] > 0
    columns, events = np.column_stack([X[:, 0], group - 0.5]), EVENTS & ~group
    (slope, shift), (alone,) = (
        solve(np.ones((1, 80)), columns, events)[0],
        solve(1.0 * ~group[None], X[:, :1], events)[0],
    )
    assert shift < -20
    np.testing.assert_allclose(slope, alone, atol=1e-8)
