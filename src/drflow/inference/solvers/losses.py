"""Convex losses of a linear predictor: the three outcome families, and those that calibrate weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import expit, logit


@dataclass(frozen=True)
class Loss:
    """Each function takes the predictor and then the loss's data, row by row."""

    value: Callable[..., Array]
    # Minus the first derivative, and the second derivative.
    derivatives: Callable[..., tuple[Array, Array | float]]
    # A Newton step that moves no predictor further than this cannot raise the loss. Where the third derivative is
    # bounded by the second, that holds while exp(r) < 1 + r + r^2.
    safe_reach: float = 1.79


@dataclass(frozen=True)
class Family:
    """An exponential family with its canonical link."""

    loss: Loss
    link: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    # The first and second derivatives of the inverse link, as functions of the mean.
    mu_eta: Callable[[Array], Array]
    mu_eta_derivative: Callable[[Array], Array]


def _log_loss(predictor: Array, y: Array) -> Array:
    size = np.abs(predictor)
    return size / 2 + (0.5 - y) * predictor + np.log(1 + np.exp(-size))


def _logistic(predictor: Array, y: Array) -> tuple[Array, Array]:
    mean = expit(predictor)
    return y - mean, mean - mean * mean


def exp(predictor: Array) -> Array:
    """Finite everywhere, so that rows of weight zero add zero."""
    return np.exp(np.minimum(predictor, 300.0))


def _exponential(predictor: Array, y: Array, exposure: Array | float = 1.0) -> tuple[Array, Array]:
    mean = exposure * exp(predictor)
    return y - mean, mean


SQUARED = Loss(lambda eta, y: (y - eta) ** 2 / 2, lambda eta, y: (y - eta, 1.0), safe_reach=np.inf)
LOGISTIC = Loss(_log_loss, _logistic)
# Solves sum x (y - exposure * exp(eta)) = 0: Poisson regression, and the calibration of odds.
EXPONENTIAL = Loss(lambda eta, y, exposure=1.0: exposure * exp(eta) - y * eta, _exponential)

GAUSSIAN = Family(SQUARED, lambda m: m, lambda eta: eta, lambda m: 0 * m + 1, lambda m: 0 * m)
BINOMIAL = Family(LOGISTIC, logit, expit, lambda m: m * (1 - m), lambda m: m * (1 - m) * (1 - 2 * m))
POISSON = Family(EXPONENTIAL, np.log, exp, lambda m: m, lambda m: m)
FAMILIES = {"gaussian": GAUSSIAN, "binomial": BINOMIAL, "poisson": POISSON}
