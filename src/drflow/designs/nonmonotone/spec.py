"""Its keys and its estimators."""

import math
from itertools import product
from typing import Annotated, Self

from pydantic import model_validator

from drflow.data.study import limits
from drflow.data.study.keys import Numbers, Point, Text
from drflow.designs.shared.visits.keys import VISITS, OutcomeVisit, RepeatedOutcomes
from drflow.estimators.table import TARGET_MODEL, Estimator


class TiltedVisit(OutcomeVisit):
    selection: Text | None = None


class Nonmonotone(RepeatedOutcomes):
    stage_keys = {
        "fit_propensity": ["share_coefficients"],
        "fit_outcome": ["share_coefficients"],
        "estimate": ["gamma", "selection", "randomized", "allocation"],
    }

    visits: Annotated[list[TiltedVisit], VISITS] | None = None  # type: ignore[assignment]
    """For wide data, in time order."""
    gamma: Numbers | dict[Text, Numbers] | None = None
    """A list, or a list for each group. Above 0, larger outcomes are more often missing."""
    selection: Text | None = None
    """q for each unit of gamma. By default the outcome, `y`."""
    share_coefficients: bool = False
    """One response model and one outcome model for all visits, each with an intercept for every visit."""

    def grid(self) -> list[Point] | None:
        if self.gamma is None:
            return None
        if isinstance(self.gamma, dict):
            return list(dict.fromkeys(product(*(self.gamma[label] for label in sorted(self.gamma)))))
        return list(dict.fromkeys(product(self.gamma, repeat=2 if self.group else 1)))

    @model_validator(mode="after")
    def _small_grid(self) -> Self:
        if isinstance(self.gamma, dict) and len(self.gamma) != 2:
            raise ValueError("'gamma' must be one list, or a list for each of two groups.")
        lists = self.gamma.values() if isinstance(self.gamma, dict) else [self.gamma or []] * (2 if self.group else 1)
        if math.prod(map(len, lists)) > limits.GAMMAS:
            raise ValueError(f"'gamma' gives more than {limits.GAMMAS} combinations. Use a coarser grid.")
        return self


KEYS = Nonmonotone
ESTIMATORS = [
    Estimator(name, summary, needs, TARGET_MODEL, in_range=in_range, home=f"{__package__}.estimators")
    for name, summary, needs, in_range in (
        ("multiply_robust", "The multiply robust estimator of Vansteelandt et al. (2007)", "either", False),
        ("ipw", "Weighting by tilted inverse probabilities", "propensity", True),
        ("regression", "Conditional mean imputation", "outcome", True),
        ("naive", "Complete cases without adjustment", "none", True),
    )
]
DEFAULTS = tuple(entry.name for entry in ESTIMATORS)
