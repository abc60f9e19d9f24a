"""Its keys and its estimators."""

from drflow.data.study.keys import Text
from drflow.data.study.schema import Roles, Study
from drflow.estimators.table import FAMILIES, TARGET_MODEL, Estimator


class ShadowStudy(Study):
    stage_keys = {"fit_propensity": ["odds_ratio_model"], "fit_outcome": ["shadow_model"]}

    outcome: Text
    """The outcome's column. An empty cell means missing."""
    shadow: Text
    """A fully observed proxy that is related to the outcome, but has no other link to its being missing."""
    shadow_model: Text | None = None
    """The covariates in the model for the shadow variable. By default the outcome model's terms."""
    odds_ratio_model: Text = "1"
    """The covariates that modify gamma."""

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
