"""The figures that every design may have. Each is drawn from a saved table."""

from collections.abc import Callable
from dataclasses import replace

from drflow.data.study.schema import Study
from drflow.report.caveats import plainly
from drflow.report.content import Report
from drflow.report.figures.canvas import Picture, styled
from drflow.report.figures.delta import delta_figure
from drflow.report.figures.estimates import forest, subgroups, variants
from drflow.report.figures.flow import flow
from drflow.report.figures.fonts import drawable, with_fonts
from drflow.report.figures.imputation import imputed_values
from drflow.report.figures.labels import worded
from drflow.report.figures.resampling import bootstrap_histograms
from drflow.report.figures.weighting import balance, calibration, overlap
from drflow.report.phrases import coded
from drflow.report.spoken import condition_in_words
from drflow.report.views import by_subgroup, robustness

__all__ = ["Picture", "draw_all"]

_OF_TABLES = {"overlap": overlap, "balance": balance, "calibration": calibration, "imputed_values": imputed_values}


def draw_all(report: Report[Study]) -> list[Picture]:
    pictures = _drawn(report, report.words.text)
    if all([with_fonts(picture.figure) for picture in pictures]):  # noqa: C419  # each must get its fonts
        return pictures
    rasters = [picture.figure for picture in _drawn(report, lambda text: drawable(report.words.text(text)))]
    for raster in rasters:
        with_fonts(raster)
    return [replace(picture, raster=raster) for picture, raster in zip(pictures, rasters, strict=True)]


def _flow(report: Report[Study]) -> Picture:
    results, arms = report.results, coded(report.results, "arm")
    outside = report.study.subset and f"Not among those with {condition_in_words(report.study.subset, results.labels)}"
    reasons = [plainly(report, tally.reason) if tally.reason else str(outside) for tally in results.flow[1:-1]]
    sizes = results.tables["groups"].set_index("group")["subjects"]
    return flow(results.flow, reasons, [(report.words.arm(arm), sizes[f"{report.words.arms} = {arm}"]) for arm in arms])


def _drawn(report: Report[Study], wording: Callable[[str], str]) -> list[Picture]:
    tables, head, level = report.results.tables, report.head, report.study.level
    with styled(), worded(wording):
        pictures = [_flow(report), forest(head, level), bootstrap_histograms(report.results, head)]
        pictures += [
            variants(robustness(report), head, level),
            subgroups(by_subgroup(report), head, level),
            delta_figure(report),
            *report.prose.figures(report),
        ]
        pictures += [draw(tables[name]) for name, draw in _OF_TABLES.items() if len(tables.get(name, []))]
    return [picture for picture in pictures if picture is not None]
