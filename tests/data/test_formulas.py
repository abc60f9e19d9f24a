import formulaic
import numpy as np
import pytest
from helpers import FRAME, rows_of

import drflow
from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import parse_formula
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import design_matrices


@pytest.mark.parametrize(
    "text",
    [
        "x + g + C(k)",
        "x * g + I(x**2) + log(x)",
        "0 + g + x:g",
        "(x + k + g)**2 - x:k",
        "bs(x, df=4) + poly(k, 2) + cr(x, df=3):g",
        "C(g, contr.treatment('c')) + scale(x) + center(k) + I(x > 4)",
        "C(k, levels=[3, 1, 2]) / x",
    ],
)
def test_matrices_and_names_are_those_of_formulaic(text):
    ours, theirs = design_matrices(parse_formula(text), rows_of(FRAME)), formulaic.model_matrix(text, FRAME)
    assert ours.names == list(theirs.columns)
    np.testing.assert_allclose(ours.observed, theirs.to_numpy(float), atol=1e-12)


def test_predictions_reuse_the_knots_levels_and_centres_of_the_fit():
    setting = {Reference("x"): np.full(24, FRAME.x[5]), Reference("k"): np.full(24, 3.0)}
    matrices = design_matrices(parse_formula("bs(x, df=5) + C(k) + I(center(x)**2)"), rows_of(FRAME), [setting])
    np.testing.assert_allclose(matrices.counterfactual[0], np.tile(matrices.observed[5], (24, 1)))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "I(open('file'))",
        "I(x.__class__)",
        "{[i for i in x]}",
        "I((lambda: 1)())",
        "np.load('file')",
        "bs(x, df=exec('1'))",
        "I(x[0])",
        "I(f'{x}')",
        "C(g, levels=[x])",
    ],
)
def test_a_formula_cannot_run_code(text):
    with pytest.raises(drflow.InputError):
        design_matrices(parse_formula(text), rows_of(FRAME))


@pytest.mark.parametrize(("text", "message"), [("x + gap", "'gap' is missing in 8 rows"), ("log(k - 1)", "in 8 rows")])
def test_no_row_is_dropped(text, message):
    with pytest.raises(drflow.InputError, match=message):
        design_matrices(parse_formula(text), rows_of(FRAME))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gap > 2", [0, np.nan, 1]),
        ("not gap > 2", [1, np.nan, 0]),
        ("observed(gap) and gap > 2", [0, 0, 1]),
        ("k == 2 | gap < 0", [0, 1, 0]),
        ("g in ['a', 'c'] and k not in (3, 4)", [1, 0, 0]),
        ("1 < k <= 2", [0, 1, 0]),
        ("(k > 1) + (k > 2) + k^2", [1, 5, 11]),
    ],
)
def test_expressions(text, expected):
    np.testing.assert_array_equal(Expression(tokenise(text)).evaluate(rows_of(FRAME))[:3], expected)
