import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import worlds
from helpers import (
    assembled,
    assert_derivatives_match,
    assert_same_numbers,
    errors_in_standard_errors,
    extract,
    row,
    said,
)
from worlds import treatment_visits

import drflow
from drflow.designs import DESIGNS
from drflow.runs.simulation.generators.visits import changing_treatment

EFFECT = "difference[always vs never]"
NAMES = list(DESIGNS["longitudinal_treatment"].estimators)
PLAIN = [{"treatment": name} for name in ("a1", "a2", "a3")]


def course(size, **options):
    return changing_treatment(np.random.default_rng(0), size, **options)


@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
@pytest.mark.parametrize(
    ("target", "truth"),
    [
        (None, {"mean[never]": 2.25, EFFECT: 3.75}),
        ("cumulative * z", {"Intercept": 2.25, "cumulative": 1, "cumulative:z": 0.5}),
        ("a1 + a2 + a3", {"Intercept": 2.25, "a1": 1.25, "a3": 1.25}),
    ],
)
def test_either_set_of_models_may_be_wrong(target, truth, wrong):
    result = drflow.longitudinal_treatment(
        course(30_000, lost=1), outcome="y", visits=treatment_visits(wrong), target_model=target
    )
    errors = errors_in_standard_errors(result, truth)
    needs = errors.index.map(lambda name: DESIGNS["longitudinal_treatment"].estimators[name].needs)
    assert (errors[(needs != wrong) & (needs != "none")] < 4).all(), errors
    assert errors[needs == wrong].max() > 4, errors


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("target", [None, "I(cumulative - 1) * z"])
def test_jacobians(target, binary):
    frame = course(900, lost=1)
    frame = frame.assign(y=(frame.y > 4).where(frame.y.notna())) if binary else frame
    visits = [
        {"treatment": f"a{t}", "propensity_model": f"I(l{t}**2)", "outcome_model": f"l{t} + s{t}"} for t in (1, 2, 3)
    ]
    assert_derivatives_match(frame, design="longitudinal_treatment", outcome="y", visits=visits, target_model=target)


def test_wages_match_ltmle():
    terms = {"propensity_model": "educ + black + lag(union) + lag(lwage)", "estimators": "ipw"}
    wages = extract("wages").assign(member=lambda data: data.union.where(data.year > 1984))
    result = drflow.longitudinal_treatment(wages, id="nr", time="year", treatment="member", outcome="lwage", **terms)
    # R ltmle 1.3-0. The extract keeps six decimals of the wage.
    assert row(result, "ipw", EFFECT)["estimate"] == pytest.approx(0.09026123481, abs=1e-6)


