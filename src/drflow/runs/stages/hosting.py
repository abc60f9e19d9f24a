"""Planning from within Snakemake, where another rule may first have to make the study file or the table.

The checkpoints run `python -m drflow.runs.stages.hosting`.
"""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

from drflow.errors import InputError
from drflow.machine import explaining_memory
from drflow.runs.stages import outlook, planning
from drflow.runs.stages.jobs import Plan
from drflow.runs.stages.publish import REPORTS, keep_inputs
from drflow.runs.stages.results_folder import is_from
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import DISK_FULL, is_disk_full, key_of, lock, using_state


def is_published(study_file: Path, folder: Path) -> bool:
    """Whether the results under `folder` are those of the study, its table and the software as they are now."""
    try:
        draft = replace(planning.drafted(study_file, Division()), hosted=True)
        plan = Plan.load(draft.identifier)
        return (
            _sources(plan) == _sources(draft)
            and is_from(folder / REPORTS / plan.name, plan.jobs[-1].key)
            and all(job.output.exists() for job in plan.jobs)
        )
    except (InputError, OSError, ValueError, LookupError, TypeError):
        return False


def _sources(plan: Plan) -> str:
    first = plan.jobs[0].key if plan.data else plan.jobs[-1].options["published"]
    return key_of(plan.study, plan.software, first)


def _draft(study_file: Path, table: Path | None, identifier: str, division: Division) -> None:
    """`table` and `identifier` are what the rules took them to be, before the study file was made or refreshed."""
    stated = planning.stated_input(study_file, planning.read_study(study_file))
    if stated is not None and (table is None or stated.resolve() != table.resolve()):
        raise InputError(
            f"{study_file.name} reads {stated}, which this workflow did not know when it started. Run it again, or "
            "give that path as 'table' in the module's config."
        )
    draft = replace(planning.drafted(study_file, division), hosted=True)
    if draft.identifier != identifier:
        raise InputError(f"{study_file.name} has been given another 'name' since this workflow started. Run it again.")
    lock()
    keep_inputs(draft)
    draft.frozen()


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("identifier")
    for name in ("study", "table", "state", "folder"):
        parser.add_argument(f"--{name}", type=Path)
    parser.add_argument("--division", type=int, nargs=3, help="the cores, whether on a cluster, and any shard size")
    arguments = parser.parse_args()
    study, table = (path and path.absolute() for path in (arguments.study, arguments.table))
    cores, on_cluster, size = arguments.division
    division = Division(cores, bool(on_cluster), size or None)
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        os.chdir(arguments.folder)
        with explaining_memory(), using_state(arguments.state):
            if study is not None:
                _draft(study, table, arguments.identifier, division)
            else:
                lock()
                plan = Plan.load(arguments.identifier)
                # Planned again, it must look afresh at what is finished.
                draft = replace(plan, jobs=plan.of("ingest") or plan.jobs, stamps=plan.stamps[: len(plan.of("ingest"))])
                outlook.sized(planning.completed(draft, division), here=False).frozen()
    except (InputError, OSError) as error:
        print(f"Error: {DISK_FULL if is_disk_full(error) else error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
