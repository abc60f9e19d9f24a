"""`variants`: named changes to a study, each of which is a whole study again."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from drflow.data.study.schema import Study
from drflow.data.study.validation import BadKey, Schemas, respelled, validate_as
from drflow.errors import InputError

_SHARED = ("design", "data", "keep_data", "name", "title", "level", "variants")


def with_variants(study: Study, designs: Schemas | None = None) -> dict[str | None, Study]:
    """The study itself, under None, and each variant under its name."""
    stated = {key: value for key, value in study if key in study.model_fields_set - {"variants"}}
    found: dict[str | None, Study] = {None: study}
    for name, changes in (study.variants or {}).items():
        try:
            changes = respelled(changes)
            if shared := [key for key in _SHARED if key in changes]:
                raise BadKey(f"{shared[0]!r} is the same for all variants. Remove it here.", (shared[0],))
            # A null takes a key back to its default, and validation would not notice a misspelt one.
            unknown = {key: "" for key in changes if key not in type(study).model_fields}
            kept = {key: value for key, value in stated.items() if key not in _implied(study, changes)}
            found[name] = validate_as(type(study), kept | changes | unknown, designs)
        except BadKey as error:
            raise BadKey(f"In the variant {name!r}: {error}", ("variants", name, *error.location)) from None
    return found


def _implied(study: Study, changes: dict[str, Any]) -> list[str]:
    """The working models that are only the first of the candidates, and so must follow a change to those."""
    if study.covariates is not None or not changes.keys() & {"candidates", "covariates"}:
        return []
    return [key for key, formulas in study.candidate_formulas().items() if formulas[0] == dict(study)[key]]


@contextmanager
def in_variant(name: str | None) -> Iterator[None]:
    """Say which variant an error is about."""
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        raise InputError(f"In the variant {name!r}: {error}") from None
