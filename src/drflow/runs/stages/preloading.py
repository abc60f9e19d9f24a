"""Which runs fork their jobs from one process, and what that process imports for them."""

import sys
from collections.abc import Sequence

from drflow import machine
from drflow.designs import DESIGNS, validate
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
    """The modules that the waiting jobs import, in the order of need. One or two jobs would gain nothing.

    A draft stands for all the jobs that will follow it.
    """
    waiting = [job for plan in plans for job in plan.jobs if not job.output.exists()]
    drafts = [plan for plan in plans if plan.is_draft]
    unread = [draft for draft in drafts if not draft.jobs[0].output.exists()]
    sizes = [job.numbers for job in (*waiting, *(draft.jobs[0] for draft in drafts))]
    if (len(waiting) < 3 and not unread) or not forks(max(sizes)):
        return []
    stages = [module_of("prepare" if job.stage == "ingest" else job.stage) for job in waiting]
    designs = [DESIGNS[plan.study["design"]].stages_module for plan in plans if plan.data]
    # The first jobs would wait for this import, unless it is done while the table is read.
    learns = sum("scikit-learn" in job.basis["software"] for job in waiting) > 3
    learns |= any(validate(draft.study).second_opinion for draft in unread)
    return [*dict.fromkeys([*stages, *designs, *["sklearn.ensemble"] * learns, *_DRAWING])]
