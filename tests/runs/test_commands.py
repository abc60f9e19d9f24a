"""`drflow status`, the options of `drflow run`, and what is said when a job is cut short."""

import errno
import fcntl
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import worlds

from drflow import software
from drflow.cli import main
from drflow.runs.commands.progress import failure
from drflow.runs.stages import sizing, store
from drflow.runs.stages.planning import drafted


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.path.rglob("*")}


@pytest.fixture
def status(folder, monkeypatch, capsys):
    def verdicts():
        before = snapshot(folder)
        assert main(["status", "study.yaml"]) == 0
        assert snapshot(folder) == before
        lines = capsys.readouterr().out.partition("\n\n")[0].splitlines()
        return {stage: why for stage, why in (line.split(maxsplit=1) for line in lines) if why != "reused"}

    monkeypatch.chdir(folder.path)
    return verdicts


def test_status_names_the_stages_that_then_run_and_why(folder, status):
    assert status() == {}
    frame = worlds.treated(200)
    frame.assign(z=1 - frame["z"]).to_csv("table.csv", index=False)
    folder.write(outcome_model="x", bootstrap=0)
    said = status()
    assert "'z' in the table changed" in said["fit_propensity"]
    assert "'outcome_model' in the study changed" in said["fit_outcome"]
    assert list(said) == folder.compute_as_written()


@pytest.mark.parametrize(
    ("library", "first"), [("rdata", "report"), ("scikit-learn", "report"), ("scipy", "prepare"), ("pyarrow", "ingest")]
)
def test_an_upgrade_repeats_only_the_stages_that_use_the_library(status, monkeypatch, library, first):
    monkeypatch.setitem(software.versions(), library, "99")
    assert next(iter(status().items())) == (first, f"would run: the software ({library}) changed")


def test_a_dry_run_prints_the_commands_writes_nothing_and_waits_for_no_lock(folder):
    folder.write(outcome_model="x")
    with (folder.path / "data/store/lock").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        before = snapshot(folder)
        done = folder.command("run", "study.yaml", "-np", "--", "--config", "mine=1")
    assert done.returncode == 0, done.stderr
    commands = [line for line in (done.stdout + done.stderr).splitlines() if "drflow.runs.stages" in line]
    assert any(" fit_outcome " in line for line in commands)
    assert not any(" fit_propensity " in line for line in commands)
    assert snapshot(folder) == before


@pytest.mark.long
def test_two_studies_share_their_fits_whatever_the_dates_the_state_folder_and_the_analysts_scripts(folder):
    shutil.move(folder.path / "data", folder.path / "state")
    shutil.rmtree(folder.path / ".snakemake")
    # Nothing can be written under a file, not even by root.
    (folder.path / "data").touch()
    (folder.path / "statistics.py").write_text("raise SystemExit('The analyst\\'s script ran.')")
    shutil.copy(folder.path / "study.yaml", folder.path / "other.yaml")
    # Every result is older than its inputs, and dated tomorrow.
    tomorrow = time.time() + 86_400
    for age, path in enumerate(sorted(folder.path.rglob("*"), key=lambda path: path.stat().st_mtime_ns)):
        os.utime(path, (tomorrow - 10 * age,) * 2)
    done = folder.command("run", "study.yaml", "other.yaml", "--state", "state")
    assert done.returncode == 0, done.stderr
    assert folder.computed() == []
    assert "fit_outcome       1/1 reused" in done.stderr
    assert len(list(folder.path.glob("state/store/fit_*/*.parquet"))) == 2
    tables = [(folder.path / "reports" / name / "estimates.csv").read_bytes() for name in ("study", "other")]
    assert tables[0] == tables[1]


def test_a_file_system_without_locks_is_named_and_stops_nothing(tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with store.using_state(tmp_path):
        os.close(store.lock())
    assert "Going on without a lock" in capsys.readouterr().err


def test_a_small_file_of_many_cells_goes_to_the_cluster_and_its_failure_has_a_remedy(empty, monkeypatch):
    monkeypatch.chdir(empty.path)
    pd.DataFrame(np.zeros((100_000, 100), dtype="int8")).rename(columns=str).to_parquet("table.parquet")
    assert Path("table.parquet").stat().st_size < 200_000
    empty.write(data="table.parquet")
    plan = drafted(Path("study.yaml"), sizing.Division()).frozen()
    (ingest,) = plan.jobs
    assert ingest.numbers == 10_000_000
    assert not sizing.is_small([ingest])
    ingest.log.touch()
    divisions = sizing.Division(cores=1), sizing.Division(cores=2), sizing.Division(on_cluster=True)
    alone, here, there = (failure([plan], "status is: 'OUT_OF_MEMORY'", division) for division in divisions)
    assert all("stage ingest" in message and str(ingest.log) in message for message in (here, there))
    assert "--cores 1" in here and "--cores 1" not in alone
    assert f"--set-resources ingest:mem_mb={8 * sizing.megabytes_for(ingest)}" in there
    store.seal_of(ingest.output).touch()
    assert failure([plan], "clock skew", sizing.Division()) == "Snakemake stopped.\nclock skew"
