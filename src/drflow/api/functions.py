"""One function for each design. Each takes a DataFrame and the keys of a study file."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from drflow.api.result import Result
from drflow.data.study.schema import EstimatingEquation, Study, UserEquations
from drflow.data.study.validation import validate, validate_as
from drflow.data.study.variants import in_variant, variants_of
from drflow.data.tables.table import Table
from drflow.errors import InputError
from drflow.pipeline import stages as pipeline


def _analyse(design: str, frame: pd.DataFrame, keys: dict[str, Any]) -> Result:
    if keys.get("design", design) != design:
        raise InputError(f"{design}() cannot run the design {keys['design']!r}. Call the function of that name.")
    return _run(frame, validate(keys | {"design": design}))


def _run(frame: pd.DataFrame, study: Study) -> Result:
    variants, others = variants_of(study), {}
    findings = pipeline.run(Table.of_frame(frame, study), study)
    for name, each in variants.items():
        with in_variant(name):
            others[name] = pipeline.run(Table.of_frame(frame, each), each)
    return Result(findings.with_variants(others), study)


def missing_outcome(frame: pd.DataFrame, **keys: Any) -> Result:
    """Estimate the mean of an outcome that is missing at random, or its regression on `target_model`.

    Needs `outcome`, and `covariates` or the formulas `propensity_model` and `outcome_model`.
    """
    return _analyse("missing_outcome", frame, keys)


def point_treatment(frame: pd.DataFrame, **keys: Any) -> Result:
    """Estimate the effect of a binary, multi-level or continuous treatment.

    Needs `outcome`, `treatment`, and `covariates` or the formulas `propensity_model` and `outcome_model`.
    """
    return _analyse("point_treatment", frame, keys)


def dropout(frame: pd.DataFrame, **keys: Any) -> Result:
    """Estimate the mean at each visit when subjects leave, at random given their past, and do not return.

    Needs `visits` for wide data, or `id`, `time` and `outcome` for long data. `group` compares a trial's arms.
    """
    return _analyse("dropout", frame, keys)


def longitudinal_treatment(frame: pd.DataFrame, **keys: Any) -> Result:
    """Estimate the effect of a binary treatment that changes over time: always against never, or `target_model`.

    Needs `outcome`, and `visits` for wide data or `id`, `time` and `treatment` for long data.
    """
    return _analyse("longitudinal_treatment", frame, keys)


def nonmonotone(frame: pd.DataFrame, **keys: Any) -> Result:
    """Show how means by visit, or `target_model`, depend on how far the missing outcomes are from random.

    Needs `visits` for wide data, or `id`, `time` and `outcome` for long data. `gamma` is the grid.
    """
    return _analyse("nonmonotone", frame, keys)


def shadow(frame: pd.DataFrame, **keys: Any) -> Result:
    """Estimate the mean of an outcome that is missing not at random, through a fully observed proxy.

    Needs `outcome`, `shadow`, and `covariates` or the formulas `propensity_model` and `outcome_model`.
    """
    return _analyse("shadow", frame, keys)


def missing_covariate(frame: pd.DataFrame, **keys: Any) -> Result:
    """Fit a regression in which one covariate is partly observed, as in a two-phase study.

    Needs `outcome`, `incomplete`, and `covariates` or `target_model`.
    """
    return _analyse("missing_covariate", frame, keys)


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
    return _run(frame, validate_as(EstimatingEquation, keys | {"design": "missing_covariate", "equations": equations}))
