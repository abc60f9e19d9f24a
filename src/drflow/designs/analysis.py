"""The analysis of a design whose subjects pass through steps, with the diagnostics that all such designs share."""

from collections.abc import Callable, Sequence

from drflow.designs import Analysis
from drflow.designs.sample import Sample
from drflow.designs.targets import widening_notes
from drflow.diagnostics import Diagnostics
from drflow.diagnostics.balance import balance, raw_covariates
from drflow.diagnostics.cohorts import Cohort, Followed
from drflow.diagnostics.overlap import overlap
from drflow.diagnostics.weights import weight_summary
from drflow.inference.resampling import Batch
from drflow.nuisance.matrix import Rows
from drflow.sequential.problem import Problem
from drflow.study.formula import Formula
from drflow.study.schema import Study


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
    more: Callable[[], Diagnostics] = Diagnostics,
) -> Analysis:
    """`histories` gives, for each step, the rows and the formulas whose covariates should be balanced.

    The last problem must have all the steps. `options` names what can be chosen at a step.
    """
    steps = problems[-1].steps

    def diagnose() -> Diagnostics:
        followed = Followed(Batch(sample.units.weights[None], full_sample=True), sample.units, problems[-1], visits)
        covariates = [raw_covariates(rows, formulas, treatments) for rows, formulas in histories]
        notes = [
            note for step in steps for model in (*(g.model for g in step.gates), step.model) for note in model.notes
        ]
        notes += widening_notes(problems, study.estimators or [])
        return (
            Diagnostics(notes=notes)
            + overlap(followed, options)
            + weight_summary(followed, cohorts)
            + balance(followed, cohorts, covariates, sample.dose)
            + more()
        )

    nodes = max(len(step.measure) for step in steps)
    columns = sum(
        len(model.columns) * len(model.parts) for step in steps for model in (step.model, step.gates[0].model)
    )
    terms, parameters = len(problems[-1].estimand.terms), problems[-1].worlds[0][0].shape[1]
    wide = columns * len(problems[-1].endpoints) + 2 * nodes * (terms + 1) * parameters
    return Analysis(problems, diagnose, len(steps) * len(problems) * max(nodes, parameters) // 2 + 1, wide)
