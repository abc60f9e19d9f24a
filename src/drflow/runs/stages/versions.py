"""Each version of a table, kept once in `versions/<its hash>/`, whole or not at all."""

import os
import re
import shutil
from pathlib import Path

from drflow.data.study.source import files_of
from drflow.errors import InputError
from drflow.runs.stages.store import digest, state, write_text

_VERSION = re.compile(r"[0-9a-f]{64}")
_LEFTOVER = re.compile(r"\.[0-9a-f]{64}\.[0-9a-f]{8}\.tmp")


def home() -> Path:
    return state() / "versions"


def hashes() -> list[str]:
    return sorted(path.name for path in home().glob("*") if _VERSION.fullmatch(path.name))


def leftovers() -> list[Path]:
    """Of a copy, or a removal, that was cut short."""
    return [path for path in home().glob(".*") if _LEFTOVER.fullmatch(path.name)]


def find(sha256: str) -> Path | None:
    """The kept file or folder, if it still has that hash."""
    return next((path for path in (home() / sha256).glob("*") if digest(path) == sha256), None)


def keep(source: Path, sha256: str) -> Path:
    """Copy a table, unless a sound copy is there. Returns the copy."""
    ignore_in_git(home())
    if kept := find(sha256):
        return kept
    fresh, folder = _temporary(sha256), home() / sha256
    try:
        copy(source, fresh / source.name, writable=False)
        if digest(fresh / source.name) != sha256:
            raise InputError(f"{source.name} changed while the study was running. Run it again.")
        try:
            fresh.rename(folder)
        except OSError:
            # Either another study has just kept the same table, or the copy that is there is damaged.
            if kept := find(sha256):
                return kept
            remove(sha256)
            fresh.rename(folder)
    finally:
        shutil.rmtree(fresh, ignore_errors=True)
    return folder / source.name


def remove(sha256: str) -> None:
    shutil.rmtree((home() / sha256).rename(_temporary(sha256)), ignore_errors=True)


def copy(source: Path, target: Path, *, writable: bool) -> None:
    """A file, or the Parquet files of a folder. The copy of a private file is private."""
    (target if source.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
    for file in files_of(source):
        path, mode = target / file.relative_to(source), file.stat().st_mode & 0o044 | (0o600 if writable else 0o400)
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "wb") as new, file.open("rb") as original:
            shutil.copyfileobj(original, new)
            new.flush()
            os.fsync(new.fileno())


def ignore_in_git(folder: Path) -> None:
    if not (folder / ".gitignore").exists():
        write_text(folder / ".gitignore", "# This folder holds data on single subjects.\n*\n")


def _temporary(sha256: str) -> Path:
    return home() / f".{sha256}.{os.urandom(4).hex()}.tmp"
