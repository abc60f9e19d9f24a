"""Working models that are learners, from a study's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drflow.data import roles
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.study import limits
from drflow.data.study.models import Learner
from drflow.data.study.schema import Learnable
from drflow.data.tables.columns import as_category
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.models.building import designs_of
from drflow.models.learning.folds import assign_folds
from drflow.models.learning.learned import Learned
from drflow.models.regression import FitGroups
from drflow.models.specification import POOLED, Interventions, Specification

if TYPE_CHECKING:
    from drflow.models.learning.crossfit import Shares, Task


def task(
    specification: Specification,
    family: str,
    rows: Rows,
    fitted: Array,
    fit_groups: FitGroups = POOLED,
    interventions: Interventions = ({},),
    predicted: Array | None = None,
) -> "Task":
    """Beside a learner, a plain formula is cross-fitted too, as the learner `glm`."""
    from drflow.models.learning.crossfit import Task

    matrices = specification.matrices(rows, interventions)
    intercepts = int(() in specification.formula.terms)
    # By identity, so that levels which shared a matrix still do.
    cut = {id(x): np.ascontiguousarray(x[:, intercepts:]) for x in (matrices.observed, *matrices.counterfactual)}
    counterfactual = [cut[id(x)] for x in matrices.counterfactual]
    matrices = replace(matrices, observed=cut[id(matrices.observed)], counterfactual=counterfactual)
    taken, counterfactuals = designs_of(matrices, rows.included if predicted is None else predicted, fit_groups)
    name, formula = specification.name, str(specification.formula)
    learner = specification.learner or Learner(learner="glm")
    return Task(name, formula, family, learner, taken, counterfactuals, fit_groups.labels, fitted, matrices.notes)


def learn(
    tasks: Sequence["Task"],
    outcomes: Mapping[int, Array],
    specification: Specification,
    rows: Rows,
    sample: Sample,
    shares: "Shares" = (None,),
) -> list[Learned]:
    from drflow.models.learning.crossfit import cross_fit

    study = specification.study
    assert isinstance(study, Learnable)
    return cross_fit(tasks, outcomes, shares, folds_of(study, rows, sample), sample.sampling.weights, study.seed)


def folds_of(study: Learnable, rows: Rows, sample: Sample) -> Array:
    """(repeats, n)."""
    if isinstance(study.folds, int):
        folds = assign_folds(_fold_strata(sample), sample.sampling.cluster, study.folds, study.repeats, study.seed)
    else:
        folds = as_category(roles.complete(lambda name: rows.read(Reference(name)), "folds", study.folds)).codes[None]
        if (number := int(folds.max()) + 1) > limits.FOLDS:
            raise InputError(
                f"The column {study.folds!r} has {number:,} values, more than the limit of {limits.FOLDS} folds. Give "
                f"'folds' as a number. To keep each value's rows in one fold, also set 'cluster: {study.folds}'."
            )
        cluster = sample.sampling.cluster
        split = cluster is not None and len(np.unique(cluster * number + folds[0])) > cluster.max() + 1
        if not folds.any() or split or study.repeats > 1:
            raise InputError(f"{study.folds!r} must hold several folds, with whole clusters and no 'repeats'.")
    return folds


def _fold_strata(sample: Sample) -> Array:
    """What the folds are balanced on, as one number that sorts by treatment, then visits observed, then event."""
    treatment = sample.arms.codes if sample.arms else sample.treated_visits
    visits_observed = np.sum(sample.observed, axis=0)
    event = np.nan_to_num(sample.outcomes[-1]) > 0.5 if sample.family == "binomial" else 0
    within_treatment, per_treatment = 2 * visits_observed + event, 2 * (len(sample.outcomes) + 1)
    return within_treatment if treatment is None else treatment * per_treatment + within_treatment
