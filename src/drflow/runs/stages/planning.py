"""From a study file to a plan. Each key hashes the software, the stage's own settings and its inputs' keys."""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from drflow.data.study import scopes
from drflow.data.study.file import as_written, read_study_file
from drflow.data.study.keys import Point
from drflow.data.study.schema import Study
from drflow.data.study.validation import BadKey
from drflow.data.study.variants import in_variant
from drflow.designs import DESIGNS, analyses, validate
from drflow.errors import InputError
from drflow.runs.simulation.schema import Simulation, validate_simulation
from drflow.runs.stages import sizing
from drflow.runs.stages.identity import name_of
from drflow.runs.stages.jobs import Job, Plan, job_card
from drflow.runs.stages.publish import keep_inputs
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import STORE, digest, intact, key_of, lock
from drflow.software import fingerprint

# A simulated data set's cost is unknown until it is drawn.
SIMULATION_SHARD = 250


def plan_run(study_file: str | Path, division: Division) -> str:
    """Take the folder's lock, and freeze the plan of a study. Returns the plan's identifier."""
    path = Path(study_file).absolute()
    study, written = read_study(path), as_written(path)
    lock()
    if isinstance(study, Simulation):
        data, jobs = None, _simulation_jobs(study, path, division)
    else:
        source = data_path(path, study)
        data = {"path": str(source), "sha256": digest(source)}
        jobs = _analysis_jobs(study, path, source, data["sha256"], division)
    plan = Plan(name_of(path, study.name), str(path), study.model_dump(mode="json"), fingerprint(), jobs, data, written)
    keep_inputs(plan)
    identifier = key_of(plan.name)
    plan.freeze(identifier)
    return identifier


def read_study(path: Path) -> Study | Simulation:
    def checked(keys: dict[str, Any]) -> Study | Simulation:
        if keys.get("design") == "simulation":
            return validate_simulation(keys)
        study = validate(keys)
        if study.data is None:
            raise BadKey("The key 'data' is missing. Add the path of the table.")
        for name, variant in analyses(study).items():
            try:
                with in_variant(name):
                    DESIGNS[study.design].choose(variant, variant.family)
            except InputError as error:
                raise BadKey(str(error), ("estimators",) if name is None else ("variants", name)) from None
        return study

    return read_study_file(path, checked)


def data_path(study_file: Path, study: Study) -> Path:
    assert study.data is not None
    path = (study_file.parent / Path(study.data.path.replace("\\", "/")).expanduser()).resolve()
    if not (path.is_file() or path.is_dir()):
        raise InputError(
            f"There is no data file {str(path)!r}. Correct 'data' in {study_file.name}: its path starts from the "
            "study file's folder."
        )
    return path


def job(stage: str, settings: Any, inputs: list[Job], **options: Any) -> Job:
    addresses = [source.address for source in inputs]
    return Job(stage, key_of(fingerprint(), stage, settings, addresses), addresses, options)


def _analysis_jobs(study: Study, study_file: Path, source: Path, sha256: str, division: Division) -> list[Job]:
    assert study.data is not None
    reading = [sha256, [suffix.lower() for suffix in source.suffixes[-2:]], study.data.model_dump(exclude={"path"})]
    numbers = sizing.numbers_in(source)
    ingest = replace(job("ingest", reading, []), seconds=sizing.fit_seconds(numbers))
    jobs, combined = {ingest.key: ingest}, []
    for name, variant in analyses(study).items():
        needed = _jobs_after(ingest, variant, numbers, division)
        combined.append(needed[-1])
        # A job that several variants need has one key, and any of them can say how to do it.
        jobs |= {wanted.key: replace(wanted, variant=name) for wanted in needed if wanted.key not in jobs}
    shown = study_file.relative_to(Path.cwd()) if study_file.is_relative_to(Path.cwd()) else study_file.name
    command = shlex.join(["drflow", "run", str(shown)])
    settings = [study.model_dump(mode="json"), list(study.variants or {}), sha256, command]
    jobs["report"] = job("report", settings, combined, command=command)
    return [replace(planned, numbers=numbers) for planned in jobs.values()]


