"""Everything that an analysis found: what the report shows and the workflow stores."""

from dataclasses import dataclass, field, replace

import pandas as pd

from drflow.inference.solvers import Array
from drflow.inference.terms import Term
from drflow.results.diagnostics import Diagnostics
from drflow.results.labels import Labels
from drflow.results.notes import ModelName, Note, worst_first
from drflow.results.tables import Tables


@dataclass(frozen=True)
class Tally:
    """One line of the way from the table to the sample."""

    step: str
    number: int  # of rows; or of subjects, for a step that takes them whole
    subjects: int
    incomplete: bool = False  # they were excluded for a missing covariate
    reason: str = ""  # of an exclusion, unless it is that `subset` is false


@dataclass(frozen=True)
class Results:
    estimates: pd.DataFrame
    terms: dict[str, Term]  # what each name in the column `term` means
    family: str
    outcome_sd: float  # of the last outcome, where it was observed
    flow: list[Tally]
    testable: bool  # Bang and Robins's specification tests apply
    tables: Tables = field(default_factory=Tables)
    notes: list[Note] = field(default_factory=list)
    models: list[ModelName] = field(default_factory=list)  # one for each row of the table `models`
    no_second_opinion: str = ""  # why, if there is none
    rehearsal: str = ""  # which estimator to trust, if there was one
    variants: dict[str, "Results"] = field(default_factory=dict)
    secondary_outcomes: dict[str, "Results"] = field(default_factory=dict)
    labels: Labels = field(default_factory=Labels)
    # Of a subgroup: for each estimate, its deviations over the clusters that subgroups share, scaled to length 1.
    deviations: Array | None = None

    def __add__(self, more: Diagnostics) -> "Results":
        notes = worst_first(self.notes + more.notes)
        return replace(self, tables=self.tables + more.tables, notes=notes, models=self.models + more.models)

    def with_table(self, name: str, table: pd.DataFrame) -> "Results":
        return replace(self, tables=Tables(self.tables.pieces | {name: [table]}))

    @property
    def subjects(self) -> int:
        """How many were analysed."""
        return self.flow[-1].subjects
