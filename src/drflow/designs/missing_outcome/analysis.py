"""One outcome, missing at random."""

from collections.abc import Callable, Sequence

from drflow.data import roles
from drflow.data.formulas.formula import Formula, explained
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.study.schema import MissingOutcome, Study
from drflow.data.tables.table import Table
from drflow.designs import Analysis
from drflow.designs.shared.sequential import missing_at_random
from drflow.models import fitting as models
from drflow.models.mechanisms.missingness import Response
from drflow.models.regression import WorkingModel
from drflow.models.specification import POOLED, Specification, checked_formula, specify
from drflow.models.targets import baseline_target


def _specify(table: Table, study: MissingOutcome, key: str) -> Specification:
    modelled = None if key == "propensity_model" else study.outcome
    return specify(table, study, key, {study.outcome: "the outcome"}, modelled)


def _specifications(table: Table, study: MissingOutcome) -> list[Specification]:
    keys = ["propensity_model", "outcome_model", *(["target_model"] if study.target_model else [])]
    return [_specify(table, study, key) for key in keys]


def prepare(table: Table, study: MissingOutcome) -> Sample:
    return outcome_sample(table, study, study.outcome, lambda: [each.formula for each in _specifications(table, study)])


def outcome_sample(
    table: Table, study: Study, outcome: str, formulas: Callable[[], list[Formula]], spared: Sequence[str] = ()
) -> Sample:
    """The sample of any design with one outcome. `missing_covariates: drop` leaves the `spared` columns alone."""
    with explained("'outcome'"):
        table.require(outcome)
    kept = Selection(table, study)
    if study.missing_covariates == "drop":
        candidates = [text for _, texts in getattr(study, "candidates", None) or [] for text in texts]
        kept.drop_incomplete(
            [*formulas(), *(checked_formula(table, text, "'candidates'", {}) for text in candidates)], spared
        )
    coded = roles.outcomes([kept.read(outcome)], [outcome], study.family, table.level_called(outcome, study.event))
    units, few = roles.units_of(kept.read, len(kept.rows), study)
    return Sample(
        kept.rows,
        units,
        coded.family,
        coded.values,
        flow=kept.flow,
        notes=kept.notes + coded.notes + few,
        event=coded.event,
    )


def check(table: Table, sample: Sample, study: MissingOutcome) -> set[str]:
    _specifications(table, study)
    return {"target_model"} if study.target_model else set()


def working_models(table: Table, sample: Sample, study: MissingOutcome) -> list[tuple[Specification, Rows]]:
    return [(each, sample.view(table)) for each in _specifications(table, study)]


def fit_propensity(table: Table, sample: Sample, study: MissingOutcome) -> Response:
    specification, observed = _specify(table, study, "propensity_model"), sample.seen[0]
    return models.fit_response(specification, sample.view(table), observed, sample, POOLED)


def fit_outcome(table: Table, sample: Sample, study: MissingOutcome) -> WorkingModel:
    return models.fit_regression(
        _specify(table, study, "outcome_model"), sample.view(table), sample.outcomes[0], sample
    )


def assemble(
    table: Table, sample: Sample, propensity: Response, outcome: WorkingModel, study: MissingOutcome
) -> Analysis:
    rows, formulas = sample.view(table), [each.formula for each in _specifications(table, study)]
    target = baseline_target(formulas[-1] if study.target_model else None, rows, sample)
    return missing_at_random(sample, study, propensity, outcome, [(rows, formulas)], target)
