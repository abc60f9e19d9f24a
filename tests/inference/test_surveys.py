import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_numbers, extract, row, said
from scipy import linalg, stats

import drflow
from drflow.report.methods import methods
from drflow.runs.simulation.generators.surveys import two_stage_survey

MEAN = {"outcome": "y", "covariates": ["x"], "weights": "weight", "estimators": ["naive"]}
EFFECT = {"outcome": "y", "treatment": "a", "covariates": ["x", "rare"], "weights": "weight", "estimators": ["aipw"]}
DESIGN = {"strata": "stratum", "cluster": "psu"}
DIFFERENCE = "difference[1 vs 0]"


@pytest.fixture(scope="module")
def frame():
    return two_stage_survey(np.random.default_rng(1), strata=7)


def by_hand(frame, inside, units):
    """The textbook's error of a ratio, from the totals of all the units."""
    weights = frame["weight"] * inside
    scores = weights * (frame["y"] - np.average(frame["y"], weights=weights)) / weights.sum()
    totals = scores.groupby([frame["stratum"], units]).sum().groupby(level=0)
    return np.sqrt((totals.var() * totals.size()).sum())


def with_replicates(frame, factors):
    return frame.assign(**{f"rep{at}": frame["weight"] * factor for at, factor in enumerate(factors, 1)})


def half_samples(frame, rho=0.0):
    return 1 + (1 - rho) * linalg.hadamard(8)[:, 1 + frame["stratum"]] * (2 * frame["psu"].to_numpy() - 1)


def test_nhanes_agrees_with_statas_manual():
    # Stata's survey manual, "svy: mean zinc" on nhanes2f: 87.18207, with the error .4944827 and 31 degrees of freedom.
    keys = {"weights": "finalwgt", "strata": "stratid", "cluster": "psuid", "estimators": "naive"}
    found = row(drflow.missing_outcome(extract("nhanes"), outcome="zinc", covariates=[], **keys), "naive", "mean")
    assert found[["estimate", "std_error", "df"]].tolist() == pytest.approx([87.18207, 0.4944827, 31], rel=1e-6)
    assert found["conf_high"] == pytest.approx(87.18207 + stats.t.ppf(0.975, 31) * 0.4944827)


@pytest.mark.defaults
@pytest.mark.parametrize("clustered", [True, False])
def test_units_outside_a_domain_count(frame, clustered):
    inside, keys = (
        (frame["x"] > 1.2) & ~((frame["stratum"] == 2) & (frame["psu"] == 0)),
        DESIGN if clustered else {"strata": "stratum"},
    )
    data = frame.assign(inside=inside).sample(frac=1, random_state=0)
    found = row(drflow.missing_outcome(data, subset="inside", **MEAN, **keys), "naive", "mean")
    assert found["std_error"] == pytest.approx(by_hand(frame, inside, frame["psu"] if clustered else frame.index))
    assert (found["se_method"], found["df"]) == ("linearisation", (14 if clustered else 420) - 7)


@pytest.mark.parametrize("more", [{}, {"standard_errors": "jackknife"}, {"cluster": "psu"}])
def test_counts_equal_their_rows_within_strata(frame, more):
    some = frame.iloc[::3].assign(times=lambda rows: 1 + np.arange(len(rows)) % 3)
    keys = EFFECT | {"strata": "stratum", "subset": "x > -1.5"} | more
    counted = drflow.point_treatment(some, counts="times", **keys)
    rows = drflow.point_treatment(some.loc[some.index.repeat(some["times"])], **keys)
    assert_same_numbers(counted, rows, ("estimate", "std_error", "df"))


def test_the_stratified_jackknife_is_that_of_deleting_each_unit(frame):
    factors = [np.where(frame["stratum"] == h, 2.0 * (frame["psu"] != j), 1.0) for h in range(7) for j in range(2)]
    data = with_replicates(frame, factors)
    each = np.array(
        [drflow.point_treatment(data, **EFFECT | {"weights": f"rep{at + 1}"}).estimates["estimate"] for at in range(14)]
    )
    deleted = drflow.point_treatment(frame, standard_errors="jackknife", **EFFECT, **DESIGN).estimates
    assert deleted["std_error"].tolist() == pytest.approx(np.linalg.norm(each[::2] - each[1::2], axis=0) / 2)
    replicated = drflow.point_treatment(data, replicate_weights={"columns": "rep", "scale": 0.5}, **EFFECT)
    squares = (each - deleted["estimate"].to_numpy()) ** 2
    assert replicated.estimates["std_error"].tolist() == pytest.approx(np.sqrt(squares.sum(axis=0) / 2))
    assert replicated.estimates["df"].tolist() == [7] * 3
    with pytest.raises(drflow.InputError, match=r"jackknife within strata: the weights suggest 0\.5"):
        drflow.point_treatment(
            with_replicates(frame, factors), replicate_weights={"columns": "rep", "method": "jackknife"}, **EFFECT
        )


def test_the_rescaled_bootstrap_finds_the_linearised_error(frame):
    found = row(drflow.missing_outcome(frame, bootstrap=2000, subset="coin == 1", **MEAN, **DESIGN), "naive", "mean")
    assert found["boot_std_error"] == pytest.approx(found["std_error"], rel=0.05)


