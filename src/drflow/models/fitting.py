"""Fitting the working models that a study describes."""

from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.formulas.formula import main_effects
from drflow.data.matrix import Matrices, Rows
from drflow.data.sample import Levels, Sample
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.models import cross_fitting as learning
from drflow.models import supplied
from drflow.models.building import fitted_to, working_model
from drflow.models.mechanisms.binary import BinaryTreatment
from drflow.models.mechanisms.mechanism import Gate
from drflow.models.mechanisms.missingness import Response
from drflow.models.mechanisms.multinomial import LearnedLevels, MultiTreatment
from drflow.models.regression import Strata, WorkingModel
from drflow.models.specification import POOLED, Settings, Specification
from drflow.results.notes import CAUTION, INFO

# The log odds of a risk within 1e-9 of 0 or 1.
CERTAIN = 20.7


def fit_outcome_model(model: WorkingModel, outcome: Array, sample: Sample) -> WorkingModel:
    model = fitted_to(model, outcome, sample.units.weights)
    notes = list(model.notes)
    for part, basis in zip(model.parts, model.bases, strict=True):
        where = f" among {part.label}" if part.label else ""
        if len(part.rows) and np.ptp(outcome[part.rows]) == 0:
            text = f"The outcome never varies{where}, so the {model.name} predicts that constant."
            notes.append(model.name.note(f"{text} Do not rely on the intervals there.", CAUTION, f"constant{where}"))
        elif model.family_name == "binomial" and (
            extreme := int((np.abs(basis.columns @ part.coefficients) > CERTAIN).sum())
        ):
            notes.append(
                model.name.note(
                    f"The {model.name} is separated{where}: it fits a risk of 0 or 1 to {count(extreme, 'row')}. Its "
                    "predictions are used as they are, but standard errors may be too small. Consider fewer terms.",
                    CAUTION,
                    topic=f"separated{where}",
                )
            )
    return model.changed(notes=notes)


def fit_regression(
    specification: Specification,
    rows: Rows,
    outcome: Array,
    sample: Sample,
    strata: Strata = POOLED,
    settings: Settings = ({},),
) -> Any:
    """The regression of an outcome, among those for whom it was observed."""
    seen = ~np.isnan(outcome)
    if specification.is_column:
        return supplied.predictions(specification, sample.family, rows, outcome, sample.arms if settings[1:] else None)
    if specification.learner:
        task = learning.task(specification, sample.family, rows, seen, strata, settings)
        return learning.learn([task], {0: outcome}, specification, rows, sample)[0]
    return fit_outcome_model(specification.build(sample.family, rows, seen, strata, settings), outcome, sample)


def fit_treatment(specification: Specification, rows: Rows, levels: Levels, sample: Sample) -> Gate:
    """The gate of a discrete treatment."""
    binary, codes, weights = len(levels.labels) == 2, np.maximum(levels.codes, 0), sample.units.weights
    family, response = "binomial" if binary else "multinomial", 1.0 * codes
    model: Any
    if specification.is_column:
        model = supplied.probabilities(specification, rows, levels, sample.units)
    elif specification.learner:
        task = replace(
            learning.task(specification, family, rows, rows.included), classes=0 if binary else len(levels.labels)
        )
        model = learning.learn([task], {0: response}, specification, rows, sample)[0]
    elif binary:
        model = fitted_to(specification.build(family, rows, rows.included), response, weights)
    else:
        return MultiTreatment(specification.build(family, rows, rows.included), codes, levels.labels).fitted(weights)
    return BinaryTreatment(model, response) if binary else LearnedLevels(model, codes, levels.labels)


def fit_response(
    specification: Specification, rows: Rows, stayed: Array, sample: Sample, strata: Strata, settings: Settings = ({},)
) -> Response:
    """The gate of staying observed."""
    modelled, response = _modelled(rows.included, stayed, strata), 1.0 * stayed
    if not modelled.any():
        specification = replace(specification, formula=main_effects([]), notes=())
    elif specification.is_column:
        levels = Levels("", ["missing", "observed"], 1 * stayed)
        given = supplied.probabilities(specification, rows, levels, sample.units, len(settings))
        return Response(given, response, rows.included)  # type: ignore[arg-type]
    elif specification.learner:
        task = learning.task(specification, "binomial", rows, modelled, strata, settings, modelled)
        return Response(learning.learn([task], {0: response}, specification, rows, sample)[0], response, modelled)  # type: ignore[arg-type]
    return response_gate(specification, specification.matrices(rows, settings), rows.included, stayed, sample, strata)


def _modelled(at_risk: Array, stayed: Array, strata: Strata) -> Array:
    assigned = np.broadcast_to(strata.taken, len(stayed))
    return at_risk & np.isin(assigned, np.unique(assigned[at_risk & ~stayed]))


def response_gate(
    specification: Specification, matrices: Matrices, at_risk: Array, stayed: Array, sample: Sample, strata: Strata
) -> Response:
    """A stratum that loses nobody gets no model."""
    modelled, notes = _modelled(at_risk, stayed, strata), []
    for stratum, label in enumerate(strata.labels):
        if not (modelled & (strata.taken == stratum)).any():
            where = f" among {label}" if label else ""
            text = f"Nobody is missing{where}, so the {specification.name} gives a probability of 1."
            notes.append(specification.name.note(text, INFO, f"nobody missing{where}"))
    model = working_model(
        specification.name, str(specification.formula), "binomial", matrices, modelled, modelled, strata
    )
    model = fitted_to(replace(model, notes=model.notes + notes), stayed * 1.0, sample.units.weights)
    return Response(model, stayed * 1.0, modelled)
