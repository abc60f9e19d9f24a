"""With `family: cox`: the sample, the outcome's terms in the default working models, and the checks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drflow.data.formulas.formula import Formula, sum_of
from drflow.data.formulas.tokens import quote
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.study.models import Learner
from drflow.data.study.schema import Timed
from drflow.data.tables.table import Table
from drflow.designs.missing_covariate.equations import Incomplete
from drflow.designs.missing_covariate.spec import MissingCovariate
from drflow.designs.shared.follow_up import COMPETING, EVENT, FollowUp, reading_notes
from drflow.errors import InputError, count
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, SERIOUS, Note

EVENTS_FOR_A_COEFFICIENT = 5
# If the probabilities expect this many cases to be missing, it is no chance that none is: exp(-7) is about 0.001.
EXPECTED_MISSING = 7


def _timed(study: MissingCovariate) -> Timed:
    return Timed(str(study.time), str(study.status), study.event, study.censored)


def sample_of(kept: Selection, study: MissingCovariate) -> Sample:
    """Its outcome is whether follow-up ended in the event."""
    keys = _timed(study)
    follow_up = FollowUp.of(kept.table, kept.read, keys)
    said = list(reading_notes(follow_up, keys))
    if follow_up.statuses[COMPETING]:
        said.append(Note("A competing event ends follow-up, so the hazard ratios are cause-specific."))
    sample = kept.sample(kept.rows, kept.read, [1.0 * (follow_up.causes == EVENT)], [keys.status], *said)
    auxiliary = list(follow_up.summaries(sample.sampling.weights))
    return replace(sample, family="cox", event=follow_up.statuses[EVENT][0], times=follow_up.times, auxiliary=auxiliary)


def default_terms(table: Table, sample: Sample, study: MissingCovariate, key: str) -> Formula:
    """How follow-up ended, and when. To predict a covariate, time is measured by each cause's cumulative hazard.

    That is close to what a Cox model implies, though not exact (White and Royston, 2009).
    """
    keys = _timed(study)
    time, statuses = quote(keys.time), FollowUp.of(table, sample.reader(table), keys).statuses
    spell = (
        str if isinstance(table[keys.status], np.ndarray) else lambda text: f'"{text}"' if "'" in text else f"'{text}'"
    )
    causes = [
        f"{quote(keys.status)} " + (f"in [{', '.join(map(spell, levels))}]" if levels[1:] else f"== {spell(levels[0])}")
        for levels in filter(None, (statuses[EVENT], statuses[COMPETING]))
    ]
    when = [f"nelson_aalen({time}, {cause})" for cause in causes] if key == "imputation_model" else [time]
    return sum_of([*(f"I({cause})" for cause in causes), *when])


def check(sample: Sample, observed: Array, study: MissingCovariate) -> None:
    if not sample.outcomes[0][observed].any():
        raise InputError(
            f"{study.incomplete!r} is missing for everyone who had the event, so the data say nothing of its hazard "
            "ratio. Check 'event' and 'subset'."
        )
    if observed.all() and isinstance(model := study.propensity_model, Learner) and model.column:
        raise InputError(
            f"{study.incomplete!r} is never missing, so the probabilities in 'propensity_model' would not be used. If "
            "the table holds only those who were sampled, add the rest of the cohort; or remove 'propensity_model', "
            "and give one over each probability as 'weights'."
        )


def notes(sample: Sample, problem: Incomplete, study: MissingCovariate) -> Iterator[Note]:
    cases, size = sample.sampling.subjects * sample.outcomes[0], len(problem.estimand.terms)
    complete = int(cases @ problem.mechanism.observed)
    if complete < EVENTS_FOR_A_COEFFICIENT * size:
        few = f"the complete cases have only {count(complete, 'event')} for {count(size, 'coefficient')}"
        text = f"T{few[1:]}, so the hazard ratios may be exaggerated. Spare what terms you can in 'target_model'."
        yield Note(text, CAUTION, narrows=few)
    chance = problem.mechanism.probability(Batch(sample.sampling.weights[None], full_sample=True)).taken[0]
    if complete == cases.sum() and cases @ (1 - chance) > EXPECTED_MISSING:
        known = isinstance(study.propensity_model, Learner)
        yield Note(
            f"Every subject with the event has {study.incomplete!r}, as in a case-cohort study, but the propensity "
            f"model gives them a mean probability of {cases @ chance / complete:.2f}. So it is wrong. "
            + (
                "Set its column to 1 for them, as 'derive' can with where()."
                if known
                else f"Add {study.status!r} to it."
            ),
            SERIOUS,
        )
