"""What each estimator costs beside its design's headline, in a replicate and in a whole analysis."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

import drflow
from benchmarks import studies
from benchmarks.harness import Measure, in_turn, replicates_of
from drflow.designs import DESIGNS
from drflow.designs.point_treatment.spec import DEFAULTS

# So many replicates all but fill the last batch of every estimator.
REPLICATES = 250
QUICK = (*(name for name in DEFAULTS if name not in ("aipw", "rotnitzky")), "tmle", "wls", "bang_robins")
SLOW = ("rotnitzky", "cao")
OTHER_DESIGNS = (
    *(partial(studies.with_gaps, design, 2000, 10) for design in ("missing_outcome", "shadow", "missing_covariate")),
    partial(studies.repeated, "dropout", 2000, 4),
    partial(studies.repeated, "nonmonotone", 2000, 4, gamma=0.1),
    partial(studies.changing, 2000, 4),
)


def replicates(family: str, names: tuple[str, ...], at_most: float) -> Iterator[Measure]:
    frame, keys = studies.arms(20_000, 30, binary=family == "binary")
    runs = [replicates_of(frame, estimators=name, **keys) for name in (*names, "aipw")]
    *times, aipw = (each / REPLICATES for each in in_turn(*(partial(run, REPLICATES) for run in runs), repeats=3))
    for name, ours in zip(names, times, strict=True):
        yield Measure(f"`{name}` replicate, 20,000 x 30, {family}", "an AIPW replicate", ours, aipw, at_most=at_most)


def default_study(family: str, at_most: float) -> Measure:
    frame, keys = studies.arms(20_000, 30, binary=family == "binary")
    runs = (partial(drflow.point_treatment, frame, **keys | own) for own in ({}, {"estimators": "aipw"}))
    work = f"The default estimators with their errors, 20,000 x 30, {family}"
    return Measure(work, "AIPW alone", *in_turn(*runs, repeats=3), at_most=at_most)


def defaults_of(frame: pd.DataFrame, keys: dict, family: str) -> Iterator[Measure]:
    names = DESIGNS[keys["design"]].defaults
    runs = [partial(replicates_of(frame, estimators=name, **keys), REPLICATES) for name in names]
    times = [each / REPLICATES for each in in_turn(*runs, repeats=2)]
    for name, ours in zip(names[1:], times[1:], strict=True):
        yield Measure(f"`{name}` replicate, `{keys['design']}`, {family}", f"`{names[0]}`", ours, times[0])


def measures() -> Iterator[Measure]:
    for family, at_most in (("Gaussian", 10), ("binary", 25)):
        yield from replicates(family, QUICK, 2.5)
        yield from replicates(family, SLOW, at_most)
        yield default_study(family, at_most)
    for make in OTHER_DESIGNS:
        for family in ("Gaussian", "binary"):
            yield from defaults_of(*make(binary=family == "binary"), family)
    yield from defaults_of(*studies.events(2000, 50), "times to an event")
