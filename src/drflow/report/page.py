"""The report: one HTML file that needs no network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
import pandas as pd
import yaml

from drflow.estimators.table import of_design
from drflow.findings import Findings
from drflow.report import numbers
from drflow.report.figures import Picture, draw_all
from drflow.report.headline import headline
from drflow.study.schema import Study


@dataclass(frozen=True)
class Page:
    html: str
    figures: list[Picture]


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("drflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"numbers": numbers, "isna": pd.isna}
    return environment.get_template(name)


def render(findings: Findings, study: Study, provenance: Mapping[str, Any]) -> Page:
    head = headline(findings, study)
    figures = draw_all(findings, study, head)
    html = template("report.html").render(
        study=study,
        study_text=yaml.safe_dump(
            study.model_dump(mode="json", exclude_none=True), sort_keys=False, allow_unicode=True, width=100
        ),
        headline=head,
        notes=findings.notes,
        estimates=findings.estimates,
        tables=findings.tables,
        figures={figure.name: figure for figure in figures},
        estimators=of_design(study.design),
        provenance=provenance,
    )
    return Page(html, figures)
