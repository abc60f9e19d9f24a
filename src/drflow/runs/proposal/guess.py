"""The steps from a table to a proposal: its rows, its layout, the design, and then the other columns."""

from dataclasses import replace

import pandas as pd

from drflow.data.tables.columns import as_category, meaning_none, typed
from drflow.data.tables.names import ID
from drflow.data.tables.table import Table
from drflow.errors import InputError, count
from drflow.runs.proposal import adam, design, layout, names, survival
from drflow.runs.proposal.covariates import MOST_LEVELS, add_covariates
from drflow.runs.proposal.draft import NOT_A_MEASURE, WITH_VISITS, WITHOUT_TREATMENT, Given, Proposal
from drflow.runs.proposal.rows import Rows
from drflow.runs.proposal.sampling import sampling_roles


def propose(table: Table, **flags: str | None) -> Proposal:
    """The flags are the fields of `Given`."""
    given, proposal = Given(**flags), Proposal()
    _check(given, table)
    whole, unreadable = _readable(table, given)
    proposal.left_out |= dict.fromkeys(unreadable, "cannot be read as it is")
    proposal.cautions += list(unreadable.values())[:3]
    rows, is_adam = Rows(whole), adam.is_adam(whole)
    if is_adam:
        adam.keep_analysis_rows(rows, adam.standard_roles(whole, given))
        given = adam.standard_roles(rows.frame, given)
        given = replace(given, outcome=given.outcome or adam.standard_outcome(rows.frame))
    if timed := survival.time_and_status(rows.frame, given):
        given = replace(given, design="survival", time=timed[0], outcome=timed[1])
    else:
        subject, time = layout.subject_and_time(rows, given)
        given = replace(given, id=subject or given.id, time=time)
        if subject and time:
            layout.keep_planned_visits(rows, subject, time, given.outcome)
    proposal.subset = rows.subset
    if given.id and (lost := whole[given.id].nunique() - rows.frame[given.id].nunique()):
        proposal.cautions.append(f"'subset' leaves no row for {count(lost, 'subject')}, so the results ignore them.")

    frame = rows.frame
    free = [name for name in frame if name not in given.columns]
    proposal.left_out |= {name: "never varies" for name in free if frame[name].nunique() < 2}
    if is_adam:
        proposal.left_out = adam.not_covariates(frame, given) | proposal.left_out
    remaining = [name for name in free if name not in proposal.left_out]
    sampling = sampling_roles(frame, remaining, table.reading.labels, proposal)
    frame = frame.drop(columns=[name for name in free if name in proposal.left_out])
    try:
        _add_design(proposal, frame, given)
    except InputError as error:
        raise InputError(" Also, ".join([str(error), *list(unreadable.values())[:1]])) from None
    proposal.roles |= sampling
    add_covariates(proposal, frame, table.reading.labels)
    _add_levels(proposal, frame, table)
    proposal.left_out = {name: why for name, why in proposal.left_out.items() if name not in proposal.roles.values()}
    return proposal


def _check(given: Given, table: Table) -> None:
    for name in given.columns:
        table.require(name)
        if given.columns.count(name) > 1:
            raise InputError(f"The column {name!r} is given for two roles. Give each its own.")
    if given.treatment and given.design in WITHOUT_TREATMENT:
        raise InputError(f"The design {given.design!r} has no treatment. Leave out --treatment, or --design.")
    if given.time and not given.allows("survival", *WITH_VISITS):
        raise InputError(f"The design {given.design!r} has no visits. Leave out --time, or --design.")


def _readable(table: Table, given: Given) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns that can be read, and what is wrong with each of the others."""
    unreadable = {}
    table, columns = replace(table, identifiers=[given.id, given.time, *names.named(ID, table.names)]), {}
    for name in dict.fromkeys(table.names):
        try:
            columns[name] = table[name]
        except InputError as error:
            if name in given.columns:
                raise
            unreadable[name] = str(error)
    return pd.DataFrame(columns, copy=False), unreadable


def _add_design(proposal: Proposal, frame: pd.DataFrame, given: Given) -> None:
    if given.design == "survival":
        survival.add_design(proposal, frame, given)
        return
    if given.id and given.time and given.allows(*WITH_VISITS):
        design.long(frame, given, layout.visits_in_order(frame, given.id, given.time, proposal), proposal)
        if repeats := frame.duplicated([given.id, given.time]).sum():
            proposal.cautions.append(
                f"A pair of {given.id} and {given.time} is repeated in {count(repeats, 'row')}. Keep one of each, or "
                "add a 'subset'."
            )
        return
    design.wide(frame.drop(columns=[name for name in (given.id, given.time) if name]), given, proposal)
    if given.id and (repeats := frame[given.id].dropna().duplicated().sum()):
        proposal.roles["cluster"] = given.id
        proposal.cautions.append(
            f"{given.id} is repeated in {count(repeats, 'row')}, so it is the cluster. Each row counts as an outcome. "
            + (f"Keep one {given.time} with 'subset'." if given.time else "If the rows are visits, give --time.")
        )
    elif given.id:
        proposal.left_out[given.id] = NOT_A_MEASURE


def _add_levels(proposal: Proposal, frame: pd.DataFrame, table: Table) -> None:
    def levels(name: str) -> list[str]:
        values = as_category(typed(frame[name])).categories if frame[name].nunique() <= MOST_LEVELS else []
        return [table.label_of(name, level) or level for level in values]

    roles, changing = proposal.roles, proposal.treatment_changes
    outcome = levels(proposal.last_outcome)
    if len(outcome) == 2 and outcome != ["0", "1"] and "status" not in roles:
        proposal.levels["event"] = outcome[0] if meaning_none(outcome) == outcome[1] else outcome[1]
    treatment = roles.get("treatment") or roles.get("group") or (proposal.visits[0] if changing else None)
    arms = levels(treatment) if treatment else []
    if arms and arms != ["0", "1"] and (changing or not arms[0].replace(".", "").isdecimal()):
        proposal.levels["reference"] = meaning_none(arms) or arms[0]
    for name in (*proposal.covariates, *proposal.changing):
        if 2 < len(levels(name)) <= len(table.reading.value_labels.get(name, ())):
            proposal.categorical[name] = None
