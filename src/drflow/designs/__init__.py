"""One module for each design. It turns a table into a sample, working models, and the problems to estimate."""

import importlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.study.keys import Point
from drflow.data.tables.table import Table
from drflow.diagnostics import Diagnostics
from drflow.inference.estimation import Estimable, Estimate
from drflow.models.specification import Specification


@dataclass(frozen=True)
class Analysis:
    problems: Sequence[Estimable]
    diagnose: Callable[[], Diagnostics]
    # About how many numbers one replicate needs for each subject: in most estimators, and in the wide ones.
    width: int = 1
    wide_width: int = 1
    # Diagnostics that need the estimates.
    derive: Callable[[Sequence[Estimate]], Diagnostics] = lambda _: Diagnostics()
    # Whether Bang and Robins's specification tests apply.
    testable: bool = True
    # Estimators that the report sets beside the others, whether or not the study asks for them.
    companions: Sequence[str] = ()
    # For a design with a grid of gamma: the analysis at other points.
    restricted: Callable[[Sequence[Point]], "Analysis"] | None = None
    estimators: Sequence[str] = ()


class Design(Protocol):
    """What the module of a design defines. Each function sees only the keys that its stage may depend on."""

    def prepare(self, table: Table, study: Any) -> Sample: ...

    def check(self, table: Table, sample: Sample, study: Any) -> set[str]:
        """Refuse a faulty study, and return the features that its estimators must support."""

    def working_models(self, table: Table, sample: Sample, study: Any) -> Iterable[tuple[Specification, Rows]]:
        """Each model that the study states, in the order of the visits, with the rows on which it is evaluated."""

    def fit_propensity(self, table: Table, sample: Sample, study: Any) -> Any: ...

    def fit_outcome(self, table: Table, sample: Sample, study: Any) -> Any: ...

    def assemble(self, table: Table, sample: Sample, propensity: Any, outcome: Any, study: Any) -> Analysis: ...


def design_named(name: str) -> Design:
    return cast(Design, importlib.import_module(f"drflow.designs.{name}"))
