"""How large an analysis is, in the counts on which its time and memory depend. Nothing here is fitted."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from drflow.data.formulas.formula import parse_formula
from drflow.data.matrix import Width, width_of
from drflow.data.sample import Sample
from drflow.data.study.rehearsal import rehearsals
from drflow.data.study.schema import Learnable, Study
from drflow.data.study.scopes import cross_fitted
from drflow.data.study.trial import deltas, is_randomized
from drflow.data.tables.columns import is_missing
from drflow.data.tables.table import Table
from drflow.errors import InputError
from drflow.estimators.table import Estimator
from drflow.models.cross_fitting import folds_of
from drflow.models.mechanisms.dose import NODES
from drflow.pipeline import refits, stages, tables
from drflow.pipeline.design import Design


@dataclass(frozen=True)
class Model:
    width: Width
    rows: int  # at risk
    of_outcome: bool
    matrices: int  # one for each level of a treatment that it names, beside the observed one
    groups: int  # that have coefficients of their own
    iterative: bool
    learner: str | None

    @classmethod
    def none(cls, rows: int) -> "Model":
        """In place of one that a column of the table gives."""
        return cls(Width(1, 1, 0), rows, of_outcome=True, matrices=1, groups=1, iterative=False, learner=None)


@dataclass(frozen=True)
class Workload:
    """A design's `workload` corrects the counts that differ from those of one outcome at one step."""

    cells: int  # of the table's columns that are used
    rows: int
    shares_table: bool  # the rows are the table's, so that a large design need not copy its columns
    models: Sequence[Model]
    estimators: Sequence[Estimator]
    arms: int
    levels: int  # at which an outcome model predicts
    parameters: int
    terms: int
    replicates: int  # of the bootstrap or a survey
    deletions: int  # of the jackknife
    splits: int  # how often each learner is trained
    deltas: bool
    imputed: int  # columns with gaps to fill
    second_opinion: bool
    rehearsals: int
    problems: int = 1  # one for each visit, and for each gamma, that has estimates of its own
    regressions: float = 1  # that an estimator fits, for all the problems together
    chain: float = 1  # the most of them that one problem needs
    # In numbers for each row: any other work of an estimator, in a replicate and with its sandwich; what that holds
    # in memory; and the `width` of the design's `Analysis`, unless that follows from the counts above.
    extra_work: float = 0
    extra_traced: float = 0
    extra_held: float = 0
    width: float = 0

    def part(self, share: float) -> "Workload":
        """Of so many of the rows."""
        models = [replace(model, rows=round(share * model.rows)) for model in self.models]
        return replace(
            self, rows=math.ceil(share * self.rows), shares_table=False, models=models, deltas=False, rehearsals=0
        )


def before_imputing(design: Design, read: Table, study: Study) -> Workload | None:
    """None for a faulty study, whose stages will say what is wrong."""
    with contextlib.suppress(InputError):
        table = tables.opened(read, study)
        return workload(design, table, stages.prepare(design, table, study), study)
    return None


def workload(design: Design, table: Table, sample: Sample, study: Study) -> Workload:
    roles, sampling, stated = study.roles(), sample.sampling, design.stages.working_models(table, sample, study)
    arms = len(sample.arms.labels) if sample.arms else 1
    treated = bool(roles.treatments) or is_randomized(study)
    levels = NODES if sample.dose is not None else 2 if sample.treated_visits is not None else arms if treated else 1
    set_columns = [*roles.treatments, *filter(None, [roles.group])]
    models = []
    for model, rows in stated:
        of_outcome = model.name.key not in ("propensity_model", "response_model")
        if model.name.key == "target_model" or model.is_column:
            continue
        names = any(map(model.formula.names, set_columns)) or (of_outcome and sample.dose is not None)
        groups = max(arms - 1, 1) if roles.treatments and not of_outcome else 1 if names else max(arms, levels)
        learner = model.learner.name if model.learner else None
        iterative = sample.family != "gaussian" if of_outcome else sample.dose is None
        width = width_of(model.formula, rows, set(table.numeric) - set(table.computed))
        models.append(Model(width, rows.size, of_outcome, 1 + levels * names, groups, iterative, learner))
    parameters = 2 if levels > arms else arms
    terms = parameters + (parameters - 1) * (1 if sample.family == "gaussian" else 3) * (sample.dose is None)
    if study.target_model:
        parameters = terms = max(len(parse_formula(study.target_model).terms), arms)
    splits = 0
    if isinstance(study, Learnable) and cross_fitted(study):
        folds = study.folds if isinstance(study.folds, int) else int(folds_of(study, stated[0][1], sample).max()) + 1
        splits = folds * study.repeats
    used = {reference.name for model, _ in stated for reference in model.formula.references}
    imputable = [name for name in used if name not in roles.columns] * (study.missing_covariates == "impute")
    found = Workload(
        cells=table.size * len(used | {*roles.columns}),
        rows=sampling.size,
        shares_table=sample.rows.shape == (table.size,),
        models=models or [Model.none(sampling.size)],
        estimators=stages.check(design, table, sample, study),
        arms=arms,
        levels=levels,
        parameters=parameters,
        terms=len(study.precise_terms()) or terms,
        replicates=study.replicates(table.names),
        deletions=len(sampling.multiplicities) * refits.takes_jackknife(sample, study),
        splits=splits,
        deltas=deltas(study) is not None,
        imputed=sum(bool(is_missing(table.before_imputation.get(name, table[name])).any()) for name in imputable),
        second_opinion=study.second_opinion,
        rehearsals=rehearsals(study),
    )
    corrected = getattr(design.stages, "workload", None)
    return corrected(found, table, sample, study) if corrected else found
