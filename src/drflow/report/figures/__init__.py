"""The report's figures. Each is drawn from a saved table."""

from drflow.data.study.schema import Study
from drflow.designs.nonmonotone.figures import implications, sensitivity_curve, tipping_map
from drflow.designs.shadow.figures import at_random, gamma_equation
from drflow.designs.shared.visits.figures import retention, trajectories
from drflow.report.figures.canvas import Picture, styled
from drflow.report.figures.estimates import dose_response, forest, variants
from drflow.report.figures.resampling import bootstrap_histograms
from drflow.report.figures.weighting import balance, calibration, overlap
from drflow.report.headline import Headline
from drflow.report.views import robustness
from drflow.results.results import Findings

__all__ = ["Picture", "draw_all"]

_OF_TABLES = {
    "overlap": overlap,
    "balance": balance,
    "calibration": calibration,
    "dose_response": dose_response,
    "sensitivity": implications,
    "gamma_equation": gamma_equation,
}


def draw_all(findings: Findings, study: Study, head: Headline) -> list[Picture]:
    tables = {name: table for name, table in findings.tables.items() if len(table)}
    with styled():
        pictures = [forest(head, study), trajectories(findings, head, study), retention(findings)]
        pictures += [bootstrap_histograms(findings, head), variants(robustness(findings, study, head), head, study)]
        pictures += [
            sensitivity_curve(findings, head, study),
            tipping_map(head, study),
            at_random(findings, head, study),
        ]
        pictures += [draw(tables[name], study) for name, draw in _OF_TABLES.items() if name in tables]
    return [picture for picture in pictures if picture is not None]
