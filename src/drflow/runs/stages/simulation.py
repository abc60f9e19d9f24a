"""The stages of a simulation study."""

import io
from pathlib import Path

import pandas as pd

from drflow.runs.simulation import replicates
from drflow.runs.simulation.schema import Simulation
from drflow.runs.simulation.summary import compare, summarise
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.publish import write_bundle


def simulate(job: Job, plan: Plan, target: Path) -> None:
    replicates.simulate(job.options["recipe"], range(*job.options["range"])).to_parquet(target)


def simulation_report(job: Job, plan: Plan, target: Path) -> None:
    from drflow.runs.simulation.report import simulation_files

    simulation, shards = Simulation.model_validate(plan.study), [pd.read_parquet(path) for path in job.paths()]
    scenarios = [pd.concat([shards[index] for index in positions]) for positions in job.options["shards"]]
    table = summarise(simulation, [table[table["replicate"] < simulation.replicates] for table in scenarios])
    if job.options["published"] is not None:
        published = pd.read_csv(
            io.StringIO(job.options["published"]), comment="#", dtype={"scenario": str, "visit": str}
        )
        table = compare(table, published)
    write_bundle(simulation_files(table, simulation), target)
