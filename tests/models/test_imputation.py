import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import assert_same_numbers, extract, row, said, told
from scipy import special, stats

import drflow
from drflow.diagnostics.specification import suspect_model
from drflow.inference.rubin import rubin
from drflow.models.imputation.draws import classified, matched
from drflow.pipeline import pooling
from drflow.results.notes import CAUTION, Note
from drflow.runs.simulation.generators.surveys import incomplete_confounders

KEYS = {"outcome": "y", "treatment": "a", "covariates": ["x", "z", "group"], "estimators": ["aipw"]}
IMPUTE = KEYS | {"missing_covariates": "impute", "imputations": 3}
DIFFERENCE = "difference[1 vs 0]"


def stacked(binary=0, name=".imp"):
    """The original, and then three copies."""
    random = np.random.default_rng(2)
    frame = incomplete_confounders(random, 300, binary)
    fills = [
        {"x": pd.Series(random.normal(size=300)), "group": pd.Series(random.choice(["low", "high"], 300))}
        for _ in range(3)
    ]
    return (
        pd.concat([frame, *(frame.fillna(fill) for fill in fills)], keys=range(4), names=[name])
        .reset_index(name)
        .reset_index(drop=True)
    )


def test_rubins_rules_agree_with_the_published_form():
    estimates, errors = np.array([1.0, 1.3, 0.8, 1.1]), np.array([0.3, 0.35, 0.25, 0.3])
    between, within = 1.25 * estimates.var(ddof=1), (errors**2).mean()
    large = 3 * (1 + within / between) ** 2
    observed = 21 / 23 * 20 * within / (within + between)
    assert rubin(estimates, errors, np.full(4, np.nan)).df == pytest.approx(large)
    found, df, r = rubin(estimates, errors, np.full(4, 20.0)), large * observed / (large + observed), between / within
    assert found == pytest.approx((1.05, np.sqrt(within + between), df, (r + 2 / (df + 3)) / (r + 1)))


@pytest.mark.defaults
def test_copies_are_pooled_on_each_terms_own_scale():
    frame = stacked(binary=1)
    result = drflow.point_treatment(frame, imputed=".imp", second_opinion=False, **KEYS)
    copies = [drflow.point_treatment(rows, **KEYS) for _, rows in list(frame.groupby(".imp"))[1:]]
    assert_same_numbers(result.diagnostics["imputations"], pd.concat([copy.estimates for copy in copies]))
    scales = {
        DIFFERENCE: (lambda q: q, lambda q: q, np.ones_like),
        "risk_ratio[1 vs 0]": (np.log, np.exp, lambda q: q),
        "mean[1]": (special.logit, special.expit, lambda q: q * (1 - q)),
    }
    for term, (forth, back, slope) in scales.items():
        q, errors, df = np.array([row(copy, "aipw", term)[["estimate", "std_error", "df"]] for copy in copies], float).T
        total = np.mean((errors / slope(q)) ** 2) + 4 / 3 * forth(q).var(ddof=1)
        found = row(result, "aipw", term)
        assert found["estimate"] == pytest.approx(back(forth(q).mean()))
        assert found["conf_high"] == pytest.approx(back(forth(q).mean() + stats.t.ppf(0.975, found["df"]) * total**0.5))
        assert found["se_method"] == "rubin" and found["df"] < df.mean()
    balance = np.mean([copy.diagnostics["balance"]["after"] for copy in copies], axis=0)
    assert result.diagnostics["balance"]["after"].tolist() == pytest.approx(balance)
    assert set(result.diagnostics["imputed_values"]["column"]) == {"x", "group"}
    assert row(result, "aipw", "risk_ratio[1 vs 0]")["estimate"] == result.diagnostics["e_values"]["risk_ratio"][0]


def test_imputation_finds_the_effect_that_the_other_two_ways_miss():
    frame = incomplete_confounders(np.random.default_rng(0), 8000)
    with pytest.raises(drflow.InputError, match="Set 'missing_covariates: impute'"):
        drflow.point_treatment(frame, **KEYS)
    found = row(drflow.point_treatment(frame, **IMPUTE), "aipw", DIFFERENCE)
    assert abs(found["estimate"] - 1) < min(0.1, 3 * found["std_error"])
    assert (
        row(drflow.point_treatment(frame, missing_covariates="indicator", **KEYS), "aipw", DIFFERENCE)["estimate"] > 1.2
    )


