"""The stages of an analysis. Each reads its inputs, calls the library, and writes one file."""

from pathlib import Path
from typing import Any

from drflow.data.sample import Sample
from drflow.data.study.schema import Study
from drflow.data.study.scopes import MODELS, with_candidates
from drflow.data.study.validation import validate
from drflow.data.study.variants import variants_of
from drflow.data.tables.table import Table
from drflow.designs import Analysis
from drflow.pipeline import stages as pipeline
from drflow.pipeline.combining import combine as combine_parts
from drflow.runs.stages.codec import load, save
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.publish import write_bundle
from drflow.software import versions


def prepare(job: Job, plan: Plan, target: Path) -> None:
    save(pipeline.prepare(_table(job, plan), _study(job, plan)), target)


def fit_propensity(job: Job, plan: Plan, target: Path) -> None:
    table, sample, study = _table(job, plan), _input(job, "prepare"), _study(job, plan)
    pipeline.check(table, sample, study)
    save(pipeline.fit(job.stage, table, sample, with_candidates(study, job.stage)[job.options["candidate"]]), target)


fit_outcome = fit_propensity


def estimate(job: Job, plan: Plan, target: Path) -> None:
    save(pipeline.estimate(*_assembled(job, plan), _study(job, plan)), target)


def bootstrap(job: Job, plan: Plan, target: Path) -> None:
    replicates = range(*job.options["range"])
    save(pipeline.bootstrap(*_assembled(job, plan), _input(job, "estimate"), _study(job, plan), replicates), target)


def combine(job: Job, plan: Plan, target: Path) -> None:
    jobs = {each.key: each for each in plan.jobs}
    shards = [jobs[key] for stage, key in job.inputs if stage == "bootstrap"]
    parts = [
        (load(jobs[key].output), [load(shard.output) for shard in shards if [stage, key] in shard.inputs])
        for stage, key in job.inputs
        if stage == "estimate"
    ]
    save(combine_parts(parts, _study(job, plan)), target)


def report(job: Job, plan: Plan, target: Path) -> None:
    from drflow.report.files import result_files

    assert plan.data is not None
    study, (own, *others) = _study(job, plan), map(load, job.paths("combine"))
    provenance = {"data_sha256": plan.data["sha256"], "packages": versions(), "command": job.options["command"]}
    findings = own.with_variants(dict(zip(study.variants or {}, others, strict=True)))
    write_bundle(result_files(findings, study, provenance), target)


def _study(job: Job, plan: Plan) -> Study:
    study = validate(plan.study)
    return study if job.variant is None else variants_of(study)[job.variant]


def _table(job: Job, plan: Plan) -> Table:
    return Table.of_parquet(job.paths("ingest")[0], _study(job, plan))


def _input(job: Job, stage: str) -> Any:
    return load(job.paths(stage)[0])


def _assembled(job: Job, plan: Plan) -> tuple[Analysis, Sample]:
    sample, fits = _input(job, "prepare"), [[load(path) for path in job.paths(stage)] for stage in MODELS]
    return pipeline.assemble(_table(job, plan), sample, fits, _study(job, plan), job.options.get("points")), sample
