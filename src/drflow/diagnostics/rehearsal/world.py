"""A world that resembles the table. Baseline rows are resampled, and all that follows is drawn in the order of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import Formula, main_effects, parse_formula, spelled, sum_of
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Sample
from drflow.data.study import limits
from drflow.data.study.schema import Study
from drflow.data.tables.table import Table
from drflow.diagnostics.rehearsal.laws import Choice, Count, Gapped, Law, Measurement, Regress
from drflow.diagnostics.rehearsal.regression import Weights, regression
from drflow.diagnostics.rehearsal.variables import Input, Layout, Past, Values, Variable, among
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.models.specification import Specification

MOST_LEVELS = 20  # of a number that is drawn as a category
# Over several visits, the truth is a mean over this many futures of each subject. Its error is under a tenth of the
# standard deviation of any estimate.
FUTURES = 100
_AT_ONCE = 50_000


@dataclass(frozen=True)
class Visit:
    covariates: list[tuple[Variable, Law]]  # measured since the visit before
    staying: Choice
    outcome: Law | None  # None for a baseline value, which is resampled


@dataclass(frozen=True)
class World:
    layout: Layout
    baseline: Values
    allotted: tuple[Variable, Choice] | None  # the arm, unless it is a group that the subjects belong to
    visits: list[Visit]

    def table(self, random: np.random.Generator) -> pd.DataFrame:
        """Of as many subjects as were analysed, with one row for each, or in long data for each visit."""
        subjects = self.layout.sample.sampling.subjects
        values = among(self.baseline, random.choice(len(subjects), int(subjects.sum()), p=subjects / subjects.sum()))
        if self.allotted:
            values[self.allotted[0]] = self.allotted[1].draw(values, random)[0]
        self._unfold(values, random)
        seen = np.logical_and.accumulate([visit.staying.draw(values, random)[0] == 1 for visit in self.visits])
        for at, observed in enumerate(seen):
            values[self.layout.outcome(at)] = np.where(observed, values[self.layout.outcome(at)], np.nan)
        return self.layout.frame(values)

    def _unfold(self, values: Values, random: np.random.Generator) -> list[Array | None]:
        """Add every visit's values, as if nobody left. Returns each outcome's expectation, given its past."""
        means: list[Array | None] = []
        for at, visit in enumerate(self.visits):
            for variable, law in visit.covariates:
                values[variable] = law.draw(values, random)[0]
            means.append(None)
            if visit.outcome is not None:
                values[self.layout.outcome(at)], means[-1] = visit.outcome.draw(values, random)
        return means

    def means(self, random: np.random.Generator) -> Array:
        """(arms, visits, subjects): each real subject's expected outcome in each arm that they might be given."""
        sample = self.layout.sample
        size, is_exact = sample.sampling.size, not any(visit.covariates for visit in self.visits)
        is_exact &= sum(visit.outcome is not None for visit in self.visits) == 1
        futures = np.ones(size, dtype=int) if is_exact else FUTURES * sample.sampling.subjects.astype(int)
        arms = [{self.allotted[0]: level} for level in self._arms()] if self.allotted else [{}]
        totals, ends = np.zeros((len(arms), len(self.visits), size)), np.cumsum(futures)
        for start in range(0, ends[-1], _AT_ONCE):
            who = np.searchsorted(ends, np.arange(start, min(start + _AT_ONCE, ends[-1])), side="right")
            for total, arm in zip(totals, arms, strict=True):
                values = among(self.baseline, who) | {name: np.full(len(who), level) for name, level in arm.items()}
                for at, mean in enumerate(self._unfold(values, random)):
                    total[at] += np.bincount(who, sample.outcomes[at][who] if mean is None else mean, size)
        return totals / futures

    def propensities(self) -> Array:
        """(arms, subjects)"""
        assert self.allotted is not None
        choice = self.allotted[1]
        return choice.probabilities(self.baseline)[[list(choice.levels).index(level) for level in self._arms()]]

    def _arms(self) -> Array:
        """In the study's order."""
        assert self.allotted is not None and self.layout.sample.arms is not None
        return self.layout.values(self.allotted[0])[np.unique(self.layout.sample.arms.codes, return_index=True)[1]]

    @property
    def added(self) -> dict[str, list[str]]:
        """The terms that it has and the study's formulas lack, by what they are a model of."""
        laws: dict[str, Sequence[Law | None]] = {
            "the treatment": [self.allotted[1]] if self.allotted else [],
            "being observed": [visit.staying for visit in self.visits],
            "the outcome": [visit.outcome for visit in self.visits],
        }
        terms = {
            name: [term for law in some if law for model in law.regressions for term in model.added]
            for name, some in laws.items()
        }
        return {name: list(dict.fromkeys(some)) for name, some in terms.items() if some}


