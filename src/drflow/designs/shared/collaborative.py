"""What `ctmle` needs from a study, and what it has to tell."""

import numpy as np

from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.study.schema import Learnable
from drflow.errors import NoSolution, listing
from drflow.estimators.collaboration import Search
from drflow.inference.solvers import Array
from drflow.models.cross_fitting import folds_of
from drflow.models.sequential.problem import Problem
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.tables import ResultTable


def search(problem: Problem, rows: Rows, sample: Sample, study: Learnable) -> Search:
    sampling = sample.sampling
    if sampling.cluster is None and isinstance(study.folds, int):
        shares = _subjects_dealt_out(problem, rows, sample, study)
    else:
        (folds,) = folds_of(study.model_copy(update={"repeats": 1}), rows, sample)
        shares = folds == np.unique(folds)[:, None]
    return Search(problem, sampling.weights, float(sampling.subjects.sum()), shares * sampling.weights)


def _subjects_dealt_out(problem: Problem, rows: Rows, sample: Sample, study: Learnable) -> Array:
    """The share (folds, n) of each row's subjects in each fold. It depends on the rows' values, not on their order."""
    step, sampling = problem.steps[0], sample.sampling
    columns = [*step.mechanisms[0].model.taken.matrix.T, *step.model.taken.matrix.T, problem.outcomes[0].values]
    keys = [sampling.weights / sampling.subjects, *columns, step.uncensored, *problem.outcomes[0].design.T]
    # In single precision, as a spline's last digits depend on the order.
    order = np.lexsort([((key - key.min()) / (np.ptp(key) or 1)).astype(np.float32) for key in np.array(keys)])
    expanded = sample.expanded()
    row = np.repeat(np.arange(sampling.size), sampling.subjects.astype(int))
    in_order = np.argsort(np.argsort(order)[row], kind="stable")
    (folds,) = folds_of(study.model_copy(update={"repeats": 1}), rows, expanded.one_to_a_row(in_order))
    return np.array([np.bincount(row[in_order], folds == fold) for fold in np.unique(folds)]) / sampling.subjects


def chosen_terms(search: Search, is_headline: bool) -> Diagnostics:
    try:
        kept = search.chosen.terms
    except NoSolution:
        return Diagnostics()
    rows = [
        {"term": ("Intercept", *stage.terms)[-1], "loss": stage.loss, "cross_validated_loss": loss}
        | {"kept": len(stage.terms) <= len(kept)}
        for stage, loss in search.stages
    ]
    rows += [{"term": term, "kept": False} for term in search.candidates if term not in search.stages[-1][0].terms]
    text = (
        f"Of the propensity model's {len(search.candidates)} terms, ctmle kept {listing(kept) if kept else 'none'}. "
        "Its standard error and bootstrap hold that choice fixed. They count neither how it varies from sample to "
        "sample nor the bias from a confounder that it left out, so its interval can be too narrow. Compare it with "
        "that of tmle."
    )
    note = Note(text, CAUTION, narrows="it does not count the choice of terms" * is_headline)
    return Diagnostics({"ctmle_terms": ResultTable(rows, ["term", "loss", "cross_validated_loss", "kept"])}, [note])
