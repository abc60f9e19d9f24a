"""Which runs fork their jobs from one process, and what that process imports for them."""

import sys
from collections.abc import Sequence

from drflow import machine
from drflow.designs import DESIGNS
from drflow.runs.stages.execution import module_of
from drflow.runs.stages.jobs import Plan

_MOST_CELLS = 2e6
_DRAWING = (
    *("matplotlib", "matplotlib.figure", "matplotlib.backends.backend_svg", "matplotlib.backends.backend_agg"),
    *("docx", "drflow.report.files"),
)


def forks(cells: float) -> bool:
    """Whether jobs that read so many cells are forked on this machine.

    Larger ones would gain little, and may need the memory. On macOS, a fork of these libraries is not safe. Under a
    ulimit, it would pay for the libraries that only other jobs need.
    """
    return cells <= _MOST_CELLS and sys.platform == "linux" and not machine.has_ulimit()


def worth_preloading(plans: Sequence[Plan]) -> list[str]:
    """The modules that the waiting jobs import, in the order of need. One or two jobs would gain nothing."""
    waiting = [job for plan in plans for job in plan.jobs if not job.output.exists()]
    if len(waiting) < 3 or not forks(max(job.numbers for job in waiting)):
        return []
    stages = [module_of(job.stage) for job in waiting]
    designs = [DESIGNS[plan.study["design"]].stages_module for plan in plans if plan.data]
    learning = ["sklearn.ensemble"] * (sum("scikit-learn" in job.basis["software"] for job in waiting) > 3)
    return [*dict.fromkeys([*stages, *designs, *learning, *_DRAWING])]
