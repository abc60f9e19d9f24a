"""A marginal structural model for a treatment that changes over time."""

from collections.abc import Sequence

import numpy as np

from drflow.data.formulas.formula import Formula, explained, parse_formula, spelled, sum_of
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Sample
from drflow.data.study import limits
from drflow.designs.longitudinal_treatment.history import TreatmentHistory
from drflow.designs.longitudinal_treatment.regimes import Regimes
from drflow.designs.shared.visits import follow_up
from drflow.diagnostics.cohorts import Cohort
from drflow.errors import InputError
from drflow.inference.estimation import Estimand
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.models.sequential.problem import Problem, Step
from drflow.models.targets import stacked_designs
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import Note
from drflow.results.tables import ResultTable

CUMULATIVE = Reference("cumulative")
Target = tuple[Problem, list[Cohort], Diagnostics]


def _named(history: TreatmentHistory, formula: Formula) -> dict[Reference, int]:
    """The single treatments that a target model names, and their steps."""
    steps = {reference: history.step_of(reference, history.steps[-1]) for reference in formula.references}
    return {reference: step for reference, step in steps.items() if step is not None}


def structural_formula(history: TreatmentHistory) -> tuple[Formula, Formula] | None:
    """The target model, and its terms in baseline columns alone."""
    study = history.panel.study
    if study.target_model is None:
        return None
    with explained("'target_model'"):
        formula = parse_formula(study.target_model)
        named = _named(history, formula)
        if not named and CUMULATIVE not in formula.references:
            raise InputError("it must use the treatment: write 'cumulative' for the number of treated visits.")
        regimes = 2 ** len(named) * (len(history.steps) - len(named) + 1 if CUMULATIVE in formula.references else 1)
        if regimes > limits.REGIMES:
            raise InputError(
                f"its single treatments call for a list of {regimes:,} regimes, more than the limit of "
                f"{limits.REGIMES}. Use 'cumulative', with at most a few single visits."
            )
        others = [reference for reference in formula.references if reference not in (*named, CUMULATIVE)]
        later = follow_up.not_yet_known(history.panel, history.visits[0])
        for reference in (*others, *(treatment for treatment, step in named.items() if step < 0)):
            if reference in named or reference.lag or (reference.name in later and not reference.is_shifted):
                raise InputError(f"{spelled(reference)!r} is neither a treatment nor known at baseline. Remove it.")
            history.baseline.read(reference)
    return formula, sum_of(map(spelled, others))


def structural_model(history: TreatmentHistory, steps: Sequence[Step], y: Array, sample: Sample) -> Target:
    formulas = structural_formula(history)
    assert formulas is not None
    named, counted = _named(history, formulas[0]), CUMULATIVE in formulas[0].references
    order = sorted(set(named.values()))
    regimes = Regimes.of(history.codes, sample.sampling.weights, counted, set(order))
    interventions, rows = [], []
    for summary, weight in zip(regimes.summaries, regimes.weights, strict=True):
        level_at = dict(zip(order, summary.named, strict=True))
        columns = {reference: history.treatments[step].constant(level_at[step]) for reference, step in named.items()}
        interventions.append({CUMULATIVE: np.full(sample.sampling.size, float(summary.cumulative))} | columns)
        row = {f"treated at {sample.visits[step]}": level for step, level in level_at.items()} | {"weight": weight}
        rows.append(({"cumulative": summary.cumulative} if counted else {}) | row)
    terms, designs = stacked_designs(formulas[0], history.baseline, interventions)
    outcome, stabilisers = regimes.outcome(y, history.codes, designs)
    regime_designs = list(zip(designs, regimes.weights, strict=True))
    problem = Problem(Estimand(terms), steps, [outcome], regime_designs, FAMILIES[sample.family])
    cohorts = [
        Cohort(label, history.at_risk, history.taking(level), compared_with=0, stabilisers=stabilisers)
        for level, label in enumerate(("untreated now", "treated now"))
    ]
    note = Note(
        "The target model weights each regime by how common it is: the product over visits of the sample's frequency "
        "of that treatment, given the treatment before. If the model is not exact, its coefficients depend on these "
        "weights, which are held fixed."
    )
    return problem, cohorts, Diagnostics({"regime_weights": ResultTable(rows, list(rows[0]))}, [note])
