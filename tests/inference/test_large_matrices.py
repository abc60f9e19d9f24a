"""A design that is kept as its columns gives what the whole matrix gives."""

import numpy as np
import pandas as pd
import pytest

import drflow
from drflow.data import coder
from drflow.inference.solvers import choice, tall
from drflow.inference.solvers.basis import Basis, orthonormalise, triangle
from drflow.inference.solvers.columns import Columns, Sparse, held_once
from drflow.runs.stages.codec import load, save

ROWS = 600


def table():
    random = np.random.default_rng(0)
    x, site = random.normal(size=ROWS), random.integers(12, size=ROWS)
    a = 1 * (random.random(ROWS) < 1 / (1 + np.exp(-x)))
    columns = {
        "x": x,
        "site": [f"s{level}" for level in site],
        "a": a,
        "y": x + a + site / 9 + random.normal(size=ROWS),
    }
    return pd.DataFrame(columns).assign(dose=x + random.normal(size=ROWS), arm=random.integers(3, size=ROWS))


def design(origin=0.0):
    random = np.random.default_rng(1)
    indicators = np.eye(20)[random.integers(20, size=ROWS)][:, 1:]
    return np.column_stack([np.ones(ROWS), origin + random.normal(size=ROWS), indicators])


@pytest.mark.parametrize("origin", [0, 1e7])
def test_a_basis_that_is_not_held_has_the_same_products(origin, monkeypatch):
    monkeypatch.setattr(tall, "LARGE", 0)
    whole, rows = design(origin), np.arange(0, ROWS, 2)
    transform = orthonormalise(triangle(whole, rows))[0]
    basis, weights = (
        Basis.of(Columns.of(ROWS, whole.T), rows, transform),
        np.linspace(0, 1, 2 * len(rows)).reshape(2, -1),
    )
    expected = whole[rows] @ transform
    assert isinstance(basis.columns, tall.Rotated)
    np.testing.assert_allclose(basis.gram(np.ones((1, len(rows))))[0] / len(rows), np.eye(21), atol=1e-7)
    np.testing.assert_allclose(weights @ basis.columns, weights @ expected, atol=1e-5)
    np.testing.assert_allclose(basis.columns @ np.arange(21.0), expected @ np.arange(21.0), atol=1e-6)
    np.testing.assert_allclose(basis.columns**2, expected**2, atol=1e-6)


def test_stored_columns_stay_small_and_are_held_once(tmp_path):
    kept = Columns.of(ROWS, design().T)
    save(kept, tmp_path / "design")
    loaded = load(tmp_path / "design")
    assert [type(part) for part in loaded.parts] == [float, np.ndarray, *[Sparse] * 19]
    assert loaded.parts[1] is kept.parts[1]
    np.testing.assert_array_equal(loaded, design())


def test_columns_that_differ_in_one_row_are_both_held():
    first = np.arange(5000.0)
    second = np.where(first == 1, 0, first)
    assert held_once(first) is first and held_once(second) is second


@pytest.mark.parametrize(
    "keys",
    [
        {"treatment": "a", "estimators": ["aipw", "rotnitzky", "tmle"]},
        {"treatment": "a", "outcome_model": "a * bs(x, df=4) + site", "subset": "x > -2"},
        {"treatment": "a", "subset": "not (site == 's3' and a == 1)"},
        {"treatment": "dose"},
        {"treatment": "arm", "estimators": ["aipw", "ipw"]},
    ],
)
def test_estimates_and_notes_are_those_of_whole_matrices(keys, monkeypatch):
    keys = {"outcome": "y", "covariates": ["x", "site"], "bootstrap": 2, "estimators": ["aipw"]} | keys
    whole = drflow.point_treatment(table(), **keys)
    notes = whole.notes
    monkeypatch.setattr(tall, "LARGE", 0)
    monkeypatch.setattr(coder, "_PIECE", 5000)
    monkeypatch.setattr(choice, "_BLOCK", 0)
    kept = drflow.point_treatment(table(), **keys)
    pd.testing.assert_frame_equal(kept.estimates, whole.estimates, rtol=1e-8, atol=1e-8)
    assert kept.notes == notes


def test_a_long_list_selects_what_a_comparison_does():
    frame, keys = table().assign(id=np.arange(ROWS)), {"outcome": "y", "treatment": "a", "estimators": "naive"}
    listed = drflow.point_treatment(frame, **keys, subset=f"id in {list(range(0, 3000, 2))}")
    pd.testing.assert_frame_equal(listed.estimates, drflow.point_treatment(frame[::2], **keys).estimates)


def test_a_column_of_too_many_folds_is_refused():
    frame, learner = table().assign(id=np.arange(ROWS)), {"learner": "glm"}
    with pytest.raises(drflow.InputError, match=r"600 values, more than the limit of 100 folds.*'cluster: id'"):
        drflow.point_treatment(frame, outcome="y", treatment="a", covariates=["x"], outcome_model=learner, folds="id")
