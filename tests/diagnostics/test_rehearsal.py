"""The rehearsal foretells coverage, its truth is that of its tables, and it serves or refuses every other key."""

import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import analyse, said, section, told
from worlds import expit

import drflow
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.diagnostics.rehearsal.verdict import Truth, performance, verdict
from drflow.pipeline import rehearsal, stages, tables
from drflow.results.notes import INFO, SERIOUS

TREATED = {"design": "point_treatment", "outcome": "y", "treatment": "a", "covariates": ["x", "z"]}
MISSING = {"design": "missing_outcome", "outcome": "y", "covariates": ["x", "z"]}
WIDE = {"design": "dropout", "visits": [{"outcome": "y0"}, {"outcome": "y"}], "covariates": ["x", "z"]}


def with_a_product(design, family, product, size=1200, seed=0):
    """Both models need x:z, unless `product` is 0. The difference is 1 for a gaussian outcome, and the mean is 1."""
    random = np.random.default_rng(seed)
    x, z, y0, noise = random.uniform(-1.7, 1.7, (4, size))
    past = y0 * (design == "dropout")
    a = 1.0 * (random.random(size) < expit(0.5 + 0.4 * x - 0.3 * z + 0.4 * past + 0.8 * product * x * z))
    predictor = (a if design == "point_treatment" else 1) + 0.6 * x + 0.4 * z + 0.5 * past + 1.2 * product * x * z
    y = predictor + noise if family == "gaussian" else 1.0 * (random.random(size) < expit(predictor - 1))
    y = y if design == "point_treatment" else np.where(a == 1, y, np.nan)
    return pd.DataFrame({"x": x, "z": z, "a": a, "y0": y0, "y": y})


def followed(size, seed=0):
    """Three visits in two groups. A marker `m` is measured at each, and drives both dropout and the outcome."""
    random = np.random.default_rng(seed)
    x, group = random.normal(size=size), random.integers(2, size=size)
    frame, y, marker, seen = pd.DataFrame({"x": x, "group": np.array(["b", "c"])[group]}), x, x, np.ones(size, bool)
    for visit in range(3):
        seen = seen & (random.random(size) < expit(2.2 - 0.5 * marker))
        y = 0.4 * group + 0.5 * y + 0.5 * marker + random.normal(size=size)
        marker = 0.5 * marker + 0.3 * y + random.normal(size=size)
        frame[f"y{visit}"], frame[f"m{visit}"] = np.where(seen, [y, marker], np.nan)
    return frame


def long(frame):
    rows = pd.wide_to_long(frame.assign(id=frame.index), ["y", "m"], "id", "week").reset_index()
    return rows.assign(week="week " + (4 * rows["week"] + 4).astype(str)).sample(frac=1, random_state=0)


def world_of(frame, **keys):
    study = validate(keys | {"rehearsal": 1})
    design = DESIGNS[study.design]
    world = rehearsal.world_of(design, *tables.completed(design, Table.of_frame(frame, study), study), study)
    return design, world, study


def test_right_models_are_trusted():
    result = analyse(with_a_product("point_treatment", "gaussian", 0), **TREATED, estimators="aipw", rehearsal=50)
    assert result.diagnostics["rehearsal"]["coverage"].iloc[-1] >= 0.9
    assert "Trust aipw for these data" in told(result)


@pytest.mark.parametrize(("keys", "family"), [(TREATED, "binomial"), (WIDE, "gaussian")])
def test_it_foretells_poor_coverage_where_both_models_miss_a_product(keys, family):
    result = analyse(with_a_product(keys["design"], family, 1), **keys, estimators="aipw", rehearsal=8)
    assert result.diagnostics["rehearsal"]["coverage"].iloc[-1] <= 0.6
    assert "In a rehearsal" in result.notes[0] and "x*z for the outcome" in result.notes[0]


def test_the_term_that_it_names_mends_the_study(tmp_path):
    frame = with_a_product("missing_outcome", "gaussian", 1)
    result = analyse(frame, **MISSING, outcome_model="x*z", estimators=["ipw", "aipw"], rehearsal=50)
    assert " ".join(result.diagnostics["rehearsal"]) == "estimator term truth bias sd rmse coverage failed"
    shown = section(result.to_html(tmp_path / "report.html").read_text(), "A rehearsal")
    assert "prefer aipw" in shown and "x*z for being observed." in shown and "cannot see" in shown


