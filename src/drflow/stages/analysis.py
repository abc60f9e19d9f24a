"""The stages of an analysis. Each reads its inputs, calls the library, and writes one file."""

from pathlib import Path
from typing import Any

from drflow import pipeline
from drflow.designs import Analysis
from drflow.designs.sample import Sample
from drflow.software import versions
from drflow.stages.codec import load, save
from drflow.stages.jobs import Job, Plan
from drflow.stages.publish import write_bundle
from drflow.study.schema import Study
from drflow.study.scopes import MODELS, with_candidates
from drflow.study.validation import validate
from drflow.tables.table import Table


def prepare(job: Job, plan: Plan, target: Path) -> None:
    save(pipeline.prepare(_table(job, plan), _study(plan)), target)


def fit_propensity(job: Job, plan: Plan, target: Path) -> None:
    table, sample, study = _table(job, plan), _input(job, "prepare"), _study(plan)
    pipeline.check(table, sample, study)
    save(pipeline.fit(job.stage, table, sample, with_candidates(study, job.stage)[job.options["candidate"]]), target)


fit_outcome = fit_propensity


def estimate(job: Job, plan: Plan, target: Path) -> None:
    save(pipeline.estimate(*_assembled(job, plan), _study(plan)), target)


def bootstrap(job: Job, plan: Plan, target: Path) -> None:
    replicates = range(*job.options["range"])
    save(pipeline.bootstrap(*_assembled(job, plan), _input(job, "estimate"), _study(plan), replicates), target)


def combine(job: Job, plan: Plan, target: Path) -> None:
    parts = [
        (
            load(estimate.output),
            [
                load(shard.output)
                for shard in plan.of("bootstrap")
                if estimate.address in shard.inputs and shard.address in job.inputs
            ],
        )
        for estimate in plan.of("estimate")
        if estimate.address in job.inputs
    ]
    save(pipeline.combine(parts, _study(plan)), target)


def report(job: Job, plan: Plan, target: Path) -> None:
    from drflow.report.files import result_files

    assert plan.data is not None
    provenance = {"data_sha256": plan.data["sha256"], "packages": versions()}
    write_bundle(result_files(_input(job, "combine"), _study(plan), provenance), target)


def _study(plan: Plan) -> Study:
    return validate(plan.study)


def _table(job: Job, plan: Plan) -> Table:
    return Table.of_parquet(job.paths("ingest")[0], _study(plan))


def _input(job: Job, stage: str) -> Any:
    return load(job.paths(stage)[0])


def _assembled(job: Job, plan: Plan) -> tuple[Analysis, Sample]:
    sample, fits = _input(job, "prepare"), [[load(path) for path in job.paths(stage)] for stage in MODELS]
    return pipeline.assemble(_table(job, plan), sample, fits, _study(plan), job.options.get("points")), sample
