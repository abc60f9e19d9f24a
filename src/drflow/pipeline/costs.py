"""The time and the memory of an analysis, foreseen from its workload. They never touch a result.

Each formula counts what the code does, and its factors were fitted to measured runs of every design. Seconds are those
of a processor whose `machine.pace` is 1. `python -m benchmarks forecasts` shows how near they still come.
"""

from dataclasses import dataclass, replace
from statistics import fmean

from drflow import machine
from drflow.diagnostics.second_opinion.review import MOST_REGRESSIONS, MOST_SUBJECTS
from drflow.errors import InputError
from drflow.estimators.table import LARGEST_BATCH, Estimator
from drflow.inference.estimation import FIRST_BATCH
from drflow.inference.solvers.products import KEPT_PRODUCTS
from drflow.inference.solvers.tall import has_large_basis, is_large
from drflow.models.imputation.chain import ROUNDS
from drflow.pipeline.refits import BATCH_NUMBERS
from drflow.pipeline.workload import Model, Workload

# Seconds: for Python's part in a step; for one number in a pass over an array; and for one product in a matrix's.
CALL, NUMBER, PRODUCT = 2.7e-3, 1.1e-8, 1e-10
# Python and the libraries; and what the allocator may keep of the memory that is freed.
PROCESS_BYTES, RETAINED_BYTES = 210e6, 128e6
# With `delta`, the estimates take about this many times as long.
DELTA_PASSES = 8
# The memory foreseen lies between these multiples of what a run takes.
LOWEST, HIGHEST = 0.8, 1.5


@dataclass(frozen=True)
class Training:
    """One training of a learner with its default options."""

    seconds: float
    by_row: float
    by_cell: float
    held: float = 0  # numbers for each row


_LEARNERS = {
    "glm": Training(0.01, 0, 1e-7),
    "post_lasso": Training(0.05, 0, 5e-7),
    "lasso": Training(0.3, 1e-5, 1e-6),
    "splines": Training(0.3, 0, 1.6e-5),
    "gradient_boosting": Training(0.15, 5e-6, 1e-6),
    "random_forest": Training(0.7, 1.5e-4, 2.5e-5, 300),
    "ensemble": Training(4.0, 4e-4, 1e-4, 300),
}


@dataclass(frozen=True)
class Cost:
    """Of one table's analysis: processor seconds, and the peak in bytes."""

    fits: float
    estimates: float  # with their errors, and the diagnostics
    replicates: float  # and simulated tables, which are divided into shards too
    second_opinion: float
    memory: float


def cost_of(work: Workload) -> Cost:
    fits = sum(_fit(model) + _training(model, work) for model in work.models) + _imputation(work)
    passes = sum(_pass(work, entry, traced=True) for entry in work.estimators) + _refits(work, work.deletions)
    estimates = passes * (DELTA_PASSES if work.deltas else 1) + _diagnostics(work)
    replicates = _refits(work, work.replicates) + work.rehearsals * (1.3 * fits + passes)
    return Cost(fits, estimates, replicates, _opinion(work), _memory(work))


def require_memory(work: Workload, available: float, elsewhere: str = "") -> str:
    """Returns a caution if the estimate leaves that in doubt. `elsewhere` is another way to get more memory."""
    needed, safe = _memory(work), LOWEST * available
    if needed <= safe:
        return ""
    fitting = [entry for entry in work.estimators if _memory(replace(work, estimators=[entry])) < safe]
    advice = "Use"
    if any(entry.is_robust for entry in fitting):
        advice = f"Set 'estimators: [{', '.join(entry.name for entry in fitting)}]', which would fit; or use"
    shares = (2 ** (-step / 2) for step in range(1, 20))
    rows = next((part.rows for part in map(work.part, shares) if _memory(part) < safe), 0)
    subset = f"a 'subset' of about {float(f'{rows:.1g}'):,.0f} subjects" if rows else "a smaller table"
    message = (
        f"This study needs about {machine.size(needed)} of memory, and {machine.size(available)} are available. "
        f"{advice} fewer terms, {subset}, or a machine with more memory{elsewhere}."
    )
    if needed > HIGHEST * available:
        raise InputError(message)
    return f"The run may not fit. {message}"


