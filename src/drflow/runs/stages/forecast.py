"""What a run would do, found without writing anything or waiting for a lock."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from drflow.data.study.schema import Study
from drflow.data.study.source import DataSource
from drflow.data.tables.read import read_arrow, read_frame
from drflow.errors import listing
from drflow.runs.stages import planning, sizing
from drflow.runs.stages.contents import Contents
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.sizing import Division
from drflow.runs.stages.store import intact

if TYPE_CHECKING:
    from drflow.data.tables.table import Table


def foreseen(study_file: Path, division: Division) -> tuple[Plan, bool]:
    """The plan, and whether it is exact. A large table is left unread, and all its columns are taken to be new."""
    draft = planning.drafted(study_file, division)
    if draft.data is None or intact(draft.jobs[0].output):
        return planning.completed(draft, division), True
    if exact := sizing.is_small(draft.jobs):
        source = DataSource.model_validate(draft.study["data"])
        path = Path(draft.data["path"])
        contents = Contents.of_table(*read_arrow(path, source))
        contents = replace(contents, table=partial(_table, path, source))
    else:
        contents = Contents(0, draft.jobs[0].key, {})
    return planning.completed(draft, division, contents), exact


def _table(path: Path, source: DataSource, study: Study) -> "Table":
    from drflow.data.tables.table import Table

    return Table.of_frame(read_frame(path, source), study)


def _role(job: Job) -> tuple[object, ...]:
    return job.place, job.options.get("candidate"), job.options.get("copy")


def reasons(job: Job, earlier: Plan | None) -> list[str]:
    """Why a job is not finished, from what its key hashes and what that of the same job hashed in the earlier plan."""
    if job.output.exists():
        return ["its stored result is damaged"]
    alike = [
        other for other in (earlier.of(job.stage) if earlier else []) if _role(other) == _role(job) and other.basis
    ]
    if earlier is None or not alike or job.key in (other.key for other in alike):
        return ["it has no stored result"]
    before = alike[0]
    changed = {
        kind: sorted(name for name in now | before.basis[kind] if now.get(name) != before.basis[kind].get(name))
        for kind, now in job.basis.items()
    }
    # A column that comes or goes with a formula has not itself changed.
    columns = [name for name in changed["columns"] if name in job.basis["columns"] and name in before.basis["columns"]]
    causes = {
        f"the software ({', '.join(changed['software'])})": changed["software"],
        f"{listing(changed['keys'])} in the study": changed["keys"],
        f"{listing(columns)} in the table": columns,
        "the table": changed["table"] and not columns,
    }
    if found := [f"{cause} changed" for cause, applies in causes.items() if applies]:
        return found
    renewed = dict.fromkeys(
        stage for stage, key in job.inputs if stage != "ingest" and [stage, key] not in before.inputs
    )
    return [f"it follows {', '.join(renewed)}" if renewed else "more of it is asked for"]
