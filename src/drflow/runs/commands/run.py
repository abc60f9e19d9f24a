"""`drflow run`: plan the studies, and hand their jobs to Snakemake as one graph."""

import argparse
import contextlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from drflow import machine
from drflow.errors import InputError, count
from drflow.runs.commands import progress
from drflow.runs.stages import execution, fork_server, outlook, planning, sizing
from drflow.runs.stages.forecast import foreseen
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.preloading import worth_preloading
from drflow.runs.stages.publish import REPORTS, announcement, keep_inputs
from drflow.runs.stages.results_folder import PROVENANCE
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import lock, seal_of, state, write_json
from drflow.software import bundled, snakefile

# Snakemake's options, by the names that it parses them to: those that only print, and those that repeat finished jobs.
_PRINTING = ("dryrun", "dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "list_rules", "lint")
_FORCING = ("forceall", "forcerun")
# Those that may send the jobs to other machines.
_ELSEWHERE = ("executor", "profile", "workflow_profile")


def run(
    studies: Sequence[Path],
    cores: str,
    executor: str,
    shard_size: int | None,
    verbose: bool,
    dry_run: bool,
    show_commands: bool,
    snakemake_arguments: Sequence[str],
) -> None:
    on_cluster = executor == "slurm"
    if on_cluster:
        _require_slurm()
    # On a cluster, this machine is a login node that others use too.
    number = int(cores) if cores != "all" else 2 if on_cluster else machine.cores()
    division = Division(number, on_cluster, shard_size)
    arguments = [*snakemake_arguments, *["--dry-run"] * dry_run, *["--printshellcmds"] * show_commands]
    given = _options_in(arguments)
    snakemake = _Snakemake(
        division, arguments, verbose or bool(given & {"printshellcmds", *_FORCING}), "report" in given
    )
    studies = list({study.absolute(): study for study in studies}.values())
    if given.intersection(_PRINTING):
        snakemake.describe([foreseen(study, division)[0] for study in studies])
        return
    drafts = _distinct([planning.drafted(study, division) for study in studies])
    here = not (on_cluster or given.intersection(_ELSEWHERE) or os.environ.get("SNAKEMAKE_PROFILE"))
    for draft in drafts:
        if here and draft.data and not draft.jobs[0].output.exists():
            outlook.require_room_to_read(Path(draft.data["path"]))
    lock()
    for draft in drafts:
        keep_inputs(draft)
    drafts = [draft.frozen() for draft in drafts]
    with contextlib.ExitStack() as stack:

        def fork_server_for(plans: Sequence[Plan]) -> dict[str, str]:
            return stack.enter_context(fork_server.serving(worth_preloading(plans) if here else []))

        environment = fork_server_for(drafts)
        snakemake.ingest(drafts)
        plans = [outlook.sized(planning.completed(draft, division), here=here).frozen() for draft in drafts]
        before = [_written(plan) for plan in plans]
        if here:
            snakemake = snakemake.within_memory(plans)
        snakemake.run(plans, environment=environment or fork_server_for(plans))
    for plan, written in zip(plans, before, strict=True):
        if _written(plan) != written:
            print(f"\n{announcement(plan)}")


@dataclass(frozen=True)
class _Snakemake:
    division: Division
    arguments: Sequence[str]  # the user's
    shown: bool  # whether its own log is
    reporting: bool

    def within_memory(self, plans: Sequence[Plan]) -> "_Snakemake":
        """With no more cores than the largest jobs have room for."""
        largest = 1e6 * max(job.megabytes for plan in plans for job in plan.jobs)
        if (fitting := outlook.cores_that_fit(largest, self.division.cores)) < self.division.cores:
            print(f"Using {count(fitting, 'core')}, as a stage needs about {machine.size(largest)}.", file=sys.stderr)
        return replace(self, division=replace(self.division, cores=fitting))

    def describe(self, plans: Sequence[Plan]) -> None:
        """In a folder of its own, since Snakemake writes even in a dry run."""
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{plan.identifier}.json" for plan in _distinct(plans)]
            for path, plan in zip(paths, plans, strict=True):
                write_json(path, asdict(plan))
            if subprocess.call(self._command(["--directory", folder], paths, state().absolute()), env=_environment()):
                raise InputError("Snakemake stopped.")

    def ingest(self, drafts: Sequence[Plan]) -> None:
        """A small table is not worth starting Snakemake for."""
        jobs = {job.output: job for draft in drafts for job in draft.of("ingest") if not job.output.exists()}
        if not sizing.is_small(jobs.values()):
            self.run(drafts, targets=list(jobs))
            return
        for job in jobs.values():
            with job.log.open("w", encoding="utf-8", errors="replace") as log, contextlib.redirect_stderr(log):
                if execution.main(*job.address):
                    raise InputError(progress.failure(drafts, "", Division()))
        machine.release_memory()

    def run(self, plans: Sequence[Plan], targets: Sequence[Path] = (), environment: Mapping[str, str] = {}) -> None:
        _forget_logs([job for plan in plans for job in plan.jobs])
        # A report leaves out the files of which Snakemake kept no record.
        words = [*map(str, targets), *(["--force", "--report-after-run"] if self.reporting else ["--drop-metadata"])]
        paths = [Plan.path_of(plan.identifier) for plan in plans]
        command = self._command(words, paths, state(), *["drflow_report=1"] * (self.reporting and not targets))
        with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:
            output = None if self.shown else log
            # Snakemake inherits the lock, so that the folder stays taken if only this process is killed.
            with subprocess.Popen(
                command, stdout=output, stderr=output, pass_fds=[lock()], env={**_environment(), **environment}
            ) as child:
                if not self.shown:
                    progress.follow(child, plans)
            if child.returncode:
                log.seek(0)
                raise InputError(progress.failure(plans, log.read(), self.division))

    def _command(self, words: Sequence[str], plans: Sequence[Path], folder: Path, *entries: str) -> list[str]:
        on_cluster, arguments = self.division.on_cluster, list(self.arguments)
        command = [sys.executable, "-P", "-m", "snakemake", *words, "--snakefile", snakefile()]
        command += ["--local-cores" if on_cluster else "--cores", str(self.division.cores)]
        command += ["--workflow-profile", str(bundled("workflow") / "profiles" / ("slurm" if on_cluster else "local"))]
        # Snakemake heeds only the last --config, and reads its values as YAML.
        config = ["--config"]
        while flags := [word for word in arguments if word.partition("=")[0] in ("--config", "-C")]:
            at = arguments.index(flags[0])
            config += filter(None, [arguments.pop(at).partition("=")[2]])
            while at < len(arguments) and not arguments[at].startswith("-"):
                config.append(arguments.pop(at))
        places = {"drflow_plans": list(map(str, plans)), "state": str(folder)}
        config += [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in places.items()]
        return [*command, *arguments, *config, *entries]


def _options_in(arguments: Sequence[str]) -> set[str]:
    """Snakemake's own parser knows every spelling, such as -np."""
    if not arguments:
        return set()
    from snakemake.cli import get_argument_parser

    parser: argparse.ArgumentParser = get_argument_parser()
    return {name for name, value in vars(parser.parse_args(arguments)).items() if value}


def _environment() -> dict[str, str]:
    """As -P does, for the Pythons that Snakemake and the learners start themselves."""
    return os.environ | {"PYTHONSAFEPATH": "1"}


def _distinct(plans: Sequence[Plan]) -> Sequence[Plan]:
    first: dict[str, Plan] = {}
    for plan in plans:
        if (other := first.setdefault(plan.name.casefold(), plan)) is not plan:
            raise InputError(
                f"{other.study_file} and {plan.study_file} would both write to {REPORTS / plan.name}. Give one of "
                f"them a name of its own, with a line such as 'name: {plan.name}-2'."
            )
    return plans


def _forget_logs(jobs: Sequence[Job]) -> None:
    """Then a log without a seal shows which job was cut short."""
    for job in jobs:
        if not job.output.exists():
            job.log.unlink(missing_ok=True)
            seal_of(job.output).unlink(missing_ok=True)


def _require_slurm() -> None:
    if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("Slurm needs Snakemake's plugin for it: pip install snakemake-executor-plugin-slurm")
    if shutil.which("sbatch") is None:
        raise InputError("There is no sbatch here. Run this on the cluster's login node, or leave out --executor.")


def _written(plan: Plan) -> tuple[int, int] | None:
    path = REPORTS / plan.name / PROVENANCE
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
