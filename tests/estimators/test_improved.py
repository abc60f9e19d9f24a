"""What the improved estimators promise beyond double robustness."""

import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import NHEFS_TERMS, ROOT, assembled, assert_same_numbers, extract, row, said
from scipy.optimize import least_squares
from worlds import RIGHT, WRONG

import drflow
from drflow.estimators.rotnitzky import first_step, rotnitzky, tilted_weights
from drflow.estimators.table import SHARED
from drflow.inference.resampling import Batch
from drflow.inference.solvers.products import Scaled, inner_products
from drflow.models.sequential.recursion import sequential_regressions
from drflow.models.sequential.variance import least_variance_fits
from drflow.runs.estimator_tables import markdown


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_equation_14_holds_at_the_final_fit(family):
    frame = worlds.missing(800, family)
    keys = {"outcome": "y", "family": family, "propensity_model": WRONG, "outcome_model": "x", "target_model": "z"}
    analysis, sample = assembled(frame, design="missing_outcome", **keys)
    (problem,), batch = analysis.problems, Batch(sample.sampling.weights[None])
    weights = tilted_weights(batch, problem)
    m = sequential_regressions(batch, problem, lambda step: step.weighted_fit(weights).prediction)[0][1][0][1].taken
    b = np.column_stack([np.ones(len(frame)), frame.z])
    h = problem.link.mean(rotnitzky(batch, problem) @ b.T)
    np.testing.assert_allclose((m - h + weights[0] * (frame.y.fillna(0).to_numpy() - m)) @ b / len(b), 0, atol=1e-10)
    assert np.abs(weights[0] - problem.weights(batch)[0]).max() > 0.01


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_step_2_nears_the_minimum_of_equation_12(family):
    """Against the equation as the paper prints it for a mean, minimised by scipy. The models share their terms."""
    shares_of_the_gain = []
    for seed in range(10):
        frame = worlds.missing(600, family, seed)
        analysis, sample = assembled(frame, design="missing_outcome", outcome="y", family=family, covariates=["x", "z"])
        (problem,), batch = analysis.problems, Batch(sample.sampling.weights[None])
        beta, first = first_step(batch, problem)
        (best,) = least_variance_fits(batch, problem, beta, first)
        design, seen = np.column_stack([np.ones(len(frame)), frame.x, frame.z]), frame.y.notna().to_numpy()
        pi = problem.steps[0].mechanisms[0].probability(batch).taken[0]
        given = frame.y.fillna(0).to_numpy(), beta.item(), seen / pi, (seen - pi)[:, None] * design
        before, after = ((influence(fits[0][0].prediction.taken[0], *given) ** 2).mean() for fits in (first, best))
        model = first[0][0].model
        eta = model.group_fits[0].transform @ first[0][0].coefficients[0][0]
        least = least_squares(
            lambda eta, x=design, mean=model.family.mean, given=given: influence(mean(x @ eta), *given), eta
        )
        shares_of_the_gain.append((before - after) / (before - (least.fun**2).mean()))
    # With a link, the penalty and the few steps give up some of the gain by design.
    assert min(shares_of_the_gain) > (0.99 if family == "gaussian" else 0.01)
    assert np.median(shares_of_the_gain) > 0.5


def influence(m, y, beta, w, scores):
    """M - U - rho'S."""
    residual = w * (y - beta) - (w - 1) * (m - beta)
    return residual - scores @ np.linalg.lstsq(scores, residual)[0]


def test_an_arms_mean_leaves_the_other_arms_fit_as_it_is():
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"]}
    analysis, sample = assembled(worlds.treated(300), design="point_treatment", **keys)
    (problem,), batch = analysis.problems, Batch(sample.sampling.weights[None])
    beta, first = first_step(batch, problem)
    moved = [
        [not np.array_equal(*pair) for pair in zip(fits[0][0].coefficients, first[0][0].coefficients, strict=True)]
        for fits in least_variance_fits(batch, problem, beta, first)
    ]
    assert moved == [[True, False], [False, True], [True, True]]


@pytest.mark.parametrize(("replicates", "shared"), [(1, True), (5, True), (5, False)])
def test_inner_products_equal_those_of_the_columns_written_out(replicates, shared):
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(5000, 3)), random.random((replicates, 5000))
    matrices = [x, x, x if shared else x**2]
    blocks = [[Scaled(random.normal(size=weights.shape), m, np.eye(3) + random.random((3, 3)) / 3)] for m in matrices]
    columns = np.concatenate([c.scale[:, :, None] * (c.matrix @ c.transform) for (c,) in blocks], axis=2)
    # The second time, from the products that were kept.
    for w in (weights, 1 - weights):
        expected = columns[..., :6].mT @ (w[..., None] * columns)
        np.testing.assert_allclose(inner_products(blocks[:2], w, blocks[2:]), expected, atol=1e-9)


def test_the_penalty_leaves_a_weakly_determined_linear_fit_at_its_minimum(monkeypatch):
    keys = {"outcome": "wt82_71", "treatment": "qsmk", "estimators": "rotnitzky"}
    keys |= dict.fromkeys(["propensity_model", "outcome_model"], NHEFS_TERMS)
    penalised = drflow.point_treatment(extract("nhefs"), **keys)
    monkeypatch.setattr("drflow.models.sequential.variance.LINEAR_PENALTY", 0.0)
    assert_same_numbers(penalised, drflow.point_treatment(extract("nhefs"), **keys), ["estimate"], tolerance=1e-4)


