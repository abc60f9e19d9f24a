"""Moving a finished run's results to `reports/`, all at once."""

import json
import shutil
import zipfile
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drflow.runs.stages import history
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.store import FORMAT, read_json, write_json
from drflow.software import versions

REPORTS = Path("reports")
# What a bundle holds for the provenance and the history. It is not published as a file.
RECORD = "record.json"
SUMMARY = "summary.txt"


def write_bundle(files: Mapping[str, bytes], target: Path) -> None:
    with zipfile.ZipFile(target, "w") as bundle:
        for name, content in files.items():
            bundle.writestr(name, content)


def publish(plan: Plan) -> None:
    """Fill a new folder, and then swap it with the old one."""
    folder, fresh, old = (REPORTS / pattern.format(plan.name) for pattern in ("{}", ".{}.new", ".{}.old"))
    if old.exists() and not folder.exists():
        old.rename(folder)
    for leftover in (fresh, old):
        shutil.rmtree(leftover, ignore_errors=True)
    with zipfile.ZipFile(plan.jobs[-1].output) as bundle:
        files = [name for name in bundle.namelist() if name != RECORD]
        record = json.loads(bundle.read(RECORD))
        bundle.extractall(fresh, files)
    provenance = _provenance(plan) | {"reading": record.pop("reading", [])}
    write_json(fresh / "provenance.json", provenance | {"files": files})
    history.append(plan.name, provenance, record)
    if folder.exists():
        _keep_foreign_files(folder, fresh)
        folder.rename(old)
    fresh.rename(folder)
    shutil.rmtree(old, ignore_errors=True)


def _provenance(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "study_file": plan.study_file,
        "study": plan.study,
        "data": plan.data,
        "software": plan.software,
        "packages": versions(),
        "stages": [
            {"stage": job.stage, "key": job.key, "reused": job.stamp() == before}
            for job, before in zip(plan.jobs, plan.stamps, strict=True)
        ],
    }


def _keep_foreign_files(folder: Path, fresh: Path) -> None:
    """Whatever the analyst put beside the results stays there."""
    try:
        ours = set(read_json(folder / "provenance.json")["files"])
    except (OSError, KeyError, TypeError, json.JSONDecodeError):
        ours = set()
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if (path.is_symlink() or path.is_file()) and name.as_posix() not in ours and not (fresh / name).exists():
            (fresh / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, fresh / name, follow_symlinks=False)


def announcement(plan: Plan) -> str:
    folder = REPORTS / plan.name
    return f"{(folder / SUMMARY).read_text(encoding='utf-8')}\n\nReport: {(folder / 'report.html').absolute()}"
