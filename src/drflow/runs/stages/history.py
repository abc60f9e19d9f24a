"""The record of every run, and its results, kept for good in `history/<study>/`."""

import itertools
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drflow.errors import InputError
from drflow.runs.stages import identity
from drflow.runs.stages.store import atomically, digest, intact, output_path, read_json, state
from drflow.runs.stages.versions import ignore_in_git

# Of a record, and of provenance.json.
FORMAT = 2
Record = dict[str, Any]


def home() -> Path:
    return state() / "history"


def folders() -> list[Path]:
    return sorted(folder for folder in home().glob("*") if paths(folder))


def folder_of(name: str, study_file: Path, keys: Mapping[str, Any]) -> Path:
    """Projects may share their state, and so a second study of some name has its history in `name~2`."""
    owners = {folder: latest(folder) for folder in folders() if name in (folder.name, folder.name.rpartition("~")[0])}
    for folder, owner in owners.items():
        if owner and identity.is_at(folder, owner, study_file):
            return folder
    for folder, owner in owners.items():
        if not owner or identity.has_moved(folder, owner, study_file, keys):
            return folder
    names = itertools.chain([name], (f"{name}~{number}" for number in itertools.count(2)))
    return next(home() / free for free in names if not paths(home() / free))


def paths(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted((path for path in folder.glob("*.json") if path.stem.isdecimal()), key=lambda path: int(path.stem))


def read(path: Path) -> Record:
    try:
        record = read_json(path)
        newer = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"The record {path} is damaged. Restore it from a backup.") from None
    if newer:
        raise InputError(f"The record {path} was written by a newer drflow. Upgrade to read it.")
    return record


def latest(folder: Path) -> Record | None:
    """The last record that can be read."""
    for path in reversed(paths(folder)):
        try:
            return read(path)
        except InputError:
            continue
    return None


def keeps_data(record: Record) -> bool:
    """Whether the run put its table into `versions/`."""
    return bool(record["data"] and record["study"].get("keep_data"))


def only_copy(record: Record) -> Path | None:
    """Format 1 kept no data, but the store may still have the table as it was read."""
    path = _ingested(record) if record["format"] == 1 else None
    return path if path and intact(path) else None


def results_of(folder: Path, record: Record) -> Path | None:
    """The run's bundle, if it is there and sound."""
    path = folder / "results" / f"{record.get('results')}.zip"
    return path if path.is_file() and digest(path) == path.stem else None


def append(folder: Path, provenance: Record, details: Record, bundle: Path) -> None:
    """The record comes last, so that whatever it refers to is there."""
    earlier, owner = paths(folder), identity.owner(folder, Path(provenance["study_file"]), provenance["study"])
    record = provenance | details | {"results": digest(bundle), "table": _table(provenance, latest(folder))}
    record["study_file_from_here"] = owner["study_file_from_here"]
    ignore_in_git(folder / "results")
    if not results_of(folder, record):
        with atomically(folder / "results" / f"{record['results']}.zip") as temporary:
            shutil.copyfile(bundle, temporary)
    path = folder / f"{int(earlier[-1].stem) + 1 if earlier else 1:04}.json"
    with atomically(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        json.dump(record, file, ensure_ascii=False)
        file.flush()
        os.fsync(file.fileno())


def _table(record: Record, previous: Record | None) -> Record | None:
    """The table's rows and columns, and how it differs from the one before, while that is still in the store."""
    if (now := _ingested(record)) is None:
        return None
    before, described = _ingested(previous), previous and previous["table"]
    if described and now == before:
        return described | {"changes": []}
    from drflow.data.tables import changes

    table = changes.hashed(now)
    summary = changes.described(table)
    if not described:
        return summary | {"changes": []}
    return summary | {
        "changes": changes.between(
            described, summary, changes.hashed(before) if before and intact(before) else None, table
        )
    }


def _ingested(record: Record | None) -> Path | None:
    keys = [job["key"] for job in record["stages"] if job["stage"] == "ingest"] if record else []
    return output_path("ingest", keys[0]) if keys else None
