"""Batched solvers and the sandwich. Nothing here knows about designs or tables.

Arrays of case weights are (replicates, rows). A solver returns NaN for a replicate that has no solution.
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
