"""What the data and the formulas alone show to be amiss. Nothing here needs a fit, so `drflow check` says it too.

Only these checks may read a column that the study does not name: their stage is keyed by the whole table.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import Formula, main_effects, spelled
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.study.schema import Roles, Study
from drflow.data.study.trial import WithArms, deltas, is_randomized
from drflow.data.tables.columns import as_category, is_missing, natural_key
from drflow.data.tables.names import named_like_an_identifier, words
from drflow.data.tables.table import Table
from drflow.diagnostics.balance import raw_covariates
from drflow.diagnostics.deaths import deaths_as_dropout
from drflow.diagnostics.leaks import outcome_leaks, treatment_leaks
from drflow.diagnostics.randomisation import never_followed, trial_notes
from drflow.diagnostics.repeats import repeated_units
from drflow.diagnostics.scarcity import scarcity_notes
from drflow.diagnostics.undeclared import stacked_copies, undeclared_strata
from drflow.errors import listing
from drflow.inference.solvers import Array
from drflow.models.specification import Specification
from drflow.results.notes import CAUTION, Note

# Enough of a large table to show that its subjects repeat.
_LOOKED_AT = 50_000
_TIME_WORDS = re.compile(
    r"\b(0|base(line)?|bl|pre|mid|post|final|end|last|visit|wave|day|week|wk|month|year|[tvwm](?= 0))\b"
)


def data_warnings(
    table: Table, sample: Sample, study: Study, models: Sequence[tuple[Specification, Rows]]
) -> list[Note]:
    formulas, roles = [specification.formula for specification, _ in models], study.roles()
    # Over visits, the last models know the most.
    last = formulas[-2:] if sample.visits else formulas
    rows, last = models[-1][1], _covariates_only(last, roles)
    covariates = raw_covariates(rows, last)
    notes = [*_labelled_numbers(table, formulas), *_no_earlier_outcome(sample, roles, formulas)]
    if sample.visits:
        notes += deaths_as_dropout(table, sample, roles.outcomes[-1])
    notes += scarcity(sample, study)
    if isinstance(study, WithArms):
        at_baseline = raw_covariates(models[0][1], _covariates_only(formulas[:2], roles))
        notes += trial_notes(sample, study, at_baseline, raw_covariates(models[0][1], [standardising(models, roles)]))
    if roles.id and roles.time and study.subset and (is_randomized(study) or deltas(study)):
        notes += never_followed(table[roles.id], table[roles.time], sample.rows)
    adjusting = bool(roles.treatments or roles.incomplete)
    suspects = ChainMap(_gaps(rows, last), cast(Any, covariates))
    notes += outcome_leaks(suspects, sample.outcomes[-1], sample.sampling.subjects, adjusting)
    treatment, arms = (sample.arms.codes, sample.arms.described) if sample.arms else (sample.dose, [])
    if sample.treated_visits is not None:
        notes += [*_changing_treatment_leaks(roles, models), *_unused_earlier_outcomes(table, roles, models)]
    elif roles.treatments and treatment is not None:
        notes += treatment_leaks(covariates, treatment, roles.treatments[0], arms, sample.sampling.subjects)
    notes += undeclared_strata(table, sample, study)
    if copies := stacked_copies(table, sample, study):
        notes.append(copies)
    elif sample.rows.ndim == 1 and study.cluster is None and study.replicate_weights is None and study.counts is None:
        used = {
            *roles.columns,
            study.weights,
            study.strata,
            *(reference.name for formula in formulas for reference in formula.references),
        }
        notes += _repeated_subjects(table, sample, used, covariates)
    return notes


def standardising(models: Sequence[tuple[Specification, Rows]], roles: Roles) -> Formula:
    """The baseline covariates to which a trial's arms are standardised: those of the first outcome model."""
    first = next(model for model, _ in models if model.name.key == "outcome_model")
    given = first.learner.column if first.learner else None
    formula = main_effects(given.values() if isinstance(given, dict) else [given]) if given else first.formula
    return main_effects(dict.fromkeys(used.name for used in formula.references if used.name not in roles.columns))


def _covariates_only(formulas: Sequence[Formula], roles: Roles) -> list[Formula]:
    return [formula.without(lambda used: used.name in roles.columns) for formula in formulas]


def _gaps(rows: Rows, formulas: Sequence[Formula]) -> dict[str, Array]:
    """Whether each covariate is known, if it is not always."""
    known = {used: ~is_missing(rows.read(used)) for formula in formulas for used in formula.references}
    return {f"observed({spelled(used)})": 1.0 * mask for used, mask in known.items() if not mask[rows.included].all()}


