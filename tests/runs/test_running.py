"""The ways to start the workflow, and what a user's mistake does."""

import os
import subprocess
import sys
import zipfile

import pytest
import worlds
from helpers import ROOT

from drflow.designs import schemas
from drflow.errors import InputError


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": "absent.csv"}, "There is no data file"),
        ({"bootstraps": 5}, "line 2: There is no key 'bootstraps'. Did you mean 'bootstrap'?"),
        ({"outcome_model": "x + truht0"}, "no column 'truht0'. Did you mean 'truth0'?"),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_the_results(folder, changes, message):
    before = folder.published()
    folder.write(**changes)
    done = folder.command("run", "study.yaml")
    assert done.returncode == 1
    assert message in done.stderr.splitlines()[-1]
    assert done.stderr.count("Error") == 1
    assert "Traceback" not in done.stderr
    assert folder.published() == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subset": "a == 1"}, "has only the level '1'"),
        ({"outcome": "x", "covariates": ["y"], "data": "gaps.csv"}, "'y' is missing in 3 rows"),
    ],
)
def test_a_stage_that_refuses_the_data_leaves_its_message_and_the_results(folder, changes, message):
    worlds.treated(50).assign(y=lambda data: data.y.mask(data.index < 3)).to_csv(folder.path / "gaps.csv")
    before = folder.published()
    with pytest.raises(InputError, match=message) as refusal:
        folder.compute(**changes)
    assert "Traceback" not in str(refusal.value)
    assert folder.published() == before


@pytest.mark.long
def test_plain_snakemake_runs_the_same_workflow(folder):
    words = ["--snakefile", str(ROOT / "Snakefile"), "--cores", "2", "--config", "study=study.yaml"]
    done = folder.command(*words, module="snakemake")
    assert done.returncode == 0, done.stderr
    assert "difference[1 vs 0]" in done.stdout
    assert folder.computed() == []
    folder.write(data="absent.csv")
    done = folder.command(*words, module="snakemake")
    assert done.returncode == 1
    assert "There is no data file" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.long
def test_a_wheel_runs_in_a_folder_with_spaces_and_accents(empty):
    built, site, empty.path = (empty.path / name for name in ("dist", "paquets installés", "étude à moi"))
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", built], cwd=ROOT, check=True)
    zipfile.ZipFile(next(built.glob("*.whl"))).extractall(site)
    empty.path.mkdir()
    worlds.treated(100).to_parquet(empty.path / "données 1.parquet")
    empty.write(data="données 1.parquet", bootstrap=0)
    (empty.path / "study.yaml").rename(empty.path / "l'étude $1.yaml")
    done = empty.command("run", "l'étude $1.yaml", "--verbose", env={"PYTHONPATH": str(site)})
    assert done.returncode == 0, done.stderr
    assert "paquets installés/drflow/_workflow" in done.stderr
    assert (empty.path / "reports" / "l'étude $1" / "report.html").exists()
    program = f"from drflow.cli import main; assert not any(main(['example', name]) for name in {list(schemas())})"
    subprocess.run(
        [sys.executable, "-c", program], cwd=empty.path, env=os.environ | {"PYTHONPATH": str(site)}, check=True
    )
