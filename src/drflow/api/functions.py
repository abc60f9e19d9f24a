"""One function for each design. Each takes a DataFrame and the keys of a study file, which the manual describes."""

# mypy: disable-error-code="empty-body"
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol

import pandas as pd

from drflow.api.result import Result
from drflow.api.running import run, runs_its_design
from drflow.data.study.validation import validate_as
from drflow.designs import schemas
from drflow.designs.missing_covariate.spec import EstimatingEquation, UserEquations
from drflow.errors import InputError


class Learner(Protocol):
    """Any scikit-learn estimator."""

    def get_params(self) -> Any: ...


Keys = Mapping[str, Any]
Names = str | Sequence[str]
Level = str | float
Gammas = float | Sequence[float]
Family = Literal["gaussian", "binomial", "poisson"]
# A formula, {"learner": NAME, ...}, {"column": NAME}, or an estimator.
Model = str | Keys | Learner


@runs_its_design
def missing_outcome(
    frame: pd.DataFrame,
    *,
    outcome: str,
    candidates: Mapping[str, Names] | None = None,
    delta: Gammas | None = None,
    exposure: str | None = None,
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: Model | None = None,
    outcome_model: Model | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    targets: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    rehearsal: int = 0,
    folds: int | str = 5,
    repeats: int = 1,
    export_fitted: bool = False,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Estimate the mean of an outcome that is missing at random, or its regression on `target_model`.

    Needs `outcome`, and `covariates` or the formulas `propensity_model` and `outcome_model`.
    """


@runs_its_design
def point_treatment(
    frame: pd.DataFrame,
    *,
    outcome: str,
    treatment: str,
    candidates: Mapping[str, Names] | None = None,
    exposure: str | None = None,
    treatment_type: Literal["discrete", "continuous"] | None = None,
    reference: Level | None = None,
    population: Literal["all", "treated", "untreated", "overlap"] = "all",
    randomized: bool | None = None,
    allocation: Mapping[Any, Any] | None = None,
    delta: Gammas | Mapping[Any, Gammas] | None = None,
    response_model: Model | None = None,
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: Model | None = None,
    outcome_model: Model | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    targets: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    rehearsal: int = 0,
    folds: int | str = 5,
    repeats: int = 1,
    export_fitted: bool = False,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Estimate the effect of a binary, multi-level or continuous treatment.

    Needs `outcome`, `treatment`, and `covariates` or the formulas `propensity_model` and `outcome_model`.
    """


@runs_its_design
def survival(
    frame: pd.DataFrame,
    *,
    time: str,
    status: str,
    treatment: str,
    horizons: float | Sequence[float],
    event: Level | None = None,
    censored: Level | Sequence[Level] | None = None,
    reference: Level | None = None,
    randomized: bool | None = None,
    allocation: Mapping[Any, Any] | None = None,
    censoring_model: str | None = None,
    competing_model: str | None = None,
    end_of_study: float | None = None,
    time_step: float | None = None,
    subset: str | None = None,
    family: None = None,
    covariates: Names | None = None,
    propensity_model: Model | None = None,
    outcome_model: str | None = None,
    target_model: None = None,
    estimators: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    truncate: float | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    derive: Mapping[str, str] | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    imputations: int = 20,
    imputed: str | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Estimate the effect of a treatment on the time to an event, with censoring and competing events.

    Needs `time`, `status`, `treatment`, `horizons`, and `covariates` or the formulas of the working models.
    """


@runs_its_design
def dropout(
    frame: pd.DataFrame,
    *,
    visits: Sequence[Keys] | None = None,
    id: str | None = None,
    time: str | None = None,
    reference: Level | None = None,
    outcome: str | None = None,
    group: str | None = None,
    randomized: bool | None = None,
    allocation: Mapping[Any, Any] | None = None,
    delta: Gammas | Mapping[Any, Gammas] | None = None,
    intermittent: Literal["error", "censor"] = "error",
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: Model | None = None,
    outcome_model: Model | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    targets: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | Mapping[str, float] | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    rehearsal: int = 0,
    folds: int | str = 5,
    repeats: int = 1,
    export_fitted: bool = False,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Estimate the mean at each visit when subjects leave, at random given their past, and do not return.

    Needs `visits` for wide data, or `id`, `time` and `outcome` for long data. `group` compares a trial's arms.
    """


@runs_its_design
def longitudinal_treatment(
    frame: pd.DataFrame,
    *,
    outcome: str,
    visits: Sequence[Keys] | None = None,
    id: str | None = None,
    time: str | None = None,
    reference: Level | None = None,
    treatment: str | None = None,
    regimes: Mapping[str, str | bool | Sequence[str | bool]] | None = None,
    response_model: Model | None = None,
    intermittent: Literal["error", "censor"] = "error",
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: Model | None = None,
    outcome_model: Model | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | Mapping[str, float] | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    folds: int | str = 5,
    repeats: int = 1,
    export_fitted: bool = False,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Estimate the effect of a binary treatment that changes over time: always against never, or other `regimes`.

    Needs `outcome`, and `visits` for wide data or `id`, `time` and `treatment` for long data.
    """


@runs_its_design
def nonmonotone(
    frame: pd.DataFrame,
    *,
    visits: Sequence[Keys] | None = None,
    id: str | None = None,
    time: str | None = None,
    reference: Level | None = None,
    outcome: str | None = None,
    group: str | None = None,
    randomized: bool | None = None,
    allocation: Mapping[Any, Any] | None = None,
    gamma: Gammas | Mapping[Any, Gammas] | None = None,
    selection: str | None = None,
    share_coefficients: bool = False,
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: str | None = None,
    outcome_model: str | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Show how means by visit, or `target_model`, depend on how far the missing outcomes are from random.

    Needs `visits` for wide data, or `id`, `time` and `outcome` for long data. `gamma` is the grid.
    """


@runs_its_design
def shadow(
    frame: pd.DataFrame,
    *,
    outcome: str,
    shadow: str,
    shadow_model: str | None = None,
    odds_ratio_model: str = "1",
    selection: str | None = None,
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: str | None = None,
    outcome_model: str | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Estimate the mean of an outcome that is missing not at random, through a fully observed proxy.

    Needs `outcome`, `shadow`, and `covariates` or the formulas `propensity_model` and `outcome_model`.
    """


@runs_its_design
def missing_covariate(
    frame: pd.DataFrame,
    *,
    outcome: str | None = None,
    incomplete: str,
    time: str | None = None,
    status: str | None = None,
    censored: Level | Sequence[Level] | None = None,
    imputation_model: str | None = None,
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    family: Family | Literal["cox"] | None = None,
    event: Level | None = None,
    covariates: Names | None = None,
    propensity_model: str | Keys | None = None,
    outcome_model: str | None = None,
    target_model: str | None = None,
    estimators: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: Keys | None = None,
    truncate: float | None = None,
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error",
    imputations: int = 20,
    imputed: str | None = None,
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto",
    second_opinion: bool = True,
    bootstrap: int = 0,
    seed: int = 1,
    level: float = 0.95,
    variants: Mapping[str, Keys] | None = None,
    subgroups: Names | None = None,
    secondary_outcomes: Names | Mapping[str, Family | None] | None = None,
    title: str | None = None,
    labels: Mapping[str, str | Keys] | None = None,
    name: str | None = None,
    keep_data: bool = True,
) -> Result:
    """Fit a regression in which one covariate is partly observed, as in a two-phase study.

    Needs `outcome`, `incomplete`, and `covariates` or `target_model`. With `family="cox"`, `time` and `status` stand
    in place of `outcome`.
    """


def estimating_equation(
    frame: pd.DataFrame, function: Callable[[pd.DataFrame, Any], Any], *, start: Mapping[str, float], **keys: Any
) -> Result:
    """Solve any full-data estimating equation when the column `incomplete` is partly observed.

    `function(data, beta)` returns an array with a row for each subject and a column for each parameter, and must be
    smooth in beta. `data` has no gaps in `incomplete`. `start` names the parameters, and gives a guess at each. The
    other keys are those of `missing_covariate`, less `outcome` and `target_model`.
    """
    if not (callable(function) and isinstance(start, Mapping) and start) or keys.keys() & {"outcome", "target_model"}:
        raise InputError("Give a function and 'start', as in {'mean': 0.0}. They replace 'outcome' and 'target_model'.")
    equations = UserEquations(frame, function, {str(name): value for name, value in start.items()})
    keys |= {"design": "missing_covariate", "equations": equations}
    return run(frame, validate_as(EstimatingEquation, keys, schemas()))
