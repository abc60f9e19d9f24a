"""Which estimator supports what, and what it guarantees. Validation, `estimators: all` and the docs read this."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from drflow.errors import InputError, suggestion

ONE_STEP = ("missing_outcome", "point_treatment")
WITH_DROPOUT = (*ONE_STEP, "dropout")
AT_RANDOM = (*WITH_DROPOUT, "longitudinal_treatment")
FAMILIES = ("gaussian", "binomial", "poisson")

# What a study may ask for beyond means in the whole sample, and how a message names it.
FEATURES = {
    "target_model": "a target_model",
    "continuous": "a continuous treatment",
    "population": "the treated or untreated as the population",
    "learner": "a learner or a column of predictions, as it needs parametric models",
    "known_probabilities": "a column of probabilities, as it needs a parametric propensity model",
}
EVERYTHING = frozenset(FEATURES)
PARAMETRIC = EVERYTHING - {"learner"}


@dataclass(frozen=True)
class Estimator:
    """The function `name` in the file `estimators/<package>/<name>.py`."""

    name: str
    summary: str
    designs: tuple[str, ...]
    # The working models that it uses: "propensity", "outcome", "either" (doubly robust), "any" or "none".
    needs: str
    features: frozenset[str] = EVERYTHING
    families: tuple[str, ...] = FAMILIES
    in_range: bool = True  # a risk stays in [0, 1]
    beats_weighting: bool = False  # no more asymptotic variance than `ipw`, if the propensity model is right
    sandwich: bool = True
    wide: bool = False  # it builds many columns for each replicate, so its batches must be small
    package: str = "at_random"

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
        return getattr(importlib.import_module(f"drflow.estimators.{self.package}.{self.name}"), self.name)


TARGET_MODEL = frozenset({"target_model"})
MEANS_ONLY: frozenset[str] = frozenset()

# In the order of `estimators: all`.
ESTIMATORS = (
    Estimator("aipw", "Augmented inverse probability weighting (Robins et al., 1994)", WITH_DROPOUT, "either",
              in_range=False),
    Estimator(
        "rotnitzky", "The three-step estimator of Rotnitzky et al. (2012)", WITH_DROPOUT, "either",
        frozenset({"target_model", "continuous"}), beats_weighting=True, sandwich=False, wide=True,
    ),
    Estimator("wls", "Outcome regression with inverse probability weights", WITH_DROPOUT, "either",
              PARAMETRIC),
    Estimator("bang_robins", "Regression on the inverse probabilities (Bang and Robins, 2005)", AT_RANDOM, "either",
              PARAMETRIC),
    Estimator("tmle", "Targeted maximum likelihood (van der Laan and Rubin, 2006)", AT_RANDOM, "either"),
    Estimator(
        "cao", "AIPW with the outcome fit of least variance (Cao et al., 2009)", ONE_STEP, "either", MEANS_ONLY,
        in_range=False, beats_weighting=True, wide=True,
    ),
    Estimator(
        "tan", "Calibrated likelihood weights (Tan, 2010)", ONE_STEP, "either", MEANS_ONLY,
        beats_weighting=True, wide=True,
    ),
    Estimator(
        "bias_reduced", "Bias-reduced fits of both models (Vermeulen and Vansteelandt, 2015)", ONE_STEP, "either",
        MEANS_ONLY,
    ),
    Estimator("bounded_ipw", "Weights that balance the predicted outcome (Robins et al., 2007)", ONE_STEP, "either",
              MEANS_ONLY),
    Estimator("han_wang", "Weights that balance all the candidate models (Han and Wang, 2013)", ONE_STEP, "any",
              MEANS_ONLY),
    Estimator("ipw", "Normalised inverse probability weighting", AT_RANDOM, "propensity"),
    Estimator("horvitz_thompson", "Unnormalised inverse probability weighting", WITH_DROPOUT, "propensity",
              in_range=False),
    Estimator("regression", "Outcome regression", AT_RANDOM, "outcome"),
    Estimator("naive", "Complete cases without adjustment", AT_RANDOM, "none"),
    *(
        Estimator(name, summary, ("nonmonotone",), needs, TARGET_MODEL, in_range=in_range, package="nonmonotone")
        for name, summary, needs, in_range in (
            ("multiply_robust", "The multiply robust estimator of Vansteelandt et al. (2007)", "either", False),
            ("ipw", "Weighting by tilted inverse probabilities", "propensity", True),
            ("regression", "Conditional mean imputation", "outcome", True),
            ("naive", "Complete cases without adjustment", "none", True),
        )
    ),
    *(
        Estimator(name, summary, ("shadow",), needs, TARGET_MODEL, FAMILIES[:2], in_range, package="shadow")
        for name, summary, needs, in_range in (
            ("aipw", "Imputation with a weighted correction (Miao and Tchetgen Tchetgen, 2016)", "either", False),
            ("extended_weights", "Weighting with an extended response model", "either", True),
            ("extended_outcome", "Imputation with an extended outcome model", "either", True),
            ("ipw", "Weighting by tilted inverse probabilities", "propensity", True),
            ("regression", "Conditional mean imputation", "outcome", True),
            ("naive", "Complete cases without adjustment", "none", True),
        )
    ),
    *(
        Estimator(name, summary, ("missing_covariate",), needs, MEANS_ONLY, package="missing_covariate")
        for name, summary, needs in (
            ("aipw", "Augmented inverse probability weighting of the regression's equations", "either"),
            ("ipw", "Inverse probability weighting of the complete cases", "propensity"),
            ("naive", "Complete cases without adjustment", "none"),
        )
    ),
)  # fmt: skip

# The first is the headline. The other designs run all their estimators.
DEFAULTS = {
    **dict.fromkeys(WITH_DROPOUT, ("aipw", "rotnitzky", "ipw", "regression", "naive")),
    "longitudinal_treatment": ("tmle", "bang_robins", "ipw", "regression", "naive"),
}


def of_design(design: str) -> dict[str, Estimator]:
    return {entry.name: entry for entry in ESTIMATORS if design in entry.designs}


def choose(names: list[str] | None, design: str, family: str | None, features: set[str]) -> list[Estimator]:
    """The estimators that a study asks for. Before the data are read, the family is None."""
    offered = of_design(design)
    obstacles = {name: _obstacle(entry, family, features) for name, entry in offered.items()}
    usable = [name for name, obstacle in obstacles.items() if not obstacle]
    if not usable:
        raise InputError(f"The design {design} does not support {next(iter(obstacles.values()))}.")
    if names is None or names == ["all"]:
        return [offered[name] for name in (usable if names else DEFAULTS.get(design, usable)) if name in usable]
    for name in names:
        if name not in {entry.name for entry in ESTIMATORS}:
            raise InputError(f"There is no estimator {name!r}. {suggestion(name, offered)}")
        if name not in usable:
            obstacle = obstacles.get(name, f"the design {design}")
            raise InputError(f"The estimator {name!r} does not support {obstacle}. These do: {', '.join(usable)}.")
    return [offered[name] for name in dict.fromkeys(names)]


def _obstacle(entry: Estimator, family: str | None, features: set[str]) -> str:
    if family is not None and family not in entry.families:
        return f"a {family} outcome"
    return " or ".join(FEATURES[feature] for feature in sorted(features - entry.features))


def markdown() -> str:
    """The table as docs/estimators.md shows it: `python -m drflow.estimators.table`."""
    marks = {True: "yes", False: "no"}
    headings = ["estimator", "what it is", "designs", "families", "beyond means", "needs to be right", "in range"]
    lines = [f"| {' | '.join(headings)} | beats `ipw` | error |", "|---" * 9 + "|"]
    for entry in ESTIMATORS:
        families = "all" if entry.families == FAMILIES else ", ".join(entry.families)
        features = "all" if entry.features == EVERYTHING else ", ".join(sorted(entry.features))
        cells = [f"`{entry.name}`", entry.summary, ", ".join(entry.designs), families, features]
        cells += [entry.needs, marks[entry.in_range], marks[entry.beats_weighting]]
        lines.append(f"| {' | '.join(cells)} | {'sandwich' if entry.sandwich else 'bootstrap'} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown())
