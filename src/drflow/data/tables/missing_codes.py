"""Numbers that look like codes for a missing value, such as -99, and that nobody declared."""

import re
from collections.abc import Mapping

import numpy as np

from drflow.data.tables.columns import label
from drflow.errors import count
from drflow.results.notes import CAUTION, Note

_MOST_TOGETHER = 9
_PILE = 5  # rows at a value, which chance does not put in an empty stretch of the scale
_NO_ANSWER = re.compile(
    r"\b(do(es)? ?n.?t know|do(es)? not know|dk|refus(ed|al)|no (answer|response|data|information)|non.?response"
    r"|not (applicable|ascertained|answered|asked|stated|reported|recorded|available|known|sure|in universe)"
    r"|(prefer|rather) not|declined? to|can.?t (say|choose|remember)|inapplicable|inap|iap|niu|n/a"
    r"|wei(ß|ss) nicht|keine angabe|ne sait pas|no sabe|no contesta)\b"
    r"|^[^a-z]*(missing|unknown|skipped|declined|blank)( (data|values?|response))?\W*$",
    re.IGNORECASE,
)


def _codes() -> tuple[np.ndarray, np.ndarray]:
    """Those, such as 999 and 77.7, that are suspect anywhere on a scale; and all, with 8 and 996."""
    runs = [digit * length for digit in "6789" for length in range(2, 13)]
    runs += ["9" * length + last for length in range(1, 12) for last in "78"]
    decimals = [int(run) / 10**places for run in runs for places in (1, 2, 3) if places < len(run) < 9]
    # In single precision, which is Stata's default, 999.9 is 999.900024.
    plain = np.array([*map(float, runs), *decimals, *np.array(decimals, dtype=np.float32)])
    rarer = [int("9" * length + last) for length in range(1, 12) for last in ("4", "5", "6", "90", "900", "9000")]
    all_codes = np.array([*plain, *rarer, 7, 8, 9, 555, 5555])
    return np.r_[plain[plain > 66], -plain[plain > 66], -7, -8, -9], np.r_[all_codes, -all_codes, -1:-7:-1]


_PLAIN_CODES, _CODES = (frozenset(codes.tolist()) for codes in _codes())


def missing_code_notes(name: str, values: np.ndarray, labels: Mapping[str, str]) -> list[Note]:
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not labels and (ends == (0, 1) or not (_CODES.intersection(ends) or (values == np.rint(values)).any())):
        return []
    distinct, rows = np.unique(values[np.isfinite(values)], return_counts=True)
    no_answer = {code: text for code, text in labels.items() if _NO_ANSWER.search(text)}
    labelled = np.isin(distinct, [float(code) for code in no_answer if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code)])
    texts = ", ".join(repr(no_answer[label(code)]) for code in distinct[labelled])
    notes = _note(name, distinct[labelled], rows[labelled], f"which the file labels {texts}")
    distinct, rows = distinct[~labelled], rows[~labelled]
    low, high = _apart(distinct, rows), _apart(distinct[::-1], rows[::-1])
    apart = np.r_[:low, max(len(distinct) - high, low) : len(distinct)]
    notes += _note(name, distinct[apart], rows[apart], "far from its other values")
    piled = [at for at in np.flatnonzero(rows >= 2 * _PILE).tolist() if at not in apart and _piled(distinct, rows, at)]
    return notes + _note(name, distinct[piled], rows[piled], "far more often than the values around")


def _note(name: str, codes: np.ndarray, rows: np.ndarray, reason: str) -> list[Note]:
    if not len(codes):
        return []
    shown = [label(code) if code.is_integer() else f"{code:.7g}" for code in codes]
    text = (
        f"{name!r} is {' or '.join(shown)} in {count(rows.sum(), 'row')}, {reason}. If that is a code for missing, "
        f"add it to 'missing_values' under 'data', as in {{{name!r}: [{', '.join(shown)}]}}."
    )
    return [Note(text, CAUTION)]


def _run(distinct: np.ndarray) -> int:
    """How many of the first values look like codes."""
    return next((at for at, value in enumerate(distinct[:_MOST_TOGETHER]) if value not in _CODES), _MOST_TOGETHER)


def _apart(distinct: np.ndarray, rows: np.ndarray) -> int:
    """How many of the first values, in either order, are codes that stand apart from the rest."""
    # Codes at the far end must not stretch the scale.
    far = sum(abs(value) > 9 for value in distinct[::-1][: _run(distinct[::-1])])
    for number in range(min(_run(distinct), len(distinct) - 2), 0, -1):
        codes, others = distinct[:number], distinct[number : max(len(distinct) - far, number + 2)]
        coded, size = rows[:number].sum(), np.abs(codes).min()
        if number > 1 and coded > rows.sum() / 2 and size < 100:
            continue
        gap, span, step = abs(codes[-1] - others[0]), np.ptp(others), np.median(np.abs(np.diff(others[:10])))
        # 8 years of school, or a saturation of 77, may well be the lowest value; and a lone 7 or 95 the highest.
        inward = (others[0] - codes[-1]) * codes[-1] > 0
        lone = coded < _PILE and (inward or not (_PLAIN_CODES.intersection(codes) or 9 in codes or size > 100))
        if lone and 0 < codes[0] < 9:
            continue
        if gap > max(span * (2 if lone else 1 if inward or size < 10 else 1 / 3), 2, 1.5 * step):
            return number
        if not inward and coded >= _PILE * number**0.5 and gap > max(2.5 * step, 2):
            return number
        if codes[-1] < 0 <= others[0] and _below_zero(codes, others, rows):
            return number
    return 0


def _below_zero(codes: np.ndarray, others: np.ndarray, rows: np.ndarray) -> bool:
    """Whether the only negative values are codes, and not the scale's own lower end."""
    widest = np.diff([*codes, others[0]]).max()
    if len(others) <= 20 and widest <= 2 and (len(codes) > 1 or codes[0] == -1):
        return False
    coded, beyond = rows[: len(codes)], rows[len(codes) :]
    reach = others[min(int(np.searchsorted(beyond.cumsum(), _PILE)), len(others) - 1)] - others[0]
    if coded.max() <= 2 and widest <= 5 * reach:
        return False
    whole = np.diff(others[:5]).min() == 1
    return not (whole and widest <= 6 and beyond[0] <= 3 * coded.sum() + 10 and coded.max() <= 2 * beyond[0] + 10)


def _piled(distinct: np.ndarray, rows: np.ndarray, at: int) -> bool:
    if len(distinct) <= 20 or distinct[at] not in _PLAIN_CODES:
        return False
    return rows[at] >= _PILE * (1 + np.median(rows[max(at - 5, 0) : at + 6]))
