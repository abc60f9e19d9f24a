"""Inputs that trip similar tools, in every design that they can reach."""

import base64
import io
import re
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import worlds
from helpers import analyse, assert_same_numbers, row, said
from hypothesis import given, settings
from hypothesis import strategies as st

import drflow
from drflow.report.files import as_csv

EFFECT = "difference[1 vs 0]"
DESIGNS = {
    "missing_outcome": {"outcome": "y"},
    "point_treatment": {"outcome": "y", "treatment": "a"},
    "dropout": {"visits": [{"outcome": "first"}, {"outcome": "y"}], "group": "a"},
    "longitudinal_treatment": {"outcome": "y", "visits": [{"treatment": "before"}, {"treatment": "a"}]},
    "nonmonotone": {"visits": [{"outcome": "first"}, {"outcome": "y"}], "group": "a", "gamma": 0.2},
    "shadow": {"outcome": "y", "shadow": "proxy"},
    "missing_covariate": {"outcome": "proxy", "incomplete": "y"},
}
every_design = pytest.mark.parametrize("design", DESIGNS)


def data(family="gaussian", size=700):
    frame, random = worlds.treated(size, family, lost=True), np.random.default_rng(5)
    filled = frame.y.fillna(pd.Series(worlds.draw_outcome(random, frame.truth0.to_numpy(), family)[0]))
    columns = {"proxy": filled + random.normal(size=size) / 2, "first": random.permutation(filled)}
    return frame[["x", "z", "a", "y"]].assign(
        before=random.integers(2, size=size), g=random.choice(list("pqr"), size), **columns
    )


def run(frame, design, **keys):
    return analyse(frame, design, **DESIGNS[design] | {"covariates": ["x", "z"], "estimators": "all"} | keys)


@cache
def baseline(design, *covariates):
    return run(data(), design, covariates=list(covariates))


def robust_rows(result):
    """The regression of `missing_covariate` has a coefficient for each covariate, which follows its coding."""
    return result.estimates.query("not term.str.contains('^(?:Intercept|[xzgv])')")


@every_design
@settings(max_examples=3, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 1000), unit=st.sampled_from([1e-6, -3.0, 1e7]), labels=st.permutations(["None", "b c", "10"])
)
def test_order_names_labels_and_units_do_not_matter(design, seed, unit, labels):
    frame = data()
    other = frame.assign(x=unit * (frame.x + 2000), g=frame.g.map(dict(zip("pqr", labels, strict=True))))
    other = other.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed).rename(columns={"x": "v"})
    first, second = baseline(design, "x", "g"), run(other, design, covariates=["g", "v"])
    assert_same_numbers(robust_rows(first), robust_rows(second), tolerance=1e-6)


CODINGS = {
    "text": lambda column: column.map({0: "no", 1: "yes"}),
    "one and two": lambda column: column + 1,
    "booleans": lambda column: column.map({0: False, 1: True}),
    "category": lambda column: column.map({0: "well", 1: "ill"}).astype(pd.CategoricalDtype(["well", "ill"])),
    "nullable": lambda column: column.astype("Int8"),
}


@every_design
def test_the_coding_of_two_levels_does_not_matter(design):
    frame, keys = data("binomial"), {"estimators": None}
    expected = run(frame, design, **keys)
    for coding in CODINGS.values():
        coded = frame.assign(**{name: coding(frame[name]) for name in ("a", "y", "first", "before")})
        assert_same_numbers(robust_rows(run(coded, design, **keys)), robust_rows(expected), tolerance=1e-6)


@pytest.mark.parametrize("design", ["point_treatment", "dropout", "longitudinal_treatment", "nonmonotone"])
def test_changing_the_reference_flips_the_sign(design):
    first, second = (run(data(), design, reference=level) for level in (0, 1))
    differences = [each.estimates.query("term.str.startswith('difference')")["estimate"] for each in (first, second)]
    np.testing.assert_allclose(differences[0], -differences[1], rtol=1e-7)
    assert said(second, "reference level is a = 1") or said(second, "untreated '1'")


