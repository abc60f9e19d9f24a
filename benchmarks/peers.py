"""From a DataFrame to an estimate and its standard error. drflow's diagnostics wait until they are asked for."""

from collections.abc import Iterator
from functools import partial

import cleverly
import doubleml
import numpy as np
import pandas as pd
import statsmodels.api as sm
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_aipw
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from statsmodels.treatment.treatment_effects import TreatmentEffect

import drflow
from benchmarks.harness import Measure, in_turn, seconds, table


def ours(frame: pd.DataFrame, names: list[str], **keys) -> np.ndarray:
    result = drflow.point_treatment(frame, outcome="y", treatment="a", covariates=names, estimators="aipw", **keys)
    return result.estimates[["estimate", "std_error"]].to_numpy()[-1]


def with_statsmodels(frame: pd.DataFrame, names: list[str]) -> None:
    x = sm.add_constant(frame[names].to_numpy())
    selection = sm.Logit(frame.a.to_numpy(), x).fit(disp=0)
    TreatmentEffect(sm.OLS(frame.y.to_numpy(), x), frame.a.to_numpy(), results_select=selection).aipw()


def with_delicatessen(frame: pd.DataFrame, names: list[str]) -> None:
    w, a, y = sm.add_constant(frame[names].to_numpy()), frame.a.to_numpy(), frame.y.to_numpy()
    x, x1, x0 = (np.hstack([w * own, w * (1 - own)]) for own in (a[:, None], 1, 0))
    fit = MEstimator(lambda theta: ee_aipw(theta, y=y, A=a, W=w, X=x, X1=x1, X0=x0), init=[0.0] * (3 + 3 * w.shape[1]))
    fit.estimate()
    np.testing.assert_allclose(ours(frame, names), [fit.theta[0], np.sqrt(fit.variance[0, 0])], rtol=1e-3)


def with_cleverly(frame: pd.DataFrame, names: list[str]) -> None:
    study = cleverly.CausalStudy(
        frame, design=cleverly.PointTreatment(outcome="y", treatment="a", adjustment=tuple(names))
    )
    learners = {"outcome_learner": LinearRegression(), "treatment_learner": LogisticRegression(max_iter=1000)}
    study.identify(cleverly.ATE(reference=0)).estimate(**learners, cross_fit=False, random_state=1)


def with_doubleml(frame: pd.DataFrame, names: list[str], outcome=None, propensity=None) -> np.ndarray:
    data = doubleml.DoubleMLData(frame[[*names, "a", "y"]], "y", "a", names)
    learners = (LinearRegression(), LogisticRegression(max_iter=1000)) if outcome is None else (outcome, propensity)
    model, folds = doubleml.DoubleMLIRM(data, *learners, draw_sample_splitting=False), frame.fold.to_numpy()
    model.set_sample_splitting([(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)]).fit()
    return np.array([model.coef[0], model.se[0]])


def measures() -> Iterator[Measure]:
    for rows in (1566, 20_000, 200_000):
        frame, names = table(rows, 20)
        frame["fold"] = np.arange(rows) % 5
        peers = [
            ("cleverly, linear, no cross-fitting", with_cleverly, 2, 15),
            ("DoubleML, linear", with_doubleml, 1, 3),
        ]
        if rows == 20_000:
            peers += [
                ("statsmodels `TreatmentEffect`", with_statsmodels, 100, 1),
                ("delicatessen", with_delicatessen, 100, 1),
            ]
        own = partial(ours, frame, names)
        for name, peer, target, repeats in peers:
            theirs = partial(peer, frame, names)
            # One run of a slow peer is long enough to even out the noise.
            times = in_turn(own, theirs, repeats=repeats) if repeats > 1 else (seconds(own, 10), seconds(theirs, 1))
            yield Measure(f"AIPW with its sandwich, {rows:,} x 20", name, *times, target)

    frame = frame.head(10_000)
    options = {"max_depth": 3, "early_stopping": False, "random_state": 1}
    for kind, outcome, propensity in (
        ("linear learners", LinearRegression(), LogisticRegression(max_iter=1000)),
        ("boosting", HistGradientBoostingRegressor(**options), HistGradientBoostingClassifier(**options)),
    ):
        keys = {"outcome_model": outcome, "propensity_model": propensity, "folds": "fold", "truncate": 0.01}
        both = partial(ours, frame, names, **keys), partial(with_doubleml, frame, names, outcome, propensity)
        np.testing.assert_allclose(both[0](), both[1](), atol=1e-8)
        yield Measure(
            f"Cross-fitted {kind}, 10,000 x 20", "DoubleML, same learners and folds", *in_turn(*both, repeats=9), 1
        )
