"""The subjects on whom a formula is evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from drflow.data.formulas.vocabulary import Reference
from drflow.data.tables.columns import Column, is_missing, pick
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array


@dataclass(frozen=True)
class Rows:
    """Some of their columns may be set to other values."""

    read: Callable[[Reference], Column]  # for all subjects
    included: Array  # a mask over all subjects
    sampling: SamplingDesign  # of all subjects
    replaced: Mapping[Reference, Column] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.included))

    @property
    def frequencies(self) -> Array | None:
        return self.sampling.frequencies(self.included)

    def value(self, reference: Reference) -> Column:
        return self._restrict(self.replaced[reference] if reference in self.replaced else self.read(reference))

    def observed(self, reference: Reference) -> Array:
        return ~is_missing(self._restrict(self.read(reference)))

    def intervened(self, values: Mapping[Reference, Column]) -> "Rows":
        return replace(self, replaced={**self.replaced, **values})

    def _restrict(self, column: Column) -> Column:
        return column if self.included.all() else pick(column, np.flatnonzero(self.included))
