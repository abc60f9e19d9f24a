"""Guessing the design, the outcome and the treatment, from the columns' names, values and gaps."""

import re

import numpy as np
import pandas as pd

from drflow.data.study import limits
from drflow.designs.shared.visits.attendance import nearly_monotone
from drflow.errors import InputError, count
from drflow.runs.proposal import names
from drflow.runs.proposal.draft import WITH_VISITS, WITH_VISITS_MISSED, WITHOUT_TREATMENT, Given, Proposal

# Up to this share of subjects who miss a visit and come back, little is lost by ignoring their later visits.
FEW_RETURN = 0.02


def likely_outcome(frame: pd.DataFrame, free: list[str], gaps_expected: bool = True) -> str:
    """One that is called so; or else one with gaps; or else the last."""
    free = [name for name in free if names.is_measure(frame[name]) and not names.is_identifier(frame[name])]
    free = [name for name in free if gaps_expected or not frame[name].hasnans]
    if not free:
        raise InputError("No column could be an outcome: that needs numbers, or two levels. Name one with --outcome.")
    gaps = frame[free].isna().mean()
    gaps = gaps[gaps <= 0.5] if gaps.between(0, 0.5, "right").any() else gaps
    with_gaps = list(gaps.index[gaps == gaps.max()]) if gaps.any() else []
    likely = names.named(names.LIKELY_OUTCOME, free)[::-1]
    both = [name for name in likely if frame[name].hasnans]
    return next(iter([*names.named(names.OUTCOME, free)[::-1], *both, *with_gaps, *likely, free[-1]]))


def treatments(frame: pd.DataFrame, free: list[str]) -> tuple[list[str], list[str]]:
    """The complete columns that are called a treatment, and those with two values."""
    free = [name for name in free if not frame[name].hasnans]
    usable = [name for name in free if frame[name].dtype == float or frame[name].nunique() <= limits.TREATMENT_LEVELS]
    called = sorted(names.named(names.TREATMENT, usable), key=lambda name: frame[name].nunique())
    binary = [name for name in free if frame[name].nunique() == 2]
    unlikely = names.named(f"{names.DEMOGRAPHIC}|{names.LATER}", binary)
    return called + names.named("group", usable), [name for name in binary if name not in unlikely]


def wide(frame: pd.DataFrame, given: Given, proposal: Proposal) -> None:
    design, outcome, treatment = given.design, given.outcome, given.treatment
    visits = _outcome_run(frame.drop(columns=[treatment] if treatment else []), given)
    free = [name for name in frame if name not in (*visits, outcome, treatment)]
    if design not in WITHOUT_TREATMENT:
        treatment = treatment or next(iter(treatments(frame, free)[0]), None)
    if visits:
        reason = "These columns look like one outcome at several visits"
        _over_visits(frame[visits].notna().to_numpy(), reason, given, proposal)
        proposal.visits, proposal.roles = visits, {"group": treatment} if treatment else {}
        return
    free = [name for name in free if name != treatment]
    outcome = outcome or likely_outcome(frame, free, gaps_expected=design != "missing_covariate")
    free, proposal.roles = [name for name in free if name != outcome], {"outcome": outcome}
    binary = treatments(frame, free)[1]
    if design in WITHOUT_TREATMENT:
        proposal.design, proposal.reason = design, "The design is the one that was asked for."
        proposal.roles |= _special_role(frame, free, outcome, proposal)
    elif design is None and treatment is None and frame[outcome].hasnans:
        hint = f" For the effect of a treatment such as {binary[0]!r}, give --treatment." if binary else ""
        proposal.design = "missing_outcome"
        proposal.reason = f"The outcome has gaps, and no column is called a treatment.{hint}"
    elif run := _treatment_run(frame.drop(columns=outcome), treatment, binary, design):
        proposal.design, proposal.visits = "longitudinal_treatment", run
        proposal.reason = "These columns look like one treatment at several visits."
        proposal.comes_back = _returning(frame[[*run, outcome]].notna().to_numpy()) > 0
    elif design in WITH_VISITS:
        raise InputError(
            f"The design {design!r} needs visits, and none were found. For long data, give --id and --time. In wide "
            "data, number the columns, as in y1, y2, y3."
        )
    elif treatment := treatment or next(iter(binary), None):
        proposal.design, proposal.reason = "point_treatment", "There is one outcome, and a treatment."
        proposal.roles["treatment"] = treatment
    else:
        no_gaps = "" if design else f"{outcome!r} has no gaps, and "
        raise InputError(f"{no_gaps}no column looks like a treatment. Give --treatment or --outcome.")


def _special_role(frame: pd.DataFrame, free: list[str], outcome: str, proposal: Proposal) -> dict[str, str]:
    if proposal.design == "missing_outcome":
        return {}
    free = [name for name in free if frame[name].dtype == float and not names.is_identifier(frame[name])]
    if proposal.design == "shadow":
        key, needed, guess = "shadow", "no gaps", "is the complete column that follows the outcome most closely"
        coded = pd.Series(pd.factorize(frame[outcome], sort=True)[0], frame.index).where(frame[outcome].notna())
        scores = frame[free].dropna(axis=1).rank().corrwith(coded).abs()
    else:
        key, needed, guess = "incomplete", "gaps", "is the column with the most gaps"
        scores = frame[free].isna().sum()
    if not (scores > 0).any():
        raise InputError(
            f"The design {proposal.design!r} needs another column of numbers with {needed}. Check --design."
        )
    proposal.cautions.append(f"{scores.idxmax()} {guess}. Only you can say whether it is right as '{key}'.")
    return {key: scores.idxmax()}


