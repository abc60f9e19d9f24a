"""One level in several spellings. Those that differ in case or spacing become one; the others get a note."""

import re
import unicodedata
from collections import defaultdict
from itertools import permutations, zip_longest

import numpy as np
import pandas as pd

from drflow.data.tables.columns import level_sizes
from drflow.errors import InputError, listing
from drflow.results.notes import CAUTION, Note

KEEP = "list it in 'categorical' under 'data' (in Python, make it a pandas category)"
SPELL_ALIKE = f"If they are the same, spell them alike. If not, {KEEP}."
# With more levels than these, some look alike by chance; or there are too many pairs to compare.
_FEW_LEVELS, _MOST_LEVELS = 20, 200
_SYNONYMS = ({"y", "yes", "true", "1"}, {"n", "no", "false", "0"}, {"m", "male", "man"}, {"f", "female", "woman"})
# Short, yet no abbreviations.
_WORDS = r"no|not|non|none|low|mid|high|all|one|two|six|four|on|off|in|out|pre|post|east|west|bus|car|[ivx]+[abc]?"


def _folded(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split())


def one_spelling(name: str, category: pd.Categorical, notes: list[Note], *, factor: bool = False) -> pd.Categorical:
    """In a file's own category, what may be genotypes stays as it is."""
    spellings = defaultdict(list)
    for code, level in enumerate(category.categories):
        spellings[_folded(level)].append(code)
    if len(spellings) == len(category.categories):
        return category
    rows, recode = level_sizes(category), np.full(len(category.categories) + 1, -1)
    levels: list[str] = []
    for word, codes in spellings.items():
        recode[codes] = len(levels)
        levels.append(category.categories[max(codes, key=lambda code: rows[code])])
        if len(codes) > 1:
            variants = listing(category.categories[codes])
            if len(word) == 2 and word[0] == word[1]:
                if factor:
                    return category
                raise InputError(
                    f"the column {name!r} has {variants}, which may be genotypes. Spell them alike, or {KEEP}."
                )
            notes.append(Note(f"In {name!r}, {variants} were read as one level. To keep them apart, {KEEP}.", CAUTION))
    return pd.Categorical.from_codes(recode[category.codes], pd.Index(levels, dtype=object))


def identifier_notes(name: str, levels: pd.Index) -> list[Note]:
    folded = levels.astype(str).str.lower().str.replace(" ", "")
    if not (repeated := folded.duplicated()).any():
        return []
    alike = folded == folded[repeated.argmax()]
    example = f", such as {listing(levels[alike])},"
    text = f"Values of {name!r} that differ only in case or spacing{example} were kept apart."
    return [Note(f"{text} {SPELL_ALIKE}", CAUTION, example)]


def similar_level_notes(name: str, category: pd.Categorical) -> list[Note]:
    rows = dict(zip(category.categories[:_MOST_LEVELS], level_sizes(category), strict=False))
    words = {level: _words(level) for level in rows if rows[level]}
    # A letter is an initial only if the column's other letters are too; otherwise they are grades or groups.
    initials = {text[0] for text in words.values() if len(text) > 1}
    lettered = any(
        len(text) == 1 and text.isalpha() and text not in initials | {"f", "m", "n", "y"} for text in words.values()
    )
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for odd, usual in permutations(words, 2):
        first, second = words[odd], words[usual]
        rare = rows[odd] <= max(2, rows[usual] / 20) and rows[usual] >= 10
        may_be_short = len(words) <= _FEW_LEVELS and not (lettered and len(first) == 1)
        if (
            first.replace(" ", "") == second.replace(" ", "")
            or (rare and (_mistyped(first, second) or _decorated(first, second)))
            or (may_be_short and _abbreviates(odd, first, usual, second))
        ):
            pairs.setdefault(frozenset((odd, usual)), (odd, usual) if rows[odd] <= rows[usual] else (usual, odd))
    return [
        Note(f"In {name!r}, {odd!r} is a level of its own, beside {usual!r}. {SPELL_ALIKE}", CAUTION)
        for odd, usual in list(pairs.values())[:5]
    ]


def _words(level: str) -> str:
    """Without accents, or punctuation that has no meaning. The signs of `A-` and `1-2` have one."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", _folded(level)))
    spaced = re.sub(r"(?<=[^\W\d])[-_./](?=\w)|(?<=\d)[-_](?=[^\W\d])|['\"\u2019`]|[.,;:?!*]+$", " ", plain)
    return re.sub(r"(?<=\d) (?=\d)", "_", " ".join(spaced.split())) or plain


def _decorated(odd: str, usual: str) -> bool:
    """A word with stray signs, markup or a remark in brackets."""
    bare = re.sub(r"<[^<>]*>|&\w+;|\(.*\)", "", odd)
    return len(usual) > 2 and bool(re.fullmatch(rf"[^\w<>+-]*{re.escape(usual)}[^\w<>+-]*", bare))


def _mistyped(odd: str, usual: str) -> bool:
    """One letter added, lost or changed, or two swapped, within a word."""
    start = _shared(odd, usual)
    end = _shared(odd[start:][::-1], usual[start:][::-1])
    first, second = odd[start : len(odd) - end], usual[start : len(usual) - end]
    if not (max(len(first), len(second)) == 1 or (len(first) == 2 and first == second[::-1])):
        return False
    stem = usual[:start].rpartition(" ")[2]
    word = stem + usual[start:].partition(" ")[0]
    long_enough = len(word) > (4 if len(first) == len(second) == 1 else 2)
    return bool(stem) and long_enough and (word + first).isalpha() and not re.fullmatch(r"[ivx]+[abc]?", word)


def _shared(first: str, second: str) -> int:
    """The length of their common start."""
    return next((at for at, pair in enumerate(zip_longest(first, second)) if pair[0] != pair[1]), len(first))


def _abbreviates(short_level: str, short: str, long_level: str, long: str) -> bool:
    if any(short in group and long in group for group in _SYNONYMS):
        return True
    short = short.replace(" ", "") if "." in short_level else short
    if not short.isalpha() or short[0] != long[0] or len(long) < max(len(short) + 2, 4):
        return False
    if re.fullmatch(_WORDS, short) or (long_level.isupper() and len(long) < 5):
        return False
    if not long.isalpha():
        return short == "".join(word[0] for word in long.split())
    if long.startswith(short):
        much_shorter = len(long) >= 2 * len(short) or len(short) == 4 < len(long) - 2
        return len(short) <= 3 or short_level.endswith(".") or much_shorter
    # A contraction, such as ctrl.
    return 3 <= len(short) <= 5 and not set(short[1:-1]) & set("aeiouy") and bool(re.match(".*".join(short), long))