@pytest.mark.parametrize("draw", [matched, classified])
def test_a_draw_carries_the_uncertainty_of_its_model(draw):
    """With 50 donors and many gaps, the mean of the imputed values varies as the donors' mean does."""
    random, y = np.random.default_rng(0), np.arange(50.0) % 2
    x, new = np.zeros((50, 1)), np.zeros((2000, 1))
    means = [draw(x, y, random.exponential(size=50), new, random).mean() for _ in range(200)]
    assert np.std(means) == pytest.approx(0.5 / np.sqrt(50), rel=0.2)


@pytest.mark.defaults
def test_a_copy_depends_on_the_seed_and_its_number_alone(tmp_path):
    frame = incomplete_confounders(np.random.default_rng(1), 600)
    result = drflow.point_treatment(frame, **IMPUTE | {"imputations": 2})
    more, other = (drflow.point_treatment(frame, second_opinion=False, **IMPUTE | keys) for keys in ({}, {"seed": 2}))
    first = result.diagnostics["imputations"]
    assert first.equals(more.diagnostics["imputations"][:6]) and not first.equals(other.diagnostics["imputations"][:6])
    assert result.diagnostics["columns"].set_index("column")["missing"]["x"] == frame["x"].isna().sum()
    assert result.diagnostics["imputed_values"].groupby("column")["imputed_share"].sum().tolist() == pytest.approx(
        [1, 1]
    )
    assert not result.diagnostics["second_opinion"]["flagged"].any()
    html = result.to_html(tmp_path / "report.html").read_text()
    assert "fraction of missing information" in html and "Barnard J" in html


def test_the_subset_is_settled_before_anything_is_imputed():
    frame = incomplete_confounders(np.random.default_rng(1), 400)
    kept = frame[~(frame["x"] <= 0)]
    assert_same_numbers(
        drflow.point_treatment(frame, subset="not observed(x) or x > 0", **IMPUTE),
        drflow.point_treatment(kept, **IMPUTE),
    )


def test_long_data_get_one_baseline_value_for_each_subject_and_one_for_each_visit():
    frame, random = extract("wages"), np.random.default_rng(0)
    keys = {"id": "nr", "time": "year", "outcome": "lwage", "treatment": "union", "covariates": ["educ", "married"]}
    keys |= {"estimators": ["regression"], "target_model": "cumulative"}
    whole = drflow.longitudinal_treatment(frame, **keys).estimates
    gaps = frame.assign(
        educ=frame["educ"].mask(frame["nr"] % 5 == 0), married=frame["married"].mask(random.random(len(frame)) < 0.1)
    )
    imputed = drflow.longitudinal_treatment(gaps, missing_covariates="impute", imputations=2, **keys)
    assert (abs(imputed.estimates["estimate"] - whole["estimate"]) < whole["std_error"] / 2).all()
    assert set(imputed.diagnostics["imputed_values"]["column"]) == {"educ", "married"}


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_Imputation_", "set"])
def test_stacked_copies_are_noticed_and_the_remedy_works(name):
    copies = stacked(name=name)[300:]
    naive = drflow.point_treatment(copies, **KEYS)
    assert f"Set 'imputed: {name}'" in told(naive) and not said(naive, "cluster")
    pooled = drflow.point_treatment(copies, imputed=name, **KEYS)
    assert (
        not said(pooled, "copies of the same")
        and (pooled.estimates["std_error"] > 1.7 * naive.estimates["std_error"]).all()
    )


