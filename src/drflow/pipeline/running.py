"""All the stages in turn, in memory: for one table, and for all the analyses of a study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from drflow import machine
from drflow.data.study.branches import Branch, within
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.schema import Study
from drflow.data.study.scopes import shares_treatment_model
from drflow.data.tables.table import Table
from drflow.errors import InputError
from drflow.inference.solvers.memory import reusing_memory
from drflow.inference.terms import Term
from drflow.pipeline import refits, rehearsal, stages, tables
from drflow.pipeline.combining import Findings, combine, estimates_of, finished
from drflow.pipeline.costs import PROCESS_BYTES, require_memory
from drflow.pipeline.design import Design
from drflow.pipeline.gathering import gathered
from drflow.pipeline.labelling import labelled
from drflow.pipeline.pooling import pooled, pooled_estimates
from drflow.pipeline.warnings import scarcity
from drflow.pipeline.workload import before_imputing
from drflow.results.diagnostics import Diagnostics
from drflow.results.results import Results

# The table as it was read, for one of the study's analyses.
Read = Callable[[Study], Table]
# Of each table of an analysis. A subgroup that was refused has the reason in their place.
Found = Sequence[Findings | str]


@dataclass(frozen=True)
class Pending:
    """The estimates from one table, and the way to all its findings."""

    estimates: pd.DataFrame
    terms: dict[str, Term]
    propensity_fits: Sequence[Any]
    findings: Callable[[], Findings]


@reusing_memory()
def analyse(design: Design, read: Table, study: Study, branch: Branch, copy: int, main: Sequence[Any] = ()) -> Pending:
    """`main` is as for `stages.fit_all`."""
    table, sample = tables.completed(design, read, study, copy)
    stages.check(design, table, sample, study)

    def fitted() -> tuple[list[list[Any]], Any]:
        fits = stages.fit_all(design, table, sample, study, main)
        return fits, stages.assemble(design, table, sample, fits, study)

    fits, analysis = fitted()
    estimated = stages.estimate(
        design, analysis, sample, study, subgroup=branch.kind == "subgroup", compared=study.bootstrap > 0
    )
    replicates = range(estimated.replicates(study))
    shards = [refits.bootstrap(design, analysis, sample, estimated, study, replicates)] if replicates else []
    # The fits of many copies would fill the memory, so theirs are made again if the diagnostics are wanted.
    kept = (fits, analysis) if not study.has_copies else None

    def findings() -> Findings:
        fits, analysis = kept or fitted()
        opinion = stages.second_opinion(design, table, sample, lambda: fits, study) if study.second_opinion else None
        whole = stages.described(design, table, sample, stages.diagnosed(analysis, estimated), study)
        if branch.kind != "subgroup":
            whole = stages.with_delta(design, analysis, sample, whole, study)
        found = combine(design, [(whole, shards)], opinion, study)
        if branch.kind == "subgroup":
            return replace(found, results=found.results + Diagnostics(notes=list(scarcity(sample, study))))
        return found if study.has_copies else stages.warned(design, table, sample, found, study)

    return Pending(*estimates_of([(estimated, shards)], study), kept[0][0] if kept else (), findings)


def findings_of(
    design: Design, read: Table, study: Study, branch: Branch, copy: int, main: Sequence[Any] = ()
) -> Findings | str:
    try:
        return analyse(design, read, study, branch, copy, main).findings()
    except InputError as refusal:
        if branch.kind != "subgroup":
            raise
        return str(refusal)


def gather(design: Design, read: Read, study: Study, found: Sequence[tuple[Branch, Found]]) -> Results:
    """The main analysis comes first."""
    (_, main), *further = (
        (branch, _results(design, read, branch, branch.of(study), by_copy)) for branch, by_copy in found
    )
    assert isinstance(main, Results)
    return labelled(gathered(main, further), tables.opened(read(study), study), study)


def _results(design: Design, read: Read, branch: Branch, study: Study, by_copy: Found) -> Results | str:
    if refusals := [each for each in by_copy if isinstance(each, str)]:
        return refusals[0]
    solved = [each for each in by_copy if isinstance(each, Findings)]
    if not study.has_copies:
        return finished(design, solved[0], study)
    findings = pooled(solved, study.level)
    if branch.kind != "subgroup":
        # These warnings may read any column, so no copy's job gives them.
        table = tables.opened(read(study), study)
        findings = stages.warned(design, table, stages.prepare(design, table, study), findings, study)
    return finished(design, findings, study)


def _require_memory(design: Design, read: Table, study: Study) -> None:
    if (most := read.size * machine.MOST_BYTES_FOR_A_ROW) < PROCESS_BYTES:
        return
    if most > (available := machine.available_memory()) and (work := before_imputing(design, read, study)):
        require_memory(work, available)


def run(
    design: Design, read: Read, analyses: Sequence[tuple[Branch, Study]]
) -> tuple[pd.DataFrame, Callable[[], Results]]:
    """The main estimates, and the way to all the results. Subgroups and secondary outcomes are fitted only then."""
    (_, study), *further = analyses
    for branch, keys in further:
        with within(branch.place):
            stages.check(design, *tables.completed(design, read(keys), keys), keys)
    table = read(study)
    for branch, keys in analyses:
        with within(branch.place):
            _require_memory(design, table if keys is study else read(keys), keys)
    branches = [*(branch for branch, _ in further), *tables.subgroups_of(table, study)]
    main = [analyse(design, table, study, Branch(), copy) for copy in range(tables.number_of(table, study))]

    def found(branch: Branch) -> Found:
        keys = branch.of(study)
        shares = branch.kind == "secondary outcome" and shares_treatment_model(study, keys)
        shared = main[0].propensity_fits if shares else ()
        with within(branch.place):
            own = read(keys)
            return [findings_of(design, own, keys, branch, copy, shared) for copy in range(tables.number_of(own, keys))]

    # A variant that fails stops the call itself.
    variants = {branch.name: found(branch) for branch in branches if branch.kind == "variant"}

    def results() -> Results:
        rest = [(branch, variants[branch.name] if branch.kind == "variant" else found(branch)) for branch in branches]
        whole = gather(design, read, study, [(Branch(), [pending.findings() for pending in main]), *rest])
        if not rehearsals(study):
            return whole
        return rehearsal.rehearsed(whole, design, *tables.completed(design, table, study), study)

    if not study.has_copies:
        return main[0].estimates, results
    terms = {name: term for pending in main for name, term in pending.terms.items()}
    return pooled_estimates([pending.estimates for pending in main], terms, study.level), results
