"""Which estimator supports what, and what it guarantees. Validation, `estimators: all` and the docs read this."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

FAMILIES = ("gaussian", "binomial", "poisson")

# What a study may ask for beyond means in the whole sample, and how a message names it.
FEATURES = {
    "target_model": "a target_model",
    "continuous": "a continuous treatment",
    "population": "a population other than all",
    "learner": "a learner or a column of predictions, as it needs parametric models",
    "known_probabilities": "a column of probabilities, as it needs a parametric propensity model",
}
EVERYTHING = frozenset(FEATURES)
PARAMETRIC = EVERYTHING - {"learner"}
# The most replicates that an estimator is given at once. A batch is computed whole, so this divides the usual numbers.
LARGEST_BATCH = 50


@dataclass(frozen=True)
class Estimator:
    """The function `name` in the module `home`, by default `estimators/<name>.py`."""

    name: str
    summary: str
    # The working models that it uses: "propensity", "outcome", "either" (doubly robust), "any" or "none".
    needs: str
    features: frozenset[str] = EVERYTHING
    families: tuple[str, ...] = FAMILIES
    in_range: bool = True  # a risk stays in [0, 1]
    beats_weighting: bool = False  # no more asymptotic variance than `ipw`, if the propensity model is right
    sandwich: bool = True  # false only where the jackknife is known to replace it
    wide: bool = False  # it builds many columns for each replicate, so its batches must be small
    widens_outcome_model: bool = False  # it adds the target's terms to an outcome model that does not span them
    chooses_terms: bool = False  # of the propensity model, by cross-validation. It is run only when it is named
    takes_targets: bool = False
    home: str = ""

    @property
    def is_robust(self) -> bool:
        return self.needs in ("either", "any")

    @property
    def trusted(self) -> str:
        """What is wrong if it differs from a doubly robust estimator."""
        return f"{self.needs} model"

    @property
    def uses_candidates(self) -> bool:
        return self.needs == "any"

    def obstacle(self, family: str | None, features: set[str]) -> str:
        """What in a study it does not support, if anything. Before the data are read, the family is None."""
        if family is not None and family not in self.families:
            return f"a {family} outcome"
        return " or ".join(FEATURES[feature] for feature in sorted(features - self.features))

    @property
    def assumption(self) -> str:
        return {
            "either": "Doubly robust: needs one of the two working models to be right.",
            "any": "Multiply robust: needs any one candidate to be right.",
            "propensity": "Needs the propensity model to be right.",
            "outcome": "Needs the outcome model to be right.",
            "none": "Needs the covariates not to matter.",
        }[self.needs]

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.home or f"{__package__}.{self.name}"), self.name)


TARGET_MODEL = frozenset({"target_model"})
MEANS_ONLY: frozenset[str] = frozenset()

# In the order of `estimators: all`.
SHARED = (
    Estimator("aipw", "Augmented inverse probability weighting (Robins et al., 1994)", "either", in_range=False),
    Estimator("rotnitzky", "The three-step estimator of Rotnitzky et al. (2012)", "either",
              TARGET_MODEL | {"continuous"}, beats_weighting=True, wide=True, widens_outcome_model=True,
              takes_targets=True),
    Estimator("wls", "Outcome regression with inverse probability weights", "either", PARAMETRIC,
              widens_outcome_model=True),
    Estimator("bang_robins", "Regression on the inverse probabilities (Bang and Robins, 2005)", "either", PARAMETRIC),
    Estimator("tmle", "Targeted maximum likelihood (van der Laan and Rubin, 2006)", "either"),
    Estimator("ctmle", "Collaborative targeted maximum likelihood (van der Laan and Gruber, 2010)", "either",
              TARGET_MODEL, chooses_terms=True),
    Estimator("cao", "AIPW with the outcome fit of least variance (Cao et al., 2009)", "either", MEANS_ONLY,
              in_range=False, beats_weighting=True, wide=True),
    Estimator("tan", "Calibrated likelihood weights (Tan, 2010)", "either", MEANS_ONLY,
              beats_weighting=True, wide=True),
    Estimator("bias_reduced", "Bias-reduced fits of both models (Vermeulen and Vansteelandt, 2015)", "either",
              MEANS_ONLY),
    Estimator("bounded_ipw", "Weights that balance the predicted outcome (Robins et al., 2007)", "either", MEANS_ONLY),
    Estimator("han_wang", "Weights that balance all the candidate models (Han and Wang, 2013)", "any", MEANS_ONLY),
    Estimator("ipw", "Normalised inverse probability weighting", "propensity"),
    Estimator("horvitz_thompson", "Unnormalised inverse probability weighting", "propensity", in_range=False),
    Estimator("regression", "Outcome regression", "outcome"),
    Estimator("naive", "Complete cases without adjustment", "none"),
)  # fmt: skip


def shared(*names: str) -> list[Estimator]:
    return [entry for entry in SHARED if entry.name in names]
