"""The figures that every design may have. Each is drawn from a saved table."""

from drflow.data.study.schema import Study
from drflow.report.content import Report
from drflow.report.figures.canvas import Picture, styled
from drflow.report.figures.delta import delta_figure
from drflow.report.figures.estimates import forest, subgroups, variants
from drflow.report.figures.imputation import imputed_values
from drflow.report.figures.resampling import bootstrap_histograms
from drflow.report.figures.weighting import balance, calibration, overlap
from drflow.report.views import by_subgroup, robustness

__all__ = ["Picture", "draw_all"]

_OF_TABLES = {"overlap": overlap, "balance": balance, "calibration": calibration, "imputed_values": imputed_values}


def draw_all(report: Report[Study]) -> list[Picture]:
    tables, head, level = report.results.tables, report.head, report.study.level
    with styled():
        pictures = [forest(head, level), bootstrap_histograms(report.results, head)]
        pictures += [
            variants(robustness(report), head, level),
            subgroups(by_subgroup(report), head, level),
            delta_figure(report),
            *report.prose.figures(report),
        ]
        pictures += [draw(tables[name]) for name, draw in _OF_TABLES.items() if len(tables.get(name, []))]
    return [picture for picture in pictures if picture is not None]
