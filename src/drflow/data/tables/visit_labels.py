"""What the label of a visit says about its time: a stage of the study, a duration or a count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

# The least and the most that something can be.
Span: TypeAlias = tuple[float, float]

SCREENING, RUN_IN, BASELINE, DURING, POST, FOLLOW_UP, END = range(7)
ANY_STAGE = (SCREENING - 1, END)
_PRE = r"pre(?: ?(?:dose|test|op|operative|treatment|intervention))?|before|prior"
# Longer phrases come first. Stages whose spans meet are held in either order by different studies.
_STAGES: dict[str, Span] = {
    r"early \w+|unsched\w*|uns|et|withdrawal|discontinuation|pre ?(?:baseline|randomi[sz]ation)": ANY_STAGE,
    r"pre ?screen(?:ing)?": (SCREENING - 1, SCREENING - 1),
    r"screen(?:ing)?|scr": (SCREENING, SCREENING),
    r"(?:run|lead) ?in": (RUN_IN, RUN_IN),
    r"wash ?out": (SCREENING, FOLLOW_UP),
    r"enroll?ment|inclusion": (RUN_IN, BASELINE),
    r"intake|admission|entry|initial|start": (SCREENING, BASELINE),
    r"post ?(?:baseline|randomi[sz]ation)": (DURING, FOLLOW_UP),
    rf"base ?line|base|bl|bsl|randomi[sz]ation|{_PRE}": (BASELINE, BASELINE),
    r"mid(?: ?(?:line|point|term|test|treatment))?|during|interim": (DURING, DURING),
    r"end of (?:the )?(?:treatment|therapy|intervention)|eot|discharge": (POST, POST),
    r"post(?: ?(?:dose|test|op|operative|treatment|intervention))?|after": (POST, POST),
    r"end of (?:the )?(?:study|trial)|study (?:end|completion)|eos|end ?line|exit|close ?out|final": (END, END),
    r"follow ?up|fup?|f u": (FOLLOW_UP, END),
}
# The spellings of each, and its length in days.
_UNITS: dict[str, tuple[str, Span]] = {
    "second": ("secs?|seconds?", (1 / 86400, 1 / 86400)),
    "minute": ("mins?|minutes?", (1 / 1440, 1 / 1440)),
    "hour": ("h|hrs?|hours?", (1 / 24, 1 / 24)),
    "day": ("d|days?", (1, 1)),
    "week": ("w|wks?|weeks?", (7, 7)),
    "month": ("mos?|mths?|months?", (30, 31)),
    "year": ("y|yrs?|years?", (360, 366)),
    "m": ("m", (1 / 1440, 31)),
}
_DAYS = {unit: days for unit, (_, days) in _UNITS.items()}
_NUMBER = r"-?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)"
_NUMBER_WORDS = (
    "one two three four five six seven eight nine ten eleven twelve",
    "first second third fourth fifth sixth seventh eighth ninth tenth",
)
_ROMAN = "i ii iii iv v vi vii viii ix x xi xii"
_FILLERS = {"visit", "at", "of", "the", "to", "study", "clinic", "phone", "telephone", "call", "safety"}
# Counts within which the days start again.
_ROUNDS = {"cycle", "c", "period", "course"}
_HYPHEN = r"(?<=[a-z])(?:-| - )(?=[0-9])"


@dataclass
class Timing:
    stage: Span = ANY_STAGE
    named: bool = False  # whether a word gave the stage
    words: frozenset[str] = frozenset()  # those that say nothing about time
    round: tuple[float, ...] = ()  # the calendar year, or the cycle
    durations: list[tuple[str, float]] = field(default_factory=list)  # the largest unit first
    counts: dict[tuple[str, int], float] = field(default_factory=dict)  # by the word before, and the position

    @property
    def days(self) -> Span | None:
        if not self.durations:
            return None
        (unit, number), *finer = self.durations
        ends = [round(length * units, 9) for length in _DAYS[unit] for units in (number, number + 0.99 * bool(finer))]
        return min(ends), max(ends)


def timings(labels: Sequence[str]) -> list[Timing]:
    """The labels are read together, since each settles what a hyphen or an `m` means in the others."""
    texts = [_plain(label) for label in labels]
    numbered = [text for text in texts if re.search("[0-9]", text)]
    separates = all(re.search(_HYPHEN, text) for text in numbered) and any(map(_cannot_be_minus, numbered))
    # `day-7` is negative if days are otherwise written as `day7`, `day 0` or `day 1`.
    unhyphenated = " | ".join(text for text in numbered if not re.search(_HYPHEN, text))
    hyphenated_words = re.findall(rf"([a-z]+){_HYPHEN}", " | ".join(numbered))
    subtracts = all(re.search(rf"\b{word}([0-9]| 0\b|(?<=day) 1\b)", unhyphenated) for word in hyphenated_words)
    visits = [
        _read(re.sub(_HYPHEN, " " if separates else " -", text))
        if separates or subtracts or not re.search(_HYPHEN, text)
        else Timing()
        for text in texts
    ]
    _settle_m(visits)
    _place(visits)
    return visits


def _cannot_be_minus(text: str) -> bool:
    """As in `wave-2`, `day-0` and `post-op day-3`. But `day-7` and `t-1` may count back from a baseline."""
    hyphenated = re.findall(rf"([a-z]+){_HYPHEN}([0-9.]*[0-9])", text)
    counted = any(not (_unit(word) or word == "t") or not number.strip("0.") for word, number in hyphenated)
    return counted or bool(re.search(r"\b(post|after|follow)", text))


def _plain(label: str) -> str:
    # REDCap adds the arm to the name of each event.
    text = re.sub(r"_arm_\d+$| \(arm \d+.*\)$", "", label.casefold()).replace("_", " ")
    text = re.sub(r"(?<=[0-9]),(?=[0-9]{1,2}(?![0-9]))", ".", re.sub("[\u2010-\u2014]", "-", text))
    text = re.sub(r"(?<=[1-9]),(?=[0-9]{3}\b)", "", text)
    for words in _NUMBER_WORDS:
        for number, word in enumerate(words.split(), 1):
            text = re.sub(rf"(?<![0-9] )\b{word}\b", str(number), text)
    if (numeral := re.search(r"(?<=[a-z]{3} )[ivx]+$", text)) and numeral[0] in _ROMAN.split():
        text = f"{text[: numeral.start()]}{_ROMAN.split().index(numeral[0]) + 1}"
    text = re.sub(r"(?<=[0-9])(?:st|nd|rd|th)\b|(?<=[a-z])\.", " ", text)
    text = re.sub(r"(?<=[0-9]) ?- ?(?=[0-9])", " ", text)
    return re.sub(r"(?:minus|\u2212) ?", " -", text)


def _read(text: str) -> Timing:
    text, timing = " ".join(re.findall(rf"{_NUMBER}|[^\W0-9]+", text)), Timing()
    # In `day 8 pre-dose`, the word places the measurement within the day.
    dosed = re.fullmatch(rf"([a-z]+ {_NUMBER}\b.*?) (pre|post) ?(?:dose|infusion)", text)
    text = dosed[1] if dosed else text
    before = bool(re.search(rf"\b(?:{_PRE}|ago)\b", text))
    for pattern, stage in _STAGES.items():
        text, matches = re.subn(rf"\b(?:{pattern})\b", "", text)
        if matches:
            timing.stage, timing.named = ANY_STAGE if timing.named else stage, True
    elapsed = _take_numbers(text.split(), timing)
    if dosed and len(timing.durations) < 2:
        timing.durations.append(("hour", -1e-6 if dosed[2] == "pre" else 1e-6))
    elif dosed and dosed[2] == "pre":
        timing.durations[-1] = timing.durations[-1][0], -abs(timing.durations[-1][1])
    elif before and timing.durations:
        # `3 days before` counts backwards. `Pre-op day 3` may count either way.
        timing.durations = [(unit, -abs(number)) for unit, number in timing.durations if elapsed or number < 0]
        timing.stage = (RUN_IN, RUN_IN) if timing.durations else ANY_STAGE
    return timing


def _take_numbers(tokens: list[str], timing: Timing) -> bool:
    """Give each number to its unit or its word. Returns whether a duration had its number first."""
    words, elapsed = ["", *tokens, ""], False
    for at, token in enumerate(tokens, 1):
        if not re.fullmatch(_NUMBER, token):
            continue
        number, words[at] = float(token), ""
        calendar_year = len(tokens) > 1 and re.fullmatch("(19|20)[0-9]{2}", token)
        # In `2019-W52`, the unit belongs to the number after it.
        number_follows = re.fullmatch(_NUMBER, [*words, ""][at + 2])
        if unit := _unit(words[at - 1]):
            timing.durations.append((unit, number))
            words[at - 1] = ""
        elif words[at - 1] in _ROUNDS or (calendar_year and (number_follows or not _unit(words[at + 1]))):
            timing.round += (number,)
        elif (unit := _unit(words[at + 1])) and not (words[at - 1] and number_follows):
            timing.durations.append((unit, number))
            words[at + 1], elapsed = "", True
        else:
            word = "visit" if words[at - 1] == "v" else words[at - 1]
            timing.counts[word, len(timing.counts)], words[at - 1] = number, ""
    timing.durations.sort(key=lambda duration: -_DAYS[duration[0]][0])
    timing.words = frozenset(filter(None, words)) - _FILLERS
    return elapsed


def _unit(word: str) -> str | None:
    return next((unit for unit, (pattern, _) in _UNITS.items() if re.fullmatch(pattern, word)), None)


def _settle_m(visits: list[Timing]) -> None:
    """Minutes if they run as a clock's do, and months if no visit is timed in hours. Otherwise either."""
    durations = [duration for timing in visits for duration in timing.durations]
    units, numbers = {unit for unit, _ in durations}, [abs(number) for unit, number in durations if unit == "m"]
    as_a_clock = all(number % 5 == 0 for number in numbers) and max(numbers, default=0) >= 15
    meaning = "m" if units & {"hour", "minute", "second"} else "month"
    if as_a_clock and units & {"hour", "minute", "second", "day"}:
        meaning = "m" if units & {"week", "year"} else "minute"
    for timing in visits:
        timing.durations = [(meaning if unit == "m" else unit, number) for unit, number in timing.durations]


