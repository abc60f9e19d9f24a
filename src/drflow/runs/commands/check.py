"""`drflow check`: validate a study against its data, and summarise what is missing. Nothing is fitted."""

import textwrap
from dataclasses import asdict, astuple
from pathlib import Path

from drflow.data.study.file import with_line
from drflow.data.study.schema import Study
from drflow.data.study.variants import in_variant
from drflow.data.tables.columns import is_missing
from drflow.data.tables.read import read_arrow
from drflow.data.tables.reading import ATTRIBUTE
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, analyses
from drflow.errors import InputError, count, printable
from drflow.pipeline import stages as pipeline
from drflow.pipeline.design import Design
from drflow.pipeline.warnings import data_warnings
from drflow.report.text import aligned
from drflow.results.notes import worst_first
from drflow.runs.commands.shell import run_command
from drflow.runs.simulation.schema import Simulation
from drflow.runs.stages.planning import data_path, read_study


def check(study: Path) -> None:
    keys = read_study(study)
    if isinstance(keys, Simulation):
        print(
            f"{study.name} is ready to run: {count(len(keys.scenarios), 'scenario')} of {keys.replicates:,} replicates."
        )
        return
    assert keys.data is not None
    source = data_path(study, keys)
    arrow, reading = read_arrow(source, keys.data)
    frame = arrow.to_pandas()
    frame.attrs[ATTRIBUTE] = asdict(reading)
    _section(f"Read {source.name}: {count(len(frame), 'row')}, {count(frame.shape[1], 'column')}", reading.decisions)
    try:
        design = DESIGNS[keys.design]
        _check(design, Table.of_frame(frame, keys), keys)
        for name, variant in list(analyses(keys).items())[1:]:
            with in_variant(name):
                table = Table.of_frame(frame, variant)
                sample = pipeline.prepare(design, table, variant)
                pipeline.check(design, table, sample, variant)
            print(printable(f"Variant {name}: {count(sample.sampling.subjects.sum(), 'subject')}\n"))
    except InputError as error:
        raise InputError(with_line(study, str(error))) from None
    print(f"Ready. Next: {run_command(study)}")


def _check(design: Design, table: Table, study: Study) -> None:
    sample = pipeline.prepare(design, table, study)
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
        cells = [["column", "missing", "share", ""]]
        for name in table.used:
            gaps = int(is_missing(table[name]).sum())
            cells += (
                [[name, f"{gaps:,}", f"{gaps / table.size:.1%}", table.reading.labels.get(name, "")]] if gaps else []
            )
        print(printable(f"Missing values in the columns used\n{aligned(cells) if cells[1:] else '  none'}\n"))
    _section(
        "Sample",
        [
            f"{step}: {number:,}" + ("" if subjects == number else f" ({count(subjects, 'subject')})")
            for step, number, subjects, _ in map(astuple, sample.tallies)
        ],
    )
    _section(
        "Outcome observed",
        [
            f"{visit}: {seen.sum():,}"
            for visit, seen in zip(sample.visits, sample.observed, strict=False)
            if len(sample.observed) > 1
        ],
    )
    _section(
        f"Models, for a {sample.family} outcome",
        [*described, f"estimators: {', '.join(each.name for each in estimators)}"],
    )
    _section("Notes", [note.text for note in worst_first([*notes, *table.notes])])


def _section(heading: str, lines: list[str]) -> None:
    if lines or heading.startswith("Read"):
        filled = [textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in lines]
        print(printable("\n".join([heading, *filled, ""])))