def require_simulable(sample: Sample) -> None:
    if sample.dose is not None:
        raise InputError("'rehearsal' needs a treatment with levels, not a dose. Remove 'rehearsal'.")
    if sample.sampling.subjects.sum() > limits.REHEARSED_SUBJECTS:
        raise InputError(
            f"'rehearsal' draws at most {limits.REHEARSED_SUBJECTS:,} subjects. Remove it, or use 'subset'."
        )
    values = np.nan_to_num(sample.outcomes) * (1 if sample.exposure is None else sample.exposure)
    if sample.family != "gaussian" and not np.allclose(values, values.round(), rtol=1e-12):
        raise InputError(
            f"'rehearsal' draws a {sample.family} outcome as whole numbers, but it has fractions. Remove 'rehearsal'."
        )


def fitted_world(table: Table, sample: Sample, study: Study, models: Sequence[Specification]) -> World:
    """`models` are the study's, in the order of the visits."""
    return _Fitting(Layout(table, sample, study.roles()), study, models).world()


class _Fitting:
    def __init__(self, layout: Layout, study: Study, models: Sequence[Specification]) -> None:
        self.layout, self.study, sample = layout, study, layout.sample
        by_visit: dict[str | None, dict[str, Formula]] = {}
        for model in models:
            by_visit.setdefault(model.name.visit, {})[model.name.key] = model.formula
        self.formulas = list(by_visit.values())
        texts = [study.target_model, *(text for texts in study.candidate_formulas().values() for text in texts)]
        others = [parse_formula(text) for text in texts if text]
        every = [*others, *(model.formula for model in models)]
        self.coded = {
            used.name for each in every for factor in each.factors if factor.is_category for used in factor.references
        }
        self.arm: Variable | None = (sample.arms.column, None) if sample.arms else None
        self.outcomes = [layout.outcome(at) for at in range(len(self.formulas))]
        # The visit whose models are the first to use each covariate.
        self.first: dict[Variable, int] = {}
        for at, formulas in enumerate([others, *(list(each.values()) for each in self.formulas)], -1):
            for used in (
                used for formula in formulas for used in formula.references if used.name in layout.table.names
            ):
                if (variable := layout.variable(used, max(at, 0))) not in (self.arm, *self.outcomes):
                    self.first.setdefault(variable, max(at, 0))
        self.real = {variable: layout.values(variable) for variable in (*self.first, *filter(None, [self.arm]))}
        for variable, observed in zip(self.outcomes, sample.observed, strict=True):
            self.real[variable] = np.where(observed, layout.values(variable), np.nan)
        self.time = 1.0 if sample.exposure is None else sample.exposure
        self.weights = Weights(sample.sampling.subjects, sample.sampling.weights / sample.sampling.subjects / self.time)

    def world(self) -> World:
        layout, sample, keys = self.layout, self.layout.sample, dict(self.study)
        is_allotted = bool(layout.roles.treatments) or bool(keys.get("randomized"))
        # A first outcome that everybody has is a baseline value, unless the allocation precedes it.
        keeps_first = len(self.outcomes) > 1 and bool(sample.observed[0].all())
        if keeps_first and is_allotted:
            adjusted = [self.real[variable] for variable, at in self.first.items() if not at]
            keeps_first = any(np.array_equal(values, self.real[self.outcomes[0]]) for values in adjusted)
        known = [
            variable
            for variable, at in self.first.items()
            if self._is_baseline(variable, at, keeps_first and not is_allotted)
        ]
        known += self.outcomes[:1] if keeps_first else []
        named = [keys.get(key) for key in ("weights", "exposure", "folds")]
        carried: list[Variable] = [(name, None) for name in named if isinstance(name, str)]
        carried += [self.arm] if self.arm and not is_allotted else []
        baseline = {variable: layout.values(variable) for variable in (*known, *carried)}
        # A table without covariates still has its subjects.
        baseline = baseline or {self.outcomes[0]: self.real[self.outcomes[0]]}
        allotted = None
        if self.arm and is_allotted:
            causes, formula = (
                ([], main_effects([])) if keys.get("randomized") else (known, self.formulas[0]["propensity_model"])
            )
            regress = self._regress(0, causes, sample.everyone, formula, with_arm=False)
            allotted = self.arm, Choice.fitted(regress, self.real[self.arm])
        visits = []
        for at, (formulas, at_risk) in enumerate(zip(self.formulas, [sample.everyone, *sample.observed], strict=False)):
            covariates = []
            for variable in (
                variable for variable, first in self.first.items() if first == at and variable not in known
            ):
                covariates.append((variable, self._covariate(variable, self._regress(at, known, at_risk), at_risk)))
                known.append(variable)
            before = [variable for variable in known if variable != self.outcomes[at]]
            response = formulas.get("response_model", formulas["propensity_model"])
            regress = self._regress(at, before, at_risk, response, pooled=bool(layout.roles.treatments))
            staying = Choice.fitted(regress, 1.0 * sample.observed[at][at_risk])
            is_kept = self.outcomes[at] in known
            visits.append(Visit(covariates, staying, None if is_kept else self._outcome(at, before, at_risk)))
            known += [] if is_kept else [self.outcomes[at]]
        return World(layout, baseline, allotted, visits)

    def _is_baseline(self, variable: Variable, first: int, follows_a_kept_visit: bool) -> bool:
        is_fixed = self.layout.long and variable[1] is None and not np.isnan(self.real[variable]).any()
        return first <= follows_a_kept_visit or is_fixed or variable[0] == self.layout.roles.time

    def _is_discrete(self, variable: Variable) -> bool:
        values = self.real[variable]
        levels = len(np.unique(values[~np.isnan(values)]))
        most = MOST_LEVELS if variable[0] in self.coded else 2
        return self.layout.is_category(variable[0]) or variable == self.arm or levels <= most

    def _regress(
        self,
        at: int,
        known: Sequence[Variable],
        at_risk: Array,
        formula: Formula | None = None,
        *,
        with_arm: bool = True,
        pooled: bool = False,
        weights: Weights | None = None,
    ) -> Regress:
        """On what is `known` at a visit, from a formula or else from main effects. As in the study, a formula that
        does not name the arms is fitted in each."""
        arm = self.arm if with_arm else None
        values = among(self.real, at_risk)
        inputs = {
            variable: Input.of(variable, values[variable], self._is_discrete(variable), variable[0] in self.coded)
            for variable in (*known, *filter(None, [arm]))
        }
        named = {
            Reference(name, 0 if visit is None else at - visit): each
            for (name, visit), each in inputs.items()
            if (visit or 0) <= at
        }
        formula, pooled = (formula, pooled) if formula else (sum_of(map(spelled, named)), True)
        named |= {used: inputs[self.layout.variable(used, at)] for used in formula.references}
        past, by_arm = Past(self.layout, named, inputs[arm] if arm else None), bool(arm and not formula.names(arm[0]))
        some = (weights or self.weights).among(at_risk)
        return lambda y, family: regression(past, formula, by_arm and not pooled, values, y, family, some)

    def _covariate(self, variable: Variable, regress: Regress, at_risk: Array) -> Law:
        real = self.real[variable][at_risk]
        if self._is_discrete(variable):
            law: Law = Choice.fitted(regress, real)
        else:
            law = Measurement.fitted(regress, real, among(self.real, at_risk), self.weights.among(at_risk), True)
        return Gapped(law, Choice.fitted(regress, 1.0 - np.isnan(real))) if np.isnan(real).any() else law

    def _outcome(self, at: int, known: Sequence[Variable], at_risk: Array) -> Law:
        sample, variable, weights = self.layout.sample, self.outcomes[at], replace(self.weights, time=self.time)
        regress = self._regress(at, known, at_risk, self.formulas[at]["outcome_model"], weights=weights)
        y, exposure = sample.outcomes[at][at_risk], dict(self.study).get("exposure")
        if self._is_discrete(variable) and not exposure:
            return Choice.fitted(regress, self.real[variable][at_risk], y)
        if sample.family == "poisson":
            return Count.fitted(regress, y, weights.among(at_risk), (exposure, None) if exposure else None)
        return Measurement.fitted(regress, y, among(self.real, at_risk), weights.among(at_risk), False)
