"""The stages of an analysis. The Python interface and the workflow both call these."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest
from typing import Any, cast

import numpy as np

from drflow.data.sample import Sample
from drflow.data.study import limits
from drflow.data.study.keys import Point
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.schema import Learnable, Study
from drflow.data.study.scopes import FITS, cross_fitted, expands_counts, for_stage, learners, with_candidates
from drflow.data.study.trial import deltas
from drflow.data.study.validation import validate_as
from drflow.data.tables.table import Table
from drflow.diagnostics.balance import moments
from drflow.diagnostics.influence import influential_rows
from drflow.diagnostics.joint import visit_covariance
from drflow.diagnostics.rehearsal.world import require_simulable
from drflow.diagnostics.scarcity import cluster_notes
from drflow.diagnostics.second_opinion.review import MOST_SUBJECTS, Opinion, review
from drflow.errors import InputError, NoSolution, suggestion
from drflow.estimators.table import Estimator
from drflow.inference import estimation
from drflow.inference.intervals import Row, estimate_rows
from drflow.models.learning.learned import of_repeat
from drflow.pipeline import delta
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.combining import Estimated, Findings
from drflow.pipeline.description import about_the_table
from drflow.pipeline.design import Design, SharesTreatmentModel
from drflow.pipeline.refits import bootstrap, takes_jackknife, with_jackknife
from drflow.pipeline.warnings import data_warnings
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import worst_first

NO_INTERVAL = (
    "With a learner it has no valid interval: the learner's bias carries straight into it, and shrinks more slowly "
    "than a standard error. Use aipw or tmle."
)


def prepare(design: Design, table: Table, study: Study) -> Sample:
    sample = design.stages.prepare(table, for_stage(study, "prepare"))
    sample = replace(sample, notes=sample.notes + table.notes)
    return sample.expanded() if expands_counts(study) else sample


def check(design: Design, table: Table, sample: Sample, study: Study) -> list[Estimator]:
    """Refuse a faulty study before anything is fitted. Returns its estimators."""
    features = {"learner"} if learners(study, "fit_outcome") or cross_fitted(study) else set()
    features |= {"known_probabilities" for learner in learners(study, "fit_propensity") if learner.column}
    for candidate in (study, *(other for stage in FITS for other in with_candidates(study, stage)[1:])):
        features |= design.stages.check(table, sample, candidate)
    if study.standard_errors == "jackknife" and len(sample.sampling.multiplicities) > limits.JACKKNIFE_DELETIONS:
        raise InputError(
            f"The jackknife would refit {len(sample.sampling.multiplicities):,} times, more than the limit of "
            f"{limits.JACKKNIFE_DELETIONS:,}. With so many units the sandwich is as good: remove 'standard_errors'."
        )
    if deltas(study) is not None:
        delta.lists_by_arm(sample, study)
    if rehearsals(study):
        require_simulable(sample)
    return design.choose(study, sample.family, features)


def fit(stage: str, design: Design, table: Table, sample: Sample, study: Study, main: Any = None) -> Any:
    """For a secondary outcome, `main` may be the main outcome's propensity fit."""
    if main is not None:
        return cast(SharesTreatmentModel, design.stages).fit_propensity_beside(
            main, table, sample, for_stage(study, stage)
        )
    function = design.stages.fit_propensity if stage == "fit_propensity" else design.stages.fit_outcome
    return function(table, sample, for_stage(study, stage))


def fit_all(design: Design, table: Table, sample: Sample, study: Study, main: Sequence[Any] = ()) -> list[list[Any]]:
    """For each of the two stages, the study's own fit and then those of its candidates. `main` is as for `fit`."""
    return [
        [
            fit(stage, design, table, sample, keys, shared)
            for keys, shared in zip_longest(with_candidates(study, stage), known)
        ]
        for stage, known in zip(FITS, (main, ()), strict=True)
    ]


