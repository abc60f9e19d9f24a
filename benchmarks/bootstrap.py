"""The cost of a bootstrap replicate, with both models refitted. It includes the two specification tests' estimators."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import statsmodels.api as sm

import drflow
from benchmarks.harness import Measure, in_turn, per_replicate, replicates_of, seconds, table
from drflow.inference.resampling import SamplingDesign
from drflow.runs.simulation.generators.shadow import shadow_variable
from drflow.runs.simulation.generators.vansteelandt_2007 import vansteelandt_1
from drflow.runs.simulation.generators.visits import trial_with_dropout


def statsmodels_aipw(x: np.ndarray, a: np.ndarray, y: np.ndarray) -> float:
    p = sm.Logit(a, x).fit(disp=0).predict()
    treated, untreated = (sm.OLS(y[a == arm], x[a == arm]).fit().predict(x) for arm in (1, 0))
    return np.mean(treated - untreated + a * (y - treated) / p - (1 - a) * (y - untreated) / (1 - p))


def against_statsmodels(rows: int, columns: int, ours: int, theirs: int, target: float) -> Measure:
    frame, names = table(rows, columns)
    run = replicates_of(
        frame, design="point_treatment", outcome="y", treatment="a", covariates=names, estimators="aipw"
    )
    x, a, y = sm.add_constant(frame[names].to_numpy()), frame.a.to_numpy(), frame.y.to_numpy()
    resamples = [np.repeat(np.arange(rows), own.astype(int)) for own in SamplingDesign(rows).resample(1, range(theirs))]

    def loop() -> list[float]:
        return [statsmodels_aipw(x[own], a[own], y[own]) for own in resamples]

    np.testing.assert_allclose(run(ours).terms["aipw"][0][:theirs, 2], loop(), rtol=0, atol=1e-8)
    work = f"AIPW replicate, {rows:,} x {columns}"
    times = in_turn(lambda: run(ours), loop)
    return Measure(work, "statsmodels on resampled rows", times[0] / ours, times[1] / theirs, target)


def against_a_loop(design: str, frame, **keys) -> Measure:
    random = np.random.default_rng(0)

    def loop() -> None:
        for _ in range(5):
            getattr(drflow, design)(frame.sample(frac=1, replace=True, random_state=random), **keys)

    ours = per_replicate(frame, 150, design=design, **keys)
    return Measure(
        f"`{design}` replicate, {len(frame):,} subjects", f"a loop over `drflow.{design}`", ours, seconds(loop) / 5, 5
    )


def measures() -> Iterator[Measure]:
    yield against_statsmodels(1566, 20, 1000, 50, 16)
    yield against_statsmodels(20_000, 30, 150, 5, 17)
    yield against_statsmodels(100_000, 50, 60, 2, 44)

    frame, names = table(1566, 20)
    keys = {"design": "missing_outcome", "outcome": "partial", "covariates": names}
    runs = (partial(replicates_of(frame, estimators=name, **keys), 1000) for name in ("rotnitzky", "aipw"))
    ours, theirs = (each / 1000 for each in in_turn(*runs))
    yield Measure("`rotnitzky` replicate for a mean, 1,566 x 20", "our AIPW replicate", ours, theirs, at_most=6)

    random = np.random.default_rng(0)
    visits = [{"outcome": f"y{visit}"} for visit in (1, 2, 3)]
    yield against_a_loop(
        "dropout", trial_with_dropout(random, 1500), visits=visits, covariates=["arm", "l0"], estimators="aipw"
    )
    keys = {"visits": [{"outcome": f"Y{visit}"} for visit in (1, 2, 3, 4)], "covariates": "X", "gamma": -0.3}
    yield against_a_loop("nonmonotone", vansteelandt_1(random, 1500, -0.3), estimators="multiply_robust", **keys)
    keys = {"outcome": "Y", "shadow": "Z", "covariates": ["X1", "X2"], "estimators": "aipw"}
    yield against_a_loop("shadow", shadow_variable(random, 1500), **keys)
