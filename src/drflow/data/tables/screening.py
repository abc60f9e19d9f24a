"""Looking over a column when a study first uses it, for what would otherwise become a silent error."""

import numpy as np
import pandas as pd

from drflow.data.tables.cells import MOST_CODES
from drflow.data.tables.columns import Column, level_sizes, pick
from drflow.data.tables.extra_rows import is_a_sum
from drflow.data.tables.missing_cells import ERRORS, MISSING_NUMBERS, USUALLY_MISSING
from drflow.data.tables.spellings import KEEP, one_spelling, similar_level_notes
from drflow.errors import InputError, count, listing
from drflow.results.notes import CAUTION, Note

_CLOCK = r"(-?[0-9]{1,4} days?,? \+?)?-?[0-9]{1,6}:[0-5][0-9]:[0-5][0-9](\.[0-9]+)?"


def level_numbers(levels: pd.Index) -> np.ndarray:
    return np.asarray(pd.to_numeric(levels.astype(str).str.replace(",", ""), errors="coerce"), dtype=float)


def screened_text(name: str, category: pd.Categorical, notes: list[Note]) -> Column:
    """Text that nobody declared a category: numbers with a stray word, durations, or one word in several spellings."""
    category = _without_gaps(name, category, notes)
    levels = category.categories
    rows = level_sizes(category)
    numbers = level_numbers(levels)
    numeric = ~np.isnan(numbers)
    if numeric.all() and not levels.str.contains(",").any():
        if len(levels) > MOST_CODES:
            return pick(numbers, category.codes)
        if len(levels) > 2:
            notes.append(Note(f"The numbers in {name!r} are stored as text, so a formula takes them as levels."))
        return category
    if levels.str.fullmatch(_CLOCK).all():
        days = (pd.to_timedelta(levels) / pd.Timedelta(days=1)).to_numpy()
        # A few times of day may be labels.
        if len(levels) > MOST_CODES or days.max() >= 1 or levels.str.contains("day").any():
            notes.append(duration_note(name, "days"))
            return pick(days, category.codes)
    if numeric.sum() > MOST_CODES / 2 or (numeric.sum() > 1 and rows[~numeric].sum() < max(2, rows.sum() / 20)):
        odd = np.flatnonzero(~numeric if not numeric.all() else levels.str.contains(","))
        row = int(np.isin(category.codes, odd).argmax())
        heading = " If the first rows are not subjects, set 'skip_rows' there." if row < 3 else ""
        raise InputError(
            f"the column {name!r} holds numbers, but has {category[row]!r} in row {row + 1:,} of the data, and such "
            f"text in {count(rows[odd].sum(), 'row')} in all. Correct it, or add it to 'missing_values' under 'data'."
            f"{heading} If the column is a category, {KEEP}."
        )
    if len(levels) > MOST_CODES and levels.str.fullmatch(r"[<>~]?\s*[-+]?[0-9.,]+\s*\D{0,12}").mean() > 0.9:
        raise InputError(
            f"the column {name!r} holds numbers with text, such as {levels[0]!r}. Remove the text, or {KEEP}."
        )
    return screened_levels(name, category, notes)


def screened_levels(name: str, category: pd.Categorical, notes: list[Note], *, factor: bool = False) -> pd.Categorical:
    category = one_spelling(name, category, notes, factor=factor)
    notes += similar_level_notes(name, category)
    return category


def _without_gaps(name: str, category: pd.Categorical, notes: list[Note]) -> pd.Categorical:
    """Numbers that are stored as text spell a missing value as a text file does."""
    levels = category.categories
    gaps = levels.str.match(MISSING_NUMBERS) | levels.str.match(ERRORS)
    if not gaps.any() or (~gaps).sum() <= MOST_CODES / 2 or np.isnan(level_numbers(levels[~gaps])).any():
        return category
    rows = count(category.isin(levels[gaps]).sum(), "row")
    notes.append(Note(f"In {name!r}, {listing(levels[gaps])} was read as missing in {rows}.", CAUTION))
    return category.remove_categories(levels[gaps])


def missing_level_notes(name: str, levels: pd.Index) -> list[Note]:
    """For a data frame, whose missing values no reader has looked for."""
    if not len(doubtful := levels[levels.isin(USUALLY_MISSING) | levels.str.match(ERRORS)]):
        return []
    text = f"In {name!r}, {listing(doubtful)} was read as a level. If it means missing, replace it with None."
    return [Note(f"{text} If it is a level, make the column a pandas category.", CAUTION)]


def duration_note(name: str, unit: str) -> Note:
    return Note(f"{name!r} is a duration, counted in {unit}.")


@np.errstate(all="ignore")
def sum_notes(name: str, values: np.ndarray) -> list[Note]:
    """A value that is the sum of all the others, wherever its row is."""
    half = (total if np.isfinite(total := values.sum()) else values[np.isfinite(values)].sum()) / 2
    for extreme in (np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)):
        if abs(extreme - half) <= 1e-6 * abs(half):
            row = int((values == extreme).argmax())
            if is_a_sum(extreme, np.nan_to_num(np.delete(values, row))):
                text = f"In row {row + 1:,} of the data, {name!r} is the sum of all the other rows."
                return [Note(f"{text} If that row is a total, delete it.", CAUTION)]
    return []
