"""The key `replicate_weights`."""

import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drflow.data.study.keys import Keys, Text

Scale = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ReplicateWeights(Keys):
    columns: Text | Annotated[list[Text], Field(min_length=2)]
    """A list; or a prefix, for the columns whose names are it and a number."""
    method: Literal["jackknife", "brr", "fay", "sdr", "bootstrap"] | None = None
    """How the survey made them."""
    rho: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Fay's coefficient."""
    scale: Scale | list[Scale] | None = None
    """In place of `method`: what the sum of squares is multiplied by, or a number for each replicate."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if (self.method is None) == (self.scale is None):
            raise ValueError("'replicate_weights' needs either 'method' or 'scale'. The survey's manual gives them.")
        if (self.method == "fay") != (self.rho is not None):
            raise ValueError("In 'replicate_weights', 'method: fay' and 'rho' go together. Give both, or neither.")
        if isinstance(self.columns, list) and len(set(self.columns)) < len(self.columns):
            raise ValueError("'replicate_weights' lists a column twice. List each once.")
        return self

    def among(self, names: Iterable[str]) -> list[str]:
        """Its columns, given those of the table."""
        if isinstance(self.columns, list):
            return self.columns
        return [name for name in names if re.fullmatch(rf"{re.escape(self.columns)}[\W_]?[0-9]+", name)]

    def scales(self, number: int) -> list[float]:
        if isinstance(self.scale, list):
            return self.scale
        by_method = {"jackknife": (number - 1) / number, "sdr": 4 / number, "bootstrap": 1 / number}
        return [self.scale or by_method.get(str(self.method), 1 / (number * (1 - (self.rho or 0)) ** 2))] * number
