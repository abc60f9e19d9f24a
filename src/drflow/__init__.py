"""Doubly robust estimation, from a table to a report."""

import importlib
from typing import TYPE_CHECKING, Any

from drflow.errors import InputError

if TYPE_CHECKING:
    from drflow.api.functions import (
        dropout,
        estimating_equation,
        longitudinal_treatment,
        missing_covariate,
        missing_outcome,
        nonmonotone,
        point_treatment,
        shadow,
        survival,
    )
    from drflow.api.result import Result
    from drflow.data.tables.read import read_table
    from drflow.software import snakefile

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "dropout",
    "estimating_equation",
    "longitudinal_treatment",
    "missing_covariate",
    "missing_outcome",
    "nonmonotone",
    "point_treatment",
    "read_table",
    "shadow",
    "snakefile",
    "survival",
]

_HOMES = {"Result": "drflow.api.result", "read_table": "drflow.data.tables.read", "snakefile": "drflow.software"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that planning a workflow does not pay for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'drflow' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "drflow.api.functions")), name)


def __dir__() -> list[str]:
    return __all__
