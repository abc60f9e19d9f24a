"""The result of an analysis in Python."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import pandas as pd

from drflow.data.study.schema import Study
from drflow.designs import DESIGNS
from drflow.machine import explaining_memory
from drflow.report.content import Report
from drflow.results.results import Results


class Result:
    """The estimates are ready. The diagnostics are computed when they, the notes or the report are first asked for."""

    def __init__(self, estimates: pd.DataFrame, diagnose: Callable[[], Results], study: Study) -> None:
        self._estimates, self._diagnose, self._study = estimates, diagnose, study

    @cached_property
    def _results(self) -> Results:
        with explaining_memory():
            results = self._diagnose()
        del self._diagnose  # and with it the fitted models
        return results

    def __getstate__(self) -> dict[str, object]:
        return {"_results": self._results, "_estimates": self._estimates, "_study": self._study}

    @property
    def _report(self) -> Report[Study]:
        return DESIGNS[self._study.design].report(self._results, self._study)

    @property
    def estimates(self) -> pd.DataFrame:
        """One row for each estimator, term, visit and gamma: the same as estimates.csv."""
        return self._estimates

    @property
    def diagnostics(self) -> dict[str, pd.DataFrame]:
        """Tidy tables, by name."""
        return dict(self._results.tables)

    @property
    def notes(self) -> list[str]:
        """What the analyst must know, the most serious first."""
        return [f"{note.text}\n{note.lines}".rstrip() for note in self._results.notes]

    @explaining_memory()
    def to_html(self, path: str | Path) -> Path:
        """Write the report, as one file that needs no network."""
        from drflow.report.page import render
        from drflow.software import versions

        path = Path(path)
        path.write_text(render(self._report, {"packages": versions()}).html, encoding="utf-8")
        return path

    def __repr__(self) -> str:
        from drflow.report.text import summary

        return summary(self._report)

    def _repr_html_(self) -> str:
        from drflow.report.notebook import notebook_html

        return notebook_html(self._report)
