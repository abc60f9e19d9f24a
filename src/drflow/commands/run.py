"""`drflow run`: plan a study, hand it to Snakemake, and show how it goes."""

import contextlib
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from drflow.errors import InputError
from drflow.software import bundled
from drflow.stages.jobs import Plan
from drflow.stages.planning import plan_run
from drflow.stages.publish import REPORTS, announcement
from drflow.stages.store import lock

_NO_WORK = ("-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--summary", "--list", "--lint", "--help")


def run(study: Path, cores: str, executor: str, verbose: bool, snakemake_arguments: Sequence[str]) -> None:
    identifier = plan_run(study)
    plan = Plan.load(identifier)
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(bundled("Snakefile")), "--cores", cores]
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
            raise InputError(plan.failure(identifier) or f"Snakemake stopped.\n{log.read()[-3000:]}".strip())
    if _written(provenance) != before:
        print(f"\n{announcement(plan)}")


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
                    print(f"{stage:<15} {done[stage]}/{totals[stage]} {notes[stage]}".rstrip(), file=sys.stderr)
            told |= done
            if ended:
                return
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.25)


def _reuse(reused: int, total: int) -> str:
    return "" if not reused else "reused" if reused == total else f"{reused} reused"
