"""What a column's name and values suggest. The patterns match the words of the name."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from drflow.data.tables.names import ID, STATED_ID, words

PERSON = r".*(subj|pat|partic|person|\bpt|\bpid).*"
TIME = (
    r"(\w+ )?(time|visit|year|week|month|day|hour|wave|period|occasion|session|round|cycle|timepoint|event name)s?"
    r"( \w+)?|a?visit(n|num|no)?|atptn?|t"
)
PARAMETER = r"paramcd|\w\wtestcd|(parameter|variable|measure|test|item|analyte|scale|endpoint)( \w+)?"
TREATMENT = r".*\b(treat\w*|trt\w*|tx|rx|arm|expos\w*|drug|interven\w*|therapy|dose|program\w*|vaccin\w*)\b.*|a"
DEMOGRAPHIC = r"(fe)?male|sex|gender|race|black|white|hisp\w*|married"
OUTCOME = r".*\b(outcome|response|result|endpoint|y)\b.*|value"
LIKELY_OUTCOME = r".*\b(death|died|dead|event|score|change|final|follow ?up|post|after|earnings|l?wage)\d*\b.*"
LATER = (
    r"(?!.*\b(prior|previous|past|pre|base(line)?|bl|history|hx|family|parent\w*|[mf][oa]ther|code|menopaus\w*)\b)"
    r"(.*\b(outcome|endpoint|death|died|dead|\w{0,2}dth\w{0,2}|mortality|survival|event|relapse|readmi\w+|cens(or\w*)?"
    r"|cnsr|change|final|follow ?up|fu|post|after|drop ?out|withdr\w+|discontinu\w+|completer?|offtrt|(fu|surv|d|s)time"
    r"|time to)\d*\b.*|(vital )?status)"
)
CENSORING = r"cens(or\w*)?|cnsr|status|event|death|died|dead"
TIME_FOLLOWED = r"(fu|surv|d|s|follow ?up |survival )?(time|days|months)|time to .*"
WEIGHTS = (
    r"(\w+ )?((sampl\w*|survey|svy|design|probability|person|final) ?(weight|wt|wgt)s?|pweight|pw|\w*wgt|\w*pwt|perwt)"
    r"|wt(mec|int|saf|drd)\w+"
)
OTHER_WEIGHTS = r"(rep\w*|brr|jk\w*|fay|boot\w*|bsw|pwgtp) ?(weight|wt|wgt)? ?\d+|s?ipt?c?w( \w+)?|weights"
BODY_OR_SAMPLING_WEIGHT = r"weight|wt|w"
UNIT = r"(\w+ )?(site|centre|center|school|hospital|clinic|household|hh|village|practice)( ?(id|no|code|gr\d))?"


def named(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, words(name))]


def is_measure(column: pd.Series) -> bool:
    """Numbers, or two levels."""
    return column.dtype == float or column.nunique() == 2


def is_identifier(column: pd.Series) -> bool:
    """Called so outright; or different on every row, and either called something like it or counting the rows."""
    if named(STATED_ID, [str(column.name)]):
        return True
    if not column.is_unique or column.hasnans or len(column) < 10:
        return False
    called = named(rf"{ID}|\w{{0,7}}id", [str(column.name)])
    return bool(called) or (column.dtype == float and bool((column.diff()[1:] == 1).all()))


def runs(frame: pd.DataFrame) -> list[list[str]]:
    """Columns such as y1, y2, y3, in order."""
    by_stem = defaultdict(list)
    for name in frame:
        match = re.fullmatch(r"(\D+?)(\d+)(\D*)", name)
        if match and match[1].lower() not in ("x", "v") and is_measure(frame[name]):
            by_stem[match[1], match[3]].append((int(match[2]), name))
    return [[name for _, name in sorted(run)] for run in by_stem.values() if len(run) > 1]