def assemble(
    design: Design, table: Table, sample: Sample, fits: list[list[Any]], study: Study, points: Sequence[Point] = ()
) -> Analysis:
    """`fits` is as from `fit_all`. `points` stands in for the study's grid of gamma."""
    estimators = check(design, table, sample, study)
    study = for_stage(study, "estimate").model_copy(update={"estimators": [entry.name for entry in estimators]})
    (propensity, *propensity_candidates), (outcome, *outcome_candidates) = fits
    analysis, *other_splits = (
        design.stages.assemble(table, sample, of_repeat(propensity, repeat), of_repeat(outcome, repeat), study)
        for repeat in range(study.repeats if isinstance(study, Learnable) and cross_fitted(study) else 1)
    )
    if points and analysis.restricted is not None:
        analysis = analysis.restricted(points)
    problems: Sequence[Any] = analysis.problems
    if targets := study.precise_terms():
        problems = _with_targets(problems, targets)
    if other_splits:
        problems = list(
            map(estimation.Repeats, zip(problems, *(split.problems for split in other_splits), strict=True))
        )
    elif any(entry.uses_candidates for entry in estimators):
        problems = [problem.with_candidates(propensity_candidates, outcome_candidates) for problem in problems]
    return replace(
        analysis,
        problems=problems,
        estimators=estimators,
        diagnose=lambda: Diagnostics(notes=table.notes) + analysis.diagnose(),
    )


def _with_targets(problems: Sequence[Any], targets: list[str]) -> list[Any]:
    reported = dict.fromkeys(term.name for problem in problems for term in problem.estimand.terms)
    if unknown := [name for name in targets if name not in reported]:
        raise InputError(f"In 'targets': the study reports no term {unknown[0]!r}. {suggestion(unknown[0], reported)}")
    return [replace(problem, targets=targets) for problem in problems]


def _error_method(entry: Estimator, study: Study) -> str:
    """Only an estimator whose errors are products of the two models' errors can ignore that a learner was fitted."""
    learned = {"propensity": cross_fitted(study, "fit_propensity"), "outcome": bool(learners(study, "fit_outcome"))}
    if learned.get(entry.needs):
        return "none"
    if study.strata:
        return "linearisation"
    return "influence_function" if entry.needs == "either" and any(learned.values()) else "sandwich"


def _comparators(design: Design, reported: Sequence[Estimator], study: Study) -> dict[str, str]:
    """For each working model, an estimator that trusts it alone: one that is reported anyway, if there is any."""
    offered = sorted(design.estimators.values(), key=lambda entry: entry not in reported)
    if not any(entry.is_robust for entry in reported) or any(_error_method(e, study) == "none" for e in offered):
        return {}
    trusting = {entry.needs: entry for entry in reversed(offered)}
    return {trusting[model].trusted: trusting[model].name for model in ("propensity", "outcome") if model in trusting}


def estimate(
    design: Design, analysis: Analysis, sample: Sample, study: Study, *, subgroup: bool = False, compared: bool = True
) -> Estimated:
    """`compared` adds the estimators of the specification tests, which only a bootstrap has a use for."""
    study = for_stage(study, "estimate")
    with np.errstate(all="ignore"):
        diagnostics = analysis.screen()
    reported = [entry.name for entry in analysis.estimators]
    comparators = _comparators(design, analysis.estimators, study) if compared and analysis.testable else {}
    shown = [*reported, *analysis.always_reported]
    methods = {name: _error_method(design.estimators[name], study) for name in (*shown, *comparators.values())}
    with_sandwich = [name for name in shown if design.estimators[name].sandwich and methods[name] != "none"]
    # The estimator whose influence function the diagnostics look at.
    leading = next((name for name in reported if name in with_sandwich), None)
    estimates = []
    for name in methods:
        function, note = design.estimators[name].function, NO_INTERVAL if methods[name] == "none" else ""
        for _, problems in groupby(analysis.problems, lambda problem: problem.estimand.point):
            by_visit = [
                estimation.estimate_with_influence(name, function, problem, sample.sampling, name in with_sandwich)
                for problem in problems
            ]
            for found, influence in by_visit:
                shared = sample.sampling.deviations(influence) if subgroup and influence is not None else None
                estimates.append(replace(found, method=methods[name], note=found.note or note, deviations=shared))
            if name == leading:
                traced = [(found, influence) for found, influence in by_visit if influence is not None]
                diagnostics += visit_covariance(traced, sample.sampling)
                if by_visit[-1][1] is not None:
                    diagnostics += influential_rows(*traced[-1], sample.sampling, sample.first_rows)
    diagnostics += Diagnostics(notes=list(cluster_notes(sample.sampling, takes_jackknife(sample, study))))
    if takes_jackknife(sample, study):
        estimates = with_jackknife(design, analysis, sample, estimates, shown)
    with np.errstate(all="ignore"):
        diagnostics += analysis.derive([found for found in estimates if found.estimator in reported])
        outcome_sd = float(np.sqrt(moments(sample.outcomes[-1], sample.sampling.weights[None])[1][0]))
    return Estimated(
        estimates, reported, list(analysis.always_reported), comparators, diagnostics,
        sample.family, outcome_sd, sample.tallies, analysis.testable,
        0 if sample.sampling.replicates is None else len(sample.sampling.replicates.factors),
    )  # fmt: skip


