"""`drflow check`: validate a study against its data, and summarise what is missing. Nothing is fitted."""

from collections import Counter
from dataclasses import astuple
from pathlib import Path

from drflow import machine
from drflow.data.study.branches import within
from drflow.data.study.file import with_line
from drflow.data.study.schema import Study
from drflow.data.tables.columns import is_missing
from drflow.data.tables.read import read_frame
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, analyses
from drflow.errors import InputError, count, printable
from drflow.pipeline import stages as pipeline
from drflow.pipeline import tables
from drflow.pipeline.costs import require_memory
from drflow.pipeline.design import Design
from drflow.pipeline.warnings import data_warnings
from drflow.pipeline.workload import Workload, workload
from drflow.report.text import aligned
from drflow.results.notes import worst_first
from drflow.runs.commands.shell import indented, run_command
from drflow.runs.simulation.schema import Simulation
from drflow.runs.stages.outlook import ON_A_CLUSTER, outlook, require_room_to_read
from drflow.runs.stages.planning import data_path, read_study


def check(study: Path) -> None:
    keys = read_study(study)
    if isinstance(keys, Simulation):
        scenarios = count(len(keys.scenarios), "scenario")
        print(f"{study.name} is ready to run: {scenarios} of {keys.replicates:,} replicates.")
        return
    assert keys.data is not None
    source = data_path(study, keys)
    require_room_to_read(source)
    frame = read_frame(source, keys.data)
    table = Table.of_frame(frame, keys)
    size = f"{count(len(frame), 'row')}, {count(frame.shape[1], 'column')}"
    _section(f"Read {source.name}: {size}", table.reading.decisions)
    try:
        design = DESIGNS[keys.design]
        works = [(_check(design, table, keys), tables.number_of(table, keys) * keys.has_copies)]
        for branch, further in analyses(keys)[1:]:
            with within(branch.place):
                own, sample = tables.completed(design, Table.of_frame(frame, further), further)
                works.append(
                    (workload(design, own, sample, further), tables.number_of(table, further) * further.has_copies)
                )
            subjects = count(sample.sampling.subjects.sum(), "subject")
            print(printable(f"{branch.kind.capitalize()} {branch.name}: {subjects}\n"))
        if subgroups := tables.subgroups_of(table, keys):
            _section("Subgroups", [f"{branch.name} = {branch.label or branch.level}" for branch in subgroups])
            (main, copies), levels = works[0], Counter(branch.name for branch in subgroups)
            works += [(main.part(1 / levels[branch.name]), copies or 1) for branch in subgroups]
    except InputError as error:
        raise InputError(with_line(study, str(error))) from None
    _print_outlook(frame.size, works)
    try:
        cautions = [require_memory(work, machine.available_memory(), ON_A_CLUSTER) for work, _ in works]
    except InputError as refusal:
        # This may be a cluster's login node.
        print(f"The study is valid, but a run on this machine would be refused. {refusal}")
    else:
        print(*dict.fromkeys(filter(None, cautions)), f"Ready. Next: {run_command(study)}", sep="\n")


def _print_outlook(cells: int, works: list[tuple[Workload, int]]) -> None:
    cores = machine.cores()
    run = outlook(cells, works, cores)
    time = f"time: {_duration(run.seconds)} with {count(cores, 'core')}"
    time += f"; {_duration(run.processor_seconds)} of processor time"
    _section("A run from cold takes about", [time, f"memory: {machine.size(run.memory)} in its largest stage"])


def _duration(seconds: float) -> str:
    number, unit = (
        (seconds, "s") if seconds < 100 else (seconds / 60, "min") if seconds < 6000 else (seconds / 3600, "h")
    )
    return f"{float(f'{number:.2g}'):,g} {unit}"


def _check(design: Design, read: Table, study: Study) -> Workload:
    table, sample = tables.completed(design, read, study)
    estimators = pipeline.check(design, table, sample, study)
    notes, described = list(sample.notes), []
    try:
        models = design.stages.working_models(table, sample, study)
        notes += data_warnings(table, sample, study, models)
        for specification, rows in models:
            matrices = specification.matrices(rows)
            notes += matrices.notes
            described.append(f"{specification.name}: {specification.formula} ({count(len(matrices.names), 'column')})")
    finally:
        _print_gaps(table)
    tallies = [
        f"{step}: {number:,}" + ("" if subjects == number else f" ({count(subjects, 'subject')})")
        for step, number, subjects, *_ in map(astuple, sample.tallies)
    ]
    visits = [f"{visit}: {rows.sum():,}" for visit, rows in zip(sample.visits, sample.observed, strict=False)]
    described.append(f"estimators: {', '.join(estimator.name for estimator in estimators)}")
    sections = {
        "Sample": tallies,
        "Outcome observed": visits if len(sample.observed) > 1 else [],
        f"Models, for a {sample.family} outcome": described,
        "Notes": [note.text for note in worst_first([*notes, *table.notes])],
    }
    for heading, lines in sections.items():
        if lines:
            _section(heading, lines)
    return workload(design, table, sample, study)


def _print_gaps(table: Table) -> None:
    cells = [["column", "missing", "share", ""]]
    for name in table.used:
        if gaps := int(is_missing(table.before_imputation.get(name, table[name])).sum()):
            cells.append([name, f"{gaps:,}", f"{gaps / table.size:.1%}", table.reading.labels.get(name, "")])
    print(printable(f"Missing values in the columns used\n{aligned(cells) if cells[1:] else '  none'}\n"))


def _section(heading: str, lines: list[str]) -> None:
    print(printable("\n".join([heading, *indented(lines), ""])))
