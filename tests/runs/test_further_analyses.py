"""Copies, subgroups, secondary outcomes and replicate weights, as cached jobs."""

import numpy as np
import pandas as pd
import yaml
from helpers import assert_same_numbers, extract

import drflow
from drflow.cli import main
from drflow.runs.simulation.generators.surveys import incomplete_confounders

KEYS = {"outcome": "y", "treatment": "a", "estimators": ["aipw"], "standard_errors": "auto", "second_opinion": False}


def test_each_copy_and_subgroup_is_a_job_that_is_kept(empty):
    frame = incomplete_confounders(np.random.default_rng(0), 1200)
    frame.to_csv(empty.path / "table.csv", index=False)
    keys = KEYS | {"covariates": ["x", "z", "group"], "missing_covariates": "impute", "bootstrap": 5}
    keys |= {"derive": {"side": "cut(z, [2.6])"}, "subgroups": ["side"]}
    assert empty.compute(**keys, imputations=2).count("analyse") == 6
    frame.assign(unused=1).to_csv(empty.path / "table.csv", index=False)
    assert empty.compute(**keys, imputations=3) == ["ingest", *["analyse"] * 3, "report"]
    result = drflow.point_treatment(drflow.read_table(empty.path / "table.csv"), imputations=3, **keys)
    assert_same_numbers(empty.estimates(), result, ("estimate", "conf_low", "boot_std_error"))
    assert_same_numbers(pd.read_csv(empty.results / "subgroups.csv")[:3], result.diagnostics["subgroups"][:3])
    assert "no estimate for the subgroup side = >=2.6" in (empty.results / "summary.txt").read_text()
    assert {"subgroups.svg", "imputed_values.svg"} <= {path.name for path in (empty.results / "figures").iterdir()}


def test_replicate_weights_are_sharded_and_a_secondary_outcome_uses_the_main_fit(empty):
    random = np.random.default_rng(0)
    frame = incomplete_confounders(random, 300).assign(
        w=2.0, **{f"w_{at}": random.exponential(2, 300) for at in range(30)}
    )
    keys = KEYS | {"covariates": ["z"], "weights": "w", "bootstrap": 0, "secondary_outcomes": ["x"]}
    keys |= {"replicate_weights": {"columns": "w", "method": "bootstrap"}}
    for table in (frame, frame.assign(w_7=frame["w_7"][::-1].to_numpy())):
        table.to_csv(empty.path / "table.csv", index=False)
        assert empty.compute(**keys).count("bootstrap") == 2
        result = drflow.point_treatment(table, **keys)
        assert_same_numbers(empty.estimates(), result)
        assert_same_numbers(
            pd.read_csv(empty.results / "secondary_outcomes.csv"), result.diagnostics["secondary_outcomes"]
        )
    assert empty.compute(**keys, derive={"unused": "z + 1"}) == ["report"]


def test_init_proposes_the_design_and_imputation(empty, monkeypatch, capsys):
    monkeypatch.chdir(empty.path)
    extract("nhanes").drop(columns=["diabetes"]).to_csv("survey.csv", index=False)
    assert not main(["init", "survey.csv", "--outcome", "highlead"])
    keys = yaml.safe_load((empty.path / "survey.yaml").read_text())
    proposed = [keys[key] for key in ("weights", "strata", "cluster", "missing_covariates")]
    assert proposed == ["finalwgt", "stratid", "psuid", "impute"]
    assert not main(["check", "survey.yaml"]) and "zinc" in capsys.readouterr().out