@every_design
def test_an_odd_index_and_odd_names_change_nothing(design):
    frame = data().assign(u=lambda own: np.sin(own.index), w=lambda own: np.cos(own.index), k=lambda own: own.index % 3)
    names = {"x": "bp.sys", "z": "age group", "u": "class", "w": "Größe", "k": "C"}
    odd = frame.rename(columns=names).set_axis(["same"] * len(frame)).convert_dtypes()
    kept, keys = odd.copy(), {"estimators": None}
    first = run(frame, design, covariates=list(names), propensity_model="x + z + u + w + C(k)", **keys)
    formula = "bp.sys + `age group` + `class` + Größe + C(`C`)"
    assert_same_numbers(run(odd, design, covariates=list(names.values()), propensity_model=formula, **keys), first)
    pd.testing.assert_frame_equal(odd, kept)


@every_design
def test_aliased_columns_are_named_and_change_nothing(design):
    frame = data().assign(one=7, both=lambda own: own.x + own.z, other=lambda own: 1 - own.z)
    keys = {"target_model": "y"} if design == "missing_covariate" else {}
    result = run(frame, design, covariates=["x", "z", "one", "both", "other"], **keys)
    assert_same_numbers(result, run(frame, design, **keys))
    assert said(result, "leaves out 'one', 'both', 'other'")


@every_design
@pytest.mark.parametrize("key", ["weights", "cluster", "counts"])
def test_gaps_in_the_units_stop_the_analysis(design, key):
    with pytest.raises(drflow.InputError, match="'unit' is missing in 2 rows"):
        run(data().assign(unit=lambda own: np.where(own.index < 2, np.nan, own.index)), design, **{key: "unit"})


@every_design
def test_models_without_covariates_or_with_different_ones_work(design):
    key = "imputation_model" if design == "missing_covariate" else "outcome_model"
    for first, second in (("1", "1"), ("x", "z")):
        result = run(data(), design, propensity_model=first, bootstrap=3, **{key: second})
        assert result.estimates[["estimate", "boot_std_error"]].notna().all(axis=None)


@every_design
def test_a_category_of_two_rows_does_not_break_the_bootstrap(design):
    frame = data().assign(rare=lambda own: own.index.isin(own.dropna().groupby("a").head(1).index))
    keys = {"target_model": "y"} if design == "missing_covariate" else {}
    result = run(frame, design, covariates=["x", "rare"], bootstrap=30, estimators=None, **keys)
    # bang_robins must count a resample in which the category has only one treatment.
    assert (result.estimates.query("estimator != 'bang_robins'")["boot_failed"] == 0).all()


def test_a_category_of_two_rows_can_be_cross_fitted():
    frame = data().assign(g=lambda own: own.g.mask(own.index < 2, "rare"))
    result = run(frame, "point_treatment", covariates=["x", "g"], outcome_model={"learner": "glm"}, estimators="aipw")
    assert result.estimates["std_error"].between(0, 1).all()


@pytest.mark.parametrize("design", ["point_treatment", "longitudinal_treatment"])
def test_a_level_in_one_arm_is_a_note_and_a_copy_of_the_treatment_an_error(design):
    frame = data().assign(g=lambda own: own.g.mask((own.a == 1) & (own.index < 40), "solo"), copy=lambda own: 3 * own.a)
    result = run(frame, design, covariates=["x", "g"])
    assert said(result, "cannot estimate 'g[T.solo]'")
    assert said(result, "no chance of")
    assert result.estimates["estimate"].abs().max() < 5
    with pytest.raises(drflow.InputError, match=r"The propensity model .* chiefly through 'copy'"):
        run(frame, design, covariates=["x", "copy"], visits=[{"treatment": "a"}]) if "long" in design else run(
            frame, design, covariates=["x", "copy"]
        )
    with pytest.raises(drflow.InputError, match=r"missing (in 1 row|for 1 subject)"):
        run(frame.assign(a=frame.a.mask(frame.index == 0), before=frame.before.mask(frame.index == 0)), design)


