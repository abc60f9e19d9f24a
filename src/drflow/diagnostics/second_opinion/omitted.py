"""Naming what a regression missed: forward selection, by BIC, among simple terms in what the trees used."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from drflow.data.tables.columns import label
from drflow.diagnostics.second_opinion.boosting import Correction
from drflow.diagnostics.second_opinion.inputs import Covariate, Inputs
from drflow.diagnostics.spans import beyond, new_directions, orthonormal, products, what_remains
from drflow.inference.solvers import Array
from drflow.models.mechanisms.dose import Dose

MOST_COVARIATES = 8
MOST_TERMS = 10
MOST_ROWS = 5_000
SPLINE_DF = 5


@dataclass(frozen=True)
class Omitted:
    term: str  # as in a formula
    covariates: tuple[str, ...]
    has_treatment: bool
    share: float = 0.0  # of the residual variance, which it explains


def omitted_terms(correction: Correction) -> list[Omitted]:
    """Best first."""
    inputs, model = correction.inputs, correction.inputs.step.model
    kept = np.linspace(0, len(correction.rows) - 1, min(len(correction.rows), MOST_ROWS)).astype(int)
    rows, root = correction.rows[kept], np.sqrt(correction.weights[kept])[:, None]
    matrix = inputs.matrix(None)[rows]
    # A term that is added to a formula gets a coefficient in each group that is fitted apart.
    groups = (matrix[:, -2:-1] == np.unique(matrix[:, -2])) * root
    basis = orthonormal(model.dense(model.taken, rows) * root)
    residual = beyond(basis, correction.residual[kept] * root[:, 0])
    whole, suspects = residual @ residual, correction.most_used[:MOST_COVARIATES]
    smooth = _added(basis, _candidates(inputs, suspects, matrix), groups)
    cuts = [cut for at in suspects if (cut := _Cuts.of(inputs.covariates[at], matrix[:, at], root))]
    newest = basis
    chosen: list[Omitted] = []
    while len(chosen) < MOST_TERMS:
        cuts = [cut.beyond(newest) for cut in cuts]
        steps = _added(basis, (cut.best(residual) for cut in cuts), groups)
        candidates = smooth | steps
        explained = {term: np.sum((residual @ added) ** 2) for term, added in candidates.items()}
        # Beside its coefficients, a term pays for having been picked from many, and a step for its threshold.
        gains = {
            term: -len(rows) * np.log(max(1 - explained[term] / (residual @ residual), 1e-12))
            - (added.shape[1] + 1 + 2 * (term in steps)) * np.log(len(rows))
            for term, added in candidates.items()
        }
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or not gains[best] > 0:
            break
        newest = candidates[best]
        chosen.append(replace(best, share=float(explained[best] / whole)))
        basis, residual = np.hstack([basis, candidates[best]]), beyond(candidates[best], residual)
        smooth = {term: new_directions(candidates[best], added) for term, added in smooth.items() if term != best}
    return chosen


def _added(basis: Array, terms: Iterable[tuple[Omitted, Array]], groups: Array) -> dict[Omitted, Array]:
    """What each term would add to the basis. One pass over the basis serves them all."""
    whole = {term: products(columns, groups) for term, columns in terms}
    if not whole:
        return {}
    ends = np.cumsum([columns.shape[1] for columns in whole.values()])
    rests = np.split(beyond(basis, np.hstack(list(whole.values()))), ends[:-1], axis=1)
    return {term: what_remains(rest, whole[term]) for term, rest in zip(whole, rests, strict=True)}


def _candidates(inputs: Inputs, suspects: list[int], matrix: Array) -> Iterator[tuple[Omitted, Array]]:
    from formulaic.transforms import natural_cubic_spline

    main = {inputs.covariates[at].name: _columns(inputs.covariates[at], matrix[:, at]) for at in suspects}
    single: list[tuple[str, str, Array]] = [(name, name, columns) for name, columns in main.items()]
    for name, x in main.items():
        if x.shape[1] == 1 and (distinct := len(np.unique(x))) > 2:
            single.append((f"I({name}**2)", name, x**2))
            if distinct > 2 * SPLINE_DF:
                spline = natural_cubic_spline(x[:, 0], df=SPLINE_DF, constraints="center")
                single.append(
                    (f"cr({name}, df={SPLINE_DF}, constraints='center')", name, np.column_stack(list(spline.values())))
                )
    for term, name, columns in single:
        yield Omitted(term, (name,), False), columns
    for first, second in combinations(main, 2):
        if main[first].shape[1] * main[second].shape[1] <= 20:
            yield Omitted(f"{first}:{second}", (first, second), False), products(main[first], main[second])
    if inputs.treatment and len(inputs.step.model.group_fits) == 1:
        is_dose, treatment = isinstance(inputs.step.mechanisms[0], Dose), matrix[:, -1:]
        columns = treatment if is_dose else 1.0 * (treatment == np.unique(treatment)[1:])
        spelling = inputs.treatment if columns.shape[1] == 1 else f"C({inputs.treatment})"
        for term, name, other in single:
            yield Omitted(f"{spelling}:{term}", (name,), True), products(columns, other)
        if is_dose:
            yield Omitted(f"I({spelling}**2)", (), True), treatment**2


@dataclass(frozen=True)
class _Cuts:
    """The thresholds at which a covariate could have a step, each with the indicator of the rows below it."""

    name: str
    x: Array
    root: Array
    order: Array
    places: Array  # in that order
    size: Array  # each indicator's sum of squares
    spanned: Array | float = 0.0  # and the part of it that the basis explains

    @classmethod
    def of(cls, covariate: Covariate, values: Array, root: Array) -> "_Cuts | None":
        x = _columns(covariate, values)[:, 0]
        order = np.argsort(x, kind="stable")
        places = np.flatnonzero(np.diff(x[order]) > 0)
        places = places[(places >= 10) & (places < len(x) - 10)]
        if covariate.levels or len(np.unique(x)) < 3 or not len(places):
            return None
        return cls(covariate.name, x, root, order, places, np.cumsum(root[order, 0] ** 2)[places])

    def _products(self, columns: Array) -> Array:
        return np.cumsum((columns * self.root)[self.order], axis=0)[self.places]

    def beyond(self, directions: Array) -> "_Cuts":
        """After these have joined the basis."""
        return replace(self, spanned=self.spanned + (self._products(directions) ** 2).sum(axis=1))

    def best(self, residual: Array) -> tuple[Omitted, Array]:
        """The threshold that explains most, with as few digits as split the rows in the same way."""
        left = np.maximum(self.size - self.spanned, 1e-9 * self.size[-1])
        at = self.places[np.argmax(self._products(residual[:, None])[:, 0] ** 2 / left)]
        low, high = self.x[self.order[at : at + 2]]
        cut = next(cut for digits in range(-15, 330) if low <= (cut := round(float(low + high) / 2, digits)) < high)
        return Omitted(f"I({self.name} > {label(cut)})", (self.name,), False), 1.0 * (self.x > cut)[:, None]


def _columns(covariate: Covariate, values: Array) -> Array:
    if covariate.levels:
        return 1.0 * (values[:, None] == np.arange(1, max(covariate.levels, 2)))
    known = values[~np.isnan(values)]
    return np.where(np.isnan(values), known.mean() if len(known) else 0.0, values)[:, None]
