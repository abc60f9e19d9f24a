"""The time and the memory of an analysis, foreseen from its workload. They never touch a result.

The constants were fitted to measured runs. `python -m benchmarks forecasts` shows how near they still are.
"""

from dataclasses import dataclass, replace

from drflow import machine
from drflow.diagnostics.second_opinion.review import MOST_REGRESSIONS, MOST_SUBJECTS
from drflow.errors import InputError
from drflow.estimators.table import Estimator
from drflow.inference.estimation import FIRST_BATCH
from drflow.inference.solvers.tall import has_large_basis, is_large
from drflow.pipeline.stages import BATCH_NUMBERS, LARGEST_BATCH
from drflow.pipeline.workload import Model, Workload

K = dict(
    call=2e-3,
    cell=2e-8,
    vec=5e-9,
    pair=1e-10,
    newton=4.0,
    trace=2.0,
    diag=3e-8,
    diagcall=0.05,
    bench=3.0,
    rcall=0.3,
    rep=0.5,
    repit=1.0,
    search=3.0,
    searchit=3.0,
    tilt=1e-9,
    extra=5e-9,
    rextra=0.3,
    op0=0.3,
    op=1e-6,
    imp=3e-7,
    delta=1.0,
    lev=1.0,
    wcall=1.0,
    m0=12.0,
    mchain=8.0,
    mlev=3.0,
    mpar=4.0,
    mtilt=2.0,
    mcand=1.5,
    mwide=3.0,
    mbatch=5.0,
    mextra=1.0,
    mtable=1.5,
    mmulti=6.0,
)
# A learner's seconds for each training: whatever the size, for each row, and for each cell. Then its bytes for each row.
_LEARNERS = {
    "glm": (0.01, 0, 1e-7, 0),
    "post_lasso": (0.03, 0, 3e-7, 0),
    "lasso": (0.3, 1e-5, 1e-6, 0),
    "splines": (0.2, 0, 1e-5, 0),
    "gradient_boosting": (0.2, 5e-6, 1e-6, 0),
    "random_forest": (0.5, 3e-4, 1e-4, 3000),
    "ensemble": (3.0, 1e-3, 3e-4, 3000),
}
# Python and the libraries.
PROCESS_BYTES = 200e6
# A run is refused only if it would not fit even with the estimate this many times too high.
MARGIN = 1.5


@dataclass(frozen=True)
class Cost:
    """Of one table's analysis: processor seconds on the benchmarks' machine, and the peak in bytes."""

    fits: float
    estimates: float  # with their errors, and the diagnostics
    replicates: float
    second_opinion: float
    memory: float

    @property
    def seconds(self) -> float:
        return self.fits + self.estimates + self.replicates + self.second_opinion


def cost_of(work: Workload) -> Cost:
    fits = sum(_fit(model) + _training(model, work) for model in work.models) + work.imputed * _imputation(work)
    passes = sum(_pass(work, entry, traced=True) for entry in work.estimators)
    estimates = (passes + _refits(work, work.deletions)) * (1 + K["delta"] * work.deltas) + _diagnostics(work)
    return Cost(fits, estimates, _refits(work, work.replicates), _opinion(work), _memory(work))


def require_memory(work: Workload, available: float, elsewhere: str = "") -> None:
    """`elsewhere` is another way to get more memory."""
    if (needed := cost_of(work).memory) <= MARGIN * available:
        return
    fitting = [e.name for e in work.estimators if cost_of(replace(work, estimators=[e])).memory < available]
    fewer = f"Set 'estimators: [{', '.join(fitting)}]', which would fit; or use" if fitting else "Use"
    rows = work.rows * max(available - PROCESS_BYTES, 0) / (needed - PROCESS_BYTES)
    part = f" (about {float(f'{rows:.1g}'):,.0f} of the {work.rows:,} would fit)" if rows >= 1 else ""
    raise InputError(
        f"This study needs about {machine.size(needed)} of memory, and {machine.size(available)} are available. "
        f"{fewer} fewer terms, fewer subjects{part}, or a machine with more memory{elsewhere}."
    )


