"""A finished run goes into the history, and its results to `reports/`."""

import json
import zipfile
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drflow import software
from drflow.runs.stages import history, requirements, results_folder, versions
from drflow.runs.stages.jobs import Plan

REPORTS = Path("reports")
# What a bundle holds for the provenance and the history. It is not published as a file.
RECORD = "record.json"
SUMMARY = "summary.txt"


def write_bundle(files: Mapping[str, bytes], target: Path) -> None:
    with zipfile.ZipFile(target, "w") as bundle:
        for name, content in files.items():
            bundle.writestr(name, content)


def keep_inputs(plan: Plan) -> None:
    """Before any job runs: refuse to replace another study's results, and keep the table while it is as planned."""
    results_folder.claim(REPORTS / plan.name, Path(plan.study_file), plan.study)
    if plan.data is not None and plan.study["keep_data"]:
        versions.keep(Path(plan.data["path"]), plan.data["sha256"])


def publish(plan: Plan) -> None:
    """Record the run, and then replace the results."""
    bundle, study_file = plan.jobs[-1].output, Path(plan.study_file)
    files, results = read_bundle(bundle)
    provenance = _provenance(plan) | {"reading": results.pop("reading", [])}
    sources = {
        "name": plan.name,
        "written": plan.written,
        "published": plan.jobs[-1].options.get("published"),
        "requirements": requirements.installed(),
    }
    with results_folder.replacing(REPORTS / plan.name, with_provenance(files, provenance), study_file, plan.study):
        history.append(history.folder_of(plan.name, study_file, plan.study), provenance, sources | results, bundle)


def read_bundle(path: Path) -> tuple[dict[str, bytes], history.Record]:
    with zipfile.ZipFile(path) as bundle:
        files = {name: bundle.read(name) for name in bundle.namelist()}
    return files, json.loads(files.pop(RECORD))


def with_provenance(files: dict[str, bytes], provenance: history.Record) -> dict[str, bytes]:
    text = json.dumps(provenance | {"files": list(files)}, indent=2, ensure_ascii=False)
    return files | {results_folder.PROVENANCE: f"{text}\n".encode()}


def _provenance(plan: Plan) -> dict[str, Any]:
    return {
        "format": history.FORMAT,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "study_file": plan.study_file,
        "study": plan.study,
        "data": plan.data,
        "software": plan.software,
        "packages": software.versions(),
        "stages": [
            {"stage": job.stage, "key": job.key, "reused": job.stamp() == before}
            for job, before in zip(plan.jobs, plan.stamps, strict=True)
        ],
    }


def announcement(plan: Plan) -> str:
    folder = REPORTS / plan.name
    return f"{(folder / SUMMARY).read_text(encoding='utf-8')}\n\nReport: {(folder / 'report.html').absolute()}"