def test_equal_groups_and_a_flag_of_imputation_are_no_copies():
    frame = incomplete_confounders(np.random.default_rng(1), 300).assign(
        site=np.arange(300) % 3, imp=np.arange(300) % 2
    )
    assert not said(drflow.point_treatment(frame.round(1), **KEYS | {"covariates": ["z"]}), "copies")


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda frame: frame[:-5], {"imputed": ".imp"}, "mi convert flong"),
        (lambda frame: frame[:600], {"imputed": ".imp"}, "1 copy besides the original"),
        (lambda frame: frame, {"imputed": ".imp", "missing_covariates": "impute"}, "imputed already"),
        (lambda frame: frame, {"imputations": 5}, "needs 'missing_covariates: impute'"),
        (lambda frame: frame, {"missing_covariates": "impute", "counts": "a"}, "a row for each subject"),
        (
            lambda frame: frame.assign(x=frame["x"].mask(frame["a"] == 1)),
            {"missing_covariates": "impute"},
            "with a = 1",
        ),
    ],
)
def test_what_cannot_be_pooled_or_imputed_is_refused(change, keys, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.point_treatment(change(stacked()), **KEYS | keys)


def test_the_original_is_known_by_spsss_label():
    frame = stacked()
    named = frame.assign(**{".imp": pd.Categorical(frame[".imp"] * 1.0).rename_categories({0.0: "Original data"})})
    assert_same_numbers(*(drflow.point_treatment(table, imputed=".imp", **KEYS) for table in (frame, named)))


def test_codes_inside_c_are_imputed_as_their_names_are():
    frame = incomplete_confounders(np.random.default_rng(1), 300).dropna(subset="x")
    codes = pd.Series(np.digitize(frame["z"], [-0.5, 0.5]), frame.index).mask(frame.index % 4 == 0)
    keys = IMPUTE | {"covariates": None, "outcome_model": "x + C(kind)", "propensity_model": "x", "imputations": 2}
    kinds = (codes, codes.map({0: "a", 1: "b", 2: "c"}))
    assert_same_numbers(*(drflow.point_treatment(frame.assign(kind=kind), **keys) for kind in kinds))


def test_the_pooled_specification_test_decides():
    """The outcome model is wrong in one copy of three."""
    frame = worlds.missing(1500)
    copies = [frame.assign(copy=1, s=frame["x"] ** 2), frame.assign(copy=2, s=frame["x"] ** 2)]
    copies.append(frame.assign(copy=3, s=frame["x"] ** 3))
    keys = {"outcome": "y", "propensity_model": worlds.RIGHT, "outcome_model": "x + z + s", "estimators": "aipw"}
    each = [drflow.missing_outcome(copy, bootstrap=40, **keys) for copy in copies]
    result = drflow.missing_outcome(pd.concat(copies), imputed="copy", bootstrap=40, **keys)
    assert said(each[2], "outcome model looks wrong") and not said(result, "looks wrong")
    *tests, found = (
        one.diagnostics["specification_tests"].query("model == 'outcome model'") for one in [*each, result]
    )
    differences, errors = pd.concat(tests)[["difference", "std_error"]].to_numpy().T
    total = np.sqrt(np.mean(errors**2) + 4 / 3 * differences.var(ddof=1))
    assert found[["std_error", "statistic"]].iloc[0].tolist() == pytest.approx([total, differences.mean() / total])


def test_one_copys_failed_test_is_no_warning_but_its_other_troubles_are():
    tested, other = suspect_model("outcome model", "p = 0.04", False), Note("Overlap is poor.", CAUTION)
    said_once = [note.text for note in pooling._notes([[tested, other], [], []])]
    assert said_once == ["Overlap is poor. This holds in 1 of the 3 imputed copies."]
    assert len(list(pooling._notes([[tested], [tested], []]))) == 1


def test_pooled_covariances_and_influential_rows_are_those_of_one_analysis():
    frame = stacked()[300:]
    frame = frame.assign(early=frame["y"].mask(frame["z"] > 1.5) + frame["z"], y=frame["y"].mask(frame["z"] > 1))
    frame["y"] = frame["y"].where(frame["early"].notna())
    keys = {"visits": [{"outcome": "early"}, {"outcome": "y"}], "covariates": ["x", "group"], "estimators": "aipw"}
    result = drflow.dropout(frame, imputed=".imp", group="a", **keys)
    variances = result.diagnostics["visit_covariance"].query("visit == other_visit").merge(result.estimates)
    assert len(variances) == 6
    assert variances["covariance"].tolist() == pytest.approx(variances["std_error"] ** 2)
    assert result.diagnostics["influential_rows"].groupby("term").size().tolist() == [5, 5, 5]


def test_copies_that_differ_in_their_doses_have_one_curve():
    frame = worlds.dosed(300)
    copies = pd.concat([frame.assign(copy=1), frame.assign(copy=2, a=1.01 * frame["a"])])
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x"], "estimators": "regression", "target_model": "a"}
    curve = drflow.point_treatment(copies, imputed="copy", **keys).diagnostics["dose_response"]
    assert curve["estimate"].notna().all() and curve["dose"].is_monotonic_increasing
