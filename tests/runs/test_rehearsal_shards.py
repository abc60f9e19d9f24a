"""The rehearsal as cached jobs."""

import pandas as pd
import worlds
from helpers import assert_same_numbers

import drflow
from drflow.runs.stages.codec import load
from drflow.runs.stages.sizing import Division

KEYS = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "estimators": ["aipw"], "bootstrap": 0}
KEYS |= {"second_opinion": False}


def test_more_tables_keep_the_finished_shards_and_change_no_other_stage(empty, monkeypatch):
    monkeypatch.setattr(Division, "shard_size", lambda *_: 3)
    worlds.treated(150).to_csv(empty.path / "table.csv", index=False)
    assert empty.compute(**KEYS, rehearsal=4)[-4:] == ["truth", "rehearse", "rehearse", "report"]
    assert empty.compute(**KEYS, rehearsal=6, labels={"y": "Score"}) == ["rehearse", "report"]
    shards = [load(path) for path in empty.path.glob("data/store/rehearse/*.parquet")]
    assert sorted((shard.start, shard.stop) for shard in shards) == [(0, 3), (3, 4), (4, 6)]
    whole = drflow.point_treatment(drflow.read_table(empty.path / "table.csv"), **KEYS, rehearsal=6)
    numbers = ["truth", "bias", "sd", "rmse", "coverage", "failed"]
    assert_same_numbers(pd.read_csv(empty.results / "rehearsal.csv"), whole.diagnostics["rehearsal"], numbers, 1e-12)
