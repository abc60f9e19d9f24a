"""From a study file to a plan, in two steps: a draft that ingests the table, and then the jobs that depend on it."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from drflow.data.study.branches import within
from drflow.data.study.file import as_written, read_study_file
from drflow.data.study.schema import Study
from drflow.data.study.validation import BadKey
from drflow.designs import DESIGNS, analyses, validate
from drflow.errors import InputError
from drflow.runs.simulation.schema import Simulation, validate_simulation
from drflow.runs.stages import graph
from drflow.runs.stages.contents import Contents
from drflow.runs.stages.identity import name_of
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import digest
from drflow.software import fingerprint


def drafted(study_file: Path, division: Division) -> Plan:
    """A simulation has no table to wait for, so its draft is complete."""
    path = study_file.absolute()
    study, written = read_study(path), as_written(path)
    if isinstance(study, Simulation):
        data, jobs = None, graph.simulation_jobs(study, _published(study, path), division)
    else:
        source = data_path(path, study)
        data = {"path": str(source), "sha256": digest(source)}
        jobs = [graph.ingest_job(study, source, data["sha256"])]
    return Plan(name_of(path, study.name), str(path), study.model_dump(mode="json"), fingerprint(), jobs, data, written)


def completed(draft: Plan, division: Division, contents: Contents | None = None) -> Plan:
    """By default, with the contents of the ingested table."""
    if not draft.is_draft:
        return draft
    (ingest,), path = draft.jobs, Path(draft.study_file)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path.name
    command = shlex.join(["drflow", "run", str(shown)])
    contents = contents or Contents.of_ingested(ingest.output)
    return replace(draft, jobs=graph.analysis_jobs(validate(draft.study), ingest, contents, division, command))


def read_study(path: Path) -> Study | Simulation:
    def checked(keys: dict[str, Any]) -> Study | Simulation:
        if keys.get("design") == "simulation":
            return validate_simulation(keys)
        study = validate(keys)
        if study.data is None:
            raise BadKey("The key 'data' is missing. Add the path of the table.")
        for branch, variant in analyses(study):
            try:
                with within(branch.place):
                    DESIGNS[study.design].choose(variant, variant.family)
            except InputError as error:
                raise BadKey(
                    str(error), ("variants", branch.name) if branch.kind == "variant" else ("estimators",)
                ) from None
        return study

    return read_study_file(path, checked)


def stated_input(study_file: Path, study: Study | Simulation) -> Path | None:
    """The one other file that a study reads, as it spells it. It need not exist yet."""
    if isinstance(study, Simulation):
        return None if study.published is None else study_file.parent / study.published
    assert study.data is not None
    return study_file.parent / Path(study.data.path.replace("\\", "/")).expanduser()


def data_path(study_file: Path, study: Study) -> Path:
    path = Path(str(stated_input(study_file, study))).resolve()
    if not (path.is_file() or path.is_dir()):
        raise InputError(
            f"There is no data file {str(path)!r}. Correct 'data' in {study_file.name}: its path starts from the "
            "study file's folder."
        )
    return path


def _published(simulation: Simulation, study_file: Path) -> str | None:
    if (path := stated_input(study_file, simulation)) is None:
        return None
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}. Correct 'published' in {study_file.name}.")
    return path.read_text(encoding="utf-8-sig")