def _jobs_after(ingest: Job, study: Study, numbers: float, division: Division) -> list[Job]:
    """Up to `combine`, which is the last."""
    prepare = job("prepare", scopes.settings(study, "prepare"), [ingest])
    fits = [
        job(
            stage,
            scopes.settings(candidate, stage),
            [ingest, prepare],
            candidate=number,
            learns=scopes.cross_fitted(candidate, stage),
        )
        for stage in scopes.FITS
        for number, candidate in enumerate(scopes.with_candidates(study, stage))
    ]
    settings, grid = scopes.settings(study, "estimate"), study.grid()
    if grid is not None:
        # The values are not part of the key, so that a wider grid finds those that are done.
        settings["gamma"] = sorted(settings["gamma"]) if isinstance(settings["gamma"], dict) else "listed"
    whole = job("estimate", settings, [ingest, prepare, *fits])
    estimates = [whole] if grid is None else list(_covering(whole, grid))
    shards: list[Job] = []
    for part in estimates:
        family = job("bootstrap", study.seed, [ingest, prepare, *fits, part], **part.options)
        seconds = sizing.replicate_seconds(study, numbers, len(part.options.get("points", [None])))
        shards += sharded(family, study.bootstrap, division.shard_size(study.bootstrap, seconds), seconds)
    opinions = [
        job("second_opinion", scopes.settings(study, "second_opinion"), [ingest, prepare, *fits])
    ] * study.second_opinion
    # However the work is divided, its results are the same.
    key = key_of(
        fingerprint(),
        "combine",
        whole.key,
        grid,
        study.bootstrap,
        study.bootstrap and study.seed,
        study.level,
        [opinion.key for opinion in opinions],
    )
    combine = Job("combine", key, [planned.address for planned in (*estimates, *opinions, *shards)])
    single = [
        replace(planned, seconds=sizing.fit_seconds(numbers, planned.options.get("learns", False)))
        for planned in (prepare, *fits, *estimates, *opinions)
    ]
    return [*single, *shards, combine]


def _covering(whole: Job, grid: list[Point]) -> Iterator[Job]:
    """The finished jobs that hold points of the grid, and one more for the rest."""
    left = dict.fromkeys(grid)
    paths = sorted((STORE / whole.stage).glob(f"{whole.key}-*.parquet"))
    finished = [(path.stem, job_card(whole.stage, path.stem)["options"]) for path in paths if _has_card(path)]
    for key, options in sorted(finished, key=lambda pair: -len(pair[1]["points"])):
        if useful := left.keys() & map(tuple, options["points"]):
            left = {point: None for point in left if point not in useful}
            yield Job(whole.stage, key, whole.inputs, options)
    if left:
        points = [list(point) for point in left]
        yield Job(whole.stage, f"{whole.key}-{key_of(points)}", whole.inputs, {"points": points})


def _has_card(path: Path) -> bool:
    try:
        return intact(path) and path.stem.endswith(key_of(job_card(path.parent.name, path.stem)["options"]["points"]))
    except (OSError, ValueError, KeyError):
        return False


def _simulation_jobs(simulation: Simulation, study_file: Path, division: Division) -> list[Job]:
    published = None
    if simulation.published is not None:
        if not (path := study_file.parent / simulation.published).is_file():
            raise InputError(f"There is no file {str(path)!r}. Correct 'published' in {study_file.name}.")
        published = path.read_text(encoding="utf-8-sig")
    recipes = [simulation.recipe(scenario) for scenario in simulation.scenarios]
    families = [job("simulate", recipe, [], recipe=recipe) for recipe in recipes]
    by_scenario = [
        list(sharded(family, simulation.replicates, division.size or SIMULATION_SHARD, 2.0)) for family in families
    ]
    shards = {shard.key: shard for scenario in by_scenario for shard in scenario}
    positions = [[list(shards).index(shard.key) for shard in scenario] for scenario in by_scenario]
    settings = [simulation.model_dump(mode="json"), published]
    return [
        *shards.values(),
        job("simulation_report", settings, list(shards.values()), shards=positions, published=published),
    ]


def sharded(family: Job, replicates: int, size: int, seconds_each: float) -> Iterator[Job]:
    """Cover the replicates with shards, using those that are finished, whatever their size."""
    finished: dict[int, int] = {}
    for path in (STORE / family.stage).glob(f"{family.key}-*.parquet"):
        if intact(path):
            start, stop = map(int, path.stem.split("-")[1:])
            finished[start] = max(stop, finished.get(start, 0))
    start = 0
    while start < replicates:
        stop = finished.get(start) or min(start + size, replicates, *(later for later in finished if later > start))
        key, options = f"{family.key}-{start}-{stop}", family.options | {"range": [start, stop]}
        yield replace(family, key=key, options=options, seconds=(stop - start) * seconds_each)
        start = stop
