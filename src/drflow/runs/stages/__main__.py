"""Run one job: `python -m drflow.runs.stages STAGE KEY`. This is the command in every rule of the workflow."""

import contextlib
import importlib
import sys
import traceback

from drflow.errors import InputError
from drflow.runs.stages.jobs import Plan, job_card
from drflow.runs.stages.publish import publish
from drflow.runs.stages.store import DISK_FULL, atomically, is_disk_full, output_path
from drflow.software import fingerprint

_HOMES = {"ingest": "ingest", "simulate": "simulation", "simulation_report": "simulation"}


def run(stage: str, key: str) -> None:
    if stage == "publish":
        publish(Plan.load(key))
        return
    plan = Plan.load(job_card(stage, key)["plan"])
    job = next(job for job in plan.jobs if job.address == [stage, key])
    if plan.software != fingerprint():
        raise InputError("drflow or one of its libraries changed while the study was running. Run it again.")
    # Here, so that publishing does not pay for the study's schema.
    from drflow.data.study.variants import in_variant

    function = getattr(importlib.import_module(f"drflow.runs.stages.{_HOMES.get(stage, 'analysis')}"), stage)
    with in_variant(job.variant), atomically(job.output, sealed=True) as target:
        function(job, plan, target)


def explain(error: Exception, stage: str) -> str:
    if isinstance(error, InputError):
        return str(error)
    if is_disk_full(error):
        return DISK_FULL
    if isinstance(error, MemoryError):
        return f"The stage {stage} ran out of memory. Use smaller models, fewer cores, or a larger machine."
    return f"The stage {stage} failed, through a fault in drflow:\n{''.join(traceback.format_exception(error))}"


def main(stage: str, key: str) -> int:
    try:
        run(stage, key)
    except Exception as error:
        message = explain(error, stage)
        place = Plan.path_of(key) if stage == "publish" else output_path(stage, key)
        with contextlib.suppress(OSError):
            place.with_suffix(".error").write_text(message, encoding="utf-8")
        print(message, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
