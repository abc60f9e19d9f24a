"""The keys for surveys, imputation and further questions, in every design and with each other."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import drflow
from drflow.pipeline import stages

VISITS = [{"outcome": "y1"}, {"outcome": "y"}]
DESIGNS = {
    "missing_outcome": {"outcome": "y"},
    "point_treatment": {"outcome": "y", "treatment": "a"},
    "dropout": {"visits": VISITS, "group": "a"},
    "longitudinal_treatment": {"outcome": "y", "visits": [{"treatment": "a"}, {"treatment": "a2"}]},
    "nonmonotone": {"visits": VISITS, "gamma": [0, 0.1]},
    "shadow": {"outcome": "y", "shadow": "proxy"},
    "missing_covariate": {"outcome": "other", "incomplete": "y"},
    "cox": {"design": "missing_covariate", "family": "cox", "time": "years", "status": "a2", "incomplete": "y"},
    "survival": {"time": "years", "status": "a2", "treatment": "a", "horizons": 1.5, "time_step": 0.25},
}
KEYS = {
    "strata": {"strata": "stratum", "cluster": "psu"},
    "replicate_weights": {"replicate_weights": {"columns": "rep", "method": "fay", "rho": 0.5}},
    "impute": {"missing_covariates": "impute", "imputations": 2, "covariates": ["gappy"]},
    "imputed": {"imputed": "copy"},
    "derive": {"derive": {"doubled": "2 * weight"}, "weights": "doubled"},
    "subgroups": {"subgroups": "half"},
    "secondary_outcomes": {"secondary_outcomes": {"events": "poisson"}},
    "overlap": {"population": "overlap"},
    "exposure": {"exposure": "years", "family": "poisson", "outcome": "count"},
}
REFUSED = {
    ("strata", "replicate_weights"),
    ("impute", "imputed"),
    *((design, "overlap") for design in DESIGNS if design != "point_treatment"),
    *((design, "exposure") for design in list(DESIGNS)[2:]),
    *((design, "secondary_outcomes") for design in ("dropout", "nonmonotone", "shadow", "cox", "survival")),
}
METHODS = {"imputed": "rubin", "impute": "rubin", "strata": "linearisation", "replicate_weights": "replicate_weights"}


@pytest.fixture(scope="module")
def frame():
    random, n = np.random.default_rng(0), 420
    x, y1, noise = random.normal(size=(3, n))
    y, place = x + y1 + noise, np.arange(n)
    frame = pd.DataFrame({"x": x, "y1": y1, "stratum": place % 7, "psu": place // 7 % 2, "half": place // 14 % 2})
    return frame.assign(
        y=np.where(random.logistic(size=n) < 1.5 + x / 2, y, np.nan),
        a=1 * (random.logistic(size=n) < x),
        a2=random.integers(2, size=n),
        proxy=y + random.normal(size=n),
        other=y + random.normal(size=n),
        gappy=np.where(random.random(n) < 0.1, np.nan, x),
        events=random.poisson(2, n),
        count=random.poisson(np.exp(x / 2)),
        years=random.uniform(1, 2, n),
        weight=(weight := random.uniform(1, 2, n)),
        **{
            f"rep{at}": weight * (1 + signs[1 + frame["stratum"]] * (frame["psu"] - 0.5))
            for at, signs in enumerate(linalg.hadamard(8))
        },
    )


@pytest.mark.parametrize(
    "names",
    [
        *((design, key) for design in DESIGNS for key in KEYS),
        *(pytest.param(("point_treatment", *two), marks=pytest.mark.long) for two in combinations(KEYS, 2)),
    ],
    ids="+".join,
)
def test_it_works_or_is_refused_before_any_fit(frame, monkeypatch, names):
    design, keys = names[0], {"covariates": ["x"], "weights": "weight", "estimators": ["ipw"]} | DESIGNS[names[0]]
    design = keys.pop("design", design)
    for name in names[1:]:
        keys |= KEYS[name]
    if "doubled" in keys.values() and "replicate_weights" in keys:
        keys["derive"] = {"doubled": "1 * weight"}
    if "imputed" in keys:
        frame = pd.concat([frame.assign(copy=copy, x=frame["x"] + 0.1 * copy * frame["a2"]) for copy in (1, 2)])
    if REFUSED & set(combinations(names, 2)):
        monkeypatch.setattr(stages, "fit", None)
        with pytest.raises(drflow.InputError):
            getattr(drflow, design)(frame, **keys)
        return
    result = getattr(drflow, design)(frame, **keys)
    method = next((method for name, method in METHODS.items() if name in names), "sandwich")
    further = [result.diagnostics[name] for name in ("subgroups", "secondary_outcomes") if name in keys]
    for table in (result.estimates, *further):
        assert (table["conf_low"] < table["estimate"]).all() and (table["se_method"] == method).all()
    assert "subgroups" not in keys or result.diagnostics["heterogeneity"]["p_value"].between(0, 1).all()
    assert repr(result)
