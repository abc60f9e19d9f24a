"""The design of a study's `target_model`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from pandas.api.types import union_categoricals

from drflow.data.formulas.formula import Formula, explained
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import Matrices, design_matrices
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.tables.columns import Column, is_missing, pick
from drflow.errors import InputError, count, listing
from drflow.inference.cells import Cell
from drflow.inference.estimation import Estimand
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import orthonormalise, triangle
from drflow.inference.solvers.losses import FAMILIES, Family
from drflow.inference.terms import Term, mean_terms
from drflow.models.sequential.problem import Outcome, Problem, Step, TargetDesign
from drflow.models.specification import Interventions


def target_matrices(
    formula: Formula, rows: Rows, interventions: Interventions, source: str = "'target_model'"
) -> Matrices:
    """Unlike a working model, a target may have neither gaps nor aliased columns: they would change its meaning."""
    with explained(source):
        for reference in formula.references:
            if gaps := int(is_missing(rows.value(reference)).sum()):
                raise InputError(
                    f"the column {reference.name!r} is missing in {count(gaps, 'row')}. Fill the gaps, or set "
                    "'missing_covariates: drop'."
                )
        matrices = design_matrices(formula, rows, interventions)
        stacked = np.vstack([triangle(design) for design in matrices.counterfactual])
        if aliased := orthonormalise(triangle(stacked))[1]:
            raise InputError(
                f"{listing(matrices.names[index] for index in aliased)} is constant, or determined by the other "
                "terms, so it has no coefficient of its own. Remove it."
            )
    return matrices


def stacked_designs(formula: Formula, rows: Rows, interventions: Interventions) -> tuple[list[Term], list[Array]]:
    """The design under each intervention, coded on all of them together, since no one of them is what was observed."""
    repeated = np.tile(np.arange(len(rows.included)), len(interventions))

    @cache
    def read(reference: Reference) -> Column:
        if reference not in interventions[0]:
            return pick(rows.read(reference), repeated)
        columns = [intervention[reference] for intervention in interventions]
        return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else union_categoricals(columns)

    stacked = Rows(read, np.ones(len(repeated), dtype=bool), rows.sampling.take(repeated))
    matrices = target_matrices(formula, stacked, [{}])
    return matrices.coefficients, np.split(matrices.observed, len(interventions))


@dataclass(frozen=True)
class BaselineTarget:
    """A regression of an outcome on baseline columns: a target model, the groups' means, or one mean."""

    terms: list[Term]
    design: Array
    link: Family | None = None

    def problem(self, steps: Sequence[Step], visit: str | float | None = None) -> Problem:
        """For the outcome that the last of these steps reveals."""
        y, target_design = steps[-1].model.fitted_response, TargetDesign(self.design, [self.design])
        outcome = Outcome(y, [target_design] * len(steps), self.design)
        return Problem(Estimand(self.terms, Cell(visit)), steps, [outcome], [(self.design, 1.0)], self.link)


def baseline_target(formula: Formula | None, rows: Rows, sample: Sample) -> BaselineTarget:
    if formula is not None:
        matrices = target_matrices(formula, rows, [{}])
        return BaselineTarget(matrices.coefficients, matrices.observed, FAMILIES[sample.family])
    return means_target(sample)


def means_target(sample: Sample) -> BaselineTarget:
    if sample.arms is None:
        return BaselineTarget(mean_terms(sample.family), np.ones((sample.sampling.size, 1)))
    return BaselineTarget(mean_terms(sample.family, sample.arms.labels, sample.arms.reference), sample.arms.indicators)
