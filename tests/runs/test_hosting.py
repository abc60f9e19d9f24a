"""drflow as a module of another workflow."""

import os
import sys

import pandas as pd
import pytest
import worlds
import yaml
from conftest import STUDY

import drflow

QUICK = {"standard_errors": "sandwich", "second_opinion": False, "estimators": ["aipw"]}
HOST = """
import drflow

rule all:
    input: "both.csv"

rule tidy:
    input: "raw.csv"
    output: "table.csv"
    shell: "cp {input} {output}"

module first:
    snakefile: drflow.snakefile()
    config: {"study": "studies/first.yaml"}

use rule * from first as first_*

module second:
    snakefile: drflow.snakefile()
    config: {"study": "studies/second.yaml", "state": "../data"}
    prefix: "elsewhere"

use rule * from second as second_*

rule gather:
    input: "reports/first/estimates.csv", "elsewhere/reports/named/estimates.csv"
    output: "both.csv"
    shell: "(cat {input[0]}; tail -n +2 {input[1]}) > {output}"
"""


def snakemake(folder, *words):
    done = folder.command("--cores", "2", *words, module="snakemake")
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.long
def test_a_host_builds_two_studies_from_nothing_and_follows_its_raw_data(empty):
    (empty.path / "Snakefile").write_text(HOST)
    (empty.path / "studies").mkdir()
    keys = STUDY | QUICK | {"data": "../table.csv"}
    (empty.path / "studies/first.yaml").write_text(yaml.safe_dump(keys))
    (empty.path / "studies/second.yaml").write_text(yaml.safe_dump(keys | {"name": "named", "level": 0.5}))
    for seed in (0, 1):
        frame = worlds.treated(100, seed=seed)
        frame.to_csv(empty.path / "raw.csv", index=False)
        snakemake(empty)
        roles = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], **QUICK}
        expected = pd.concat(drflow.point_treatment(frame, **roles, level=level).estimates for level in (0.95, 0.5))
        found = pd.read_csv(empty.path / "both.csv")
        assert found["conf_low"].tolist() == pytest.approx(expected["conf_low"].tolist(), rel=1e-9)
    assert len(list(empty.path.glob("data/store/fit_outcome/*.parquet"))) == 2
    assert "Nothing to be done" in snakemake(empty, "-n")

    table = empty.path / "table.csv"
    before = table.stat()
    worlds.treated(100, seed=2).to_csv(table, index=False)
    os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "rule gather" in snakemake(empty, "-n")


def test_a_host_of_the_first_release_works_and_its_own_rule_may_call_the_command(folder):
    (folder.path / "Snakefile").write_text(f"""
import drflow

module study:
    snakefile: drflow.snakefile()
    config: {{"study": "study.yaml"}}

use rule * from study as study_*

use rule bootstrap from study as study_bootstrap with:
    resources: mem_mb=5

rule nested:
    output: touch("done")
    shell: "{sys.executable} -m drflow run study.yaml"
""")
    flags = ["--nolock", "--ignore-incomplete", "--rerun-triggers", "mtime"]
    assert "difference[1 vs 0]" in snakemake(folder, "study_publish", "nested", *flags)
    assert len(list(folder.path.glob("data/history/study/*.json"))) == 3
    assert folder.computed() == []
