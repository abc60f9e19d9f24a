"""A study's `data` key: the table's path, and whatever settles an ambiguous file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from drflow.data.study.keys import Keys, Text, Texts

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
EVERY_COLUMN = "*"


class DataSource(Keys):
    path: Text
    """The table, or a folder of Parquet files, relative to the study file."""
    sheet: Text | None = None
    """A workbook's sheet: its name, or its number from 1. In an .rda file, a data frame's name."""
    header: Annotated[int, Field(ge=1)] | None = None
    """The number of the row that has the columns' names."""
    skip_rows: Annotated[int, Field(ge=0)] | None = None
    """How many rows just below the names are not subjects, such as a row of units."""
    encoding: Text | None = None
    delimiter: (
        Annotated[
            str,
            Field(min_length=1, max_length=1),
            BeforeValidator(lambda name: _DELIMITERS.get(str(name), name)),
            WithJsonSchema({"type": "string"}),
        ]
        | None
    ) = None
    decimal: Literal[".", ","] | None = None
    missing_values: dict[Text, Texts] | Texts | None = None
    """Codes for a missing value, such as -99; as a mapping, for each column, with '*' for all."""
    categorical: dict[Text, Texts | None] | Texts | None = None
    """Columns that are categories as they stand; as a mapping, with their levels in order."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @property
    def categories(self) -> dict[str, list[str] | None]:
        return self.categorical if isinstance(self.categorical, dict) else dict.fromkeys(self.categorical or [])

    def missing_in(self, name: str) -> list[str] | None:
        """A column's codes. An empty list says that only its empty cells are missing."""
        if not isinstance(self.missing_values, dict):
            return None if self.missing_values is None else list(self.missing_values)
        if (codes := self.missing_values.get(name)) == []:
            return []
        shared = self.missing_values.get(EVERY_COLUMN)
        return None if codes is None and shared is None else [*(codes or []), *(shared or [])]


def files_of(path: Path) -> list[Path]:
    """The file itself; or a folder's Parquet files, without those that their writer hid."""
    if not path.is_dir():
        return [path]
    shown = (file for file in path.rglob("*") if not any(map(_hidden, file.relative_to(path).parts)))
    return sorted(file for file in shown if file.is_file() and _is_parquet(file))


def _hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as content:
        return file.suffix.lower() in (".parquet", ".pq") or content.read(4) == b"PAR1"
