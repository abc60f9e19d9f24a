"""Everything that an analysis found: what the report shows and the workflow stores."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from drflow.inference.terms import Term
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, ModelName, Note, worst_first
from drflow.results.tables import Tables


@dataclass(frozen=True)
class Tally:
    """One line of the way from the table to the sample."""

    step: str
    number: int  # of rows; or of subjects, for a step that takes them whole
    subjects: int
    incomplete: bool = False  # they were excluded for a missing covariate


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
    variants: dict[str, "Results"] = field(default_factory=dict)

    def __add__(self, more: Diagnostics) -> "Results":
        notes = worst_first(self.notes + more.notes)
        return replace(self, tables=self.tables + more.tables, notes=notes, models=self.models + more.models)

    def with_table(self, name: str, table: pd.DataFrame) -> "Results":
        return replace(self, tables=Tables(self.tables.pieces | {name: [table]}))

    def with_variants(self, variants: Mapping[str, "Results"]) -> "Results":
        """With the variants' estimates as one more table, and with the warnings that only they give."""
        if not variants:
            return self
        table = pd.concat({name: variant.estimates for name, variant in variants.items()}, names=["variant"])
        table = table.reset_index("variant").reset_index(drop=True)
        table["subjects"] = [variants[name].subjects for name in table["variant"]]
        notes = [
            replace(note, text=f"In the variant {name!r}: {note.text}", variant=name)
            for name, variant in variants.items()
            for note in variant.notes
            if note.severity and note not in self.notes
        ]
        for name in (name for name, variant in variants.items() if variant.estimates.equals(self.estimates)):
            text = f"The variant {name!r} gives just the main analysis's numbers."
            notes.append(Note(f"{text} Check that its keys have an effect.", CAUTION))
        return replace(self, variants=dict(variants)) + Diagnostics({"variants": table}, notes)

    @property
    def subjects(self) -> int:
        """How many were analysed."""
        return self.flow[-1].subjects
