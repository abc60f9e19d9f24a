"""Working models that the data supply as columns: known probabilities, or predictions from elsewhere."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import explained
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Levels
from drflow.data.tables.columns import meaning_none
from drflow.errors import InputError, count
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.models.learning.learned import Learned
from drflow.models.specification import Specification
from drflow.results.notes import CAUTION, INFO, SERIOUS, Note

# Right probabilities give a score this large in about 1 table of 1,000.
LARGEST_SCORE = 3.5
# And this large in about 1 of 100. That is reason to ask, if the other arm's probabilities fit.
DOUBTFUL_SCORE = 2.6


def predictions(specification: Specification, family: str, rows: Rows, outcome: Array, arms: Levels | None) -> Learned:
    """One column, or one for each level of the treatment."""
    given, labels = _given(specification), arms.labels if arms else [""]
    with explained(specification.source):
        names = dict.fromkeys(range(len(labels)), given) if isinstance(given, str) else _by_level(given, arms)
        if len(names) < len(labels):
            raise InputError(_one_each(labels))
        values = np.array([_column(rows, names[level], family == "binomial") for level in range(len(labels))])
    columns = ", ".join(dict.fromkeys(names[level] for level in sorted(names)))
    stored = np.vstack([values[arms.codes if arms else 0, np.arange(len(outcome))], values])
    notes = [Note(f"The {specification.name} takes {columns} as fixed predictions.")]
    observed, response = ~np.isnan(outcome), np.nan_to_num(outcome)
    return Learned(specification.name, columns, family, "column", response, observed, {None: stored[None]}, notes=notes)


def probabilities(
    specification: Specification, rows: Rows, levels: Levels, sampling: SamplingDesign, counterfactuals: int = 1
) -> Learned:
    """Of each level. Of two levels one column is enough, and a bare column is that of the second."""
    given, binary, codes = _given(specification), len(levels.labels) == 2, np.maximum(levels.codes, 0)
    with explained(specification.source):
        names = {1: given} if isinstance(given, str) else _by_level(given, levels)
        if len(names) < (1 if binary else len(levels.labels)):
            raise InputError(_one_each(levels.labels))
        columns = {level: _column(rows, names[level], True) for level in sorted(names)}
        values = np.array([columns.get(level, 1 - sum(columns.values())) for level in range(len(levels.labels))])
        if not np.allclose(values.sum(axis=0)[rows.included], 1, atol=1e-3):
            raise InputError("the columns' probabilities do not sum to 1. Correct them.")
        at_risk = np.flatnonzero(rows.included)
        took = codes[at_risk] == np.arange(len(values))[:, None]
        doubts = list(_doubts(names, isinstance(given, str), levels, values[:, at_risk], took, sampling.take(at_risk)))
    whose = " and ".join(f"{names[level]} as the known probability of {_event(levels, level)}" for level in columns)
    text = f"The {specification.name} takes {whose}. If that was estimated, the intervals ignore it."
    stored = [values[1]] * (1 + counterfactuals) if binary else [values[codes, np.arange(len(codes))], *values]
    name, formula = specification.name, ", ".join(names[level] for level in columns)
    family, notes = "binomial" if binary else "multinomial", [name.note(text, INFO, whose), *doubts]
    return Learned(name, formula, family, "column", 1.0 * codes, rows.included, {None: np.array([stored])}, notes=notes)


def _doubts(
    names: Mapping[int, str], bare: bool, levels: Levels, chances: Array, took: Array, sampling: SamplingDesign
) -> Iterator[Note]:
    """Check the probabilities (levels, n) against what the subjects took."""
    for level, name in names.items():
        chance, event, other = chances[level], _event(levels, level), 1 - level
        relabel = f"write {{column: {{{levels.labels[other]}: {name}}}}}" if len(names) == 1 else "swap the columns"
        score, reversed_score = (_score(values, took[level], sampling) for values in (chance, 1 - chance))
        if score <= LARGEST_SCORE:
            plain = levels.reference == 0 and meaning_none(levels.labels) == levels.labels[0]
            either = (np.abs(chance - 0.5) > 1e-9).any() and reversed_score <= LARGEST_SCORE
            if len(chances) == 2 and reversed_score < DOUBTFUL_SCORE < score:
                text = f"{name!r} is taken as the probability of {event}, but the data fit 1 - {name} better."
                advice = f"If it is the probability of {_event(levels, other)}, {relabel}."
                yield Note(f"{text} {advice}", SERIOUS, topic=f"{name} is contradicted")
            elif bare and levels.column and either and not plain:
                text = f"{name!r} is taken as the probability of {event}. Confirm that with"
                confirm = f"{{column: {{{levels.labels[level]}: {name}}}}}; if it is the other arm's, {relabel}."
                yield Note(f"{text} {confirm}", CAUTION, topic=f"whose is {name}")
            continue
        text = f"{name!r} is taken as the probability of {event}, but the data contradict that"
        if len(chances) == 2 and reversed_score <= LARGEST_SCORE:
            text += f", and agree with 1 - {name}. If it is the probability of {_event(levels, other)}, {relabel}."
            if bare:
                raise InputError(text)
        else:
            text += ". Check whose it is, and that it is not that of what each subject did; or fit a formula."
        yield Note(text, SERIOUS, topic=f"{name} is contradicted")
        return


def _score(chance: Array, took: Array, sampling: SamplingDesign) -> float:
    """The larger of two score statistics of calibration: overall, and along the probabilities.

    The variance is the larger of the binomial one and that of the sampling units' residuals, which allows for clusters.
    """
    directions = np.array([np.ones(len(chance)), chance - np.average(chance, weights=sampling.weights)])
    residuals = (directions * (took - chance))[: 1 + (np.ptp(chance) > 1e-9)]
    binomial = directions[: len(residuals)] ** 2 @ (chance * (1 - chance) * sampling.weights**2 / sampling.subjects)
    variance = np.maximum(binomial, np.diag(sampling.covariance(residuals)))
    return float(np.max(np.abs(residuals @ sampling.weights) / np.sqrt(np.maximum(variance, 1e-300))))


def _given(specification: Specification) -> str | Mapping[str, str]:
    assert specification.learner is not None and specification.learner.column is not None
    return specification.learner.column


def _by_level(given: Mapping[str, str], levels: Levels | None) -> dict[int, str]:
    if levels is None:
        raise InputError("'column' must name one column.")
    return {roles.position(key, levels.labels, levels.column or "response", "key"): name for key, name in given.items()}


def _one_each(labels: Sequence[str]) -> str:
    return f"'column' must name a column for each level: {{{': NAME, '.join(labels)}: NAME}}."


def _event(levels: Levels, level: int) -> str:
    return levels.described[level] if levels.column else f"being {levels.labels[level]}"


def _column(rows: Rows, name: str, probability: bool) -> Array:
    values = np.zeros(len(rows.included))
    values[rows.included] = roles.as_numbers(rows.value(Reference(name)), name)
    if (wrong := np.isnan(values) | (((values < 0) | (values > 1)) & probability)).any():
        raise InputError(f"{name!r} is missing or out of range in {count(wrong.sum(), 'row')}. Correct it.")
    return values
