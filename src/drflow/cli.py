"""The `drflow` command."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from pathlib import Path

from drflow import __version__
from drflow.errors import InputError, printable


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError("give a positive whole number, or 'all'")
    return text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="drflow", description="Doubly robust estimation, from a table to a report.")
    parser.add_argument("--version", action="version", version=f"drflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="run a study and write its report", epilog="After --, Snakemake's options.")
    run.add_argument("study", type=Path, help="the study file")
    run.add_argument("--cores", "-c", type=_cores, default="all", help="how many cores to use (default: all)")
    run.add_argument("--executor", choices=["local"], default="local", help="where the stages run")
    run.add_argument("--verbose", "-v", action="store_true", help="show Snakemake's own log")

    check = commands.add_parser("check", help="check a study against its data, without fitting anything")
    check.add_argument("study", type=Path, help="the study file")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    arguments = vars(_parser().parse_args(words[:split] or ["--help"]))
    command = arguments.pop("command")
    if command == "run":
        arguments["snakemake_arguments"] = words[split + 1 :]
    try:
        getattr(importlib.import_module(f"drflow.commands.{command}"), command)(**arguments)
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"Error: Cannot use {error.filename or 'this folder'}: {error.strerror}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The finished stages are kept.", file=sys.stderr)
        return 130
    return 0
