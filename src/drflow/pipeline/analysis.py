"""What a design assembles from its fitted models: the problems to estimate, and the checks on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from drflow.data.study.keys import Point
from drflow.estimators.table import Estimator
from drflow.inference.estimation import Estimable, Estimate
from drflow.models.sequential.problem import Problem
from drflow.results.diagnostics import Diagnostics


@dataclass(frozen=True)
class Analysis:
    problems: Sequence[Estimable]
    diagnose: Callable[[], Diagnostics]
    # About how many numbers one replicate needs for each subject: in most estimators, in the wide ones, and in one
    # that has targets.
    width: int = 1
    wide_width: int = 1
    targets_width: int = 1
    # Diagnostics that need the estimates.
    derive: Callable[[Sequence[Estimate]], Diagnostics] = lambda _: Diagnostics()
    # Whether Bang and Robins's specification tests apply.
    testable: bool = True
    # Estimators that the report sets beside the others, whether or not the study asks for them.
    always_reported: Sequence[str] = ()
    # For a design with a grid of gamma: the analysis at other points.
    restricted: Callable[[Sequence[Point]], "Analysis"] | None = None
    estimators: Sequence[Estimator] = ()
    # The diagnostics that may refuse the study, and so cannot wait until they are asked for.
    screen: Callable[[], Diagnostics] = Diagnostics
    # The headline's problem under "at random", which the second opinion looks at; or why there is none.
    at_random: Problem | str = "this design has none"
