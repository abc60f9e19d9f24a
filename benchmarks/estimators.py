"""What each estimator costs beside AIPW, in a replicate and in a whole analysis of a point treatment."""

from collections.abc import Iterator
from functools import partial

import drflow
from benchmarks.harness import Measure, in_turn, replicates_of, table
from drflow.designs.point_treatment.spec import DEFAULTS

# So many replicates all but fill the last batch of every estimator.
REPLICATES = 144
QUICK = (*(name for name in DEFAULTS if name not in ("aipw", "rotnitzky")), "tmle", "wls", "bang_robins")
SLOW = ("rotnitzky", "cao")


def study(rows: int, columns: int, family: str) -> tuple:
    frame, names = table(rows, columns)
    frame = frame.assign(y=1.0 * (frame.y > 0.5)) if family == "binary" else frame
    return frame[[*names, "a", "y"]], {"outcome": "y", "treatment": "a", "covariates": names}


def replicates(family: str, names: tuple[str, ...], at_most: float, repeats: int) -> Iterator[Measure]:
    frame, keys = study(20_000, 30, family)
    runs = [replicates_of(frame, design="point_treatment", estimators=name, **keys) for name in (*names, "aipw")]
    *times, aipw = (each / REPLICATES for each in in_turn(*(partial(run, REPLICATES) for run in runs), repeats=repeats))
    for name, ours in zip(names, times, strict=True):
        yield Measure(f"`{name}` replicate, 20,000 x 30, {family}", "an AIPW replicate", ours, aipw, at_most=at_most)


def default_study(family: str, at_most: float) -> Measure:
    frame, keys = study(20_000, 30, family)
    runs = (partial(drflow.point_treatment, frame, **keys | own) for own in ({}, {"estimators": "aipw"}))
    work = f"The default estimators with their errors, 20,000 x 30, {family}"
    return Measure(work, "AIPW alone", *in_turn(*runs, repeats=3), at_most=at_most)


def measures() -> Iterator[Measure]:
    for family, at_most in (("Gaussian", 10), ("binary", 25)):
        yield from replicates(family, QUICK, 2.5, repeats=3)
        yield from replicates(family, SLOW, at_most, repeats=1)
        yield default_study(family, at_most)
