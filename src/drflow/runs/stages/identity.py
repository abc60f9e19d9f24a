"""A study's name, and which study a folder of results or of history belongs to."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# What a folder remembers of its study: `study_file`, `study_file_from_here`, and the keys under `study`.
Owner = Mapping[str, Any]
_QUESTION = ("design", "outcome", "treatment")


def name_of(study_file: Path, stated: str | None = None) -> str:
    """Of its folders of results and of history."""
    return stated or study_file.stem.strip(".") or "study"


def owner(folder: Path, study_file: Path, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The path from the folder stays true when both are moved or copied together."""
    return {
        "study_file": str(study_file),
        "study_file_from_here": os.path.relpath(_located(study_file), folder.resolve()),
        "study": {key: keys.get(key) for key in _QUESTION},
    }


def whereabouts(folder: Path, owner: Owner, study_file: Path) -> Path:
    """Where the owner's study file is now, or else where it last was."""
    recorded, here = Path(owner["study_file"]), Path.cwd()
    if "study_file_from_here" in owner:
        nearby = Path(os.path.normpath(folder.resolve() / owner["study_file_from_here"]))
        return nearby if nearby.exists() or nearby == _located(study_file) else _located(recorded)
    # Format 1 has only the full path. If that leads elsewhere and ends like this one, the whole folder came from there.
    path = _located(study_file)
    if path.is_relative_to(here) and folder.absolute().is_relative_to(here) and not recorded.is_relative_to(here):
        ending = path.relative_to(here).parts
        if recorded.parts[-len(ending) :] == ending:
            return path
    return _located(recorded)


def is_at(folder: Path, owner: Owner, study_file: Path) -> bool:
    path = whereabouts(folder, owner, study_file)
    if path.exists() and study_file.exists():
        # A file system may ignore case.
        return path.samefile(study_file) and path.parent.samefile(study_file.parent)
    return path == _located(study_file)


def has_moved(folder: Path, owner: Owner, study_file: Path, keys: Mapping[str, Any]) -> bool:
    """Whether the owner's file is gone, and this one asks the same question."""
    same = all(owner["study"].get(key) == keys.get(key) for key in _QUESTION)
    return same and not whereabouts(folder, owner, study_file).exists()


def _located(study_file: Path) -> Path:
    """A study file that is a link is a study of its own, since its data are looked for beside the link."""
    return study_file.parent.resolve() / study_file.name
