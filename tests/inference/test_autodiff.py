"""Our own rules of differentiation, against autograd's for the same arithmetic."""

import numpy as np
import pytest

from drflow.inference.solvers.autodiff import jacobian, product, weighted_total

RANDOM = np.random.default_rng(0)
POINT, FIXED, COLUMNS, TRANSFORM = (RANDOM.normal(size=shape) for shape in ((3, 7), (3, 7), (7, 4), (4, 2)))


@pytest.mark.parametrize(
    "factors",
    [
        lambda x: (x, FIXED[0]),
        lambda x: (FIXED, np.exp(x)),
        lambda x: (x**2, np.exp(x)),
        lambda x: (x, np.exp(x[:, :1])),
        lambda x: (FIXED, x[0]),
    ],
    ids=["weights", "values", "both", "one value for all rows", "one row for all replicates"],
)
def test_a_weighted_total_and_a_product_have_the_derivatives_of_their_formulas(factors):
    ours = jacobian(lambda x: product(weighted_total(*factors(x), COLUMNS), TRANSFORM, TRANSFORM.T), POINT)
    plain = jacobian(lambda x: np.multiply(*factors(x)) @ COLUMNS @ TRANSFORM @ TRANSFORM.T, POINT)
    np.testing.assert_allclose(ours, plain, rtol=1e-12)
