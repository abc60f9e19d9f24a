"""What a report is written from: the results, the study, and the design's own words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

from drflow.data.study.schema import OneStep, Study
from drflow.estimators.table import Estimator
from drflow.report.headline import Headline, headline
from drflow.report.spoken import formula_in_words
from drflow.report.wording import Wording
from drflow.results.results import Results

if TYPE_CHECKING:
    from drflow.report.figures.canvas import Picture

Keys = TypeVar("Keys", bound=Study)
Figures = Sequence["Picture | None"]


@dataclass(frozen=True)
class Methods:
    """A design's part of the methods paragraph."""

    estimand: Sequence[str]  # sentences on what was estimated, and under which assumptions
    robust_if: str  # when its doubly robust estimators are consistent
    on_models: Sequence[str] = ()
    tests_of: str = "Bang and Robins (2005)"
    weighted_by: str = "the propensity model"
    models_are_linked: bool = False  # an estimator that trusts one working model still draws on the others


class Prose(Protocol[Keys]):
    """What a design's `report.py` defines. Its `section.html` holds the macros that `report.html` calls."""

    def question(self, report: "Report[Keys]") -> str: ...

    def answer(self, report: "Report[Keys]") -> str: ...

    def methods(self, report: "Report[Keys]") -> Methods: ...

    def figures(self, report: "Report[Keys]") -> Figures:
        """Those of its own. It imports matplotlib only when it is called."""


@dataclass(frozen=True)
class Report(Generic[Keys]):
    results: Results
    study: Keys
    prose: Prose[Keys]
    package: str  # the design's
    estimators: Mapping[str, Estimator]

    @cached_property
    def head(self) -> Headline:
        head = headline(self.results, self.study)
        return replace(head, title=self.words.term(head.term))

    @cached_property
    def words(self) -> Wording:
        results, coding = self.results, self.results.tables["coding"]
        terms = {name: term for each in (*results.variants.values(), results) for name, term in each.terms.items()}
        arms = next(iter(coding.loc[coding["meaning"] == "arm", "column"]), None)
        return Wording(results.labels, terms, arms, isinstance(self.study, OneStep) and bool(self.study.exposure))

    def called(self, column: str) -> str:
        return self.results.labels.column(column)

    def in_words(self, formula: str) -> str:
        return formula_in_words(formula, self.results.labels)
