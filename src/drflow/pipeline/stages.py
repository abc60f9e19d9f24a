"""The stages of an analysis, as plain functions. The Python interface and the workflow both call these."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from drflow.data.sample import Sample
from drflow.data.study.keys import Point
from drflow.data.study.schema import Study
from drflow.data.study.scopes import MODELS, cross_fitted, expands_counts, for_stage, learners, with_candidates
from drflow.data.tables.table import Table
from drflow.designs import Analysis, design_named
from drflow.diagnostics.balance import moments
from drflow.diagnostics.influence import influential_rows
from drflow.diagnostics.joint import visit_covariance
from drflow.estimators.table import Estimator, choose, of_design
from drflow.inference import estimation
from drflow.inference.solvers import Array
from drflow.inference.solvers.memory import reusing_memory
from drflow.models.learning.learned import of_repeat
from drflow.pipeline.combining import Estimated, combine
from drflow.pipeline.description import about_the_table
from drflow.results.results import Findings

# A batch holds at most this many replicates, and about this many numbers in each of its larger arrays.
LARGEST_BATCH = 64
BATCH_NUMBERS = 4_000_000
NO_INTERVAL = (
    "With a learner it has no valid interval: the learner's bias carries straight into it, and shrinks more slowly "
    "than a standard error. Use aipw or tmle."
)


def prepare(table: Table, study: Study) -> Sample:
    sample = design_named(study.design).prepare(table, for_stage(study, "prepare"))
    sample = replace(sample, notes=sample.notes + table.notes)
    return sample.expanded() if expands_counts(study) else sample


def check(table: Table, sample: Sample, study: Study) -> list[Estimator]:
    """Refuse a faulty study before anything is fitted. Returns its estimators."""
    given = {stage: learners(study, stage) for stage in MODELS}
    features = {"learner"} if given["fit_outcome"] or cross_fitted(study, "fit_propensity") else set()
    features |= {"known_probabilities"} if any(each.column for each in given["fit_propensity"]) else set()
    for variant in (study, *(each for stage in MODELS for each in with_candidates(study, stage)[1:])):
        features |= design_named(study.design).check(table, sample, variant)
    names = study.estimators
    if names is None and getattr(study, "candidates", None):
        names = ["han_wang", *(entry.name for entry in choose(None, study.design, sample.family, features))]
    return choose(names, study.design, sample.family, features)


def fit(stage: str, table: Table, sample: Sample, study: Study) -> Any:
    """`stage` is fit_propensity or fit_outcome."""
    return getattr(design_named(study.design), stage)(table, sample, for_stage(study, stage))


def assemble(
    table: Table, sample: Sample, fits: Sequence[Sequence[Any]], study: Study, points: Sequence[Point] | None = None
) -> Analysis:
    """`fits` holds, for each of the two stages, the study's own fit and then those of its candidates.

    `points` stands in for the study's grid of gamma.
    """
    names = [entry.name for entry in check(table, sample, study)]
    study = for_stage(study, "estimate").model_copy(update={"estimators": names})
    repeats = getattr(study, "repeats", 1) if any(cross_fitted(study, stage) for stage in MODELS) else 1
    analysis, *others = (
        design_named(study.design).assemble(table, sample, of_repeat(fits[0][0], at), of_repeat(fits[1][0], at), study)
        for at in range(repeats)
    )
    if points is not None and analysis.restricted is not None:
        analysis = analysis.restricted(points)
    problems: Sequence[Any] = analysis.problems
    if others:
        problems = [
            estimation.Repeats(each) for each in zip(problems, *(other.problems for other in others), strict=True)
        ]
    elif "han_wang" in names:
        problems = [problem.with_candidates(fits[0][1:], fits[1][1:]) for problem in problems]
    # What is amiss in the data is often the cause of what is amiss in the models, and so is said first.
    own = analysis.diagnose
    return replace(
        analysis, problems=problems, estimators=names, diagnose=lambda: about_the_table(table, sample, study) + own()
    )


def _error_method(entry: Estimator, study: Study) -> str:
    """Only an estimator whose errors are products of the two models' errors can ignore that a learner was fitted."""
    learned = {"propensity": cross_fitted(study, "fit_propensity"), "outcome": bool(learners(study, "fit_outcome"))}
    if learned.get(entry.needs):
        return "none"
    return "influence_function" if entry.needs == "either" and any(learned.values()) else "sandwich"


