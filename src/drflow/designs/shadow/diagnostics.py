"""The checks of a shadow-variable analysis: its strength, its roots, its two tests, and the result at random."""

from functools import partial
from typing import Any

import numpy as np

from drflow.designs.shadow.curved import Curved
from drflow.designs.shadow.estimators import aipw_at, outcome_extension, response_extension
from drflow.designs.shadow.problem import SCAN, Shadow
from drflow.diagnostics.specification import suspect_model
from drflow.errors import count
from drflow.estimators.aipw import aipw
from drflow.inference.estimation import Estimable, Estimate, estimate
from drflow.inference.intervals import estimate_rows
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, SERIOUS, Note
from drflow.results.tables import ResultTable

WEAK = 10


def shadow_diagnostics(problem: Shadow, at_random: Estimable, sampling: SamplingDesign, name: str) -> Diagnostics:
    equation = [{"gamma": at / problem.spread, "value": value} for at, value in zip(SCAN, problem.profile, strict=True)]
    checks = Diagnostics({"gamma_equation": ResultTable(equation, ["gamma", "value"])})
    checks += _strength(problem, sampling, name) + _roots(problem) + _tests(problem, sampling) + _tails(problem)
    at_zero = estimate("aipw", aipw, at_random, sampling, sandwich=True)
    rows = estimate_rows(at_zero, None, level=0.95)
    assumptions = Note(
        f"Double robustness does not protect two assumptions: that {name!r} does not affect who is observed, given "
        "the outcome and the covariates; and that the log odds ratio has the form in 'selection', by default linear "
        "in the outcome. The data cannot confirm either: argue for them, and compare with the design 'nonmonotone'.",
        CAUTION,
        caveat="Double robustness does not protect the assumptions about the shadow variable and the odds ratio.",
    )
    table = ResultTable(rows, ["term", "estimate", "std_error"])
    return checks + Diagnostics({"missing_at_random": table}, [assumptions])


def _strength(problem: Shadow, sampling: SamplingDesign, name: str) -> Diagnostics:
    def slope(batch: Batch, _: Any) -> Array:
        slopes = problem.shadow_model.refit(batch).predictor(problem.per_unit_of_outcome)
        return slopes @ (sampling.weights / sampling.weights.sum())[:, None]

    fitted = estimate("", slope, problem, sampling, sandwich=True)
    assert fitted.parameters is not None and fitted.covariance is not None
    value, error = fitted.parameters[0], np.sqrt(fitted.covariance[0, 0])
    row = {"shadow": name, "coefficient_of_outcome": value, "std_error": error, "t": value / error}
    weak = Note(
        f"{name!r} is a weak shadow variable: the outcome's t statistic in its model is {value / error:.1f}, and "
        f"should be at least {WEAK}. Estimates can be biased and intervals too narrow; even a useless shadow "
        "variable often gives a root. Back this up with the design 'nonmonotone'.",
        SERIOUS if abs(value / error) < WEAK / 2 else CAUTION,
    )
    return Diagnostics({"shadow_strength": ResultTable([row], list(row))}, [] if abs(value / error) >= WEAK else [weak])


def _roots(problem: Shadow) -> Diagnostics:
    rows, notes, names = [], [], [term.name for term in problem.estimand.terms]
    for index in range(len(problem.roots)):
        at_root = partial(_aipw_at_root, index)
        values = estimate("aipw", at_root, problem, SamplingDesign(len(problem.observed)), sandwich=False).parameters
        rows.append({"root": index + 1} | ({} if values is None else dict(zip(names, values, strict=True))))
    if rows and problem.truncation:
        text = f"At the estimated gamma, 'truncate' changed {count(_truncated(problem), 'row')}."
        notes.append(Note(f"{text} Compare with a run without it.", CAUTION))
    if len(rows) > 1:
        listed = ", ".join(f"{row.get(names[-problem.roots.shape[1]], np.nan):.3g}" for row in rows)
        text = f"The equation for gamma has {len(rows)} roots ({listed}), and the data cannot choose among them."
        advice = "The estimates use the one nearest to zero; the table of roots has the others."
        notes.append(Note(f"{text} {advice}", SERIOUS))
    return Diagnostics({"roots": ResultTable(rows, ["root", *names])}, notes)


def _tails(problem: Shadow) -> Diagnostics:
    """Equation (4) needs E[exp(gamma's)] to be finite, which a steep curve can undo."""
    if not (isinstance(problem, Curved) and len(problem.roots)):
        return Diagnostics()
    at_the_ends = problem.at(Batch(problem.weights[None], full_sample=True), problem.roots[:1]).shares[0, [0, -1]]
    if np.average(at_the_ends.sum(axis=0), weights=problem.weights * (1 - problem.observed)) < 1e-3:
        return Diagnostics()
    text = (
        "The fitted odds ratio grows so fast that the outcome model puts missing values 8 standard deviations or more "
        "from the observed ones, where it is cut off. Do not rely on the estimates: give 'selection' fewer terms, or "
        "ones that grow more slowly."
    )
    return Diagnostics(notes=[Note(text, SERIOUS)])


def _aipw_at_root(index: int, _: Batch, problem: Shadow) -> Array:
    return aipw_at(problem.at_root(index))


def _truncated(problem: Shadow) -> int:
    fit = problem.at_root(0)
    return int((fit.exact_odds != fit.odds).sum())


def _tests(problem: Shadow, sampling: SamplingDesign) -> Diagnostics:
    rows: list[dict[str, Any]] = []
    notes = []
    for model, symbol, extension in (
        ("propensity model", "phi", lambda batch, _: response_extension(problem.fit(batch))[0]),
        ("outcome model", "psi", lambda batch, _: outcome_extension(problem.fit(batch))[0]),
    ):
        fitted = estimate("", extension, problem, sampling, sandwich=True)
        rows.append({"model": model, "parameter": symbol} | _wald(fitted))
        if rows[-1].get("p_value", 1) < 0.05:
            notes.append(suspect_model(model, f"the test has p = {rows[-1]['p_value']:.2g}", _truncated(problem) > 0))
    columns = ["model", "parameter", "chi_square", "df", "p_value", "note"]
    return Diagnostics({"specification_tests": ResultTable(rows, columns)}, notes)


def _wald(extension: Estimate) -> dict[str, Any]:
    from scipy.special import chdtrc

    if extension.parameters is None or extension.covariance is None:
        return {"note": "not testable: no solution"}
    variances, directions = np.linalg.eigh(extension.covariance)
    free = variances > 1e-14
    if not free.any():
        return {"note": "not testable: zero by construction"}
    statistic = ((extension.parameters @ directions)[free] ** 2 / variances[free]).sum()
    return {"chi_square": statistic, "df": int(free.sum()), "p_value": chdtrc(free.sum(), statistic)}
