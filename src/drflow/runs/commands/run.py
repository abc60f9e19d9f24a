"""`drflow run`: plan a study, hand it to Snakemake, and show how it goes."""

import contextlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from drflow.errors import InputError
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.planning import plan_run
from drflow.runs.stages.publish import REPORTS, announcement
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import DISK_FULL, STORE, lock
from drflow.software import bundled, snakefile

_NO_WORK = ("-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--summary", "--list", "--lint", "--help")


def run(
    study: Path, cores: str, executor: str, shard_size: int | None, verbose: bool, snakemake_arguments: Sequence[str]
) -> None:
    on_cluster = executor == "slurm"
    if on_cluster:
        _require_slurm()
    # On a cluster, this machine is a login node that others use too.
    number = int(cores) if cores != "all" else 2 if on_cluster else _all_cores()
    identifier = plan_run(study, Division(number, on_cluster, shard_size))
    plan = Plan.load(identifier)
    command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile()]
    command += ["--local-cores" if on_cluster else "--cores", str(number)]
    command += ["--workflow-profile", str(bundled("workflow") / "profiles" / executor)]
    # The prefix stops Snakemake from reading the identifier as a number.
    command += ["--config", f"plan=plan-{identifier}", "--no-hooks", *snakemake_arguments]
    provenance = REPORTS / plan.name / "provenance.json"
    before = _written(provenance)
    shown = verbose or any(argument in _NO_WORK for argument in snakemake_arguments)
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:
        output = None if shown else log
        # Snakemake inherits the lock, so that the folder stays taken if only this process is killed.
        with subprocess.Popen(command, stdout=output, stderr=output, pass_fds=[lock()]) as process:
            if not shown:
                _follow(process, plan)
        if process.returncode:
            log.seek(0)
            raise InputError(plan.failure(identifier) or _unexplained(log.read()))
    if _written(provenance) != before:
        print(f"\n{announcement(plan)}")


def _all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _require_slurm() -> None:
    if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("Slurm needs Snakemake's plugin for it: pip install snakemake-executor-plugin-slurm")
    if shutil.which("sbatch") is None:
        raise InputError("There is no sbatch here. Run this on the cluster's login node, or leave out --executor.")


def _unexplained(log: str) -> str:
    """A stage failed, and could leave no message."""
    if shutil.disk_usage(STORE).free < 1_000_000 or "No space left" in log or "disk is full" in log:
        return DISK_FULL
    if re.search(r"SIGKILL|Killed|exit status 137|OUT_OF_MEMORY", log):
        return "A stage was killed, perhaps for lack of memory. Run the study again, with fewer --cores if need be."
    return f"Snakemake stopped.\n{log[-3000:]}".strip()


def _written(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _follow(process: subprocess.Popen[bytes], plan: Plan) -> None:
    """Watch the store, which works for a cluster's jobs as well as for local ones."""
    console = Console(stderr=True)
    totals = Counter(job.stage for job in plan.jobs)
    reused = Counter(job.stage for job, stamp in zip(plan.jobs, plan.stamps, strict=True) if stamp)
    columns = TextColumn("{task.description}"), BarColumn(20), MofNCompleteColumn(), TextColumn("{task.fields[note]}")
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        notes = {stage: _reuse(reused[stage], total) for stage, total in totals.items()}
        tasks = {stage: progress.add_task(stage, total=total, note=notes[stage]) for stage, total in totals.items()}
        told: Counter[str] = Counter()
        while True:
            ended = process.poll() is not None
            done = Counter(job.stage for job in plan.jobs if job.output.exists())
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
