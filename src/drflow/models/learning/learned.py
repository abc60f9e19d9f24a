"""Stored predictions, behind the interface of a working model."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.regression import Prediction
from drflow.results.notes import ModelName, Note


@dataclass(frozen=True)
class FixedFit:
    prediction: Prediction


@dataclass(frozen=True)
class Learned:
    """No resample changes these predictions, so the sandwich becomes the influence function's variance."""

    name: ModelName
    formula: str
    family_name: str
    method: str  # the learner's name, or "column"
    fitted_response: Array
    fitted: Array  # the rows whose response is known
    # (repeats, 1 + levels, n): at the treatment taken, then under each level. The key is None for the model's own
    # response, and (last step, mixture) for a regression of later predictions.
    predictions: dict[tuple[int, int] | None, Array]
    folds: Array | None = None  # (repeats, n)
    notes: list[Note] = field(default_factory=list)

    def refit(self, batch: Batch) -> FixedFit:
        return self.stored(batch, None)

    def stored(self, batch: Batch, key: tuple[int, int] | None) -> FixedFit:
        values = self.predictions[key][0]
        return FixedFit(Prediction(lambda a: np.broadcast_to(values[0 if a is None else a + 1], batch.weights.shape)))


def of_repeat(fits: Any, repeat: int) -> Any:
    """A stage's models, with one repeat of the cross-fitting in first place."""
    if isinstance(fits, list):
        return [of_repeat(fit, repeat) for fit in fits]
    if isinstance(fits, Learned) and fits.folds is not None:
        predictions = {key: values[repeat:] for key, values in fits.predictions.items()}
        return replace(fits, predictions=predictions, folds=fits.folds[repeat:])
    if isinstance(fits, Mechanism):
        return replace(fits, model=of_repeat(fits.model, repeat))
    return fits