def estimate(analysis: Analysis, sample: Sample, study: Study) -> Estimated:
    offered, reported = of_design(study.design), list(analysis.estimators)
    with np.errstate(all="ignore"):
        diagnostics = analysis.diagnose()
    methods = {name: _error_method(entry, study) for name, entry in offered.items()}
    robust = next((name for name in reported if offered[name].needs in ("either", "any")), None)
    weighting = "horvitz_thompson" if "horvitz_thompson" in reported and "ipw" not in reported else "ipw"
    rivals = (
        {"propensity model": weighting, "outcome model": "regression"}
        if robust and analysis.testable and "none" not in methods.values()
        else {}
    )
    shown = [*reported, *analysis.companions]
    # The estimator whose influence function the diagnostics look at.
    leading = next((name for name in reported if offered[name].sandwich and methods[name] != "none"), None)
    estimates = []
    for name in dict.fromkeys([*shown, *rivals.values()]):
        function, sandwich = (
            offered[name].function,
            offered[name].sandwich and name in shown and methods[name] != "none",
        )
        for _, problems in groupby(analysis.problems, lambda problem: problem.estimand.point):
            found = [
                estimation.estimate_with_influence(name, function, each, sample.units, sandwich) for each in problems
            ]
            note = NO_INTERVAL if methods[name] == "none" else ""
            estimates += [replace(each, method=methods[name], note=each.note or note) for each, _ in found]
            if name == leading:
                traced = [(each, own) for each, own in found if own is not None]
                diagnostics += visit_covariance(traced, sample.units)
                if found[-1][1] is not None:
                    diagnostics += influential_rows(*traced[-1], sample.units, sample.first_rows)
    with np.errstate(all="ignore"):
        diagnostics += analysis.derive([each for each in estimates if each.estimator in reported])
        spread = float(np.sqrt(moments(sample.outcomes[-1], sample.units.weights[None])[1][0]))
    return Estimated(reported, list(analysis.companions), robust, rivals, estimates, diagnostics, sample.family, spread)


def bootstrap(analysis: Analysis, sample: Sample, estimated: Estimated, study: Study, replicates: range) -> list[Array]:
    """For each of `estimated.estimates`, its terms in these replicates."""
    offered = of_design(study.design)
    names = list(dict.fromkeys(each.estimator for each in estimated.estimates))
    tasks = [(offered[name].function, problem) for name in names for problem in analysis.problems]
    width = analysis.wide_width if any(offered[name].wide for name in names) else analysis.width
    size = int(np.clip(BATCH_NUMBERS // (sample.units.size * width), 1, LARGEST_BATCH))
    # An estimator without a full-sample solution has nothing to report, and its replicates fail slowly.
    wanted = [
        task if each.parameters is not None and each.method != "none" else None
        for task, each in zip(tasks, estimated.estimates, strict=True)
    ]
    draws = iter(estimation.bootstrap(list(filter(None, wanted)), sample.units, study.seed, replicates, size))
    return [
        next(draws) if task else np.full((len(replicates), len(each.estimand.terms)), np.nan)
        for task, each in zip(wanted, estimated.estimates, strict=True)
    ]


def fit_all(table: Table, sample: Sample, study: Study) -> list[list[Any]]:
    return [[fit(stage, table, sample, each) for each in with_candidates(study, stage)] for stage in MODELS]


@reusing_memory()
def run(table: Table, study: Study) -> Findings:
    """All the stages in turn, in memory."""
    sample = prepare(table, study)
    check(table, sample, study)
    analysis = assemble(table, sample, fit_all(table, sample, study), study)
    estimated = estimate(analysis, sample, study)
    shards = [bootstrap(analysis, sample, estimated, study, range(study.bootstrap))] if study.bootstrap else []
    return combine([(estimated, shards)], study)
