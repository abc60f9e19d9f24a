"""Warnings about estimates and replicates that are missing or out of range."""

from collections.abc import Sequence
from itertools import groupby

from drflow.errors import count, listing
from drflow.inference.intervals import Row
from drflow.results.notes import CAUTION, SERIOUS, Note


def failure_notes(table: Sequence[Row], replicates: int, kind: str) -> list[Note]:
    notes = []
    for name, group in groupby(table, lambda row: row["estimator"]):
        rows = list(group)
        if empty := [row for row in rows if "estimate" not in row]:
            which = "no estimate" if len(empty) == len(rows) else f"no estimate in {len(empty)} of its {len(rows)} rows"
            notes.append(Note(f"{name} has {which}. {empty[0]['note']}", SERIOUS))
        if failed := max(row.get("boot_failed", 0) for row in rows):
            text = f"For {name}, {failed:,} of {replicates:,} {kind} replicates had no solution."
            advice = f"The {kind}'s interval uses the others, and may be too narrow. Simpler models fail less often."
            notes.append(Note(f"{text} {advice}", SERIOUS if failed > replicates / 20 else CAUTION))
        if hanging := [row for row in rows if "unsolved" in row]:
            notes.append(_hanging(name, hanging))
        if any(row.get("out_of_range") for row in rows):
            text = f"{name} estimates a risk outside [0, 1]."
            notes.append(Note(f"{text} Prefer an estimator that stays in range.", SERIOUS))
    return notes


def _hanging(estimator: str, rows: Sequence[Row]) -> Note:
    terms = listing(dict.fromkeys(row["term"] for row in rows), 3)
    units = count(max(row["unsolved"] for row in rows), "subject or cluster", "subjects or clusters")
    return Note(
        f"The result hangs on {units}: without any one of them, {estimator} has no value for {terms}. The jackknife "
        "uses the other deletions, so that interval is too narrow. Look for an arm, a level or an event that "
        "only they have.",
        SERIOUS,
        topic=f"hangs on {units}",
    )
