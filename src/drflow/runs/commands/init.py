"""`drflow init`: write a first study file for a table."""

import os
import textwrap
from pathlib import Path

import yaml

from drflow.data.tables.read import read_table
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS
from drflow.errors import InputError, printable, suggestion
from drflow.runs.commands.shell import indented, run_command
from drflow.runs.commands.writing import write_study
from drflow.runs.proposal.guess import propose
from drflow.runs.proposal.text import omissions, study_text


def init(data: Path, output: Path | None, **flags: str | None) -> None:
    given = {key: flags.pop(key, None) for key in ("design", "outcome", "treatment", "id", "time")}
    if given["design"] not in (None, *DESIGNS):
        raise InputError(f"There is no design {given['design']!r}. {suggestion(str(given['design']), DESIGNS)}")
    output = output or Path(f"{Path(data.name.removesuffix('.gz')).stem}.yaml")
    options = {key: value for key, value in flags.items() if value is not None}
    try:
        table = Table.of_frame(read_table(data, **options))
    except InputError as error:
        helpful = [f"--{key.replace('_', '-')}" for key in flags if f"'{key}" in str(error)]
        raise InputError(f"{error} With init, give {' or '.join(helpful)}." if helpful else str(error)) from None
    try:
        proposal = propose(table, **given)
    except InputError as error:
        raise InputError(str(error)[0].upper() + str(error)[1:]) from None
    path = os.path.relpath(data.resolve(), output.resolve().parent)
    typed = {key: int(value) if key in ("header", "skip_rows") else value for key, value in options.items()}
    text = study_text(proposal, {"path": path, **typed} if options else path, table.reading.labels)
    write_study(output, text, "Edit it, or name another with --output.")
    stated = yaml.safe_load(text)
    shown = [
        f"{key}: {', '.join(map(str, value)) if isinstance(value, list) else value}"
        for key, value in (stated | {"visits": proposal.visits}).items()
        if value and key != "data"
    ]
    cautions = [f"Note: {caution}" for caution in proposal.cautions]
    said = [proposal.reason, *proposal.subset.values(), *omissions(proposal, 12), *cautions]
    paragraphs = [textwrap.fill(sentence, 100, subsequent_indent="  ") for sentence in said]
    print(printable("\n".join([f"Wrote {output}, with these guesses:", *indented(shown), "", *paragraphs, ""])))
    print("Correct the file; or delete it, and start again with --outcome, --treatment, --id, --time or --design.")
    print(f"Then: {run_command(output)}")
