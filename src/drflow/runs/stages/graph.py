"""The jobs of a study. A key hashes just what its stage uses: libraries, the study's keys, columns and inputs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from drflow.data.study import scopes
from drflow.data.study.branches import Branch
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.schema import Study
from drflow.data.study.trial import deltas
from drflow.data.tables.read import FORMATS
from drflow.designs import analyses
from drflow.runs.simulation.schema import Simulation
from drflow.runs.stages import reuse, sizing
from drflow.runs.stages.contents import Contents
from drflow.runs.stages.jobs import Job
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import key_of
from drflow.software import identity, versions

# A simulated data set's cost is unknown until it is drawn.
SIMULATION_SHARD = 250
# About how often the search for tipping points repeats the estimate.
DELTA_PASSES = 20
_TABLES = ("numpy", "pandas", "pyarrow")
_MODELS = (*_TABLES, "autograd", "formulaic", "scipy")
_LEARNERS = (*_MODELS, "scikit-learn")
_READERS = {"workbook": "python-calamine", "statistical": "pyreadstat", "r": "rdata"}
# The keys of `estimate` that leave an estimator's replicates as they are.
_NOT_RESAMPLED = ("estimators", "standard_errors", "export_fitted")


def _job(
    stage: str,
    libraries: Iterable[str],
    settings: Mapping[str, Any],
    inputs: Sequence[Job] = (),
    columns: Mapping[str, str] | None = None,
    table: Any = None,
) -> Job:
    """`columns` and `table` stand for the ingested table, whose own key changes with any cell."""
    basis: dict[str, dict[str, Any]] = {
        "software": identity(libraries),
        # A mapping's order can matter, as the first of the regimes is the reference.
        "keys": {
            key: key_of([*value.items()] if isinstance(value, dict) else value) for key, value in settings.items()
        },
        "columns": dict(columns or {}),
        "table": {"hash": key_of(table)},
    }
    key = key_of(stage, basis, [source.address for source in inputs if source.stage != "ingest"])
    return Job(stage, key, [source.address for source in inputs], basis=basis)


def ingest_job(study: Study, source: Path, sha256: str) -> Job:
    assert study.data is not None
    table, numbers = [sha256, [suffix.lower() for suffix in source.suffixes[-2:]]], sizing.numbers_in(source)
    settings = {"data": study.data.model_dump(exclude={"path"})}
    suffix = source.suffix.lower()
    readers = [library for kind, library in _READERS.items() if suffix == ".zip" or FORMATS.get(suffix) == kind]
    ingest = _job("ingest", [*_TABLES, *readers], settings, table=table)
    return replace(ingest, seconds=sizing.fit_seconds(numbers), numbers=numbers)


def analysis_jobs(study: Study, ingest: Job, contents: Contents, division: Division, command: str) -> list[Job]:
    jobs, ends, listed = {ingest.key: ingest}, list[Job](), []
    main_fits, rehearsal = list[Job](), list[Job]()
    for branch, keys in [*analyses(study), *_subgroups(contents, study)]:
        if keys.has_copies or branch.kind == "subgroup":
            needed = last = _whole_analyses(ingest, contents, keys, branch)
        else:
            shares = branch.kind == "secondary outcome" and scopes.shares_treatment_model(study, keys)
            needed = _jobs_after(ingest, contents, keys, division, main_fits if shares else [])
            last = needed[-1:]
        if branch.kind == "main":
            main_fits = [job for job in needed if job.stage == "fit_propensity"]
            rehearsal = _rehearsal(ingest, needed[0], contents, study, division) if rehearsals(study) else []
        ends += last
        listed.append([asdict(branch), [job.address for job in last]])
        for job in needed:
            # A job that several analyses need has one key, and any of them can say how to do it.
            jobs.setdefault(job.key, replace(job, branch=asdict(branch), place=branch.place))
    jobs |= {job.key: job for job in rehearsal}
    settings = study.model_dump(mode="json")
    settings |= {key: list((settings[key] or {}).items()) for key in ("variants", "secondary_outcomes")}
    # A report lists every library's version.
    libraries, options = versions().keys() - {"drflow"}, {"command": command, "analyses": listed}
    report = _job("report", libraries, settings | {"command": command}, [ingest, *ends], table=ingest.key)
    # The study's keys say all that the rehearsal is, however it was divided.
    report = replace(report, inputs=[*report.inputs, *(job.address for job in rehearsal)])
    seconds = sizing.fit_seconds(ends[0].numbers)
    return [*jobs.values(), replace(report, options=options, numbers=ends[0].numbers, seconds=seconds)]


def _rehearsal(ingest: Job, prepare: Job, contents: Contents, study: Study, division: Division) -> list[Job]:
    """The world's truth, and the shards of its tables."""
    names = scopes.used_columns(scopes.for_stage(study, "rehearse"), contents.columns)
    columns, settings = {name: contents.columns[name] for name in names}, scopes.settings(study, "rehearse")
    numbers, learns = contents.rows * len(columns), scopes.cross_fitted(study)
    truth, family = (
        replace(
            _job(stage, _LEARNERS, settings, [ingest, prepare], columns), options={"learns": learns}, numbers=numbers
        )
        for stage in ("truth", "rehearse")
    )
    family = replace(family, seconds=sizing.rehearsal_seconds(study, contents.rows, numbers, learns))
    shards = reuse.sharded(family, rehearsals(study), division.shard_size(rehearsals(study), family.seconds))
    return [replace(truth, seconds=4 * sizing.fit_seconds(numbers, learns)), *shards]


def _subgroups(contents: Contents, study: Study) -> list[tuple[Branch, Study]]:
    if not (study.subgroups and contents.table):
        return []
    from drflow.pipeline.tables import subgroups_of

    return [(branch, branch.of(study)) for branch in subgroups_of(contents.table(study), study)]


