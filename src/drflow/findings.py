"""Everything that an analysis found: what the report shows and the workflow stores."""

from dataclasses import dataclass

import pandas as pd

from drflow.notes import Note


@dataclass(frozen=True)
class Findings:
    estimates: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    family: str
