"""Setting up a working model from its design matrices, and fitting it to the full sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drflow.data.matrix import Matrices
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array, secant
from drflow.models.regression import DesignMatrix, FitGroups, GroupFit, WorkingModel, group_transform
from drflow.results.notes import CAUTION, INFO, SERIOUS, ModelName, Note


def designs_of(matrices: Matrices, at_risk: Array, fit_groups: FitGroups) -> tuple[DesignMatrix, list[DesignMatrix]]:
    """At the treatment taken, and under each level. A level that changes nothing shares the first one's object."""

    def design(matrix: Array, groups: Array | int) -> DesignMatrix:
        return DesignMatrix(matrix, groups if at_risk.all() else np.where(at_risk, groups, -1))

    taken, matrix_by_level = design(matrices.observed, fit_groups.taken), matrices.counterfactual
    if fit_groups.counterfactuals is not None:
        return taken, [design(matrix, fit_groups.counterfactuals[a]) for a, matrix in enumerate(matrix_by_level)]
    return taken, [taken if matrix is taken.matrix else design(matrix, fit_groups.taken) for matrix in matrix_by_level]


def among(label: str) -> str:
    """How a note names a group of the fit."""
    return f" among {label}" if label else ""


def working_model(
    name: ModelName, formula: str, family: str, matrices: Matrices, fitted: Array, at_risk: Array, fit_groups: FitGroups
) -> WorkingModel:
    """A model to be fitted to the rows `fitted` and to predict for those `at_risk`; not yet fitted."""
    taken, counterfactuals = designs_of(matrices, at_risk, fit_groups)
    parts, notes = [], list(matrices.notes)
    for group, label in enumerate(fit_groups.labels):
        rows = np.flatnonzero(fitted & taken.within(group))
        transform, aliased, unidentified = group_transform(taken, counterfactuals, group, rows)
        parts.append(GroupFit(label, rows, transform))
        if len(rows):
            notes += _rank_notes(name, parts[-1], matrices, aliased, unidentified)
    terms = [":".join(origin.factors) for origin in matrices.origins]
    return WorkingModel(
        name, formula, family, matrices.names, taken, counterfactuals, parts, None, notes, matrices.categorical, terms
    )


def _rank_notes(
    name: ModelName, part: GroupFit, matrices: Matrices, aliased: list[int], unidentified: list[int]
) -> Iterator[Note]:
    where = among(part.label)
    if redundant := [matrices.names[index] for index in aliased if index not in unidentified]:
        text = f"The {name} leaves out {listing(redundant)}: constant, or determined by earlier terms."
        yield name.note(f"{text} No estimate changes.", INFO, f"leaves out {redundant}")
    if lacking := [matrices.names[index] for index in unidentified]:
        remedy = "Merge rare levels" if set(lacking) & set(matrices.categorical) else "Leave that term out"
        text = (
            f"The {name} cannot estimate {listing(lacking)}{where}, so its predictions are not identified for the rows "
            f"that need it; they are set near the other predictions. {remedy}, or exclude those rows with 'subset'."
        )
        yield name.note(text, SERIOUS, f"cannot estimate {lacking}{where}")
    subjects = len(part.rows) if matrices.counts is None else matrices.counts[part.rows].sum()
    if 1 < (rank := part.transform.shape[1]) > subjects / 3:
        text = f"The {name} fits {count(rank, 'coefficient')} to only {count(subjects, 'subject')}{where}."
        yield name.note(f"{text} Standard errors will be too small: use fewer terms.", CAUTION, f"few{where}")


def fitted_to(model: WorkingModel, response: Array, weights: Array) -> WorkingModel:
    """The model with its full-sample fit stored."""
    response = np.nan_to_num(response)
    with np.errstate(all="ignore"):
        fit = model.fit(response, weights[None])
    if not all(np.isfinite(coefficients).all() for coefficients in fit.coefficients):
        raise InputError(f"The {model.name} did not converge. Use fewer terms, or look for extreme values in them.")
    parts = []
    for part, basis, coefficients in zip(model.group_fits, model.bases, fit.coefficients, strict=True):
        parts.append(replace(part, coefficients=coefficients[0]))
        if secant.pays(basis, model.family):
            shares = weights[part.rows] / weights[part.rows].sum()
            curvature = shares * model.family.mu_eta(model.family.mean(coefficients @ basis.columns.T))
            if np.linalg.cond(information := basis.gram(curvature)[0]) < secant.LARGEST_CONDITION:
                parts[-1] = replace(parts[-1], information=information)
    return model.changed(group_fits=parts, response=response)
