"""The stacked sandwich, as the derivative of an estimate with respect to its case weights.

If theta solves the stacked equations sum_i w_i psi_i(theta) = 0, then d theta / d w_i = A^-1 psi_i with
A = -sum_i w_i d psi_i / d theta. The sum of squares of these derivatives is the sandwich. Each solver states its
own equations and its block on the diagonal of A (`implicit`). The blocks off the diagonal follow exactly, by the
chain rule, which autograd applies. No derivative is taken numerically.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import matmul
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, defvjp_argnums, primitive
from autograd.numpy.numpy_vjps import unbroadcast
from autograd.tracer import getval, isbox

from drflow.inference.solvers import Array
from drflow.inference.solvers.linalg import project, pseudo_inverse


def influence(estimator: Callable[[Array], Array], weights: Array) -> tuple[Array, Array]:
    """The estimate (p,) at case weights (n,), and its derivatives (p, n) with respect to them."""
    pull_back, estimate = make_vjp(estimator)(weights[None])
    return estimate[0], np.concatenate([pull_back(unit[None]) for unit in np.eye(estimate.shape[1])])


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """The derivatives (R, m, k) of a function from (R, k) to (R, m) that treats each replicate on its own."""
    pull_back, value = make_vjp(function)(point)
    return np.stack([pull_back(np.tile(unit, (len(point), 1))) for unit in np.eye(value.shape[1])], axis=1)


def implicit(root: Array, equations: Array, information: Array) -> Array:
    """Give a root (R, k), found without derivatives, the derivatives that its equations imply.

    `equations` (R, k) are evaluated at the root, from traced inputs. `information` (R, k, k) is minus their
    Jacobian with respect to the root.
    """
    return _root(equations, root, pseudo_inverse(information))


@primitive
def _root(equations: Array, root: Array, inverse: Array) -> Array:
    """NaN where it has no derivatives."""
    return root + project(inverse, 0 * equations)


def stop_gradient(array: Array) -> Array:
    """The numbers in an array, without their derivatives."""
    return getval(array)


def is_traced(*arrays: object) -> bool:
    return any(isbox(array) for array in arrays)


def stack(arrays: Sequence[Array], axis: int = 1) -> Array:
    return anp.stack(arrays, axis=axis) if is_traced(*arrays) else np.stack(arrays, axis=axis)


def concatenate(arrays: Sequence[Array], axis: int = 1) -> Array:
    return arrays[0] if len(arrays) == 1 else anp.concatenate(arrays, axis=axis)


def transposed(matrices: Array) -> Array:
    return anp.swapaxes(matrices, -1, -2)


def inverse(matrices: Array) -> Array:
    """Of symmetric matrices (R, k, k). Where one is singular, of its regular part."""
    fixed = pseudo_inverse(stop_gradient(matrices))
    return fixed - fixed @ (matrices - stop_gradient(matrices)) @ fixed if is_traced(matrices) else fixed


def add(arrays: Sequence[Array]) -> Array:
    """The sum of several arrays, without the pass that adding them to zero would cost."""
    return sum(arrays[1:], arrays[0])


def times(array: Array, factor: Array | float) -> Array:
    """Their product, without a pass if the factor is 1."""
    return array if isinstance(factor, float | int) and factor == 1 else array * factor


def product(array: Array, *matrices: Array) -> Array:
    """`array @ first @ second ...`, where only the array may carry derivatives."""
    return _product(array, matrices)


@primitive
def _product(array: Array, matrices: Sequence[Array]) -> Array:
    # One step for autograd, whose own rule for a product costs more than a small product does.
    return reduce(matmul, matrices, array)


@primitive
def weighted_total(weights: Array, values: Array, columns: Array) -> Array:
    """The sums (R, k) over the rows of weights (R, n) times values (R, n) or (n,) times fixed columns (n, k)."""
    return (weights * values) @ columns


def _weighted_total_rule(traced: Sequence[int], _: Array, inputs: Sequence[Array], __: object) -> Callable[..., Any]:
    def pull_back(g: Array) -> list[Array]:
        by_row = g @ inputs[2].T
        return [_summed_like(inputs[at], by_row * inputs[(1, 0)[at]]) for at in traced]

    return pull_back


def _summed_like(array: Array, derivatives: Array) -> Array:
    return derivatives if array.shape == derivatives.shape else unbroadcast(derivatives, anp.metadata(array))


def select(masks: Sequence[Array], arrays: Sequence[Array]) -> Array:
    """For each row, the value from the one array (R, n) whose mask (n,) holds there."""
    # Multiplying is quicker than np.where, whose branches the processor cannot predict.
    return add([array * mask.astype(float) for mask, array in zip(masks, arrays, strict=True)])


def clip(array: Array, low: float, high: float) -> Array:
    return anp.clip(array, low, high)


def take(array: Array, rows: Array) -> Array:
    """`array[..., rows]`, for distinct row numbers in increasing order."""
    return array if len(rows) == array.shape[-1] else _take(array, rows)


@primitive
def _take(array: Array, rows: Array) -> Array:
    return np.take(array, rows, axis=-1)


@primitive
def scatter(array: Array, rows: Array, size: int) -> Array:
    """The reverse of `take`: values at `rows` of the last axis, and zero elsewhere."""
    spread = np.zeros((*array.shape[:-1], size))
    spread[..., rows] = array
    return spread


@primitive
def expit(predictor: Array) -> Array:
    # In place and through numpy's vectorised exp: several times faster than scipy's expit.
    odds = np.negative(predictor)
    if not odds.max(initial=0.0) <= 100.0:
        np.minimum(odds, 100.0, out=odds)
    np.exp(odds, out=odds)
    odds += 1.0
    return np.divide(1.0, odds, out=odds)


def logit(probability: Array) -> Array:
    return np.log(probability / (1 - probability))


defvjp(_take, lambda _, array, rows: lambda g: scatter(g, rows, array.shape[-1]))
defvjp(scatter, lambda _, array, rows, size: lambda g: _take(g, rows))
defvjp(expit, lambda mean, _: lambda g: g * mean * (1 - mean))
defvjp(_root, lambda _, equations, root, inverse: lambda g: project(inverse.mT, g))
defvjp(_product, lambda _, array, matrices: lambda g: reduce(matmul, [matrix.T for matrix in matrices[::-1]], g))
defvjp_argnums(weighted_total, _weighted_total_rule)
