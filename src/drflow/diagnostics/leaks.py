"""Covariates that hold what they should not: the outcome, or the treatment."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from drflow.errors import listing
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, SERIOUS, Note

# Both checks look for relations that hold in every row, and so need only some of them.
ROWS = 400
FEW = 10
EXACT = 1e-4  # the share of a column's variance that is left when others determine it, up to rounding
# Rank correlations with the outcome. Its baseline value may well be close, but is hardly ever a copy.
CLOSE, COPY = 0.99, 0.9995


def outcome_leaks(covariates: Mapping[str, Array], outcome: Array, subjects: Array, adjusting: bool) -> list[Note]:
    """With `adjusting`, the covariates adjust a comparison. Otherwise they only help to predict missing outcomes."""
    names, exact = _giving_away(covariates, outcome, subjects)
    if not names or not (exact or adjusting):
        return []
    text = f"The outcome is {'all but given away' if exact else 'very closely predicted'} by {listing(names)}."
    if adjusting:
        text += (
            " Keep a covariate that was measured before the treatment, such as the outcome's baseline value. Leave out "
            "one that was measured later, or computed from the outcome: it adjusts away what is to be estimated."
        )
    else:
        text += " Keep what was really measured. But if its gaps were filled in, the estimate rests on that filling."
    return [Note(text, SERIOUS if exact and adjusting else CAUTION, topic="outcome leak")]


def _giving_away(covariates: Mapping[str, Array], outcome: Array, subjects: Array) -> tuple[list[str], bool]:
    """The covariates that all but determine the outcome, and whether as a formula would, up to rounding."""
    observed = np.flatnonzero(~np.isnan(outcome))
    binary = bool(np.isin(outcome[observed], (0, 1)).all())
    classes = [observed[outcome[observed] == level] for level in (0, 1)] if binary else [observed]
    if not covariates or min(subjects[rows].sum() for rows in classes) < (2 * FEW if binary else 3 * FEW):
        return [], False
    rows = np.concatenate([_spaced(rows) for rows in classes])
    outcome, weights, names = outcome[rows], subjects[rows], list(covariates)
    raw = np.array([values[rows] for values in covariates.values()]).T
    x, y = _standardised(raw, weights), _standardised(outcome[:, None], weights)[:, 0]

    def agreement(values: Array) -> float:
        """The size of the rank correlation: Spearman's, or for a binary outcome Somers's D."""
        ranks = _midranks(values, weights)
        if binary:
            means = [np.average(ranks, weights=weights * (outcome == level)) for level in (0, 1)]
            return float(2 * abs(means[1] - means[0]))
        return abs(np.prod(_standardised(np.column_stack([ranks, _midranks(outcome, weights)]), weights), 1).sum())

    alone = {names[column]: agreement(raw[:, column]) for column in np.flatnonzero(np.abs(y @ x) > 0.3)}
    if copies := [name for name in alone if alone[name] > (CLOSE if binary else COPY)]:
        return copies, True
    if y.any() and len(rows) > len(names) + FEW:
        slopes = np.linalg.lstsq(x, y)[0]
        if np.sum((y - x @ slopes) ** 2) < EXACT:
            return [name for name, slope in zip(names, slopes, strict=True) if abs(slope) > 0.05], True
        # A change score, or a relative change, of two covariates that say much less apart.
        leading = [column for column in np.argsort(-np.abs(slopes))[:4] if alone.get(names[column], 0) < 0.95]
        for first, second in combinations(sorted(leading), 2):
            with np.errstate(all="ignore"):
                changes = raw[:, first] - raw[:, second], raw[:, first] / raw[:, second]
            if max(map(agreement, changes)) > CLOSE:
                return [names[first], names[second]], True
    return [name for name in alone if alone[name] > CLOSE], False


def treatment_leaks(
    covariates: Mapping[str, Array], treatment: Array, name: str, arms: Sequence[str], subjects: Array
) -> Iterator[Note]:
    """`treatment` holds the codes of `arms`, or without arms a dose."""
    reasons = _fixed_in_an_arm(covariates, treatment, arms, subjects)
    for column, other in _products(covariates, treatment, len(arms)):
        reasons[column] = f"{column!r} is determined by {name}" + (f" and {other!r}" if other else "")
    for column, reason in reasons.items():
        yield Note(
            f"{reason}. If it was computed from the treatment, it stays fixed when the models set the treatment, and "
            "the estimate is wrong. Leave it out, and write any product or power of the treatment in 'outcome_model' "
            f"itself, as in {name} * x.",
            SERIOUS,
            topic=f"{column} holds the treatment",
        )


def _fixed_in_an_arm(
    covariates: Mapping[str, Array], codes: Array, arms: Sequence[str], subjects: Array
) -> dict[str, str]:
    """Numbers that have one value throughout an arm, and hardly ever have it elsewhere."""
    reasons = {}
    for level, arm in enumerate(arms):
        members = np.flatnonzero(codes == level)
        for name, values in covariates.items():
            value = values[members[0]]
            if (values[members[:FEW]] == value).all() and (values[members] == value).all():
                share = np.average(values == value, weights=subjects * (codes != level))
                if share ** subjects[members].sum() < 1e-6 and (share < 0.5 or len(np.unique(values)) > 2):
                    reasons[name] = f"{name!r} is {value:g} for everyone with {arm}, and not for the others"
    return reasons


def _products(covariates: Mapping[str, Array], treatment: Array, levels: int) -> Iterator[tuple[str, str]]:
    """Columns that are a function of the treatment, or that times another column; and that other column."""
    rows, names = _spaced(np.arange(len(treatment))), list(covariates)
    if not names or len(rows) < 3 * FEW + 2 * levels:
        return
    ones = np.ones(len(rows))
    x = _standardised(np.array([values[rows] for values in covariates.values()]).T, ones)
    if levels:
        functions = np.eye(levels)[treatment[rows]]
    else:
        dose = treatment[rows]
        functions = np.column_stack([np.vander((dose - dose.mean()) / dose.std(), 4), np.log(np.abs(dose) + 1e-300)])
    # A rare indicator can match another within an arm by chance.
    suspects = np.count_nonzero(x != np.median(x, axis=0), axis=0) >= FEW
    for other, column in [("", ones), *zip(names, x.T, strict=True)]:
        basis = np.linalg.svd(np.hstack([functions, functions * column[:, None]]), full_matrices=False)
        explained = np.sum((basis.U[:, 1e-9 * basis.S[0] < basis.S].T @ x) ** 2, axis=0)
        for at in np.flatnonzero(suspects & (1 - explained < EXACT)):
            if not other or abs(x[:, at] @ column) < 0.99:
                # Each of x and a:x may determine the other, and only one of them is to blame.
                suspects[at], suspects[names.index(other) if other else at] = False, False
                yield names[at], other


def _spaced(rows: Array) -> Array:
    return rows if len(rows) <= ROWS else rows[np.linspace(0, len(rows) - 1, ROWS).astype(int)]


def _standardised(columns: Array, weights: Array) -> Array:
    """So that inner products are weighted correlations. A gap is put at the mean, and a constant is zero."""
    known = np.isfinite(columns)
    filled, mass = np.where(known, columns, 0.0), weights @ known
    centred = known * (filled - weights @ filled / np.where(mass > 0, mass, 1)) * np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 1e-12 * np.abs(filled).max(axis=0) * np.sqrt(mass), lengths, np.inf)


def _midranks(values: Array, weights: Array) -> Array:
    """As shares of all the subjects."""
    position = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(position, weights)
    return ((np.cumsum(mass) - mass / 2) / mass.sum())[position]
