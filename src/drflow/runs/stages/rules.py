"""What the Snakefile calls."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from drflow.errors import InputError
from drflow.runs.stages import sizing
from drflow.runs.stages.jobs import Plan, job_card
from drflow.runs.stages.publish import announcement
from drflow.runs.stages.store import DISK_FULL, is_disk_full, output_path


def plan_for(config: Mapping[str, Any], workflow: Any) -> str | None:
    """The plan that `drflow run` has frozen, or else a new one. A cluster job has no need of it."""
    if not workflow.is_main_process:
        return None
    if "plan" in config:
        return str(config["plan"]).removeprefix("plan-")
    from drflow.runs.stages.planning import plan_run

    try:
        size = config.get("shard_size")
        if size is not None and not (isinstance(size, int) and size > 0):
            raise InputError("'shard_size' must be a positive whole number.")
        # Snakemake knows of no cores when it only lints or lists.
        resources = workflow.resource_settings
        division = sizing.Division(resources.cores or 1, (resources.nodes or 1) > (resources.cores or 1), size)
        return plan_run(config.get("study", "config/config.yaml"), division)
    except (InputError, OSError) as error:
        print(f"Error: {DISK_FULL if is_disk_full(error) else error}", file=sys.stderr, flush=True)
        # Snakemake would answer any exception, SystemExit too, with a traceback.
        os._exit(1)


def upstream(stage: str) -> Callable[[Any], list[str]]:
    return lambda wildcards: [str(output_path(*address)) for address in job_card(stage, wildcards.key)["inputs"]]


def threads(stage: str) -> Callable[[Any], int]:
    """Learners fit their folds side by side. Snakemake lowers this to the cores that there are."""
    return lambda wildcards: 5 if job_card(stage, wildcards.key)["options"].get("learns") else 1


def memory(stage: str) -> Callable[..., int]:
    """In megabytes. Each of Snakemake's `--retries` asks for more."""

    def request(wildcards: Any, attempt: int) -> int:
        card = job_card(stage, wildcards.key)
        paths = [output_path(*address) for address in card["inputs"] if address[0] != "ingest"]
        stored = sum(path.stat().st_size for path in paths if path.exists())
        return attempt * sizing.memory_megabytes(card["numbers"], stored)

    return request


def runtime(stage: str) -> Callable[..., int]:
    """In minutes."""
    return lambda wildcards, attempt: attempt * sizing.runtime_minutes(job_card(stage, wildcards.key)["seconds"])


def is_small(identifier: str | None, stage: str) -> bool:
    """Whether a stage stays on this machine when the others go to a cluster."""
    return identifier is not None and all(job.seconds < sizing.SMALL_SECONDS for job in Plan.load(identifier).of(stage))


def outputs(identifier: str | None) -> list[str]:
    return [] if identifier is None else [str(job.output) for job in Plan.load(identifier).jobs]


def announce_success(identifier: str) -> None:
    print(f"\n{announcement(Plan.load(identifier))}")


def announce_failure(identifier: str) -> None:
    if message := Plan.load(identifier).failure(identifier):
        print(f"\nError: {message}", file=sys.stderr)
