"""Showing how a run goes, and saying why it stopped."""

import contextlib
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from drflow.runs.stages import sizing
from drflow.runs.stages.jobs import Job, Plan, rule_of
from drflow.runs.stages.store import DISK_FULL, seal_of, store


def follow(process: subprocess.Popen[bytes], plans: Sequence[Plan]) -> None:
    """Watch the store, which works for a cluster's jobs as well as for local ones."""
    console = Console(stderr=True)
    jobs = {job.output: (job, stamp) for plan in plans for job, stamp in zip(plan.jobs, plan.stamps, strict=True)}
    totals = Counter(job.stage for job, _ in jobs.values())
    reused = Counter(job.stage for job, stamp in jobs.values() if stamp)
    columns = TextColumn("{task.description}"), BarColumn(20), MofNCompleteColumn(), TextColumn("{task.fields[note]}")
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        notes = {stage: _reuse(reused[stage], total) for stage, total in totals.items()}
        tasks = {stage: progress.add_task(stage, total=total, note=notes[stage]) for stage, total in totals.items()}
        told: Counter[str] = Counter()
        while True:
            ended = process.poll() is not None
            done = Counter(job.stage for output, (job, _) in jobs.items() if output.exists())
            for stage in done - told:
                progress.update(tasks[stage], completed=done[stage])
                if not console.is_terminal:
                    print(f"{stage:<17} {done[stage]}/{totals[stage]} {notes[stage]}".rstrip(), file=sys.stderr)
            told |= done
            if ended:
                return
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.25)


def _reuse(reused: int, total: int) -> str:
    return "" if not reused else "reused" if reused == total else f"{reused} reused"


def failure(plans: Sequence[Plan], log: str, division: sizing.Division) -> str:
    """`log` is Snakemake's, unless that was shown."""
    for plan in plans:
        if message := plan.failure():
            name = Path(plan.study_file).name
            return message if len(plans) == 1 or message.startswith(name) else f"{name}: {message}"
    if shutil.disk_usage(store()).free < 1_000_000 or "No space left" in log or "disk is full" in log:
        return DISK_FULL
    # A job that started, and left no message. One that sealed its result did finish, even if Snakemake deleted that.
    started = [job for plan in plans for job in plan.jobs if job.log.exists()]
    if cut_short := [job for job in started if not seal_of(job.output).exists()]:
        return _cut_short(cut_short[0], log, division)
    return f"Snakemake stopped.\n{log[-3000:]}".strip()


def _cut_short(job: Job, log: str, division: sizing.Division) -> str:
    said = job.log.read_text(encoding="utf-8", errors="replace").strip()
    logs = f"Its log is {job.log}" + (f", which ends: {said.splitlines()[-1].rstrip('.')}" if said else "")
    if not division.on_cluster:
        alone = "with --cores 1, so that no stage runs beside it, or " * (division.cores > 1)
        return (
            f"The stage {job.stage} was stopped, probably for lack of memory. {logs}. Run the study again {alone}on a "
            "machine with more memory. The finished stages are kept."
        )
    rule, states = rule_of(job.stage), re.findall(r"status is: '(\w+)", log)
    # Twice what the last of three attempts asked for.
    memory, minutes = 8 * sizing.megabytes_for(job), 8 * sizing.runtime_minutes(job.seconds)
    lack = {"OUT_OF_MEMORY": "memory", "TIMEOUT": "time"}.get(states[-1] if states else "", "memory or time")
    return (
        f"The stage {job.stage} was stopped, probably for lack of {lack}. {logs}. Slurm's is in "
        f".snakemake/slurm_logs/rule_{rule}/. Ask for more, with: -- --set-resources {rule}:mem_mb={memory} "
        f"{rule}:runtime={minutes}"
    )
