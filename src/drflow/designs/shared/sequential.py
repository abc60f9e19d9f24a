"""The analysis of a design whose subjects pass through steps, with the diagnostics that all such designs share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.formulas.formula import Formula
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.study.schema import Learnable, Study
from drflow.designs.shared import collaborative
from drflow.diagnostics.balance import balance, raw_covariates
from drflow.diagnostics.coefficients import described, working_model_tables
from drflow.diagnostics.cohorts import Cohort, Followed
from drflow.diagnostics.fitted import fitted_values
from drflow.diagnostics.learning import out_of_fold
from drflow.diagnostics.overlap import overlap, positivity
from drflow.diagnostics.weights import weight_summary
from drflow.estimators.table import SHARED
from drflow.inference.resampling import Batch
from drflow.models.learning.learned import Learned
from drflow.models.mechanisms.mechanism import Weighting
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.models.sequential.problem import Problem, Step
from drflow.models.targets import BaselineTarget, means_target
from drflow.pipeline.analysis import Analysis
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import INFO, Note

# Those at risk at a step, and the formulas that are evaluated on them.
History = tuple[Rows, Sequence[Formula]]


def sequential_analysis(
    problems: Sequence[Problem],
    sample: Sample,
    study: Study,
    cohorts: Sequence[Cohort],
    histories: Sequence[History],
    *,
    levels: Sequence[str] = ("",),
    visits: Sequence[str | float | None] = (None,),
    treatments: Sequence[str] = (),
    populations: Sequence[str] = (),
    more: Callable[[], Diagnostics] = Diagnostics,
) -> Analysis:
    """`histories` gives the covariates that should be balanced at each step, and `levels` names the treatments.

    The last problem must have all the steps.
    """
    steps = problems[-1].steps

    batch = Batch(sample.sampling.weights[None], full_sample=True)
    listed = [entry for entry in SHARED if entry.name in (study.estimators or [])]
    obstacles = [entry.name for entry in listed if entry.obstacle(None, {"population"})]
    if study.estimators is None and study.candidate_formulas():
        obstacles = ["candidates"]
    followed = Followed(batch, sample.sampling, problems[-1], visits, populations, obstacles)

    search = None
    if choosing := [entry.name for entry in listed if entry.chooses_terms]:
        assert isinstance(study, Learnable)
        search = choice = collaborative.search(problems[-1], histories[0][0], sample, study)
        problems = [replace(problems[-1], chosen_steps=lambda: choice.steps)]

    def diagnose() -> Diagnostics:
        covariates = [raw_covariates(rows, formulas, treatments, gaps=True) for rows, formulas in histories]
        working: list[Any] = [
            model for step in steps for model in (*(mechanism.model for mechanism in step.mechanisms), step.model)
        ]
        notes = [*_widening_notes(problems, study), *(note for model in working for note in model.notes)]
        exported = isinstance(study, Learnable) and study.export_fitted
        return (
            Diagnostics(notes=notes)
            + weight_summary(followed, cohorts)
            + balance(followed, cohorts, covariates, sample.dose)
            + described(working)
            + working_model_tables(followed)
            + out_of_fold([model for model in working if isinstance(model, Learned)], sample.sampling.weights)
            + (fitted_values(followed, sample.first_rows, levels) if exported else Diagnostics())
            + (
                collaborative.chosen_terms(search, choosing == (study.estimators or [])[:1])
                if search
                else Diagnostics()
            )
            + more()
            + overlap(followed, levels)
        )

    return Analysis(
        problems, diagnose, *_widths(problems), screen=lambda: positivity(followed, levels), at_random=problems[-1]
    )


def _widths(problems: Sequence[Problem]) -> tuple[int, int, int]:
    """About how many numbers a replicate holds for each subject. They set the size of a batch, and so the rounding.

    Most estimators hold a prediction under each treatment, or a column for each parameter, at each step. The wide ones
    hold a matrix over all the coefficients; and one model's columns, or else each target's predictions and covariates.
    """
    last, steps = problems[-1], problems[-1].steps
    treatments, parameters = max(len(step.measure) for step in steps), last.regime_designs[0][0].shape[1]
    models = [
        model for step in steps for model in (step.model, step.mechanisms[0].model) if isinstance(model, WorkingModel)
    ]
    coefficients = sum(len(model.columns) * len(model.group_fits) for model in models) * len(last.outcomes)
    square, widest = coefficients**2 // len(steps[0].at_risk), max((len(model.columns) for model in models), default=1)
    # A dose keeps its covariates at each node, and two arms only their difference.
    each = max(parameters * max(treatments - 1, 1), len(steps) * len(last.outcomes) * treatments)
    usual = len(steps) * len(problems) * max(treatments, parameters) // 2 + 1
    return usual, widest + square, (len(last.estimand.terms) + 1) * each + square


def _widening_notes(problems: Sequence[Problem], study: Study) -> Iterator[Note]:
    users = [entry.name for entry in SHARED if entry.widens_outcome_model and entry.name in (study.estimators or [])]
    for problem in problems if users else ():
        for outcome in problem.outcomes:
            for index, step in enumerate(problem.steps[: outcome.last + 1]):
                if problem.spanning_model(outcome, index) is not step.model:
                    text = f"For {' and '.join(users)}, the {step.model.name} was widened with the terms of the target,"
                    reason = "which it did not span. Their double robustness needs those terms."
                    yield step.model.name.note(f"{text} {reason}", INFO, "widened")


def missing_at_random(
    sample: Sample,
    study: Study,
    mechanism: Missingness,
    model: WorkingModel,
    histories: Sequence[History],
    target: BaselineTarget | None = None,
    visit: str | float | None = None,
) -> Analysis:
    """The analysis of one outcome that is missing at random; by default, of its mean in each arm."""
    problem = (target or means_target(sample)).problem(missingness_steps(sample, study, [mechanism], [model]))
    return missingness_analysis([problem], sample, study, histories, [visit])


def missingness_steps(
    sample: Sample, study: Study, mechanisms: Sequence[Missingness], models: Sequence[WorkingModel]
) -> list[Step]:
    """One for each outcome. Those at risk are the ones observed at the step before."""
    observed, weighting = sample.observed, Weighting.with_floors(*study.floors())
    steps = zip([sample.everyone, *observed[:-1]], observed, mechanisms, models, strict=True)
    return [Step(before, after, [mechanism], model, weighting, np.ones(1)) for before, after, mechanism, model in steps]


def missingness_analysis(
    problems: Sequence[Problem],
    sample: Sample,
    study: Study,
    histories: Sequence[History],
    visits: Sequence[str | float | None],
) -> Analysis:
    steps, arms = problems[-1].steps, [sample.arms.column] if sample.arms else []
    levels = sample.arms.described if sample.arms and len(steps[0].measure) > 1 else [""]
    cohorts = within_arms(steps, sample)
    return sequential_analysis(
        problems, sample, study, cohorts, histories, levels=levels, visits=visits, treatments=arms
    )


def within_arms(steps: Sequence[Step], sample: Sample) -> list[Cohort]:
    """In each arm, those observed should resemble all who were at risk. Randomised arms differ only by chance."""
    chance = None
    if len(steps[0].measure) > 1:
        batch = Batch(sample.sampling.weights[None], full_sample=True)
        chance = [steps[0].mechanisms[0].probability(batch).taken[0]] * len(steps)
    return [
        Cohort(label, [arm & step.at_risk for step in steps], [arm & step.uncensored for step in steps], None, chance)
        for label, arm in sample.groups("observed")
    ]
