"""How `ctmle` chooses the terms of its propensity model.

A path starts from the intercept, and adds the term whose targeted fit m* has the least loss,

    sum (Y - m*)^2 + En[w^2 (Y - m*)^2].

The second part is about n times the estimate's variance, which an instrument raises without improving the fit. When no
term lowers the loss, the last m* becomes the fit that is targeted. Each fold has its own path, on the other rows,
and the number of terms is the one with the least loss on the rows held out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from drflow.errors import NoSolution
from drflow.estimators.tmle import targeted
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.regression import OBSERVED, DesignMatrix, GroupFit, Prediction, group_transform
from drflow.models.sequential.problem import Problem, Step
from drflow.models.sequential.recursion import Regression

# The search ends after so many terms in a row have not lowered the cross-validated loss.
PATIENCE = 5


@dataclass(frozen=True)
class Stage:
    """A point on a path."""

    terms: tuple[str, ...]  # in the order in which they were added
    earlier: tuple[tuple[str, ...], ...]  # the models that the fit was targeted with before
    start: Prediction  # the fit after those
    fit: Prediction  # and after this one
    loss: float
    held_out: Array  # the two sums of the loss, on the other rows


@dataclass(frozen=True)
class Search:
    problem: Problem
    weights: Array
    subjects: float
    folds: Array  # (folds, n): the case weights that each holds out

    @cached_property
    def candidates(self) -> list[str]:
        return [term for term in dict.fromkeys(self.problem.steps[0].mechanisms[0].model.terms) if term]

    @cached_property
    def stages(self) -> list[tuple[Stage, float]]:
        """The full sample's path, with each stage's cross-validated loss."""
        paths = [self._path(held_out) for held_out in (0 * self.weights, *self.folds)]
        found: list[tuple[Stage, float]] = []
        for whole, *folds in zip(*paths, strict=False):
            found.append((whole, self._loss(np.sum([fold.held_out for fold in folds], axis=0), self.weights)))
            if len(found) - np.argmin([loss for _, loss in found]) > PATIENCE:
                break
        if not np.isfinite([loss for _, loss in found]).any():
            raise NoSolution("Its models have no solution without one of the folds. Use fewer terms, or more 'folds'.")
        return found

    @cached_property
    def chosen(self) -> Stage:
        """Of those that differ only by rounding error, the first."""
        least = min(loss for _, loss in self.stages)
        return next(stage for stage, loss in self.stages if loss <= least * (1 + 1e-9))

    @cached_property
    def steps(self) -> list[Step]:
        steps = [self._step(terms) for terms in (*self.chosen.earlier, self.chosen.terms)]
        return [replace(s, mechanisms=[s.mechanisms[0].fitted(self.weights), *s.mechanisms[1:]]) for s in steps]

    def _path(self, held_out: Array) -> Iterator[Stage]:
        batch = Batch(np.maximum(self.weights - held_out, 0)[None])
        stage = self._tried(batch, held_out, (), (), self.problem.steps[0].model.refit(batch).prediction)
        while np.isfinite(stage.loss):
            yield stage
            if not (longer := [(*stage.terms, term) for term in self.candidates if term not in stage.terms]):
                return
            best = self._best(batch, held_out, longer, stage.earlier, stage.start)
            if best.loss >= stage.loss:
                best = self._best(batch, held_out, longer, (*stage.earlier, stage.terms), stage.fit)
            stage = best

    def _best(
        self,
        batch: Batch,
        held_out: Array,
        choices: Sequence[tuple[str, ...]],
        earlier: tuple[tuple[str, ...], ...],
        start: Prediction,
    ) -> Stage:
        return min((self._tried(batch, held_out, terms, earlier, start) for terms in choices), key=lambda s: s.loss)

    def _tried(
        self,
        batch: Batch,
        held_out: Array,
        terms: tuple[str, ...],
        earlier: tuple[tuple[str, ...], ...],
        start: Prediction,
    ) -> Stage:
        # A batch keeps all its fits, so each trial has its own. The response model is the same in them all.
        trial, problem = Batch(batch.weights), replace(self.problem, steps=[self._step(terms)])
        for mechanism in problem.steps[0].mechanisms[1:]:
            trial.once(partial(mechanism.probability, batch), mechanism)
        (outcome,) = problem.outcomes
        fit = targeted(Regression(trial, problem, outcome, 0, outcome.values), start)
        squares = problem.steps[0].uncensored * (outcome.values - fit.at(OBSERVED)[0]) ** 2
        sums = np.array([squares, squares * problem.weights(trial)[0][0] ** 2])
        loss = self._loss(sums @ batch.weights[0], batch.weights[0])
        return Stage(terms, earlier, start, fit, loss, sums @ held_out)

    def _loss(self, sums: Array, weights: Array) -> float:
        """For each subject, so that the scale of the case weights does not matter."""
        (squares, weighted_squares), mass = sums, weights.sum()
        loss = (squares + weighted_squares / (self.subjects * mass / self.weights.sum())) / mass
        return float(loss) if np.isfinite(loss) else np.inf

    def _step(self, terms: Sequence[str]) -> Step:
        """With an intercept and these terms in the first mechanism, which is not yet fitted."""
        step = self.problem.steps[0]
        mechanism, *others = step.mechanisms
        model, used = mechanism.model, [term in terms for term in mechanism.model.terms]
        matrix = np.vstack([np.ones(len(self.weights)), model.taken.matrix.T[used]]).T
        taken = DesignMatrix(matrix, model.taken.fit_groups)
        parts = [
            GroupFit(part.label, part.rows, group_transform(taken, [], group, part.rows)[0])
            for group, part in enumerate(model.group_fits)
        ]
        smaller = replace(
            model, taken=taken, counterfactuals=[taken] * len(model.counterfactuals), group_fits=parts,
            columns=["Intercept", *compress(model.columns, used)], terms=["", *compress(model.terms, used)],
        )  # fmt: skip
        return replace(step, mechanisms=[mechanism.with_model(smaller), *others])