def test_caos_log_linear_fit_converges_where_the_models_share_their_terms():
    keys = {"outcome": "y", "family": "poisson", "covariates": ["x", "z"], "estimators": "cao", "bootstrap": 40}
    assert drflow.missing_outcome(worlds.missing(400, "poisson"), **keys).estimates["boot_failed"].item() == 0


@pytest.mark.long
def test_risks_stay_in_range_where_aipw_leaves_it():
    bounded = [entry.name for entry in SHARED if entry.in_range]
    outside = 0
    for seed in range(25):
        random = np.random.default_rng(seed)
        x = random.normal(size=80)
        y = np.where(random.random(80) < worlds.expit(-2 * x), random.random(80) < worlds.expit(2 * x - 3), np.nan)
        frame = pd.DataFrame({"x": np.exp(x), "y": y})
        result = drflow.missing_outcome(frame, outcome="y", covariates="x", estimators=["aipw", *bounded])
        estimates = result.estimates.set_index("estimator")["estimate"]
        assert 0 <= estimates["rotnitzky"] <= 1
        assert estimates[bounded].dropna().between(0, 1).all()
        if not -1e-9 < estimates["aipw"] < 1:
            outside += 1
            assert said(result, "aipw estimates a risk outside [0, 1]")
    assert outside


def test_rotnitzky_varies_least_when_the_outcome_model_is_wrong():
    random, size = np.random.default_rng(0), 20_000
    x = random.uniform(-2, 2, size)
    y = np.where(random.random(size) < worlds.expit(1.5 * x), 3 * np.abs(x) + x + random.normal(size=size), np.nan)
    keys = {"propensity_model": "x", "outcome_model": "I(exp(x))", "bootstrap": 200}
    result = drflow.missing_outcome(pd.DataFrame({"x": x, "y": y}), outcome="y", **keys)
    spread = result.estimates.set_index("estimator")["boot_std_error"]
    assert spread["rotnitzky"] < min(spread["ipw"], spread["aipw"])
    # With 200 replicates, a standard deviation has a relative error of 5%.
    assert row(result, "rotnitzky", "mean")["se_method"] == "sandwich"
    assert row(result, "rotnitzky", "mean")["std_error"] == pytest.approx(spread["rotnitzky"], rel=0.15)


def test_an_outcome_model_that_misses_the_target_is_widened():
    keys = {"outcome": "y", "propensity_model": RIGHT, "target_model": "z", "estimators": ["rotnitzky", "wls"]}
    narrow, wide = (drflow.missing_outcome(worlds.missing(500), outcome_model=terms, **keys) for terms in ("x", WRONG))
    np.testing.assert_allclose(narrow.estimates["estimate"], wide.estimates["estimate"], rtol=1e-7)
    assert said(narrow, "widened")
    assert not said(wide, "widened")


def test_saturated_models_make_all_estimators_equal():
    frame = worlds.treated(400, "binomial", lost=True)
    keys = {"covariates": "z", "response_model": "a * z", "estimators": "all"}
    table = drflow.point_treatment(frame, outcome="y", treatment="a", **keys).estimates
    exact = (frame[frame.a == 1].groupby("z").y.mean() * frame.z.value_counts(normalize=True)).sum()
    found = table.query("term == 'mean[1]' and estimator != 'naive'")
    np.testing.assert_allclose(found["estimate"], exact, rtol=1e-8)
    np.testing.assert_allclose(found["std_error"].dropna(), found["std_error"].iloc[0], rtol=1e-6)


def test_equations_without_a_solution_leave_an_empty_row():
    # Those observed all have a small x, so no weights can give them the others' mean of x.
    frame = pd.DataFrame({"x": np.r_[np.linspace(0, 1, 40), 0.2, 0.5, np.linspace(5, 6, 20)]})
    frame["y"] = np.where(frame.index < 40, frame.x + np.cos(frame.index) / 10, np.nan)
    keys = {"propensity_model": "1", "outcome_model": "x", "estimators": ["aipw", "bias_reduced", "bounded_ipw", "tan"]}
    result = drflow.missing_outcome(frame, outcome="y", bootstrap=5, **keys)
    assert result.estimates["estimate"].notna().tolist() == [True, False, False, False]
    assert result.estimates["note"][1:].str.startswith("No ").all()
    assert result.estimates.loc[1:, "std_error":"boot_high"].isna().all(axis=None)


@pytest.mark.parametrize("keys", [{"target_model": "a"}, {"population": "treated"}])
def test_an_unsupported_combination_is_refused_with_the_alternatives(keys):
    with pytest.raises(drflow.InputError, match=r"'cao' does not support .* These do: aipw, .*tmle"):
        drflow.point_treatment(worlds.treated(50), outcome="y", treatment="a", estimators=["aipw", "cao"], **keys)


def test_the_dose_response_curve_is_the_target_model():
    result = drflow.point_treatment(worlds.dosed(500), outcome="y", treatment="a", covariates="x", estimators="aipw")
    curve, (intercept, slope) = result.diagnostics["dose_response"], result.estimates["estimate"]
    np.testing.assert_allclose(curve["estimate"], intercept + slope * curve["dose"])


def test_the_docs_show_the_table_of_estimators():
    assert markdown() in (ROOT / "docs" / "estimators.md").read_text()


def test_a_separated_least_squares_fit_is_named():
    frame = worlds.with_units(worlds.treated(300, "binomial", lost=True))
    keys = {"propensity_model": WRONG, "outcome_model": "x", "weights": "w", "counts": "n", "estimators": "cao"}
    assert (
        "separated" in row(drflow.point_treatment(frame, outcome="y", treatment="a", **keys), "cao", "mean[1]")["note"]
    )
