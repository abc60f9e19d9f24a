"""The stages of an analysis. Each reads its inputs, calls the library, and writes one file."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from drflow.data.sample import Sample
from drflow.data.study.branches import Branch
from drflow.data.study.schema import Study
from drflow.data.study.scopes import FITS, used_columns, with_candidates
from drflow.data.study.trial import deltas
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.pipeline import refits, rehearsal, running, tables
from drflow.pipeline import stages as pipeline
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.combining import combine as combine_parts
from drflow.pipeline.design import Design
from drflow.runs.stages.codec import load, save
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.publish import write_bundle
from drflow.runs.stages.store import output_path
from drflow.software import versions


def prepare(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    save(pipeline.prepare(design, _table(job, study), study), target)


def fit_propensity(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    table, sample = _table(job, study), _input(job, "prepare")
    pipeline.check(design, table, sample, study)
    candidate = with_candidates(study, job.stage)[job.options["candidate"]]
    main = _input(job, job.stage) if job.paths(job.stage) else None
    save(pipeline.fit(job.stage, design, table, sample, candidate, main), target)


fit_outcome = fit_propensity


def estimate(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    analysis, sample = _assembled(job, design, study)
    estimated = pipeline.diagnosed(analysis, pipeline.estimate(design, analysis, sample, study))
    save(estimated, target, list(dict.fromkeys(found.estimator for found in estimated.estimates)))


def second_opinion(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    save(pipeline.second_opinion(design, _table(job, study), _input(job, "prepare"), lambda: _fits(job), study), target)


def bootstrap(job: Job, plan: Plan, target: Path) -> None:
    (design, study), estimated = _study(job, plan), _input(job, "estimate")
    estimates = [found for found in estimated.estimates if found.estimator not in job.options["without"]]
    left, replicates = replace(estimated, estimates=estimates), range(*job.options["range"])
    shard = refits.bootstrap(design, *_assembled(job, design, study), left, study, replicates)
    save(shard, target, list(shard.terms))


def combine(job: Job, plan: Plan, target: Path) -> None:
    jobs = {planned.key: planned for planned in plan.jobs}
    design, study = _study(job, plan)
    table, sample = tables.opened(_read(job, study), study), _input(job, "prepare")
    shards = [jobs[key] for stage, key in job.inputs if stage == "bootstrap"]
    (first, first_shards), *others = (
        (load(part.output), [load(shard.output) for shard in shards if _points(shard) == _points(part)])
        for part in (jobs[key] for stage, key in job.inputs if stage == "estimate")
    )
    pipeline.check(design, table, sample, study)
    if deltas(study) is not None:
        first = pipeline.with_delta(design, *_assembled(job, design, study), first, study)
    parts = [(pipeline.described(design, table, sample, first, study), first_shards), *others]
    findings = combine_parts(design, parts, _input(job, "second_opinion") if study.second_opinion else None, study)
    save(pipeline.warned(design, table, sample, findings, study), target)


def analyse(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    save(running.findings_of(design, _covered(job, study), study, Branch(**job.branch), job.options["copy"]), target)


def truth(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    world = rehearsal.world_of(design, _table(job, study), _input(job, "prepare"), study)
    save(rehearsal.truth_of(design, world, study), target)


def rehearse(job: Job, plan: Plan, target: Path) -> None:
    design, study = _study(job, plan)
    world = rehearsal.world_of(design, _table(job, study), _input(job, "prepare"), study)
    save(rehearsal.rehearse(design, world, study, range(*job.options["range"])), target)


def report(job: Job, plan: Plan, target: Path) -> None:
    from drflow.report.files import result_files

    assert plan.data is not None
    design, study = _study(job, plan)
    found = [(Branch(**branch), [load(output_path(*end)) for end in ends]) for branch, ends in job.options["analyses"]]
    provenance = {"data_sha256": plan.data["sha256"], "packages": versions(), "command": job.options["command"]}
    results = running.gather(design, partial(_read, job), study, found)
    if shards := [load(path) for path in job.paths("rehearse")]:
        results = rehearsal.with_rehearsal(results, _input(job, "truth"), shards, design, study)
    write_bundle(result_files(design.report(results, study), provenance), target)


def _study(job: Job, plan: Plan) -> tuple[Design, Study]:
    study = Branch(**job.branch).of(validate(plan.study))
    return DESIGNS[study.design], study


def _read(job: Job, study: Study) -> Table:
    return Table.of_parquet(job.paths("ingest")[0], study)


def _table(job: Job, study: Study) -> Table:
    return tables.opened(_covered(job, study), study)


def _covered(job: Job, study: Study) -> Table:
    """With only the columns that keys cover, since a result that read another could go stale."""
    table = _read(job, study)
    covered = set(used_columns(study, table.names))

    def load_covered(position: int) -> Any:
        if table.names[position] not in covered:
            raise LookupError(f"The key of {job.stage} does not cover the column {table.names[position]!r}.")
        return table.load(position)

    return replace(table, load=load_covered)


def _points(job: Job) -> Any:
    return job.options.get("points", ())


def _input(job: Job, stage: str) -> Any:
    return load(job.paths(stage)[0])


def _fits(job: Job) -> list[list[Any]]:
    return [[load(path) for path in job.paths(stage)] for stage in FITS]


def _assembled(job: Job, design: Design, study: Study) -> tuple[Analysis, Sample]:
    sample, fits = _input(job, "prepare"), _fits(job)
    return pipeline.assemble(design, _table(job, study), sample, fits, study, _points(job)), sample
