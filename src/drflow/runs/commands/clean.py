"""`drflow clean`: remove the cached stages that no study's latest run uses. History and results stay."""

import contextlib
import re

from drflow.errors import count
from drflow.runs.stages import history
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.store import lock, store

# A job's files, finished or not, are named after its key, in the folder of its stage.
_OF_A_JOB = re.compile(r"\.?[0-9a-f]{24}[-.].*")


def clean() -> None:
    if not store().is_dir():
        print(f"There is no {store()} here, so nothing to clean.")
        return
    lock()
    used, plans = _in_use(), Plan.path_of("*").parent
    files = [path for path in store().glob("*/*") if _OF_A_JOB.fullmatch(path.name) and path.parent != plans]
    unused = [path for path in files if (path.parent.name, path.stem) not in used]
    freed = sum(path.stat().st_size for path in unused)
    for path in unused:
        path.unlink()
    stages = sum(path.suffix in (".parquet", ".zip") for path in unused)
    print(f"Removed {count(stages, 'cached stage')}, which frees {freed / 1e6:,.1f} MB. History and results are kept.")


def _in_use() -> set[tuple[str, str]]:
    """By each study's last finished run, and by any later run that did not finish."""
    records = filter(None, (history.latest(folder.name) for folder in history.HISTORY.glob("*")))
    used = {(job["stage"], job["key"]) for record in records for job in record["stages"]}
    for path in Plan.path_of("*").parent.glob("*.json"):
        with contextlib.suppress(ValueError, TypeError, KeyError):
            used |= {(job.stage, job.key) for job in Plan.load(path.stem).jobs}
    return used
