"""The labels of a report. They are added to finished results, so that a change to them refits nothing."""

from dataclasses import replace

from drflow.data.roles import position
from drflow.data.study.schema import Study
from drflow.data.study.scopes import used_columns
from drflow.data.tables.columns import as_category
from drflow.data.tables.table import Table
from drflow.errors import InputError, suggestion
from drflow.results.diagnostics import Diagnostics
from drflow.results.labels import Labels
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results


def labelled(results: Results, table: Table, study: Study) -> Results:
    names = [*used_columns(study, table.names), *(study.secondary_outcomes or ()), *(study.labels or ())]
    columns = {name: text for name, text in table.reading.labels.items() if name in names and text}
    levels = {name: dict(texts) for name, texts in table.reading.value_labels.items() if name in names}
    notes = []
    for name, given in (study.labels or {}).items():
        if name not in table.names:
            notes.append(f"'labels' names {name!r}, but the data have no such column. {suggestion(name, table.names)}")
            continue
        columns |= {name: given.label} if given.label else {}
        known = list(as_category(table[name]).categories) if given.levels else []
        for level, text in (given.levels or {}).items():
            try:
                at = position(table.level_called(name, level), known, name, "value")
                levels.setdefault(name, {})[known[at]] = text
            except InputError as error:
                notes.append(f"In 'labels': {error}")
    # Two things of one name could not be told apart.
    columns, levels = _distinct(columns), {name: _distinct(texts) for name, texts in levels.items()}
    return replace(results, labels=Labels(columns, levels)) + Diagnostics(notes=[Note(text, CAUTION) for text in notes])


def _distinct(labels: dict[str, str]) -> dict[str, str]:
    texts = list(labels.values())
    return {name: text if texts.count(text) == 1 else f"{text} ({name})" for name, text in labels.items()}
