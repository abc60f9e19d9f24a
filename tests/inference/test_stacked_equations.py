"""Standard errors over visits, against M-estimators that are written out here and differentiated numerically."""

import numpy as np
import pytest
from helpers import row
from scipy.optimize import root
from worlds import expit

import drflow
from drflow.runs.simulation.generators.visits import changing_treatment, trial_with_dropout

SIZE = 600


def m_estimate(equations, sizes):
    """The last parameter and its sandwich error. `equations` takes blocks of these sizes, and gives a row a subject."""

    def stacked(theta):
        return np.column_stack(equations(*np.split(theta, np.cumsum(sizes)[:-1])))

    solution = root(lambda theta: stacked(theta).mean(0), np.zeros(sum(sizes)), tol=1e-12)
    theta, steps = solution.x, 1e-6 * np.eye(sum(sizes))
    assert np.abs(solution.fun).max() < 1e-10
    jacobian = np.array([(stacked(theta + step) - stacked(theta - step)).sum(0) / 2e-6 for step in steps]).T
    return theta[-1], np.linalg.norm(np.linalg.solve(jacobian, stacked(theta).T)[-1])


def with_intercept(frame, *columns):
    return np.column_stack([np.ones(len(frame)), frame[list(columns)].fillna(0)])


def scores(x, residual):
    return x * residual[:, None]


def assert_agrees(estimate, expected):
    assert (estimate["estimate"], estimate["std_error"]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("estimator", ["aipw", "ipw", "regression"])
def test_the_mean_after_dropout(estimator):
    frame = trial_with_dropout(np.random.default_rng(0), SIZE)
    x1, x2 = with_intercept(frame, "l0"), with_intercept(frame, "y1", "l1")
    r1, r2, y = frame.y1.notna().to_numpy(), frame.y2.notna().to_numpy(), frame.y2.fillna(0).to_numpy()

    def equations(alpha1, alpha2, beta1, beta2, mean):
        p1, p2, m1, m2 = expit(x1 @ alpha1), expit(x2 @ alpha2), x1 @ beta1, x2 @ beta2
        targets = {
            "aipw": m1 + r1 / p1 * (m2 - m1) + r2 / (p1 * p2) * (y - m2) - mean,
            "ipw": r2 / (p1 * p2) * (y - mean),
            "regression": m1 - mean,
        }
        staying = [scores(x1, r1 - p1), scores(x2, r1 * (r2 - p2))]
        return [*staying, scores(x1, r1 * (m2 - m1)), scores(x2, r2 * (y - m2)), targets[estimator]]

    visits = [{"outcome": y, "propensity_model": x, "outcome_model": x} for y, x in [("y1", "l0"), ("y2", "y1 + l1")]]
    result = drflow.dropout(frame, visits=visits, estimators=estimator)
    assert_agrees(row(result, estimator, "mean", visit="y2"), m_estimate(equations, [2, 3, 2, 3, 1]))


def test_the_effect_of_a_changing_treatment():
    frame = changing_treatment(np.random.default_rng(0), SIZE, visits=2)
    x1, x2 = with_intercept(frame, "l1"), with_intercept(frame, "a1", "l2")
    a1, a2, y = frame[["a1", "a2", "y"]].to_numpy().T

    def equations(alpha1, alpha2, never, effect):
        p1, p2 = expit(x1 @ alpha1), expit(x2 @ alpha2)
        untreated, treated = (1 - a1) * (1 - a2) / ((1 - p1) * (1 - p2)), a1 * a2 / (p1 * p2)
        return [scores(x1, a1 - p1), scores(x2, a2 - p2), untreated * (y - never), treated * (y - never - effect)]

    visits = [{"treatment": "a1", "propensity_model": "l1"}, {"treatment": "a2", "propensity_model": "a1 + l2"}]
    result = drflow.longitudinal_treatment(frame, outcome="y", visits=visits, estimators="ipw")
    assert_agrees(row(result, "ipw", "difference[always vs never]"), m_estimate(equations, [2, 3, 1, 1]))
