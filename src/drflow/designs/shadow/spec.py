"""Its keys and its estimators."""

from typing import Self

from pydantic import model_validator

from drflow.data.study.keys import Text
from drflow.data.study.schema import Roles, Study
from drflow.estimators.table import FAMILIES, TARGET_MODEL, Estimator


class ShadowStudy(Study):
    stage_keys = {"fit_propensity": ["odds_ratio_model", "selection"], "fit_outcome": ["shadow_model"]}

    outcome: Text
    """The outcome's column. An empty cell means missing."""
    shadow: Text
    """A fully observed proxy that is related to the outcome, but has no other link to its being missing."""
    shadow_model: Text | None = None
    """The terms of the shadow variable's model, which also gets the outcome. By default the outcome model's terms."""
    odds_ratio_model: Text = "1"
    """The covariates that modify gamma."""
    selection: Text | None = None
    """The terms of the log odds ratio, each with the outcome in it. By default the outcome alone."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.selection is not None and self.odds_ratio_model != "1":
            raise ValueError("'selection' and 'odds_ratio_model' both give the odds ratio's form. Keep 'selection'.")
        return self

    def roles(self) -> Roles:
        return Roles([self.outcome], proxy=self.shadow)


KEYS = ShadowStudy
ESTIMATORS = [
    Estimator(name, summary, needs, TARGET_MODEL, FAMILIES[:2], in_range, home=f"{__package__}.estimators")
    for name, summary, needs, in_range in (
        ("aipw", "Imputation with a weighted correction (Miao and Tchetgen Tchetgen, 2016)", "either", False),
        ("extended_weights", "Weighting with an extended response model", "either", True),
        ("extended_outcome", "Imputation with an extended outcome model", "either", True),
        ("ipw", "Weighting by tilted inverse probabilities", "propensity", True),
        ("regression", "Conditional mean imputation", "outcome", True),
        ("naive", "Complete cases without adjustment", "none", True),
    )
]
DEFAULTS = tuple(entry.name for entry in ESTIMATORS)
