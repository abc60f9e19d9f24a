"""The named learners, and the training of any scikit-learn estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, PoissonRegressor, RidgeCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import ThreadpoolController

from drflow.data.study.models import Learner
from drflow.errors import InputError, suggestion
from drflow.inference.solvers import Array
from drflow.models.learning.generalised import PenalisedCV, Unpenalised
from drflow.models.learning.linear import LogisticCV, PlugInLasso, Splines
from drflow.results.notes import CAUTION, Note

_RESERVED = ("n_jobs", "random_state", "verbose", "warm_start")
_LARGEST_OPTION = 100_000
# Each learner is made for a kind of response: a family, or "fraction" for binomial responses between 0 and 1.
_LEVELS = ("binomial", "multinomial")


def _family(kind: str) -> str:
    return "binomial" if kind == "fraction" else kind


def _glm(kind: str) -> Any:
    if kind == "poisson":
        return make_pipeline(StandardScaler(), Unpenalised(kind))
    model = LinearRegression() if kind == "gaussian" else LogisticRegression(C=1e6, max_iter=1000)
    return make_pipeline(StandardScaler(), model)


def _lasso(kind: str) -> Any:
    if kind == "gaussian":
        return make_pipeline(StandardScaler(), LassoCV(max_iter=10_000))
    model = LogisticCV(l1_ratio=1.0) if kind == "multinomial" else PenalisedCV(_family(kind))
    return make_pipeline(StandardScaler(), model)


def _post_lasso(kind: str) -> Any:
    if kind in _LEVELS or kind == "gaussian":
        return make_pipeline(StandardScaler(), PlugInLasso(), _glm(kind)[-1])
    return make_pipeline(StandardScaler(), PlugInLasso(_family(kind)), Unpenalised(_family(kind)))


def _splines(kind: str) -> Any:
    if kind == "gaussian":
        return make_pipeline(Splines(), RidgeCV(np.logspace(-3, 3, 13)))
    model = LogisticCV(l1_ratio=0.0) if kind in _LEVELS else PenalisedCV(_family(kind), l1_ratio=0.0)
    return make_pipeline(Splines(), model)


def _random_forest(kind: str) -> Any:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    from drflow.models.learning.count_trees import CountForest

    if kind in _LEVELS:
        return RandomForestClassifier(200, min_samples_leaf=10)
    if kind == "poisson":
        return CountForest(200, criterion="poisson", min_samples_leaf=5, max_features=0.5)
    # For fractions, squared error chooses the splits that the classifier's Gini impurity would.
    return RandomForestRegressor(200, min_samples_leaf=5, max_features=0.5)


def _gradient_boosting(kind: str) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    from drflow.models.learning.count_trees import CountBoosting

    # Overfitted probabilities make wild weights, so the classifier learns more slowly.
    if _family(kind) in _LEVELS:
        return HistGradientBoostingClassifier(
            learning_rate=0.05, max_depth=2, min_samples_leaf=30, early_stopping=False
        )
    steps = {"learning_rate": 0.1, "max_depth": 3, "min_samples_leaf": 10, "early_stopping": False}
    return CountBoosting("poisson", **steps) if kind == "poisson" else HistGradientBoostingRegressor(**steps)


def _ensemble(kind: str) -> Any:
    from drflow.models.learning.stacking import Stack

    return Stack(_family(kind))


LEARNERS: dict[str, Callable[[str], Any]] = {
    "glm": _glm,
    "lasso": _lasso,
    "post_lasso": _post_lasso,
    "splines": _splines,
    "random_forest": _random_forest,
    "gradient_boosting": _gradient_boosting,
    "ensemble": _ensemble,
}


def build(learner: Learner, kind: str, seed: int) -> Any:
    """A fresh estimator with the study's options. Whatever randomness it has comes from the seed."""
    if not isinstance(learner.learner, str):
        estimator = clone(learner.learner)
    elif learner.learner in LEARNERS:
        estimator = LEARNERS[learner.learner](kind)
    else:
        raise InputError(f"There is no learner {learner.learner!r}. {suggestion(learner.learner, LEARNERS)}")
    parameters = estimator.get_params()
    paths = {path.rpartition("__")[2]: path for path in parameters if not path.endswith(_RESERVED)}
    for name, value in learner.options.items():
        if name not in paths or name in ("memory", "steps", "family"):
            raise InputError(f"The learner {learner.name} has no option {name!r}. {suggestion(name, paths)}")
        if isinstance(value, int) and value > _LARGEST_OPTION:
            raise InputError(f"The option {name!r} is above the limit of {_LARGEST_OPTION:,}. Lower it.")
        estimator.set_params(**{paths[name]: value})
    unseeded = [path for path, value in parameters.items() if path.endswith("random_state") and value is None]
    return estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))


