"""`drflow init`: write a first study file for a table."""

import os
import textwrap
from pathlib import Path

import yaml

from drflow.commands.shell import run_command
from drflow.commands.writing import write_study
from drflow.errors import InputError, listing, printable
from drflow.proposal.guess import propose
from drflow.proposal.text import study_text
from drflow.tables.read import read_table
from drflow.tables.table import Table


def init(data: Path, output: Path | None, outcome: str | None, treatment: str | None, **reading: str | None) -> None:
    output = output or Path(f"{Path(data.name.removesuffix('.gz')).stem}.yaml")
    options = {key: value for key, value in reading.items() if value is not None}
    try:
        table = Table.of_frame(read_table(data, **options))
    except InputError as error:
        flags = [f"--{key}" for key in reading if f"'{key}" in str(error)]
        raise InputError(f"{error} With init, give {' or '.join(flags)}." if flags else str(error)) from None
    try:
        proposal = propose(table, outcome, treatment)
    except InputError as error:
        raise InputError(str(error)[0].upper() + str(error)[1:]) from None
    path = os.path.relpath(data.resolve(), output.resolve().parent)
    typed = {key: int(value) if key == "header" else value for key, value in options.items()}
    text = study_text(proposal, {"path": path, **typed} if options else path, table.reading.labels)
    write_study(output, text, "Edit it, or name another with --output.")
    stated = yaml.safe_load(text)
    shown = [
        f"{key}: {', '.join(value) if isinstance(value, list) else value}"
        for key, value in (stated | {"visits": proposal.visits}).items()
        if value and key not in ("data", "bootstrap")
    ]
    shown += [f"(left out: {listing(proposal.left_out, 12)})"] if proposal.left_out else []
    lines = [textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in shown]
    print(
        printable("\n".join([f"Wrote {output}, with these guesses:", *lines, "", textwrap.fill(proposal.reason, 100)]))
    )
    print("Correct what is wrong in the file; or delete it, and start again with --outcome and --treatment.")
    print(f"Then: {run_command(output)}")
