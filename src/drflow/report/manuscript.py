"""What a manuscript takes from a report."""

from collections.abc import Sequence
from dataclasses import dataclass

from drflow.data.study.schema import Study
from drflow.report.caveats import finding
from drflow.report.content import Report
from drflow.report.exhibits import estimates, subjects
from drflow.report.exhibits.exhibit import Exhibit
from drflow.report.figures import Picture
from drflow.report.methods import methods
from drflow.report.phrases import sentence_case
from drflow.report.references import cited_in


@dataclass(frozen=True)
class Manuscript:
    title: str
    methods: str
    answer: str
    tables: Sequence[Exhibit]
    figures: Sequence[tuple[Picture, str]]  # each with its caption
    references: Sequence[str]


def manuscript(report: Report[Study], figures: Sequence[Picture]) -> Manuscript:
    paragraph = methods(report)
    tables = [
        *filter(None, [subjects.characteristics(report), subjects.outcomes(report)]),
        *estimates.estimates(report),
    ]
    captioned = [(figure, sentence_case(report.words.text(finding(figure.alt)[0]))) for figure in figures]
    title = report.study.title or report.prose.question(report)
    return Manuscript(title, paragraph, report.prose.answer(report), tables, captioned, cited_in(paragraph))