def _outcome_models(work: Workload) -> list[Model]:
    return [model for model in work.models if model.of_outcome] or [Model.none(work.rows)]


def _widest(work: Workload) -> int:
    return max(model.width.columns for model in work.models)


def _fits_again(entry: Estimator) -> bool:
    """The robust estimators that stay in range do so by a fit of their own."""
    return entry.is_robust and entry.in_range


def _is_large(model: Model) -> bool:
    return is_large(model.rows * model.width.columns * model.matrices)


def _multiplied(model: Model) -> int:
    """The columns that a product goes through."""
    return model.width.dense if has_large_basis(model.rows * model.width.columns) else model.width.columns


def _solve(model: Model) -> float:
    """One fit by Newton's method. The levels of a treatment are fitted together."""
    columns, together = _multiplied(model), 1 if model.of_outcome else model.groups
    step = model.rows * (NUMBER * (10 + columns) + PRODUCT * columns**2) * together**2
    return (step + PRODUCT * model.groups * model.width.columns**3) * (1.6 if model.iterative else 1)


def _fit(model: Model) -> float:
    built = model.width.columns / (10 if _multiplied(model) < model.width.columns else 1) * model.matrices**0.7
    return 5 * CALL + 3 * NUMBER * model.rows * built + _solve(model)


def _learner(model: Model) -> Training:
    return _LEARNERS.get(model.learner or "glm", _LEARNERS["gradient_boosting"])


def _training(model: Model, work: Workload) -> float:
    learner = _learner(model)
    each = learner.seconds * model.groups + model.rows * (learner.by_row + learner.by_cell * model.width.columns)
    return work.splits * each * (work.regressions / len(_outcome_models(work)) if model.of_outcome else 1)


def _imputation(work: Workload) -> float:
    draws = work.imputed * (ROUNDS if work.imputed > 1 else 1)
    return draws * (3 * CALL + 5 * NUMBER * work.rows * (10 + _widest(work)))


def _pass(work: Workload, entry: Estimator, *, traced: bool) -> float:
    """One estimator: with its sandwich, or in one replicate."""
    models = _outcome_models(work)
    regressions = work.regressions * {"none": 0.2, "propensity": 0.5}.get(entry.needs, 1)
    calls = CALL * regressions * (3 + 1.2 * work.levels)
    seconds = NUMBER * work.rows * regressions * (5 + work.levels * (2 + fmean(map(_multiplied, models)) / 5))
    # The derivatives of each parameter take a pass of their own.
    seconds *= 1.9 * (1 + work.parameters) if traced else 0.45
    calls *= (1 + work.parameters) / 3 if traced else 0.05 / _batch(work, entry)
    if entry.needs not in ("none", "propensity") and not work.splits:
        seconds += fmean(map(_solve, models)) * (work.regressions - 1 + _fits_again(entry))
    if entry.needs != "none":
        seconds += NUMBER * work.rows * (work.extra_traced if traced else work.extra_work)
    if entry.wide or entry.chooses_terms:
        searches = (work.terms if entry.takes_targets else work.arms) * (3 if models[-1].iterative else 1)
        both = work.chain * sum(_multiplied(model) * model.groups for model in (work.models[0], models[-1]))
        by_row = NUMBER * (both / 5 + 5 * work.levels * work.chain) + PRODUCT * (both / work.arms) ** 2
        seconds += 2.7 * work.problems * searches * work.rows * by_row
        calls *= 1 + searches / 10
    if entry.takes_targets:
        seconds += (
            work.regressions * work.rows * _added(work) * (13 * NUMBER * work.levels + 10 * PRODUCT * _added(work))
        )
    return seconds + calls


def _added(work: Workload) -> int:
    """The covariates that `rotnitzky` adds to a propensity model."""
    return (work.terms + 1) * work.parameters


