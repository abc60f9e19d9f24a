"""Replacing the results in `reports/<study>/`. The folder itself, and whatever else is in it, is never touched."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from drflow.errors import InputError
from drflow.runs.stages import identity
from drflow.runs.stages.store import read_json, write_json

PROVENANCE = "provenance.json"
# Whose results these are, and which files. Unlike the results, it is there at every moment.
MANIFEST = ".drflow.json"


def check_owner(folder: Path, study_file: Path, keys: Mapping[str, Any]) -> None:
    owner = _manifest(folder)
    if owner and not (identity.is_at(folder, owner, study_file) or identity.has_moved(folder, owner, study_file, keys)):
        other = identity.whereabouts(folder, owner, study_file)
        raise InputError(
            f"{folder} holds the results of another study, {other}. Give {study_file} a name of its own, with a line "
            f"such as 'name: {folder.name}-2'{'' if other.exists() else f', or move {folder} away'}."
        )


def is_from(folder: Path, key: str) -> bool:
    """Whether the results came from the report with this key, and are all there."""
    try:
        provenance = read_json(folder / PROVENANCE)
        return provenance["stages"][-1]["key"] == key and all((folder / name).exists() for name in provenance["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return False


def claim(folder: Path, study_file: Path, keys: Mapping[str, Any]) -> None:
    """Before a run. Snakemake may delete `provenance.json`, which in format 1 is the only list of the results."""
    check_owner(folder, study_file, keys)
    if not (folder / MANIFEST).exists() and (earlier := _manifest(folder)):
        _write_manifest(folder, identity.owner(folder, study_file, keys), earlier["files"])


@contextlib.contextmanager
def replacing(folder: Path, files: Mapping[str, bytes], study_file: Path, keys: Mapping[str, Any]) -> Iterator[None]:
    """Write the files under hidden names and, after the block, give them their own.

    Every old result goes before a new one comes, so two runs are never mixed. `provenance.json` goes first and comes
    last, so the results beside it are complete.
    """
    # Format 1 swapped whole folders, and may have been stopped halfway.
    if (swapped := folder.with_name(f".{folder.name}.old")).exists() and not folder.exists():
        swapped.rename(folder)
    check_owner(folder, study_file, keys)
    owner, earlier = identity.owner(folder, study_file, keys), _manifest(folder)
    old = dict.fromkeys([PROVENANCE, *earlier["files"]] if earlier else [])
    new = sorted(files, key=lambda name: name == PROVENANCE)
    try:
        for name in new:
            (folder / name).parent.resolve().mkdir(parents=True, exist_ok=True)
            _hidden(folder / name).write_bytes(files[name])
        yield
        for name in new:
            if name not in old:
                _set_aside(folder / name)
        _write_manifest(folder, owner, [*old, *new])
        for name in old:
            (folder / name).unlink(missing_ok=True)
        for name in new:
            _hidden(folder / name).replace(folder / name)
        _write_manifest(folder, owner, new)
    finally:
        for name in (*old, *new):
            with contextlib.suppress(OSError):
                _hidden(folder / name).unlink()


def _manifest(folder: Path) -> dict[str, Any] | None:
    for name in (MANIFEST, PROVENANCE):
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            content = read_json(folder / name)
            inside = [file for file in content["files"] if not (Path(file).is_absolute() or ".." in Path(file).parts)]
            if content["study_file"] and content["study"]:
                return dict(content, files=inside)
    return None


def _write_manifest(folder: Path, owner: dict[str, Any], files: Iterable[str]) -> None:
    write_json(folder / MANIFEST, owner | {"files": sorted(set(files))})


def _hidden(path: Path) -> Path:
    return path.with_name(f".{path.name}.new")


def _set_aside(path: Path) -> None:
    """The analyst's own file has the name of a result."""
    if path.exists() or path.is_symlink():
        names = (path.with_stem(f"{path.stem}.yours-{number}") for number in itertools.count(1))
        path.rename(next(name for name in names if not name.exists()))
