"""The three-step estimator of Rotnitzky, Lei, Sued and Robins (2012), whose equations are cited."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.models.mechanisms.mechanism import NO_SUPPORT
from drflow.models.regression import Prediction
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import g_computation, plug_in, sequential_regressions, weighted_by
from drflow.models.sequential.variance import OutcomeFits, least_variance_fits


def rotnitzky(batch: Batch, problem: Problem) -> Array:
    """Solve En[b h] = En[b m], with m fitted so that En[w b (Y - m)] = 0 under an extended propensity model.

    1. Fit m with weights w, and h to its predictions.
    2. For each term k of `targets`, find the m_k under which AIPW has the least variance: equation (12).
    3. Add w b (m - h) and each w b (m_k - h) to the propensity model, equation (13). Repeat step 1 with the new w.

    Consistent if either model is right. If pi is, then each target has no more asymptotic variance than under
    weighting, or under AIPW with any coefficients in m. By default every reported term is a target.

    The sandwich stacks the equations of step 3, with the added covariates held fixed. Their errors have no effect of
    the first order: if pi is right their coefficients tend to zero, and if m is right no error in w has one.
    """
    return plug_in(batch, problem, weighted_by(tilted_weights(batch, problem)))


def tilted_weights(batch: Batch, problem: Problem) -> list[Array]:
    """The weights w at each visit, from the extended propensity models of step 3."""
    beta, fits = first_step(batch.untraced, problem)
    candidates = [fits, *least_variance_fits(batch.untraced, problem, beta, fits)]
    weights: list[Array] = []
    for visit, step in enumerate(problem.steps):
        probabilities = _extended_propensities(batch, problem, beta, candidates, visit)
        inverse = step.inverse_of(batch, probabilities).taken * step.uncensored
        solved(inverse, "Its extended propensity model did not converge. Use fewer terms.")
        weights.append(step.weighting.capped(inverse * weights[-1]) if weights else inverse)
    return weights


def first_step(batch: Batch, problem: Problem) -> tuple[Array, OutcomeFits]:
    """beta and m, under the propensity models as the study gives them."""
    weights = problem.weights(batch)
    chains = sequential_regressions(batch, problem, weighted_by(weights))
    fits = [[regression.weighted_fit(weights) for regression, _ in chain] for _, chain in chains]
    return problem.solve(batch, g_computation(chains)), fits


def _extended_propensities(
    batch: Batch, problem: Problem, beta: Array, candidates: Sequence[OutcomeFits], visit: int
) -> list[Prediction]:
    """Equation (13): a visit's models of treatment and of being observed, refitted with w b (m_k - h) added."""
    step, fixed = problem.steps[visit], batch.untraced
    earlier_weight = problem.weights(fixed)[visit - 1] if visit else 1.0

    def covariates(inverse: Prediction, level: int | None) -> Array:
        w = step.weighting.capped(inverse.at(level) * (inverse.at(level) < 1 / NO_SUPPORT) * earlier_weight)
        return _departures(problem, beta, candidates, visit, level, w)

    fitted, extended = [], []
    for mechanism in step.mechanisms:
        fitted.append(mechanism.probability(fixed))
        extended.append(mechanism.tilted(batch, partial(covariates, step.inverse_of(fixed, tuple(fitted)))))
    return extended


def _departures(
    problem: Problem, beta: Array, candidates: Sequence[OutcomeFits], visit: int, level: int | None, w: Array
) -> Array:
    """w b (m_k - h) at one visit for each candidate k, summed over the outcomes still to come: (R, K p, n)."""
    by_outcome = []
    for number, outcome in enumerate(problem.outcomes):
        if visit <= outcome.last:
            b = outcome.target_designs[visit].brief(level)
            gaps = np.stack([fits[number][visit].prediction.at(level) for fits in candidates], axis=1)
            gaps -= problem.target.mean(beta, b)[:, None]
            # Where m is h on all of a column's rows, rounding error must not become a covariate.
            squares = (gaps**2 if len(b) > 1 else np.vecdot(gaps, gaps)[..., None] / w.shape[1]) @ b**2
            real = squares > (1e-11 * np.abs(outcome.values).max()) ** 2 * (b**2).sum(axis=0)
            columns = gaps[:, :, None] * (w[:, None] * np.ascontiguousarray(b.T))[:, None]
            columns[~real] = 0.0
            by_outcome.append(columns.reshape(len(beta), -1, w.shape[1]))
    return add(by_outcome)
