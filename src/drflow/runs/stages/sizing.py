"""Rough costs, from which follow the shards, the stages that stay local, and what a cluster is asked for.

They never touch a result.
"""

import contextlib
import gzip
import math
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from drflow.data.study.schema import Study
from drflow.data.study.source import files_of
from drflow.designs import DESIGNS
from drflow.estimators.table import LARGEST_BATCH
from drflow.runs.stages.jobs import Job

MOST_SHARDS = 200
# A stage that takes less than this is not worth a place in a cluster's queue.
SMALL_SECONDS = 10
LEAST_MEGABYTES = 1000
# How much of a file's start is looked at.
_SAMPLE = 1 << 20


@dataclass(frozen=True)
class Division:
    """How replicates are divided into shards."""

    cores: int = 1
    on_cluster: bool = False
    size: int | None = None

    def shard_size(self, replicates: int, seconds_each: float) -> int:
        """Enough shards to use the cores and to lose little in a crash, but each worth starting a job for."""
        if self.size:
            return self.size
        work = replicates * seconds_each
        shards = work / 120 if self.on_cluster else max(work / 60, min(work / 1.5, self.cores))
        # Quick replicates fill their batches, and two shards that shared one would both compute it.
        unit = LARGEST_BATCH if seconds_each < 0.02 else 1
        return unit * max(math.ceil(replicates / min(max(int(shards), 1), MOST_SHARDS) / unit), 1)


def is_small(jobs: Iterable[Job]) -> bool:
    """Whether these stay on this machine when the others go to a cluster. Shards never do, as they may be many."""
    return all(job.seconds < SMALL_SECONDS and "range" not in job.options for job in jobs)


def numbers_in(table: Path) -> float:
    """About how many cells a data file has, without reading all of it."""
    return sum(map(_cells, files_of(table)))


def least_bytes(table: Path) -> float:
    """Of memory, to read a data file: its own size, or that of a Parquet file's numbers."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    total = 0.0
    for file in files_of(table):
        size = file.stat().st_size
        with contextlib.suppress(pa.ArrowException, OSError):
            footer = pq.read_metadata(file)
            kinds = [kind for kind in footer.schema.to_arrow_schema().types if pa.types.is_primitive(kind)]
            size = max(size, footer.num_rows * sum(kind.bit_width for kind in kinds if kind != pa.null()) // 8)
        total += size
    return total


def _cells(file: Path) -> float:
    import pyarrow as pa
    import pyarrow.parquet as pq

    size = file.stat().st_size
    with file.open("rb") as content:
        start = content.read(_SAMPLE)
    try:
        if start.startswith(b"PAR1"):
            footer = pq.read_metadata(file)
            return footer.num_rows * footer.num_columns
        if start.startswith(b"ARROW1"):
            with pa.memory_map(str(file)) as mapped:
                batches = pa.ipc.open_file(mapped)
                first = batches.get_batch(0)
                return batches.num_record_batches * first.num_rows * first.num_columns
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                return sum(member.file_size for member in archive.infolist()) / 2
        if start.startswith(b"\x1f\x8b"):
            with file.open("rb") as packed, gzip.open(packed) as content:
                start = content.read(16 * _SAMPLE)
                size = round(size * len(start) / packed.tell())
    except Exception:  # ingesting it will say what is wrong with it
        return size
    if start.startswith((b"\xfd7zXZ", b"BZh", b"$FL3")):  # R's and SPSS's compressed files do not state their size
        return 20 * size
    if b"\0" in start:  # a binary cell takes a byte at least
        return size
    return size * sum(map(start.count, b",;\t| \n")) / max(len(start), 1)


def replicate_seconds(study: Study, numbers: float, points: int) -> float:
    """Of one bootstrap replicate, over `points` values of gamma."""
    effort = sum(15 if entry.wide or entry.chooses_terms else 1 for entry in DESIGNS[study.design].choose(study, None))
    visits = len(study.listed_visits()) or 1
    return (5e-5 + 8e-9 * numbers) * effort * points * visits


def rehearsal_seconds(study: Study, rows: int, numbers: float, learns: bool) -> float:
    """Of one simulated table. A small one is refitted for each deletion of the jackknife."""
    jackknife = study.standard_errors == "jackknife" or (study.standard_errors == "auto" and rows <= 500)
    return (
        0.03 + (10 + rows * jackknife) * replicate_seconds(study, numbers, 1) + learns * fit_seconds(numbers, True) / 10
    )


def fit_seconds(numbers: float, learns: bool = False) -> float:
    """Of a stage that reads the table or fits the full sample."""
    return (30 + 1e-4 * numbers) if learns else 2 + 1e-6 * numbers


def megabytes_for(job: Job) -> int:
    """The stored fits hold the design matrices, so for the later stages their size is the better guide."""
    inputs = set(job.paths()) - set(job.paths("ingest"))
    stored = sum(path.stat().st_size for path in inputs if path.exists())
    return math.ceil(LEAST_MEGABYTES + max(40 * job.numbers / 1e6, 6 * stored / 1e6, 1.5 * job.megabytes))


def runtime_minutes(seconds: float) -> int:
    """With a wide margin, as a job that overruns is killed."""
    return math.ceil(15 + 10 * seconds / 60)
