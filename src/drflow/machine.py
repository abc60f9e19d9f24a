"""How much memory this process may take, how fast it runs, and what to say when the memory runs out."""

import contextlib
import gc
import math
import os
import re
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from drflow.errors import InputError

LESS_MEMORY = "Use fewer rows, terms or estimators, or a machine with more memory."
# Hardly any analysis needs more, so the cost of a table of few rows is not worth working out.
MOST_BYTES_FOR_A_ROW = 100_000
# In bytes, by a job with one thread. With a thread for each of many cores, this process may reserve more.
_MOST_RESERVED = 1.5e9
# What `pace` times took this long on the machine for which the costs are stated.
_USUAL_SECONDS = 0.013


def available_memory(root: Path = Path("/"), *, ulimits: bool = True) -> float:
    """In bytes, with what the process has already: the least of the machine's, its control groups' and its ulimits."""
    status, system = _kilobytes(root / "proc/self/status"), _kilobytes(root / "proc/meminfo")
    swap = system.get("SwapFree", 0)
    # Without Linux's figures, the system may swap as much as it likes.
    free = system.get("MemAvailable", math.inf) + status.get("RssAnon", 0) + swap
    return min([free, *_group_limits(root, swap), *_ulimits(status) * ulimits])


def _kilobytes(path: Path) -> dict[str, int]:
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", _text(path))}


def _group_limits(root: Path, swap: float) -> Iterator[float]:
    """A container or a cluster's job has one. That of any group above counts too."""
    for controllers, place in re.findall(r"^\d+:([^:]*):/(.*)$", _text(root / "proc/self/cgroup"), re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            for group in (Path(place), *Path(place).parents):
                folder = root / "sys/fs/cgroup" / controllers / group
                limit = _limit(folder / ("memory.limit_in_bytes" if controllers else "memory.max"))
                yield min(
                    limit + min(swap, _limit(folder / "memory.swap.max")),
                    _limit(folder / "memory.memsw.limit_in_bytes"),
                )


def _ulimits(status: dict[str, int]) -> list[float]:
    """They also count addresses that are reserved and not used. A job reserves about as many as this process has."""
    if os.name != "posix":
        return []
    import resource

    sizes = {resource.RLIMIT_AS: "VmSize", resource.RLIMIT_DATA: "VmData"}
    return [
        limit - min(max(status.get(size, 0) - status.get("VmRSS", 0), 0), _MOST_RESERVED)
        for kind, size in sizes.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def has_ulimit() -> bool:
    return bool(_ulimits({}))


def _limit(path: Path) -> float:
    return float(text) if (text := _text(path).strip()).isdecimal() else math.inf


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def release_memory() -> None:
    """For a process that has read a table, and lives as long as the run."""
    import pyarrow as pa

    gc.collect()
    pa.default_memory_pool().release_unused()


@cache
def pace() -> float:
    """How many times as long as usual some work takes here."""
    import statistics

    import numpy as np

    times, values, scratch = [], np.linspace(0, 1, 100_000), np.ones(100_000)
    for _ in range(6):
        start = time.thread_time()
        sorted(str(number) for number in range(10_000))
        for _ in range(3):
            np.log1p(np.exp(values, out=scratch), out=scratch).sum()
        times.append(time.thread_time() - start)
    return statistics.median(times) / _USUAL_SECONDS or 1.0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def size(number: float) -> str:
    """Of some bytes."""
    rounded = float(f"{number:.2g}")
    return f"{rounded / 1e6:g} MB" if rounded < 1e9 else f"{rounded / 1e9:,g} GB"


@contextlib.contextmanager
def explaining_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"drflow ran out of memory. {LESS_MEMORY}") from None
