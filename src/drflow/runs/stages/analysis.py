"""The stages of an analysis. Each reads its inputs, calls the library, and writes one file."""

from pathlib import Path
from typing import Any

from drflow.data.sample import Sample
from drflow.data.study.schema import Study
from drflow.data.study.scopes import FITS, with_candidates
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, analyses, validate
from drflow.pipeline import stages as pipeline
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.combining import combine as combine_parts
from drflow.pipeline.design import Design
from drflow.runs.stages.codec import load, save
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.publish import write_bundle
from drflow.software import versions


def prepare(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    save(pipeline.prepare(design, _table(job, study), study), target)


def fit_propensity(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    table, sample = _table(job, study), _input(job, "prepare")
    pipeline.check(design, table, sample, study)
    candidate = with_candidates(study, job.stage)[job.options["candidate"]]
    save(pipeline.fit(job.stage, design, table, sample, candidate), target)


fit_outcome = fit_propensity


def estimate(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    analysis, sample = _assembled(job, design, study)
    save(pipeline.diagnosed(analysis, pipeline.estimate(design, analysis, sample, study)), target)


def second_opinion(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    save(pipeline.second_opinion(design, _table(job, study), _input(job, "prepare"), lambda: _fits(job), study), target)


def bootstrap(job: Job, plan: Plan, target: Path) -> None:
    (design, study), replicates = _study(job, plan), range(*job.options["range"])
    save(
        pipeline.bootstrap(design, *_assembled(job, design, study), _input(job, "estimate"), study, replicates), target
    )


def combine(job: Job, plan: Plan, target: Path) -> None:
    jobs = {planned.key: planned for planned in plan.jobs}
    shards = [jobs[key] for stage, key in job.inputs if stage == "bootstrap"]
    parts = [
        (load(jobs[key].output), [load(shard.output) for shard in shards if [stage, key] in shard.inputs])
        for stage, key in job.inputs
        if stage == "estimate"
    ]
    design, study = _study(job, plan)
    save(combine_parts(design, parts, _input(job, "second_opinion") if study.second_opinion else None, study), target)


def report(job: Job, plan: Plan, target: Path) -> None:
    from drflow.report.files import result_files

    assert plan.data is not None
    (design, study), (main, *others) = _study(job, plan), map(load, job.paths("combine"))
    provenance = {"data_sha256": plan.data["sha256"], "packages": versions(), "command": job.options["command"]}
    results = main.with_variants(dict(zip(study.variants or {}, others, strict=True)))
    write_bundle(result_files(design.report(results, study), provenance), target)


def _study(job: Job, plan: Plan) -> tuple[Design, Study]:
    study = analyses(validate(plan.study))[job.variant]
    return DESIGNS[study.design], study


def _table(job: Job, study: Study) -> Table:
    return Table.of_parquet(job.paths("ingest")[0], study)


def _input(job: Job, stage: str) -> Any:
    return load(job.paths(stage)[0])


def _fits(job: Job) -> list[list[Any]]:
    return [[load(path) for path in job.paths(stage)] for stage in FITS]


def _assembled(job: Job, design: Design, study: Study) -> tuple[Analysis, Sample]:
    sample, fits = _input(job, "prepare"), _fits(job)
    return pipeline.assemble(design, _table(job, study), sample, fits, study, job.options.get("points", ())), sample
