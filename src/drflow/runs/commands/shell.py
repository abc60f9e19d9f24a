"""Text for the terminal: command lines for the user to paste, and wrapped lines."""

import shlex
import textwrap
from collections.abc import Iterable
from pathlib import Path


def run_command(study: Path) -> str:
    # A name that starts with a dash would be taken for an option.
    return shlex.join(["drflow", "run", f"./{study}" if str(study).startswith("-") else str(study)])


def indented(lines: Iterable[str]) -> list[str]:
    return [textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in lines]
