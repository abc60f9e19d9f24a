"""Mistakes that people make. Each is noticed, its remedy gives the right answer, and clean data raise no alarm."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same_numbers, row, said
from worlds import dosed, expit, missing, treated

import drflow
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.errors import suggestion
from drflow.pipeline import stages as pipeline
from drflow.pipeline.warnings import data_warnings

ARMS = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "estimators": ["aipw"]}
LONG = {"id": "id", "time": "t", "outcome": "y"}
DIFFERENCE = "difference[1 vs 0]"


def effect(result, term=DIFFERENCE):
    return row(result, result.estimates["estimator"].iloc[0], term)


def trial(size=1500, seed=0):
    """p is the probability of the drug, and the effect is 1."""
    random = np.random.default_rng(seed)
    older = random.random(size) < 0.5
    p = np.where(older, 0.75, 0.35)
    drug = random.random(size) < p
    y = drug + 2 * older + random.normal(size=size)
    return pd.DataFrame({"arm": np.where(drug, "drug", "placebo"), "p": p, "q": 1 - p, "y": y})


def known(frame, column):
    keys = {"outcome": "y", "treatment": "arm", "reference": "placebo", "outcome_model": "1", "estimators": "ipw"}
    return drflow.point_treatment(frame, propensity_model={"column": column}, **keys)


@pytest.mark.parametrize("column", [{"drug": "p"}, {"placebo": "q"}, {"drug": "p", "placebo": "q"}, "q"])
def test_a_known_probability_says_whose_it_is(column):
    frame = trial()
    drug, result = frame["arm"] == "drug", known(frame, column)
    hajek = np.average(frame["y"], weights=drug / frame["p"]) - np.average(frame["y"], weights=~drug / frame["q"])
    assert effect(result, "difference[drug vs placebo]")["estimate"] == pytest.approx(hajek)
    assert said(result, "known probability of arm = ")
    assert not said(result, "is taken as the probability")


def test_the_wrong_probability_is_caught():
    frame = trial()
    with pytest.raises(drflow.InputError, match=re.escape("write {column: {drug: p}}")):
        known(frame, "p")
    assert said(known(frame, {"drug": "q"}), "agree with 1 - q")
    assert said(known(frame, {"drug": "q", "placebo": "p"}), "swap the columns")
    received = frame.assign(r=frame["p"].where(frame["arm"] == "drug", frame["q"]))
    assert said(known(received, {"drug": "r"}), "what each subject did")
    assert said(known(trial(12), "q"), "Confirm that with {column: {placebo: q}}")


def test_the_probability_of_being_missing_is_caught():
    frame = missing(800).eval("p = 1 - 1 / (1 + exp(-1.2 - 0.4 * x - 0.4 * z + 0.9 * x**2))")
    keys = {"outcome": "y", "estimators": "ipw"}
    with pytest.raises(drflow.InputError, match=re.escape("{column: {missing: p}}")):
        drflow.missing_outcome(frame, propensity_model={"column": "p"}, **keys)
    result, seen = drflow.missing_outcome(frame, propensity_model={"column": {"missing": "p"}}, **keys), frame.dropna()
    assert effect(result, "mean")["estimate"] == pytest.approx(np.average(seen["y"], weights=1 / (1 - seen["p"])))


def rarely_treated(size=4000):
    random = np.random.default_rng(0)
    x = random.normal(size=size)
    a = (random.random(size) < expit(-3.5 + 1.2 * x)) * 1
    return pd.DataFrame({"x": x, "z": random.normal(size=size), "a": a, "y": a + x + random.normal(size=size)})


def test_truncate_bounds_only_the_weights_that_can_be_large():
    frame, keys = rarely_treated(), ARMS | {"estimators": "all"}
    cut = drflow.point_treatment(frame, population="treated", truncate=0.05, **keys)
    assert_same_numbers(cut, drflow.point_treatment(frame, population="treated", **keys))
    assert cut.diagnostics["truncation"]["rows_changed"].item() == 0
    result = drflow.point_treatment(frame, population="untreated", truncate=0.05, export_fitted=True, **keys)
    p, a = result.diagnostics["fitted_values"]["probability[a = 1]"], frame["a"] == 1
    expected = np.average(frame["y"][a], weights=((1 - p).clip(upper=0.95) / p.clip(lower=0.05))[a])
    assert row(result, "ipw", "mean[1]")["estimate"] == pytest.approx(expected)
    assert result.diagnostics["truncation"]["rows_changed"].item() == (p < 0.05).sum()


@pytest.mark.parametrize(("reference", "population"), [(0, "treated"), (1, "untreated")])
def test_poor_overlap_points_to_the_population_first(reference, population):
    frame = rarely_treated()
    (note,) = [each for each in drflow.point_treatment(frame, reference=reference, **ARMS).notes if "Overlap" in each]
    assert note.index(f"'population: {population}'") < note.index("'truncate'")
    result = drflow.point_treatment(frame, reference=reference, population=population, **ARMS)
    found = result.estimates.iloc[-1]
    assert not said(result, "Overlap") and abs(abs(found["estimate"]) - 1) < 3 * found["std_error"]


def test_a_right_model_is_not_blamed_for_truncate():
    frame = treated(3000)
    keys = ARMS | {"covariates": ["x", "z", "square"], "bootstrap": 40}
    result = drflow.point_treatment(frame.eval("square = x**2"), truncate=0.45, **keys)
    assert said(result, "the work of 'truncate'") and said(result, "'truncate' biases the weights")
    assert not said(result, "looks wrong") and not said(result, "more terms")
    assert not said(drflow.point_treatment(frame.eval("square = x**2"), **keys), "truncate")


def test_only_levels_are_to_be_merged():
    frame = treated(400)
    rare = (frame.index < 12) & (frame["a"] == 1)
    for column, merge in ((np.where(rare, "rare", "usual"), True), (rare * frame["x"].abs(), False)):
        result = drflow.point_treatment(frame.assign(z=column), **ARMS)
        assert said(result, "not identified")
        assert any("rare levels" in note for note in result.notes) == merge


def test_a_suggestion_is_near():
    names = ["age", "outcome", "smokeintensity", "seqn", "x1"]
    for typed, meant in {"aeg": "age", "Outcom": "outcome", "smoke": "smokeintensity"}.items():
        assert suggestion(typed, names) == f"Did you mean {meant!r}?"
    assert all(suggestion(typed, names).startswith("Choose") for typed in ("income", "sex", "x2", "stage2"))


def test_a_blank_flag_in_subset_points_to_observed():
    frame = treated(200)
    for flags in ([None, None, "carried"], [None, "worst", "carried"]):
        frame["flag"] = np.resize(flags, 200)
        try:
            messages = drflow.point_treatment(frame, subset="flag != 'carried'", **ARMS).notes
        except drflow.InputError as error:
            messages = [str(error)]
        assert any("'not observed(flag) or'" in message for message in messages)
        result = drflow.point_treatment(frame, subset="not observed(flag) or flag != 'carried'", **ARMS)
        assert_same_numbers(result, drflow.point_treatment(frame[frame["flag"] != "carried"], **ARMS))


def visits(size=600, number=4, seed=0, returning=False):
    """Long data whose mean is 0 at every visit. A visit is missed at random, given the last outcome seen."""
    random = np.random.default_rng(seed)
    x, y = random.normal(size=(2, size))
    seen, pieces = np.ones(size, dtype=bool), []
    for t in range(number):
        pieces.append(pd.DataFrame({"id": range(size), "t": t, "x": x, "y": y})[seen])
        seen = (seen | returning) & (random.random(size) < expit(2.2 + 0.7 * y * seen))
        y = 0.6 * y + 0.8 * random.normal(size=size)
    return pd.concat(pieces, ignore_index=True)


def test_exclusions_are_counted_in_subjects():
    frame = visits()
    result = drflow.dropout(frame, subset="x > 0", covariates=["x"], estimators="aipw", **LONG)
    out = frame[frame["x"] <= 0]
    assert result.diagnostics["sample"]["subjects"].tolist() == [600, out["id"].nunique(), 600 - out["id"].nunique()]
    assert said(result, f"Excluded {len(out):,} rows where 'subset' is false, and with them {out['id'].nunique()} sub")


def test_a_note_is_said_once_for_all_visits():
    frame = visits(number=8).assign(one=1.0, x=lambda own: own["x"].where(own["id"] % 9 > 0))
    keys = {"covariates": ["x", "one"], "missing_covariates": "indicator", "estimators": "aipw"}
    notes = drflow.dropout(frame, **keys, **LONG).notes
    assert sum("propensity model" in note and "leaves out 'one'" in note for note in notes) == 1
    assert sum("mark with an indicator" in note for note in notes) == 1
    assert any("The like holds at visits 2, 3, 4, 5, 6, 7." in note for note in notes)


@pytest.mark.parametrize("time", [-0.5, 1.5, 99])
@pytest.mark.parametrize("design", ["dropout", "nonmonotone"])
def test_an_unscheduled_visit_is_noticed(design, time):
    frame = visits(number=3, returning=design == "nonmonotone")
    keys = LONG | {"covariates": ["x"], "estimators": "regression"} | ({} if design == "dropout" else {"gamma": 0})
    more = pd.concat([frame, frame[frame["t"] == 1].head(15).assign(t=time)])
    try:
        message = analyse(more, design, **keys).notes[0]
    except drflow.InputError as error:
        message = str(error)
    subset = re.search("'subset: (.*)'", message)[1]
    assert_same_numbers(analyse(more, design, subset=subset, **keys), analyse(frame, design, **keys))


def test_a_visit_that_is_excluded_needs_no_place_in_time():
    frame = visits(number=3)
    keys = LONG | {"covariates": ["x"], "estimators": "aipw", "target_model": "t"}
    named = frame.assign(t=frame["t"].map(["Screening", "Week 2", "Week 10"].__getitem__))
    result = drflow.dropout(pd.concat([named, named.head(9).assign(t="Extra")]), subset="t != 'Extra'", **keys)
    assert result.estimates["term"].tolist() == ["Intercept", "t[T.Week 2]", "t[T.Week 10]"]
    assert_same_numbers(result, drflow.dropout(frame, **keys | {"target_model": "C(t)"}))


def test_monotone_dropout_is_sent_to_its_design():
    frame, keys = visits(), LONG | {"covariates": ["x"]}
    assert "Use 'design: dropout'" in drflow.nonmonotone(frame, gamma=0, estimators="regression", **keys).notes[0]
    found = drflow.dropout(frame, estimators="aipw", **keys).estimates.iloc[-1]
    assert abs(found["estimate"]) < 3 * found["std_error"]


def until_the_event(size=3000):
    """All the rows, with the event carried forward; and whether a row lies after the event."""
    random, pieces = np.random.default_rng(0), []
    y, a, x = np.zeros((3, size))
    for t in range(3):
        x = np.where(y, x, random.normal(size=size))
        a = np.where(y, a, random.random(size) < expit(0.5 * x + (2 * a - 1) * (t > 0)))
        after, y = y == 1, np.maximum(y, random.random(size) < 0.2 - 0.1 * a)
        pieces.append(pd.DataFrame({"id": range(size), "t": t, "x": x, "a": a, "y": y, "after": after}))
    return pd.concat(pieces, ignore_index=True)


def test_events_are_not_read_as_dropout():
    frame = until_the_event()
    stopped, course = frame[~frame["after"]], LONG | {"treatment": "a", "covariates": ["x"]}
    wide = stopped.pivot(index="id", columns="t", values="a").add_prefix("a").assign(y=frame.groupby("id")["y"].max())
    for design, data, keys in [
        ("dropout", stopped, LONG),
        ("dropout", stopped.assign(y=stopped["y"].map({0: "well", 1: "relapsed"})), LONG),
        ("nonmonotone", frame.assign(y=frame["y"].mask(frame["after"])), LONG),
        ("longitudinal_treatment", stopped, course),
        ("longitudinal_treatment", wide, {"outcome": "y", "visits": [{"treatment": f"a{t}"} for t in range(3)]}),
    ]:
        with pytest.raises(drflow.InputError, match=r"time-to-event.*'design: survival'"):
            analyse(data, design, **keys)
    result = drflow.longitudinal_treatment(frame, **course)
    for term, risk in {"mean[never]": 1 - 0.8**3, "mean[always]": 1 - 0.9**3}.items():
        assert abs(effect(result, term)["estimate"] - risk) < 3 * effect(result, term)["std_error"]
    deaths = stopped.rename(columns={"y": "Died"})
    assert said(drflow.dropout(deaths, id="id", time="t", outcome="x", estimators="aipw"), "nobody dies")


def responsive(size=3000):
    """The last outcome drives the treatment, and only the last treatment acts: by 1."""
    random, y, pieces = np.random.default_rng(0), 0, []
    for t in range(3):
        x = random.normal(size=size)
        a = (random.random(size) < expit(y + 0.3 * x)) * 1
        y = 0.6 * y + 0.3 * x + a * (t == 2) + random.normal(size=size)
        pieces.append(pd.DataFrame({"id": range(size), "t": t, "x": x, "a": a, "y": y}))
    return pd.concat(pieces, ignore_index=True)


def test_the_default_models_of_a_changing_treatment_hold_earlier_outcomes():
    frame, keys = responsive(), LONG | {"treatment": "a", "estimators": "tmle"}
    result = drflow.longitudinal_treatment(frame, covariates=["x", "lag(x)"], **keys)
    found = effect(result, "difference[always vs never]")
    assert abs(found["estimate"] - 1) < 3 * found["std_error"]
    terms = "x + lag(x) + lag(y) + lag(y, 2) + lag(a) + lag(a, 2)"
    assert_same_numbers(
        result, drflow.longitudinal_treatment(frame, propensity_model=terms, outcome_model=terms, **keys)
    )

    gappy = frame.assign(y=frame["y"].mask((frame["t"] == 1) & (frame["id"] < 30)))
    assert said(drflow.longitudinal_treatment(gappy, covariates="x", **keys), "leave out lag(y), which some")
    result = drflow.longitudinal_treatment(gappy, covariates="x", missing_covariates="indicator", **keys)
    assert abs(effect(result, found["term"])["estimate"] - 1) < 3 * found["std_error"]

    # A final outcome that stands on each of a subject's rows is no earlier one.
    final = frame.assign(y=frame.groupby("id")["y"].transform("last"))
    formulas = drflow.longitudinal_treatment(final, covariates="x", **keys).diagnostics["models"]["formula"]
    assert not formulas.str.contains("y").any()


def test_an_outcome_that_precedes_the_treatment_of_its_row_can_be_a_covariate():
    frame, keys = responsive(), LONG | {"treatment": "a", "estimators": "tmle"}
    shifted = frame.drop(columns="y").merge(frame[["id", "t", "y"]].eval("t = t + 1"), how="outer").fillna({"y": 0})
    assert said(drflow.longitudinal_treatment(shifted, covariates="x", **keys), "add it to 'covariates'")
    result = drflow.longitudinal_treatment(shifted, covariates=["x", "y"], **keys)
    assert_same_numbers(result, drflow.longitudinal_treatment(frame, covariates="x", **keys))


@pytest.mark.parametrize("name", ["PatientID", "who"])
def test_repeated_subjects_are_noticed(name):
    people = treated(150)
    frame = people.loc[np.arange(450) // 3].assign(**{name: np.arange(450) // 3 + 1000}).sample(frac=1, random_state=0)
    assert f"set 'cluster: {name}'" in drflow.point_treatment(frame, **ARMS).notes[0]
    result = drflow.point_treatment(frame, cluster=name, **ARMS)
    assert_same_numbers(result, drflow.point_treatment(people, **ARMS))
    assert not said(result, "independent")


def test_scarce_information_is_named_for_each_arm_above_the_estimates():
    frame = treated(600, "binomial").assign(site=np.arange(600) // 15)
    few = frame.assign(a=(frame["site"] < 3) * 1)
    shown = " ".join(repr(drflow.point_treatment(few, cluster="site", **ARMS)).split())
    assert shown.index("among a = 1 come from only 3 clusters") < shown.index("std. error")
    kept = frame.query("a == 0 and y == 1").index[:4]
    rare = frame.assign(y=frame["y"].where((frame["a"] == 1) | frame.index.isin(kept), 0))
    assert said(drflow.point_treatment(rare, **ARMS), "among a = 0 have only 4 events")
    assert said(drflow.point_treatment(rare.eval("y = 1 - y"), **ARMS), "among a = 0 have only 4 non-events")
    none = frame.assign(y=frame["y"] * frame["a"])
    assert "There is no event" in drflow.point_treatment(none, family="poisson", **ARMS).notes[0]


@pytest.mark.parametrize(("family", "value"), [("binomial", 0), ("binomial", 1), ("poisson", 0), ("gaussian", 3.3)])
def test_an_outcome_that_never_varies_has_no_effect_and_no_p_value(family, value):
    result = drflow.point_treatment(treated(200).assign(y=value), family=family, **ARMS | {"estimators": "all"})
    rows = result.estimates.query("term == @DIFFERENCE and estimator != 'horvitz_thompson'").dropna(subset="estimate")
    assert len(rows) > 6 and (rows["estimate"] == 0).all() and rows["p_value"].isna().all()
    assert "the same with a = 1 as with a = 0" in " ".join(repr(result).split())


LEAKS = {
    "a copy": ("gaussian", lambda own: {"u": (2.2 * own["y"]).round(1)}),
    "a transform": ("gaussian", lambda own: {"u": np.exp(own["y"])}),
    "two parts": ("gaussian", lambda own: {"u": own["y"] + 5 * own["x"]}),
    "a score": ("binomial", lambda own: {"u": own["y"] * 4 + own["x"]}),
    "a cause": ("binomial", lambda own: {"u": np.select([own["y"] == 0, own["x"] > 0], ["none", "heart"], "lung")}),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_covariate_that_gives_away_the_outcome_is_named(leak):
    family, made = LEAKS[leak]
    frame = treated(500, family)
    result = drflow.point_treatment(frame.assign(**made(frame)), **ARMS | {"covariates": ["x", "z", "u"]})
    assert any(re.search("given away by .*'u", note) for note in result.notes)


@pytest.mark.parametrize(
    ("frame", "column", "term"),
    [
        (treated(500), "a * x", "a:x"),
        (treated(500), "(a - 0.5) * x", "a:x"),
        (treated(500), "a * (truth0 + 2)", "a:truth0"),
        (dosed(500), "a**2", "I(a**2)"),
        (dosed(500), "a * x", "a:x"),
    ],
)
def test_a_column_computed_from_the_treatment_is_named(frame, column, term):
    frame = frame.eval(f"u = {column}")
    result = drflow.point_treatment(frame, outcome_model="a + x + u", **ARMS)
    assert any(note.startswith("'u' is") and "computed from the treatment" in note for note in result.notes)
    assert not said(drflow.point_treatment(frame, outcome_model=f"a + x + {term}", **ARMS), "from the treatment")


def notes_before_fitting(frame, **keys):
    study = validate(keys)
    design = DESIGNS[study.design]
    table = Table.of_frame(frame, study)
    sample = pipeline.prepare(design, table, study)
    models = list(design.stages.working_models(table, sample, study))
    return [note.text for note in (*sample.notes, *data_warnings(table, sample, study, models)) if note.severity]


def clean_study(kind, seed):
    random = np.random.default_rng(seed)
    if kind in ("dropout", "nonmonotone", "binary visits"):
        frame = visits(150, seed=seed, returning=kind == "nonmonotone")
        frame = frame.assign(y=(frame["y"] > 0) * 1) if kind == "binary visits" else frame
        return frame, LONG | {"design": "nonmonotone" if kind == "nonmonotone" else "dropout", "covariates": ["x"]}
    frame = dosed(300, seed) if kind == "dose" else treated(300, kind, seed=seed)
    age = random.integers(20, 80, 300)
    frame = frame.assign(id=range(300), born=2020 - age, age=age, band=age // 10, rare=random.random(300) < 0.02)
    frame["region"] = random.choice(list("abcdefgh"), 300)
    return frame, ARMS | {"design": "point_treatment", "covariates": ["x", "z", "age", "band", "rare", "region"]}


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "dose", "dropout", "binary visits", "nonmonotone"])
@pytest.mark.long
def test_clean_tables_raise_no_alarm(kind):
    studies = (clean_study(kind, seed) for seed in range(100))
    alarms = [notes for frame, keys in studies if (notes := notes_before_fitting(frame, **keys))]
    assert len(alarms) <= 2, alarms[:3]


@pytest.mark.long
def test_right_probabilities_raise_no_alarm():
    keys = {"design": "point_treatment", "outcome": "y", "treatment": "arm"}
    study = validate(keys | {"propensity_model": {"column": {"drug": "p"}}})
    design = DESIGNS[study.design]
    alarms = 0
    for seed in range(100):
        table = Table.of_frame(trial(100, seed), study)
        (gate,) = pipeline.fit("fit_propensity", design, table, pipeline.prepare(design, table, study), study)
        alarms += any(note.severity for note in gate.model.notes)
    assert alarms <= 2
