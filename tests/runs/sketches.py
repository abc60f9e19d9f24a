"""Runs with nothing fitted, for tests of what is kept and published."""

import json
from pathlib import Path

import yaml

from drflow.data.study.file import as_written
from drflow.runs.stages.identity import name_of
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.planning import data_path, read_study
from drflow.runs.stages.publish import keep_inputs, publish, write_bundle
from drflow.runs.stages.store import atomically, digest, key_of
from drflow.software import fingerprint

FILES = ["report.html", "estimates.csv", "figures/forest.png"]


def sketch(file="study.yaml", files=(), **keys):
    """Write a study, and publish it."""
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(yaml.safe_dump({"data": "table.csv", "design": "missing_outcome", "outcome": "y"} | keys))
    sketch_as_written(file, files)


def sketch_as_written(file, files=()):
    """Each of its results holds the study's title."""
    study = read_study(path := Path(file).absolute())
    source, keys = data_path(path, study), study.model_dump(mode="json")
    data = {"path": str(source), "sha256": digest(source)}
    report = Job("report", key_of(keys, data))
    plan = Plan(name_of(path, study.name), str(path), keys, fingerprint(), [report], data, as_written(path), [None])
    keep_inputs(plan)
    with atomically(report.output) as target:
        write_bundle(dict.fromkeys([*FILES, *files], str(study.title)) | {"record.json": json.dumps({})}, target)
    publish(plan)
