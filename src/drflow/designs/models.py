"""Building the working models that a study describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drflow.designs.sample import Levels, Sample
from drflow.errors import InputError, count
from drflow.notes import CAUTION, Note
from drflow.nuisance.gates.response import Response
from drflow.nuisance.matrix import Matrices, Rows, design_matrices
from drflow.nuisance.regression import Fit, Strata, WorkingModel, fitted_to, working_model
from drflow.numerics import Array
from drflow.study.expression import Reference
from drflow.study.formula import Formula, explained, main_effects, parse_formula
from drflow.study.schema import Study, Visit
from drflow.tables.columns import Column
from drflow.tables.table import Table

Settings = Sequence[Mapping[Reference, Column]]
POOLED = Strata()


@dataclass(frozen=True)
class Specification:
    """A working model as the study states it."""

    name: str  # for messages: "propensity model"
    source: str  # the key that gave the formula
    formula: Formula
    gaps: str = "error"
    notes: tuple[Note, ...] = ()
    stated: bool = True  # as a formula, and not left to the default

    def matrices(self, rows: Rows, settings: Settings = ()) -> Matrices:
        with explained(self.source):
            matrices = design_matrices(self.formula, rows, settings, self.gaps)
        return replace(matrices, notes=[*self.notes, *matrices.notes])

    def build(
        self, family: str, rows: Rows, fitted: Array, strata: Strata = POOLED, settings: Settings = ()
    ) -> WorkingModel:
        matrices = self.matrices(rows, settings)
        return working_model(self.name, str(self.formula), family, matrices, fitted, rows.included, strata)


def specify(
    table: Table,
    study: Study,
    key: str,
    barred: Mapping[str, str],
    modelled: str | None = None,
    visit: Visit | None = None,
) -> Specification:
    """The visit's model under `key`, or else the study's, or else the covariates.

    `barred` gives the columns that it must not use, and what each is. `modelled` may stand left of `~`.
    """
    text, name = getattr(visit, key, None) or getattr(study, key), key.replace("_", " ")
    if text is not None:
        formula = checked_formula(table, text, repr(key), barred, modelled)
        return Specification(name, repr(key), formula, study.missing_covariates)
    unadjusted = Note(f"The {name} has no baseline covariates to adjust for. Set 'covariates' or {key!r}.", CAUTION)
    formula = check_columns(table, main_effects(study.covariates or []), "'covariates'", barred)
    notes = (unadjusted,) if study.covariates is None else ()
    return Specification(name, "'covariates'", formula, study.missing_covariates, notes, stated=False)


def checked_formula(
    table: Table, text: str, source: str, barred: Mapping[str, str], modelled: str | None = None
) -> Formula:
    with explained(source):
        formula = parse_formula(text)
        if modelled is not None and formula.response not in (None, modelled):
            raise InputError(f"this is a model for {modelled!r}, not {formula.response!r}. Give the right side only.")
    return check_columns(table, formula, source, barred)


def check_columns(table: Table, formula: Formula, source: str, barred: Mapping[str, str]) -> Formula:
    with explained(source):
        for reference in formula.references:
            table.require(reference.name)
            if reference.name in barred and reference == Reference(reference.name):
                raise InputError(
                    f"{reference.name!r} is {barred[reference.name]}, so it cannot be used here. Remove it."
                )
    return formula


def by_level(formula: Formula, levels: Levels | None, counterfactual: bool = False) -> Strata:
    """A formula that does not name the arms is fitted in each of them."""
    if levels is None or formula.names(levels.column):
        return POOLED
    return Strata(levels.described, levels.codes, range(len(levels.labels)) if counterfactual else None)


def fit_outcome_model(model: WorkingModel, outcome: Array, sample: Sample) -> WorkingModel:
    model = fitted_to(model, outcome, sample.units.weights)
    notes = list(model.notes)
    with np.errstate(all="ignore"):
        fitted = Fit(model, [part.coefficients[None] for part in model.parts]).prediction.taken[0]  # type: ignore[index]
    for part in model.parts:
        where, own = f" among {part.label}" if part.label else "", fitted[part.rows]
        if len(part.rows) and np.ptp(outcome[part.rows]) == 0:
            notes.append(Note(f"The outcome never varies{where}, so the {model.name} predicts that constant.", CAUTION))
        elif model.family_name == "binomial" and (extreme := int((np.minimum(own, 1 - own) < 1e-9).sum())):
            notes.append(
                Note(
                    f"The {model.name} is separated{where}: it fits a risk of 0 or 1 to {count(extreme, 'row')}. Its "
                    "predictions are used as they are, but standard errors may be too small. Consider fewer terms.",
                    CAUTION,
                )
            )
    return replace(model, notes=notes)


def fit_observed(
    specification: Specification,
    rows: Rows,
    outcome: Array,
    sample: Sample,
    strata: Strata = POOLED,
    settings: Settings = ({},),
) -> WorkingModel:
    """The regression of an outcome, among those for whom it was observed."""
    model = specification.build(sample.family, rows, ~np.isnan(outcome), strata, settings)
    return fit_outcome_model(model, outcome, sample)


def fit_response(
    specification: Specification, rows: Rows, stayed: Array, sample: Sample, strata: Strata, settings: Settings = ({},)
) -> Response:
    """The gate of staying observed."""
    if stayed[rows.included].all():
        specification = replace(specification, formula=main_effects([]), notes=())
    return response_gate(specification, specification.matrices(rows, settings), rows.included, stayed, sample, strata)


def response_gate(
    specification: Specification, matrices: Matrices, at_risk: Array, stayed: Array, sample: Sample, strata: Strata
) -> Response:
    """A stratum that loses nobody gets no model."""
    assigned, notes = np.broadcast_to(strata.taken, len(stayed)), []
    modelled = at_risk & np.isin(assigned, np.unique(assigned[at_risk & ~stayed]))
    for stratum, label in enumerate(strata.labels):
        if not modelled[assigned == stratum].any():
            where = f" among {label}" if label else ""
            notes.append(Note(f"Nobody is missing{where}, so the {specification.name} gives a probability of 1."))
    model = working_model(
        specification.name, str(specification.formula), "binomial", matrices, modelled, modelled, strata
    )
    model = fitted_to(replace(model, notes=model.notes + notes), stayed * 1.0, sample.units.weights)
    return Response(model, stayed * 1.0, modelled)
