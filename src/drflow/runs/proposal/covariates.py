"""Which of the other columns a model can use, and which look as if they came after the treatment."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from drflow.errors import count
from drflow.runs.proposal import names
from drflow.runs.proposal.draft import NOT_A_MEASURE, Proposal

MOST_LEVELS = 20
ROWS_FOR_A_COVARIATE = 10


def add_covariates(proposal: Proposal, frame: pd.DataFrame, labels: Mapping[str, str]) -> None:
    subject, usable = proposal.roles.get("id"), list[str]()
    of_visits = _of_visits(frame, proposal)
    if proposal.treatment_changes and of_visits:
        proposal.by_visit = [_latest_before(visit, of_visits) for visit in proposal.visits]
    earlier = [name for before in proposal.by_visit for name in before]
    proposal.incomplete += [name for name in earlier if frame[name].hasnans]
    taken = {*proposal.roles.values(), *proposal.visits, *proposal.left_out, *earlier}
    # In long data, a column that never changes may be filled in on one row only.
    first = frame.groupby(subject, observed=True).first() if subject else frame
    for name in (name for name in frame if name not in taken):
        column = frame[name] if name in proposal.changing else first[name]
        if any(name in run for run in of_visits):
            proposal.left_out[name] = "seems to belong to a visit; use it in the formulas of any later visits"
        elif reason := _unusable(column) or _too_telling(frame[name], frame, proposal, labels.get(name, "")):
            proposal.left_out[name] = reason
        else:
            usable.append(name)
            proposal.incomplete += [name] if column.hasnans else []
    proposal.covariates = [name for name in usable if name not in proposal.changing]
    proposal.changing = [name for name in usable if name in proposal.changing]
    _add_cautions(proposal, frame, len(first))


def _number(name: str) -> int:
    return int(re.findall(r"\d+", name)[0])


def _of_visits(frame: pd.DataFrame, proposal: Proposal) -> list[list[str]]:
    """In wide data, the other measures that have a column for each visit, less any from before the first."""
    numbers = set(map(_number, proposal.visits))
    runs = [run for run in names.runs(frame) if run != proposal.visits]
    runs = [run for run in runs if len(run) == len(numbers) or len(numbers & set(map(_number, run))) > 1]
    return [[name for name in run if _number(name) >= min(numbers)] for run in runs]


def _latest_before(visit: str, measures: list[list[str]]) -> list[str]:
    return [name for run in measures for name in [name for name in run if _number(name) < _number(visit)][-1:]]


def _add_cautions(proposal: Proposal, frame: pd.DataFrame, subjects: int) -> None:
    covariates = len(proposal.covariates) + len(proposal.changing)
    if proposal.treatment_changes and (proposal.changing or proposal.by_visit):
        proposal.cautions.append(
            "The models take each covariate from the visit before. If one is measured before that visit's treatment "
            "is chosen, add its present value to them."
        )
    if doubtful := _like_the_outcome(frame, proposal):
        proposal.cautions.append(f"Kept, but remove any that is a later outcome: {', '.join(doubtful)}.")
    followed = _times_followed(frame)
    of_survival = names.named(f"{names.CENSORING}|{names.TIME_FOLLOWED}", [proposal.roles.get("outcome", "")])
    if "id" not in proposal.roles and followed and of_survival:
        proposal.cautions.append(
            f"{followed[0]} looks like a time of follow-up, and this study ignores censoring. For risks over time, "
            "start again with --design survival."
        )
    if covariates > subjects / ROWS_FOR_A_COVARIATE:
        proposal.cautions.append(
            f"There are {count(covariates, 'covariate')} for {count(subjects, 'subject')}. Keep those that matter, "
            "or the models may fit noise."
        )


def _unusable(column: pd.Series) -> str | None:
    name, many_words = str(column.name), column.dtype != float and column.nunique() > MOST_LEVELS
    if names.is_identifier(column) or many_words:
        return NOT_A_MEASURE
    if column.isna().mean() > 0.5:
        return "is mostly missing"
    return "has a backtick in its name" if "`" in name else None


def _too_telling(column: pd.Series, frame: pd.DataFrame, proposal: Proposal, label: str) -> str | None:
    roles, name = proposal.roles, str(column.name)
    outcome = frame[proposal.last_outcome]
    if "time" in roles and name in proposal.changing:
        # Only its past is used, which cannot be a later outcome.
        clock = names.named(names.TIME, [name]) or _determines(frame[roles["time"]], column)
        return "tells the time of the visit" if clock else None
    arms = [frame[roles[key]] for key in ("treatment", "group") if key in roles]
    gives_away = any(_determines(column, modelled) for modelled in (outcome.isna(), *arms))
    if gives_away or any(_determines(arm, column) for arm in arms):
        return "gives away the treatment, or who is missing"
    time_followed = names.named(names.TIME_FOLLOWED, [name]) and _times_followed(frame)
    named_later = time_followed or names.named(names.LATER, [name, label])
    same_gaps = outcome.isna().sum() > 2 and column.isna().equals(outcome.isna())
    later = named_later or same_gaps or _same_time(name, str(outcome.name)) or _recodes(column, outcome)
    return "may be a later outcome" if later else None


def _times_followed(frame: pd.DataFrame) -> list[str]:
    return names.named(names.TIME_FOLLOWED, frame) if names.named(names.CENSORING, frame) else []


def _determines(column: pd.Series, other: pd.Series) -> bool:
    if not 1 < column.nunique(dropna=False) <= max(MOST_LEVELS, len(column) / 50) or other.nunique() < 2:
        return False
    return other.groupby(column, observed=True, dropna=False).nunique().max() == 1


def _same_time(name: str, outcome: str) -> bool:
    """As `price82` is beside the outcome `weight82`."""
    latest = max(re.findall(r"\d{2,}", outcome), key=int, default=None)
    return latest in re.findall(r"\d+", name)


def _recodes(column: pd.Series, outcome: pd.Series) -> bool:
    """Whether either one only rises or only falls with the other, as a threshold or a logarithm does."""
    ranks = np.column_stack([pd.factorize(values, sort=True)[0] for values in (column, outcome)])
    ranks = ranks[(ranks >= 0).all(axis=1)][:: 1 + len(column) // 5000]
    if len(ranks) < 30 or not np.ptp(ranks, axis=0).all():
        return False
    steps = [np.diff(np.unique(pairs, axis=0), axis=0).T for pairs in (ranks, ranks[:, ::-1])]
    return any((first > 0).all() and not second.min() < 0 < second.max() for first, second in steps)


def _like_the_outcome(frame: pd.DataFrame, proposal: Proposal) -> list[str]:
    """The covariates that are numbered as the outcome is, less the first, which is taken for its baseline."""
    run = next((run for run in names.runs(frame) if proposal.roles.get("outcome") in run), [])
    return [name for name in run[1:] if name in proposal.covariates]
