"""Looking over a column when a study first uses it, for what would otherwise become a silent error."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from drflow.errors import InputError, count, listing
from drflow.notes import CAUTION, Note
from drflow.tables.columns import Column

MOST_CODES = 20
_MISSING_CODES = re.compile(r"-?(9+|9+[78]|8{2,}|7{2,})|-1")
_KEEP = "list it in 'categorical' under 'data' (in Python, make it a pandas category)"


def screened_text(name: str, category: pd.Categorical, notes: list[Note]) -> Column:
    """Text that nobody declared a category: numbers with a stray word, or one word in several spellings."""
    levels = category.categories
    rows = np.bincount(category.codes[category.codes >= 0], minlength=len(levels))
    numbers = np.asarray(pd.to_numeric(levels.str.replace(",", ""), errors="coerce"), dtype=float)
    numeric = ~np.isnan(numbers)
    if numeric.all() and not levels.str.contains(",").any():
        return np.append(numbers, np.nan)[category.codes] if len(levels) > MOST_CODES else category
    if numeric.sum() > MOST_CODES / 2 or (numeric.sum() > 1 and rows[~numeric].sum() < max(2, rows.sum() / 20)):
        odd = np.flatnonzero(~numeric if not numeric.all() else levels.str.contains(","))
        row = int(np.isin(category.codes, odd).argmax())
        raise InputError(
            f"the column {name!r} holds numbers, but has {category[row]!r} in row {row + 1:,} of the data, and such "
            f"text in {count(rows[odd].sum(), 'row')} in all. Correct it, or add it to 'missing_values' under 'data'. "
            f"If the column is a category, {_KEEP}."
        )
    if len(levels) > MOST_CODES and levels.str.fullmatch(r"[<>~]?\s*[-+]?[0-9.,]+\s*\D{0,12}").mean() > 0.9:
        raise InputError(
            f"the column {name!r} holds numbers with text, such as {levels[0]!r}. Remove the text, or {_KEEP}."
        )
    notes += _stray_spellings(name, levels, rows)
    return _one_spelling(name, category, rows, notes)


def _stray_spellings(name: str, levels: pd.Index, rows: np.ndarray) -> list[Note]:
    """A level of one or two rows that is a common level with something added, such as `male.`."""
    letters = {level: re.sub(r"\W", "", level.casefold()) for level in levels[: 10 * MOST_CODES]}
    common = [level for level, number in zip(letters, rows, strict=False) if number >= 10 and len(letters[level]) > 1]
    return [
        Note(
            f"In {name!r}, {rare!r} is a level of its own, beside {usual!r}. If they are the same, correct it.", CAUTION
        )
        for rare, number in zip(letters, rows, strict=False)
        for usual in common
        if 0 < number <= 2 and letters[usual] in letters[rare] and rare.casefold() != usual.casefold()
    ]


def _one_spelling(name: str, category: pd.Categorical, rows: np.ndarray, notes: list[Note]) -> pd.Categorical:
    spellings = defaultdict(list)
    for code, level in enumerate(category.categories):
        spellings[" ".join(unicodedata.normalize("NFKC", level).casefold().split())].append(code)
    if len(spellings) == len(rows):
        return category
    recode = np.full(len(rows) + 1, -1)
    levels: list[str] = []
    for word, codes in spellings.items():
        recode[codes] = len(levels)
        levels.append(category.categories[max(codes, key=lambda code: rows[code])])
        if len(codes) > 1:
            variants = listing(category.categories[codes])
            if len(word) == 2 and word[0] == word[1]:
                raise InputError(
                    f"the column {name!r} has {variants}, which may be genotypes. Spell them alike, or {_KEEP}."
                )
            notes.append(Note(f"In {name!r}, {variants} were read as one level. To keep them apart, {_KEEP}.", CAUTION))
    return pd.Categorical.from_codes(recode[category.codes], pd.Index(levels, dtype=object))


def missing_code_notes(name: str, values: np.ndarray) -> list[Note]:
    """An extreme value such as -99 or 999 that stands apart from all the others."""
    notes = []
    for extreme in {np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)}:
        if not (extreme.is_integer() and _MISSING_CODES.fullmatch(str(int(extreme)))):
            continue
        others = np.unique(
            values[
                np.isfinite(values) & ~np.isin(values, [extreme, extreme - np.sign(extreme)][: 1 + (abs(extreme) > 9)])
            ]
        )
        if len(others) < 2:
            continue
        gap, span = np.abs(others - extreme).min(), np.ptp(others)
        alone_below_zero = extreme < 0 <= others[0] and (extreme < -1 or len(others) > MOST_CODES)
        if alone_below_zero or gap > max(span / (1 if abs(extreme) < 10 else 3), 2):
            text = f"{name!r} is {extreme:.0f} in {count((values == extreme).sum(), 'row')}, far from its other values."
            notes.append(
                Note(f"{text} If that is a code for missing, add it to 'missing_values' under 'data'.", CAUTION)
            )
    return notes
