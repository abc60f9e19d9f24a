"""A result as a notebook shows it: the headline, the warnings and the estimators. It draws nothing."""

from drflow.data.study.schema import Study
from drflow.report.content import Report
from drflow.report.template import template


def notebook_html(report: Report[Study]) -> str:
    content = {"headline": report.head, "answer": report.prose.answer(report), "notes": report.results.notes}
    return template("notebook.html", words=report.words).render(study=report.study, **content)
