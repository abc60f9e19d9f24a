"""Command lines for the user to paste."""

import shlex
from pathlib import Path


def run_command(study: Path) -> str:
    # A name that starts with a dash would be taken for an option.
    return shlex.join(["drflow", "run", f"./{study}" if str(study).startswith("-") else str(study)])