@pytest.mark.parametrize(
    ("keys", "scale"),
    [
        ({"method": "brr"}, 1 / 8),
        ({"method": "fay", "rho": 0.5}, 1 / 2),
        ({"method": "sdr"}, 4 / 8),
        ({"method": "bootstrap"}, 1 / 8),
        ({"method": "jackknife"}, 13 / 14),
    ],
)
def test_each_method_refits_everything_with_each_column(frame, keys, scale):
    factors = half_samples(frame, {"fay": 0.5, "sdr": 0.5}.get(keys["method"], 0.0))
    if keys["method"] == "jackknife":
        factors = [(2 * frame["stratum"] + frame["psu"] != unit) * 14 / 13 for unit in range(14)]
    data = with_replicates(frame, factors)
    result = drflow.point_treatment(data, replicate_weights={"columns": "rep"} | keys, **EFFECT)
    each = [
        row(drflow.point_treatment(data, **EFFECT | {"weights": f"rep{at + 1}"}), "aipw", DIFFERENCE)["estimate"]
        for at in range(len(factors))
    ]
    found = row(result, "aipw", DIFFERENCE)
    assert found["std_error"] == pytest.approx(np.sqrt(scale * ((each - found["estimate"]) ** 2).sum()))
    assert found["se_method"] == "replicate_weights" and pd.isna(found["boot_low"])


def test_a_negative_replicate_weight_is_used_as_it_is(frame):
    factors = half_samples(frame, 0.5)
    factors[0, :2] = -0.3
    keys = {"columns": "rep", "method": "sdr"}
    found = row(
        drflow.missing_outcome(with_replicates(frame, factors), replicate_weights=keys, **MEAN), "naive", "mean"
    )
    means = factors @ (frame["weight"] * frame["y"]) / (factors @ frame["weight"])
    assert found["std_error"] == pytest.approx(np.sqrt(((means - found["estimate"]) ** 2).sum() / 2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replicate_weights": {"columns": "rep", "method": "brr"}}, "do not vary as 'method: brr'"),
        ({"replicate_weights": {"columns": "rep", "method": "fay"}}, "go together"),
        ({"replicate_weights": {"columns": "rep"}}, "either 'method' or 'scale'"),
        ({"replicate_weights": {"columns": "rap", "scale": 1}}, "Correct the prefix"),
        ({"replicate_weights": {"columns": "rep", "scale": [1, 1]}}, "2 numbers for 8"),
        ({"replicate_weights": {"columns": "rep", "scale": 1}, "weights": "tiny"}, "whole weights"),
        ({"replicate_weights": {"columns": "rep", "scale": 1}, "weights": None}, "needs 'weights'"),
        ({"replicate_weights": {"columns": "rep", "scale": 1}, "bootstrap": 9}, "in place of 'bootstrap'"),
        ({"strata": "psu", "cluster": "psu"}, "name one column"),
    ],
)
def test_a_design_that_cannot_be_right_is_refused(frame, keys, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.missing_outcome(with_replicates(frame, half_samples(frame, 0.5)).assign(tiny=0.01), **MEAN | keys)


def test_a_lonely_unit_is_refused_with_a_remedy_that_works(frame):
    lonely = frame[(frame["stratum"] != 3) | (frame["psu"] == 0)]
    with pytest.raises(drflow.InputError, match="Where stratum is '3'") as refusal:
        drflow.missing_outcome(lonely, **MEAN, **DESIGN)
    derive = {"merged": str(refusal.value).split('"')[1]}
    assert drflow.missing_outcome(lonely, derive=derive, strata="merged", cluster="psu", **MEAN).estimates["df"][0] == 6
    assert drflow.missing_outcome(lonely, subset="stratum != 3", **MEAN, **DESIGN).estimates["df"][0] == 6


def test_codes_that_repeat_within_strata_are_noticed_but_not_sites_that_cross_them(frame):
    assert said(drflow.missing_outcome(frame, cluster="psu", **MEAN), "Set 'strata: stratum'")
    assert not said(drflow.missing_outcome(frame, **DESIGN, **MEAN), "repeat within")
    trial = frame.assign(site=np.arange(len(frame)) % 21, stratum=frame["coin"])
    assert not said(drflow.missing_outcome(trial, cluster="site", **MEAN), "repeat within")


def test_the_full_weight_is_no_replicate_and_a_derived_column_is(frame):
    data, keys = with_replicates(frame, half_samples(frame)), {"replicate_weights": {"columns": "rep", "method": "brr"}}
    expected = drflow.missing_outcome(data, **MEAN, **keys)
    numbered = drflow.missing_outcome(data.assign(rep0=data["weight"]), **MEAN | {"weights": "rep0"}, **keys)
    derived = drflow.missing_outcome(data.rename(columns={"rep8": "last"}), derive={"rep8": "last"}, **MEAN, **keys)
    for result in (numbered, derived):
        assert_same_numbers(result, expected, ("estimate", "std_error", "df"))


def test_the_methods_say_that_the_jackknife_kept_to_the_strata(frame):
    result = drflow.missing_outcome(frame, standard_errors="jackknife", **MEAN, **DESIGN)
    assert "within the strata of stratum at a time" in methods(result._report)