def scarcity(sample: Sample, study: Study) -> Iterator[Note]:
    """At the last visit, and then at each earlier one that has estimates of its own."""
    visits = sample.visits if len(sample.outcomes) > 1 else [None]
    for at in reversed(range(len(visits))):
        outcome, is_last = sample.outcomes[at], at == len(visits) - 1
        outcome = outcome if sample.exposure is None else np.round(outcome * sample.exposure, 9)
        # A first outcome that is the same for everybody is so by design, as when nobody has yet responded.
        if is_last or (study.target_model is None and (at or np.nanmin(outcome) < np.nanmax(outcome))):
            yield from scarcity_notes(sample.groups(""), outcome, sample.family, sample.sampling, visits[at])


def _changing_treatment_leaks(roles: Roles, models: Sequence[tuple[Specification, Rows]]) -> Iterator[Note]:
    """Subjects are compared with those of the same last treatment, since a column may rightly record that one."""
    previous = np.zeros(len(models[0][1].included))
    for step, (model, rows) in enumerate(pair for pair in models if pair[0].name.key == "outcome_model"):
        name = roles.treatments[0 if roles.time else step]
        treatment = as_category(rows.read(Reference(name)))
        arms = [f"{name} = {level}" for level in treatment.categories]
        covariates = raw_covariates(rows, _covariates_only([model.formula], roles))
        for alike in (rows.included & (previous == level) for level in (0, 1)):
            if len(np.unique(codes := treatment.codes[alike])) == len(arms) == 2:
                columns = {column: values[alike] for column, values in covariates.items()}
                yield from treatment_leaks(columns, codes, name, arms, rows.sampling.subjects[alike])
        previous = treatment.codes


def _unused_earlier_outcomes(
    table: Table, roles: Roles, models: Sequence[tuple[Specification, Rows]]
) -> Iterator[Note]:
    """Wide data of a changing treatment do not say which columns measured the outcome earlier, but names may."""
    if roles.time or all(model.stated for model, _ in models):
        return
    used = {*roles.columns, *(reference.name for model, _ in models for reference in model.formula.references)}
    outcome = roles.outcomes[0]
    if unused := [name for name in table.names if name not in used and _measured_earlier(name, outcome)]:
        yield Note(
            f"The default models leave out {listing(unused)}, which by name measured {outcome!r} earlier. If earlier "
            "outcomes affect the treatment, the estimates are confounded. Give each of the 'visits' its own "
            "'covariates': the columns measured at it, before its treatment.",
            CAUTION,
        )


def _measured_earlier(name: str, outcome: str) -> bool:
    """The names differ only in what they say of time, and the numbers do not put this one later."""
    texts = [words(re.sub(r"\d+", " 0 ", text)) for text in (name, outcome)]
    stems = [_TIME_WORDS.sub("", text).split() or text.split()[:1] for text in texts]
    return stems[0] == stems[1] and (texts[0] != texts[1] or natural_key(name) < natural_key(outcome))


def _repeated_subjects(
    table: Table, sample: Sample, used: set[str | None], covariates: Mapping[str, Array]
) -> list[Note]:
    unused = [(at, name) for at, name in enumerate(table.names) if name not in used]
    rows, covariates = (
        sample.rows[:_LOOKED_AT],
        {name: values[:_LOOKED_AT].copy() for name, values in covariates.items()},
    )
    for at, name in sorted(unused, key=lambda column: not named_like_an_identifier(column[1])):
        column = table.load(at)
        if pd.api.types.is_float_dtype(column) and not named_like_an_identifier(name) and (column[:20] % 1 > 0).any():
            continue
        try:
            note = repeated_units(name, column.take(rows), covariates)
        except TypeError:  # lists, or other objects that identify nothing
            continue
        if note is not None:
            return [note]
    return []


def _no_earlier_outcome(sample: Sample, roles: Roles, formulas: list[Formula]) -> Iterator[Note]:
    used = {reference.name for formula in formulas for reference in formula.references}
    if len(sample.outcomes) > 1 and used.isdisjoint(roles.outcomes):
        example = spelled(Reference(roles.outcomes[0], lag=1 if roles.time else 0))
        text = "No working model uses an earlier outcome, so missing a visit is taken not to depend on those."
        yield Note(f"{text} That is rarely so: add terms such as {example}.", CAUTION)


def _labelled_numbers(table: Table, formulas: list[Formula]) -> Iterator[Note]:
    for name in dict.fromkeys(factor.label for formula in formulas for factor in formula.factors):
        if len(codes := table.reading.value_labels.get(name, {})) > 2 and isinstance(column := table[name], np.ndarray):
            values = np.unique(column[~np.isnan(column)])
            if 2 < len(values) <= len(codes):
                text = f"The file labels each value of {name!r}, but the models take it as a number."
                yield Note(
                    f"{text} If it is a category, write C({name}) or list it in 'categorical' under 'data'.", CAUTION
                )
