"""The key `labels`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from drflow.data.study.keys import Keys, Text

Words = Annotated[Text, Field(min_length=1, max_length=300)]


class Label(Keys):
    label: Words | None = None
    """What the report calls the column."""
    levels: dict[Text, Words] | None = None
    """What it calls each of the column's values."""


def _as_label(given: Any) -> Any:
    return {"label": given} if isinstance(given, str | int | float) else given


ColumnLabel = Annotated[Label, BeforeValidator(_as_label), WithJsonSchema({"type": ["string", "number", "object"]})]
