"""What the designs with visits share: each visit's formulas, and the subjects who are still followed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import explained, spelled, sum_of
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.selection import COMPLETE_CASES, Selection
from drflow.data.tables.columns import is_missing, label
from drflow.designs.shared.sequential import History
from drflow.designs.shared.visits import attendance
from drflow.designs.shared.visits.keys import RepeatedOutcomes
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array
from drflow.models.specification import Specification, specify
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Tally


def visit_model(panel: Panel, key: str, visit: int, first: int = 0, outcome_known: bool = False) -> Specification:
    """One visit's working model. `first` is the first visit.

    All but the propensity model may use that visit's treatment. With `outcome_known`, they all may use its outcome.
    """
    study, where = panel.study, f" at visit {label(panel.labels[visit])}"
    treatment_known = study.role == "treatment" and key != "propensity_model"
    barred = not_yet_known(panel, visit, treatment_known, outcome_known)
    if measured := [name for names in study.visit_covariates()[: visit + 1] for name in names]:
        study = study.model_copy(update={"covariates": [*(study.covariates or []), *measured]})
    specification = specify(panel.table, study, key, barred, visit=study.visits[visit] if study.visits else None)
    if specification.is_column and key == "outcome_model":
        raise InputError(
            "Over several visits, the outcome model regresses its own predictions, so it cannot be a column."
        )
    formula = specification.formula
    if not specification.stated:
        formula += sum_of(spelled(panel.role(earlier, visit)) for earlier in range(first, visit))

    name, source = replace(specification.name, visit=label(panel.labels[visit])), specification.source + where
    formula = formula.without(lambda reference: unavailable(panel, reference, visit, first, treatment_known))
    return replace(specification, name=name, source=source, formula=formula)


def not_yet_known(
    panel: Panel, visit: int, treatment_known: bool = False, outcome_known: bool = False
) -> dict[str, str]:
    """The columns whose present value lies in a visit's future, and what each is."""
    study, where = panel.study, f" at visit {label(panel.labels[visit])}"
    barred = {
        panel.role(later, later).name: f"not in the past{where}" + (" (write lag() around it)" if panel.long else "")
        for later in range(visit + treatment_known, visit + 1 if panel.long else len(panel.labels))
    }
    for later, names in list(enumerate(study.visit_covariates()))[visit + 1 :]:
        barred |= dict.fromkeys(names, f"measured only at the later visit {panel.labels[later]}")
    if study.role == "treatment" and not outcome_known:
        barred[panel.outcome] = "the outcome, which lies in the future"
    return barred


def unavailable(panel: Panel, reference: Reference, visit: int, first: int, treatment_known: bool = False) -> bool:
    """In long data, a lag or a baseline that lies before the first visit, or is not yet known at this one."""
    if not (panel.long and reference.is_shifted):
        return False
    if reference.name in panel.study.visit_columns():
        earliest, latest = first, visit if treatment_known else visit - 1
    else:
        # The covariates of a treatment's visit are measured before it, and those of an outcome's visit with it.
        earliest, latest = 0, visit if panel.study.role == "treatment" else visit - 1
    return not earliest <= reference.visit(visit) <= latest


def monotone(observed: Sequence[Array], panel: Panel, intermittent: str, notes: list[Note]) -> list[Array]:
    """Who is still followed at each point. Those who miss one and come back are an error, or are censored."""
    followed, subjects = np.logical_and.accumulate(observed), panel.sampling.subjects
    returned = np.asarray(observed) & ~followed
    if returned.any():
        who, few = panel.named(returned.any(axis=0)), attendance.nearly_monotone(np.array(observed), subjects)
        usable = panel.study.role == "outcome" and not few
        if intermittent == "error":
            other = ", or use the design 'nonmonotone'" if usable else ""
            raise InputError(
                attendance.unscheduled(panel)
                or f"This design needs monotone dropout, but {who} missed a visit and came back. Set 'intermittent: "
                f"censor' to ignore what follows a gap{other}."
            )
        text = f"{who} missed a visit and came back. Their {count(returned.sum(), 'later value')} went unused."
        advice = "The design 'nonmonotone' can use them." if usable else "Report this."
        notes.append(Note(f"{text} {advice}", CAUTION, panel.examples(returned.any(axis=0))))
    return list(followed)


def require_past(specification: Specification, rows: Rows, observed: Array) -> None:
    """A column that just those who stay have was measured too late to predict who stays."""
    left = ~observed[rows.included]
    for reference in specification.formula.references:
        with explained(specification.source):
            if (is_missing(rows.value(reference)) == left).all() and left.sum() > 1:
                raise InputError(
                    f"{spelled(reference)!r} is missing for just those who are not seen, so it lies in the future. "
                    "Use an earlier measurement."
                )


def without_gaps(panel: Panel, kept: Selection, histories: Iterable[History]) -> Panel:
    """For `missing_covariates: drop`: without the subjects who lack a covariate while they are followed."""
    incomplete = np.zeros(panel.size, dtype=bool)
    names: set[str] = set()
    for rows, formulas in histories:
        for reference in {reference for formula in formulas for reference in formula.references}:
            if (gaps := is_missing(rows.value(reference))).any():
                incomplete[rows.included] |= gaps
                names.add(reference.name)
    if incomplete.all():
        raise InputError(f"Every subject lacks one of {listing(sorted(names))}. Leave those columns out.")
    if names:
        reason = f"{listing(sorted(names))} is missing"
        subjects = int(panel.sampling.subjects[incomplete].sum())
        kept.flow.append(Tally(f"Subjects excluded: {reason}", int(incomplete.sum()), subjects, True, reason))
        text = f"Excluded {panel.named(incomplete)} for whom {reason}.{COMPLETE_CASES}"
        kept.notes.append(Note(text, CAUTION, panel.examples(incomplete)))
    return panel.keeping(~incomplete)


def outcome_sample(panel: Panel, kept: Selection, study: RepeatedOutcomes, observed: Sequence[Array]) -> Sample:
    """The sample of a design with an outcome at each visit, of which only those `observed` are used."""
    names = [f"{study.outcome} at {label(visit)}" if panel.long else str(visit) for visit in panel.labels]
    columns = panel.role_columns()
    sample = kept.sample(panel.rows, panel.fixed, columns, names)
    later = np.logical_or.accumulate(panel.recorded[::-1])[::-1]
    attendance.require_no_ending_event(panel, study.outcome or "the outcome", columns[:-1], list(later[1:]))
    arms, notes = None, sample.notes + attendance.notes(panel)
    if study.group is not None:
        reference = panel.table.level_called(study.group, study.reference)
        arms = roles.levels_of(roles.complete(panel.fixed, "group", study.group), "group", study.group, reference)
        notes.append(Note(f"The reference level is {arms.described[arms.reference]}."))
    elif study.reference is not None:
        raise InputError("'reference' names a level of 'group'. Add 'group', or remove 'reference'.")
    outcomes = [np.where(used, values, np.nan) for used, values in zip(observed, sample.outcomes, strict=True)]
    sample = replace(sample, outcomes=outcomes, arms=arms, visits=panel.labels, notes=notes)
    for name, used in zip(names, observed, strict=True):
        for arm, members in sample.groups("any subject"):
            if not used[members].any():
                raise InputError(f"{name!r} is never observed for {arm}. Leave that visit out.")
    return sample