def _is_large(model: Model) -> bool:
    return is_large(model.rows * model.width.columns * model.matrices)


def _products(model: Model) -> int:
    """The columns that a product goes through."""
    return model.width.dense if has_large_basis(model.rows * model.width.columns) else model.width.columns


def _solve(model: Model) -> float:
    """One fit by Newton's method."""
    columns, linked = _products(model), 1 if model.of_outcome else model.groups
    step = model.rows * (K["vec"] * (10 + columns) * linked + K["pair"] * (columns * linked) ** 2)
    return (step + K["pair"] * model.groups * model.width.columns**3) * (K["newton"] if model.iterative else 1)


def _fit(model: Model) -> float:
    built = model.rows * model.width.columns * model.matrices
    return K["call"] * 5 + K["cell"] * built / (10 if _products(model) < model.width.columns else 1) + _solve(model)


def _training(model: Model, work: Workload) -> float:
    if not work.splits:
        return 0.0
    fixed, by_row, by_cell, _ = _LEARNERS.get(model.learner or "glm", _LEARNERS["gradient_boosting"])
    each = fixed * model.groups + model.rows * (by_row + by_cell * model.width.columns)
    return work.splits * each * (work.regressions / len(_outcome_models(work)) if model.of_outcome else 1)


def _imputation(work: Workload) -> float:
    columns = max(model.width.columns for model in work.models)
    return (10 if work.imputed > 1 else 1) * (K["call"] * 3 + K["imp"] * work.rows * (10 + columns) / 3)


def _outcome_models(work: Workload) -> list[Model]:
    return [model for model in work.models if model.of_outcome] or [Model.none(work.rows)]


def _mean(numbers: list[float]) -> float:
    return sum(numbers) / len(numbers)


def _pass(work: Workload, entry: Estimator, *, traced: bool) -> float:
    """One estimator: with its sandwich, or in one replicate."""
    models, rows = _outcome_models(work), work.rows
    columns, solve = _mean([_products(model) for model in models]), _mean([_solve(model) for model in models])
    regressions = work.regressions * {"none": 0.2, "propensity": 0.5}.get(entry.needs, 1)
    calls = K["call"] * regressions * (3 + K["lev"] * work.levels)
    seconds = K["vec"] * rows * regressions * (5 + work.levels * (2 + columns / 5))
    if entry.needs != "none":
        seconds += K["extra"] * rows * work.extra_work * (1 if traced else K["rextra"])
    seconds = seconds * K["trace"] * (1 + work.parameters) / 3 if traced else seconds * K["rep"]
    calls *= (1 + work.parameters) / 3 if traced else K["rcall"] / _batch(work, entry)
    if entry.needs not in ("none", "propensity") and not work.splits:
        seconds += solve * (work.regressions - 1 + (entry.name not in ("aipw", "regression")))
    if entry.wide or entry.chooses_terms:
        searches = (work.terms if entry.takes_targets else work.arms) * (K["searchit"] if models[-1].iterative else 1)
        both = sum(model.width.columns * model.groups for model in (work.models[0], models[-1])) * work.chain
        seconds += (
            K["search"]
            * work.problems
            * searches
            * rows
            * (K["vec"] * work.chain * (both / work.chain / 5 + 5 * work.levels) + K["pair"] * both**2 / work.arms**2)
        )
        calls *= 1 + K["wcall"] * searches
    if entry.takes_targets:
        added = (work.terms + 1) * work.parameters
        seconds += work.regressions * rows * added * (K["tilt"] * 10 * work.levels + 10 * K["pair"] * added)
    return seconds + calls


def _refits(work: Workload, number: int) -> float:
    """A batch is computed whole, and fits the working models once for all the estimators of its size."""
    if not number:
        return 0.0
    models = K["repit"] * sum(_solve(model) for model in work.models if not work.splits)
    computed = [max(number, min(_batch(work, entry), FIRST_BATCH)) for entry in work.estimators]
    passes = (count * _pass(work, entry, traced=False) for count, entry in zip(computed, work.estimators, strict=True))
    return sum(passes) + models * max(computed) * len({entry.wide for entry in work.estimators})


