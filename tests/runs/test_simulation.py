import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT

import drflow
from drflow.runs.simulation.generators.bang_robins_2005 import bang_robins_a
from drflow.runs.simulation.replicates import simulate
from drflow.runs.simulation.summary import compare, summarise
from drflow.runs.stages.planning import read_study

STUDY = {"design": "missing_outcome", "outcome": "Y", "covariates": ["I1"], "estimators": ["ipw"]}


@pytest.mark.long
def test_a_simulation_is_cached_and_judged_against_the_published_figures(empty):
    frames = [bang_robins_a(np.random.default_rng([1, replicate]), 200) for replicate in range(8)]
    bias = np.mean([drflow.missing_outcome(frame, **STUDY).estimates["estimate"].item() for frame in frames]) - 1
    (empty.path / "figures.csv").write_text(
        "scenario,estimator,term,visit,metric,published,tolerance,remark\n"
        f"A,ipw,mean,,bias,{bias},1e-9,\nA,ipw,mean,,rmse,50,1,\nA,ipw,mean,,mae,1,,heavy tails\n"
    )
    keys = {"design": "simulation", "title": "T", "generator": "bang_robins_a", "published": "figures.csv"}
    keys |= {"study": STUDY, "truth": [{"term": "mean", "value": 1}], "scenarios": [{"name": "A", "data": {"n": 200}}]}
    (empty.path / "study.yaml").write_text(yaml.safe_dump(keys | {"replicates": 5}))
    empty.compute_as_written()
    (empty.path / "study.yaml").write_text(yaml.safe_dump(keys | {"replicates": 8}))
    done = empty.command("run", "study.yaml")
    assert done.returncode == 0, done.stderr
    assert empty.computed() == ["simulate", "simulation_report"]
    assert "1 of 2 compared cells" in done.stdout
    verdicts = pd.read_csv(empty.results / "simulation.csv").set_index("metric")["verdict"]
    assert verdicts[["bias", "rmse", "mae"]].tolist() == ["agrees", "differs", "not compared"]


@pytest.mark.defaults
@pytest.mark.parametrize("path", sorted((ROOT / "config" / "papers").glob("*.yaml")), ids=lambda path: path.stem)
@pytest.mark.long
def test_every_published_cell_has_a_scenario_that_runs(path):
    simulation = read_study(path)
    recipes = [simulation.recipe(scenario) for scenario in simulation.scenarios]
    for study in (recipe["study"] for recipe in recipes if "rehearsal" in recipe["study"]):
        study |= {"rehearsal": 2, "standard_errors": "sandwich"}
    # A cell needs two replicates, and they need not differ.
    tables = [pd.concat([simulate(recipe, range(1))] * 2, ignore_index=True) for recipe in recipes]
    published = pd.read_csv(path.parent / simulation.published, comment="#", dtype={"visit": str})
    assert compare(summarise(simulation, tables), published).dropna(subset="published")["value"].count() == len(
        published
    )
