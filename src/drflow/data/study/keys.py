"""The types from which a study's schema is built."""

import re
import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from drflow.data.study import limits


def as_text(value: Any) -> Any:
    """A name or a level may look like a number."""
    value = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
    if isinstance(value, int | float):
        return str(int(value)) if float(value).is_integer() else repr(value)
    return unicodedata.normalize("NFC", value).strip() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return [value]
    return as_list(value.tolist()) if hasattr(value, "tolist") else value


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w .-]{0,58}\w)?", name):
        raise ValueError(
            "The key 'name' names a folder. Use up to 60 letters and digits, with '_', '-', '.' or spaces between them."
        )
    return name


_SCALAR = {"type": ["string", "number", "boolean"]}
Text = Annotated[str, BeforeValidator(as_text), WithJsonSchema(_SCALAR)]
FolderName = Annotated[Text, AfterValidator(_folder_name)]
Texts = Annotated[list[Text], BeforeValidator(as_list), WithJsonSchema({"anyOf": [_SCALAR, {"type": "array"}]})]
Numbers = Annotated[
    list[Annotated[float, Field(allow_inf_nan=False)]],
    BeforeValidator(as_list),
    Field(min_length=1, max_length=limits.GAMMAS),
    WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}}),
]


# One choice of gamma: a value, or one for each of two groups.
Point = tuple[float, ...]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)
