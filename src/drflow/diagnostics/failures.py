"""Warnings about estimates and replicates that are missing or out of range."""

from collections.abc import Sequence
from itertools import groupby

from drflow.inference.intervals import Row
from drflow.results.notes import CAUTION, SERIOUS, Note


def failure_notes(table: Sequence[Row], replicates: int) -> list[Note]:
    notes = []
    for name, group in groupby(table, lambda row: row["estimator"]):
        rows = list(group)
        if empty := [row for row in rows if "estimate" not in row]:
            which = "no estimate" if len(empty) == len(rows) else f"no estimate in {len(empty)} of its {len(rows)} rows"
            notes.append(Note(f"{name} has {which}. {empty[0]['note']}", SERIOUS))
        if failed := max(row.get("boot_failed", 0) for row in rows):
            text = f"For {name}, {failed:,} of {replicates:,} bootstrap replicates had no solution."
            advice = "The bootstrap's interval uses the others, and may be too narrow. Simpler models fail less often."
            notes.append(Note(f"{text} {advice}", SERIOUS if failed > replicates / 20 else CAUTION))
        if any(row.get("out_of_range") for row in rows):
            text = f"{name} estimates a risk outside [0, 1]."
            notes.append(Note(f"{text} Prefer an estimator that stays in range.", SERIOUS))
    return notes
