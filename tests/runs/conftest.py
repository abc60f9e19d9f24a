import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import worlds
import yaml

STUDY = {"data": "table.csv", "design": "point_treatment", "outcome": "y", "treatment": "a", "covariates": ["x", "z"]}


class Folder:
    """A user's folder, with one study in it."""

    def __init__(self, path):
        self.path = path
        self.results = path / "reports" / "study"

    def write(self, **changes):
        (self.path / "study.yaml").write_text(yaml.safe_dump(STUDY | {"bootstrap": 20} | changes))

    def command(self, *words, module="drflow", env=None):
        command, env = [sys.executable, "-m", module, *words], os.environ | (env or {})
        return subprocess.run(command, cwd=self.path, env=env, capture_output=True, text=True, timeout=250)

    def run(self, env=None, **changes):
        """Returns the stages that were computed."""
        self.write(**changes)
        done = self.command("run", "study.yaml", "--cores", "2", env=env)
        assert done.returncode == 0, done.stderr
        return self.computed()

    def computed(self):
        stages = json.loads((self.results / "provenance.json").read_text())["stages"]
        return [each["stage"] for each in stages if not each["reused"]]

    def estimates(self):
        return pd.read_parquet(self.results / "estimates.parquet")

    def published(self):
        return {path: path.read_bytes() for path in self.results.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("finished"))
    worlds.treated(200).to_csv(folder.path / "table.csv", index=False)
    folder.first = folder.run()
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy of a folder in which the study has run once."""
    return Folder(shutil.copytree(finished.path, tmp_path / "copy"))


@pytest.fixture
def empty(tmp_path):
    return Folder(tmp_path)
