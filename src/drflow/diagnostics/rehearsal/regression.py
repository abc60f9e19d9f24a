"""A regression of the world: the study's formula, enriched with the terms that lower its BIC, and then shrunk.

Without the enrichment the study's models would be right by construction. Without the shrinkage, the noise in a small
table's coefficients would pass for confounding. The factor is van Houwelingen and le Cessie's (1990):
1 - df / chi-square.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from drflow.data.coder import Coder
from drflow.data.formulas.formula import Formula, parse_formula, spelled
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.tables.columns import label
from drflow.diagnostics.rehearsal.variables import Past, Values
from drflow.diagnostics.spans import new_directions, orthonormal, products
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import FAMILIES

MOST_TERMS = 10
MOST_COVARIATES = 12  # that are tried in curves and products
MOST_PRODUCT_COLUMNS = 30
SPLINE_DF = 4


@dataclass(frozen=True)
class Block:
    """The product of some formulas' columns, intercepts included, so that it holds their main effects too."""

    term: str
    factors: tuple[Coder, ...]
    by_arm: bool = False

    def columns(self, coded: dict[Coder, Array], arms: Array) -> Array:
        columns = arms if self.by_arm else np.ones((len(arms), 1))
        for factor in self.factors:
            columns = products(columns, coded[factor])
        return columns


@dataclass(frozen=True)
class Weights:
    subjects: Array  # for whom each row stands
    sampling: Array  # of each of them
    time: Array | float = 1.0

    def among(self, rows: Array) -> "Weights":
        return Weights(self.subjects[rows], self.sampling[rows], np.broadcast_to(self.time, len(rows))[rows])

    @property
    def cases(self) -> Array:
        return self.subjects * self.sampling / np.average(self.sampling, weights=self.subjects) * self.time

    @property
    def design_effect(self) -> float:
        """Kish's."""
        first, second = (np.average(self.sampling**power, weights=self.subjects) for power in (1, 2))
        return float(second / first**2)


@dataclass(frozen=True)
class Regression:
    past: Past
    family: str
    blocks: Sequence[Block]  # the arms' intercepts, the study's formula, and the terms that were added
    coefficients: Array
    # Of the fit before it was shrunk: its means, and the factor by which its squared residuals are too small.
    fitted: Array
    inflation: float

    @property
    def added(self) -> list[str]:
        return [block.term for block in self.blocks if block.term]

    def predictor(self, values: Values) -> Array:
        rows = self.past.rows(values)
        coded = {factor: factor.matrix(rows) for block in self.blocks for factor in block.factors}
        return _design(self.blocks, coded, self.past.arms(values)) @ self.coefficients


@dataclass(frozen=True)
class _Fit:
    coefficients: Array
    mean: Array
    deviance: float  # but for a constant
    rank: int


def regression(
    past: Past, formula: Formula, by_arm: bool, values: Values, y: Array, family: str, weights: Weights
) -> Regression:
    """`values` are those of the subjects at risk, and `y` is NaN for any whom it is not fitted to."""
    rows, used = past.rows(values, weights.cases), ~np.isnan(y)
    arms, y, weights = past.arms(values)[used], y[used], weights.among(used)
    w, size, effect = weights.cases, weights.subjects.sum(), weights.design_effect
    if family != "gaussian":
        # One subject's worth of the mean, spread over all, keeps a separated fit finite.
        centre = (w @ y + 0.5) / (w.sum() + 1)
        y = y + (centre - y) / (size + 1)
    coded: dict[Coder, Array] = {}

    def coder(terms: Formula) -> Coder:
        made = Coder(terms)
        coded[made] = made.matrix(rows)[used]
        return made

    gaps = [f"observed({spelled(name)})" for name in formula.references if past.inputs[name].has_gaps]
    own = formula + parse_formula(" + ".join(["1", *gaps]))
    blocks = [Block("", (), by_arm=True), Block("", (coder(own),), by_arm)]
    null, fit = (_fit(_design(some, coded, arms), y, w, family) for some in (blocks[:1], blocks))

    def working(fit: _Fit) -> tuple[Array, Array, float]:
        """The roots of the working weights, the residuals on their scale, and the variance of a score."""
        variance = np.maximum(FAMILIES[family].mu_eta(fit.mean), 1e-12)
        residual = (y - fit.mean) * np.sqrt(w / variance)
        dispersion = 1.0 if family == "binomial" else residual @ residual / max(size - fit.rank, 1)
        return np.sqrt(w * variance)[:, None], residual, dispersion * effect

    singles = {term: (paired, coder(parse_formula(term))) for paired, term in _singles(past, rows, used, y, w)}
    candidates = list(_candidates(singles, coded, past))
    is_exact = family == "gaussian" and not working(fit)[2] > 1e-16 * working(null)[2]
    while len(blocks) < MOST_TERMS + 2 and candidates and not is_exact:
        root, residual, variance = working(fit)
        basis = orthonormal(_design(blocks, coded, arms) * root)
        gains = []
        for block in candidates:
            added = new_directions(basis, block.columns(coded, arms) * root)
            # Beside its coefficients, a term pays for having been picked from many.
            gains.append(np.sum((residual @ added) ** 2) / variance - (added.shape[1] + 1) * np.log(size))
        if not max(gains) > 0:
            break
        blocks.append(candidates.pop(int(np.argmax(gains))))
        fit = _fit(_design(blocks, coded, arms), y, w, family)
    noise, explained = (fit.rank - null.rank) * working(fit)[2], null.deviance - fit.deviance
    kept = 1 - noise / explained if explained > noise else 0.0
    coefficients = kept * fit.coefficients
    coefficients[: arms.shape[1]] += (1 - kept) * null.coefficients
    return Regression(past, family, blocks, coefficients, fit.mean, size / max(size - fit.rank, 1))


