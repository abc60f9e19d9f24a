"""A parametric working model: a GLM with one set of coefficients for each group of rows, such as an arm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array, secant
from drflow.inference.solvers.autodiff import add, is_traced, product, select, stop_gradient, take
from drflow.inference.solvers.basis import Basis, transform_for
from drflow.inference.solvers.columns import side_by_side
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.linalg import combine
from drflow.inference.solvers.losses import FAMILIES, Family
from drflow.inference.solvers.products import Block, Scaled
from drflow.results.notes import ModelName, Note

# In place of a treatment level: the treatment that each subject took.
OBSERVED: Final = None


@dataclass(frozen=True)
class DesignMatrix:
    """The design (n, q) at one choice of treatment, and the group of each row or of all. Group -1 is none."""

    matrix: Array
    fit_groups: Array | int

    def within(self, group: int, rows: slice | Array = slice(None)) -> Array:
        return np.broadcast_to(self.fit_groups, len(self.matrix))[rows] == group


@dataclass(frozen=True)
class GroupFit:
    """One group: the rows that it is fitted to, the way to their orthonormal basis, and its fit in that basis."""

    label: str
    rows: Array
    transform: Array
    coefficients: Array | None = None
    information: Array | None = None  # at those coefficients, where resamples are quicker to fit with it


@dataclass(frozen=True)
class FitGroups:
    """Who shares coefficients: as observed, and under each level of the treatment."""

    labels: Sequence[str] = ("",)
    taken: Array | int = 0
    counterfactuals: Sequence[Array | int] | None = None


@dataclass(frozen=True)
class WorkingModel:
    name: ModelName
    formula: str
    family_name: str
    columns: list[str]
    taken: DesignMatrix
    counterfactuals: list[DesignMatrix]
    group_fits: list[GroupFit]
    # What the stored coefficients were fitted to, with zeros outside the fit.
    response: Array | None = None
    notes: list[Note] = field(default_factory=list)
    categorical: Sequence[str] = ()  # the columns that involve a level of a category
    terms: Sequence[str] = ()  # of the formula, one for each column. The intercept's is empty

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def fitted_response(self) -> Array:
        assert self.response is not None
        return self.response

    @cached_property
    def bases(self) -> list[Basis]:
        return [Basis.of(self.taken.matrix, part.rows, part.transform) for part in self.group_fits]

    @cached_property
    def one_group_for_each_level(self) -> bool:
        """A fit for each arm, so that the prediction at the treatment taken is among those of the levels."""
        return len(self.counterfactuals) == len(self.group_fits) > 1 and all(
            design.matrix is self.taken.matrix and isinstance(design.fit_groups, int) and design.fit_groups == level
            for level, design in enumerate(self.counterfactuals)
        )

    def changed(self, **fields: Any) -> "WorkingModel":
        """A copy that keeps the bases, which are slow to build. The design and the groups must stay as they are."""
        copy = replace(self, **fields)
        copy.__dict__["bases"] = self.bases
        return copy

    def design_at(self, level: int | None) -> DesignMatrix:
        return self.taken if level is OBSERVED else self.counterfactuals[level]

    def raw_coefficients(self) -> dict[str, Array]:
        return {
            part.label: part.transform @ part.coefficients for part in self.group_fits if part.coefficients is not None
        }

    def refit(self, batch: Batch) -> "Fit":
        """The fit to the model's own response, which on the full sample is the stored one."""
        groups = range(len(self.group_fits))
        return batch.once(lambda: Fit(self, [self._refit_group(group, batch) for group in groups]), self)

    def _refit_group(self, group: int, batch: Batch) -> Array:
        part, response = self.group_fits[group], self.fitted_response
        if batch.full_sample and part.coefficients is not None and not is_traced(batch.weights):
            return part.coefficients[None]
        if batch.full_sample or (refitter := self._refitters[group]) is None:
            return self.fit_group(group, response, batch.weights, known=batch.full_sample)
        solution = refitter.refit(take(batch.weights, part.rows))
        if (unsettled := np.isnan(solution[:, 0])).any():
            solution[unsettled] = self.fit_group(group, response, batch.weights[unsettled])
        return solution

    @cached_property
    def _refitters(self) -> list[secant.Refitter | None]:
        return [
            secant.Refitter(basis, self.family, self.fitted_response[part.rows], part.coefficients, part.information)
            if part.coefficients is not None and part.information is not None
            else None
            for part, basis in zip(self.group_fits, self.bases, strict=True)
        ]

    def fit(self, response: Array, weights: Array, extra: Array | None = None) -> "Fit":
        """Regress a response, (n,) or (R, n), on the design and on any extra columns (R, e, n)."""
        return Fit(self, [self.fit_group(group, response, weights, extra) for group in range(len(self.group_fits))])

    def extended(self, batch: Batch, extra: Array) -> "Fit":
        """The refit with extra columns (R, e, n), found from the refit without them."""
        response, starts = self.fitted_response, enumerate(self.refit(batch.untraced).coefficients)
        return Fit(self, [self.fit_group(group, response, batch.weights, extra, start=beta) for group, beta in starts])

    def fit_group(
        self,
        group: int,
        response: Array,
        weights: Array,
        extra: Array | None = None,
        *,
        start: Array | None = None,
        known: bool = False,
    ) -> Array:
        part, basis = self.group_fits[group], self.bases[group]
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
            return solution + nan_unless(np.count_nonzero(stop_gradient(weights), axis=1) >= basis.size)
        return solution

    def dense(self, design: DesignMatrix, rows: slice | Array = slice(None)) -> Array:
        """The design (n, k) that multiplies all groups' coefficients, side by side."""
        columns, parts = design.matrix[rows].T, enumerate(self.group_fits)
        return np.vstack([part.transform.T @ columns * design.within(group, rows) for group, part in parts]).T

    def scaled(self, group: int, scales: Mapping[int | None, Array]) -> Block:
        """The sum, over some levels, of a scale (R, n) or (R, 1) times the design of one group's coefficients."""
        members: dict[int, Scaled] = {}
        for level, scale in scales.items():
            design = self.design_at(level)
            if (within := design.within(group)).any() or not members:
                scale = np.broadcast_to(scale if within.all() else scale * (1.0 * within), (len(scale), len(within)))
                if alike := members.get(id(design.matrix)):
                    scale = scale + alike.scale
                members[id(design.matrix)] = Scaled(scale, design.matrix, self.group_fits[group].transform)
        return list(members.values())

    def scores(self, residual: Array) -> list[Block]:
        """Each row's contribution to the score of each group's coefficients."""
        return [self.scaled(group, {OBSERVED: residual}) for group in range(len(self.group_fits))]

    def spanning(self, taken: Array, counterfactuals: Sequence[Array]) -> "WorkingModel":
        """The model itself if its design spans these columns, and otherwise the model with them added."""
        if all(basis.spans(taken[part.rows]) for part, basis in zip(self.group_fits, self.bases, strict=True)):
            return self
        wider = [
            DesignMatrix(side_by_side(design.matrix, columns), design.fit_groups)
            for design, columns in zip((self.taken, *self.counterfactuals), (taken, *counterfactuals), strict=True)
        ]
        group_fits = [
            GroupFit(part.label, part.rows, group_transform(wider[0], wider[1:], group, part.rows)[0])
            for group, part in enumerate(self.group_fits)
        ]
        return replace(self, taken=wider[0], counterfactuals=wider[1:], group_fits=group_fits, response=None)


