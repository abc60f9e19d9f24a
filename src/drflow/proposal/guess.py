"""Guessing a design and the roles of the columns, from their names, their values and their gaps."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drflow.errors import InputError, count
from drflow.study import limits
from drflow.tables.columns import as_category, meaning_none
from drflow.tables.table import Table

MOST_LEVELS = 20
MOST_COVARIATES = 30
_ID = r"(\w+ )?(id|seqn|nr|usubjid|subjid|subject|patient|participant|person|record)( no| number)?|\w{0,7}id ?(num|no)?"
_TIME = r"(\w+ )?(time|visit|year|week|month|day|wave|period|occasion|avisitn?|timepoint|event name)( \w+)?"
_TREATMENT = r".*\b(treat\w*|trt\w*|tx|rx|arm|expos\w*|drug|interven\w*|therapy|dose|program\w*|vaccin\w*)\b.*|a"
_OUTCOME = r".*\b(outcome|response|result|endpoint|y)\b.*"
_LIKELY_OUTCOME = r".*\b(death|died|dead|event|score|change|final|follow ?up|post|after|earnings|l?wage)\d*\b.*"
_WEIGHTS = r"(\w+ )?((sampl\w*|survey|design|probability) ?(weight|wt|wgt)s?|pweight|pw|sampwt|wgt|finalwt)"
_DESIGN = r"(\w+ )?(psu|strata|stratum|cluster|site|centre|center|school|hospital|clinic)( id)?"


@dataclass
class Proposal:
    design: str
    reason: str
    # Study keys that name one column, in the order in which to write them.
    roles: dict[str, str] = field(default_factory=dict)
    visits: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    changing: list[str] = field(default_factory=list)  # covariates of long data that differ between visits
    incomplete: list[str] = field(default_factory=list)  # the covariates with gaps
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    comes_back: bool = False
    levels: dict[str, str] = field(default_factory=dict)  # the keys `event` and `reference`
    categorical: list[str] = field(default_factory=list)  # numbers that the file labels


def propose(table: Table, outcome: str | None = None, treatment: str | None = None) -> Proposal:
    for name in filter(None, (outcome, treatment)):
        table.require(name)
    columns, left_out = {}, {}
    for name in dict.fromkeys(table.names):
        try:
            columns[name] = table[name]
        except InputError:
            if name in (outcome, treatment):
                raise
            left_out[name] = "cannot be read as it is; use it, and 'drflow check' says why"
    frame = pd.DataFrame(columns, copy=False)
    distinct = frame.nunique()
    left_out |= dict.fromkeys(distinct.index[distinct < 2].difference([outcome, treatment]), "never varies")
    frame = frame.drop(columns=[name for name in left_out if name in frame])
    free = [name for name in frame if name not in (outcome, treatment)]
    weights = [name for name in free if _named(_WEIGHTS, [name, table.reading.labels.get(name, "")])]
    weights = [name for name in weights if frame[name].dtype == float and (frame[name] > 0).all()]
    left_out |= dict.fromkeys([*_named(_DESIGN, free), *weights[1:]], "describes how the sample was drawn")
    survey = dict(zip(["weights"], weights, strict=False)) | dict(
        zip(["cluster"], _named("psu|cluster( id)?", free), strict=False)
    )
    frame = frame.drop(columns=[name for name in (*left_out, *weights) if name in frame])
    if layout := _long_layout(frame.drop(columns=[name for name in (outcome, treatment) if name])):
        proposal = _long(frame, *layout, outcome, treatment)
    else:
        proposal = _wide(frame, outcome, treatment)
    proposal.left_out |= {name: reason for name, reason in left_out.items() if name not in survey.values()}
    _add_covariates(proposal, frame)
    _add_levels(proposal, table)
    proposal.roles |= survey
    return proposal


def _add_levels(proposal: Proposal, table: Table) -> None:
    def levels(name: str) -> list[str]:
        found = as_category(table[name]).categories if len(pd.unique(table[name])) <= MOST_LEVELS else []
        return [table.label_of(name, level) or level for level in found]

    roles, changing = proposal.roles, proposal.design == "longitudinal_treatment"
    outcome = levels(roles.get("outcome") or proposal.visits[-1])
    if len(outcome) == 2 and outcome != ["0", "1"]:
        proposal.levels["event"] = outcome[0] if meaning_none(outcome) == outcome[1] else outcome[1]
    arms = roles.get("treatment") or roles.get("group") or (proposal.visits[0] if changing else None)
    if arms and (own := levels(arms)) and own != ["0", "1"] and (changing or not own[0].replace(".", "").isdecimal()):
        proposal.levels["reference"] = meaning_none(own) or own[0]
    labelled = [name for name in (*proposal.covariates, *proposal.changing) if table.reading.value_labels.get(name)]
    proposal.categorical = [name for name in labelled if 2 < len(levels(name)) <= len(table.reading.value_labels[name])]


def _named(pattern: str, names: Iterable[str]) -> list[str]:
    def words(name: str) -> str:
        return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()

    return [name for name in names if re.fullmatch(pattern, words(name))]


def _long_layout(frame: pd.DataFrame) -> tuple[str, str] | None:
    for subject in _named(_ID, frame):
        for time in _named(_TIME, frame):
            pair = frame[[subject, time]]
            repeats = pair[subject].nunique() < 0.8 * len(frame) and pair[time].nunique() <= limits.VISITS
            if repeats and pair.notna().all(axis=None) and not pair.duplicated().any():
                return subject, time
    return None


def _is_identifier(column: pd.Series) -> bool:
    if not column.is_unique or column.hasnans or len(column) < 10:
        return False
    return bool(_named(_ID, [str(column.name)])) or (column.dtype == float and bool((column.diff()[1:] == 1).all()))


def _outcome(frame: pd.DataFrame, names: list[str]) -> str:
    """One that is called so; or else one with gaps; or else the last."""
    names = [name for name in names if frame[name].dtype == float or frame[name].nunique() == 2]
    names = [name for name in names if not _is_identifier(frame[name])]
    if not names:
        raise InputError("No column could be an outcome: that needs numbers, or two levels. Name one with --outcome.")
    gaps = frame[names].isna().sum()
    with_gaps = list(gaps.index[gaps == gaps.max()]) if gaps.any() else []
    likely = _named(_LIKELY_OUTCOME, names)[::-1]
    both = [name for name in likely if gaps[name]]
    return next(iter([*_named(_OUTCOME, names)[::-1], *both, *with_gaps, *likely, names[-1]]))


def _treatments(frame: pd.DataFrame, names: list[str]) -> tuple[list[str], list[str]]:
    """The complete columns that are called a treatment, and those with two values."""
    names = [name for name in names if not frame[name].hasnans]
    usable = [name for name in names if frame[name].dtype == float or frame[name].nunique() <= MOST_LEVELS]
    called = sorted(_named(_TREATMENT, usable), key=lambda name: frame[name].nunique())
    binary = [name for name in names if frame[name].nunique() == 2]
    demographic = _named(r"(fe)?male|sex|gender|race|black|white|hisp\w*|married", binary)
    return called + _named("group", usable), [name for name in binary if name not in demographic]


def _wide(frame: pd.DataFrame, outcome: str | None, treatment: str | None) -> Proposal:
    visits = [] if outcome else _visits(frame.drop(columns=[treatment] if treatment else []))
    names = [name for name in frame if name not in (*visits, outcome, treatment)]
    treatment = treatment or next(iter(_treatments(frame, names)[0]), None)
    if visits:
        proposal = _repeated(frame[visits].notna().to_numpy(), "These columns look like one outcome at several visits")
        proposal.visits = visits
        proposal.roles |= {"group": treatment} if treatment else {}
        return proposal
    outcome = outcome or _outcome(frame, [name for name in names if name != treatment])
    binary = _treatments(frame, [name for name in names if name != outcome])[1]
    if treatment is None and frame[outcome].hasnans:
        hint = f" For the effect of a treatment such as {binary[0]!r}, give --treatment." if binary else ""
        return Proposal(
            "missing_outcome", f"The outcome has gaps, and no column is called a treatment.{hint}", {"outcome": outcome}
        )
    if not (treatment := treatment or next(iter(binary), None)):
        raise InputError(
            f"{outcome!r} has no gaps, and no column looks like a treatment. Give --treatment or --outcome."
        )
    for run in _runs(frame.drop(columns=outcome)):
        if treatment == run[0] and len(run) > 2 and (frame[run].nunique() == 2).all():
            reason = "These columns look like one treatment at several visits."
            return Proposal("longitudinal_treatment", reason, {"outcome": outcome}, run)
    return Proposal(
        "point_treatment",
        "There is one row for each subject, and a treatment.",
        {"outcome": outcome, "treatment": treatment},
    )


def _runs(frame: pd.DataFrame) -> list[list[str]]:
    """Columns such as y1, y2, y3, in order."""
    runs = defaultdict(list)
    for name in frame:
        match = re.fullmatch(r"(\D+?)(\d+)(\D*)", name)
        if match and match[1].lower() not in ("x", "v") and (frame[name].dtype == float or frame[name].nunique() == 2):
            runs[match[1], match[3]].append((int(match[2]), name))
    return [[name for _, name in sorted(run)] for run in runs.values() if len(run) > 1]


def _visits(frame: pd.DataFrame) -> list[str]:
    """The longest run whose last column has gaps, unless one is called the outcome."""
    runs = [run for run in _runs(frame) if frame[run[-1]].hasnans]
    return max(runs, key=lambda run: (bool(_named(_OUTCOME, [re.sub(r"\d", "", run[0])])), len(run)), default=[])


def _repeated(seen: np.ndarray, reason: str) -> Proposal:
    """`seen` is subjects by visits."""
    if returned := int((seen[:, 1:] & ~seen[:, :-1]).any(axis=1).sum()):
        return Proposal("nonmonotone", f"{reason}, and {count(returned, 'subject')} came back after missing one.")
    return Proposal("dropout", f"{reason}, and nobody who misses one comes back.")


def _long(frame: pd.DataFrame, subject: str, time: str, outcome: str | None, treatment: str | None) -> Proposal:
    names = [name for name in frame if name not in (subject, time, outcome, treatment)]
    changes = frame.drop(columns=subject).groupby(frame[subject], observed=True).nunique().max() > 1
    called, binary = _treatments(frame, names)
    treatment = treatment or next(iter(called), None)
    outcome = outcome or _outcome(frame, [name for name in names if changes[name] and name != treatment])
    # A first row stands for the order of the visits, which the study itself works out properly.
    order = frame[time] if frame[time].dtype == float else pd.Series(pd.factorize(frame[time])[0])
    seen = pd.crosstab(frame[subject], order, frame[outcome].notna(), aggfunc="any").eq(True).to_numpy()
    if treatment is None and seen.all():
        treatment = next((name for name in binary if changes[name] and name != outcome), None)
    roles = {"id": subject, "time": time, "outcome": outcome}
    reason = f"Each {subject} has a row for each {time}"
    proposal = _repeated(seen, reason)
    if treatment is not None and changes[treatment]:
        reason += ", and the treatment changes between them."
        present = pd.crosstab(frame[subject], order).to_numpy() > 0
        proposal = Proposal("longitudinal_treatment", reason, comes_back=_repeated(present, "").design != "dropout")
        roles["treatment"] = treatment
    elif treatment is not None:
        roles["group"] = treatment
    proposal.roles, proposal.changing = roles, list(changes.index[changes])
    return proposal


def _add_covariates(proposal: Proposal, frame: pd.DataFrame) -> None:
    """All the other columns that a model can use. Only the analyst knows which of them came first."""
    subject, usable = proposal.roles.get("id"), list[str]()
    measured = {name for run in _runs(frame) if len(run) == len(proposal.visits) for name in run}
    # In long data, a column that never changes may be filled in on one row only.
    first = frame.groupby(subject, observed=True).first() if subject else frame
    for name in frame.columns.difference([*proposal.roles.values(), *proposal.visits], sort=False):
        column = frame[name] if name in proposal.changing else first[name]
        if (
            _is_identifier(column)
            or _named(r"(\w+ )?id", [name])
            or (column.dtype != float and column.nunique() > MOST_LEVELS)
        ):
            proposal.left_out[name] = "is an identifier, a date or free text"
        elif name in measured:
            proposal.left_out[name] = "seems to belong to a visit; use it in the formulas of the later visits"
        elif _gives_away(frame[name], frame, proposal):
            proposal.left_out[name] = "gives away the treatment, or who is missing"
        elif column.isna().mean() > 0.5:
            proposal.left_out[name] = "is mostly missing"
        elif "`" in name:
            proposal.left_out[name] = "has a backtick in its name"
        elif len(usable) >= min(MOST_COVARIATES, len(first) // 10):
            proposal.left_out[name] = "would be too many covariates to start with"
        else:
            usable.append(name)
            proposal.incomplete += [name] if column.hasnans else []
    proposal.covariates = [name for name in usable if name not in proposal.changing]
    proposal.changing = [name for name in usable if name in proposal.changing]


def _gives_away(column: pd.Series, frame: pd.DataFrame, proposal: Proposal) -> bool:
    if proposal.design not in ("point_treatment", "missing_outcome") or column.nunique() > MOST_LEVELS:
        return False
    modelled = [frame[proposal.roles["outcome"]].isna(), frame.get(proposal.roles.get("treatment"))]
    within = (
        own.groupby(column, observed=True, dropna=False) for own in modelled if own is not None and own.nunique() > 1
    )
    return any(own.nunique().max() == 1 for own in within)
