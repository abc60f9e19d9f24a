"""`drflow clean`: remove the cached stages that no study's latest run uses. History and results stay."""

import contextlib

from drflow.errors import count
from drflow.runs.stages import history
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.store import STORE, lock

STAGES = (
    *("ingest", "prepare", "fit_propensity", "fit_outcome", "estimate", "bootstrap", "combine", "report"),
    *("simulate", "simulation_report"),
)


def clean() -> None:
    if not STORE.is_dir():
        print(f"There is no {STORE} here, so nothing to clean.")
        return
    lock()
    used = _in_use()
    files = [path for stage in STAGES for path in (STORE / stage).glob("*") if path.is_file()]
    unused = [path for path in files if (path.parent.name, path.stem) not in used]
    freed = sum(path.stat().st_size for path in unused)
    for path in unused:
        path.unlink()
    stages = sum(path.suffix in (".parquet", ".zip") for path in unused)
    print(f"Removed {count(stages, 'cached stage')}, which frees {freed / 1e6:,.1f} MB. History and results are kept.")


def _in_use() -> set[tuple[str, str]]:
    """By each study's last finished run, and by any later run that did not finish."""
    records = filter(None, (history.latest(folder.name) for folder in history.HISTORY.glob("*")))
    used = {(each["stage"], each["key"]) for record in records for each in record["stages"]}
    for path in Plan.path_of("*").parent.glob("*.json"):
        with contextlib.suppress(ValueError, TypeError, KeyError):
            used |= {(job.stage, job.key) for job in Plan.load(path.stem).jobs}
    return used
