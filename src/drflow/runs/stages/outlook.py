"""What a whole run will take, and whether it fits in this machine's memory."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from drflow import machine
from drflow.data.study.branches import within
from drflow.designs import DESIGNS, analyses, validate
from drflow.errors import InputError
from drflow.runs.stages import sizing
from drflow.runs.stages.contents import Contents
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.preloading import forks
from drflow.runs.stages.sizing import Division

if TYPE_CHECKING:
    from drflow.pipeline.workload import Workload

# Processor seconds at a `machine.pace` of 1: for a job to start; for the report, Snakemake and the plan; and for
# each cell that is ingested, or that a job reads.
START, AROUND, INGESTED, READ = 2.0, 10.0, 1e-7, 5e-8
FORKED_START = 0.3
# Reading a table takes this many bytes for each cell.
INGESTED_BYTES = 16
ON_A_CLUSTER = ", or a cluster with --executor slurm"
# The stages that hold the fitted models.
_HEAVY = ("fit_propensity", "fit_outcome", "estimate", "bootstrap", "analyse", "truth", "rehearse")


@dataclass(frozen=True)
class Outlook:
    processor_seconds: float
    seconds: float  # by the clock
    memory: float  # of the largest job, in bytes


def outlook(cells: float, works: Sequence[tuple["Workload", int]], cores: int) -> Outlook:
    """Of a run from cold. Each analysis comes with its number of copies: 0 if it has a job for each stage."""
    from drflow.pipeline.costs import PROCESS_BYTES, cost_of

    serial, memory = AROUND + START + INGESTED * cells, PROCESS_BYTES + INGESTED_BYTES * cells
    total, longest = 0.0, 0.0
    for work, copies in works:
        cost, job = cost_of(work), (FORKED_START if forks(work.cells) else START) + READ * work.cells
        opinion = cost.second_opinion + START * bool(cost.second_opinion)  # for scikit-learn
        alone = cost.fits + cost.estimates + cost.replicates + opinion + job
        # A learner's job has threads, and so is no fork.
        alone += START * bool(work.splits) * (1 if copies else 2)
        if copies:
            total, longest = total + copies * alone, max(longest, alone)
        else:
            number = work.replicates + work.rehearsals
            shards = number and math.ceil(number / Division(cores).shard_size(number, cost.replicates / number))
            total += alone + job * (4 + work.second_opinion + shards + 2 * bool(work.rehearsals))
            in_turn = cost.fits / min(cores, 5 if work.splits else 2) + cost.estimates + cost.replicates / (shards or 1)
            longest = max(longest, in_turn + job * (4 + bool(shards)))
        memory = max(memory, cost.memory)
    pace, cores = machine.pace(), cores_that_fit(memory, cores)
    return Outlook(pace * (serial + total), pace * (serial + max(total / cores, longest)), memory)


def cores_that_fit(memory: float, cores: int) -> int:
    """How many jobs of this many bytes can run side by side. A ulimit is each one's own."""
    return int(max(min(machine.available_memory(ulimits=False) / max(memory, 1), cores), 1))


def require_room_to_read(table: Path) -> None:
    if (needed := sizing.least_bytes(table)) > (available := machine.available_memory()):
        raise InputError(
            f"Reading {table.name} needs over {machine.size(needed)} of memory, and {machine.size(available)} are "
            f"available. Save only the columns that the study uses, or use a machine with more memory{ON_A_CLUSTER}."
        )


def sized(plan: Plan, *, here: bool) -> Plan:
    """With the memory of its large jobs. If they are to run `here`, one that cannot fit is refused."""
    waiting = {job.place for job in plan.jobs if job.stage in _HEAVY and not job.output.exists()}
    if not waiting:
        return plan
    (ingest,), available = plan.of("ingest"), machine.available_memory()
    contents = Contents.of_ingested(ingest.output)
    if contents.rows * machine.MOST_BYTES_FOR_A_ROW < min(available, sizing.LEAST_MEGABYTES * 2e6):
        return plan
    if not here and INGESTED_BYTES * contents.rows * len(contents.columns) > available:
        return plan
    from drflow.pipeline.costs import cost_of, require_memory
    from drflow.pipeline.workload import before_imputing

    assert contents.table is not None
    needs = {}
    for branch, study in analyses(validate(plan.study)):
        if branch.place in waiting and (work := before_imputing(DESIGNS[study.design], contents.table(study), study)):
            needs[branch.place] = math.ceil(cost_of(work).memory / 1e6)
            if here:
                with within(branch.place):
                    if caution := require_memory(work, available, ON_A_CLUSTER):
                        print(caution, file=sys.stderr)
    machine.release_memory()
    # A subgroup is a part of the main analysis.
    megabytes = [needs.get(job.place, needs.get(None, 0)) * (job.stage in _HEAVY) for job in plan.jobs]
    return replace(plan, jobs=[replace(job, megabytes=size) for job, size in zip(plan.jobs, megabytes, strict=True)])
