"""A power of a group of terms is as large as its distinct terms."""

import formulaic
import pytest

import drflow
from drflow.data.formulas.formula import parse_formula


def power(columns, exponent):
    return f"({' + '.join(f'x{column}' for column in range(columns))})**{exponent}"


@pytest.mark.parametrize(("columns", "exponent", "terms"), [(7, 5, 120), (9, 9, 512), (3, 19, 8), (22, 3, 1794)])
def test_a_high_power_is_expanded(columns, exponent, terms):
    assert len(parse_formula(power(columns, exponent)).terms) == terms


def test_a_power_with_too_many_terms_is_refused():
    with pytest.raises(drflow.InputError, match="more than 2,000 terms"):
        parse_formula(power(14, 14))


@pytest.mark.parametrize(
    "text",
    [
        "d + (c + a + b)**3 - a:b",
        "d:(a + b + c)**2",
        "(a + b)**2:d + e",
        "d * (a*b + c)**(2) - 1",
        "((a + b)**2 + c + d)**2",
        "(a:b)**3 + (c + d)**1",
        "(a + b + c)**3 - (a + b)**2",
        "d / (a + b)**2",
    ],
)
def test_the_terms_and_their_order_are_formulaics(text):
    formula = parse_formula(text)
    terms = [":".join(formula.factors[at].source for at in term) or "1" for term in formula.terms]
    assert terms == [str(term) for term in formulaic.Formula(text)]
