"""The `drflow` command."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from drflow import __version__
from drflow.errors import InputError, printable
from drflow.machine import explaining_memory, has_ulimit
from drflow.runs.stages.store import DISK_FULL, is_disk_full, using_state


def _positive(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError("give a positive whole number")
    return int(text)


def _cores(text: str) -> str:
    return text if text == "all" else str(_positive(text))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="drflow", description="Doubly robust estimation, from a table to a report.")
    parser.add_argument("--version", action="version", version=f"drflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    example = commands.add_parser("example", help="list the bundled studies, or copy one here with its data")
    example.add_argument("name", nargs="?", help="the name of a study, or of a design")

    init = commands.add_parser("init", help="write a study file for a table, with a guess at its design")
    init.add_argument("data", type=Path, help="the table")
    init.add_argument("--output", "-o", type=Path, help="the study file to write (default: named after the table)")
    for role in ("outcome", "treatment"):
        init.add_argument(f"--{role}", metavar="COLUMN", help=f"the {role}, if the guess is wrong")
    init.add_argument("--id", metavar="COLUMN", help="the subject, if each may have several rows")
    init.add_argument("--time", metavar="COLUMN", help="the visit, in long data; or the time to an event")
    init.add_argument("--design", metavar="NAME", help="the design, if the guess is wrong")
    for key in ("sheet", "header", "skip-rows", "encoding", "delimiter", "decimal"):
        init.add_argument(f"--{key}", help="as under 'data' in a study file, if the table is ambiguous")

    check = commands.add_parser("check", help="check a study against its data, without fitting anything")
    run = commands.add_parser("run", help="run a study and write its report", epilog="After --, Snakemake's options.")
    history = commands.add_parser("history", help="list a study's runs, what changed and how the estimates moved")
    restore = commands.add_parser("restore", help="write an earlier run's study file, data and results to a folder")
    status = commands.add_parser("status", help="say which stages would run, and why")
    run.add_argument("studies", nargs="+", type=Path, metavar="study", help="one study file, or several")
    for command in (check, status, history, restore):
        command.add_argument("study", type=Path, help="the study file")
    run.add_argument("--cores", "-c", type=_cores, default="all", help="how many cores to use here (default: all)")
    run.add_argument("--executor", choices=["local", "slurm"], default="local", help="where the large stages run")
    run.add_argument("--shard-size", type=_positive, metavar="N", help="replicates to a job (default: from the work)")
    run.add_argument("--verbose", "-v", action="store_true", help="show Snakemake's own log")
    run.add_argument("--dry-run", "-n", action="store_true", help="list the jobs, and write nothing")
    run.add_argument("--printshellcmds", "-p", dest="show_commands", action="store_true", help="show each command")
    history.add_argument("--all", dest="everything", action="store_true", help="show every estimate that moved")

    restore.add_argument("run", type=_positive, help="the run's number in the history")
    restore.add_argument("--to", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")

    clean = commands.add_parser("clean", help="remove the cached stages that no latest run uses", allow_abbrev=False)
    clean.add_argument("--dry-run", "-n", action="store_true", help="say what would go, and remove nothing")
    clean.add_argument("--versions", dest="old_data", action="store_true", help="also delete earlier data, for good")
    for command in (run, status, history, restore, clean):
        command.add_argument(
            "--state", type=Path, metavar="FOLDER", help="of store/, history/ and versions/ (default: data)"
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label may hold letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    if has_ulimit():
        # Arrow's own allocator would reserve a gigabyte of it, here and in every job.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    arguments = vars(_parser().parse_args(words[:split] or ["--help"]))
    command = arguments.pop("command")
    if command == "run":
        arguments["snakemake_arguments"] = words[split + 1 :]
    try:
        with explaining_memory(), using_state(arguments.pop("state", None)):
            getattr(importlib.import_module(f"drflow.runs.commands.{command}"), command)(**arguments)
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        message = f"Cannot use {error.filename or 'this folder'}: {error.strerror}."
        print(f"Error: {DISK_FULL if is_disk_full(error) else printable(message)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The finished stages are kept.", file=sys.stderr)
        return 130
    return 0
