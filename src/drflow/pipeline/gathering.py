"""Setting the further analyses of a study beside its main one: a table for each kind, and the warnings of their own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drflow.data.study.branches import Branch
from drflow.diagnostics.heterogeneity import COLUMNS, heterogeneity
from drflow.errors import count
from drflow.inference.cells import TEXT
from drflow.inference.intervals import estimates_table
from drflow.pipeline.pooling import gist
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results

# A subgroup that could not be analysed has the reason in place of its results.
Analysed = tuple[Branch, Results | str]
# For each kind, its table and the columns that say which analysis a row is from.
_TABLES = {
    "variant": ("variants", ["variant"]),
    "secondary outcome": ("secondary_outcomes", ["outcome"]),
    "subgroup": ("subgroups", ["by", "level"]),
}


def gathered(main: Results, further: Sequence[Analysed]) -> Results:
    further = [(branch, _comparable(branch, results, main)) for branch, results in further]
    found, levels = Diagnostics(), dict[str, list[Results | str]]()
    for branch, results in further:
        found += Diagnostics({_TABLES[branch.kind][0]: _rows(branch, results)}, list(_notes(branch, results, main)))
        if branch.kind == "subgroup":
            levels.setdefault(branch.name, []).append(results)
    for by, subgroups in levels.items():
        found += _between_levels(by, subgroups, main)

    def named(kind: str) -> dict[str, Results]:
        return {branch.name: each for branch, each in further if branch.kind == kind and isinstance(each, Results)}

    return replace(main, variants=named("variant"), secondary_outcomes=named("secondary outcome")) + found


def _rows(branch: Branch, results: Results | str) -> pd.DataFrame:
    if isinstance(results, str):
        table = estimates_table([{"note": results}]).astype({"estimator": TEXT, "term": TEXT}).assign(subjects=np.nan)
    else:
        table = results.estimates.assign(subjects=results.subjects)
    place = dict(zip(_TABLES[branch.kind][1], (branch.name, branch.level), strict=False))
    return pd.concat([pd.DataFrame(place, table.index, dtype=TEXT), table], axis=1)


def _comparable(branch: Branch, results: Results | str, main: Results) -> Results | str:
    if branch.kind == "subgroup" and isinstance(results, Results) and results.family != main.family:
        return f"Its outcome was taken to be {results.family}, unlike the main analysis's. Set 'family: {main.family}'."
    return results


def _notes(branch: Branch, results: Results | str, main: Results) -> Iterator[Note]:
    if isinstance(results, str):
        yield Note(f"There is no estimate for {branch.place}. {results}", CAUTION)
        return
    # A subgroup has the study's own troubles, with other counts.
    known = {gist(note) if branch.kind == "subgroup" else note.text for note in main.notes}
    for note in results.notes:
        if note.severity and known.isdisjoint({note.text, gist(note)}):
            yield replace(note, text=f"In {branch.place}: {note.text}", branch=branch.kind)
    if branch.kind == "variant" and results.estimates.equals(main.estimates):
        text = f"The variant {branch.name!r} gives just the main analysis's numbers."
        yield Note(f"{text} Check that its keys have an effect.", CAUTION)


def _between_levels(by: str, levels: Sequence[Results | str], main: Results) -> Diagnostics:
    solved = [results for results in levels if isinstance(results, Results)]
    notes = []
    if len(solved) == len(levels) and (rest := main.subjects - sum(results.subjects for results in solved)) > 0:
        text = f"{by} is missing for {count(rest, 'subject')}, who are in none of its subgroups."
        notes.append(Note(text, CAUTION, branch="subgroup"))
    rows = list(heterogeneity(by, solved)) if solved else []
    return Diagnostics({"heterogeneity": pd.DataFrame(rows, columns=COLUMNS)}, notes)
