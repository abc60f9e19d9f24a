"""The analyses of a study: the main one, and each variant, secondary outcome and subgroup.

Every one of them is the study with some keys changed, and so is a whole study again.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from drflow.data.study.models import Learner
from drflow.data.study.schema import Study
from drflow.data.study.validation import BadKey, Schemas, respelled, validate_as
from drflow.errors import InputError

# The keys that ask for further analyses, of the main one alone.
FURTHER = ("variants", "subgroups", "secondary_outcomes", "rehearsal")
_SHARED = ("design", "data", "keep_data", "name", "title", "labels", "level", *FURTHER)


@dataclass(frozen=True)
class Branch:
    kind: Literal["main", "variant", "secondary outcome", "subgroup"] = "main"
    name: str = ""  # the variant's, or the column's
    level: str | None = None  # of a subgroup
    changes: dict[str, Any] = field(default_factory=dict)
    label: str | None = None  # the data file's, for the level

    @property
    def place(self) -> str | None:
        """As a message names it."""
        if self.kind == "main":
            return None
        if self.level is None:
            return f"the {self.kind} {self.name!r}"
        return f"the {self.kind} {self.name} = {self.label or self.level}"

    def of(self, study: Study, designs: Schemas | None = None) -> Study:
        if self.kind == "main":
            return study
        changes = respelled(self.changes)
        left_out = {*FURTHER, *_implied(study, changes)}
        kept = {key: value for key, value in study if key in study.model_fields_set - left_out}
        # A null takes a key back to its default, and validation would not notice a misspelt one.
        unknown = {key: "" for key in changes if key not in type(study).model_fields}
        try:
            return validate_as(type(study), kept | changes | unknown, designs)
        except BadKey as error:
            location = ("variants", self.name, *error.location) if self.kind == "variant" else ("secondary_outcomes",)
            raise BadKey(f"In {self.place}: {error}", location) from None


def stated_branches(study: Study) -> list[Branch]:
    """All but the subgroups, whose levels only the data give."""
    variants = [Branch("variant", name, changes=changes) for name, changes in (study.variants or {}).items()]
    for variant in variants:
        if shared := [key for key in _SHARED if key in variant.changes]:
            rule = "applies to the main analysis alone" if shared[0] in FURTHER else "is the same for all variants"
            text = f"In {variant.place}: {shared[0]!r} {rule}. Remove it here."
            raise BadKey(text, ("variants", variant.name, shared[0]))
    return [Branch(), *variants, *_secondary_outcomes(study)]


def _secondary_outcomes(study: Study) -> Iterator[Branch]:
    keys = dict(study)
    if not study.secondary_outcomes:
        return
    model = study.outcome_model
    obstacles = {
        "a study without the key 'outcome'": keys.get("outcome") is None,
        "a shadow variable, which stands for one outcome": study.roles().proxy,
        "a column of predictions, which are of one outcome": isinstance(model, Learner) and model.column,
    }
    if obstacle := next((text for text, applies in obstacles.items() if applies), None):
        text = f"'secondary_outcomes' cannot serve {obstacle}. Give each outcome as one of the 'variants'."
        raise BadKey(text, ("secondary_outcomes",))
    for name, family in study.secondary_outcomes.items():
        if name in study.roles().columns:
            raise BadKey(f"{name!r} has a part in the main analysis. Remove it.", ("secondary_outcomes",))
        # What the study says of its own outcome does not carry over.
        own = [key for key in study.outcome_keys if not (key == "exposure" and family == "poisson")]
        own += ["delta"] * ("delta" in keys)
        yield Branch("secondary outcome", name, changes=dict.fromkeys(own) | {"outcome": name, "family": family})


def _implied(study: Study, changes: dict[str, Any]) -> list[str]:
    """Keys that only follow from others, and so must follow a change to those."""
    implied = ["imputations"] if changes.get("missing_covariates", "impute") != "impute" else []
    if study.covariates is not None or not changes.keys() & {"candidates", "covariates"}:
        return implied
    return implied + [key for key, formulas in study.candidate_formulas().items() if formulas[0] == getattr(study, key)]


@contextmanager
def within(place: str | None) -> Iterator[None]:
    """Say which analysis an error is about."""
    try:
        yield
    except InputError as error:
        if place is None:
            raise
        raise InputError(f"In {place}: {error}") from None
