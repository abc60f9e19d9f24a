"""Generalised estimating equations with an unstructured, estimated weight matrix."""

from collections.abc import Sequence

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import implicit, inverse, is_traced, jacobian, stack, stop_gradient, transposed
from drflow.inference.solvers.basis import orthonormalise, triangle
from drflow.inference.solvers.linalg import project, pseudo_inverse
from drflow.inference.solvers.losses import Family
from drflow.inference.solvers.roots import ROUNDING_NOISE

MAX_STEPS = 300
SMALL_STEP = 1e-11


def generalised_least_squares(
    weights: Array, pairs: Sequence[tuple[Array, Array]], designs: Array, family: Family, start: Array
) -> Array:
    """Solve sum_i w_i (dh_i / d beta)' V^-1 e_i = 0, where e_it = u_it (y_it - h_it) and V = En[e e'].

    `pairs` holds (u, y), each (R, n), for each of the T `designs` (T, n, p).
    """
    visits, size, count = designs.shape
    factor = triangle(designs.reshape(-1, count))
    transform = orthonormalise(factor)[0]
    columns = designs.reshape(-1, count) @ transform
    inputs = (weights / weights.sum(axis=1, keepdims=True), *(stack(arrays) for arrays in zip(*pairs, strict=True)))
    numbers = [stop_gradient(array) for array in inputs]

    def pieces(beta: Array, shares: Array, u: Array, y: Array) -> tuple[Array, Array, Array]:
        mean = family.mean(beta @ columns.T).reshape(-1, visits, size)
        residual = u * (y - mean)
        weighted = residual * shares[:, None, :]
        precision, slope = inverse(weighted @ transposed(residual)), family.mu_eta(mean)
        return (slope * (precision @ weighted)).reshape(len(beta), -1) @ columns, precision, slope

    beta = stop_gradient(start) @ np.linalg.pinv(transform).T
    settled, length = np.zeros(len(beta), dtype=bool), np.full(len(beta), np.inf)
    for _ in range(MAX_STEPS):
        score, precision, slope = pieces(beta, *numbers)
        left = slope[..., None] * columns.reshape(designs.shape)
        right = (left * (numbers[0][:, None] * numbers[1])[..., None]).reshape(len(beta), visits, -1)
        information = left.reshape(len(beta), -1, count).mT @ (precision @ right).reshape(len(beta), -1, count)
        step = project(pseudo_inverse(information), score)
        beta[~settled] += step[~settled]
        # The step's length is measured in standard deviations of a residual.
        last, length = length, np.sqrt(np.abs((step * score).sum(axis=1)))
        settled |= ~(length > np.where(length < last, SMALL_STEP, ROUNDING_NOISE))
        if settled.all():
            break
    beta[~settled] = np.nan
    if is_traced(*inputs) and np.isfinite(beta).all():
        beta = implicit(beta, pieces(beta, *inputs)[0], -jacobian(lambda trial: pieces(trial, *numbers)[0], beta))
    return beta @ transform.T
