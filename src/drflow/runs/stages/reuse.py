"""Covering a grid of gamma, or a number of replicates, with the jobs that are finished and as few more as it takes."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq

from drflow.data.study.keys import Point
from drflow.runs.stages.jobs import Job, job_card
from drflow.runs.stages.store import intact, key_of, store


def covering(whole: Job, grid: list[Point]) -> Iterator[Job]:
    """The finished jobs that hold points of the grid, and one more for the rest."""
    left = dict.fromkeys(grid)
    finished = [(path.stem, job_card(whole.stage, path.stem)["options"]) for path in _kin(whole) if _has_card(path)]
    for key, options in sorted(finished, key=lambda pair: -len(pair[1]["points"])):
        if useful := left.keys() & map(tuple, options["points"]):
            left = {point: None for point in left if point not in useful}
            yield replace(whole, key=key, options=options)
    if left:
        points = [list(point) for point in left]
        yield replace(whole, key=f"{whole.key}-{key_of(points)}", options={"points": points})


def _has_card(path: Path) -> bool:
    try:
        return path.stem.endswith(key_of(job_card(path.parent.name, path.stem)["options"]["points"]))
    except (OSError, ValueError, KeyError):
        return False


def sharded(family: Job, replicates: int, size: int) -> Iterator[Job]:
    """Cover the replicates with shards, using those that are finished, whatever their size."""
    finished: dict[int, int] = {}
    for start, stop in map(_range, _kin(family)):
        finished[start] = max(stop, finished.get(start, 0))
    start = 0
    while start < replicates:
        stop = finished.get(start) or min(start + size, replicates, *(later for later in finished if later > start))
        yield _shard(family, f"{family.key}-{start}-{stop}", start, stop)
        start = stop


def sharded_by_estimator(family: Job, estimate: Job, replicates: int, size: int) -> Iterator[Job]:
    """The same, where a finished shard may hold only some of the estimators. A new one computes the others.

    Which estimators there are depends on the data, and so is known only once `estimate` is finished.
    """
    wanted = _estimators(estimate.output) if intact(estimate.output) else None
    finished = {
        path.stem: (*_range(path), held)
        for path in _kin(family)
        if (held := _estimators(path)) and (wanted is None or held & wanted)
    }
    edges = {replicates, *(edge for first, last, _ in finished.values() for edge in (first, last))}
    start, used = 0, set()
    while start < replicates:
        stop, keys = min(edge for edge in edges if edge > start), []
        done: set[str] = set()
        for key, (first, last, held) in finished.items():
            if first <= start < last and not held <= done:
                if key not in used:
                    yield _shard(family, key, first, last, without=[])
                done |= held
                keys.append(key)
        used.update(keys)
        if wanted is None or wanted - done:
            stop = min(stop, start + size)
            key = f"{family.key}-{key_of(estimate.key, keys)[:12]}-{start}-{stop}"
            yield _shard(family, key, start, stop, without=sorted(done))
        start = stop


def _shard(family: Job, key: str, start: int, stop: int, **options: list[str]) -> Job:
    """A family's `seconds` are those of one replicate."""
    whole = family.options | options | {"range": [start, stop]}
    return replace(family, key=key, options=whole, seconds=(stop - start) * family.seconds)


def _kin(family: Job) -> list[Path]:
    return [path for path in sorted((store() / family.stage).glob(f"{family.key}-*.parquet")) if intact(path)]


def _range(shard: Path) -> tuple[int, int]:
    *_, start, stop = shard.stem.split("-")
    return int(start), int(stop)


def _estimators(path: Path) -> set[str]:
    return set(json.loads(pq.read_metadata(path).metadata[b"drflow"])["estimators"])