def _place(visits: list[Timing]) -> None:
    """The stages that a label with only numbers can belong to."""
    unnamed = [timing for timing in visits if not timing.named]
    units = [timing.durations[0][0] for timing in unnamed if timing.days and timing.days[0] > 0]
    # A follow-up visit comes after a schedule in days or weeks. A lone visit, or one in months, may be a later one.
    latest = POST if len(units) > 1 and not {"month", "year", "m"} & set(units) else FOLLOW_UP
    counts = {number for timing in visits for (word, _), number in timing.counts.items() if word}
    # Beside visits 1, 3 and 4, a visit with a name may be the second.
    gap = next(number for number in range(1, len(counts) + 2) if number not in counts)
    for timing in unnamed:
        if timing.round:
            timing.stage = DURING, POST if timing.round[0] < 1900 else FOLLOW_UP
        elif timing.days:
            timing.stage = (RUN_IN, RUN_IN) if timing.days[0] < 0 else (DURING, latest)
        elif timing.counts:
            (word, _), number = next(iter(timing.counts.items()))
            if number < 0:
                timing.stage = RUN_IN, RUN_IN
            elif word and (number == 0 or number < gap < max(counts)):
                timing.stage = (SCREENING if number else RUN_IN), DURING
            else:
                timing.stage = DURING, DURING if word and number < gap else FOLLOW_UP
