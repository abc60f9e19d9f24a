"""What the Snakefile calls. `drflow run` hands it frozen plans; otherwise two checkpoints plan the config's study."""

import os
import shlex
import sys
import tempfile
import weakref
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from snakemake.io import ancient, flag, local, report

from drflow.errors import InputError
from drflow.runs.stages import sizing
from drflow.runs.stages.identity import name_of
from drflow.runs.stages.jobs import Job, Plan, job_card, rule_of
from drflow.runs.stages.publish import REPORTS, SUMMARY
from drflow.runs.stages.results_folder import PROVENANCE
from drflow.runs.stages.store import key_of, output_path, state, using_state, write_text

__all__ = ["STAGES", "logged", "rule_of", "rules_for"]

STAGES = (
    *("ingest", "prepare", "fit_propensity", "fit_outcome", "estimate", "second_opinion", "bootstrap", "combine"),
    *("analyse", "truth", "rehearse", "report", "simulate", "simulation_report"),
)
# For each workflow, the study whose rules fill each store, and how it spells the path. Two rules for one file would
# be ambiguous.
_FILLERS: dict[tuple[int, Path], tuple[Path, Path]] = {}
Wildcards = Any


def rules_for(config: Mapping[str, Any], workflow: Any) -> "Rules":
    try:
        return Planned(config, workflow) if "drflow_plans" in config else Hosted(config, workflow)
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        # Snakemake would answer any exception, SystemExit too, with a traceback.
        os._exit(1)


def logged(command: str) -> str:
    """A job's message goes to its log, and is shown if it fails."""
    return command + " 2> {log:q} || (status=$?; cat {log:q} >&2; exit $status)"


class Rules:
    """The paths given to Snakemake already have the module's prefix. `local` stops it from adding that again."""

    keys = "[0-9a-f-]+"
    hosted = False

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        self.workflow = workflow
        self.folder = Path(workflow.modifier.path_modifier.replace_prefix(""))
        self.state_from_folder = Path(str(config.get("state") or state()))
        self.state = self.folder / self.state_from_folder
        self.known: dict[tuple[str, str], Job] = {}
        self.identifiers: list[str] = []
        self.results: list[Path] = []

    def command(self, module: str = "drflow.runs.stages") -> str:
        """With -P, no file in the user's folder is taken for a module."""
        places = [f"--state={self.state_from_folder}", f"--folder={self.folder}"]
        return shlex.join([sys.executable, "-P", "-m", module, *places])

    def path(self, path: Path) -> Any:
        return local(str(path)) if self.folder != Path() else str(path)

    def pattern(self, folder: str, name: str) -> Any:
        """Of a file in the store. Only `name` may hold wildcards."""
        return self.path(_literal(self.state / "store" / folder) / name)

    def output(self, stage: str) -> Any:
        return self.pattern(stage, output_path(stage, "{key}").name)

    def published(self) -> list[Any]:
        """Snakemake leaves a file that is flagged `update` in place, so a failure loses no results."""
        files = [(flag(self.path(_literal(path)), "update"), path) for path in self.results]
        return [
            report(file, category=path.parent.name) if path.suffix in (".html", ".csv") else file
            for file, path in files
        ]

    def is_small(self, stage: str) -> bool:
        return False

    def job(self, stage: str, key: str) -> Job:
        if (stage, key) in self.known:
            return self.known[stage, key]
        with using_state(self.state):
            card = job_card(stage, key)
        return Job(**{field.name: card[field.name] for field in fields(Job)})

    def stored(self, jobs: list[Job]) -> list[Any]:
        """A key covers all that a file depends on, so its date means nothing."""
        with using_state(self.state):
            return [ancient(self.path(job.output)) for job in jobs]

    def inputs(self, stage: str) -> Callable[[Wildcards], list[Any]]:
        def paths(wildcards: Wildcards) -> list[Any]:
            with using_state(self.state):
                job = self.job(stage, wildcards.key)
                # Snakemake would repeat a finished job whose input is being computed again.
                finished = job.output.exists()
                return [ancient(self.path(path)) for path in job.paths() if path.exists() or not finished]

        return paths

    def threads(self, stage: str) -> Callable[[Wildcards], int]:
        """Learners fit their folds side by side. Snakemake lowers this to the cores that there are."""
        return lambda wildcards: 5 if self.job(stage, wildcards.key).options.get("learns") else 1

    def memory(self, stage: str) -> Callable[..., int]:
        """In megabytes. Like the time, it doubles with each attempt."""

        def request(wildcards: Wildcards, attempt: int) -> int:
            with using_state(self.state):
                return sizing.megabytes_for(self.job(stage, wildcards.key)) << (attempt - 1)

        return request

    def runtime(self, stage: str) -> Callable[..., int]:
        """In minutes."""
        return lambda wildcards, attempt: (
            sizing.runtime_minutes(self.job(stage, wildcards.key).seconds) << (attempt - 1)
        )