def _refits(work: Workload, number: int) -> float:
    """A batch is computed whole, and fits the working models once for all the estimators of its size."""
    if not number:
        return 0.0
    models = 0.0 if work.splits else sum(map(_solve, work.models)) / 4
    computed = [max(number, min(_batch(work, entry), FIRST_BATCH)) for entry in work.estimators]
    passes = (count * _pass(work, entry, traced=False) for count, entry in zip(computed, work.estimators, strict=True))
    return sum(passes) + models * max(computed) * len({entry.wide for entry in work.estimators})


def _batch(work: Workload, entry: Estimator) -> float:
    width = work.width or work.problems * work.chain * max(work.levels, work.parameters) / 2 + 1
    if entry.wide:
        by_target = (work.terms + 1) * work.levels * max(work.parameters, work.chain)
        width = sum(model.width.columns * model.groups for model in work.models) ** 2 / work.rows
        width += by_target if entry.takes_targets else _widest(work)
    return min(max(BATCH_NUMBERS / (work.rows * width), 1), LARGEST_BATCH)


def _diagnostics(work: Workload) -> float:
    """Balance and Table 1; and for a treatment's arms, the refits without each covariate."""
    columns = [model.width.columns for model in _outcome_models(work)]
    seconds = 15 * CALL * len(columns) + 3 * NUMBER * work.rows * (sum(columns) + 10) * (1 + work.arms)
    refits = sum(_fit(replace(model, rows=min(model.rows, 20_000))) for model in work.models)
    return seconds + refits * min(work.models[0].width.dense, 12) * (work.regressions == 1 < work.levels == work.arms)


def _opinion(work: Workload) -> float:
    models = _outcome_models(work)
    if not work.second_opinion or any(model.learner for model in models) or work.regressions > MOST_REGRESSIONS:
        return 0.0
    rows = min(work.rows, MOST_SUBJECTS)
    trees = 0.4 + 1.1e-6 * rows * (1 + models[-1].width.dense + 8 * work.levels)
    return work.chain * trees + sum(_fit(replace(model, rows=rows)) for model in work.models)


def _memory(work: Workload) -> float:
    """In the stage that holds the table and all the models, and takes the derivatives or a batch."""
    held = work.cells + sum(_held(model, work) for model in work.models)
    if not work.shares_table:
        held += max(model.width.plain * model.rows * _is_large(model) for model in work.models)
    resampled = bool(work.replicates or work.deletions)
    by_row = [_traced(work, entry) * max(1, resampled * 0.15 * _batch(work, entry)) for entry in work.estimators]
    if resampled and any(entry.takes_targets for entry in work.estimators):
        held += min(work.rows * _widest(work) ** 2 / 2, KEPT_PRODUCTS)
    if work.splits or work.imputed:
        by_row.append(4 * _widest(work) + max(_learner(model).held for model in work.models))
    whole = 8 * (held + work.rows * max(by_row))
    return PROCESS_BYTES + whole + min(whole, RETAINED_BYTES)


def _held(model: Model, work: Workload) -> float:
    """The numbers in its design and its basis, or in a learner's predictions."""
    if work.splits:
        return work.rows * (1 + work.levels)
    width = model.width
    design = width.dense - width.plain if _is_large(model) else width.columns * model.matrices
    return work.rows * (design + 1) + model.rows * width.columns * (not has_large_basis(work.rows * width.columns))


def _traced(work: Workload, entry: Estimator) -> float:
    """The numbers that an estimator holds for each row, while its derivatives are taken."""
    each = 13 + 1.7 * work.levels + 4 * _fits_again(entry) * (2 + work.parameters)
    numbers = 12 + work.chain * each + 1.7 * work.parameters + 3 * work.levels * (work.arms > 2) + work.extra_held
    if entry.takes_targets:
        covariates = _added(work) * (1.6 * work.chain + 2 * (work.levels / work.arms - 1))
        return numbers + covariates + 2.2 * (work.terms + 1) * work.levels * work.chain
    return numbers + 8 * _widest(work) * entry.wide + 4 * _widest(work) * entry.chooses_terms
