"""How the cost grows with rows, visits, arms and replicates."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import drflow
from benchmarks import studies
from benchmarks.harness import Measure, in_turn, seconds, table
from drflow.runs.simulation.generators.visits import changing_treatment

# Ten times the work may cost this many times as much.
LINEAR = 15


def cross_sections(rows: int) -> Iterator[tuple[str, pd.DataFrame, dict]]:
    frame, names = table(rows, 6)
    keys = {"covariates": names}
    frame["proxy"] = frame.y + np.random.default_rng(1).normal(size=rows)
    yield "missing_outcome", frame, keys | {"outcome": "partial"}
    yield "point_treatment", frame, keys | {"outcome": "y", "treatment": "a"}
    yield "shadow", frame, keys | {"outcome": "partial", "shadow": "proxy"}
    yield "missing_covariate", frame, keys | {"outcome": "proxy", "incomplete": "partial"}


def panels(rows: int, visits: int) -> Iterator[tuple[str, pd.DataFrame, dict]]:
    random = np.random.default_rng(0)
    frame, times = changing_treatment(random, rows, visits=visits), range(1, visits + 1)
    listed = [
        {"treatment": f"a{t}", "propensity_model": f"l{t}", "outcome_model": f"a{t} + l{t} + s{t}"} for t in times
    ]
    yield "longitudinal_treatment", frame, {"outcome": "y", "visits": listed, "target_model": "cumulative"}
    missed = random.random((rows, visits)) < 0.03
    listed = [
        {"outcome": f"s{t}", "propensity_model": "z", "outcome_model": f"z + s{t - 1}" if t > 1 else "z"} for t in times
    ]
    states = frame[[f"s{t}" for t in times]] + random.normal(size=missed.shape)
    monotone = states.mask(missed.cumsum(axis=1) > 0).assign(z=frame.z)
    yield "dropout", monotone, {"visits": listed}
    yield "dropout", monotone, {"visits": listed, "target_model": "z", "estimators": "aipw"}
    yield "nonmonotone", states.mask(missed).assign(z=frame.z), {"visits": listed, "gamma": 0.1}


def growth(what: str, small, large, replicates: tuple[int, int] = (16, 16)) -> Iterator[Measure]:
    for pair in zip(small, large, strict=True):
        times = [
            seconds(lambda d=design, f=frame, k=keys, r=number: getattr(drflow, d)(f, **k, bootstrap=r), 1)
            for (design, frame, keys), number in zip(pair, replicates, strict=True)
        ]
        last = " for the last visit" if pair[0][2].get("target_model") == "z" else ""
        yield Measure(
            f"`{pair[0][0]}`{last}, ten times the {what}", "the smaller study", times[1], times[0], at_most=LINEAR
        )


def with_the_default_models() -> Iterator[Measure]:
    """Every arm has its own models, and a visit's models take in all the earlier visits."""
    gammas = {"gamma": [-0.1, 0, 0.1]}
    pairs = [
        ("12 arms", "3 arms", [studies.arms(2000, 2, number) for number in (3, 12)], 32),
        (
            "`nonmonotone`, 30 visits",
            "3 visits",
            [studies.repeated("nonmonotone", 2000, t, **gammas) for t in (3, 30)],
            20,
        ),
    ]
    for what, against, both, most in pairs:
        few, many = in_turn(
            *(partial(getattr(drflow, keys["design"]), frame, **keys) for frame, keys in both), repeats=2
        )
        yield Measure(f"{what}, default models", against, many, few, at_most=most)


def measures() -> Iterator[Measure]:
    yield from growth("rows", [*cross_sections(5000), *panels(5000, 3)], [*cross_sections(50_000), *panels(50_000, 3)])
    yield from growth("visits", panels(2000, 3), panels(2000, 30))
    same = [*cross_sections(2000), *panels(2000, 3)]
    yield from growth("replicates", same, same, (50, 500))
    yield from with_the_default_models()
