"""The keys of a trial: its randomisation, and the shift of its missing outcomes."""

import math
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from drflow.data.study import limits
from drflow.data.study.keys import Keys, Numbers, Text
from drflow.data.study.schema import Study


class AllocationColumn(Keys):
    column: Text | dict[Text, Text]
    """Each subject's known probability: one column, or one for each arm."""


def _form(value: Any) -> str:
    is_column = isinstance(value, AllocationColumn) or (isinstance(value, dict) and "column" in value)
    return "by subject" if is_column else "ratio"


Allocation = Annotated[
    Annotated[AllocationColumn, Tag("by subject")]
    | Annotated[dict[Text, Annotated[float, Field(gt=0, allow_inf_nan=False)]], Tag("ratio")],
    Discriminator(_form),
]


class WithArms(Study):
    randomized: bool | None = None
    """If the arms were randomised, each arm's mean is standardised to the baseline covariates of all subjects."""
    allocation: Allocation | None = None
    """The known allocation: a ratio, as in `{drug: 2, placebo: 1}`, or `{column: NAME}`. By default, as observed."""

    @model_validator(mode="after")
    def _has_arms(self) -> Self:
        roles = self.roles()
        if self.allocation is not None and not self.randomized:
            raise ValueError("'allocation' describes a randomisation. Add 'randomized: true', or remove it.")
        if self.randomized and not (roles.treatments or roles.group):
            raise ValueError("'randomized' needs arms. Name their column in 'group', or remove it.")
        if self.randomized and roles.group and self.target_model is not None:
            raise ValueError("'randomized' standardises the arms' means, which 'target_model' replaces. Remove one.")
        return self


class WithDelta(Study):
    delta: Numbers | dict[Text, Numbers] | None = None
    """How far each missing outcome lies above what missing at random predicts: a list, or a list for each arm."""

    @model_validator(mode="after")
    def _shifts_means(self) -> Self:
        if self.delta is None:
            return self
        has_arms = bool(self.roles().treatments or self.roles().group)
        if self.target_model is not None:
            raise ValueError("'delta' shifts means, which 'target_model' replaces. Remove one.")
        if self.has_copies:
            raise ValueError("'delta' cannot be pooled over imputed copies. Use 'missing_covariates: indicator'.")
        if isinstance(self.delta, dict) and not (has_arms and self.delta):
            raise ValueError("'delta' must be one list, or a list for each arm of a study that has arms.")
        if self.estimators is not None and self.estimators[0] == "naive":
            raise ValueError("'delta' starts from missing at random, which 'naive' ignores. List another first.")
        lists = self.delta.values() if isinstance(self.delta, dict) else [self.delta] * (1 + has_arms)
        if math.prod(sorted(map(len, lists))[-2:]) > limits.GAMMAS:
            raise ValueError(f"'delta' gives more than {limits.GAMMAS} combinations. Use a coarser grid.")
        return self


def is_randomized(study: Study) -> bool:
    return isinstance(study, WithArms) and bool(study.randomized)


def deltas(study: Study) -> list[float] | dict[str, list[float]] | None:
    return study.delta if isinstance(study, WithDelta) else None
