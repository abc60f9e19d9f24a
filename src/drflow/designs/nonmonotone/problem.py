"""The visits of a sensitivity analysis, at one choice of gamma (Vansteelandt, Rotnitzky and Robins, 2007)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drflow.designs.nonmonotone.standardising import Standardisation
from drflow.designs.shared.tilting import calibration, capped, odds_of, solve_alpha
from drflow.designs.shared.visits.time_target import VisitTarget
from drflow.inference.estimation import Estimand, solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, concatenate
from drflow.inference.solvers.gls import generalised_least_squares
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import Fit, WorkingModel
from drflow.models.sequential.target import Target


@dataclass(frozen=True)
class Block:
    """Visits that share coefficients, one after another along the rows. Usually a single visit."""

    visits: Sequence[int]
    mechanism: Missingness
    model: WorkingModel
    selection: Array  # q for each unit of gamma, where the outcome was observed
    centred: Array  # the same, less its value at an average outcome

    def repeated(self, batch: Batch) -> Batch:
        """The case weights, once for each visit."""
        if len(self.visits) == 1:
            return batch
        return batch.once(lambda: Batch(concatenate([batch.weights] * len(self.visits)), batch.full_sample), self)

    def odds(self, batch: Batch, gamma: Array) -> Array:
        """o = R exp(H alpha + q). Its equations are weighted by the fitted probability: at q = 0, the MLE."""
        batch, pieces = self.repeated(batch), [0 * batch.weights[:, :1]]
        weights = batch.weights * self.mechanism.probability(batch).taken
        for group, part in enumerate(self.mechanism.model.group_fits):
            if len(part.rows):
                glm = calibration(self.mechanism, group, (gamma * self.selection)[None], weights)
                key = ("alpha", id(part), gamma[part.rows].tobytes())
                alpha = batch.remember(key, solve_alpha, self.mechanism, group, glm)
                solved(alpha, "No weights make those observed stand in for the missing at this gamma. Use fewer terms.")
                pieces.append(odds_of(self.mechanism, group, glm, alpha))
        return add(pieces)

    def tilt(self, gamma: Array, rows: Array) -> Array:
        """exp(q) at some rows, scaled to be at most 1."""
        exponent = (gamma * self.centred)[rows]
        return np.exp(exponent - exponent.max(initial=-np.inf))

    def mean_of_missing(self, batch: Batch, gamma: Array) -> Array:
        """m, from sum R exp(q) B (Y - m) = 0."""
        batch, coefficients = self.repeated(batch), []
        for group, part in enumerate(self.model.group_fits):
            tilt = np.zeros(len(gamma))
            tilt[part.rows] = self.tilt(gamma, part.rows)
            key, weights = ("theta", id(part), gamma[part.rows].tobytes()), batch.weights * tilt
            theta = batch.remember(key, self.model.fit_group, group, self.model.fitted_response, weights)
            coefficients.append(solved(theta, "The tilted outcome model has no solution at this gamma."))
        return Fit(self.model, coefficients).prediction.taken


@dataclass(frozen=True)
class Tilted:
    """A block at one gamma, in the terms of the estimators' formulas."""

    batch: Batch
    block: Block
    gamma: Array
    truncation: float

    @property
    def observed(self) -> Array:
        return self.block.mechanism.observed

    @property
    def outcome(self) -> Array:
        return self.block.model.fitted_response

    @property
    def odds(self) -> Array:
        return capped(self.block.odds(self.batch, self.gamma), self.truncation)

    @property
    def mean_of_missing(self) -> Array:
        return self.block.mean_of_missing(self.batch, self.gamma)


# An estimator gives each subject a weight and a pseudo-outcome at each visit.
PseudoOutcomes = Callable[[Tilted], tuple[Array | float, Array]]


@dataclass(frozen=True)
class Sensitivity:
    estimand: Estimand
    target: VisitTarget
    blocks: Sequence[Block]
    gammas: tuple[float, ...]  # with two arms, the reference's is second
    in_reference: Array
    truncation: float
    standardisation: Standardisation | None = None

    def tilted(self, batch: Batch, block: Block) -> Tilted:
        gamma = np.where(self.in_reference, self.gammas[-1], self.gammas[0])
        return Tilted(batch, block, np.tile(gamma, len(block.visits)), self.truncation)

    def by_visit(self, batch: Batch, rule: PseudoOutcomes) -> list[tuple[Array, Array]]:
        pairs, size = {}, len(self.in_reference)
        for block in self.blocks:
            if self.target.designs.keys() & set(block.visits):
                ones = np.ones((len(batch.weights), len(block.selection)))
                weights, outcomes = (ones * values for values in rule(self.tilted(batch, block)))
                for position, visit in enumerate(block.visits):
                    rows = slice(position * size, (position + 1) * size)
                    pairs[visit] = weights[:, rows], outcomes[:, rows]
        return [pairs[visit] for visit in self.target.designs]

    def solve(self, batch: Batch, rule: PseudoOutcomes, *, unadjusted: bool = False) -> Array:
        """Regress the pseudo-outcomes on the target's design: over several visits, with the optimal weight matrix."""
        pairs, designs, link = self.by_visit(batch, rule), list(self.target.designs.values()), self.target.link
        trial = None if unadjusted else self.standardisation
        weights = [(trial.weights(batch) if trial else batch.weights) * w for w, _ in pairs]
        total = add([(w * y) @ x for w, (_, y), x in zip(weights, pairs, designs, strict=True)])
        parameters = Target(designs, link).solve(weights, total)
        if trial:
            return parameters + trial.correction(batch, *self.target.designs)
        if unadjusted or link is None or len(designs) == 1:
            return parameters
        parameters = generalised_least_squares(batch.weights, pairs, np.array(designs), link, parameters)
        return solved(parameters, "Its weight matrix did not settle. Use a simpler target model, or fewer visits.")
