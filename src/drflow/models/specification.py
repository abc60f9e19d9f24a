"""A working model as a study states it: its formula, its learner, and who shares its coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from drflow.data.formulas.formula import Formula, explained, main_effects, minding_odd_names, parse_formula, sum_of
from drflow.data.formulas.vocabulary import SHIFTS, Reference
from drflow.data.matrix import Matrices, design_matrices
from drflow.data.rows import Rows
from drflow.data.sample import Levels
from drflow.data.study.models import Learner
from drflow.data.study.schema import Study, Visit
from drflow.data.tables.columns import Column
from drflow.data.tables.table import Table
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.models.building import working_model
from drflow.models.regression import FitGroups, WorkingModel
from drflow.results.notes import CAUTION, ModelName, Note

Interventions = Sequence[Mapping[Reference, Column]]
POOLED = FitGroups()


@dataclass(frozen=True)
class Specification:
    """A working model as the study states it."""

    name: ModelName
    source: str  # the key that gave the formula
    formula: Formula
    study: Study
    notes: tuple[Note, ...] = ()
    stated: bool = True  # as a formula, and not left to the default
    learner: Learner | None = None

    @property
    def is_column(self) -> bool:
        return self.learner is not None and self.learner.column is not None

    def for_response(self, treatment: Formula) -> "Specification":
        """The default response model beside this propensity model: the treatment, and the same terms and learner."""
        name, learner = replace(self.name, key="response_model"), None if self.is_column else self.learner
        return replace(self, name=name, formula=treatment + self.formula, learner=learner, notes=())

    def matrices(self, rows: Rows, interventions: Interventions = ()) -> Matrices:
        with explained(self.source):
            matrices = design_matrices(self.formula, rows, interventions, self.study.missing_covariates)
        notes = [replace(note, visit=self.name.visit) for note in (*self.notes, *matrices.notes)]
        return replace(matrices, notes=notes)

    def build(
        self, family: str, rows: Rows, fitted: Array, fit_groups: FitGroups = POOLED, interventions: Interventions = ()
    ) -> WorkingModel:
        matrices = self.matrices(rows, interventions)
        return working_model(self.name, str(self.formula), family, matrices, fitted, rows.included, fit_groups)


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
    given, name = dict(visit or ()).get(key) or getattr(study, key), ModelName(key)
    learner, text = (given, given.terms) if isinstance(given, Learner) else (None, given)
    if text is not None:
        formula = checked_formula(table, text, repr(key), barred, modelled)
        return Specification(name, repr(key), formula, study, learner=learner)
    formula = check_columns(table, covariate_formula(table, study.covariates or []), "'covariates'", barred)
    if learner and learner.column:
        columns = learner.column.values() if isinstance(learner.column, dict) else [learner.column]
        check_columns(table, main_effects(columns), repr(key), barred)
        return Specification(name, repr(key), formula, study, learner=learner)
    unadjusted = Note(f"The {name} has no baseline covariates to adjust for. Set 'covariates' or {key!r}.", CAUTION)
    notes = (unadjusted,) if study.covariates is None else ()
    return Specification(name, "'covariates'", formula, study, notes, stated=False, learner=learner)


def covariate_formula(table: Table, covariates: Sequence[str]) -> Formula:
    """Each is a column's name as it stands, or else lag() or baseline() of one."""
    shifted = [text for text in covariates if text not in table.names and text.partition("(")[0].strip() in SHIFTS]
    formula = main_effects(name for name in covariates if name not in shifted)
    with explained("'covariates'"):
        if any(")" not in text for text in shifted):
            raise InputError("a comma parts the items of a list. Put quotes around an item such as 'lag(x, 2)'.")
        return formula + sum_of(shifted) if shifted else formula


def checked_formula(
    table: Table, text: str, source: str, barred: Mapping[str, str], modelled: str | None = None
) -> Formula:
    with explained(source), minding_odd_names(text, table.names):
        formula = parse_formula(text)
        for reference in formula.references:
            table.require(reference.name)
        if modelled is not None and formula.response not in (None, modelled):
            raise InputError(f"this is a model for {modelled!r}, not {formula.response!r}. Give the right side only.")
    return check_columns(table, formula, source, barred)


def check_columns(table: Table, formula: Formula, source: str, barred: Mapping[str, str]) -> Formula:
    with explained(source):
        for reference in formula.references:
            table.require(reference.name)
            if (name := reference.name) in barred and not reference.is_shifted:
                raise InputError(f"{name!r} is {barred[name]}, so it cannot be used here. Remove it.")
    return formula


def groups_by_arm(formula: Formula, levels: Levels | None, counterfactual: bool = False) -> FitGroups:
    """A formula that does not name the arms is fitted in each of them."""
    if levels is None or formula.names(levels.column):
        return POOLED
    return FitGroups(levels.described, levels.codes, range(len(levels.labels)) if counterfactual else None)
