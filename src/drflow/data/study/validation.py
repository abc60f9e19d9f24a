"""Checking a study's keys, with messages that name the key and the remedy."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationError

from drflow.data.study.keys import Keys
from drflow.errors import InputError, suggestion

Schemas = Mapping[str, type[Keys]]
# Other ways to write a key.
SPELLINGS = {"randomised": "randomized"}


class BadKey(InputError):
    """A fault in a study's keys. `location` is the path to the key, so that a file can give its line."""

    def __init__(self, message: str, location: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.location = location


def respelled(keys: Mapping[str, Any]) -> dict[str, Any]:
    for other, key in SPELLINGS.items():
        if other in keys and key in keys:
            raise BadKey(f"{other!r} and {key!r} are the same key. Keep one.", (other,))
    return {SPELLINGS.get(key, key): value for key, value in keys.items()}


def validate_as(schema: type[Any], keys: Mapping[str, Any], designs: Schemas | None = None) -> Any:
    """`designs` serves to say whose a stray key is."""
    try:
        return schema.model_validate({key: value for key, value in respelled(keys).items() if value is not None})
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the better message.
        error = min(failure.errors(), key=lambda error: (error["type"] != "extra_forbidden", -len(error["loc"])))
        raise BadKey(_explain(schema, error, designs or {}), error["loc"]) from None


def _explain(schema: type[Keys], error: Any, designs: Schemas) -> str:
    # Where a key may have several types, pydantic adds each type's name to the location.
    known = [part for part in error["loc"] if isinstance(part, str) and part in _names_in(schema)]
    key = error["loc"][-1] if error["type"] == "extra_forbidden" else known[-1] if known else None
    if error["type"] == "extra_forbidden":
        owners = [design for design, other in designs.items() if key in other.model_fields]
        if owners and len(error["loc"]) == 1:
            return f"The key {key!r} belongs to the design {' or '.join(owners)}. Remove it, or change 'design'."
        return f"There is no key {key!r}. {suggestion(str(key), _keys_at(schema, error['loc'][:-1]))}"
    if error["type"] == "literal_error" and (owners := _allowing(error["loc"], error["input"], designs)):
        return f"'{key}: {error['input']}' belongs to the design {' or '.join(owners)}. Remove it, or change 'design'."
    if error["type"] == "missing":
        return f"The key {key!r} is missing. Add it."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "dict_type" and key == "variants":
        return "Each of the 'variants' is a name and the keys that it changes, as in 'older: {subset: age > 65}'."
    shown = repr(error["input"])
    return f"The key {key!r} cannot be {shown if len(shown) < 60 else shown[:57] + '...'}. {error['msg']}."


def _allowing(location: tuple[str | int, ...], value: Any, designs: Schemas) -> list[str]:
    """The designs that list this value among a key's choices."""
    if len(location) != 1 or not isinstance(value, str):
        return []
    fields = {design: schema.model_fields.get(str(location[0])) for design, schema in designs.items()}
    return [
        design
        for design, field in fields.items()
        if field and any(value in get_args(choices) for choices in get_args(field.annotation))
    ]


def _names_in(schema: type[Keys]) -> set[str]:
    inner = filter(None, (_nested(field.annotation) for field in schema.model_fields.values()))
    return set(schema.model_fields).union(*map(_names_in, inner))


def _keys_at(schema: type[Keys], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in schema.model_fields:
            schema = _nested(schema.model_fields[part].annotation) or schema
    return list(schema.model_fields)


def _nested(annotation: Any) -> type[Keys] | None:
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)
