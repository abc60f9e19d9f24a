"""The words of a column's name, and what they say that it holds."""

import re

_UNIT = r"subj|subject|patient|participant|person|respondent|record"
_KEY = r"id|identifier|seqn|mrn|pin|nr|u?subjid|[ep]id|(pt|pat) ?(no|num)"
_NUMBER = r" ?(no|nr|num|number|code|key)"
# The first says so outright. The second also takes names, such as `patient`, that a measure or a role may have.
STATED_ID = r"(.* )?id|u?subjid"
ID = (
    rf"(.* )?({_KEY})({_NUMBER})?|(.* )?({_UNIT}){_NUMBER}|(\w+ )?({_UNIT})|\w{{1,7}}id ?(num|no)"
    r"|(c|s|pt|pat|patient|subject|person|part|ind|case|record|study|user|rand|resp|child|hh)id"
)
DEATH = re.compile(r"(^|[^a-z])(died|death|dead|deceased|dth)")
PSU = r"(\w+ )?(\w*psu|cluster)( ?id)?"
STRATA = r"(\w+ )?(strata?|stratum|\w+stra|ststr)( ?id)?"
COPY = r"imp|mi m|imputation( (no|nr|num|number))?|imputationnumber"


def words(name: str) -> str:
    """In lower case and with single spaces."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()


def named_like_a_death(name: str) -> bool:
    return bool(DEATH.search(words(name)))


def named_like_an_identifier(name: str) -> bool:
    """Digits are ignored, as in `id2`."""
    return bool(re.fullmatch(ID, words(re.sub(r"\d", " ", name))))
