"""The report: one HTML file that needs no network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from drflow.data.study.schema import Study
from drflow.estimators.table import of_design
from drflow.report import views
from drflow.report.figures import Picture, draw_all
from drflow.report.headline import headline
from drflow.report.methods import methods
from drflow.report.references import cited_in
from drflow.report.template import template
from drflow.results.results import IN_VARIANT, Findings


@dataclass(frozen=True)
class Page:
    html: str
    figures: list[Picture]


def render(findings: Findings, study: Study, provenance: Mapping[str, Any]) -> Page:
    head = headline(findings, study)
    figures = draw_all(findings, study, head)
    paragraph = methods(findings, study, head)
    html = template("report.html").render(
        study=study,
        study_text=_as_yaml(study),
        headline=head,
        notes=findings.notes,
        estimates=findings.estimates,
        tables=findings.tables,
        figures={figure.name: figure for figure in figures},
        estimators=of_design(study.design),
        provenance=provenance,
        variants=views.robustness(findings, study, head),
        in_variant=IN_VARIANT,
        methods=paragraph,
        references=cited_in(paragraph),
    )
    return Page(html, figures)


def _as_yaml(study: Study) -> str:
    """With each list on one line."""

    class Dumper(yaml.SafeDumper):
        def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
            return super().represent_sequence(tag, sequence, not any(isinstance(each, dict) for each in sequence))

    keys = study.model_dump(mode="json", exclude_none=True)
    return yaml.dump(keys, Dumper=Dumper, sort_keys=False, allow_unicode=True, width=90)
