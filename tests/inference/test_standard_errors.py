import numpy as np
import pytest
import worlds
from helpers import assert_derivatives_match, assert_same_numbers, row
from worlds import RIGHT, WRONG

import drflow

MODELS = {"outcome": "y", "propensity_model": WRONG, "outcome_model": "x", "estimators": "all"}
EFFECT = MODELS | {"treatment": "a"}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("keys", [{}, {"target_model": "z"}, {"truncate": 0.45, "propensity_model": RIGHT}])
def test_jacobians_for_a_missing_outcome(family, keys):
    frame = worlds.with_units(worlds.missing(400, family))
    assert_derivatives_match(frame, design="missing_outcome", family=family, weights="w", **MODELS | keys)


@pytest.mark.parametrize(
    ("world", "keys"),
    [
        ({}, {}),
        ({"family": "binomial"}, {"outcome_model": "a * x"}),
        ({"family": "poisson", "lost": True}, {"family": "poisson"}),
        ({"levels": 3, "lost": True}, {}),
        ({"family": "binomial"}, {"target_model": "a * z"}),
        ({"lost": True}, {"population": "treated"}),
        ({}, {"population": "untreated", "truncate": 0.35}),
    ],
)
def test_jacobians_for_a_treatment(world, keys):
    assert_derivatives_match(worlds.treated(600, **world), design="point_treatment", **EFFECT | keys)


def test_jacobians_for_a_dose():
    assert_derivatives_match(worlds.dosed(300), design="point_treatment", **EFFECT)


def test_sandwich_equals_the_stacked_equations_written_out():
    frame = worlds.missing(500)
    x, seen, y = np.column_stack([np.ones(500), frame.x]), frame.y.notna().to_numpy(), frame.y.fillna(0).to_numpy()

    def equations(theta):
        p, m = worlds.expit(x @ theta[:2]), x @ theta[2:4]
        return np.column_stack([x * (seen - p)[:, None], x * (seen * (y - m) / p)[:, None], m - theta[4]])

    def jacobian(theta):
        return np.array([(equations(theta + h) - equations(theta - h)).sum(0) / 2e-6 for h in 1e-6 * np.eye(5)]).T

    theta = np.zeros(5)
    for _ in range(20):
        theta -= np.linalg.solve(jacobian(theta), equations(theta).sum(0))
    error = np.linalg.norm(np.linalg.solve(jacobian(theta), equations(theta).T)[4])
    found = row(drflow.missing_outcome(frame, outcome="y", covariates="x", estimators="wls"), "wls", "mean")
    assert (found["estimate"], found["std_error"]) == pytest.approx((theta[4], error), rel=1e-7)


@pytest.mark.parametrize("keys", [{}, {"weights": "related"}, {"counts": "n"}, {"cluster": "block", "counts": "n"}])
def test_sandwich_agrees_with_the_bootstrap(keys):
    frame = worlds.with_units(worlds.treated(1500, "binomial")).sort_values("y")
    frame = frame.assign(related=1 + 3 * frame.y, block=np.arange(1500) // 5)
    names = ["aipw", "wls", "bang_robins", "tmle", "ipw", "regression"]
    # bang_robins needs a propensity that clearly varies: otherwise its covariate is nearly the intercept.
    keys = EFFECT | keys | {"estimators": names, "propensity_model": RIGHT}
    table = drflow.point_treatment(frame, **keys, bootstrap=400).estimates
    # With 400 replicates, a standard deviation has a relative error of 3.5%.
    np.testing.assert_allclose(table["boot_std_error"], table["std_error"], rtol=0.15)


def test_counts_equal_repeated_rows():
    frame = worlds.with_units(worlds.treated(300, lost=True))
    repeated = frame.loc[frame.index.repeat(frame.n)]
    keys = EFFECT | {"weights": "w"}
    assert_same_numbers(drflow.point_treatment(frame, counts="n", **keys), drflow.point_treatment(repeated, **keys))


def test_copies_in_a_cluster_add_nothing():
    frame = worlds.treated(300).assign(person=range(300))
    once = drflow.point_treatment(frame, **EFFECT, bootstrap=5)
    twice = drflow.point_treatment(frame.loc[frame.index.repeat(2)], **EFFECT, cluster="person", bootstrap=5)
    assert_same_numbers(once, twice, ["estimate", "std_error", "boot_std_error"], tolerance=1e-6)


def test_the_scale_of_sampling_weights_is_irrelevant():
    frame = worlds.with_units(worlds.treated(300))
    results = [drflow.point_treatment(frame.assign(w=frame.w * scale), **EFFECT, weights="w") for scale in (1e-4, 1e5)]
    assert_same_numbers(*results)


def test_intervals_of_ratios_and_risks_are_symmetric_on_their_own_scales():
    result = drflow.point_treatment(worlds.treated(300, "binomial"), **EFFECT | {"estimators": "aipw"}, level=0.9)
    risks = [row(result, "aipw", f"mean[{level}]")["estimate"] for level in (0, 1)]
    ratio, odds = (row(result, "aipw", f"{kind}_ratio[1 vs 0]") for kind in ("risk", "odds"))
    assert ratio["estimate"] == pytest.approx(risks[1] / risks[0])
    assert odds["estimate"] == pytest.approx(risks[1] * (1 - risks[0]) / risks[0] / (1 - risks[1]))
    assert np.log(odds["conf_high"] / odds["estimate"]) == pytest.approx(
        1.644854 * odds["std_error"] / odds["estimate"]
    )
    risk = row(result, "aipw", "mean[1]")[["conf_low", "estimate", "conf_high"]].to_numpy(float)
    assert np.diff(np.log(risk / (1 - risk)), 2) == pytest.approx(0, abs=1e-12)
