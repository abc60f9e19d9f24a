"""A parametric working model: a GLM with one set of coefficients for each stratum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array, secant
from drflow.inference.solvers.autodiff import is_traced, plain, select, take, total
from drflow.inference.solvers.basis import Basis, transform_for
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.linalg import combine
from drflow.inference.solvers.losses import FAMILIES, Family
from drflow.results.notes import ModelName, Note


@dataclass(frozen=True)
class Setting:
    """The design (n, q) at one choice of treatment, and the stratum of each row or of all. Stratum -1 is none."""

    matrix: Array
    strata: Array | int

    def within(self, stratum: int, rows: slice = slice(None)) -> Array:
        return np.broadcast_to(self.strata, len(self.matrix))[rows] == stratum


@dataclass(frozen=True)
class Part:
    """One stratum: the rows that it is fitted to, the way to their orthonormal basis, and its fit in that basis."""

    label: str
    rows: Array
    transform: Array
    coefficients: Array | None = None
    information: Array | None = None  # at those coefficients, where resamples are quicker to fit with it


@dataclass(frozen=True)
class Strata:
    """Who shares coefficients: as observed, and under each option of the treatment."""

    labels: Sequence[str] = ("",)
    taken: Array | int = 0
    options: Sequence[Array | int] | None = None


@dataclass(frozen=True)
class WorkingModel:
    name: ModelName
    formula: str
    family_name: str
    columns: list[str]
    taken: Setting
    options: list[Setting]
    parts: list[Part]
    # What the stored coefficients were fitted to, with zeros outside the fit.
    response: Array | None = None
    notes: list[Note] = field(default_factory=list)
    categorical: Sequence[str] = ()  # the columns that involve a level of a category

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def own_response(self) -> Array:
        assert self.response is not None
        return self.response

    @cached_property
    def bases(self) -> list[Basis]:
        return [Basis((part.transform.T @ take(self.taken.matrix.T, part.rows)).T) for part in self.parts]

    @cached_property
    def one_stratum_for_each_option(self) -> bool:
        """A fit for each arm, so that the prediction at the treatment taken is among those of the options."""
        return len(self.options) == len(self.parts) > 1 and all(
            own.matrix is self.taken.matrix and isinstance(own.strata, int) and own.strata == option
            for option, own in enumerate(self.options)
        )

    def changed(self, **fields: Any) -> "WorkingModel":
        """A copy that keeps the bases, which are slow to build. The design and the strata must stay as they are."""
        copy = replace(self, **fields)
        copy.__dict__["bases"] = self.bases
        return copy

    def setting(self, option: int | None) -> Setting:
        return self.taken if option is None else self.options[option]

    def raw_coefficients(self) -> dict[str, Array]:
        return {part.label: part.transform @ part.coefficients for part in self.parts if part.coefficients is not None}

    def refit(self, batch: Batch) -> "Fit":
        """The fit to the model's own response, which on the full sample is the stored one."""
        return batch.once(lambda: Fit(self, [self._refit_stratum(at, batch) for at in range(len(self.parts))]), self)

    def _refit_stratum(self, stratum: int, batch: Batch) -> Array:
        part, response = self.parts[stratum], self.own_response
        if batch.full_sample and part.coefficients is not None and not is_traced(batch.weights):
            return part.coefficients[None]
        if batch.full_sample or (refitter := self._refitters[stratum]) is None:
            return self.fit_stratum(stratum, response, batch.weights, known=batch.full_sample)
        solution = refitter.refit(take(batch.weights, part.rows))
        if (unsettled := np.isnan(solution[:, 0])).any():
            solution[unsettled] = self.fit_stratum(stratum, response, batch.weights[unsettled])
        return solution

    @cached_property
    def _refitters(self) -> list[secant.Refitter | None]:
        return [
            None
            if part.coefficients is None or part.information is None
            else secant.Refitter(basis, self.family, self.own_response[part.rows], part.coefficients, part.information)
            for part, basis in zip(self.parts, self.bases, strict=True)
        ]

    def fit(self, response: Array, weights: Array, extra: Array | None = None) -> "Fit":
        """Regress a response, (n,) or (R, n), on the design and on any extra columns (R, e, n)."""
        return Fit(self, [self.fit_stratum(each, response, weights, extra) for each in range(len(self.parts))])

    def extended(self, batch: Batch, extra: Array) -> "Fit":
        """The refit with extra columns (R, e, n), found from the refit without them."""
        starts = enumerate(self.refit(batch).coefficients)
        return Fit(
            self, [self.fit_stratum(at, self.own_response, batch.weights, extra, start=own) for at, own in starts]
        )

    def fit_stratum(
        self,
        stratum: int,
        response: Array,
        weights: Array,
        extra: Array | None = None,
        *,
        start: Array | None = None,
        known: bool = False,
    ) -> Array:
        part, basis = self.parts[stratum], self.bases[stratum]
        if not len(part.rows):
            return np.zeros((len(weights), 0 if extra is None else extra.shape[1]))
        weights, extra = take(weights, part.rows), None if extra is None else take(extra, part.rows)
        solution = Glm(basis, self.family.loss, (take(response, part.rows),), weights, extra).solve(
            part.coefficients if start is None else start,
            known=known,
            information=part.information[None] if known and part.information is not None else None,
        )
        if len(part.rows) < 4 * basis.size + 40:
            # A resample with fewer rows than coefficients would only echo the starting values.
            return solution + np.where(np.count_nonzero(plain(weights), axis=1) >= basis.size, 0.0, np.nan)[:, None]
        return solution

    def dense(self, setting: Setting, rows: slice = slice(None)) -> Array:
        """The design (n, k) that multiplies all strata's coefficients, side by side."""
        columns = setting.matrix[rows].T
        return np.vstack([part.transform.T @ columns * setting.within(s, rows) for s, part in enumerate(self.parts)]).T

    def spanning(self, taken: Array, options: Sequence[Array]) -> "WorkingModel":
        """The model itself if its design spans these columns, and otherwise the model with them added."""
        if all(basis.spans(taken[part.rows]) for part, basis in zip(self.parts, self.bases, strict=True)):
            return self
        wider = [
            Setting(np.hstack([setting.matrix, columns]), setting.strata)
            for setting, columns in zip((self.taken, *self.options), (taken, *options), strict=True)
        ]
        parts = [
            Part(part.label, part.rows, stratum_transform(wider[0], wider[1:], stratum, part.rows)[0])
            for stratum, part in enumerate(self.parts)
        ]
        return replace(self, taken=wider[0], options=wider[1:], parts=parts, response=None)


