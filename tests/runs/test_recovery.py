"""Crashes, damage, a full disk, and runs that get in each other's way."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import worlds

from drflow.runs.stages import execution
from drflow.runs.stages.jobs import Job
from drflow.runs.stages.planning import completed, drafted
from drflow.runs.stages.sizing import Division, is_small

RUN = [sys.executable, "-m", "drflow", "run"]


def start(folder, *words, **options):
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*RUN, *words], cwd=folder.path, start_new_session=True, **pipes, **options)


# Loaded by every Python of the run. It strikes when a result is written, and about to take its name.
KILLER = """
import fnmatch, os, sys
def strike(event, arguments):
    if event == "os.rename" and fnmatch.fnmatch(str(arguments[1]), os.environ["FATAL"]):
        os.killpg(0, 9)
sys.addaudithook(strike)
"""


def test_after_kill_9_in_a_fit_a_shard_or_publishing_the_same_command_finishes(finished, empty, tmp_path_factory):
    shutil.copy(finished.path / "table.csv", empty.path)
    empty.write()
    words, store, kept = ["study.yaml", "--cores", "1", "--shard-size", "7"], empty.path / "data/store", {}
    ((home := tmp_path_factory.mktemp("killer")) / "sitecustomize.py").write_text(KILLER)
    paths = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
    for result in ("*/fit_*/*.parquet", "*/bootstrap/*-7-14.parquet", "*reports/study/report.html"):
        process = start(empty, *words, env=os.environ | {"PYTHONPATH": paths, "FATAL": result})
        said = process.communicate()[1]
        assert process.returncode == -signal.SIGKILL, said
        kept = {path: path.stat().st_mtime_ns for path in store.glob("bootstrap/*.parquet")} | kept
    assert empty.command("run", *words).returncode == 0
    assert len(kept) == 3
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    # The other run had two cores and one shard.
    pd.testing.assert_frame_equal(empty.estimates(), finished.estimates(), rtol=1e-9, atol=0)


@pytest.mark.long
def test_a_damaged_file_in_the_store_is_computed_again(finished, folder):
    (estimate,), (shard,) = (folder.path.glob(f"data/store/{stage}/*.parquet") for stage in ("estimate", "bootstrap"))
    estimate.write_bytes(estimate.read_bytes()[:-50])
    altered = bytearray(shard.read_bytes())
    altered[100] ^= 1
    shard.write_bytes(altered)
    assert folder.run() == ["estimate", "bootstrap"]
    pd.testing.assert_frame_equal(folder.estimates(), finished.estimates(), check_exact=True)


@pytest.mark.long
def test_a_full_disk_is_named_and_loses_nothing(folder):
    before = folder.published()
    folder.write(title="A report that does not fit")
    process = start(folder, "study.yaml", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000,) * 2))
    assert process.communicate()[1].splitlines()[-1].startswith("Error: The disk is full. Free some space")
    assert process.returncode == 1
    assert folder.published() == before
    assert not list(folder.path.glob("data/store/*/.*.tmp"))


@pytest.mark.long
def test_two_runs_in_one_folder_take_turns(folder):
    (folder.path / "other").mkdir()
    folder.write(name="other", data="../table.csv", level=0.5)
    (folder.path / "study.yaml").rename(folder.path / "other/study.yaml")
    folder.write()
    processes = [start(folder, path) for path in ("study.yaml", "other/study.yaml")]
    assert sum("Waiting for another" in process.communicate()[1] for process in processes) == 1
    assert [process.returncode for process in processes] == [0, 0]
    for name, level, quantile in (("study", "95%", 1.959964), ("other", "50%", 0.674490)):
        row = json.loads(max(folder.path.glob(f"data/history/{name}/*.json")).read_text())["estimates"][0]
        assert (row["conf_high"] - row["estimate"]) / row["std_error"] == pytest.approx(quantile)
        assert f"{level} interval" in (folder.path / "reports" / name / "report.html").read_text()


def test_data_edited_during_a_run_are_not_mixed_in(empty, monkeypatch, capsys):
    monkeypatch.chdir(empty.path)
    worlds.treated(100).to_csv("table.csv", index=False)
    empty.write()
    draft = drafted(Path("study.yaml"), Division()).frozen()
    (ingest,) = draft.jobs
    worlds.treated(150).to_csv("table.csv", index=False)
    assert execution.main(*ingest.address) == 1
    assert "table.csv changed while the study was running" in capsys.readouterr().err
    assert not ingest.output.exists()

    # Once it has read the table, a run needs neither that nor the study file.
    worlds.treated(100).to_csv("table.csv", index=False)
    assert execution.main(*ingest.address) == 0
    for name in ("table.csv", "study.yaml"):
        Path(name).write_text("rubbish")
    prepare = completed(draft, Division()).frozen().jobs[1]
    assert execution.main(*prepare.address) == 0


def test_shards_follow_the_work():
    assert Division(cores=8).shard_size(1000, 0.001) == 1000
    assert Division(cores=8).shard_size(1000, 0.1) == 125
    assert Division(cores=3).shard_size(1000, 0.01) == 350
    assert Division(cores=2).shard_size(1000, 6.0) == 10
    assert Division(on_cluster=True).shard_size(1000, 0.1) == 1000
    assert Division(on_cluster=True).shard_size(1000, 6.0) == 20
    assert not is_small([Job("bootstrap", "key", options={"range": [0, 10]}, seconds=1)])
