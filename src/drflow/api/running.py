"""From a DataFrame and a study's keys to a result."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, cast

import pandas as pd

from drflow.api.result import Result
from drflow.data.study.schema import Study
from drflow.data.study.variants import in_variant
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, analyses, validate
from drflow.errors import InputError
from drflow.pipeline import stages
from drflow.results.results import Results

Keywords = ParamSpec("Keywords")
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def run(frame: pd.DataFrame, study: Study) -> Result:
    # The diagnostics read the data later, by when the caller may have changed their frame.
    frame, pending = frame.copy(deep=not _COPIES_ON_WRITE) if isinstance(frame, pd.DataFrame) else frame, {}
    for name, variant in analyses(study).items():
        with in_variant(name):
            pending[name] = stages.run(DESIGNS[study.design], Table.of_frame(frame, variant), variant)

    def diagnose() -> Results:
        return pending[None].diagnose().with_variants({name: pending[name].diagnose() for name in study.variants or {}})

    return Result(pending[None].estimates, diagnose, study)


def runs_its_design(signature: Callable[Keywords, Result]) -> Callable[Keywords, Result]:
    """Give a signature its body. The study's schema checks the keys, so that a fault is an `InputError`."""

    @wraps(signature)
    def function(frame: pd.DataFrame, **keys: Any) -> Result:
        design = signature.__name__
        if keys.get("design", design) != design:
            raise InputError(f"{design}() cannot run the design {keys['design']!r}. Call the function of that name.")
        return run(frame, validate(keys | {"design": design}))

    return cast(Callable[Keywords, Result], function)
