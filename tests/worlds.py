"""Simulated data whose truth is known. None is symmetric in the treatment, which could hide a wrong estimator."""

import numpy as np
import pandas as pd

RIGHT = "x + z + I(x**2)"
WRONG = "x + z"


def expit(value):
    return 1 / (1 + np.exp(-value))


def draw_outcome(random, predictor, family):
    """The outcomes, and their means."""
    if family == "binomial":
        mean = expit(predictor - 1)
        return (random.random(len(mean)) < mean) * 1.0, mean
    if family == "poisson":
        mean = np.exp(predictor / 2)
        return random.poisson(mean) * 1.0, mean
    return predictor + random.normal(size=len(predictor)), predictor


def covariates(random, size):
    return random.uniform(-1.5, 1.5, size), random.integers(2, size=size) * 1.0


def missing(size, family="gaussian", seed=0):
    """`truth` is each row's mean."""
    random = np.random.default_rng(seed)
    x, z = covariates(random, size)
    y, mean = draw_outcome(random, 0.5 * x + 0.7 * z + x**2, family)
    observed = random.random(size) < expit(1.2 + 0.4 * x + 0.4 * z - 0.9 * x**2)
    return pd.DataFrame({"x": x, "z": z, "y": np.where(observed, y, np.nan), "truth": mean})


def treated(size, family="gaussian", levels=2, lost=False, seed=0):
    """`truth0`, `truth1`, ... are each row's means under each level."""
    random = np.random.default_rng(seed)
    x, z = covariates(random, size)
    utility = np.array([0 * x, -0.9 + 0.4 * x + 0.3 * z + 0.8 * x**2, 0.3 - 0.3 * x - 0.5 * x**2][:levels])
    a = (utility + random.gumbel(size=utility.shape)).argmax(axis=0)
    frame = pd.DataFrame({"x": x, "z": z, "a": a, "y": np.nan})
    for level in range(levels):
        y, frame[f"truth{level}"] = draw_outcome(
            random, 0.5 * x + level * (0.3 + 0.5 * z + 0.4 * x) + 0.8 * x**2, family
        )
        frame.loc[a == level, "y"] = y[a == level]
    if lost:
        frame.loc[random.random(size) > expit(1.8 - 0.4 * a + 0.5 * x - 0.7 * x**2), "y"] = np.nan
    return frame


def dosed(size, seed=0):
    """E(Y_a) = 1.1 + 2 a."""
    random = np.random.default_rng(seed)
    x, z = covariates(random, size)
    a = 0.2 * x + 0.2 * z + 0.5 * x**2 + random.normal(size=size)
    return pd.DataFrame({"x": x, "z": z, "a": a, "y": 2 * a + 0.5 * x + 0.7 * z + x**2 + random.normal(size=size)})


def with_units(frame, seed=0):
    random = np.random.default_rng(seed)
    size = len(frame)
    return frame.assign(w=random.uniform(0.5, 2, size), n=random.integers(1, 4, size), site=np.arange(size) // 4)


def dropout_visits(wrong=None):
    """Models for `trial_with_dropout`."""
    visits = []
    for t in (1, 2, 3):
        terms = f"arm + l{t - 1}" + (f" + y{t - 1}" if t > 1 else "")
        models = {f"{key}_model": terms + f" + I(l{t - 1}**2)" * (key != wrong) for key in ("propensity", "outcome")}
        visits.append({"outcome": f"y{t}"} | models)
    return visits


def treatment_visits(wrong=None, number=3):
    """Models for `changing_treatment`."""
    visits = []
    for t in range(1, number + 1):
        square, earlier = f" + I(l{t}**2)", [f"a{k}" for k in range(1, t)]
        propensity = " + ".join([f"l{t}", f"I(2 / (1 + exp(-2 * s{t})))", *earlier[-1:]]) + square * (
            wrong != "propensity"
        )
        outcome = f"z * ({' + '.join([*earlier, f'a{t}'])}) + l{t} + s{t}" + square * (wrong != "outcome")
        visits.append({"treatment": f"a{t}", "propensity_model": propensity, "outcome_model": outcome})
    return visits


def lengthened(frame, stems, seed=0):
    """Shuffled long data, without the rows of missed visits."""
    long = pd.wide_to_long(frame.assign(id=range(len(frame))), stems, "id", "t").reset_index()
    return long.dropna(subset=stems, how="all").sample(frac=1, random_state=seed)
