"""Deaths that a design with visits would read as dropout. Any column may record them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.data.tables.columns import is_missing, label, meaning_none, pick
from drflow.data.tables.names import DEATH, named_like_a_death
from drflow.data.tables.table import Table
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, Note


def deaths_as_dropout(table: Table, sample: Sample, outcome: str) -> list[Note]:
    """Subjects who lack the last outcome, and whose death another column records."""
    rows, subjects = np.atleast_2d(sample.rows), sample.sampling.subjects
    left = is_missing(pick(table[outcome], rows[-1]))
    for mark, dead in _marked_as_dead(table, rows, outcome) if left.any() else ():
        if dead.any() and (left[dead].all() or association(dead, left, subjects)[1] < 0.01):
            text = (
                f"The last outcome is missing for {count(subjects @ (dead & left), 'subject')} with {mark}, and that "
                "is read as dropout. The estimates are then of a world in which nobody dies. Say so; or give those "
                "subjects an outcome that counts death. For the risk of death itself, use 'design: survival'."
            )
            return [Note(text, CAUTION)]
    return []


def association(first: Array, second: Array, subjects: Array) -> tuple[float, float]:
    """The odds ratio, and Fisher's p-value against its being no more than 1."""
    if not subjects @ (first & second):
        return 0.0, 1.0
    from scipy.stats import fisher_exact  # slow to import, and seldom needed

    cells = [[int(subjects @ (row & column)) for column in (second, ~second)] for row in (first, ~first)]
    odds_ratio, p_value = fisher_exact(cells, alternative="greater")
    return odds_ratio, p_value


def _marked_as_dead(table: Table, rows: Array, outcome: str) -> Iterator[tuple[str, Array]]:
    """Each value that means death, by its own words or its column's, and the subjects who have it in any row."""
    for at, name in enumerate(table.names):
        column, value_labels = table.load(at), table.reading.value_labels.get(name, {})
        is_flag = named_like_a_death(name)
        if name == outcome or (pd.api.types.is_numeric_dtype(column) and not (is_flag or value_labels)):
            continue
        try:
            codes, values = pd.factorize(column)
        except TypeError:  # lists, or other objects that mark nothing
            continue
        levels = [value_labels.get(label(value), label(value)) for value in values] if len(values) <= 50 else []
        for code, level in enumerate(levels):
            flagged = is_flag and len(set(levels) - {""}) <= 2 and level and not meaning_none([level])
            if flagged or DEATH.match(level.lower()):
                yield f"{name} = {level}", ((codes[rows] == code) & (rows >= 0)).any(axis=0)
