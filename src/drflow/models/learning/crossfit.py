"""Cross-fitting: each fold is predicted by learners that never saw it, at any step of the recursion."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from drflow.data.study.models import Learner
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.models.learning.learned import Learned
from drflow.models.learning.learners import Trained, family_notes, train
from drflow.models.regression import DesignMatrix
from drflow.results.notes import ModelName, Note

Key = tuple[int, int] | None
# The `shares` of each regime mixture.
Shares = Sequence[Sequence[Sequence[Array | float]] | None]


@dataclass(frozen=True)
class Task:
    """One step's regression. With `classes`, the response is a level's number, and it predicts probabilities."""

    name: ModelName
    formula: str
    family: str
    learner: Learner
    taken: DesignMatrix
    counterfactuals: Sequence[DesignMatrix]
    labels: Sequence[str]  # of the groups
    fitted: Array
    notes: list[Note]
    classes: int = 0

    def predictions(self, response: Array, training: Array, wanted: Array, weights: Array, seed: int) -> Array:
        """(1 + levels, n), at the rows `wanted`."""
        predicted = np.zeros((1 + (self.classes or len(self.counterfactuals)), len(response)))
        name, matrix = str(self.name), self.taken.matrix
        for group, label in enumerate(self.labels):
            rows = self.fitted & self.taken.within(group)
            if not rows.any():
                continue
            if not (rows := rows & training).any():
                raise InputError(f"The {name} has no rows to learn from among {label or 'a fold'}. Merge rare levels.")
            model = train(self.learner, self.family, matrix[rows], response[rows], weights[rows], seed, name)
            if self.classes:
                predicted[1:, wanted] = model.probabilities(matrix[wanted], self.classes).T
            else:
                self._fill_in_means(predicted, model, group, wanted)
        if self.classes:
            predicted[0] = np.take_along_axis(predicted[1:], response.astype(int)[None], axis=0)[0]
        return predicted

    def _fill_in_means(self, predicted: Array, model: Trained, group: int, wanted: Array) -> None:
        designs = [self.taken, *self.counterfactuals]
        # Levels often share a matrix, and differ only in who belongs to the group.
        for matrix in {id(design.matrix): design.matrix for design in designs}.values():
            users = {at: design.within(group) & wanted for at, design in enumerate(designs) if design.matrix is matrix}
            if (rows := np.any(list(users.values()), axis=0)).any():
                means = model.mean(matrix[rows])
                for at, members in users.items():
                    predicted[at, members] = means[members[rows]]


def cross_fit(
    tasks: Sequence[Task], outcomes: Mapping[int, Array], shares: Shares, folds: Array, weights: Array, seed: int
) -> list[Learned]:
    """`outcomes` gives the response of each step at which a recursion starts."""
    splits = [(repeat, split == fold) for repeat, split in enumerate(folds) for fold in np.unique(split)]
    threads = int(os.environ.get("DRFLOW_THREADS", "1")) if all(_thread_safe(task.learner) for task in tasks) else 1
    # One thread inside each learner, so that the number of cores cannot change a sum's order.
    with threadpool_limits(1):
        results = Parallel(threads, prefer="threads", return_as="generator")(
            delayed(_one_fold)(tasks, outcomes, shares, held_out, weights, seed) for _, held_out in splits
        )
        stored: list[dict[Key, Array]] = [{} for _ in tasks]
        for (repeat, held_out), result in zip(splits, results, strict=True):
            for (step, key), values in result.items():
                whole = stored[step].setdefault(key, np.zeros((len(folds), len(values), len(held_out))))
                whole[repeat][:, held_out] = values
    return [
        Learned(
            task.name, task.formula, task.family, task.learner.name, np.nan_to_num(outcomes.get(step, 0 * weights)),
            task.fitted, stored[step], folds, task.notes + family_notes(task.learner, task.family),
        )
        for step, task in enumerate(tasks)
    ]  # fmt: skip


def _thread_safe(learner: Learner) -> bool:
    """liblinear and libsvm keep one random stream for all threads, and the user's own estimator may hold either."""
    return isinstance(learner.learner, str) and learner.options.get("solver") != "liblinear"


def _one_fold(
    tasks: Sequence[Task], outcomes: Mapping[int, Array], shares: Shares, held_out: Array, weights: Array, seed: int
) -> dict[tuple[int, Key], Array]:
    def predict(step: int, response: Array) -> Array:
        wanted = np.ones_like(held_out) if step else held_out
        return tasks[step].predictions(response, ~held_out, wanted, weights, seed)

    predictions: dict[tuple[int, Key], Array] = {}
    for last, outcome in outcomes.items():
        final = predict(last, np.nan_to_num(outcome))
        predictions[last, None] = final[:, held_out]
        for number, mixture in enumerate(shares):
            values = final
            for step in reversed(range(last)):
                parts = [1.0] if mixture is None else mixture[step + 1]
                values = predict(step, add([part * values[1 + level] for level, part in enumerate(parts)]))
                predictions[step, (last, number)] = values[:, held_out]
    return predictions