def diagnosed(analysis: Analysis, estimated: Estimated) -> Estimated:
    """With the diagnostics that no estimate depends on."""
    with np.errstate(all="ignore"):
        return replace(estimated, diagnostics=analysis.diagnose() + estimated.diagnostics)


def described(design: Design, table: Table, sample: Sample, estimated: Estimated, study: Study) -> Estimated:
    """With what there is to say about the table."""
    with np.errstate(all="ignore"):
        description = about_the_table(design, table, sample, for_stage(study, "estimate"))
    return replace(estimated, diagnostics=description + estimated.diagnostics)


def warned(design: Design, table: Table, sample: Sample, findings: Findings, study: Study) -> Findings:
    """With the warnings about the data. Only this reads the columns that the study does not name."""
    with np.errstate(all="ignore"):
        notes = data_warnings(table, sample, study, design.stages.working_models(table, sample, study))
    # What is amiss in the data is often the cause of what is amiss in the models, and so is said first.
    return replace(findings, results=replace(findings.results, notes=worst_first(notes + findings.results.notes)))


def with_delta(design: Design, analysis: Analysis, sample: Sample, estimated: Estimated, study: Study) -> Estimated:
    """With the tables of `delta`. A survey's replicates are run for them, but not the bootstrap."""
    if deltas(study) is None:
        return estimated

    def estimating(design: Design, analysis: Analysis) -> list[list[Row]]:
        shifted = estimate(design, analysis, sample, study)
        left, draws = replace(shifted, estimates=[e for e in shifted.estimates if e.replication]), {}
        if left.estimates:
            shard = bootstrap(design, analysis, sample, left, study, range(shifted.replicates(study)))
            draws = {name: iter(terms) for name, terms in shard.terms.items()}
        return [estimate_rows(e, next(draws.get(e.estimator, iter([None]))), study.level) for e in shifted.estimates]

    tables = delta.delta_adjusted(estimating, design, analysis, sample, study, estimated)
    return replace(estimated, diagnostics=estimated.diagnostics + tables)


def second_opinion(
    design: Design, table: Table, sample: Sample, fits: Callable[[], list[list[Any]]], study: Study
) -> Opinion:
    """`fits` gives the study's own, which serve unless the models must be fitted to a sample of its subjects."""
    study = for_stage(study, "second_opinion")
    if learners(study, "fit_outcome"):
        return Opinion(skipped="the outcome model is a learner or a column, and not a formula")
    some = sample.some(MOST_SUBJECTS, study.seed)
    if some.rows.ndim == 1 and some.sampling.size < sample.sampling.size:
        table, some = table.at_rows(some.rows), replace(some, rows=np.arange(some.sampling.size))

    def reviewed(keys: Study, ignored: Sequence[str] = ()) -> Opinion:
        try:
            fitted = fits() if some is sample and keys is study else fit_all(design, table, some, keys)
            problem = design.stages.assemble(table, some, fitted[0][0], fitted[1][0], keys).at_random
            if isinstance(problem, str):
                return Opinion(skipped=problem)
            return review(problem, design.stages.working_models(table, some, keys), some.sampling, keys, ignored)
        except (InputError, NoSolution) as failure:
            return Opinion(skipped=f"its own fits failed. {str(failure).rstrip('.')}")

    opinion = reviewed(study)
    if opinion.changes and any(shift.is_real for shift in opinion.shifts.values()):
        # Trees alone undo only part of a smooth bias. With the terms that they point to, they undo nearly all.
        opinion = opinion.refined_by(reviewed(validate_as(type(study), dict(study) | opinion.changes), opinion.idle))
    return replace(opinion, of_a_sample=bool(some.sampling.size < sample.sampling.subjects.sum()))
