"""What may stand for a working model in a study: a formula, a learner, or a column."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
    field_serializer,
    model_validator,
)

from drflow.data.study.keys import Keys, Text, as_list


def _typed(value: Any) -> Any:
    """A study file's scalars are text until something types them."""
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            return kind(value)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(value.lower(), value)


class Learner(Keys):
    """Any other keys are options of the learner."""

    model_config = ConfigDict(extra="allow")

    learner: Any = None
    """A learner's name; in Python, also a scikit-learn estimator."""
    terms: Text | None = None
    """Its inputs, as a formula. By default the covariates."""
    column: Text | dict[Text, Text] | None = None
    """Known probabilities or outside predictions: a column, or one for each level of the treatment."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.learner is None) == (self.column is None) or (
            self.column is not None and (self.terms or self.options)
        ):
            raise ValueError("A model is a formula, {learner: NAME, terms: FORMULA, ...}, or {column: NAME}.")
        if not isinstance(self.learner, str | None) and not hasattr(self.learner, "get_params"):
            raise ValueError("A learner is a name or a scikit-learn estimator.")
        return self

    @field_serializer("learner", when_used="json")
    def _shown(self, learner: Any) -> str | None:
        return learner if isinstance(learner, str | None) else " ".join(repr(learner).split())

    @property
    def name(self) -> str:
        return self.learner if isinstance(self.learner, str) else type(self.learner).__name__

    @property
    def options(self) -> dict[str, Any]:
        return {name: _typed(value) for name, value in (self.model_extra or {}).items()}


Model = Annotated[
    Annotated[Text, Tag("text")] | Annotated[Learner, Tag("mapping")],
    Discriminator(lambda value: "mapping" if isinstance(value, dict | Learner) else "text"),
    BeforeValidator(lambda value: {"learner": value} if hasattr(value, "get_params") else value),
]
_Formulas = Annotated[
    list[Text], BeforeValidator(as_list), Field(max_length=20), WithJsonSchema({"type": ["string", "array"]})
]


class Candidates(Keys):
    """The formulas among which `han_wang` needs one to be right."""

    propensity_model: _Formulas = Field(default_factory=list)
    outcome_model: _Formulas = Field(default_factory=list)
