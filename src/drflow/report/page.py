"""The report: one HTML file that needs no network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from drflow.data.study.schema import Study
from drflow.report import views
from drflow.report.caveats import finding
from drflow.report.content import Report
from drflow.report.exhibits import subjects
from drflow.report.figures import Picture, draw_all
from drflow.report.methods import methods
from drflow.report.references import cited_in
from drflow.report.template import template
from drflow.report.trial import SCALES
from drflow.results.notes import CAUTION

# These fit the first screen. Each opens to its remedy.
WARNINGS_SHOWN = 4


@dataclass(frozen=True)
class Page:
    html: str
    figures: list[Picture]


def render(report: Report[Study], provenance: Mapping[str, Any]) -> Page:
    figures, paragraph = draw_all(report), methods(report)
    threats = [note for note in report.results.notes if note.severity > CAUTION or (note.severity and not note.branch)]
    warnings = [(note, *finding(report.words.note(note))) for note in threats]
    html = template("report.html", report.package, words=report.words).render(
        warnings=warnings[:WARNINGS_SHOWN],
        more_warnings=warnings[WARNINGS_SHOWN:],
        characteristics=subjects.characteristics(report),
        outcomes=subjects.outcomes(report),
        study=report.study,
        study_text=_as_yaml(report.study),
        headline=report.head,
        question=report.prose.question(report),
        answer=report.prose.answer(report),
        results=report.results,
        notes=report.results.notes,
        estimates=report.results.estimates,
        tables=report.results.tables,
        figures={figure.name: figure for figure in figures},
        estimators=report.estimators,
        provenance=provenance,
        variants=views.robustness(report),
        delta_scale=SCALES.get(report.results.family),
        subgroups=views.by_subgroup(report),
        secondary=views.by_outcome(report),
        methods=paragraph,
        references=cited_in(paragraph),
    )
    return Page(html, figures)


def _as_yaml(study: Study) -> str:
    """With each list on one line."""

    class Dumper(yaml.SafeDumper):
        def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
            return super().represent_sequence(tag, sequence, not any(isinstance(item, dict) for item in sequence))

    keys = study.model_dump(mode="json", exclude_none=True)
    return yaml.dump(keys, Dumper=Dumper, sort_keys=False, allow_unicode=True, width=90)
