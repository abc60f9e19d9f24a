"""From the table to the problems to estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from drflow.data.matrix import Matrices, Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.study.keys import Point
from drflow.data.tables.columns import is_missing
from drflow.data.tables.table import Table
from drflow.designs.nonmonotone.diagnostics import along_gamma, implications, patterns
from drflow.designs.nonmonotone.observed_past import past_model, selection_values
from drflow.designs.nonmonotone.problem import Block, Sensitivity
from drflow.designs.nonmonotone.sharing import repeated_sample, shared_matrices
from drflow.designs.nonmonotone.spec import Nonmonotone
from drflow.designs.shared.sequential import missing_at_random
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.attendance import no_returns
from drflow.designs.shared.visits.panel import Panel
from drflow.designs.shared.visits.time_target import time_target
from drflow.diagnostics.balance import moments
from drflow.diagnostics.joint import simultaneous_bands
from drflow.errors import InputError, listing
from drflow.inference.cells import Cell
from drflow.inference.estimation import Estimand
from drflow.inference.solvers.losses import FAMILIES
from drflow.models import fitting as models
from drflow.models.building import working_model
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import FitGroups, WorkingModel
from drflow.models.specification import Specification, groups_by_arm
from drflow.models.targets import baseline_target
from drflow.pipeline.analysis import Analysis
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import ModelName
from drflow.results.results import Results

KEYS = ("propensity_model", "outcome_model")


def prepare(table: Table, study: Nonmonotone) -> Sample:
    kept = Selection(table, study)
    panel = Panel.arrange(kept, study)
    if study.missing_covariates == "drop":
        observed = [~is_missing(column) for column in panel.role_columns()]
        each = [past_model(panel, observed, key, visit) for key in KEYS for visit in range(len(observed))]
        histories = [(rows, [specification.formula]) for specification, rows in each]
        panel = follow_up.without_gaps(panel, kept, histories + time_target(panel).histories)
    observed = [~is_missing(column) for column in panel.role_columns()]
    kept.notes += no_returns(panel, observed)
    return follow_up.outcome_sample(panel, kept, study, observed)


def check(table: Table, sample: Sample, study: Nonmonotone) -> set[str]:
    panel = Panel(table, study, sample.rows)
    for visit in range(len(sample.visits)):
        _selection(panel, sample, study, visit)
        for key in KEYS:
            past_model(panel, sample.observed, key, visit)
    labels = sample.arms.labels if sample.arms else []
    if isinstance(study.gamma, dict) and (len(labels) != 2 or set(study.gamma) != set(labels)):
        groups = f"its groups are {listing(labels)}" if labels else "the study has no 'group'"
        raise InputError(f"'gamma' must be one list, or a list for each of two groups, but {groups}.")
    return set() if time_target(panel).formula is None else {"target_model"}


def _selection(panel: Panel, sample: Sample, study: Nonmonotone, visit: int) -> tuple[np.ndarray, np.ndarray]:
    own = study.visits[visit].selection if study.visits else None
    return selection_values(panel, sample.outcomes, visit, own or study.selection)


def _blocks(sample: Sample, study: Nonmonotone) -> list[list[int]]:
    visits = list(range(len(sample.visits)))
    return [visits] if study.share_coefficients else [[visit] for visit in visits]


def _designs(
    table: Table, sample: Sample, study: Nonmonotone, key: str
) -> Iterator[tuple[Specification, Matrices, Sample, FitGroups]]:
    panel = Panel(table, study, sample.rows)
    for visits in _blocks(sample, study):
        each = [past_model(panel, sample.observed, key, visit) for visit in visits]
        specification, block = each[-1][0], repeated_sample(sample, visits)
        fit_groups = groups_by_arm(specification.formula, block.arms)
        if len(visits) == 1:
            yield specification, specification.matrices(each[0][1], [{}]), block, fit_groups
        else:
            shared = replace(specification, name=ModelName(key, shared=True))
            yield shared, shared_matrices(panel, each), block, fit_groups


def working_models(table: Table, sample: Sample, study: Nonmonotone) -> list[tuple[Specification, Rows]]:
    panel = Panel(table, study, sample.rows)
    return [past_model(panel, sample.observed, key, visit) for visit in range(len(sample.visits)) for key in KEYS]


def fit_propensity(table: Table, sample: Sample, study: Nonmonotone) -> list[Missingness]:
    """The ordinary logistic fits, which are the instrument and the starting point at every gamma."""
    return [
        models.missingness_model(specification, matrices, block.everyone, block.observed[0], block, fit_groups)
        for specification, matrices, block, fit_groups in _designs(table, sample, study, "propensity_model")
    ]


def fit_outcome(table: Table, sample: Sample, study: Nonmonotone) -> list[WorkingModel]:
    fitted = []
    for stated, matrices, block, fit_groups in _designs(table, sample, study, "outcome_model"):
        model = working_model(
            stated.name, str(stated.formula), sample.family, matrices, block.observed[0], block.everyone, fit_groups
        )
        fitted.append(models.fit_outcome_model(model, block.outcomes[0], block))
    return fitted


def default_grid(sample: Sample) -> list[Point]:
    """Out to one over the outcome's standard deviation, where a normal outcome's effective size falls to a third."""
    spread = np.sqrt(np.mean([moments(outcome, sample.sampling.weights[None])[1] for outcome in sample.outcomes]))
    reach, steps = 0.5 if sample.family == "binomial" else spread or 1.0, 3 if sample.arms else 4
    step = float(f"{1 / reach / steps:.2g}")
    values = [float(f"{step * index:.3g}") for index in range(-steps, steps + 1)]
    return list(product(values, repeat=2 if sample.arms else 1))


def assemble(
    table: Table, sample: Sample, propensity: list[Missingness], outcome: list[WorkingModel], study: Nonmonotone
) -> Analysis:
    panel, arms = Panel(table, study, sample.rows), sample.arms
    blocks = []
    for numbers, mechanism, model in zip(_blocks(sample, study), propensity, outcome, strict=True):
        selection, centred = np.hstack([_selection(panel, sample, study, visit) for visit in numbers])
        blocks.append(Block(numbers, mechanism, model, selection, centred))
    target = time_target(panel)
    if target.over_time:
        terms, designs = target.designs()
        targets, link = [(Estimand(terms), dict(enumerate(designs)))], FAMILIES[sample.family]
    else:
        baseline = baseline_target(target.formula, target.rows, sample)
        visits = list(enumerate(sample.visits))[0 if target.formula is None else -1 :]
        targets = [(Estimand(baseline.terms, Cell(label)), {visit: baseline.design}) for visit, label in visits]
        link = baseline.link  # type: ignore[assignment]
    # An estimate is at (gamma, the reference's gamma). With a list for each group, the grid's points are in the order
    # of the groups' labels instead, and so are swapped if the reference's label comes first.
    swapped = arms is not None and isinstance(study.gamma, dict) and min(study.gamma) == arms.labels[arms.reference]
    # Which of the two gammas is each subject's.
    positions = np.zeros(sample.sampling.size, dtype=int) if arms is None else 1 * (arms.codes == arms.reference)

    def at(points: Sequence[Point]) -> Analysis:
        problems = [
            Sensitivity(estimand.at(point, gammas), blocks, designs, link, positions, gammas, study.truncate or 0.0)
            for point in points
            for gammas in [tuple(point[::-1] if swapped else point)]
            for estimand, designs in targets
        ]

        def diagnose() -> Diagnostics:
            found = patterns(sample.observed, sample.groups("all"), sample.sampling.subjects)
            for block in blocks:
                found += _at_random(panel, sample, study, block)
            return found + implications(problems[:: len(targets)], sample.visits, sample.groups("all"), sample.sampling)

        width = len(sample.visits) * (3 if target.formula is None else 3 * len(targets[0][0].terms))
        return Analysis(problems, diagnose, width, testable=False, restricted=at)

    return at(study.grid() or default_grid(sample))


def _at_random(panel: Panel, sample: Sample, study: Nonmonotone, block: Block) -> Diagnostics:
    """Overlap, weights and balance at gamma = 0."""
    own, visit = repeated_sample(sample, block.visits), block.visits[0]
    each = [past_model(panel, sample.observed, key, visit) for key in KEYS] if len(block.visits) == 1 else []
    histories = [(each[0][1], [specification.formula for specification, _ in each])] if each else []
    label = sample.visits[visit] if each else "all"
    return missing_at_random(own, study, block.mechanism, block.model, histories, visit=label).diagnose()


def summarise(results: Results, study: Nonmonotone) -> Results:
    return results + simultaneous_bands(results, study.level) + along_gamma(results)
