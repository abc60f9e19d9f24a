"""`drflow restore`: a recorded run's study file, data, requirements and results, in a folder of their own."""

import shlex
import shutil
from pathlib import Path

import yaml

from drflow.data.study.file import read_study_file, with_value
from drflow.errors import InputError, printable
from drflow.runs.commands.finding import find_history
from drflow.runs.commands.shell import indented, run_command
from drflow.runs.stages import history, requirements, results_folder, versions
from drflow.runs.stages.history import Record
from drflow.runs.stages.publish import REPORTS, read_bundle, with_provenance
from drflow.runs.stages.store import digest
from drflow.software import fingerprint

_UNFINISHED = ".restoring"
_PROVENANCE = ("format", "finished", "study_file", "study", "data", "software", "packages", "stages", "reading")


def restore(study: Path, run: int, to: Path) -> None:
    folder = find_history(study)
    paths = {int(path.stem): path for path in history.paths(folder)}
    if run not in paths:
        raise InputError(f"{folder.name!r} has no run {run}. Its last is run {max(paths)}: see drflow history.")
    record = history.read(paths[run])
    if to.exists() and (not to.is_dir() or any(path.name != _UNFINISHED for path in to.iterdir())):
        raise InputError(f"{to} exists already, and was left as it is. Give --to a new or an empty folder.")
    draft, name = to / _UNFINISHED, Path(record["study_file"]).name
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    notes: list[str] = []
    try:
        _write_study(record, draft / name, notes)
        lack = _write_table(record, draft / name, notes)
        _write_requirements(record, draft / "requirements.txt", notes)
        _write_results(record, folder, draft / name, notes)
        # The study file comes last, so that a folder that has it has the rest.
        for path in sorted(draft.iterdir(), key=lambda path: path.name == name):
            path.rename(to / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    written = ", ".join(sorted(path.name for path in to.iterdir()))
    print(printable("\n".join([f"Run {run}{', in part,' if lack else ''} is in {to}: {written}", *indented(notes)])))
    if lack:
        raise InputError(lack)
    print(printable(f"To repeat it: cd {shlex.quote(str(to.resolve()))} && {run_command(Path(name))}"))


def _write_study(record: Record, study_file: Path, notes: list[str]) -> None:
    if written := record.get("written"):
        study_file.write_bytes(written["text"].encode(written["encoding"]))
        return
    keys = {key: value for key, value in record["study"].items() if value is not None}
    study_file.write_text(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True), encoding="utf-8")
    notes.append(f"The study file itself was never kept. {study_file.name} has the settings that were recorded.")


def _write_table(record: Record, study_file: Path, notes: list[str]) -> str | None:
    """The data, or a simulation's published figures. Returns why that cannot be done, if so."""
    if record["data"] is None:
        if record.get("published") is not None:
            target = _place(study_file, ("published",), Path(record["study"]["published"]).name, notes)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(record["published"], encoding="utf-8")
        elif record["study"].get("published"):
            notes.append(f"The published figures, {record['study']['published']}, were never kept.")
        return None
    original, sha256 = Path(record["data"]["path"]), record["data"]["sha256"]
    target = _place(study_file, ("data", "path"), original.name, notes)
    place, forbidden = target.relative_to(study_file.parent), record["study"].get("keep_data") is False
    if forbidden:
        lack = "were never kept, because of 'keep_data: false'"
    elif not history.keeps_data(record):
        lack = "were never kept: an earlier drflow made it"
    else:
        lack = f"are {'damaged' if sha256 in versions.hashes() else 'no longer'} in {versions.home()}"
    source = None if forbidden else versions.find(sha256)
    if source is None and original.exists() and digest(original) == sha256:
        if forbidden:
            return f"The data of this run {lack}. {original} is unchanged: link to it from that folder, as {place}."
        source = original
        notes.append(f"The data of this run {lack}. But {original} is unchanged, and was copied.")
    if source is None:
        cached = history.only_copy(record)
        return (
            f"The data of this run {lack}. To repeat it, put the table whose SHA-256 is {sha256} into that folder, as "
            f"{place}." + (f" Its cells, as read, are in {cached}." if cached else "")
        )
    versions.copy(source, target, writable=True)
    if digest(target) != sha256:
        raise InputError(f"{source} changed while it was being copied. Try again.")
    return None


def _place(study_file: Path, location: tuple[str, ...], name: str, notes: list[str]) -> Path:
    """Where the study file looks for a table. A path out of the folder would find today's, and is changed."""
    stated = read_study_file(study_file, dict)[location[0]]
    stated, location = (stated[location[1]], location) if isinstance(stated, dict) else (stated, location[:1])
    path = Path(stated.strip().replace("\\", "/"))
    inside = not (path.is_absolute() or ".." in path.parts or stated.startswith("~"))
    # If it was a link, the name of what it led to told the table's format.
    if inside and path.name and path.suffixes[-2:] == Path(name).suffixes[-2:]:
        return study_file.parent / path
    text = with_value(study_file, location, f"data/{name}")
    original = study_file.rename(study_file.with_name(f"{study_file.name}.original"))
    study_file.write_bytes(text.encode())
    notes.append(f"In {study_file.name}, {stated} became data/{name}. {original.name} is the file without that change.")
    return study_file.parent / "data" / name


def _write_requirements(record: Record, path: Path, notes: list[str]) -> None:
    packages = dict(record["packages"])
    python, pinned = packages.pop("python"), record.get("requirements", packages)
    lines = [f"# Python {python}. The hash of drflow's source and libraries was {record['software']}."]
    path.write_text("\n".join([*lines, *(f"{name}=={version}" for name, version in pinned.items()), ""]), "utf-8")
    if record["software"] != fingerprint() or pinned.items() - requirements.installed().items():
        notes.append(f"The software has changed since, and so may the numbers. {path.name} has the versions of then.")


def _write_results(record: Record, folder: Path, study_file: Path, notes: list[str]) -> None:
    results = study_file.parent / REPORTS / record.get("name", folder.name)
    if bundle := history.results_of(folder, record):
        files = read_bundle(bundle)[0]
    else:
        import pandas as pd

        from drflow.report.files import as_csv

        tables = [name for name in ("estimates", "variants", "simulation") if name in record]
        files = {f"{name}.csv": as_csv(pd.DataFrame(record[name])) for name in tables}
        lack = f"is missing from {folder / 'results'}, or damaged" if "results" in record else "was never kept"
        notes.append(f"The report {lack}. The record gave {' and '.join(files)}.")
    provenance = {key: record[key] for key in _PROVENANCE if key in record}
    with results_folder.replacing(results, with_provenance(files, provenance), study_file.absolute(), record["study"]):
        pass