@dataclass(frozen=True)
class Fit:
    """For each group, coefficients (R, k + e): those of its basis, then those of any extra columns."""

    model: WorkingModel
    coefficients: list[Array]

    def predictor(self, design: DesignMatrix, extra: Array | None = None) -> Array:
        def of(group: int) -> Array:
            transform, coefficients = self.model.group_fits[group].transform, self.coefficients[group]
            rank = transform.shape[1]
            own = coefficients if coefficients.shape[1] == rank else coefficients[:, :rank]
            shared = product(own, transform.T, design.matrix.T)
            return shared if extra is None else shared + combine(coefficients[:, rank:], extra)

        if isinstance(design.fit_groups, int):
            return of(design.fit_groups)
        return add([of(group) * design.within(group) for group in range(len(self.coefficients))])

    def mean(self, design: DesignMatrix, extra: Array | None = None) -> Array:
        return self.model.family.mean(self.predictor(design, extra))

    @cached_property
    def prediction(self) -> "Prediction":
        # A copy, so that no cycle of references keeps a batch's arrays alive.
        fit = Fit(self.model, self.coefficients)
        alike = [level for level, design in enumerate(self.model.counterfactuals) if design is self.model.taken]
        m = Prediction(lambda level: fit.mean(fit.model.design_at(level)), alike)
        if not self.model.one_group_for_each_level:
            return m
        levels = range(len(self.coefficients))
        took = [self.model.taken.within(level) for level in levels]
        return Prediction(lambda level: select(took, [m.at(a) for a in levels]) if level is OBSERVED else m.at(level))


class Prediction:
    """Values (R, n) at the treatment taken (`OBSERVED`) and under each level, computed when first needed."""

    def __init__(self, compute: Callable[[int | None], Array], alike: Sequence[int] = ()) -> None:
        self._compute = compute
        self._alike = alike  # levels that change nothing
        self._known: dict[int | None, Array] = {}

    @property
    def taken(self) -> Array:
        return self.at(OBSERVED)

    def at(self, level: int | None) -> Array:
        level = OBSERVED if level in self._alike else level
        if level not in self._known:
            self._known[level] = self._compute(level)
        return self._known[level]


def group_transform(
    taken: DesignMatrix, counterfactuals: list[DesignMatrix], group: int, rows: Array
) -> tuple[Array, list[int], list[int]]:
    """`transform_for` a group that is fitted to these rows, and predicts under every level."""
    designs = counterfactuals or [taken]
    return transform_for(
        taken.matrix, rows, lambda: [(design.matrix, np.flatnonzero(design.within(group))) for design in designs]
    )


def nan_unless(valid: Array) -> Array:
    """A column (R, 1) of 0 and NaN. Added to a result, it marks the replicates that are not valid as failed."""
    return np.where(valid, 0.0, np.nan)[:, None]