def family_notes(learner: Learner, family: str) -> list[Note]:
    """What to say of a learner that was chosen, or set up, to ignore the family."""
    if isinstance(learner.learner, str) and family != "poisson":
        return []
    estimator = build(learner, family, 0)
    final = _steps(estimator)[-1][1]
    options = {path.rpartition("__")[2]: value for path, value in final.get_params().items()}
    if family == "poisson" and not (
        isinstance(final, PoissonRegressor)
        or options.get("power") == 1
        or any("poisson" in str(options.get(key)).lower() for key in ("family", "loss", "criterion", "objective"))
    ):
        text = (
            f"The outcome is a count, but {learner.name} is not set to a Poisson loss. It is fitted by its own loss, "
            "and any negative prediction is raised to 0. Give it a Poisson loss, or use a named learner as it comes."
        )
        return [Note(text, CAUTION)]
    if family == "binomial" and not is_classifier(estimator):
        text = (
            f"{learner.name} is a regressor, so it fits probabilities by its own loss, and any prediction beyond 0 or "
            "1 is moved to that bound. Use a classifier."
        )
        return [Note(text, CAUTION)]
    return []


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
        probabilities = np.zeros((len(matrix), classes))
        if self.estimator is None:
            probabilities[:, : len(self.constant)] = self.constant
        else:
            probabilities[:, self.estimator.classes_.astype(int)] = self.estimator.predict_proba(matrix)
        return probabilities


_THREADS = ThreadpoolController()


def train(
    learner: Learner, family: str, matrix: Array, response: Array, weights: Array, seed: int, name: str
) -> Trained:
    """`family` may also be multinomial."""
    bounds = {"binomial": (0.0, 1.0), "poisson": (0.0, np.inf)}.get(family, (-np.inf, np.inf))
    several, whole = family == "multinomial", bool(np.isin(response, (0, 1)).all())
    estimator = build(learner, "fraction" if family == "binomial" and not whole else family, seed)
    weights = weights / weights.mean() if np.ptp(weights) else np.ones(len(weights))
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
            matrix = np.vstack([matrix, matrix])
            weights = np.concatenate([weights * response, weights * (1 - response)])
            response = np.repeat([1, 0], len(response))
        response = response.astype(int)
    try:
        # OpenMP's limit holds for one thread only, so each fold's thread sets it again.
        with _THREADS.limit(limits=1, user_api="openmp"):
            return Trained(fit(estimator, matrix, response, weights), np.empty(0), bounds)
    except (ValueError, TypeError) as error:
        raise InputError(f"The {name} could not be fitted by {learner.name}: {error}") from None


def fit(estimator: Any, matrix: Array, response: Array, weights: Array) -> Any:
    """The weights go to every step of a pipeline that takes them. Its last step must."""
    if np.ptp(weights) == 0:
        return estimator.fit(matrix, response)
    steps = _steps(estimator)
    weighted = [prefix for prefix, step in steps if has_fit_parameter(step, "sample_weight")]
    if steps[-1][0] not in weighted:
        raise ValueError("it takes no sample weights, which this study needs. Use another learner.")
    # A constant column's weighted variance can round below 0. StandardScaler takes its root, and then sets that aside.
    with np.errstate(invalid="ignore"):
        return estimator.fit(matrix, response, **{f"{prefix}sample_weight": weights for prefix in weighted})


def _steps(estimator: Any, prefix: str = "") -> list[tuple[str, Any]]:
    """What is fitted, in order, each with the prefix that takes an argument to it."""
    if not isinstance(estimator, Pipeline):
        return [(prefix, estimator)] if hasattr(estimator, "fit") else []
    return [inner for name, step in estimator.steps for inner in _steps(step, f"{prefix}{name}__")]
