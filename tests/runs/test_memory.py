"""A run that cannot fit is refused before it starts, and one that runs out of memory says so."""

import re
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import drflow
from drflow import machine
from drflow.cli import main
from drflow.pipeline import stages
from drflow.runs.commands import check
from drflow.runs.stages import execution, outlook, planning, sizing

ROWS = 30_000
ARMS = {
    "design": "point_treatment",
    "outcome": "y",
    "treatment": "a",
    "covariates": ["x"],
    "treatment_type": "discrete",
}


def twenty_arms():
    x, y = np.random.default_rng(0).normal(size=(2, ROWS))
    return pd.DataFrame({"x": x, "y": y, "a": np.arange(ROWS) % 20})


@pytest.fixture
def small_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(machine, "available_memory", lambda **_: 5e8)
    twenty_arms().to_parquet("table.parquet")
    Path("study.yaml").write_text(yaml.safe_dump(ARMS | {"data": "table.parquet"}))


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8_192_000),
        ({"proc/self/cgroup": "0::/job/step", "job/step/memory.max": "max", "job/memory.max": "5000"}, 5000),
        ({"proc/self/cgroup": "0::/", "memory.max": "6000"}, 6000),
        ({"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/1", "memory/memory.limit_in_bytes": "7000"}, 7000),
        ({"proc/self/cgroup": "0::/job", "other/memory.max": "5000"}, 8_192_000),
        ({"proc/meminfo": "MemAvailable: 8000 kB\nSwapFree: 1000 kB"}, 9_216_000),
    ],
)
def test_the_memory_is_the_least_that_any_limit_leaves(files, expected, tmp_path):
    for name, text in ({"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB"} | files).items():
        path = tmp_path / ("" if name.startswith("proc") else "sys/fs/cgroup") / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert machine.available_memory(tmp_path) == expected


def test_a_ulimit_bounds_each_job_but_not_their_number(monkeypatch, tmp_path):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, resource.RLIM_INFINITY))
    assert machine.available_memory(tmp_path) == 10**6
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/status").write_text("VmSize: 500 kB\nVmData: 300 kB\nVmRSS: 200 kB\n")
    assert machine.available_memory(tmp_path) == 10**6 - 300 * 1024
    assert outlook.cores_that_fit(10**6, 4) == 4
    assert outlook.cores_that_fit(1e15, 4) == 1


@pytest.mark.usefixtures("small_machine")
def test_a_run_that_cannot_fit_is_refused_before_any_fit(capsys):
    assert main(["check", "study.yaml"]) == 0
    said = capsys.readouterr().out
    assert re.search(r"time: \d.* of processor time\n +memory: [\d.]+ GB", said) and "would be refused" in said
    assert main(["run", "study.yaml"]) == 1
    assert "500 MB are available. Set 'estimators: [aipw, ipw, regression, naive]'" in capsys.readouterr().err
    assert not Path("data/store/prepare").exists()
    Path("study.yaml").write_text(yaml.safe_dump(ARMS | {"data": "table.parquet", "estimators": ["aipw"]}))
    assert main(["check", "study.yaml"]) == 0 and "Ready" in capsys.readouterr().out


@pytest.mark.usefixtures("small_machine")
@pytest.mark.parametrize(("share", "doubtful"), [(0.8, True), (1.1, True), (1.3, False)])
def test_a_run_within_the_margin_starts_with_a_caution(share, doubtful, monkeypatch, capsys):
    draft = planning.drafted(Path("study.yaml"), sizing.Division()).frozen()
    assert execution.main(*draft.jobs[0].address) == 0
    plan = planning.completed(draft, sizing.Division())
    needed = 1e6 * outlook.sized(plan, here=False).of("estimate")[0].megabytes
    monkeypatch.setattr(machine, "available_memory", lambda **_: share * needed)
    outlook.sized(plan, here=True)
    assert main(["check", "study.yaml"]) == 0
    said = capsys.readouterr()
    assert ("may not fit" in said.err) == ("may not fit" in said.out) == doubtful and "Ready" in said.out


@pytest.mark.usefixtures("small_machine")
def test_a_cluster_is_asked_for_what_this_machine_lacks():
    division = sizing.Division(on_cluster=True)
    draft = planning.drafted(Path("study.yaml"), division).frozen()
    assert execution.main(*draft.jobs[0].address) == 0
    plan = planning.completed(draft, division)
    (before,), (after,) = plan.of("estimate"), outlook.sized(plan, here=False).of("estimate")
    assert sizing.megabytes_for(after) > sizing.megabytes_for(before) + 1000 and after.key == before.key


@pytest.mark.usefixtures("small_machine")
def test_a_table_that_cannot_be_read_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(machine, "available_memory", lambda **_: 3 * 8 * ROWS - 1)
    assert main(["run", "study.yaml"]) == 1 and "Reading table.parquet needs over" in capsys.readouterr().err


@pytest.mark.usefixtures("small_machine")
def test_python_refuses_too():
    with pytest.raises(drflow.InputError, match=r"needs about .* GB of memory, and 500 MB are available"):
        drflow.point_treatment(twenty_arms(), **ARMS)


@pytest.mark.usefixtures("small_machine")
def test_no_memory_error_reaches_the_user(monkeypatch, capsys):
    def exhausting(*_, **__):
        raise MemoryError

    frame, keys = twenty_arms()[:400].assign(a=np.arange(400) % 2), ARMS | {"estimators": ["aipw"]}
    result = drflow.point_treatment(frame, **keys)
    for module, name in ((stages, "diagnosed"), (stages, "estimate"), (check, "read_frame")):
        monkeypatch.setattr(module, name, exhausting)
    for work in (lambda: result.notes, lambda: drflow.point_treatment(frame, **keys)):
        with pytest.raises(drflow.InputError, match="ran out of memory"):
            work()
    assert main(["check", "study.yaml"]) == 1 and "ran out of memory" in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit.")
def test_under_a_real_limit_the_refusals_advice_works(empty):
    x, a, y = np.random.default_rng(0).normal(size=(3, 500_000))
    pd.DataFrame({"x": x, "a": a + x / 2, "y": y}).to_parquet(empty.path / "table.parquet")

    def run(**keys):
        empty.write(data="table.parquet", covariates=["x"], bootstrap=0, **keys)
        command = ["sh", "-c", 'ulimit -v 2000000; "$0" -m drflow run study.yaml --cores 1', sys.executable]
        return subprocess.run(command, cwd=empty.path, capture_output=True, text=True)

    refused = run()
    assert refused.returncode and "prepare" not in refused.stderr
    followed = run(**yaml.safe_load(re.search(r"Set '(.*?)', which would fit", refused.stderr)[1]))
    assert followed.returncode == 0 and "may not fit" not in followed.stderr, followed.stderr
