import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import assert_derivatives_match, assert_same_numbers, errors_in_standard_errors, row, said

import drflow
from drflow.runs.simulation.generators.shadow import shadow_variable

ROBUST = ["aipw", "extended_weights", "extended_outcome"]
KEYS = {"outcome": "Y", "shadow": "Z", "propensity_model": "X1 + I(X1**2)", "outcome_model": "X1 + X2 + I(X1**2)"}
WRONG = {"propensity": {"propensity_model": "X1"}, "outcome": {"outcome_model": "X1 + X2"}}


def shadowed(size, seed=0, **options):
    return shadow_variable(np.random.default_rng(seed), size, **options)


def table_of(cells):
    return pd.DataFrame(cells, columns=["Y", "Z", "n"])


@pytest.mark.parametrize("wrong", WRONG)
@pytest.mark.parametrize(("binary", "mean"), [(0, 0.15617), (1, 0.52893)])
def test_either_model_may_be_wrong_and_its_test_finds_it(binary, mean, wrong):
    result = drflow.shadow(shadowed(20_000, binary=binary), **KEYS | WRONG[wrong])
    robust = result.estimates[result.estimates["estimator"].isin(ROBUST)]
    assert errors_in_standard_errors(robust, {"mean": mean, "log_odds_ratio": 0.5})[ROBUST].max() < 4
    assert errors_in_standard_errors(result, {"mean": mean})["naive"] > 4
    p_values = result.diagnostics["specification_tests"].set_index("model")["p_value"]
    assert p_values[f"{wrong} model"] < 0.001 < p_values.drop(f"{wrong} model").item()


@pytest.mark.parametrize("wrong", WRONG)
def test_a_target_model_and_a_modified_odds_ratio(wrong):
    frames = [shadowed(10_000, seed, gamma=gamma).assign(site=seed) for seed, gamma in enumerate((0.2, 0.8))]
    keys = KEYS | WRONG[wrong] | {"odds_ratio_model": "site", "target_model": "site", "estimators": ROBUST}
    keys["propensity_model"] = f"site * ({keys['propensity_model']} + X2)"
    means = [frame.Y_full.mean() for frame in frames]
    truth = {"Intercept": means[0], "site": means[1] - means[0], "log_odds_ratio": 0.2, "log_odds_ratio:site": 0.6}
    assert errors_in_standard_errors(drflow.shadow(pd.concat(frames), **keys), truth).max() < 4


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        (lambda: shadowed(600), {}),
        (lambda: shadowed(1200, binary=1), {"target_model": "X1"}),
        (lambda: shadowed(900).assign(Z=lambda data: data.Z > 0.5), {"truncate": 0.3}),
        (lambda: shadowed(900), {"odds_ratio_model": "X2", "target_model": "X2"}),
    ],
)
def test_jacobians(change, keys):
    assert_derivatives_match(
        worlds.with_units(change()), design="shadow", weights="w", **KEYS | WRONG["outcome"] | keys
    )


def test_binary_data_without_covariates_have_a_closed_form_and_no_test():
    cells = [(0, 0, 400), (0, 1, 100), (1, 0, 60), (1, 1, 140), (None, 0, 150), (None, 1, 150)]
    result = drflow.shadow(table_of(cells), outcome="Y", shadow="Z", counts="n", covariates=[], bootstrap=400)
    missing_mean = (0.5 - 0.2) / (0.7 - 0.2)
    for name in (*ROBUST, "ipw", "regression"):
        assert row(result, name, "mean")["estimate"] == pytest.approx((200 + 300 * missing_mean) / 1000)
    gamma = row(result, "aipw", "log_odds_ratio")
    assert gamma["estimate"] == pytest.approx(np.log(missing_mean / (1 - missing_mean) / (200 / 500)))
    assert gamma["boot_std_error"] == pytest.approx(gamma["std_error"], rel=0.15)
    assert result.diagnostics["specification_tests"]["note"].str.startswith("not testable").all()
    assert result.diagnostics["missing_at_random"]["estimate"].item() == pytest.approx(2 / 7)


def test_no_root_is_an_explained_failure():
    cells = [(0, 0, 400), (0, 1, 100), (1, 0, 60), (1, 1, 140), (None, 0, 30), (None, 1, 270)]
    result = drflow.shadow(table_of(cells), outcome="Y", shadow="Z", counts="n", covariates=[])
    assert np.isnan(row(result, "aipw", "mean")["estimate"])
    assert "no root" in row(result, "aipw", "mean")["note"]
    assert row(result, "naive", "mean")["estimate"] == pytest.approx(2 / 7)


def test_a_weak_shadow_is_flagged_and_all_its_roots_are_reported():
    several = 0
    for seed in range(8):
        result = drflow.shadow(shadowed(500, seed, strength=0.1), **KEYS, estimators="aipw")
        signs = np.sign(result.diagnostics["gamma_equation"]["value"].dropna())
        assert len(result.diagnostics["roots"]) == (signs.diff().abs() == 2).sum()
        assert said(result, "weak shadow variable")
        assert said(result, "roots (") == (len(result.diagnostics["roots"]) > 1)
        several += said(result, "roots (")
    assert several


def test_phi_is_not_testable_when_the_two_models_share_their_terms():
    result = drflow.shadow(shadowed(800), outcome="Y", shadow="Z", covariates=["X1", "X2"])
    tests = result.diagnostics["specification_tests"].set_index("parameter")
    assert tests["note"]["phi"] == "not testable: zero by construction"
    assert np.isnan(tests["p_value"]["phi"])
    assert tests["p_value"]["psi"] > 0


@pytest.mark.parametrize(("factor", "shift"), [(1000, 5e4), (1, 1e4), (1e9, 0)])
def test_the_units_of_the_outcome_and_the_shadow_do_not_matter(factor, shift):
    frame = shadowed(800)
    before = drflow.shadow(frame, **KEYS).estimates
    after = drflow.shadow(frame.assign(Y=factor * frame.Y + shift, Z=frame.Z / 100 - 7), **KEYS).estimates
    is_mean = before["term"] == "mean"
    scale = np.where(is_mean, factor, 1 / factor)
    restored = after.assign(estimate=(after.estimate - shift * is_mean) / scale, std_error=after.std_error / scale)
    assert_same_numbers(restored, before)


def test_a_binary_shadow_for_a_continuous_outcome_is_flagged():
    assert said(drflow.shadow(shadowed(800).assign(Z=lambda data: data.Z > 0.5), **KEYS), "A binary shadow variable")
