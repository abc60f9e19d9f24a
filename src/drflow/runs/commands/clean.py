"""`drflow clean`: remove the cached stages that no study's latest run uses and, only if asked, earlier data."""

import contextlib
import re
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from drflow.errors import InputError, count, printable
from drflow.runs.stages import history, versions
from drflow.runs.stages.history import Record
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.store import lock, state

# A job's files, finished or not, are named after its key, in the folder of its stage.
_OF_A_JOB = re.compile(r"\.?[0-9a-f]{24}[-.].*")


def clean(dry_run: bool = False, old_data: bool = False) -> None:
    store = state() / "store"
    if not (store.is_dir() or versions.home().is_dir()):
        print(f"There is no {store} here, so nothing to clean.")
        return
    if not dry_run:
        lock()
    runs, sound = dict(_runs()), cache(versions.find)
    stages, tables = _in_use()
    unkept = [record for record in runs.values() if not sound(record["data"]["sha256"])]
    spared = set() if old_data else set(filter(None, map(history.only_copy, unkept)))
    stages |= {(path.parent.name, path.stem) for path in spared}
    files = [path for path in store.glob("*/*") if _OF_A_JOB.fullmatch(path.name) and path.parent.name != "plans"]
    unused = [path for path in files if (path.parent.name, path.stem) not in stages]
    old = [sha256 for sha256 in versions.hashes() if old_data and sha256 not in tables]
    leftovers = versions.leftovers()
    freed = sum(map(_size, [*unused, *leftovers, *(versions.home() / sha256 for sha256 in old)]))
    if not dry_run:
        for path in unused:
            path.unlink()
        for sha256 in old:
            versions.remove(sha256)
        for path in leftovers:
            shutil.rmtree(path, ignore_errors=True)

    removed = count(sum(path.suffix in (".parquet", ".zip") for path in unused), "cached stage")
    removed += f" and {count(len(old), 'version')} of the data" if old_data else ""
    print(f"{'Would remove' if dry_run else 'Removed'} {removed}, which frees {freed / 1e6:,.1f} MB.")
    hashes = {run: record["data"]["sha256"] for run, record in runs.items()}
    never = [run for run, sha256 in hashes.items() if not sound(sha256)]
    lost = [run for run, sha256 in hashes.items() if sha256 in old and run not in never]
    if kept := len(runs) - len(never) - len(lost):
        print(f"The data of {count(kept, 'run')} {'would stay' if dry_run else 'are kept'} in {versions.home()}.")
    if lost:
        print(f"{'This would delete' if dry_run else 'Deleted'} the data of {_listed(lost)}.")
    if never:
        print(f"{versions.home()} has no copy of the data of {_listed(never)}.")
    if spared:
        print(f"So {count(len(spared), 'cached table')} of an earlier drflow must stay, unless you add --versions.")


def _runs() -> Iterator[tuple[tuple[str, int], Record]]:
    """The records that have data, by their study and their number."""
    for folder in history.folders():
        for path in history.paths(folder):
            with contextlib.suppress(InputError):
                if (record := history.read(path))["data"]:
                    yield (folder.name, int(path.stem)), record


def _in_use() -> tuple[set[tuple[str, str]], set[str]]:
    """The stages and the tables of each study's last finished run, and of any later run that did not finish."""
    records = list(filter(None, map(history.latest, history.folders())))
    stages = {(job["stage"], job["key"]) for record in records for job in record["stages"]}
    for path in Plan.path_of("*").parent.glob("*.json"):
        with contextlib.suppress(ValueError, TypeError, KeyError):
            plan = Plan.load(path.stem)
            stages |= {(job.stage, job.key) for job in plan.jobs}
            records.append({"data": plan.data, "study": plan.study})
    return stages, {record["data"]["sha256"] for record in records if history.keeps_data(record)}


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def _listed(runs: list[tuple[str, int]]) -> str:
    numbers = {study: [str(number) for name, number in runs if name == study] for study, _ in runs}
    return printable(
        "; ".join(f"{study}, run{'s' * (len(its) > 1)} {', '.join(its)}" for study, its in numbers.items())
    )