def test_saturated_models_match_ltmle():
    wide = extract("wages").pivot(index="nr", columns="year")
    wide.columns = [f"{name}{year % 100}" for name, year in wide.columns]
    visits = [
        {"treatment": "union84", "propensity_model": "1", "outcome_model": "union84"},
        {
            "treatment": "union85",
            "propensity_model": "union84 * married85",
            "outcome_model": "union84 * married85 * union85",
        },
    ]
    table = drflow.longitudinal_treatment(wide, outcome="lwage85", visits=visits).estimates
    np.testing.assert_allclose(
        table.query("term == @EFFECT and estimator != 'naive'")["estimate"], 0.2367115886, atol=1e-6
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_one_visit_is_a_point_treatment(family):
    frame = worlds.with_units(worlds.treated(400, family, lost=True))
    keys = {"outcome": "y", "covariates": ["x", "z"], "estimators": NAMES, "bootstrap": 5, "counts": "n"}
    visit = drflow.longitudinal_treatment(frame, visits=[{"treatment": "a"}], **keys)
    assert_same_numbers(
        visit, drflow.point_treatment(frame, treatment="a", **keys), ["estimate", "std_error", "boot_low"]
    )


@pytest.mark.parametrize("link", ["ols", "logit"])
def test_a_structural_model_is_the_projection_of_the_g_formula_over_all_regimes(link):
    frame = course(2000, visits=2).assign(w=lambda data: 1 * (data.s2 > 1.5))
    frame = frame.assign(y=1 * (frame.y > 2.5)) if link == "logit" else frame
    cells = []
    for z, a1, a2 in itertools.product((0, 1), repeat=3):
        own = frame[(frame.z == z) & (frame.a1 == a1)]
        mean = own.w.map(own[own.a2 == a2].groupby("w").y.mean()).mean()
        weight = (frame.z == z).mean() * ((frame.a1 == a1) & (frame.a2 == a2)).mean()
        cells.append({"z": z, "cumulative": a1 + a2, "mean": mean, "weight": weight})
    cells = pd.DataFrame(cells)
    family = sm.families.Binomial() if link == "logit" else sm.families.Gaussian()
    expected = smf.glm("mean ~ cumulative + z", cells, family=family, var_weights=cells.weight).fit(tol=1e-12).params
    visits = [
        {"treatment": "a1", "propensity_model": "z", "outcome_model": "z * a1"},
        {"treatment": "a2", "propensity_model": "z * a1 * w", "outcome_model": "z * a1 * w * a2"},
    ]
    table = drflow.longitudinal_treatment(frame, outcome="y", visits=visits, target_model="cumulative + z").estimates
    table = table[table["estimator"] != "naive"]
    np.testing.assert_allclose(table["estimate"], table["term"].map(expected), rtol=1e-7)


@pytest.mark.parametrize("target", [None, "cumulative * z"])
def test_long_and_wide_data_give_the_same_numbers(target):
    frame, keys = course(500, lost=1), {"outcome": "y", "target_model": target, "bootstrap": 4}
    terms = [f"z + l{t} + s{t}" + f" + a{t - 1}" * (t > 1) for t in (1, 2, 3)]
    visits = [visit | {"propensity_model": x, "outcome_model": x} for visit, x in zip(PLAIN, terms, strict=True)]
    formulas = dict.fromkeys(["propensity_model", "outcome_model"], "z + l + s + lag(a)")
    long = drflow.longitudinal_treatment(
        worlds.lengthened(frame, ["a", "l", "s"]), id="id", time="t", treatment="a", **formulas, **keys
    )
    assert_same_numbers(
        drflow.longitudinal_treatment(frame, visits=visits, **keys), long, ["estimate", "std_error", "boot_low"]
    )


def test_forty_visits_need_no_list_of_regimes():
    frame, visits = course(300, visits=40), [{"treatment": f"a{t}"} for t in range(1, 41)]
    keys = {"outcome": "y", "visits": visits, "propensity_model": "1", "outcome_model": "z"}
    (problem,) = assembled(frame, design="longitudinal_treatment", target_model="cumulative", **keys)[0].problems
    assert (len(problem.regime_designs), len(problem.outcomes[0].mixtures)) == (41, 2)
    with pytest.raises(drflow.InputError, match="1,048,576 regimes"):
        drflow.longitudinal_treatment(frame, target_model=" + ".join(f"a{t}" for t in range(1, 21)), **keys)


def test_a_treatment_that_some_could_not_have_taken_is_caught():
    frame = course(600).assign(cell=lambda data: (data.index < 30) & (data.a2 == 0))
    visits = [PLAIN[0], PLAIN[1] | {"propensity_model": "cell + l2"}, PLAIN[2]]
    result = drflow.longitudinal_treatment(
        frame, outcome="y", visits=visits, covariates="l1", target_model="cumulative"
    )
    assert result.diagnostics["weights"]["largest_weight"].max() < 20
    assert "below 1e-6" in row(result, "bang_robins", "cumulative")["note"]
    assert np.isnan(row(result, "bang_robins", "cumulative")["estimate"])
    assert said(result, f"at visit a2 gives {frame.cell.sum()} subjects no chance of treatment, chiefly through 'cell'")


def test_a_regime_that_nobody_follows_is_named():
    frame = course(300).assign(a1=0)
    with pytest.raises(drflow.InputError, match=r"'always treated' has no support.* visit a1"):
        drflow.longitudinal_treatment(frame, outcome="y", visits=PLAIN)
    result = drflow.longitudinal_treatment(frame, outcome="y", visits=PLAIN, covariates="z", target_model="cumulative")
    assert said(result, "Nobody is treated at visit a1")
    assert result.estimates["estimate"].notna().all()


@pytest.mark.parametrize(("key", "term"), [("propensity_model", "a2"), ("outcome_model", "a3"), ("outcome_model", "y")])
def test_a_formula_cannot_use_the_future(key, term):
    with pytest.raises(drflow.InputError, match=f"'{term}' is .*(not in the past at visit a2|future)"):
        drflow.longitudinal_treatment(course(100), outcome="y", visits=[PLAIN[0], PLAIN[1] | {key: term}, PLAIN[2]])
