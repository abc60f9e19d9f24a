import contextlib
import fcntl
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import worlds
import yaml
from PIL import Image

from drflow.errors import InputError
from drflow.inference.cells import TEXT
from drflow.report.figures import Picture
from drflow.runs.stages import execution
from drflow.runs.stages.planning import completed, drafted
from drflow.runs.stages.publish import keep_inputs
from drflow.runs.stages.sizing import Division

STUDY = {"data": "table.csv", "design": "point_treatment", "outcome": "y", "treatment": "a", "covariates": ["x", "z"]}
# The second opinion's imports take longer than all the other stages, so only some tests ask for it.
QUICK = {"bootstrap": 20, "standard_errors": "sandwich", "second_opinion": False}
Image.new("1", (1, 1)).save(_pixel := io.BytesIO(), "png")
BLANK = _pixel.getvalue()


class Folder:
    """A user's folder, with one study in it."""

    def __init__(self, path):
        self.path = path
        self.results = path / "reports" / "study"

    def write(self, **changes):
        (self.path / "study.yaml").write_text(yaml.safe_dump(STUDY | QUICK | changes))

    def command(self, *words, module="drflow", env=None):
        command, env = [sys.executable, "-m", module, *words], os.environ | (env or {})
        return subprocess.run(command, cwd=self.path, env=env, capture_output=True, text=True, timeout=250)

    def run(self, env=None, **changes):
        """Through the command and Snakemake. Returns the stages that were computed."""
        self.write(**changes)
        done = self.command("run", "study.yaml", "--cores", "2", env=env)
        assert done.returncode == 0, done.stderr
        return self.computed()

    def compute(self, **changes):
        """The same plan and jobs as `run`, in this process, which saves starting one for each job."""
        self.write(**changes)
        return self.compute_as_written()

    def compute_as_written(self, study="study.yaml"):
        def finish(plan, *last):
            for address in [*(job.address for job in plan.jobs if not job.output.exists()), *last]:
                if execution.main(*address):
                    raise InputError(plan.failure())
            return plan

        # Drawing would take half the time. `run` does draw.
        with contextlib.chdir(self.path), mock.patch.multiple(Picture, svg=b"", png=BLANK):
            draft = drafted(Path(study), Division(cores=2))
            keep_inputs(draft)
            plan = completed(finish(draft.frozen()), Division(cores=2)).frozen()
            finish(plan, ["publish", plan.identifier])
        return self.computed()

    def computed(self):
        jobs = json.loads((self.results / "provenance.json").read_text())["stages"]
        return [job["stage"] for job in jobs if not job["reused"]]

    def estimates(self):
        table = pd.read_parquet(self.results / "estimates.parquet")
        # pandas 2 reads text as objects.
        return table.astype({name: TEXT for name in table if table[name].dtype == object})

    def published(self):
        return {path: path.read_bytes() for path in self.results.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """Run once for all of xdist's workers, whose temporary folders stand side by side."""
    base = tmp_path_factory.getbasetemp()
    folder = Folder((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "finished")
    with folder.path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.results.exists():
            folder.path.mkdir(exist_ok=True)
            worlds.treated(200).to_csv(folder.path / "table.csv", index=False)
            folder.run()
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy of a folder in which the study has run once."""
    return Folder(shutil.copytree(finished.path, tmp_path / "copy"))


@pytest.fixture
def empty(tmp_path):
    return Folder(tmp_path)


@pytest.fixture
def beside_a_table(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    worlds.treated(40).to_csv("table.csv", index=False)
