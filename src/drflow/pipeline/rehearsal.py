"""Running the study on tables from a world that is fitted to its data, and setting the outcome beside the results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.schema import Study
from drflow.data.study.scopes import for_stage
from drflow.data.tables.reading import ATTRIBUTE
from drflow.data.tables.table import Table
from drflow.diagnostics.rehearsal.verdict import Rehearsals, Truth, performance, unlike, verdict, with_its_size
from drflow.diagnostics.rehearsal.world import World, fitted_world
from drflow.errors import InputError, NoSolution, count
from drflow.inference.estimation import Repeats
from drflow.inference.intervals import estimates_table
from drflow.inference.solvers import Array
from drflow.inference.solvers.memory import reusing_memory
from drflow.models.sequential.problem import Problem
from drflow.pipeline import stages
from drflow.pipeline.combining import estimates_of
from drflow.pipeline.design import Design
from drflow.report.headline import headline
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import Note
from drflow.results.results import Results

KEPT = ["estimator", "term", "visit", "estimate", "conf_low", "conf_high"]


def world_of(design: Design, table: Table, sample: Sample, study: Study) -> World:
    """Nothing in it is random, so every shard fits the same one."""
    stages.check(design, table, sample, study)
    study = for_stage(study, "rehearse")
    models = design.stages.working_models(table, sample, study)
    with np.errstate(all="ignore"):
        return fitted_world(table, sample, study, [model for model, _ in models])


@np.errstate(all="ignore")
def truth_of(design: Design, world: World, study: Study) -> Truth:
    """The study's own target, solved with each subject's expected outcomes in place of estimates."""
    table, sample, study = world.layout.table, world.layout.sample, for_stage(study, "rehearse")
    analysis = stages.assemble(design, table, sample, stages.fit_all(design, table, sample, study), study)
    means, rows = world.means(np.random.default_rng([study.seed, 0, 6])), []
    for problem in analysis.problems:
        # With repeated cross-fitting, each split has the same target.
        problem = problem.problems[0] if isinstance(problem, Repeats) else problem
        assert isinstance(problem, Problem)
        population, designs = _population(world, problem), [design for design, _ in problem.regime_designs]
        expected = [in_arm[outcome.last] for in_arm in means for outcome in problem.outcomes]
        total = np.sum([(population * mean) @ design for mean, design in zip(expected, designs, strict=True)], axis=0)
        try:
            parameters = problem.target.solve([population] * len(designs), total)
        except NoSolution:
            parameters = np.full((1, designs[0].shape[1]), np.nan)
        cell = {name: value for name, value in vars(problem.estimand.cell).items() if value is not None}
        rows += [cell | {"term": term.name, "estimate": term.value(parameters)[0]} for term in problem.estimand.terms]
    return Truth(estimates_table(rows)[KEPT[1:4]].rename(columns={"estimate": "truth"}), world.added)


def _population(world: World, problem: Problem) -> Array:
    weights, weighting = world.layout.sample.sampling.weights[None], problem.steps[0].weighting
    if weighting.overlap:
        return weights * world.propensities().prod(axis=0)
    return weights if weighting.population is None else weights * world.propensities()[weighting.population]


@reusing_memory()
def rehearse(design: Design, world: World, study: Study, numbers: range) -> Rehearsals:
    """A table depends on the seed and its number alone."""
    real, study = world.layout, for_stage(study, "rehearse")
    # A simulated table has just the subjects who are analysed, a row for each, and the derived columns.
    keys = study.model_copy(update={"subset": None, "derive": None, "counts": None, "family": real.sample.family})
    found, refusals = [], {}
    for number in numbers:
        frame = world.table(np.random.default_rng([study.seed, number, 5]))
        frame.attrs[ATTRIBUTE] = {"value_labels": real.table.reading.value_labels}
        table = Table.of_frame(frame, keys)
        try:
            sample = stages.prepare(design, table, keys)
            analysis = stages.assemble(design, table, sample, stages.fit_all(design, table, sample, keys), keys)
            estimates = estimates_of([(stages.estimate(design, analysis, sample, keys, compared=False), [])], keys)[0]
            found.append(estimates[KEPT].assign(table=number))
        except (InputError, NoSolution) as refusal:
            refusals[number] = str(refusal)
    estimates = pd.concat(found or [estimates_table([])[KEPT].assign(table=0)], ignore_index=True)
    return Rehearsals(numbers.start, numbers.stop, estimates, refusals)


def with_rehearsal(
    results: Results, truth: Truth, shards: Sequence[Rehearsals], design: Design, study: Study
) -> Results:
    """The shards follow one another, and the last may reach further than is needed."""
    tables = rehearsals(study)
    assert [0, *(shard.stop for shard in shards[:-1])] == [shard.start for shard in shards]
    assert shards[-1].stop >= tables
    simulated = pd.concat([shard.estimates for shard in shards if len(shard.estimates)] or [shards[0].estimates])
    simulated = simulated[simulated["table"] < tables]
    refusals = [text for shard in shards for number, text in shard.refusals.items() if number < tables]
    # Without one of the real table's levels, a coefficient or a contrast may have another reference.
    alike = simulated.groupby("table")["term"].transform("nunique") == truth.terms["term"].nunique()
    simulated, lacking = simulated[alike], simulated.loc[~alike, "table"].nunique()
    refusals += ["A level of the treatment, the groups or the target model was absent."] * lacking
    table, head = performance(results.estimates, truth, simulated, tables), headline(results, study)
    flagged = "second_opinion" in results.tables and bool(results.tables["second_opinion"]["flagged"].any())
    said = unlike(head.lead, head.select(simulated, "estimator", "term", "visit")) or verdict(
        head.select(table, "term", "visit"), design.estimators, truth, tables, study.level, flagged
    )
    said = with_its_size(said, results.subjects)
    notes = [said]
    if refusals:
        text = f"In the rehearsal, {count(len(refusals), 'simulated table')} of {tables:,} could not be analysed."
        notes.append(Note(f"{text} Of the first: {refusals[0]}"))
    return replace(results, rehearsal=said.text) + Diagnostics({"rehearsal": table}, notes)


def rehearsed(results: Results, design: Design, table: Table, sample: Sample, study: Study) -> Results:
    """All of it in one shard."""
    world = world_of(design, table, sample, study)
    shard = rehearse(design, world, study, range(rehearsals(study)))
    return with_rehearsal(results, truth_of(design, world, study), [shard], design, study)
