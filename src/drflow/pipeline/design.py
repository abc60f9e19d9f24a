"""What a design consists of. Planning a run reads this, so it imports neither pandas nor the design's analysis."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from drflow.data.study.schema import Study
from drflow.errors import InputError, suggestion
from drflow.estimators.table import SHARED, Estimator

if TYPE_CHECKING:
    from drflow.data.rows import Rows
    from drflow.data.sample import Sample
    from drflow.data.tables.table import Table
    from drflow.models.specification import Specification
    from drflow.pipeline.analysis import Analysis
    from drflow.report.content import Prose, Report
    from drflow.results.results import Results

Keys = TypeVar("Keys", bound=Study, contravariant=True)


class Stages(Protocol[Keys]):
    """What a design's `analysis.py` defines. Each function sees only the keys that its stage may depend on."""

    def prepare(self, table: "Table", study: Keys) -> "Sample": ...

    def check(self, table: "Table", sample: "Sample", study: Keys) -> set[str]:
        """Refuse a faulty study, and return the features that its estimators must support."""

    def working_models(self, table: "Table", sample: "Sample", study: Keys) -> "Sequence[tuple[Specification, Rows]]":
        """Each model that the study states, in the order of the visits, with the rows on which it is evaluated."""

    def fit_propensity(self, table: "Table", sample: "Sample", study: Keys) -> Any: ...

    def fit_outcome(self, table: "Table", sample: "Sample", study: Keys) -> Any: ...

    def assemble(self, table: "Table", sample: "Sample", propensity: Any, outcome: Any, study: Keys) -> "Analysis": ...

    def summarise(self, results: "Results", study: Keys) -> "Results":
        """Add what follows from the finished estimates."""


class SharesTreatmentModel(Protocol):
    def fit_propensity_beside(self, main: Any, table: "Table", sample: "Sample", study: Study) -> Any:
        """`fit_propensity` for a secondary outcome, reusing what it can of the main outcome's."""


@dataclass(frozen=True)
class Design:
    name: str
    package: str
    keys: type[Study]
    estimators: Mapping[str, Estimator]  # in the order of `estimators: all`
    defaults: Sequence[str]  # the first is the headline

    @property
    def stages_module(self) -> str:
        return f"{self.package}.analysis"

    @property
    def stages(self) -> Stages[Study]:
        return importlib.import_module(self.stages_module)

    def report(self, results: "Results", study: Study) -> "Report[Study]":
        from drflow.report.content import Report

        prose: Prose[Study] = importlib.import_module(f"{self.package}.report")
        return Report(results, study, prose, self.package, self.estimators)

    def choose(self, study: Study, family: str | None, features: Iterable[str] = ()) -> list[Estimator]:
        """The estimators that a study asks for. Before the data are read, the family is None."""
        obstacles = {name: entry.obstacle(family, set(features)) for name, entry in self.estimators.items()}
        usable, names = [name for name, obstacle in obstacles.items() if not obstacle], study.estimators
        if not usable:
            raise InputError(f"The design {self.name} does not support {next(iter(obstacles.values()))}.")
        if names is None:
            names = [name for name, entry in self.estimators.items() if entry.uses_candidates]
            names = names * bool(study.candidate_formulas()) + [name for name in self.defaults if name in usable]
        elif names == ["all"]:
            names = [name for name in usable if not self.estimators[name].chooses_terms]
        for name in names:
            if name not in (*self.estimators, *(entry.name for entry in SHARED)):
                raise InputError(f"There is no estimator {name!r}. {suggestion(name, self.estimators)}")
            if name not in usable:
                obstacle = obstacles.get(name, f"the design {self.name}")
                raise InputError(f"The estimator {name!r} does not support {obstacle}. These do: {', '.join(usable)}.")
        chosen = [self.estimators[name] for name in dict.fromkeys(names)]
        if study.precise_terms() and not any(entry.takes_targets for entry in chosen):
            raise InputError("'targets' is for the estimator 'rotnitzky', which this study does not run. Remove it.")
        return chosen
