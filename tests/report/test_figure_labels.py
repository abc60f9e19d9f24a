"""Long names keep what tells them apart, and stay inside the figure."""

import numpy as np
import pandas as pd
import pytest
import worlds
from matplotlib.backends.backend_agg import FigureCanvasAgg

import drflow
from drflow.report import page
from drflow.report.figures.canvas import styled
from drflow.report.figures.labels import fitted

ARM = "Randomised treatment group at the start of the trial"
LEVELS = np.array(["Usual care", "Low dose", "High dose"])
QUESTION = "In the past four weeks, how often have you had trouble {} because of your physical health?"


def three_arms(**keys):
    frame = worlds.treated(400, levels=3, **keys)
    names = {"x": QUESTION.format("sleeping"), "z": QUESTION.format("walking")}
    frame = frame.assign(**{ARM: LEVELS[pd.factorize(frame["a"], sort=True)[0]]}).rename(columns=names)
    return drflow.point_treatment(frame, outcome="y", treatment=ARM, covariates=list(names.values()))


def trial(design, **keys):
    random, visits = np.random.default_rng(0), [f"Follow-up visit at week {week}" for week in (4, 8, 12)]
    y = random.normal(size=(300, 3)).cumsum(axis=1)
    y[np.logical_or.accumulate(random.random(y.shape) < 0.1, axis=1)] = np.nan
    columns = {"id": np.repeat(range(300), 3), "visit": visits * 300, ARM: np.repeat(LEVELS[:2], 450), "y": y.ravel()}
    return design(pd.DataFrame(columns), id="id", time="visit", outcome="y", group=ARM, covariates=[], **keys)


def pictures(result):
    drawn = page.render(result._report, {"packages": {}}).figures
    return {picture.name: picture.figure for picture in drawn}


@pytest.mark.parametrize(
    ("analysis", "names"),
    [
        (lambda: three_arms(lost=True), ["overlap"]),
        (lambda: trial(drflow.dropout), ["retention"]),
        (lambda: trial(drflow.nonmonotone, gamma=[0, 0.5]), ["implications"]),
    ],
)
def test_legends_name_the_levels_and_no_text_is_cut_off(analysis, names):
    figures = pictures(analysis())
    for name in names:
        legends = [*figures[name].legends, *filter(None, (axes.get_legend() for axes in figures[name].axes))]
        text = " ".join(label.get_text() for legend in legends for label in legend.get_texts()).replace("\n", " ")
        assert all(level in text for level in LEVELS[:2])
    for name, figure in figures.items():
        with styled():
            ink = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
        assert (ink.min > -0.05).all() and (ink.max < figure.get_size_inches() + 0.05).all(), name


def test_labels_that_differ_in_the_middle_keep_the_difference():
    words = ["sleeping", "walking", "working"]
    labels = fitted([QUESTION.format(word) for word in words], 30, 1)
    assert all(word in label for word, label in zip(words, labels, strict=True))
    assert max(map(len, labels)) <= 31
