"""The named learners, and the training of any scikit-learn estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import ThreadpoolController

from drflow.errors import InputError, suggestion
from drflow.numerics import Array
from drflow.study.models import Learner

_RESERVED = ("n_jobs", "random_state", "verbose", "warm_start")
_LARGEST_OPTION = 100_000


def _glm(classify: bool) -> Any:
    from sklearn.linear_model import LinearRegression, LogisticRegression

    return make_pipeline(StandardScaler(), LogisticRegression(C=1e6, max_iter=1000) if classify else LinearRegression())


def _lasso(classify: bool) -> Any:
    from sklearn.linear_model import LassoCV

    from drflow.nuisance.learning.linear import LogisticCV

    return make_pipeline(StandardScaler(), LogisticCV(l1_ratio=1.0) if classify else LassoCV(max_iter=10_000))


def _post_lasso(classify: bool) -> Any:
    from drflow.nuisance.learning.linear import PlugInLasso

    return make_pipeline(StandardScaler(), PlugInLasso(), _glm(classify)[-1])


def _splines(classify: bool) -> Any:
    from sklearn.linear_model import RidgeCV

    from drflow.nuisance.learning.linear import LogisticCV, Splines

    return make_pipeline(Splines(), LogisticCV(l1_ratio=0.0) if classify else RidgeCV(np.logspace(-3, 3, 13)))


def _random_forest(classify: bool) -> Any:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    if classify:
        return RandomForestClassifier(200, min_samples_leaf=10)
    return RandomForestRegressor(200, min_samples_leaf=5, max_features=0.5)


def _gradient_boosting(classify: bool) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    # Overfitted probabilities make wild weights, so the classifier learns more slowly.
    if classify:
        return HistGradientBoostingClassifier(
            learning_rate=0.05, max_depth=2, min_samples_leaf=30, early_stopping=False
        )
    return HistGradientBoostingRegressor(learning_rate=0.1, max_depth=3, min_samples_leaf=10, early_stopping=False)


def _ensemble(classify: bool) -> Any:
    from drflow.nuisance.learning.stacking import Stack

    return Stack(classify)


LEARNERS: dict[str, Callable[[bool], Any]] = {
    "glm": _glm,
    "lasso": _lasso,
    "post_lasso": _post_lasso,
    "splines": _splines,
    "random_forest": _random_forest,
    "gradient_boosting": _gradient_boosting,
    "ensemble": _ensemble,
}


def build(learner: Learner, classify: bool, seed: int) -> Any:
    """A fresh estimator with the study's options. Whatever randomness it has comes from the seed."""
    if not isinstance(learner.learner, str):
        estimator = clone(learner.learner)
    elif learner.learner in LEARNERS:
        estimator = LEARNERS[learner.learner](classify)
    else:
        raise InputError(f"There is no learner {learner.learner!r}. {suggestion(learner.learner, LEARNERS)}")
    parameters = estimator.get_params()
    paths = {path.rpartition("__")[2]: path for path in parameters if not path.endswith(_RESERVED)}
    for name, value in learner.options.items():
        if name not in paths or name in ("memory", "steps", "classify"):
            raise InputError(f"The learner {learner.name} has no option {name!r}. {suggestion(name, paths)}")
        if isinstance(value, int) and value > _LARGEST_OPTION:
            raise InputError(f"The option {name!r} is above the limit of {_LARGEST_OPTION:,}. Lower it.")
        estimator.set_params(**{paths[name]: value})
    unseeded = [path for path, value in parameters.items() if path.endswith("random_state") and value is None]
    return estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))


@dataclass(frozen=True)
class Trained:
    estimator: Any  # None for a constant
    constant: Array  # the mean response, or each level's share
    bounds: tuple[float, float]

    def mean(self, matrix: Array) -> Array:
        if self.estimator is None:
            return np.full(len(matrix), self.constant[-1])
        if is_classifier(self.estimator):
            return self.probabilities(matrix, 2)[:, 1]
        return np.clip(np.ravel(self.estimator.predict(matrix)), *self.bounds)

    def probabilities(self, matrix: Array, classes: int) -> Array:
        found = np.zeros((len(matrix), classes))
        if self.estimator is None:
            found[:, : len(self.constant)] = self.constant
        else:
            found[:, self.estimator.classes_.astype(int)] = self.estimator.predict_proba(matrix)
        return found


_THREADS = ThreadpoolController()


def train(
    learner: Learner, family: str, matrix: Array, response: Array, weights: Array, seed: int, name: str
) -> Trained:
    """`family` may also be multinomial."""
    bounds = {"binomial": (0.0, 1.0), "poisson": (0.0, np.inf)}.get(family, (-np.inf, np.inf))
    several, whole = family == "multinomial", bool(np.isin(response, (0, 1)).all())
    estimator = build(learner, several or (family == "binomial" and whole), seed)
    if not matrix.shape[1] or np.ptp(response) == 0:
        sums = np.bincount(response.astype(int), weights) if several else np.array([weights @ response])
        return Trained(None, sums / weights.sum(), bounds)
    if is_classifier(estimator) != several and family != "binomial":
        raise InputError(f"The {name} needs a {'classifier' if several else 'regressor'}, which {learner.name} is not.")
    if is_classifier(estimator):
        if not hasattr(estimator, "predict_proba"):
            raise InputError(
                f"The {name} needs probabilities, which {learner.name} does not give. Use another learner."
            )
        if not several and not whole:
            # A risk p becomes an event of weight p and a non-event of weight 1 - p.
            matrix, weights = (
                np.vstack([matrix, matrix]),
                np.concatenate([weights * response, weights * (1 - response)]),
            )
            response = np.repeat([1, 0], len(response))
        response = response.astype(int)
    try:
        # OpenMP's limit holds for one thread only, so each fold's thread sets it again.
        with _THREADS.limit(limits=1, user_api="openmp"):
            return Trained(fit(estimator, matrix, response, weights), np.empty(0), bounds)
    except (ValueError, TypeError) as error:
        raise InputError(f"The {name} could not be fitted by {learner.name}: {error}") from None


def fit(estimator: Any, matrix: Array, response: Array, weights: Array) -> Any:
    if np.ptp(weights) == 0:
        return estimator.fit(matrix, response)
    final, prefix = estimator, ""
    while isinstance(final, Pipeline):
        final, prefix = final[-1], f"{prefix}{final.steps[-1][0]}__"
    if not has_fit_parameter(final, "sample_weight"):
        raise ValueError("it takes no sample weights, which this study needs. Use another learner.")
    return estimator.fit(matrix, response, **{f"{prefix}sample_weight": weights / weights.mean()})
