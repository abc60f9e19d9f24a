"""The reported terms, as functions of an estimator's parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drflow.inference.solvers import Array

Kind = Literal["mean", "risk", "coefficient", "parameter", "difference", "risk_ratio", "rate_ratio", "odds_ratio"]
RATIOS = ("risk_ratio", "rate_ratio", "odds_ratio")
# A fit to an arm without events stops at a risk near 1e-14, which must not become a finite ratio.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Origin:
    """What one column of a design matrix is made of. The intercept is made of nothing."""

    factors: tuple[str, ...] = ()  # as its formula spells them
    columns: tuple[str, ...] = ()  # of the data
    categorical: bool = False


@dataclass(frozen=True)
class Term:
    name: str
    kind: Kind
    index: int
    reference: int = 0
    of_events: bool = False  # the means are risks or rates
    arms: tuple[str, ...] = ()  # of a mean its own, and of a contrast the two that it compares
    origin: Origin = Origin()  # of a coefficient

    @property
    def quantity(self) -> str:
        """Its name without its arms."""
        return self.name.removesuffix(f"[{' vs '.join(self.arms)}]")

    def noise(self, parameters: Array) -> float:
        """The size of a value, or of a standard error, that only rounding or a solver's last step keeps from zero."""
        if self.kind not in ("mean", "risk", "difference"):
            return 0.0
        return NEGLIGIBLE if self.of_events else 1e-14 * float(np.abs(parameters[:, self.index]).max())

    def value(self, parameters: Array) -> Array:
        """From parameters (R, p). NaN where a ratio is undefined."""
        first, other = parameters[:, self.index], parameters[:, self.reference]
        if self.kind in RATIOS:
            return self._positive(first) / self._positive(other)
        return first - other if self.kind == "difference" else first

    def gradient(self, parameters: Array) -> Array:
        gradient = np.zeros_like(parameters)
        if self.kind in RATIOS:
            for position, sign in ((self.index, 1), (self.reference, -1)):
                mean = parameters[:, position]
                log_slope = 1 / (mean * (1 - mean) if self.kind == "odds_ratio" else mean)
                gradient[:, position] = sign * self.value(parameters) * log_slope
            return gradient
        gradient[:, self.index] = 1.0
        if self.kind == "difference":
            gradient[:, self.reference] = -1.0
        return gradient

    @np.errstate(all="ignore")
    def to_interval_scale(self, values: Array) -> tuple[Array, Array]:
        """The log of a ratio and the logit of a risk; and the factors that take standard errors back from there."""
        if self.kind in RATIOS:
            return np.log(values), values
        if self.kind == "risk":
            return np.log(values / (1 - values)), values * (1 - values)
        return values, np.ones_like(values)

    def from_interval_scale(self, value: float) -> float:
        return np.exp(value) if self.kind in RATIOS else 1 / (1 + np.exp(-value)) if self.kind == "risk" else value

    def _positive(self, mean: Array) -> Array:
        if self.kind == "odds_ratio":
            return np.where((mean > NEGLIGIBLE) & (mean < 1 - NEGLIGIBLE), mean / (1 - mean), np.nan)
        return np.where(mean > NEGLIGIBLE, mean, np.nan)


def mean_terms(family: str, arms: Sequence[str] | None = None, reference: int = 0) -> list[Term]:
    """One mean; or each arm's, and their contrasts with the reference."""
    mean: Kind = "risk" if family == "binomial" else "mean"
    events = family != "gaussian"
    if arms is None:
        return [Term("mean", mean, 0, 0, events)]
    ratios: dict[str, list[Kind]] = {"binomial": ["risk_ratio", "odds_ratio"], "poisson": ["rate_ratio"]}
    contrasts: list[Kind] = ["difference", *ratios.get(family, [])]
    return [Term(f"mean[{arm}]", mean, index, 0, events, (arm,)) for index, arm in enumerate(arms)] + [
        Term(f"{kind}[{arm} vs {arms[reference]}]", kind, index, reference, events, (arm, arms[reference]))
        for kind in contrasts
        for index, arm in enumerate(arms)
        if index != reference
    ]


def parameter_terms(names: Iterable[str], first: int = 0) -> list[Term]:
    """Those that are neither means nor coefficients of the target model."""
    return [Term(name, "parameter", index) for index, name in enumerate(names, first)]
