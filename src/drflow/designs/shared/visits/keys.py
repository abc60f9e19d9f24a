"""The keys of the designs with visits."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import Discriminator, Field, Tag, model_validator

from drflow.data.study import limits
from drflow.data.study.keys import Keys, Text
from drflow.data.study.schema import Floor, Roles, Study, Visit
from drflow.data.study.trial import WithArms

VISITS = Field(min_length=1, max_length=limits.VISITS)


class Cumulative(Keys):
    cumulative: Floor
    """A floor for the product of the fitted probabilities over the visits."""


Truncation = Annotated[
    Annotated[Floor, Tag("number")] | Annotated[Cumulative, Tag("mapping")],
    Discriminator(lambda value: "mapping" if isinstance(value, dict | Cumulative) else "number"),
]


class OutcomeVisit(Visit):
    outcome: Text
    time: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """The value of `time` in a target model. By default 1, 2, and so on."""


class Repeated(Study):
    """A study with visits. Wide data list them, and long data have `id` and `time`."""

    # The key that names the column of each visit.
    role: ClassVar[str] = "outcome"

    visits: Sequence[Visit] | None = None
    id: Text | None = None
    """The subject's column."""
    time: Text | None = None
    """In long data, the visit's column."""
    reference: Text | None = None
    """The level that the others are compared with. By default the lowest."""

    def listed_visits(self) -> Sequence[Visit]:
        return self.visits or ()

    def visit_covariates(self) -> list[list[str]]:
        """In wide data, the columns that were measured at each visit."""
        return []

    def floors(self) -> tuple[float, float]:
        truncate: object = self.truncate
        return (0.0, truncate.cumulative) if isinstance(truncate, Cumulative) else super().floors()

    def visit_columns(self) -> list[str]:
        """The column of each visit; in long data, the one column of them all."""
        return [getattr(visit, self.role) for visit in self.visits or ()] or [getattr(self, self.role)]

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        long = [self.time is not None, dict(self)[self.role] is not None]
        if any(long) if self.visits is not None else not (all(long) and self.id):
            raise ValueError(f"Give either 'visits', for wide data, or 'id', 'time' and {self.role!r}, for long data.")
        if len(set(self.visit_columns())) < len(self.visit_columns()):
            raise ValueError(f"Two of the 'visits' have the same {self.role}. Give each its own column.")
        return self


class RepeatedOutcomes(Repeated, WithArms):
    visits: Annotated[list[OutcomeVisit], VISITS] | None = None
    """For wide data, in time order."""
    outcome: Text | None = None
    """In long data, the outcome's column."""
    group: Text | None = None
    """The column of a trial's arms."""

    def roles(self) -> Roles:
        return Roles(self.visit_columns(), group=self.group, id=self.id, time=self.time)
