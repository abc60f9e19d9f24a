"""A continuous treatment: a normal density with a linear mean, relative to a stabiliser of compact support."""

from dataclasses import dataclass

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.choice import Choice, Extra
from drflow.inference.solvers.products import Scaled
from drflow.models.mechanisms.mechanism import Covariates, Mechanism, Scores
from drflow.models.regression import OBSERVED, Prediction

NODES = 32
_TAIL_NODES = 16


def gauss_legendre(low: float, high: float, size: int) -> tuple[Array, Array]:
    nodes, widths = np.polynomial.legendre.leggauss(size)
    return low + (high - low) * (nodes + 1) / 2, widths * (high - low) / 2


@dataclass(frozen=True)
class Stabiliser:
    """The weight v(a) of each dose in the structural model: a parabola that is zero outside (low, high).

    The usual stabiliser, the marginal density of the dose, is wider than the density f(a | L) given covariates.
    Then v / f grows like exp(a^2), and the normalising integral of the three-step estimator's tilt diverges.
    """

    low: float
    high: float

    def __call__(self, dose: Array) -> Array:
        return 6 * np.maximum((dose - self.low) * (self.high - dose), 0.0) / (self.high - self.low) ** 3

    @property
    def nodes(self) -> Array:
        """The doses that serve as the levels of a continuous treatment."""
        return gauss_legendre(self.low, self.high, NODES)[0]

    @property
    def measure(self) -> Array:
        """v(a) da at the nodes."""
        return self(self.nodes) * gauss_legendre(self.low, self.high, NODES)[1]


@dataclass(frozen=True)
class Dose(Mechanism):
    """Its "probability" is f(a | L) / v(a), so that the inverse is the stabilised weight."""

    dose: Array
    stabiliser: Stabiliser

    def moments(self, batch: Batch) -> tuple[Array, Array]:
        """The fitted mean (R, n) and standard deviation (R, 1)."""
        mean = self.model.refit(batch).prediction.taken
        squares = (batch.weights * (self.dose - mean) ** 2).sum(axis=1, keepdims=True)
        return mean, np.sqrt(squares / batch.weights.sum(axis=1, keepdims=True))

    def _probability(self, batch: Batch) -> Prediction:
        mean, spread = self.moments(batch)
        nodes = self.stabiliser.nodes

        def of(level: int | None) -> Array:
            dose = self.dose if level is OBSERVED else nodes[level]
            stabiliser = self.stabiliser(dose)
            density = np.exp(_log_density(dose, mean, spread))
            return density / np.where(stabiliser > 0, stabiliser, 1.0) + np.where(stabiliser > 0, 0.0, 1e100)

        return Prediction(of)

    def scores(self, batch: Batch) -> Scores:
        mean, spread = self.moments(batch)
        residual = (self.dose - mean) / spread
        return [*self.model.scores(residual), [Scaled.of(residual**2 - 1)]]

    def tilted(self, batch: Batch, g: Covariates) -> Prediction:
        """The normal is an exponential family in (a W, a^2), so one concave fit moves it and adds the tilt."""
        (mean, spread), taken = self.moments(batch.untraced), g(OBSERVED)
        centre, scale, low, high = self.dose.mean(), self.dose.std(), self.stabiliser.low, self.stabiliser.high
        pieces = [
            gauss_legendre(low, high, NODES),
            gauss_legendre(min(self.dose.min(), low - 2 * scale) - 4 * scale, low, _TAIL_NODES),
            gauss_legendre(high, max(self.dose.max(), high + 2 * scale) + 4 * scale, _TAIL_NODES),
        ]
        grid, widths = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
        offset = _log_density(grid[:, None], mean[:, None], spread[:, None]) + np.log(widths)[:, None]
        standard, standard_taken = (grid - centre) / scale, (self.dose - centre) / scale
        replicates, count, rows = taken.shape
        squares = [np.broadcast_to(dose**2, (replicates, 1, rows)) for dose in standard]
        extra = [Extra.of(np.concatenate([g(node), squares[node]], axis=1)) for node in range(NODES)]
        extra += [Extra(np.array([count]), square) for square in squares[NODES:]]
        extra_taken = np.concatenate([taken, np.broadcast_to(standard_taken**2, (replicates, 1, rows))], axis=1)
        choice = Choice(
            self.model.bases[0], standard[:, None], standard_taken[None], batch.weights, offset, extra, extra_taken
        )
        ratio = np.exp(np.minimum(choice.log_ratio(choice.solve()), 300.0))
        tilted = self.probability(batch.untraced).taken * ratio
        return Prediction(lambda _: tilted)


def _log_density(dose: Array, mean: Array, spread: Array) -> Array:
    return -(((dose - mean) / spread) ** 2) / 2 - np.log(spread * np.sqrt(2 * np.pi))