def _design(blocks: Sequence[Block], coded: dict[Coder, Array], arms: Array) -> Array:
    return np.hstack([block.columns(coded, arms) for block in blocks])


def _fit(design: Array, y: Array, w: Array, family: str) -> _Fit:
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    directions, sizes, turn = np.linalg.svd(design / lengths, full_matrices=False)
    spanned, scale, loss = sizes > 1e-9, np.sqrt(len(y)), FAMILIES[family].loss
    solution = Glm(Basis(directions[:, spanned] * scale), loss, (y,), w[None]).solve()[0]
    if not np.isfinite(solution).all():
        raise InputError("A model of the rehearsal's world did not converge. Use fewer terms, or remove 'rehearsal'.")
    coefficients = turn[spanned].T @ (solution * scale / sizes[spanned]) / lengths
    predictor = design @ coefficients
    return _Fit(coefficients, FAMILIES[family].mean(predictor), 2 * w @ loss.value(predictor, y), int(spanned.sum()))


def _singles(past: Past, rows: Rows, used: Array, y: Array, w: Array) -> Iterator[tuple[bool, str]]:
    """The terms in one covariate. The plain term of each that is tried in products is marked."""
    known = {
        name: each
        for name, each in past.inputs.items()
        if each is not past.arm and len(each.support) > 1 and name.name != past.layout.roles.time
    }
    plain = {
        name: f"C({spelled(name)})" if each.is_discrete and len(each.support) > 2 else spelled(name)
        for name, each in known.items()
    }
    root = np.sqrt(w)[:, None]

    def strength(name: Reference) -> float:
        columns = Coder(parse_formula(plain[name])).matrix(rows)[used]
        curve = orthonormal(np.hstack([columns, (columns - columns.mean(axis=0)) ** 2]) * root)
        return float(np.sum(((y - np.average(y, weights=w)) * root[:, 0] @ curve) ** 2) / max(curve.shape[1] - 1, 1))

    suspects = sorted(known, key=strength, reverse=True)[:MOST_COVARIATES] if len(known) > MOST_COVARIATES else known
    for name, each in known.items():
        x = spelled(name)
        yield name in suspects, plain[name]
        if each.has_gaps:
            yield False, f"observed({x})"
        if name in suspects and not each.is_discrete and len(each.support) > 2:
            yield False, f"I({x}**2)"
            quartiles = np.quantile(rows.value(name), [0.25, 0.5, 0.75])
            yield from ((False, f"I({x} > {label(float(f'{cut:.4g}'))})") for cut in quartiles)
            if len(each.support) > 2 * SPLINE_DF:
                yield False, f"cr({x}, df={SPLINE_DF}, constraints='center')"


def _candidates(singles: dict[str, tuple[bool, Coder]], coded: dict[Coder, Array], past: Past) -> Iterator[Block]:
    blocks = [Block(term, (factor,)) for term, (_, factor) in singles.items()]
    main = [(term, factor) for term, (paired, factor) in singles.items() if paired]
    for (first, left), (second, right) in combinations(main, 2):
        if coded[left].shape[1] * coded[right].shape[1] <= MOST_PRODUCT_COLUMNS:
            blocks.append(Block(f"{first}*{second}", (left, right)))
    yield from blocks
    if past.arm is not None:
        yield from (replace(block, term=f"{block.term} in each arm", by_arm=True) for block in blocks)
