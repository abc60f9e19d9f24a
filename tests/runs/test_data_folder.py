"""A folder of Parquet files is a study's data."""

import pandas as pd
import worlds

from drflow.runs.commands.check import check
from drflow.runs.stages.ingest import ingest
from drflow.runs.stages.planning import drafted
from drflow.runs.stages.sizing import Division, numbers_in
from drflow.runs.stages.store import digest


def test_a_parquet_folder_is_checked_planned_and_ingested(empty, monkeypatch, capsys):
    monkeypatch.chdir(empty.path)
    frame = worlds.treated(200).astype({"a": int})
    frame.to_parquet("table", partition_cols=["a"])
    empty.write(data={"path": "table", "missing_values": {"y": [-99]}})
    check(empty.path / "study.yaml")
    assert "Read table: 200 rows" in capsys.readouterr().out
    plan = drafted(empty.path / "study.yaml", Division())
    ingest(plan.jobs[0], plan, empty.path / "read.parquet")
    expected = frame.sort_values("a", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(pd.read_parquet("read.parquet"), expected, check_like=True)


def test_a_folder_is_hashed_and_sized_by_its_parquet_files(tmp_path):
    worlds.treated(200).to_parquet(tmp_path, partition_cols=["a"])
    first, size = digest(tmp_path), numbers_in(tmp_path)
    assert size == sum(map(numbers_in, tmp_path.rglob("*.parquet")))
    (tmp_path / "_SUCCESS").write_text("done")
    assert digest(tmp_path) == first
    next(tmp_path.glob("a=1*")).rename(tmp_path / "a=2")
    second = digest(tmp_path)
    worlds.treated(10).to_parquet(next(tmp_path.rglob("*.parquet")))
    assert len({first, second, digest(tmp_path)}) == 3