def test_a_separated_outcome_model_and_four_events():
    frame = worlds.treated(300)
    frame["y"] = 1 * frame.index.isin(frame.sort_values("x").groupby("a").tail(2).index)
    result = run(frame, "point_treatment", bootstrap=20)
    risks = result.estimates.query("term.str.startswith('mean')")
    assert said(result, "is separated")
    # Only the estimators that must balance the separated predictions may fail, and they say so.
    empty = risks[risks["estimate"].isna()]
    assert set(empty["estimator"]) <= {"bias_reduced", "tan", "han_wang"}
    assert empty["note"].notna().all()
    assert risks[["conf_low", "conf_high"]].stack().dropna().between(0, 1).all()


def test_separation_casts_doubt_on_the_interval_only_if_it_takes_in_most_rows():
    frame = worlds.treated(600).assign(site=lambda f: np.where(f.index < 12, "rare", "usual"))
    outcomes = {True: frame.x > 0.5, False: (frame.y > frame.y.median()) & (frame.site == "usual")}
    for doubtful, y in outcomes.items():
        keys = {"covariates": ["x", "site"], "estimators": "aipw"}
        result = drflow.point_treatment(frame.assign(y=1 * y), outcome="y", treatment="a", **keys)
        assert said(result, "outcome model is separated")
        assert ("too narrow: the outcome model is separated" in " ".join(str(result).split())) == doubtful


def test_few_treated_and_earnings_in_dollars_match_a_reference_glm():
    random = np.random.default_rng(0)
    a = np.repeat([1, 0], [50, 5000])
    earnings = random.gamma(2, np.where(a, 2000, 9000))
    frame = pd.DataFrame({"a": a, "x": earnings, "z": earnings**2, "y": earnings + random.normal(0, 5000, len(a))})
    p = sm.GLM(a, sm.add_constant(frame[["x", "z"]] / [1e4, 1e8]), sm.families.Binomial()).fit(tol=1e-12).predict()
    found = row(run(frame, "point_treatment", population="treated"), "ipw", "mean[0]")["estimate"]
    assert found == pytest.approx(np.average(frame.y, weights=(1 - a) * p / (1 - p)), rel=1e-8)


@pytest.mark.parametrize("design", ["missing_outcome", "point_treatment", "dropout", "longitudinal_treatment"])
def test_tmle_bounds_linear_predictions_of_a_skewed_outcome(design):
    frame = data().assign(y=lambda own: np.exp(3 * own.x + own.y / 10))
    assert np.polyval(np.polyfit(*frame.dropna()[["x", "y"]].to_numpy().T, 1), frame.x).min() < 0
    means = run(frame, design, estimators="tmle").estimates.query("term.str.startswith('mean') and visit != 'first'")
    assert means["estimate"].between(frame.y.min(), frame.y.max()).all()
    assert (means["std_error"] > 0).all()


@every_design
def test_text_stays_text(design, tmp_path):
    attack = "=<script>alert(1)</script>$\\frac{$\x1b{{7*7}}"
    frame = data().assign(
        a=lambda own: own.a.map({0: "@x", 1: attack}), before=lambda own: own.before.map({0: "@x", 1: attack})
    )
    result = run(frame.rename(columns={"x": attack}), design, covariates=[attack], title=attack, estimators=None)
    html = result.to_html(tmp_path / "report.html").read_text()
    assert "<script" not in html
    assert "{{7*7}}" in html
    for image in re.findall(r'base64,([^"]*)', html):
        assert not any(node.tag.endswith("script") for node in ElementTree.fromstring(base64.b64decode(image)).iter())
    for table in (result.estimates, *result.diagnostics.values()):
        cells = pd.read_csv(io.BytesIO(as_csv(table)), dtype=str).stack().dropna()
        assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert "\x1b" not in repr(result)
