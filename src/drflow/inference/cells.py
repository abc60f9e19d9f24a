"""Where an estimate stands in a table, beside its estimator and its term."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

GAMMAS = ["gamma", "gamma_reference"]
DELTAS = ["delta", "delta_reference"]
CELL = ["visit", *GAMMAS]
# What pandas 3 means by "str". Under that name, pandas 2 turns an empty cell into the word "nan".
TEXT = pd.StringDtype(na_value=np.nan)


@dataclass(frozen=True)
class Cell:
    visit: str | float | None = None
    gamma: float | None = None
    gamma_reference: float | None = None

    @property
    def row(self) -> dict[str, Any]:
        return {name: np.nan if value is None and name in GAMMAS else value for name, value in vars(self).items()}


def matching(table: pd.DataFrame, row: pd.Series, columns: list[str]) -> pd.DataFrame:
    """The rows of a table that agree with one row, in those of these columns that both have."""
    for column in columns:
        if column in table and pd.notna(row[column]):
            table = table[table[column] == row[column]]
    return table


def nearest_zero(table: pd.DataFrame) -> pd.DataFrame:
    """The rows at the gammas nearest to missing at random; of two as near, the first."""
    return matching(table, table.iloc[int(table[GAMMAS].abs().sum(axis=1).argmin())], GAMMAS)
