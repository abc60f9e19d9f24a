"""Everything that an analysis found: what the report shows and the workflow stores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from drflow.results.notes import CAUTION, Note, worst_first
from drflow.results.tables import Tables

IN_VARIANT = "In the variant"


@dataclass(frozen=True)
class Findings:
    estimates: pd.DataFrame
    tables: Tables
    notes: list[Note]
    family: str

    def with_variants(self, variants: Mapping[str, "Findings"]) -> "Findings":
        """With the variants' estimates as one more table, and with the warnings that only they give."""
        if not variants:
            return self
        table = pd.concat({name: own.estimates for name, own in variants.items()}, names=["variant"])
        subjects = {name: own.subjects for name, own in variants.items()}
        table = table.reset_index("variant").reset_index(drop=True)
        table = table.assign(subjects=table["variant"].map(subjects))
        notes = [
            replace(note, text=f"{IN_VARIANT} {name!r}: {note.text}")
            for name, own in variants.items()
            for note in own.notes
            if note.severity and note not in self.notes
        ]
        notes += [
            Note(
                f"The variant {name!r} gives just the main analysis's numbers. Check that its keys have an effect.",
                CAUTION,
            )
            for name, own in variants.items()
            if own.estimates.equals(self.estimates)
        ]
        return replace(self, tables=self.tables + Tables.of({"variants": table}), notes=worst_first(self.notes + notes))

    @property
    def subjects(self) -> int:
        """How many were analysed."""
        return int(self.tables["sample"]["subjects"].iloc[-1])