class Planned(Rules):
    """The results are no outputs here, unless a report needs them, so that every run is published and recorded."""

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        super().__init__(config, workflow)
        # A cluster job reads only its own card.
        plans = [Plan.read(Path(path)) for path in config["drflow_plans"] if workflow.is_main_process]
        self.known = {(job.stage, job.key): job for plan in plans for job in plan.jobs}
        self.identifiers = [plan.identifier for plan in plans]
        if config.get("drflow_report"):
            self.results = [REPORTS / plan.name / name for plan in plans for name in _results(plan.data is None)]

    def is_small(self, stage: str) -> bool:
        return sizing.is_small(job for job in self.known.values() if job.stage == stage)

    def finished(self, checkpoints: Any) -> list[Any]:
        return self.stored(list(self.known.values()))


class Hosted(Rules):
    hosted = True

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        from drflow.runs.simulation.schema import Simulation
        from drflow.runs.stages import hosting, planning

        super().__init__(config, workflow)
        self.shard_size = config.get("shard_size")
        if self.shard_size is not None and not (isinstance(self.shard_size, int) and self.shard_size > 0):
            raise InputError("'shard_size' must be a positive whole number.")
        self.study_file = Path(str(config.get("study", "config/config.yaml")))
        if not self.study_file.exists() and (self.folder / self.study_file).exists():
            self.study_file = self.folder / self.study_file
        try:
            study = planning.read_study(self.study_file)
        except InputError:
            # A rule may yet make it or mend it. If none does, planning says what is wrong.
            study = None
        self.table = (
            Path(config["table"]) if "table" in config else study and planning.stated_input(self.study_file, study)
        )
        name = name_of(self.study_file, study.name if study else None)
        self.identifiers = [key_of(name, True)]
        names = dict.fromkeys([*_results(isinstance(study, Simulation)), *config.get("outputs", ())])
        self.results = [self.folder / REPORTS / name / file for file in names]
        filler, self.state = _FILLERS.setdefault((id(workflow), self.state.resolve()), (self.study_file, self.state))
        if filler != self.study_file:
            self.keys = "(?!)"
        self.notice = self.state / "store" / "plans" / f"{self.identifiers[0]}.changed"
        if workflow.is_main_process:
            with using_state(self.state):
                current = hosting.is_published(self.study_file, self.folder) and all(map(Path.exists, self.results))
            if not (current and self.notice.exists()):
                self._give_notice()

    def _give_notice(self) -> None:
        """Snakemake goes by dates, and would miss new data with an old one, or new software. So an input is renewed."""
        if self.workflow.dryrun:
            descriptor, name = tempfile.mkstemp(suffix=".changed")
            os.close(descriptor)
            self.notice = Path(name)
            weakref.finalize(self, self.notice.unlink)
        else:
            write_text(self.notice, os.urandom(8).hex())

    def marker(self, suffix: str) -> Any:
        return self.pattern("plans", f"{self.identifiers[0]}.{suffix}")

    def sources(self, wildcards: Wildcards) -> list[Any]:
        """Without a file that nothing can make, for Snakemake would then pass the earlier results as current."""
        paths = [self._as_made(path) for path in (self.study_file, self.table) if path]
        return [self.path(path) for path in (self.notice, *filter(None, paths))]

    def _as_made(self, path: Path) -> Path | None:
        """Snakemake connects two rules only if they spell the path alike."""
        here = Path.cwd()
        wholes = [Path(os.path.normpath(here / path)), path.resolve()]
        spellings = [path, *(Path(os.path.relpath(whole, here)) for whole in wholes), *wholes]
        made = (spelt for spelt in spellings if any(rule.is_producer(str(spelt)) for rule in self.workflow.rules))
        return next(made, path if path.exists() else None)

    def planning(self, *, draft: bool) -> str:
        """The command of a checkpoint."""
        words = [self.identifiers[0]]
        if draft:
            words += [f"--study={self.study_file}", *([f"--table={self.table}"] if self.table else [])]
        return f"{self.command('drflow.runs.stages.hosting')} {shlex.join(words)}"

    def division(self, wildcards: Wildcards) -> str:
        """A resource and not a parameter, lest a change of cores count as a change of the study."""
        # Snakemake knows of no cores when it only lints or lists.
        cores, nodes = self.workflow.resource_settings.cores or 1, self.workflow.resource_settings.nodes or 1
        return f"{cores} {int(nodes > cores)} {self.shard_size or 0}"

    def ingested(self, checkpoints: Any) -> list[Any]:
        return [*checkpoints.plan_ingest.get().output, *self.stored(self._plan().of("ingest"))]

    def finished(self, checkpoints: Any) -> list[Any]:
        return [*checkpoints.plan_stages.get().output, *self.stored(self._plan().jobs)]

    def _plan(self) -> Plan:
        with using_state(self.state):
            return Plan.load(self.identifiers[0])


def _results(simulated: bool) -> list[str]:
    """Those that every study publishes."""
    tables = ["simulation.csv"] if simulated else ["estimates.csv", "estimates.parquet"]
    return ["report.html", *tables, SUMMARY, PROVENANCE]


def _literal(path: Path) -> Path:
    """Braces would be taken for wildcards."""
    return Path(str(path).replace("{", "{{").replace("}", "}}"))
