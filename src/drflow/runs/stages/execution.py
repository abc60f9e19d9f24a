"""Doing a job, and leaving the message of one that fails."""

import argparse
import contextlib
import gc
import importlib
import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from drflow.errors import InputError
from drflow.runs.stages.jobs import Plan, job_card
from drflow.runs.stages.publish import announcement, publish
from drflow.runs.stages.store import (
    DISK_FULL,
    atomically,
    is_disk_full,
    lock,
    output_path,
    using_state,
)
from drflow.software import fingerprint

_HOMES = {"ingest": "ingest", "simulate": "simulation", "simulation_report": "simulation"}


def run(stage: str, key: str) -> None:
    if stage == "publish":
        _publish(Plan.load(key))
        return
    plan = Plan.load(job_card(stage, key)["plan"])
    job = next(job for job in plan.jobs if job.address == [stage, key])
    if plan.software != fingerprint():
        raise InputError("drflow or one of its libraries changed while the study was running. Run it again.")
    # Here, so that publishing does not pay for the study's schema.
    from drflow.data.study.branches import within

    function = getattr(importlib.import_module(module_of(stage)), stage)
    with within(job.place), atomically(job.output, sealed=True) as target:
        function(job, plan, target)


def module_of(stage: str) -> str:
    return f"drflow.runs.stages.{_HOMES.get(stage, 'analysis')}"


def _publish(plan: Plan) -> None:
    """`drflow run` holds the lock and announces the results itself."""
    if plan.hosted:
        lock()
    publish(plan)
    if plan.hosted:
        print(f"\n{announcement(plan)}")


def explain(error: Exception, stage: str) -> str:
    if isinstance(error, InputError):
        return str(error)
    if is_disk_full(error):
        return DISK_FULL
    return f"The stage {stage} failed, through a fault in drflow:\n{''.join(traceback.format_exception(error))}"


def main(stage: str, key: str) -> int:
    place = (Plan.path_of(key) if stage == "publish" else output_path(stage, key)).with_suffix(".error")
    try:
        # An earlier attempt may have left one.
        place.unlink(missing_ok=True)
        run(stage, key)
    except MemoryError:
        # As when the system kills a job: only the caller knows the remedy.
        print(f"The stage {stage} ran out of memory.", file=sys.stderr)
        return 1
    except Exception as error:
        message = explain(error, stage)
        with contextlib.suppress(OSError):
            place.write_text(message, encoding="utf-8")
        print(message, file=sys.stderr)
        return 1
    return 0


def command(words: Sequence[str]) -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("stage")
    parser.add_argument("keys", nargs="+")
    parser.add_argument("--state", type=Path)
    parser.add_argument("--folder", default=".", help="the one that holds reports/")
    arguments = parser.parse_args(words)
    os.chdir(arguments.folder)
    # Modules are never garbage, and looking for some among them takes a fifth of a short job's time.
    gc.disable()
    if arguments.stage != "publish":
        with contextlib.suppress(Exception):  # the job will report it
            importlib.import_module(module_of(arguments.stage))
    gc.freeze()
    gc.enable()
    with using_state(arguments.state):
        return int(any(main(arguments.stage, key) for key in arguments.keys))
