"""A job gives the same result and the same message in a fork as in a process of its own, and ends with its command."""

import contextlib
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from drflow import machine
from drflow.runs.stages import fork_server
from drflow.runs.stages.planning import completed, drafted
from drflow.runs.stages.preloading import worth_preloading
from drflow.runs.stages.sizing import Division

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Jobs are forked only on Linux.")

# Loaded into the server alone, so that a job shows where it ran.
SPY = """
import os, pathlib, time
from drflow.runs.stages import execution
run = execution.run
def spied(stage, key):
    pathlib.Path("pid.tmp").write_text(str(os.getpid()))
    os.rename("pid.tmp", "pid")
    time.sleep(float(os.environ.get("PAUSE", 0)))
    run(stage, key)
execution.run = spied
pathlib.Path(__file__).with_name("loaded").touch()
"""


def until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("It never happened.")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("spy")
    (home / "spy.py").write_text(SPY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(home), prepend=os.pathsep)
        with fork_server.serving(["spy"]) as environment:
            until((home / "loaded").exists)
            yield environment


@pytest.fixture
def ingest(folder, monkeypatch):
    """A waiting job."""
    monkeypatch.chdir(folder.path)
    (job,) = drafted(Path("study.yaml"), Division()).frozen().jobs
    job.output.rename("expected")
    return job


def start(job, environment):
    command = [sys.executable, "-m", "drflow.runs.stages", *job.address]
    return subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True)


def finish(process):
    return process.communicate()[1], process.returncode


@pytest.mark.parametrize(
    ("changes", "forks"),
    [({}, True), ({"DRFLOW_THREADS": "2"}, False), ({fork_server.ADDRESS: "gone"}, False)],
    ids=["one thread", "two threads", "no server"],
)
def test_a_job_is_done_wherever_it_runs(server, ingest, changes, forks):
    assert finish(start(ingest, server | changes)) == ("", 0)
    assert ingest.output.read_bytes() == Path("expected").read_bytes()
    assert Path("pid").exists() == forks


def test_a_fork_that_fails_says_why(server, ingest):
    with Path("table.csv").open("a") as table:
        table.write("\n")
    assert finish(start(ingest, server)) == ("table.csv changed while the study was running. Run it again.\n", 1)
    assert Path("pid").exists()


@pytest.mark.parametrize("victim", ["the fork", "the command"])
def test_a_fork_and_its_command_end_together(server, ingest, victim):
    process = start(ingest, server | {"PAUSE": "60"})
    until(Path("pid").exists)
    os.kill(int(Path("pid").read_text()) if victim == "the fork" else process.pid, 9)
    # This returns once both have closed the pipe.
    process.communicate(timeout=30)
    assert process.returncode and not ingest.output.exists()


def test_a_server_is_started_only_for_several_waiting_jobs(folder):
    def preloaded(**keys):
        folder.write(**keys)
        with contextlib.chdir(folder.path):
            return worth_preloading([completed(drafted(Path("study.yaml"), Division(2)), Division(2))])

    assert preloaded() == preloaded(title="Another") == []
    assert "drflow.designs.point_treatment.analysis" in preloaded(outcome_model="x")


def test_a_server_starts_before_a_new_table_is_read_unless_that_is_large(ingest, monkeypatch):
    draft = drafted(Path("study.yaml"), Division())
    assert "drflow.runs.stages.analysis" in worth_preloading([draft])
    assert worth_preloading([replace(draft, jobs=[replace(ingest, numbers=1e8)])]) == []
    # Beside a large table that has been read, whose jobs are not yet planned.
    (large := replace(ingest, key="large", numbers=1e8)).output.touch()
    assert worth_preloading([draft, replace(draft, jobs=[large])]) == []
    monkeypatch.setattr(machine, "has_ulimit", lambda: True)
    assert worth_preloading([draft]) == []
