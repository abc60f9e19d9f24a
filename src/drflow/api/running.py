"""From a DataFrame and a study's keys to a result."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, cast

import pandas as pd

from drflow.api.result import Result
from drflow.data.study.schema import Study
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, analyses, validate
from drflow.errors import InputError
from drflow.machine import explaining_memory
from drflow.pipeline import running

Keywords = ParamSpec("Keywords")
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@explaining_memory()
def run(frame: pd.DataFrame, study: Study) -> Result:
    # The diagnostics read the data later, by when the caller may have changed their frame.
    frame = frame.copy(deep=not _COPIES_ON_WRITE) if isinstance(frame, pd.DataFrame) else frame
    return Result(*running.run(DESIGNS[study.design], partial(Table.of_frame, frame), analyses(study)), study)


def runs_its_design(signature: Callable[Keywords, Result]) -> Callable[Keywords, Result]:
    """Give a signature its body. The study's schema checks the keys, so that a fault is an `InputError`."""

    @wraps(signature)
    def function(frame: pd.DataFrame, **keys: Any) -> Result:
        design = signature.__name__
        if keys.get("design", design) != design:
            raise InputError(f"{design}() cannot run the design {keys['design']!r}. Call the function of that name.")
        return run(frame, validate(keys | {"design": design}))

    return cast(Callable[Keywords, Result], function)
