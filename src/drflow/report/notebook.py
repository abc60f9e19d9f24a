"""A result as a notebook shows it: the headline, the warnings and the estimators. It draws nothing."""

from drflow.data.study.schema import Study
from drflow.report.headline import headline
from drflow.report.template import template
from drflow.results.results import Findings


def notebook_html(findings: Findings, study: Study) -> str:
    return template("notebook.html").render(study=study, headline=headline(findings, study), notes=findings.notes)
