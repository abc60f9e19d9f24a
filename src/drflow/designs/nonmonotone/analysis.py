"""From the table to the problems to estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product

import numpy as np

from drflow.data.matrix import Matrices
from drflow.data.rows import Rows
from drflow.data.sample import Levels, Sample
from drflow.data.selection import Selection
from drflow.data.study.keys import Point
from drflow.data.tables.table import Table
from drflow.designs.nonmonotone.diagnostics import along_gamma, implications, patterns
from drflow.designs.nonmonotone.observed_past import past_model, selection_values
from drflow.designs.nonmonotone.problem import Block, Sensitivity
from drflow.designs.nonmonotone.sharing import repeated_sample, shared_matrices
from drflow.designs.nonmonotone.spec import Nonmonotone
from drflow.designs.nonmonotone.standardising import Standardisation
from drflow.designs.shared.sequential import History, missing_at_random
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.attendance import no_returns
from drflow.designs.shared.visits.panel import Panel
from drflow.designs.shared.visits.time_target import target_formula, target_history, visit_targets
from drflow.diagnostics.balance import moments
from drflow.diagnostics.joint import simultaneous_bands
from drflow.errors import InputError, listing
from drflow.inference.solvers import Array
from drflow.models import fitting as models
from drflow.models.allocation import allocation, allocation_features
from drflow.models.building import working_model
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import FitGroups, WorkingModel
from drflow.models.specification import Specification, groups_by_arm
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.workload import Workload
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import ModelName
from drflow.results.results import Results

KEYS = ("propensity_model", "outcome_model")


def prepare(table: Table, study: Nonmonotone) -> Sample:
    kept = Selection(table, study)
    panel = Panel.arrange(kept, study)
    if study.missing_covariates == "drop":
        histories = [(rows, [specification.formula]) for specification, rows in _models(panel, KEYS)]
        panel = follow_up.without_gaps(panel, kept, [*histories, target_history(panel)])
    kept.notes += no_returns(panel)
    return follow_up.outcome_sample(panel, kept, study, panel.recorded)


def _models(panel: Panel, keys: Sequence[str], visits: Sequence[int] = ()) -> list[tuple[Specification, Rows]]:
    """At some visits, or at all."""
    return [past_model(panel, key, visit) for visit in visits or range(len(panel.labels)) for key in keys]


def check(table: Table, sample: Sample, study: Nonmonotone) -> set[str]:
    panel = Panel(table, study, sample.rows)
    for visit in range(len(sample.visits)):
        _selection(panel, sample, study, visit)
        _models(panel, KEYS, [visit])
    labels = sample.arms.labels if sample.arms else []
    if isinstance(study.gamma, dict) and (len(labels) != 2 or set(study.gamma) != set(labels)):
        groups = f"its groups are {listing(labels)}" if labels else "the study has no 'group'"
        raise InputError(f"'gamma' must be one list, or a list for each of two groups, but {groups}.")
    allocation_features(panel.view(0), sample, study)
    return set() if target_formula(panel)[0] is None else {"target_model"}


def _selection(panel: Panel, sample: Sample, study: Nonmonotone, visit: int) -> tuple[Array, Array]:
    stated = study.visits[visit].selection if study.visits else None
    return selection_values(panel, sample.outcomes, visit, stated or study.selection)


def _blocks(sample: Sample, study: Nonmonotone) -> list[list[int]]:
    visits = list(range(len(sample.visits)))
    return [visits] if study.share_coefficients else [[visit] for visit in visits]


def _designs(
    table: Table, sample: Sample, study: Nonmonotone, key: str
) -> Iterator[tuple[Specification, Matrices, Sample, FitGroups]]:
    panel = Panel(table, study, sample.rows)
    for visits in _blocks(sample, study):
        by_visit = _models(panel, [key], visits)
        specification, block = by_visit[-1][0], repeated_sample(sample, visits)
        fit_groups = groups_by_arm(specification.formula, block.arms)
        if len(visits) == 1:
            yield specification, specification.matrices(by_visit[0][1], [{}]), block, fit_groups
        else:
            shared = replace(specification, name=ModelName(key, shared=True))
            yield shared, shared_matrices(panel, by_visit), block, fit_groups


def working_models(table: Table, sample: Sample, study: Nonmonotone) -> list[tuple[Specification, Rows]]:
    return _models(Panel(table, study, sample.rows), KEYS)


def fit_propensity(table: Table, sample: Sample, study: Nonmonotone) -> list[Missingness]:
    """The ordinary logistic fits, which give the equations for alpha their weights and their starting point."""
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
    reach = 2.0 if sample.family == "binomial" else 1 / (spread or 1.0)
    steps = 3 if sample.arms else 4
    step = float(f"{reach / steps:.2g}")
    values = [float(f"{step * index:.3g}") for index in range(-steps, steps + 1)]
    return list(product(values, repeat=2 if sample.arms else 1))


def assemble(
    table: Table, sample: Sample, propensity: list[Missingness], outcome: list[WorkingModel], study: Nonmonotone
) -> Analysis:
    panel, groups = Panel(table, study, sample.rows), sample.groups("all")
    blocks = []
    for visits, mechanism, model in zip(_blocks(sample, study), propensity, outcome, strict=True):
        selection, centred = np.hstack([_selection(panel, sample, study, visit) for visit in visits])
        blocks.append(Block(visits, mechanism, model, selection, centred))
    targets = visit_targets(panel, sample)
    in_reference = ~sample.everyone if sample.arms is None else sample.arms.codes == sample.arms.reference
    width = 3 * len(sample.visits) * (1 if study.target_model is None else len(targets[0].estimand.terms))

    trial = Standardisation.of(allocation(panel.view(0), sample, study), panel, sample) if study.randomized else None
    at_random = [_at_random(panel, sample, study, block) for block in blocks]
    last = at_random[-1].at_random
    if study.share_coefficients or study.target_model is not None:
        last = "this design has one only for means, with coefficients for each visit"

    def screen() -> Diagnostics:
        return sum((visit.screen() for visit in at_random), Diagnostics())

    def problems_at(point: Point) -> list[Sensitivity]:
        gammas = _reference_last(point, study, sample.arms)
        return [
            Sensitivity(
                target.estimand.at(point, gammas), target, blocks, gammas, in_reference, study.truncate or 0.0, trial
            )
            for target in targets
        ]

    def analysis_at(points: Sequence[Point]) -> Analysis:
        by_point = [problems_at(point) for point in points]

        def diagnose() -> Diagnostics:
            seen = patterns(sample.observed, groups, sample.sampling.subjects)
            # What a gamma implies does not depend on the target.
            implied = implications([problems[0] for problems in by_point], sample.visits, groups, sample.sampling)
            implied += trial.described() if trial else Diagnostics()
            return sum((visit.diagnose() for visit in at_random), seen) + implied

        return Analysis(
            list(chain(*by_point)),
            diagnose,
            width,
            testable=False,
            restricted=analysis_at,
            screen=screen,
            at_random=last,
        )

    return analysis_at(study.grid() or default_grid(sample))


def _reference_last(point: Point, study: Nonmonotone, arms: Levels | None) -> tuple[float, ...]:
    """An estimate is at (gamma, the reference's gamma). With a list for each group, a point is in the labels' order."""
    if arms is not None and isinstance(study.gamma, dict) and min(study.gamma) == arms.labels[arms.reference]:
        return tuple(reversed(point))
    return tuple(point)


def _at_random(panel: Panel, sample: Sample, study: Nonmonotone, block: Block) -> Analysis:
    """Overlap and weights at gamma = 0; and for a single visit, balance."""
    histories: list[History] = []
    label: str | float = "all"
    if len(block.visits) == 1:
        (propensity, rows), (outcome, _) = _models(panel, KEYS, block.visits)
        histories, label = [(rows, [propensity.formula, outcome.formula])], sample.visits[block.visits[0]]
    stacked = repeated_sample(sample, block.visits)
    return missing_at_random(stacked, study, block.mechanism, block.model, histories, visit=label)


def workload(work: Workload, table: Table, sample: Sample, study: Nonmonotone) -> Workload:
    """Both models are fitted again at each visit and gamma."""
    points, visits = len(study.grid() or default_grid(sample)), len(sample.visits)
    together = 1 if study.target_model is None and not study.share_coefficients else visits
    models = [replace(model, iterative=True) for model in work.models]
    fits = points * visits
    return replace(
        work, models=models, problems=fits, regressions=fits, chain=together, width=3 * visits,
        extra_traced=40 * fits, extra_held=12 * visits,
    )  # fmt: skip


def summarise(results: Results, study: Nonmonotone) -> Results:
    return results + simultaneous_bands(results, study.level) + along_gamma(results)
