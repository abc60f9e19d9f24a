"""The key that asks for a rehearsal, and the keys that no simulated table can honour."""

from itertools import chain
from typing import Annotated, Self

from pydantic import Field, model_validator

from drflow.data.study import limits
from drflow.data.study.models import Learner
from drflow.data.study.schema import Study


class Rehearsed(Study):
    rehearsal: Annotated[int, Field(ge=0, le=limits.REPLICATES)] = 0
    """On how many tables, simulated from a world that is fitted to the data, to try the study."""

    @model_validator(mode="after")
    def _can_be_simulated(self) -> Self:
        if not self.rehearsal:
            return self
        for key in ("cluster", "strata", "replicate_weights"):
            if dict(self)[key] is not None:
                raise ValueError(
                    f"'rehearsal' draws independent subjects, so it cannot test {key!r}. Remove 'rehearsal'."
                )
        if dict(self).get("allocation") is not None:
            raise ValueError("'rehearsal' draws the arms by their observed shares, not by 'allocation'. Remove one.")
        if self.has_copies:
            raise ValueError("'rehearsal' has no world for the values that are imputed. Remove 'rehearsal'.")
        for key, model in chain(self, *self.listed_visits()):
            if isinstance(model, Learner) and model.column is not None:
                raise ValueError(
                    f"'rehearsal' fits the models to each simulated table, but {key!r} is a column. Give a formula "
                    "or a learner, or remove 'rehearsal'."
                )
        return self


def rehearsals(study: Study) -> int:
    return study.rehearsal if isinstance(study, Rehearsed) else 0
