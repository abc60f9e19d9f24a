"""A study's `data` key: the table's path, and whatever settles an ambiguous file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from drflow.study.keys import Keys, Text, Texts

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}


class DataSource(Keys):
    path: Text
    """The table, relative to the study file."""
    sheet: Text | None = None
    """A workbook's sheet: its name, or its number from 1."""
    header: Annotated[int, Field(ge=1)] | None = None
    """The number of the row that has the columns' names."""
    encoding: Text | None = None
    delimiter: (
        Annotated[
            str,
            Field(min_length=1, max_length=1),
            BeforeValidator(lambda own: _DELIMITERS.get(str(own), own)),
            WithJsonSchema({"type": "string"}),
        ]
        | None
    ) = None
    decimal: Literal[".", ","] | None = None
    missing_values: Texts | None = None
    """Codes for a missing value, such as -99."""
    categorical: dict[Text, Texts | None] | Texts | None = None
    """Columns that are categories as they stand; as a mapping, with their levels in order."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @property
    def categories(self) -> dict[str, list[str] | None]:
        return self.categorical if isinstance(self.categorical, dict) else dict.fromkeys(self.categorical or [])