@dataclass(frozen=True)
class Fit:
    """For each stratum, coefficients (R, k + e): those of its basis, then those of any extra columns."""

    model: WorkingModel
    coefficients: list[Array]

    def predictor(self, setting: Setting, extra: Array | None = None) -> Array:
        def of(stratum: int) -> Array:
            transform, coefficients = self.model.parts[stratum].transform, self.coefficients[stratum]
            rank = transform.shape[1]
            shared = coefficients[:, :rank] @ transform.T @ setting.matrix.T
            return shared if extra is None else shared + combine(coefficients[:, rank:], extra)

        if isinstance(setting.strata, int):
            return of(setting.strata)
        return total([of(stratum) * setting.within(stratum) for stratum in range(len(self.coefficients))])

    def mean(self, setting: Setting, extra: Array | None = None) -> Array:
        return self.model.family.mean(self.predictor(setting, extra))

    @cached_property
    def prediction(self) -> "Prediction":
        # A copy, so that no cycle of references keeps a batch's arrays alive.
        fit = Fit(self.model, self.coefficients)
        alike = [option for option, setting in enumerate(self.model.options) if setting is self.model.taken]
        options = Prediction(lambda option: fit.mean(fit.model.setting(option)), alike)
        if not self.model.one_stratum_for_each_option:
            return options
        took = [self.model.taken.within(stratum) for stratum in range(len(self.coefficients))]

        def of(option: int | None) -> Array:
            return (
                select(took, [options.at(each) for each in range(len(took))]) if option is None else options.at(option)
            )

        return Prediction(of)


class Prediction:
    """Values (R, n) at the treatment taken (option None) and under each option, computed when first needed."""

    def __init__(self, compute: Callable[[int | None], Array], alike: Sequence[int] = ()) -> None:
        self._compute = compute
        self._alike = alike  # options that change nothing
        self._known: dict[int | None, Array] = {}

    @property
    def taken(self) -> Array:
        return self.at(None)

    def at(self, option: int | None) -> Array:
        option = None if option in self._alike else option
        if option not in self._known:
            self._known[option] = self._compute(option)
        return self._known[option]


def stratum_transform(
    taken: Setting, options: list[Setting], stratum: int, rows: Array
) -> tuple[Array, list[int], list[int]]:
    settings = options or [taken]
    return transform_for(taken.matrix, rows, lambda: [each.matrix[each.within(stratum)] for each in settings])
