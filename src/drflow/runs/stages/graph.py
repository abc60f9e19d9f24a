"""The jobs of a study. A key hashes just what its stage uses: libraries, the study's keys, columns and inputs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drflow.data.study import scopes
from drflow.data.study.schema import Study
from drflow.data.tables.read import FORMATS
from drflow.designs import analyses
from drflow.runs.simulation.schema import Simulation
from drflow.runs.stages import reuse, sizing
from drflow.runs.stages.contents import Contents, used_columns
from drflow.runs.stages.jobs import Job
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import key_of
from drflow.software import identity, versions

# A simulated data set's cost is unknown until it is drawn.
SIMULATION_SHARD = 250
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
        "keys": {key: key_of(value) for key, value in settings.items()},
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
    jobs, combined = {ingest.key: ingest}, []
    for name, variant in analyses(study).items():
        needed = _jobs_after(ingest, contents, variant, division)
        combined.append(needed[-1])
        # A job that several variants need has one key, and any of them can say how to do it.
        jobs |= {wanted.key: replace(wanted, variant=name) for wanted in needed if wanted.key not in jobs}
    settings = study.model_dump(mode="json")
    settings |= {"variants": list((settings["variants"] or {}).items()), "command": command}
    # A report lists every library's version.
    report = _job("report", versions().keys() - {"drflow"}, settings, combined)
    return [
        *jobs.values(),
        replace(report, options={"command": command}, numbers=combined[0].numbers, seconds=combined[0].seconds),
    ]


def _jobs_after(ingest: Job, contents: Contents, study: Study, division: Division) -> list[Job]:
    """Up to `combine`, which is the last."""
    numbers = contents.rows * len(used_columns(study, contents.columns))

    def job(stage: str, keys: Study, settings: dict[str, Any], inputs: list[Job], scope: str = "") -> Job:
        names = used_columns(scopes.for_stage(keys, scope or stage), contents.columns)
        columns = {name: contents.columns[name] for name in names}
        fits = [stage] if stage in scopes.FITS else []
        learns = stage == "second_opinion" or (stage != "prepare" and scopes.cross_fitted(keys, *fits))
        table = [contents.rows, contents.warnings]
        made = _job(stage, _LEARNERS if learns else _MODELS, settings, [ingest, *inputs], columns, table)
        return replace(made, seconds=sizing.fit_seconds(numbers, learns and bool(fits)), numbers=numbers)

    prepare = job("prepare", study, scopes.settings(study, "prepare"), [])
    fitted = [prepare] + [
        replace(
            job(stage, candidate, scopes.settings(candidate, stage), [prepare]),
            options={"candidate": number, "learns": scopes.cross_fitted(candidate, stage)},
        )
        for stage in scopes.FITS
        for number, candidate in enumerate(scopes.with_candidates(study, stage))
    ]
    settings, grid = scopes.settings(study, "estimate"), study.grid()
    if grid is not None:
        # The values are not part of the key, so that a wider grid finds those that are done.
        settings["gamma"] = sorted(settings["gamma"]) if isinstance(settings["gamma"], dict) else "listed"
    whole = job("estimate", study, settings, fitted)
    estimates = [whole] if grid is None else list(reuse.covering(whole, grid))
    resampled = {key: value for key, value in settings.items() if key not in _NOT_RESAMPLED} | {"seed": study.seed}
    shards: list[Job] = []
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
        size = division.shard_size(study.bootstrap, family.seconds)
        shards += reuse.sharded_by_estimator(family, part, study.bootstrap, size)
    opinions = [job("second_opinion", study, scopes.settings(study, "second_opinion"), fitted)] * study.second_opinion
    # However the work is divided, its results are the same. Its warnings about the table may read any column.
    shown = {"gamma": grid, "bootstrap": study.bootstrap, "seed": study.bootstrap and study.seed, "level": study.level}
    combine = replace(
        _job("combine", _MODELS, shown, [whole, *opinions], table=ingest.key),
        inputs=[source.address for source in (ingest, prepare, *estimates, *opinions, *shards)],
        seconds=sizing.fit_seconds(contents.rows * len(contents.columns)),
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