def test_a_world_that_is_unlike_the_data_gives_no_verdict():
    """The weights of a case-control study depend on the outcome, so the world's tables have few cases."""
    frame = with_a_product("point_treatment", "binomial", 0, 600).assign(w=lambda frame: 30 - 29 * frame["y"])
    result = analyse(frame, **TREATED, weights="w", estimators="aipw", rehearsal=25)
    assert said(result, "cannot say which estimator to trust")


def test_a_small_table_of_noise_gets_little_confounding():
    random, spreads = np.random.default_rng(0), []
    for _ in range(3):
        frame = pd.DataFrame(random.normal(size=(70, 7)), columns=[*"bcdefg", "y"]).assign(a=np.arange(70) % 2)
        spreads.append(world_of(frame, **TREATED | {"covariates": [*"bcdefg"]})[1].propensities()[1].std())
    # Unshrunk, the propensities would have a standard deviation of about sqrt(6 / 70) / 2 = 0.15.
    assert np.mean(spreads) < 0.07


def _cases():
    random, right = np.random.default_rng(1), {"propensity_model": worlds.RIGHT, "outcome_model": worlds.RIGHT}
    treated, visits = worlds.treated(500).assign(n=6, w=lambda frame: np.exp(frame["x"])), followed(700)
    keys, counted = TREATED | right | {"counts": "n"}, worlds.treated(1500, "poisson")
    yield "weights", treated, keys | {"weights": "w"}
    yield "treated", treated, keys | {"population": "treated"}
    yield "overlap", treated, keys | {"population": "overlap"}
    yield "target", treated, keys | {"target_model": "a * z", "subset": "x > -1", "reference": 1}
    arms = worlds.treated(1500, "binomial", levels=3, lost=True)
    arms = arms.assign(a=np.array([*"pqr"])[arms["a"]], y=arms["y"].map({0: "well", 1: "ill"}))
    yield "three arms", arms, TREATED | right | {"event": "ill"}
    time = random.integers(1, 4, 1500)
    rates = counted.assign(
        t=time, y=random.poisson(time * np.where(counted["a"], counted["truth1"], counted["truth0"]))
    )
    yield "rates", rates, TREATED | right | {"family": "poisson", "exposure": "t"}
    gaps = worlds.missing(1500).assign(z=lambda frame: frame["z"].mask(frame.index % 5 == 0))
    derived = {"missing_covariates": "indicator", "derive": {"gain": "y - x"}, "outcome": "gain"}
    yield "indicator", gaps, MISSING | right | derived
    models = dict.fromkeys(right, "x + lag(y) + lag(m)")
    panel = {"design": "dropout", "id": "id", "time": "week", "outcome": "y", "group": "group"} | models
    yield "long", long(visits), panel
    trial = {"design": "dropout", "visits": [{"outcome": "y0"}, {"outcome": "y1"}], "covariates": ["x"]}
    yield "randomized", visits, trial | {"group": "group", "randomized": True}
    listed = [{"outcome": "y0"}, *({"outcome": f"y{k + 1}"} | dict.fromkeys(right, f"x + y{k} + m{k}") for k in (0, 1))]
    wide = {"design": "dropout", "visits": listed, "covariates": ["x"], "missing_covariates": "indicator"}
    yield "over time", visits.assign(m1=visits["m1"].mask(visits.index % 7 == 0)), wide | {"target_model": "time + x"}


@pytest.mark.parametrize(("frame", "keys"), [pytest.param(*case, id=name) for name, *case in _cases()])
def test_the_truth_is_what_a_right_model_finds_in_the_tables_and_is_near_the_real_estimate(frame, keys):
    result = analyse(frame, **keys, estimators="aipw", rehearsal=4)
    found, real = result.diagnostics["rehearsal"], result.estimates
    assert not found["failed"].any()
    assert (found["bias"].abs() < 3.5 * real["std_error"] / np.sqrt(4)).all()
    assert ((found["truth"] - real["estimate"]).abs() < 2 * real["std_error"]).all()


def test_the_truth_of_a_linear_world_is_exact():
    frame = with_a_product("point_treatment", "gaussian", 0, 200).eval("y = 2 * a + x + 3 * a * z")
    truth = rehearsal.truth_of(*world_of(frame, **TREATED)).terms.set_index("term")["truth"]
    assert truth["difference[1 vs 0]"] == pytest.approx(2 + 3 * frame["z"].mean(), abs=1e-8)


