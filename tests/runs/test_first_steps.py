"""`drflow init`, `drflow example`, and the study file's JSON Schema."""

import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import worlds
import yaml
from helpers import ROOT, extract

import drflow
from drflow.cli import main
from drflow.runs.json_schema import json_schema
from drflow.runs.simulation.generators.visits import trial_with_dropout

SCHEMA = json.loads(json_schema())
VALIDATOR = jsonschema.validators.validator_for(SCHEMA)(SCHEMA)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def registry():
    frame = worlds.treated(300)[["x", "z", "a", "y"]].set_axis(["Age: years", "no", "Treatment", "Outcome"], axis=1)
    return frame.assign(
        patient_id=[f"P{n}" for n in frame.index],
        bmi=frame.iloc[:, 0].pow(2).mask(frame.index < 20),
        copy=frame.Treatment * 2,
    )


def survey():
    frame = worlds.treated(300, "binomial")
    columns = {"arm": frame.a.map({0: "Placebo", 1: "Active"}), "died": frame.y.map({0: "Survived", 1: "Dead"})}
    return frame[["x"]].assign(**columns, psu=frame.index // 5, sampwt=10 + 30 * frame.z)


@pytest.mark.parametrize(
    ("table", "flags", "expected"),
    [
        (registry, [], {"design": "point_treatment", "outcome": "Outcome", "covariates": ["Age: years", "no", "bmi"]}),
        (
            survey,
            [],
            {"outcome": "died", "event": "Dead", "reference": "Placebo", "weights": "sampwt", "cluster": "psu"},
        ),
        (lambda: extract("nhefs"), [], {"design": "missing_outcome", "outcome": "wt82_71"}),
        (lambda: extract("nhefs").iloc[:, :8], ["--treatment", "qsmk"], {"design": "point_treatment"}),
        (lambda: extract("wages"), [], {"design": "longitudinal_treatment", "treatment": "union", "time": "year"}),
        (lambda: extract("school"), ["--outcome", "english"], {"design": "nonmonotone", "id": "id"}),
        (lambda: trial_with_dropout(np.random.default_rng(0), 300), [], {"design": "dropout", "group": "arm"}),
    ],
)
def test_init_proposes_a_study_that_runs_as_it_stands(table, flags, expected):
    table().to_csv("my table.csv", index=False)
    assert main(["init", "my table.csv", *flags]) == 0
    assert main(["check", "my table.yaml"]) == 0
    keys = yaml.safe_load(Path("my table.yaml").read_text())
    VALIDATOR.validate(keys)
    assert keys | expected == keys
    result = getattr(drflow, keys["design"])(drflow.read_table(keys.pop("data")), **keys | {"bootstrap": 0})
    assert result.estimates["estimate"].notna().all()


def test_nothing_is_overwritten(capsys):
    assert main(["example", "dropout"]) == main(["example", "school-sensitivity"]) == 0
    assert main(["check", "school-dropout.yaml"]) == 0
    for name in ("school.yaml", "school-dropout.yaml", "wages.csv"):
        Path(name).write_text("mine")
    assert main(["init", "school.csv"]) == main(["example", "dropout"]) == main(["example", "wages"]) == 1
    assert {Path(name).read_text() for name in ("school.yaml", "school-dropout.yaml", "wages.csv")} == {"mine"}
    assert main(["example", "wage"]) == 1
    assert "Did you mean 'wages'?" in capsys.readouterr().err


def test_the_schema_does_not_depend_on_what_was_imported_before():
    earlier = "from typing import Literal; Literal['poisson', 'gaussian', 'binomial'] | None; Literal[',', '.'] | None"
    program = f"{earlier}; from drflow.runs.json_schema import json_schema; print(json_schema())"
    assert json.loads(subprocess.check_output([sys.executable, "-c", program])) == SCHEMA


def test_the_shipped_schema_is_current_and_tells_good_studies_from_bad():
    assert json.loads((ROOT / "config/study.schema.json").read_text()) == SCHEMA
    VALIDATOR.check_schema(SCHEMA)
    for path in (ROOT / "config/config.yaml", *(ROOT / "config/examples").glob("*.yaml")):
        VALIDATOR.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    good = {
        "design": "missing_outcome",
        "data": {"path": "a.csv", "delimiter": "tab"},
        "outcome": 1,
        "estimators": "all",
    }
    VALIDATOR.validate(good)
    for bad in ({"treatment": "a"}, {"bootstrap": -1}, {"design": "other"}, {"family": "normal"}):
        with pytest.raises(jsonschema.ValidationError):
            VALIDATOR.validate(good | bad)
