"""The record of every run, kept for good in `data/history/<study>/`."""

import json
import os
from pathlib import Path
from typing import Any

from drflow.errors import InputError
from drflow.runs.stages.store import FORMAT, atomically, intact, output_path, read_json

HISTORY = Path("data/history")
Record = dict[str, Any]


def paths(name: str) -> list[Path]:
    """Oldest first."""
    return sorted(
        (path for path in (HISTORY / name).glob("*.json") if path.stem.isdecimal()), key=lambda p: int(p.stem)
    )


def read(path: Path) -> Record:
    try:
        record = read_json(path)
        newer = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"The record {path} is damaged. Restore it from a backup.") from None
    if newer:
        raise InputError(f"The record {path} was written by a newer drflow. Upgrade to read it.")
    return record


def latest(name: str) -> Record | None:
    """The last record that can be read."""
    for path in reversed(paths(name)):
        try:
            return read(path)
        except InputError:
            continue
    return None


def append(name: str, provenance: Record, results: Record) -> None:
    earlier = paths(name)
    record = provenance | results | {"table": _table(provenance, latest(name))}
    path = HISTORY / name / f"{int(earlier[-1].stem) + 1 if earlier else 1:04}.json"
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
