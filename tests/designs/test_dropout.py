import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import assert_derivatives_match, assert_same_numbers, errors_in_standard_errors, row, said
from worlds import dropout_visits

import drflow
from drflow.designs import DESIGNS
from drflow.runs.simulation.generators.visits import trial_with_dropout

PLAIN = [{"outcome": name} for name in ("y1", "y2", "y3")]
LONG = {"id": "id", "time": "t", "outcome": "y"}


def trial(size, binary=False):
    frame = trial_with_dropout(np.random.default_rng(0), size)
    return frame.assign(**{y: (frame[y] > 1).where(frame[y].notna()) for y in ("y1", "y2", "y3") if binary})


def long_trial(size):
    return worlds.lengthened(trial(size).rename(columns={"l0": "x"}).assign(l3=np.nan), ["y", "l"]).pipe(
        lambda long: pd.concat(
            [long, trial(size).reset_index(names="id").query("y1.isna()").assign(t=1, x=lambda f: f.l0)]
        )
    )[["id", "t", "arm", "x", "y", "l"]]


@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"group": "arm"}, {"mean[0]": 1.5, "difference[1 vs 0]": 1.5}),
        ({"target_model": "arm"}, {"Intercept": 1.5, "arm": 1.5}),
        ({"target_model": "arm * time"}, {"Intercept": 0, "time": 0.5, "arm:time": 0.5}),
    ],
)
def test_either_set_of_models_may_be_wrong(keys, truth, wrong):
    result = drflow.dropout(trial(30_000), visits=dropout_visits(wrong), estimators="all", **keys)
    errors = errors_in_standard_errors(result.estimates.query("visit not in ['y1', 'y2']"), truth)
    needs = errors.index.map(lambda name: DESIGNS["dropout"].estimators[name].needs)
    assert (errors[(needs != wrong) & (needs != "none")] < 4).all(), errors
    assert errors[needs == wrong].max() > 4, errors


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("keys", [{"group": "arm"}, {"target_model": "arm + time", "truncate": 0.49}])
def test_jacobians(keys, binary):
    frame = worlds.with_units(trial(500, binary))
    assert_derivatives_match(
        frame, design="dropout", visits=PLAIN, covariates="l0", weights="w", estimators="all", **keys
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_one_visit_is_a_missing_outcome(family):
    frame = worlds.with_units(worlds.missing(300, family))
    keys = {
        "covariates": ["x", "z"],
        "estimators": list(DESIGNS["dropout"].estimators),
        "bootstrap": 5,
        "cluster": "site",
    }
    visit, alone = (
        drflow.dropout(frame, visits=[{"outcome": "y"}], **keys),
        drflow.missing_outcome(frame, outcome="y", **keys),
    )
    assert_same_numbers(visit, alone, ["estimate", "std_error", "boot_std_error"], tolerance=1e-12)


def test_saturated_models_give_the_g_formula():
    frame = trial(1500, binary=True)
    visits = [
        {"outcome": y, "propensity_model": x, "outcome_model": x}
        for y, x in [("y1", "1"), ("y2", "y1"), ("y3", "y1 * y2")]
    ]
    expected = (
        frame.y3.astype(float)
        .groupby([frame.y1, frame.y2])
        .transform("mean")
        .groupby(frame.y1)
        .transform("mean")
        .mean()
    )
    table = drflow.dropout(frame, visits=visits, estimators="all").estimates.query(
        "visit == 'y3' and estimator != 'naive'"
    )
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-9)


@pytest.mark.parametrize("keys", [{"group": "arm"}, {"target_model": "arm * time"}])
def test_long_and_wide_data_give_the_same_numbers(keys):
    keys = keys | {"estimators": "all", "bootstrap": 4}
    formulas = ["l0", "l0 + y1 + l1", "l0 + y2 + l2"]
    visits = [visit | {"propensity_model": x, "outcome_model": x} for visit, x in zip(PLAIN, formulas, strict=True)]
    terms = "x + lag(y) + lag(l)"
    long = drflow.dropout(long_trial(400), **LONG, propensity_model=terms, outcome_model=terms, **keys)
    assert_same_numbers(drflow.dropout(trial(400), visits=visits, **keys), long, ["estimate", "std_error", "boot_low"])
    defaults = drflow.dropout(long_trial(400), **LONG, covariates="x", **keys)
    assert_same_numbers(drflow.dropout(trial(400), visits=PLAIN, covariates="l0", **keys), defaults)


def test_gaps_are_an_error_or_are_censored():
    complete = trial(300)
    gapped = complete.assign(y3=complete.y3.mask(complete.y2.isna(), 9.0))
    returned = complete.y2.isna()
    with pytest.raises(
        drflow.InputError, match=rf"{returned.sum()} subjects \(rows {returned.idxmax() + 1}, .*nonmonotone"
    ):
        drflow.dropout(gapped, visits=PLAIN)
    censored = drflow.dropout(gapped, visits=PLAIN, intermittent="censor")
    assert_same_numbers(censored, drflow.dropout(complete, visits=PLAIN))
    assert said(censored, f"{returned.sum()} later values went unused")


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda long: pd.concat([long, long.query("id == 7 and t == 1")]), {}, "'7 at 1'"),
        (
            lambda long: long.assign(arm=long.arm.mask((long.id == long.id[long.t == 3].min()) & (long.t == 1), 5)),
            {"group": "arm"},
            r"1 subject \(id '\d+'\)",
        ),
        (lambda long: long, {"outcome_model": "l"}, r"write lag\(l\)"),
        (lambda long: long, {"propensity_model": "y"}, "'y' is not in the past"),
    ],
)
def test_faults_in_long_data_are_named(change, keys, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.dropout(change(long_trial(100)), **LONG, **keys)


@pytest.mark.parametrize(("term", "message"), [("y3", "'y3' is not in the past at visit y1"), ("l1", "in the future")])
def test_a_formula_cannot_use_the_future(term, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.dropout(trial(100), visits=[{"outcome": "y1", "propensity_model": term}, *PLAIN[1:]])


def test_an_arm_without_dropout_and_a_constant_outcome_are_said():
    frame = trial(400, binary=True).query("arm == 0 or y3.notna()")
    frame = frame.assign(y1=frame.y1 * 0)
    result = drflow.dropout(frame, visits=PLAIN, covariates="l0", group="arm", estimators="all", bootstrap=5)
    assert said(result, "Nobody is missing among arm = 1")
    assert said(result, "never varies")
    for name in DESIGNS["dropout"].estimators:
        assert row(result, name, "mean[1]", visit="y3")["estimate"] == pytest.approx(frame.query("arm == 1").y3.mean())
        assert row(result, name, "mean[0]", visit="y1")["estimate"] == pytest.approx(0, abs=1e-9)
        assert row(result, name, "difference[1 vs 0]", visit="y3")["boot_failed"] == 0