def _batch(work: Workload, entry: Estimator) -> float:
    return min(max(BATCH_NUMBERS / (work.rows * _width(work, entry)), 1), LARGEST_BATCH)


def _width(work: Workload, entry: Estimator) -> float:
    square = sum(model.width.columns * model.groups for model in work.models) ** 2 / work.rows
    if entry.takes_targets:
        return square + (work.terms + 1) * work.levels * max(work.parameters, work.chain)
    if entry.wide:
        return square + max(model.width.columns for model in work.models)
    return work.problems * work.chain * max(work.levels, work.parameters) / 2 + 1 + work.extra_held


def _diagnostics(work: Workload) -> float:
    """Balance, Table 1, and the refits without each covariate."""
    columns = [model.width.columns for model in _outcome_models(work)]
    seconds = K["diagcall"] * len(columns) + K["diag"] * work.rows * (sum(columns) + 10) * (1 + work.arms)
    some = [replace(model, rows=min(model.rows, 20_000)) for model in work.models]
    return (
        seconds
        + K["bench"]
        * min(work.models[0].width.dense, 12)
        * sum(map(_fit, some))
        * (work.regressions == 1 < work.levels == work.arms)
        / 3
    )


def _opinion(work: Workload) -> float:
    models = _outcome_models(work)
    if not work.second_opinion or any(model.learner for model in models) or work.regressions > MOST_REGRESSIONS:
        return 0.0
    rows, model = min(work.rows, MOST_SUBJECTS), models[-1]
    refits = sum(_fit(replace(each, rows=rows)) for each in work.models)
    return refits + work.chain * (K["op0"] + K["op"] * rows * (10 + model.width.dense + 3 * work.levels))


def _memory(work: Workload) -> float:
    """In the stage `estimate` or `bootstrap`, which holds the table and both models."""
    held = K["mtable"] * work.cells + sum(_held(model, work) for model in work.models)
    tables = max(model.width.plain * model.rows * _is_large(model) for model in work.models)
    held += 0 if work.shares_table else tables
    by_row = [_traced(work, entry) for entry in work.estimators]
    passing = work.rows * max(by_row)
    if work.replicates or work.deletions:
        batches = (
            numbers * _batch(work, e) * K["mbatch"] / 10 for numbers, e in zip(by_row, work.estimators, strict=True)
        )
        passing = max(passing, work.rows * max(batches))
    learning = max(_LEARNERS.get(model.learner or "", (0,))[-1] for model in work.models) * work.rows / 8
    copies = 4 * work.rows * max(model.width.columns for model in work.models) * bool(work.splits or work.imputed)
    return PROCESS_BYTES + 8 * (held + max(passing, learning + copies))


def _held(model: Model, work: Workload) -> float:
    """Its design and its basis."""
    if work.splits:
        return work.rows * (1 + work.levels)
    width = model.width
    design = width.dense - width.plain if _is_large(model) else width.columns * model.matrices
    basis = 0 if has_large_basis(work.rows * width.columns) else width.columns
    return work.rows * (design + 2) + model.rows * basis


def _traced(work: Workload, entry: Estimator) -> float:
    """The numbers that an estimator holds for each row, while its derivatives are taken."""
    several = work.levels * (work.arms > 2)
    numbers = (
        K["m0"]
        + work.chain * (K["mchain"] + K["mlev"] * work.levels)
        + K["mpar"] * work.parameters
        + K["mmulti"] * several
    )
    numbers += K["mextra"] * work.extra_held
    if entry.takes_targets:
        added = (work.terms + 1) * work.parameters
        numbers += (
            K["mtilt"] * added * (2 * work.chain + work.levels / work.arms)
            + K["mcand"] * (work.terms + 1) * work.levels * work.chain
        )
    elif entry.wide or entry.chooses_terms:
        numbers += K["mwide"] * max(model.width.columns for model in work.models)
    return numbers
