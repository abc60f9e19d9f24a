"""Drawing data sets, and analysing each as a user would."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import yaml

from drflow.api.running import run
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.trial import deltas
from drflow.designs import validate
from drflow.errors import InputError, suggestion
from drflow.runs.simulation import generators

KEPT = ["estimator", "term", "visit", "estimate", "std_error", "conf_low", "conf_high"]


def generator_named(name: str | None) -> Callable[..., pd.DataFrame]:
    known: dict[str, Callable[..., pd.DataFrame]] = {}
    for module in pkgutil.iter_modules(generators.__path__):
        members = vars(importlib.import_module(f"{generators.__name__}.{module.name}"))
        known |= {key: members[key] for key in members["__all__"]}
    if name not in known:
        raise InputError(f"There is no generator {name!r}. {suggestion(str(name), known)}")
    return known[name]


def _analysed(frame: pd.DataFrame, keys: dict[str, Any], follow_advice: bool) -> pd.DataFrame:
    """The second opinion costs more than the estimates, so it is asked for only if the study says so."""
    study = validate(keys)
    result = run(frame, study)
    if deltas(study) is not None:
        return result.diagnostics["delta_adjusted"][KEPT]
    if rehearsals(study):
        return result.estimates[KEPT].assign(foretold=result.diagnostics["rehearsal"]["coverage"])
    if not (study.second_opinion and "second_opinion" in keys):
        return result.estimates[KEPT]
    if follow_advice and (lines := "".join(note.partition("\n")[2] for note in result.notes)):
        result = run(frame, validate(keys | yaml.safe_load(lines)))
    opinions = result.diagnostics.get("second_opinion")
    return result.estimates[KEPT].assign(flagged=np.nan if opinions is None else 1.0 * opinions["flagged"].any())


def simulate(recipe: Mapping[str, Any], replicates: range) -> pd.DataFrame:
    """The estimates of each replicate. Its data depend on the seed and its number alone.

    A data set that the analysis refuses has no rows here, and so counts as failed.
    """
    generate, tables, refusal = generator_named(recipe["generator"]), {}, None
    arguments = {name: int(value) if value.is_integer() else value for name, value in recipe["data"].items()}
    try:
        inspect.signature(generate).bind(None, **arguments)
    except TypeError as error:
        raise InputError(f"Correct 'data' for the generator {recipe['generator']!r}: {error}.") from None
    for replicate in replicates:
        frame = generate(np.random.default_rng([recipe["seed"], replicate]), **arguments)
        try:
            tables[replicate] = _analysed(frame, recipe["study"], recipe.get("follow_advice", False))
        except InputError as error:
            refusal = error
    if not tables:
        raise InputError(f"Every simulated data set was refused. {refusal}")
    return pd.concat(tables, names=["replicate"]).reset_index("replicate").reset_index(drop=True)
