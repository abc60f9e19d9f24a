"""The analysis of a design whose subjects pass through steps, with the diagnostics that all such designs share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from drflow.data.formulas.formula import Formula
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.study.schema import Study
from drflow.designs import Analysis
from drflow.diagnostics import Diagnostics
from drflow.diagnostics.balance import balance, raw_covariates
from drflow.diagnostics.coefficients import described, working_model_tables
from drflow.diagnostics.cohorts import Cohort, Followed
from drflow.diagnostics.fitted import fitted_values
from drflow.diagnostics.learning import out_of_fold
from drflow.diagnostics.overlap import overlap
from drflow.diagnostics.weights import weight_summary
from drflow.inference.resampling import Batch
from drflow.models.learning.learned import Learned
from drflow.models.mechanisms.mechanism import Weighting
from drflow.models.mechanisms.missingness import Response
from drflow.models.regression import WorkingModel
from drflow.models.sequential.problem import Problem, Step
from drflow.models.targets import BaselineTarget, means_target, widening_notes
from drflow.results.notes import at_visit


def sequential_analysis(
    problems: Sequence[Problem],
    sample: Sample,
    study: Study,
    cohorts: Sequence[Cohort],
    histories: Sequence[tuple[Rows, Sequence[Formula]]],
    *,
    options: Sequence[str] = ("",),
    visits: Sequence[str | float | None] = (None,),
    treatments: Sequence[str] = (),
    populations: Sequence[str] = (),
    more: Callable[[], Diagnostics] = Diagnostics,
) -> Analysis:
    """`histories` gives, for each step, the rows and the formulas whose covariates should be balanced.

    The last problem must have all the steps. `options` names what can be chosen at a step.
    """
    steps = problems[-1].steps

    def diagnose() -> Diagnostics:
        batch = Batch(sample.units.weights[None], full_sample=True)
        followed = Followed(batch, sample.units, problems[-1], visits, populations)
        covariates = [raw_covariates(rows, formulas, treatments) for rows, formulas in histories]
        working: list[Any] = [model for step in steps for model in (*(gate.model for gate in step.gates), step.model)]
        notes = widening_notes(problems, study.estimators or [])
        for step, visit in zip(steps, visits, strict=True):
            for position, gate in enumerate(step.gates):
                notes += at_visit(gate.model.notes, visit, f"gate {position}")
            notes += at_visit(step.model.notes, visit, "outcome")
        return (
            Diagnostics(notes=notes)
            + overlap(followed, options)
            + weight_summary(followed, cohorts)
            + balance(followed, cohorts, covariates, sample.dose)
            + described(working)
            + working_model_tables(followed)
            + out_of_fold([model for model in working if isinstance(model, Learned)], sample.units.weights)
            + (
                fitted_values(followed, sample.first_rows, options)
                if getattr(study, "export_fitted", False)
                else Diagnostics()
            )
            + more()
        )

    nodes = max(len(step.measure) for step in steps)
    both = [model for step in steps for model in (step.model, step.gates[0].model) if isinstance(model, WorkingModel)]
    columns = sum(len(model.columns) * len(model.parts) for model in both)
    terms, parameters = len(problems[-1].estimand.terms), problems[-1].worlds[0][0].shape[1]
    wide = columns * len(problems[-1].endpoints) + 2 * nodes * (terms + 1) * parameters
    return Analysis(problems, diagnose, len(steps) * len(problems) * max(nodes, parameters) // 2 + 1, wide)


def missing_at_random(
    sample: Sample,
    study: Study,
    gate: Response,
    model: WorkingModel,
    histories: Sequence[tuple[Rows, Sequence[Formula]]],
    target: BaselineTarget | None = None,
    visit: str | float | None = None,
) -> Analysis:
    """The analysis of one outcome that is missing at random; by default, of its mean in each arm."""
    step = Step(sample.everyone, sample.seen[0], [gate], model, Weighting(study.truncate or 0.0), np.ones(1))
    cohorts = [Cohort(label, [members], [members & sample.seen[0]]) for label, members in sample.groups("observed")]
    problem = (target or means_target(sample)).problem([step])
    left_out = [sample.arms.column] if sample.arms else []
    return sequential_analysis([problem], sample, study, cohorts, histories, visits=[visit], treatments=left_out)
