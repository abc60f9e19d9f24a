"""What the name of a column suggests. The patterns match its words, in lower case and with single spaces."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

ID = (
    r"(\w+ )?(id|seqn|nr|u?subjid|subj|subject|patient|participant|person|record)( ?(no|num|number|code))?"
    r"|(pt|pat) ?(no|num)"
    r"|(p|c|s|pt|pat|patient|subject|person|case|study|user|rand|resp|child|hh) ?id ?(num|no)?|\w{1,7}id ?(num|no)"
)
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
PSU = r"(\w+ )?(\w*psu|cluster)( ?id)?"
STRATA = r"(\w+ )?(strata?|stratum|\w+stra|ststr)( ?id)?"
UNIT = r"(\w+ )?(site|centre|center|school|hospital|clinic|household|hh|village|practice)( ?(id|no|code|gr\d))?"


def words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()


def named(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, words(name))]


def runs(frame: pd.DataFrame) -> list[list[str]]:
    """Columns such as y1, y2, y3, in order."""
    found = defaultdict(list)
    for name in frame:
        match = re.fullmatch(r"(\D+?)(\d+)(\D*)", name)
        if match and match[1].lower() not in ("x", "v") and (frame[name].dtype == float or frame[name].nunique() == 2):
            found[match[1], match[3]].append((int(match[2]), name))
    return [[name for _, name in sorted(run)] for run in found.values() if len(run) > 1]