def _outcome_run(frame: pd.DataFrame, given: Given) -> list[str]:
    """The longest run whose last column has gaps, unless one is called the outcome."""

    def called(run: list[str]) -> bool:
        return bool(names.named(names.OUTCOME, [re.sub(r"\d", "", run[0])]))

    if given.design in WITH_VISITS_MISSED:
        runs = [run for run in names.runs(frame) if given.outcome in (None, *run)]
    elif given.design is None and given.outcome is None:
        # Two columns are more often a baseline and an outcome.
        runs = [run for run in names.runs(frame) if frame[run[-1]].hasnans and (len(run) > 2 or called(run))]
    else:
        return []
    return max(runs, key=lambda run: (frame[run[-1]].hasnans, called(run), len(run)), default=[])


def _treatment_run(frame: pd.DataFrame, treatment: str | None, binary: list[str], design: str | None) -> list[str]:
    runs = [run for run in names.runs(frame) if (frame[run].nunique() == 2).all()]
    if design is None:
        first = [treatment] if treatment else binary[:1]
        return next((run for run in runs if run[:1] == first and len(run) > 2), [])
    return next((run for run in runs if treatment in (None, *run) and design == "longitudinal_treatment"), [])


def _returning(observed: np.ndarray) -> int:
    """`observed` is subjects by visits."""
    return int((observed[:, 1:] & ~observed[:, :-1]).any(axis=1).sum())


def _over_visits(observed: np.ndarray, reason: str, given: Given, proposal: Proposal) -> None:
    returned = _returning(observed)
    few = returned <= max(1, FEW_RETURN * len(observed)) or nearly_monotone(observed.T, np.ones(len(observed)))
    proposal.design = given.design or ("dropout" if few else "nonmonotone")
    proposal.comes_back = returned > 0 and proposal.design == "dropout"
    who = f"{returned:,} of {count(len(observed), 'subject')}" if returned else "nobody"
    proposal.reason = f"{reason}, and {who} came back after missing one."


def long(frame: pd.DataFrame, given: Given, order: list[object], proposal: Proposal) -> None:
    """`given` names the subject and the visit, and `order` lists the visits."""
    subject, time, treatment = str(given.id), str(given.time), given.treatment
    changes = frame.drop(columns=subject).groupby(frame[subject], observed=True).nunique().max() > 1
    free = [name for name in frame if name not in given.columns and name not in names.named(names.TIME, frame)]
    # A treatment has no value at a visit that was missed, or before it began.
    first = frame[free].groupby(frame[subject], observed=True).transform("first")
    called, binary = treatments(first.where(frame[free].isna(), frame[free]), free)
    unsteady = [name for name in called if changes[name] and frame[name].nunique() > 2]
    called = [name for name in called if name not in unsteady]
    if given.design in WITH_VISITS_MISSED:
        called = [name for name in called if not changes[name]]
    elif given.design:
        called = [name for name in called if changes[name]]
    treatment = treatment or next(iter(called), None)
    if unsteady and treatment is None:
        proposal.cautions.append(
            f"{unsteady[0]} is not the treatment, as it has over two levels and changes within some subjects. If it "
            "should be, correct its values."
        )
    varying = [name for name in free if changes[name] and name != treatment]
    numeric = [name for name in varying if names.is_measure(frame[name])]
    likely = names.named(f"{names.OUTCOME}|{names.LIKELY_OUTCOME}", numeric)
    outcome = given.outcome or likely_outcome(frame, likely or varying)

    def observed(name: str) -> np.ndarray:
        table = pd.crosstab(frame[subject], frame[time], frame[name].notna(), aggfunc="any").eq(True)
        return table.reindex(columns=order).to_numpy()

    asked_to_change = given.design == "longitudinal_treatment"
    if treatment is None and (asked_to_change or (not given.design and observed(outcome).all())):
        treatment = next((name for name in binary if changes[name] and name != outcome), None)
    proposal.roles, proposal.changing = {"id": subject, "time": time, "outcome": outcome}, list(changes.index[changes])
    reason, switches = f"Each {subject} has a row for each {time}", treatment is not None and changes[treatment]
    if given.design and switches != asked_to_change:
        kind = "does not change" if switches else "changes"
        raise InputError(
            f"The design {given.design!r} needs a treatment that {kind} between visits. Check --treatment."
        )
    if treatment is not None and switches:
        if frame[treatment].nunique() > 2:
            raise InputError(
                f"{treatment!r} changes between visits, so it needs two levels. Recode it, or check --treatment."
            )
        proposal.design = "longitudinal_treatment"
        proposal.reason = f"{reason}, and the treatment changes between them."
        treated, final = observed(treatment), observed(outcome)[:, -1]
        proposal.comes_back = _returning(np.column_stack([treated[:, treated.any(axis=0)], final])) > 0
        proposal.roles["treatment"] = treatment
    else:
        measured = observed(outcome)
        _over_visits(measured[:, measured.any(axis=0)], reason, given, proposal)
        proposal.roles |= {"group": treatment} if treatment else {}
