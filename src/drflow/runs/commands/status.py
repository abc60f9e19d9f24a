"""`drflow status`: which stages would run, and why."""

import contextlib
from dataclasses import replace
from pathlib import Path

from drflow.errors import printable
from drflow.runs.commands.shell import run_command
from drflow.runs.stages.forecast import foreseen, reasons
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.publish import REPORTS
from drflow.runs.stages.results_folder import check_owner, is_from
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import intact


def status(study: Path) -> None:
    plan, exact = foreseen(study, Division())
    folder = REPORTS / plan.name
    check_owner(folder, Path(plan.study_file), plan.study)
    earlier, waiting = _earlier(plan), [job for job in plan.jobs if not intact(job.output)]
    for stage in dict.fromkeys(job.stage for job in plan.jobs):
        jobs = [job for job in waiting if job.stage == stage]
        why = "; ".join(dict.fromkeys(reason for job in jobs for reason in reasons(job, earlier)))
        if not exact and stage != "ingest":
            verdict = "may run: the table is large, and only ingesting it shows which columns changed"
        elif jobs:
            verdict = f"would run{' in part' * (len(jobs) < len(plan.of(stage)))}: {why}"
        else:
            verdict = "reused"
        print(printable(f"{stage:<17} {verdict}"))
    if not waiting and is_from(folder, plan.jobs[-1].key):
        print(printable(f"\nNothing to compute: {folder} is up to date."))
    else:
        print(printable(f"\n{folder} is not up to date. Next: {run_command(study)}"))


def _earlier(plan: Plan) -> Plan | None:
    """The study's latest plan, whether `drflow run` or another workflow made it."""
    paths = [Plan.path_of(replace(plan, hosted=hosted).identifier) for hosted in (False, True)]
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        return Plan.read(max(filter(Path.exists, paths), key=lambda path: path.stat().st_mtime))
    return None
