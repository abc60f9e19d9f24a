"""Faults of follow-up, and of what covariates hold. Each is noticed, and its advice gives the right answer."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same_numbers, row, said
from worlds import expit, treated

import drflow
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.pipeline import stages as pipeline
from drflow.pipeline.warnings import data_warnings

LONG = {"id": "id", "time": "t", "outcome": "y", "covariates": ["x"]}
COURSE = LONG | {"treatment": "a", "estimators": "tmle"}
POINT = {"outcome": "y", "treatment": "a", "estimators": "aipw"}
ALWAYS = "difference[always vs never]"


def assert_near(result, term, truth):
    estimate = row(result, result.estimates["estimator"].iloc[0], term)
    assert abs(estimate["estimate"] - truth) < 3 * estimate["std_error"]


def warnings_of(frame, design, **keys):
    study = validate(keys | {"design": design})
    table = Table.of_frame(frame, study)
    sample = pipeline.prepare(DESIGNS[design], table, study)
    models = DESIGNS[design].stages.working_models(table, sample, study)
    return [note for note in (*sample.notes, *data_warnings(table, sample, study, models)) if note.severity]


def warned(words, frame, design, **keys):
    return [note for note in warnings_of(frame, design, **keys) if words in note.text]


def trial(size=600, seed=0):
    """Long data with monotone dropout at random, and blank rows after it. `full` is the outcome without gaps."""
    random, pieces = np.random.default_rng(seed), []
    (x, y), observed = random.normal(size=(2, size)), np.ones(size, dtype=bool)
    for t in range(4):
        pieces.append(pd.DataFrame({"id": range(size), "t": t, "x": x, "y": np.where(observed, y, np.nan), "full": y}))
        observed = observed & (random.random(size) < expit(2 + 0.7 * y))
        y = 0.6 * y + 0.8 * random.normal(size=size)
    return pd.concat(pieces, ignore_index=True)


def course(size=1500, seed=0):
    """The last outcome drives the treatment, and only the last treatment acts: by x, whose mean is 1."""
    random, pieces = np.random.default_rng(seed), []
    x, y = random.normal(1, 1, size), 0
    for t in range(3):
        a = (random.random(size) < expit(y + 0.2 * x)) * 1
        y = 0.6 * y + a * x * (t == 2) + random.normal(size=size)
        pieces.append(pd.DataFrame({"id": range(size), "t": t, "x": x, "a": a, "y": y}))
    return pd.concat(pieces, ignore_index=True)


def wide(frame):
    columns = frame.pivot(index=["id", "x"], columns="t", values=["a", "y"])
    return columns.set_axis([f"{name}{t}" for name, t in columns], axis=1).reset_index()


def deaths(leaving, size=3000):
    """Rows until a subject leaves, with any death carried forward. `after` marks the rows that follow a death."""
    random, pieces = np.random.default_rng(0), []
    x, (y, a), followed = random.normal(size=size), np.zeros((2, size)), np.ones(size, dtype=bool)
    for t in range(3):
        a = np.where(y, a, random.random(size) < expit((2 * a - 1) * (t > 0)))
        after, y = y == 1, np.maximum(y, random.random(size) < 0.2 - 0.1 * a)
        pieces.append(pd.DataFrame({"id": range(size), "t": t, "x": x, "a": a, "y": y, "after": after})[followed])
        followed = followed & ((y == 1) | (random.random(size) > leaving))
    return pd.concat(pieces, ignore_index=True)


@pytest.mark.parametrize("leaving", [0.001, 0.03, 0.25])
def test_dropouts_do_not_hide_events_that_end_follow_up(leaving):
    frame = deaths(leaving)
    stopped = frame[~frame["after"]]
    on_every_row = stopped.assign(y=stopped.groupby("id")["y"].transform("max"))
    on_the_last_row = stopped.assign(y=stopped["y"].mask(stopped.duplicated("id", keep="last")))
    visits = {"outcome": "y0", "visits": [{"treatment": f"a{t}"} for t in range(3)], "intermittent": "censor"}
    for data, keys in [(on_every_row, COURSE), (on_the_last_row, COURSE), (wide(on_every_row), visits)]:
        if leaving < 0.1:
            with pytest.raises(drflow.InputError, match="whether the event has happened by each visit"):
                drflow.longitudinal_treatment(data, **keys)
        else:
            assert warned("whether the event has happened by each visit", data, "longitudinal_treatment", **keys)
    result = drflow.longitudinal_treatment(frame, **COURSE)
    assert_near(result, "mean[never]", 1 - 0.8**3)
    assert_near(result, "mean[always]", 1 - 0.9**3)


@pytest.mark.parametrize(("time", "padded"), [(99, False), (99, True), (1.5, True)])
def test_an_unscheduled_visit_is_counted_by_its_values(time, padded):
    frame, keys = trial(), LONG | {"estimators": "regression"}
    extra = frame[frame["t"] == 3].assign(t=time, y=lambda rows: rows["y"].where(rows["id"] < 90))
    more, subset = pd.concat([frame, extra if padded else extra.dropna()]), f"t not in [{time}]"
    assert warned(f"'subset: {subset}'", more, "nonmonotone", **keys)
    assert_same_numbers(drflow.dropout(more, subset=subset, **keys), drflow.dropout(frame, **keys))


def test_drop_excludes_the_subject_who_lacks_an_earlier_outcome():
    frame = course(500)
    gappy = frame.assign(y=frame["y"].mask(frame.index == 0))
    result = drflow.longitudinal_treatment(gappy, missing_covariates="drop", **COURSE)
    assert said(result, "Excluded 1 subject")
    assert_same_numbers(result, drflow.longitudinal_treatment(frame[frame["id"] > 0], **COURSE))


@pytest.mark.parametrize("names", [("y0", "y1", "y2"), ("bp_baseline", "bp_week4", "bp_final"), ("w1", "w2", "w10")])
def test_wide_data_name_the_earlier_outcomes_that_default_models_lack(names):
    frame = course(500)
    data = wide(frame).rename(columns=dict(zip(("y0", "y1", "y2"), names, strict=True))).assign(y3=0.5, w11=0.5, z1=0.5)
    keys = {"outcome": names[2], "covariates": ["x"], "estimators": "tmle"}
    visits = [{"treatment": f"a{t}"} for t in range(3)]
    assert warned(f"out {names[0]!r}, {names[1]!r}, which", data, "longitudinal_treatment", visits=visits, **keys)
    for t, visit in enumerate(visits):
        terms = " + ".join(["x", *(f"a{earlier} + {names[earlier]}" for earlier in range(t))])
        visit |= {"propensity_model": terms, "outcome_model": terms}
    result = drflow.longitudinal_treatment(data, visits=visits, **keys)
    assert not said(result, "leave out")
    assert_same_numbers(result, drflow.longitudinal_treatment(frame, **COURSE))


def test_a_baseline_measurement_is_to_be_kept():
    frame = treated(500).assign(before=np.random.default_rng(1).normal(100, 20, 500)).eval("y = before + y / 2")
    (note,) = warned("'before'", frame, "point_treatment", covariates=["before"], **POINT)
    assert note.severity == 1 and "Keep a covariate that was measured before" in note.text
    gappy = frame.assign(y=frame["y"].mask(frame.index % 4 == 0))
    assert not warnings_of(gappy, "missing_outcome", outcome="y", covariates=["before"])
    (note,) = warnings_of(
        gappy.assign(filled=gappy["y"].fillna(100)), "missing_outcome", outcome="y", covariates="filled"
    )
    assert "filled in" in note.text and "Leave out" not in note.text


@pytest.mark.parametrize("change", ["later - first", "100 * (later - first) / first", "log(first / later)"])
def test_a_rounded_or_relative_change_is_given_away_by_its_two_parts(change):
    random = np.random.default_rng(0)
    frame = treated(500).assign(first=random.normal(100, 15, 500), noise=random.normal(0, 8, 500))
    frame = frame.eval("later = first + 5 * a + noise").eval(f"y = {change}").round({"first": 0, "later": 0})
    (note,) = warned(
        "given away by 'first', 'later'", frame, "point_treatment", covariates=["x", "first", "later"], **POINT
    )
    assert note.severity == 2
    assert not warnings_of(frame, "point_treatment", covariates=["x", "first"], **POINT)


def test_being_missing_can_give_away_the_outcome():
    frame = treated(500, "binomial")
    frame["year"] = (1990 + frame["z"].round()).where(frame["y"] == 1)
    keys = POINT | {"covariates": ["x", "year"], "missing_covariates": "indicator"}
    assert warned("given away by 'observed(year)'", frame, "point_treatment", **keys)


def test_a_column_computed_from_a_changing_treatment_is_named():
    frame, keys = course().eval("ax = a * x"), COURSE | {"propensity_model": "x + lag(y)"}
    terms = "x + lag(y) + lag(a) + a + "
    assert warned("'ax' is", frame, "longitudinal_treatment", outcome_model=terms + "ax", **keys)
    result = drflow.longitudinal_treatment(frame, outcome_model=terms + "a:x + lag(ax)", **keys)
    assert not said(result, "computed from the treatment")
    assert_near(result, ALWAYS, 1)

    data = wide(frame).eval("ax2 = a2 * x")
    visits = [{"treatment": "a0"}, {"treatment": "a1"}, {"treatment": "a2", "outcome_model": "x + y1 + a2 + ax2"}]
    assert warned("'ax2' is", data, "longitudinal_treatment", outcome="y2", covariates="x", visits=visits)

    # A record of the past is no fault, even where nobody stops the treatment.
    frame["a"] = frame.groupby("id")["a"].cummax()
    frame["before"] = frame.groupby("id")["a"].shift(fill_value=0)
    assert not warnings_of(frame, "longitudinal_treatment", **COURSE | {"covariates": ["x", "before"]})


@pytest.mark.parametrize("returning", [1, 5, 40])
def test_dropout_and_nonmonotone_never_point_to_each_other(returning):
    frame = trial(1000)
    back = frame["id"].isin(frame.query("t == 1 and y.isna()")["id"].head(returning)) & (frame["t"] > 1)
    frame["y"] = frame["y"].mask(back, frame["full"])
    with pytest.raises(drflow.InputError, match="intermittent: censor") as refusal:
        drflow.dropout(frame, **LONG)
    enough = returning == 40
    assert ("nonmonotone" in str(refusal.value)) == enough
    assert bool(warned("nonmonotone", frame, "dropout", intermittent="censor", **LONG)) == enough
    assert bool(warned("Use 'design: dropout'", frame, "nonmonotone", **LONG)) != enough


def test_a_few_subjects_who_repeat_are_noticed():
    frame, keys = treated(240).assign(site_id=np.arange(240) % 6), POINT | {"covariates": ["x"]}
    assert not warnings_of(frame, "point_treatment", **keys)
    frame["subject_id"] = np.arange(240) // 20
    assert warned("set 'cluster: subject_id'", frame, "point_treatment", **keys)
    assert not warned("independent", frame, "point_treatment", cluster="subject_id", **keys)


@pytest.mark.parametrize(
    ("name", "dead", "alive"),
    [("death", 1, 0), ("DTHFL", "Y", None), ("status", "Dead", "Alive"), ("why", "DEATH", "")],
)
def test_deaths_are_noticed_however_they_are_coded(name, dead, alive):
    frame = trial()
    died = frame["id"].isin(frame.query("y.isna()")["id"].head(12))
    marked = frame.assign(**{name: [dead if mark else alive for mark in died]})
    columns = marked.pivot(index=["id", name], columns="t", values="y").add_prefix("y").reset_index()
    visits = {"visits": [{"outcome": f"y{t}"} for t in range(4)]}
    for data, keys in [(marked.dropna(subset="y"), LONG), (columns, visits)]:
        assert warned(f"12 subjects with {name} = {dead}", data, "dropout", **keys)
    counted = marked.assign(y=marked["y"].mask(died & marked["y"].isna(), -5))
    assert not warned("nobody dies", counted, "dropout", **LONG)


def test_few_events_are_said_once_with_their_visits():
    frame = trial(300)
    rare = np.select([frame["t"] == 0, frame["t"] < 3], [0, frame["id"] % 60 == 0], frame["id"] % 3 == 0)
    result = drflow.dropout(frame.assign(y=frame["y"] * 0 + rare), estimators="aipw", **LONG)
    (note,) = [note for note in result.notes if "report the counts" in note.lower()]
    assert "at visit 2 have only" in note and note.endswith("The like holds at visit 1.")


def test_the_advice_on_overlap_names_the_estimators_in_its_way():
    random = np.random.default_rng(0)
    x = random.normal(size=1500)
    frame = pd.DataFrame({"x": x, "a": (random.random(1500) < expit(-3 + 1.2 * x)) * 1, "y": random.normal(x)})
    keys = POINT | {"covariates": "x"}
    assert said(drflow.point_treatment(frame, **keys | {"estimators": ["aipw", "tan"]}), "(first remove 'tan')")
    assert not said(drflow.point_treatment(frame, **keys), "first remove")
    assert_near(drflow.point_treatment(frame, population="treated", **keys), "difference[1 vs 0]", 0)


def test_a_small_trial_with_the_other_arms_probability():
    frame = pd.DataFrame({"a": [1] * 20 + [0] * 10, "p": 1 / 3, "y": np.random.default_rng(0).normal(size=30)})
    keys = POINT | {"outcome_model": "1", "estimators": "horvitz_thompson"}
    result = drflow.point_treatment(frame, propensity_model={"column": "p"}, **keys)
    assert said(result, "write {column: {0: p}}") and not said(result, "learner")
    result = analyse(frame, "point_treatment", propensity_model={"column": {"0": "p"}}, **keys)
    assert not said(result, "1 - p")
    assert result.estimates["estimate"].iloc[-1] == pytest.approx(frame.groupby("a")["y"].mean().diff()[1])


def clean_study(kind, seed):
    random = np.random.default_rng(seed + 1000)
    if kind == "later deaths":
        return trial(150, seed).assign(died=np.tile(random.random(150) < 0.1, 4)), "dropout", LONG
    frame = course(200, seed).assign(z=random.normal(size=600), flag=random.random(600) < 0.1)
    if kind == "final outcome":
        frame["y"] = np.tile(frame["y"].to_numpy()[400:] > 0, 3) * 1
        frame = frame[(frame["t"] < 2) | (frame["id"] > 40)]
    return frame, "longitudinal_treatment", COURSE | {"covariates": ["x", "z", "lag(z)", "flag"]}


@pytest.mark.parametrize("kind", ["course", "final outcome", "later deaths"])
@pytest.mark.long
def test_clean_tables_raise_no_alarm(kind):
    studies = (clean_study(kind, seed) for seed in range(100))
    alarms = [notes for frame, design, keys in studies if (notes := warnings_of(frame, design, **keys))]
    assert len(alarms) <= 2, alarms[:3]
