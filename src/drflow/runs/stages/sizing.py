"""Rough costs, from which follow the shards, the stages that stay local, and what a cluster is asked for.

They never touch a result.
"""

import math
from dataclasses import dataclass
from pathlib import Path

from drflow.data.study.schema import Study
from drflow.data.study.source import files_of
from drflow.designs import DESIGNS

MOST_SHARDS = 200
# A stage that takes less than this is not worth a place in a cluster's queue.
SMALL_SECONDS = 10
_COMPRESSED = (".gz", ".xlsx", ".parquet", ".feather", ".rds", ".rda", ".rdata", ".zip")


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
        return max(math.ceil(replicates / min(max(int(shards), 1), MOST_SHARDS)), 1)


def numbers_in(table: Path) -> float:
    """About how many cells a data file has."""
    size = sum(file.stat().st_size for file in files_of(table))
    return size / (3 if table.is_dir() or table.suffix.lower() in _COMPRESSED else 6)


def replicate_seconds(study: Study, numbers: float, points: int) -> float:
    """Of one bootstrap replicate, over `points` values of gamma."""
    effort = sum(15 if entry.wide else 1 for entry in DESIGNS[study.design].choose(study, None))
    visits = len(study.listed_visits()) or 1
    return (5e-5 + 8e-9 * numbers) * effort * points * visits


def fit_seconds(numbers: float, learns: bool = False) -> float:
    """Of a stage that reads the table or fits the full sample."""
    return (30 + 1e-4 * numbers) if learns else 2 + 1e-6 * numbers


def memory_megabytes(numbers: float, input_bytes: int) -> int:
    """The stored fits hold the design matrices, so for the later stages their size is the better guide."""
    return math.ceil(1000 + max(40 * numbers, 6 * input_bytes) / 1e6)


def runtime_minutes(seconds: float) -> int:
    """With a wide margin, as a job that overruns is killed."""
    return math.ceil(15 + 10 * seconds / 60)
