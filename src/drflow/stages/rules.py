"""What the Snakefile calls."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from drflow.errors import InputError
from drflow.stages.jobs import Plan, job_card
from drflow.stages.publish import announcement
from drflow.stages.store import output_path


def plan_for(config: Mapping[str, Any], is_main_process: bool) -> str | None:
    """The plan that `drflow run` has frozen, or else a new one. A cluster job has no need of it."""
    if not is_main_process:
        return None
    if "plan" in config:
        return str(config["plan"]).removeprefix("plan-")
    from drflow.stages.planning import plan_run

    try:
        return plan_run(config.get("study", "config/config.yaml"))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        # Snakemake would answer any exception, SystemExit too, with a traceback.
        os._exit(1)


def upstream(stage: str) -> Callable[[Any], list[str]]:
    return lambda wildcards: [str(output_path(*address)) for address in job_card(stage, wildcards.key)["inputs"]]


def threads(stage: str) -> Callable[[Any], int]:
    """Learners fit their folds side by side. Snakemake lowers this to the cores that there are."""
    return lambda wildcards: 5 if job_card(stage, wildcards.key)["options"].get("learns") else 1


def outputs(identifier: str | None) -> list[str]:
    return [] if identifier is None else [str(job.output) for job in Plan.load(identifier).jobs]


def announce_success(identifier: str) -> None:
    print(f"\n{announcement(Plan.load(identifier))}")


def announce_failure(identifier: str) -> None:
    if message := Plan.load(identifier).failure(identifier):
        print(f"\nError: {message}", file=sys.stderr)
