"""Fitting the working models that a study describes."""

from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.formulas.formula import main_effects
from drflow.data.matrix import Matrices
from drflow.data.rows import Rows
from drflow.data.sample import Levels, Sample
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.models import cross_fitting as learning
from drflow.models import supplied
from drflow.models.building import among, fitted_to, working_model
from drflow.models.mechanisms.binary import BinaryTreatment
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.mechanisms.multinomial import LearnedLevels, MultiTreatment
from drflow.models.regression import FitGroups, WorkingModel
from drflow.models.specification import POOLED, Interventions, Specification
from drflow.results.notes import CAUTION, INFO

# The log odds of a risk within 1e-9 of 0 or 1.
CERTAIN = 20.7


def fit_outcome_model(model: WorkingModel, outcome: Array, sample: Sample) -> WorkingModel:
    model = fitted_to(model, outcome, sample.sampling.weights)
    notes = list(model.notes)
    for part, basis in zip(model.group_fits, model.bases, strict=True):
        where = among(part.label)
        if len(part.rows) and np.ptp(outcome[part.rows]) == 0:
            text = f"The outcome never varies{where}, so the {model.name} predicts that constant."
            notes.append(model.name.note(f"{text} Do not rely on the intervals there.", CAUTION, f"constant{where}"))
        elif model.family_name == "binomial" and (
            extreme := int((np.abs(basis.columns @ part.coefficients) > CERTAIN).sum())
        ):
            text = (
                f"The {model.name} is separated{where}: it fits a risk of 0 or 1 to {count(extreme, 'row')}. Its "
                "predictions are used as they are, but standard errors may be too small. Consider fewer terms."
            )
            # A rare level without events does little harm.
            narrows = f"the {model.name.kind} is separated" * (extreme > len(part.rows) / 2)
            notes.append(model.name.note(text, CAUTION, f"separated{where}", narrows))
    return model.changed(notes=notes)


def fit_regression(
    specification: Specification,
    rows: Rows,
    outcome: Array,
    sample: Sample,
    fit_groups: FitGroups = POOLED,
    interventions: Interventions = ({},),
) -> Any:
    """The regression of an outcome, among those for whom it was observed."""
    observed = ~np.isnan(outcome)
    if specification.is_column:
        arms = sample.arms if len(interventions) > 1 else None
        return supplied.predictions(specification, sample.family, rows, outcome, arms)
    if specification.learner:
        task = learning.task(specification, sample.family, rows, observed, fit_groups, interventions)
        return learning.learn([task], {0: outcome}, specification, rows, sample)[0]
    model = specification.build(sample.family, rows, observed, fit_groups, interventions)
    return fit_outcome_model(model, outcome, sample)


def fit_treatment(specification: Specification, rows: Rows, levels: Levels, sample: Sample) -> Mechanism:
    """The model of a discrete treatment."""
    binary, codes, weights = len(levels.labels) == 2, np.maximum(levels.codes, 0), sample.sampling.weights
    family, response = "binomial" if binary else "multinomial", 1.0 * codes
    model: Any
    if specification.is_column:
        model = supplied.probabilities(specification, rows, levels, sample.sampling)
    elif specification.learner:
        task = learning.task(specification, family, rows, rows.included)
        task = task if binary else replace(task, classes=len(levels.labels))
        model = learning.learn([task], {0: response}, specification, rows, sample)[0]
    elif binary:
        model = fitted_to(specification.build(family, rows, rows.included), response, weights)
    else:
        return MultiTreatment(specification.build(family, rows, rows.included), codes, levels.labels).fitted(weights)
    return BinaryTreatment(model, response) if binary else LearnedLevels(model, codes, levels.labels)


def fit_response(
    specification: Specification,
    rows: Rows,
    observed: Array,
    sample: Sample,
    fit_groups: FitGroups,
    interventions: Interventions = ({},),
) -> Missingness:
    """The model of staying observed."""
    modelled, response = _modelled(rows.included, observed, fit_groups), 1.0 * observed
    if not modelled.any():
        specification = replace(specification, formula=main_effects([]), notes=())
    elif specification.is_column:
        levels = Levels("", ["missing", "observed"], 1 * observed)
        given = supplied.probabilities(specification, rows, levels, sample.sampling, len(interventions))
        return Missingness(given, response, rows.included)  # type: ignore[arg-type]
    elif specification.learner:
        loses = _loses(modelled, fit_groups)
        predicted = rows.included if loses else modelled
        task = learning.task(specification, "binomial", rows, modelled, fit_groups, interventions, predicted)
        learned: Any = learning.learn([task], {0: response}, specification, rows, sample)[0]
        return Missingness(learned, response, modelled, loses)
    matrices = specification.matrices(rows, interventions)
    return missingness_model(specification, matrices, rows.included, observed, sample, fit_groups)


def _modelled(at_risk: Array, observed: Array, fit_groups: FitGroups) -> Array:
    """Those at risk, in the groups that lose somebody."""
    assigned = np.broadcast_to(fit_groups.taken, len(observed))
    return at_risk & np.isin(assigned, np.unique(assigned[at_risk & ~observed]))


def _loses(modelled: Array, fit_groups: FitGroups) -> list[bool]:
    return [bool((modelled & (fit_groups.taken == group)).any()) for group in fit_groups.counterfactuals or ()]


def missingness_model(
    specification: Specification,
    matrices: Matrices,
    at_risk: Array,
    observed: Array,
    sample: Sample,
    fit_groups: FitGroups,
) -> Missingness:
    """A group that loses nobody gets no model."""
    name, modelled, notes = specification.name, _modelled(at_risk, observed, fit_groups), []
    for group, label in enumerate(fit_groups.labels):
        if not (modelled & (fit_groups.taken == group)).any():
            text = f"Nobody is missing{among(label)}, so the {name} gives a probability of 1."
            notes.append(name.note(text, INFO, f"nobody missing{among(label)}"))
    loses = _loses(modelled, fit_groups)
    predicted = at_risk if loses else modelled
    model = working_model(name, str(specification.formula), "binomial", matrices, modelled, predicted, fit_groups)
    model = fitted_to(replace(model, notes=model.notes + notes), observed * 1.0, sample.sampling.weights)
    return Missingness(model, observed * 1.0, modelled, loses)
