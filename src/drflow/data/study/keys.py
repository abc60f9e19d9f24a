"""The types from which a study's schema is built."""

import unicodedata
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, WithJsonSchema


def _text(value: Any) -> Any:
    """A name or a level may look like a number."""
    value = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
    if isinstance(value, int | float):
        return str(int(value)) if float(value).is_integer() else repr(value)
    return unicodedata.normalize("NFC", value).strip() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return [value]
    return as_list(value.tolist()) if hasattr(value, "tolist") else value


_SCALAR = {"type": ["string", "number", "boolean"]}
Text = Annotated[str, BeforeValidator(_text), WithJsonSchema(_SCALAR)]
Texts = Annotated[list[Text], BeforeValidator(as_list), WithJsonSchema({"anyOf": [_SCALAR, {"type": "array"}]})]


# One choice of gamma: a value, or one for each of two groups.
Point = tuple[float, ...]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)
