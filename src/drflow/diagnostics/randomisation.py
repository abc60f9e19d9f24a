"""Whether a trial's arms are adjusted for what the analyst means them to be. Nothing here needs a fit."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from drflow.data.sample import Sample
from drflow.data.study.trial import WithArms
from drflow.data.tables.columns import Column, as_category
from drflow.errors import count, listing
from drflow.inference.intervals import two_sided_p
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, Note

# The chance that a trial which was randomised is doubted.
FALSE_ALARM = 0.001
_AT_BASELINE = re.compile(r"(?i)(?<![a-z])(base(line)?|bl|pre|screening)(?![a-z])|(?<![\d.])0+$|^-\d")


def trial_notes(
    sample: Sample, study: WithArms, baseline: Mapping[str, Array], adjusted: Mapping[str, Array]
) -> Iterator[Note]:
    """`baseline` has the columns of the first models, and `adjusted` those of the first outcome model."""
    if sample.arms is None:
        return
    if not study.randomized:
        if study.randomized is None and study.roles().group and baseline and study.target_model is None:
            yield Note(
                f"The levels of {sample.arms.column!r} are not adjusted for baseline differences: each mean is that of "
                f"its own subjects, and {listing(baseline)} only predict{'s' * (len(baseline) == 1)} the missing "
                "outcomes. If they are the arms of a trial, add 'randomized: true' to adjust them; if not, "
                "'randomized: false' ends this caution.",
                CAUTION,
            )
        return
    if not adjusted and study.outcome_model is not None:
        text = "The first outcome model has no baseline covariate, so the arms are not adjusted for any."
        yield Note(f"{text} Add them to 'outcome_model'.", CAUTION)
    yield from _baseline_as_a_visit(sample, adjusted)
    if study.allocation is None and not (study.roles().treatments and study.propensity_model):
        yield from _imbalance(sample, baseline)


def is_among(outcome: Array, covariates: Mapping[str, Array]) -> bool:
    known = ~np.isnan(outcome)
    return any(np.allclose(values[known], outcome[known], rtol=1e-9, atol=0) for values in covariates.values())


def _baseline_as_a_visit(sample: Sample, baseline: Mapping[str, Array]) -> Iterator[Note]:
    first = sample.outcomes[0]
    if (
        len(sample.outcomes) < 2
        or not _AT_BASELINE.search(str(sample.visits[0]))
        or np.nanmin(first) == np.nanmax(first)
    ):
        return
    if not is_among(first, baseline):
        yield Note(
            f"The first visit, {sample.visits[0]}, looks like baseline, but is taken as an outcome, so the arms are "
            "not adjusted for it. If it came before randomisation, give its value as a column in 'covariates' (BASE, "
            "in an ADaM table).",
            CAUTION,
        )


def never_followed(ids: Column, times: Column, rows: Array) -> Iterator[Note]:
    """In long data, a `subset` of the visits also takes away those who attended none of them. `rows` are those kept."""
    subjects, visits, rows = as_category(ids).codes, as_category(times).codes, rows[rows >= 0]
    if lost := np.setdiff1d(subjects[subjects >= 0], subjects[np.isin(visits, visits[rows])]).size:
        yield Note(
            f"The analysis leaves out {count(lost, 'subject')} with no row at any of its visits. If they were "
            "randomised, they belong in it, with their outcomes missing: let 'subset' keep the baseline visit.",
            CAUTION,
        )


def _imbalance(sample: Sample, baseline: Mapping[str, Array]) -> Iterator[Note]:
    """Score tests of each arm against each covariate, with Bonferroni's bound."""
    assert sample.arms is not None
    sampling, found = sample.sampling, []
    arms = sample.arms.indicators.T[len(sample.arms.labels) == 2 :]
    arms = arms - np.average(arms, axis=1, weights=sampling.weights)[:, None]
    for name, values in baseline.items():
        known = np.isfinite(values)
        if known.any() and np.ptp(values[known]) > 0:
            scores = arms * np.where(known, values - np.average(values[known], weights=sampling.weights[known]), 0.0)
            z = np.abs(scores @ sampling.weights) / np.sqrt(np.diag(sampling.covariance(scores)))
            found += [name] if two_sided_p(z.max()) * len(baseline) * len(arms) < FALSE_ALARM else []
    if found:
        yield Note(
            f"The arms differ in {listing(found)} by more than randomisation explains (p < {FALSE_ALARM}). If that was "
            "measured after randomisation, remove it. If the chance of an arm depended on it, give the probabilities "
            "in 'allocation'; if whole clusters were randomised, set 'cluster'.",
            CAUTION,
        )
