"""The words of a column's name, and whether they call it an identifier."""

import re

# These say so outright. The others could also name a measure or a role.
STATED_ID = r"(.* )?id|u?subjid"
ID = (
    r"(.* )?(id|identifier|u?subjid|subj|subject|patient|participant|person|respondent|record|seqn|mrn|pin|nr)"
    r"( ?(no|nr|num|number|code|key))?|(.* )?(pt|pat) ?(no|num)|(.* )?[ep]id|\w{1,7}id ?(num|no)"
    r"|(c|s|pt|pat|patient|subject|person|part|ind|case|record|study|user|rand|resp|child|hh)id"
)


def words(name: str) -> str:
    """In lower case and with single spaces."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()


def named_like_an_identifier(name: str) -> bool:
    """A number may follow, as in `id2`."""
    return bool(re.fullmatch(ID, words(re.sub(r"\d", " ", name))))