def _whole_analyses(ingest: Job, contents: Contents, study: Study, branch: Branch) -> list[Job]:
    """One job for each imputed copy, or for a subgroup. There are many, so a job for each stage would cost more."""
    copies = study.imputations if study.has_copies else 1
    if study.imputed and contents.table:
        from drflow.pipeline import tables

        copies = tables.number_of(contents.table(study), study)
    keys = scopes.for_stage(study, "analyse")
    columns = {name: contents.columns[name] for name in scopes.used_columns(keys, contents.columns)}
    numbers, learns = contents.rows * len(columns), scopes.cross_fitted(study)
    seconds = 4 * sizing.fit_seconds(numbers, learns)
    seconds += study.replicates(contents.columns) * sizing.replicate_seconds(study, numbers, len(study.grid() or [0]))
    settings = scopes.settings(study, "analyse") | {"subgroups": branch.kind == "subgroup"}
    return [
        replace(
            _job("analyse", _LEARNERS, settings, [ingest], columns, [contents.rows, contents.warnings, copy]),
            options={"copy": copy, "learns": learns},
            seconds=seconds,
            numbers=numbers,
        )
        for copy in range(copies)
    ]


def _jobs_after(ingest: Job, contents: Contents, study: Study, division: Division, main: Sequence[Job]) -> list[Job]:
    """Up to `combine`, which is the last. `main` has the propensity fits that a secondary outcome may reuse."""
    numbers = contents.rows * len(scopes.used_columns(study, contents.columns))

    def job(stage: str, keys: Study, settings: dict[str, Any], inputs: list[Job], scope: str = "") -> Job:
        names = scopes.used_columns(scopes.for_stage(keys, scope or stage), contents.columns)
        columns = {name: contents.columns[name] for name in names}
        fits = [stage] if stage in scopes.FITS else []
        learns = stage == "second_opinion" or (stage != "prepare" and scopes.cross_fitted(keys, *fits))
        table = [contents.rows, contents.warnings]
        made = _job(stage, _LEARNERS if learns else _MODELS, settings, [ingest, *inputs], columns, table)
        return replace(made, seconds=sizing.fit_seconds(numbers, learns and bool(fits)), numbers=numbers)

    prepare = job("prepare", study, scopes.settings(study, "prepare"), [])
    shared = {(fit.stage, fit.options["candidate"]): [fit] for fit in main}
    fitted = [prepare]
    for stage in scopes.FITS:
        for number, candidate in enumerate(scopes.with_candidates(study, stage)):
            fit = job(stage, candidate, scopes.settings(candidate, stage), [prepare, *shared.get((stage, number), [])])
            fitted.append(replace(fit, options={"candidate": number, "learns": scopes.cross_fitted(candidate, stage)}))
    settings, grid = scopes.settings(study, "estimate"), study.grid()
    if grid is not None:
        # The values are not part of the key, so that a wider grid finds those that are done.
        settings["gamma"] = sorted(settings["gamma"]) if isinstance(settings["gamma"], dict) else "listed"
    whole = job("estimate", study, settings, fitted)
    estimates = [whole] if grid is None else list(reuse.covering(whole, grid))
    resampled = {key: value for key, value in settings.items() if key not in _NOT_RESAMPLED} | {"seed": study.seed}
    shards, replicates = list[Job](), study.replicates(contents.columns)
    for part in estimates:
        points = part.options.get("points", [None])
        family = job("bootstrap", study.model_copy(update={"estimators": None}), resampled, fitted, "estimate")
        family = replace(
            family,
            key=key_of(family.key, points),
            inputs=[*family.inputs, part.address],
            options=part.options,
            seconds=sizing.replicate_seconds(study, numbers, len(points)),
        )
        size = division.shard_size(replicates, family.seconds)
        shards += reuse.sharded_by_estimator(family, part, replicates, size)
    opinions = [job("second_opinion", study, scopes.settings(study, "second_opinion"), fitted)] * study.second_opinion
    # However the work is divided, its results are the same. Its warnings about the table may read any column.
    shown: dict[str, Any] = {
        "gamma": grid,
        "bootstrap": study.bootstrap,
        "seed": study.bootstrap and study.seed,
        "level": study.level,
    }
    shifting = DELTA_PASSES * whole.seconds + sum(shard.seconds for shard in shards)
    shown["delta"] = deltas(study)
    combine = replace(
        _job("combine", _MODELS, shown, [whole, *opinions], table=ingest.key),
        inputs=[
            source.address
            for source in (ingest, *(fitted if deltas(study) else [prepare]), *estimates, *opinions, *shards)
        ],
        seconds=sizing.fit_seconds(contents.rows * len(contents.columns)) + bool(deltas(study)) * shifting,
        numbers=numbers,
    )
    return [*fitted, *estimates, *opinions, *shards, combine]


def simulation_jobs(simulation: Simulation, published: str | None, division: Division) -> list[Job]:
    recipes = [simulation.recipe(scenario) for scenario in simulation.scenarios]
    families = [
        replace(_job("simulate", _LEARNERS, recipe), options={"recipe": recipe}, seconds=2.0) for recipe in recipes
    ]
    size = division.size or SIMULATION_SHARD
    by_scenario = [list(reuse.sharded(family, simulation.replicates, size)) for family in families]
    shards = {shard.key: shard for scenario in by_scenario for shard in scenario}
    positions = [[list(shards).index(shard.key) for shard in scenario] for scenario in by_scenario]
    settings = simulation.model_dump(mode="json") | {"published": published}
    report = _job("simulation_report", versions().keys() - {"drflow"}, settings, list(shards.values()))
    return [*shards.values(), replace(report, options={"shards": positions, "published": published})]
