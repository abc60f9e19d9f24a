"""The mean outcome under each of several regimes, and who follows them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from drflow.data.sample import Sample
from drflow.designs.longitudinal_treatment.rules import Regime, analysed_together
from drflow.designs.longitudinal_treatment.structural import Target
from drflow.diagnostics.cohorts import Cohort
from drflow.diagnostics.scarcity import scarcity_notes
from drflow.errors import InputError
from drflow.inference.estimation import Estimand
from drflow.inference.solvers import Array
from drflow.inference.terms import mean_terms
from drflow.models.regression import FitGroups
from drflow.models.sequential.problem import Outcome, Problem, RegimeMixture, Step, TargetDesign
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.tables import ResultTable


def regime_means(regimes: Sequence[Regime], steps: Sequence[Sequence[Step]], sample: Sample) -> Target:
    """`steps` has a list for each set of regimes that are analysed together."""
    names, units = [regime.name for regime in regimes], np.eye(len(regimes))
    outcomes = [
        replace(
            _outcome(together, own[-1].model.fitted_response, units[[names.index(r.name) for r in together]]), steps=own
        )
        for together, own in zip(analysed_together(regimes), steps, strict=True)
    ]
    regime_designs = [(np.tile(unit, (sample.sampling.size, 1)), 1.0) for unit in units]
    problem = Problem(Estimand(mean_terms(sample.family, names)), steps[-1], outcomes, regime_designs)
    cohorts = [Cohort(regime.label, regime.before, regime.after) for regime in regimes]
    followers = [(_followers(regime), regime.after[-1]) for regime in regimes]
    notes = [*scarcity_notes(followers, sample.outcomes[0], sample.family, sample.sampling), *_duplicates(regimes)]
    notes += [note for own in steps[:-1] for step in own for note in step.model.notes]
    return problem, cohorts, Diagnostics(notes=notes)


def _outcome(regimes: Sequence[Regime], y: Array, parameters: Array) -> Outcome:
    """A column for each regime, which marks its followers. `parameters` takes those columns to the target's."""
    target_designs = [
        TargetDesign(
            1.0 * np.column_stack([r.before[step] & (r.assigned[step] == taken) for r in regimes]),
            [1.0 * np.column_stack([regime.due(step, level) for regime in regimes]) for level in (0, 1)],
        )
        for step, taken in enumerate(regimes[0].history.codes)
    ]
    mixtures = [
        RegimeMixture(shares(regime), unit[:, None] * parameters)
        for regime, unit in zip(regimes, np.eye(len(regimes)), strict=True)
    ]
    return Outcome(y, target_designs, target_designs[-1].taken @ parameters, mixtures=mixtures)


def shares(regime: Regime) -> list[list[Array | float]]:
    """Each step hands back its prediction at the level that the regime gives."""
    return [[1.0 * (given == level) for level in (0, 1)] for given in regime.assigned]


def among_followers(regimes: Sequence[Regime], step: int) -> FitGroups:
    """Of regimes that are analysed together: those who have followed one through this step, by their treatment."""
    history = regimes[0].history
    followed = np.any([regime.after[step] for regime in regimes], axis=0)
    due = [np.any([regime.due(step, level) for regime in regimes], axis=0) for level in (0, 1)]
    labels = ["the never treated", "the always treated"]
    if not regimes[0].is_constant:
        labels = [f"the {state} followers of {regimes[0].name!r}" for state in ("untreated", "treated")]
    return FitGroups(labels, np.where(followed, history.codes[step], -1), [np.where(due[a], a, -1) for a in (0, 1)])


def require_support(regime: Regime, sample: Sample, fitted_among_followers: bool, remedy: str) -> None:
    """Somebody must follow it, and the outcome models need somebody who took each treatment that it gives."""
    history = regime.history
    for step, visit in enumerate(sample.visits):
        problem = "" if regime.after[step].any() else f"nobody follows it through visit {visit}"
        for level, verb in enumerate(("withholds the treatment from", "treats")):
            given, took, who = regime.assigned[step] == level, history.taking(level)[step], "nobody"
            if fitted_among_followers:
                given, took, who = given & regime.before[step], took & regime.after[step], "no follower"
            if given.any() and not took.any() and not problem:
                problem = f"it {verb} some subjects at visit {visit}, but {who} who stayed had that"
        if problem:
            raise InputError(f"The regime {regime.label!r} has no support: {problem}. Use fewer visits, or {remedy}.")


def follower_counts(regimes: Sequence[Regime], sample: Sample) -> Diagnostics:
    rows = []
    for regime in regimes:
        for step, visit in enumerate(sample.visits):
            groups = {"at_risk": regime.before[step], "to_be_treated": regime.due(step, 1)}
            groups |= {"followers": regime.after[step], "followers_treated": regime.after[step] & regime.due(step, 1)}
            counts = {name: int(sample.sampling.subjects[members].sum()) for name, members in groups.items()}
            rows.append({"visit": visit, "regime": regime.name} | counts)
    return Diagnostics({"regime_followers": ResultTable(rows, list(rows[0])[1:], ["regime"])})


def _followers(regime: Regime) -> str:
    return f"the followers of {regime.name!r}" if regime.label == regime.name else f"the {regime.label}"


def _duplicates(regimes: Sequence[Regime]) -> Iterator[Note]:
    for first, second in combinations(regimes, 2):
        if all((first.due(step, 1) == second.due(step, 1)).all() for step in first.history.steps):
            text = f"The regimes {first.name!r} and {second.name!r} give all their followers the same treatments."
            yield Note(f"{text} Check their rules: these data cannot tell them apart.", CAUTION)
