"""How a trial's subjects were allocated to its arms."""

from drflow.data.formulas.formula import main_effects
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Levels, Sample
from drflow.data.study.models import Learner
from drflow.data.study.trial import AllocationColumn, WithArms
from drflow.errors import InputError, listing
from drflow.models.fitting import fit_treatment
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.specification import Interventions, Specification
from drflow.results.notes import ModelName

NAME = ModelName("allocation_model")


def allocation(rows: Rows, sample: Sample, study: WithArms) -> Mechanism:
    """The known probabilities, or else the arms' shares of the sample."""
    arms, given, learner = sample.arms, study.allocation, None
    assert arms is not None
    if isinstance(given, AllocationColumn):
        learner = Learner(column=given.column)
    elif given is not None:
        if len(given) != len(arms.labels):
            raise InputError(f"'allocation' must give a number for each arm: {listing(arms.labels)}.")
        # A ratio is a constant column for each arm, and so is checked against the data as a column is.
        names = {arm: f"{part:.12g}/{sum(given.values()):.12g}" for arm, part in given.items()}
        shares = {Reference(names[arm]): sample.everyone * part / sum(given.values()) for arm, part in given.items()}
        learner, rows = Learner(column=names), rows.intervened(shares)
    specification = Specification(NAME, "'allocation'", main_effects([]), study, learner=learner)
    return fit_treatment(specification, rows, arms, sample)


def allocation_features(rows: Rows, sample: Sample, study: WithArms) -> set[str]:
    """For a design's `check`: refuse a faulty `allocation`, and say what the estimators must support."""
    if study.allocation is None:
        return set()
    allocation(rows, sample, study)
    return {"known_probabilities"}


def in_each_arm(arms: Levels) -> Interventions:
    """The arms' column, as it would be if everyone were in each."""
    return [{Reference(arms.column): arms.constant(level)} for level in range(len(arms.labels))]
