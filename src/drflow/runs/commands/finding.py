"""Finding a study's history, even if its file has been spoilt or deleted since."""

from pathlib import Path
from typing import Any

from drflow.data.study.file import read_study_file
from drflow.data.study.keys import as_text
from drflow.errors import InputError, suggestion
from drflow.runs.commands.shell import run_command
from drflow.runs.stages import history, identity


def find_history(study: Path) -> Path:
    """`study` is a study file, or the name of a history."""
    try:
        keys = read_study_file(study, _tidied)
    except InputError:
        name = identity.name_of(study)
        owners = [(folder, owner) for folder in history.folders() if (owner := history.latest(folder))]
        owners.sort(key=lambda pair: pair[1]["finished"], reverse=True)
        found = [folder for folder, owner in owners if identity.is_at(folder, owner, study)]
        found += [history.home() / study.name, history.home() / name]
    else:
        name = identity.name_of(study, keys.get("name"))
        found = [history.folder_of(name, study, keys)]
    for folder in found:
        if history.paths(folder):
            return folder
    others = [folder.name for folder in history.folders()]
    if name in others:
        raise InputError(f"{study} has not run here. The history of {name!r} is another study's.")
    start = f"Go to the folder it ran in, or start with: {run_command(study)}"
    raise InputError(f"This folder has no record of a run of {name!r}. {suggestion(name, others) if others else start}")


def _tidied(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: as_text(value) for key, value in keys.items() if isinstance(value, str)}
