"""Run one job: `python -m drflow.runs.stages STAGE KEY`. This is the command in every rule of the workflow."""

import sys

from drflow.runs.stages.fork_server import forked

if (status := forked(sys.argv[1:])) is None:
    from drflow.runs.stages.execution import command

    status = command(sys.argv[1:])
sys.exit(status)
