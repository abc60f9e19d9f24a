"""`drflow init` on long data, CDISC ADaM tables and wide tables with columns that are no covariates."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import worlds
import yaml
from helpers import assert_same_numbers, extract

import drflow
from drflow.cli import main
from drflow.data.tables.names import named_like_an_identifier
from drflow.data.tables.table import Table
from drflow.runs.proposal.guess import propose


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def initialised(frame, *flags):
    frame.to_csv("table.csv", index=False)
    Path("table.yaml").unlink(missing_ok=True)
    assert main(["init", "table.csv", *flags]) == main(["check", "table.yaml"]) == 0
    return yaml.safe_load(Path("table.yaml").read_text())


def analysed(keys):
    source = keys["data"] if isinstance(keys["data"], dict) else {"path": keys["data"]}
    rest = {key: value for key, value in keys.items() if key != "data"} | {"bootstrap": 0, "estimators": "aipw"}
    return getattr(drflow, keys["design"])(drflow.read_table(**source), **rest)


def trial(seed=0, size=172):
    """Long, and without the rows of missed visits. Some leave straight after baseline."""
    random, weeks = np.random.default_rng(seed), [0, 4, 8, 12]
    y = (20 + random.normal(size=(size, 4)).cumsum(axis=1)).round(2)
    seen = np.logical_and.accumulate(random.random(y.shape) < [1, 0.9, 0.9, 0.9], axis=1)
    fixed = {"subject": np.arange(size), "arm": random.choice(["Drug", "Placebo"], size)}
    fixed |= {"age": random.integers(20, 80, size)}
    columns = {name: np.repeat(values, 4) for name, values in fixed.items()}
    return pd.DataFrame(columns | {"week": weeks * size, "score": y.ravel()})[seen.ravel()].reset_index(drop=True)


def right_answer():
    keys = {"id": "subject", "time": "week", "outcome": "score", "group": "arm", "reference": "Placebo"}
    return drflow.dropout(trial(), **keys, covariates=["age"], estimators="aipw")


def adam():
    frame = trial()
    base = frame.groupby("subject")["score"].transform("first")
    planned = pd.DataFrame(
        {
            "STUDYID": "S1",
            "USUBJID": frame["subject"].map("S1-{:03}".format),
            "SUBJID": frame["subject"],
            "SITEID": frame["subject"] % 9,
            "TRTP": frame["arm"],
            "TRTPN": (frame["arm"] == "Drug") * 54,
            "TRTA": frame["arm"].mask(frame["subject"] == 3, "Drug").mask(frame["subject"] == 4, "Placebo"),
            "AGE": frame["age"],
            "ITTFL": "Y",
            "EOSSTT": np.where(frame.groupby("subject")["week"].transform("max") == 12, "COMPLETED", "DISCONTINUED"),
            "PARAMCD": "HAMD",
            "AVISIT": frame["week"].map("Week {}".format).replace("Week 0", "Baseline"),
            "AVISITN": frame["week"],
            "ADY": frame["week"] * 7 + frame.index % 3,
            "AVAL": frame["score"],
            "BASE": base,
            "CHG": (frame["score"] - base).where(frame["week"] > 0),
            "ABLFL": np.where(frame["week"] == 0, "Y", None),
            "ANL01FL": np.where(frame["week"] > 0, "Y", None),
        }
    )
    last, later = planned.groupby("USUBJID").tail(1), {"ABLFL": None, "ANL01FL": "Y"}
    extra = [
        last[last["AVISITN"] < 12].assign(AVISIT="Week 12", AVISITN=12, DTYPE="LOCF", **later),
        last.assign(AVISIT="End of Treatment", AVISITN=99, **later),
        last.head(9).assign(AVISIT="Unscheduled", AVISITN=np.nan, **later),
        last.tail(20).assign(AVAL=0, ABLFL=None, ANL01FL=None),
        last.assign(AVISIT="Screening", AVISITN=-1, CHG=np.nan, **later),
    ]
    one = pd.concat([planned, *extra])
    return pd.concat([one, one.assign(PARAMCD="CGI", AVAL=one["AVAL"] // 4)])


def test_adam_gives_the_numbers_of_the_plain_table(capsys):
    keys = initialised(adam())
    assert keys | {"id": "USUBJID", "time": "AVISITN", "group": "TRTP", "covariates": ["AGE"]} == keys
    assert "repeat for each PARAMCD" in capsys.readouterr().out
    assert_same_numbers(analysed(keys), right_answer())


def test_subjects_whom_the_subset_loses_are_counted(capsys):
    keys = initialised(adam(), "--outcome", "CHG")
    assert keys["covariates"] == ["AGE", "BASE"]
    lost = (trial().groupby("subject").size() == 1).sum()
    assert f"no row for {lost} subjects" in capsys.readouterr().out


def test_censored_times_in_adam_are_not_averaged(capsys):
    adam().query("AVISITN == 0").drop(columns=["AVISIT", "AVISITN"]).assign(CNSR=1).to_csv("adtte.csv", index=False)
    assert main(["init", "adtte.csv"]) == 1
    assert "censored" in capsys.readouterr().err


def test_times_to_an_event_are_read_alike_in_each_usual_coding():
    frame = extract("breast_cancer")[["tamoxifen", "age", "days", "event"]]
    adtte = pd.DataFrame({"USUBJID": frame.index + 1, "TRTP": frame.tamoxifen, "AGE": frame.age, "AVAL": frame.days})
    for table, coding in [
        (frame, ("days", "event", "1", ["0"])),
        (frame.assign(event=frame.event + 1), ("days", "event", "2", ["1"])),
        (frame.assign(event=frame.event.map({0: "Alive", 1: "Dead"})), ("days", "event", "Dead", ["Alive"])),
        (adtte.assign(CNSR=(1 - frame.event) * (1 + frame.index % 2)), ("AVAL", "CNSR", "0", ["1", "2"])),
    ]:
        keys = initialised(table)
        assert (keys["design"], keys["horizons"], len(keys["covariates"])) == ("survival", [1000], 1)
        assert (keys["time"], keys["status"], keys["event"], keys["censored"]) == coding
    assert initialised(frame, "--outcome", "age")["design"] == "point_treatment"
    renamed = frame.rename(columns={"days": "u", "event": "v"})
    assert initialised(renamed, "--design", "survival", "--time", "u", "--outcome", "v")["status"] == "v"


def stacked(frame):
    return pd.concat([frame.assign(instrument="mood"), frame.assign(instrument="sleep", score=-frame["score"])])


def with_unscheduled(frame):
    return pd.concat([frame, frame.query("week == 4").head(5).assign(week=5)])


def worded(frame, labels):
    return frame.assign(week=frame["week"].map(dict(zip([0, 4, 8, 12], labels, strict=True))))


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        (lambda frame: frame.rename(columns={"subject": "Tier"}), []),
        (lambda frame: frame.rename(columns={"week": "Woche"}), []),
        (lambda frame: frame.rename(columns={"subject": "Tier", "week": "Woche"}), ["--id", "Tier", "--time", "Woche"]),
        (lambda frame: frame.assign(id=frame.index, day=frame["week"] * 7 + frame.index % 3), []),
        (stacked, []),
        (with_unscheduled, []),
        (lambda frame: pd.concat([worded(frame, ["BL", "W4", "W8", "W12"]), frame[:5].assign(week="Unscheduled")]), []),
        (lambda frame: worded(frame, ["Baseline", "Week 4", "Week 8", "Week 12"]).iloc[::-1], []),
        (lambda frame: worded(frame, ["pre", "post", "6 months", "1 year"]), []),
    ],
)
def test_long_data_are_recognised(change, flags):
    keys = initialised(change(trial()), *flags)
    assert_same_numbers(analysed(keys), right_answer())


def test_an_order_that_neither_labels_nor_rows_settle_is_not_guessed(capsys):
    worded(trial(), ["pre", "post", "6 months", "1 year"]).sort_values("week").to_csv("table.csv", index=False)
    assert main(["init", "table.csv"]) == 0
    assert "order of the visits is not certain" in capsys.readouterr().out
    assert main(["check", "table.yaml"]) == 1


@pytest.mark.parametrize(("column", "cell", "words"), [("arm", "Other", "arm is not the"), ("score", "low", "'low'")])
def test_a_stray_cell_that_changes_the_guess_is_named(column, cell, words, capsys):
    frame = trial().astype({column: object})
    frame.loc[1, column] = cell
    frame.to_csv("table.csv", index=False)
    main(["init", "table.csv"])
    assert words in " ".join("".join(capsys.readouterr()).split())


def test_repeated_subjects_without_visits_are_clusters():
    assert initialised(trial().drop(columns="week"))["cluster"] == "subject"
    assert initialised(trial(), "--design", "point_treatment")["cluster"] == "subject"


@pytest.mark.parametrize(("returning", "design"), [(1, "dropout"), (20, "nonmonotone")])
def test_one_returning_patient_does_not_change_the_design(returning, design):
    frame = trial()
    missed = frame.index[frame["week"] == 12][:returning] - 1
    keys = initialised(frame.drop(missed))
    assert (keys["design"], keys.get("intermittent")) == (design, "censor" if design == "dropout" else None)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("nhefs", "--design missing_outcome"),
        ("nhefs", "--design point_treatment"),
        ("nhefs", "--design shadow"),
        ("nhefs", "--design missing_covariate --outcome death"),
        ("school", "--design dropout"),
        ("school_wide", "--design nonmonotone"),
        ("wages", "--design longitudinal_treatment"),
    ],
)
def test_the_design_that_is_asked_for_is_written(name, flags):
    assert initialised(extract(name), *flags.split())["design"] == flags.split()[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--design dropuot", "'dropout'"),
        ("--design dropout", "give --id and --time"),
        ("--design shadow --treatment qsmk", "has no treatment"),
        ("--id seqn --time age", "No subject has rows"),
        ("--id seqn --outcome seqn", "two roles"),
    ],
)
def test_flags_that_do_not_fit_the_table_are_refused(flags, message, capsys):
    extract("nhefs").to_csv("table.csv", index=False)
    assert main(["init", "table.csv", *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_every_usable_column_is_kept_and_the_others_are_named():
    frame, random = worlds.treated(400)[["a", "y"]], np.random.default_rng(1)
    usable = {f"marker_{number}_": random.normal(size=400) for number in range(45)}
    usable |= {name: random.integers(0, 2, 400) for name in ("prior_event", "marital_status")}
    flagged = {"died": random.integers(0, 2, 400), "high": frame["y"] > 1, "pain_followup": random.normal(size=400)}
    flagged |= {"SDMVPSU": frame.index % 2, "SDMVSTRA": frame.index // 40, "repwt1": random.random(400)}
    keys = initialised(frame.assign(**usable, **flagged, WTMEC2YR=1 + random.random(400)))
    assert (keys["covariates"], keys["weights"], keys["cluster"]) == (list(usable), "WTMEC2YR", "SDMVPSU")
    assert keys["strata"] == "SDMVSTRA"
    comments = "".join(line for line in Path("table.yaml").read_text().splitlines() if line.startswith("#"))
    assert all(name in comments for name in flagged.keys() - {"SDMVPSU", "SDMVSTRA"})


@pytest.mark.long
def test_clean_tables_raise_no_caution():
    def alarmed(seed):
        frame = worlds.treated(150, ["gaussian", "binomial"][seed % 2], seed=seed)[["x", "z", "a", "y"]]
        frame = frame.assign(id=frame.index, year=2000 + frame.index % 3, age=(50 + 9 * frame["x"]).round())
        proposal = propose(Table.of_frame(frame))
        return bool(proposal.cautions or proposal.subset or proposal.covariates != ["x", "z", "year", "age"])

    assert sum(map(alarmed, range(100))) <= 2


def test_wide_treatments_are_adjusted_for_what_was_measured_before():
    long = extract("wages")
    wide = long.pivot(index=["nr", "educ"], columns="year", values=["union", "lwage"])
    keys = initialised(wide.set_axis([f"{name}{year}" for name, year in wide.columns], axis=1).reset_index())
    assert keys["visits"][2]["propensity_model"] == "educ + union1984 + union1985 + lwage1985"


@pytest.mark.parametrize("name", ["it's $HOME; ok.yaml", "-v.yaml"])
def test_printed_commands_can_be_pasted(name, capsys):
    trial().to_csv("table.csv", index=False)
    for command in (["init", "table.csv", f"--output={name}"], ["check", f"./{name}"], ["history", f"./{name}"]):
        main(command)
        printed = "".join(capsys.readouterr())
        (study,) = shlex.split(printed.rpartition("drflow run ")[2])
        assert Path(study) == Path(name) and not study.startswith("-")


def test_skip_rows_reaches_the_reader_and_the_study_file(capsys):
    frame = pd.concat([pd.DataFrame([dict.fromkeys(trial(), 999)]), trial()])
    keys = initialised(frame, "--skip-rows", "1")
    assert keys["data"] == {"path": "table.csv", "skip_rows": 1}
    assert_same_numbers(analysed(keys), right_answer())
    assert main(["init", "table.csv", "--skip-rows", "500"]) == 1
    assert "With init, give --skip-rows." in capsys.readouterr().err


def test_the_names_of_identifiers_are_told_from_those_of_measures():
    identifiers = ["USUBJID", "PatientNo", "trial_site_id", "hhid", "id2", "case_nr", "respondent", "record_number"]
    measures = ["lipid", "paid", "cost_per_patient", "patient_age", "number"]
    assert list(filter(named_like_an_identifier, identifiers + measures)) == identifiers