def test_learners_are_fitted_to_each_table_and_further_analyses_are_not_rehearsed():
    frame = worlds.treated(200).assign(site=np.arange(200) % 20, fold=np.arange(200) % 2)
    keys = TREATED | {"outcome_model": {"learner": "glm"}, "estimators": ["aipw", "regression"], "folds": "fold"}
    alone = analyse(frame, **keys, rehearsal=2).diagnostics["rehearsal"]
    assert list(alone["coverage"].isna()) == [False] * 3 + [True] * 3 and (alone["sd"] > 0).all()
    further = {"variants": {"sites": {"cluster": "site", "folds": 2}}, "subgroups": "z", "bootstrap": 3}
    pd.testing.assert_frame_equal(analyse(frame, **keys, **further, rehearsal=2).diagnostics["rehearsal"], alone)


def test_a_table_that_lacks_an_arm_counts_as_failed():
    frame = worlds.treated(60).assign(a=lambda frame: frame["a"].mask(frame.index < 2, -1))
    result = analyse(frame, **TREATED | {"covariates": []}, estimators="naive", rehearsal=20)
    assert result.diagnostics["rehearsal"]["failed"].nunique() == 1 and said(result, "of 20 could not be analysed")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cluster": "z"}, "cannot test 'cluster'"),
        ({"strata": "z"}, "cannot test 'strata'"),
        ({"weights": "x", "replicate_weights": {"columns": "w", "method": "brr"}}, "cannot test 'replicate_weights'"),
        ({"missing_covariates": "impute"}, "imputed"),
        ({"imputed": "z"}, "imputed"),
        ({"randomized": True, "allocation": {0: 1, 1: 1}}, "not by 'allocation'"),
        ({"propensity_model": {"column": "x"}}, "'propensity_model' is a column"),
        ({"variants": {"more": {"rehearsal": 9}}}, "main analysis alone"),
        ({"treatment": "truth0"}, "not a dose"),
        ({"derive": {"share": "abs(x) / 2"}, "outcome": "share", "family": "binomial"}, "fractions"),
        ({"derive": {"n": "z + 100000"}, "counts": "n"}, "at most 1,000,000 subjects"),
    ],
)
def test_what_it_cannot_simulate_is_refused_before_any_fit(keys, words, monkeypatch):
    monkeypatch.delattr(stages, "fit")
    with pytest.raises(drflow.InputError, match=words):
        analyse(worlds.treated(50), **TREATED | keys, rehearsal=5)


def test_the_measures_by_hand():
    place = {"estimator": "aipw", "term": "mean", "visit": np.nan}
    numbers = {"estimate": [1, 2, 6, np.nan], "conf_low": [0, np.nan, 5, np.nan], "conf_high": [3, np.nan, 7, np.nan]}
    truth = Truth(pd.DataFrame([place | {"truth": 2.0}]), {})
    found = performance(pd.DataFrame([place]), truth, pd.DataFrame(place | numbers), 5).iloc[0, 2:]
    assert list(found) == pytest.approx([2, 1, 7**0.5, (17 / 3) ** 0.5, 1 / 3, 2])


@pytest.mark.parametrize(
    ("number", "coverages", "words", "severity"),
    [
        (200, (0.95, 0.5, 0.95, 0.95), "Trust aipw", INFO),
        (200, (0.95, 0.95, 0.95, 0.95), "so can tmle, whose error was 30% smaller", INFO),
        (200, (0.7, 0.95, 0.95, 0.95), "too narrow. For these data prefer tmle", SERIOUS),
        (200, (0.7, 0.7, 0.95, 0.95), "prefer regression, which covered in 95%, though", SERIOUS),
        (200, (0.7, 0.7, 0.7, 0.95), "No estimator's intervals", SERIOUS),
        (20, (1, 1, 1, 1), "too few", INFO),
        (50, (0.88, 0.9, 0.9, 0.9), "too few", INFO),
    ],
)
def test_the_verdict(number, coverages, words, severity):
    rows = pd.DataFrame({"estimator": ["aipw", "tmle", "regression", "naive"], "rmse": [1, 0.7, 0.5, 0.1]})
    rows = rows.assign(term="mean", coverage=coverages, bias=0.0, sd=rows["rmse"], failed=0)
    note = verdict(rows, DESIGNS["missing_outcome"].estimators, Truth(rows, {}), number, 0.95)
    assert words in note.text and note.severity == severity
    doubted = verdict(rows, DESIGNS["missing_outcome"].estimators, Truth(rows, {}), number, 0.95, flagged=True)
    assert "Trust" not in doubted.text and "can be trusted for these data, but" not in doubted.text
