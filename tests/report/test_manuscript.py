"""Labels, Table 1, and the files for Word and LaTeX."""

import html
import io
import re
import shutil
import subprocess
import warnings

import docx
import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import analyse, said
from matplotlib.text import Text

import drflow
from drflow.report.exhibits import subjects
from drflow.report.figures import Picture, draw_all
from drflow.report.figures.fonts import drawable
from drflow.report.latex import as_latex
from drflow.report.manuscript import manuscript
from drflow.report.methods import methods
from drflow.report.page import render
from drflow.report.spoken import condition_in_words, formula_in_words
from drflow.report.word import as_word
from drflow.results.labels import Labels

MODELS = {"propensity_model": "raw_x + I(raw_x**2) + C(raw_k)", "outcome_model": "raw_x * C(raw_k)"}
VISITS = [{"outcome": "raw_first"}, {"outcome": "raw_y"}]
STUDIES = {
    "missing_outcome": {"outcome": "raw_y", "subset": "raw_x > -3 and raw_k in [0, 1, 2]", **MODELS},
    "point_treatment": {"outcome": "raw_y", "treatment": "raw_a", "subgroups": ["raw_z"], **MODELS},
    "survival": {"time": "raw_days", "status": "raw_z", "treatment": "raw_a", "horizons": 3, "covariates": "raw_x"},
    "dropout": {"visits": VISITS, "group": "raw_a", "covariates": "raw_x", "randomized": True, "delta": [0, 1]},
    "longitudinal_treatment": {
        "outcome": "raw_proxy",
        "visits": [{"treatment": "raw_z"}, {"treatment": "raw_a"}],
        "covariates": "raw_x",
        "regimes": {"never": False, "when high": "raw_x > 0"},
    },
    "nonmonotone": {"visits": VISITS, "gamma": [0, 0.2], "group": "raw_a", "covariates": "raw_x"},
    "shadow": {"outcome": "raw_y", "shadow": "raw_proxy", "covariates": ["raw_x", "raw_z"]},
    "missing_covariate": {"outcome": "raw_proxy", "incomplete": "raw_y", "covariates": "raw_x"},
}
HOSTILE = r"50% <b>R&D</b> #1 $x_2$ \input{secret} {{7*7}} ~^ β ≥ é"


@pytest.fixture(scope="module")
def frame():
    frame, noise = worlds.treated(400, lost=True), np.random.default_rng(1).normal(size=(2, 400))
    frame = frame.assign(proxy=frame.y.fillna(frame.truth0) + noise[0] / 2, first=frame.x + noise[1])
    return frame.assign(days=frame.index % 7, k=frame.index % 3)


def parts(result):
    return manuscript(result._report, draw_all(result._report))


def words_of(document):
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    return [paragraph.text for paragraph in document.paragraphs] + cells


def table_one(result):
    table = subjects.characteristics(result._report)
    header = [" ".join(text.split()) for text in table.header]
    return pd.DataFrame([line.cells for line in table.lines], columns=header).set_index("Characteristic")


@pytest.mark.parametrize("design", drflow.designs.DESIGNS)
def test_labels_reach_every_sentence_table_and_figure(frame, design, monkeypatch):
    monkeypatch.setattr(Picture, "svg", b"")  # drawing takes most of the time
    labels = {f"raw_{name}": f"measure {at}" for at, name in enumerate(frame)}
    labels["raw_a"] = {"label": "therapy", "levels": {0: "Placebo", 1: "Drug"}}
    report = analyse(frame.add_prefix("raw_"), design, **STUDIES[design], labels=labels)._report
    page = render(report, {"packages": {}})
    # One table says what each column is called. What is to be pasted into a study file keeps the data's names too.
    code = r"<(pre|code)>.*?</\1>|\('\w+'\)|<tr><td>raw_\w+</td><td>(measure|therapy)"
    prose, paper = re.sub(code, "", html.unescape(page.html), flags=re.DOTALL), manuscript(report, page.figures)
    drawn = [text.get_text() for picture in page.figures for text in picture.figure.findobj(Text)]
    for text in (prose, as_latex(paper).decode(), *drawn, *(caption for _, caption in paper.figures)):
        assert re.findall(r".{0,40}(?:raw\\?_|\[1 vs 0\]).{0,20}", text) == []
    assert re.findall(r"\w[(\[]|[*<>=~`_]", paper.methods) == []


def test_a_label_for_nothing_is_noticed(frame):
    labels = {"yy": "weight", "a": {"levels": {2: "Other"}}}
    result = drflow.point_treatment(frame, outcome="y", treatment="a", covariates="x", labels=labels)
    assert said(result, "'labels' names 'yy'")
    assert said(result, "In 'labels'")


def test_table_one_counts_the_missing_and_gives_the_median_of_what_is_skewed(frame):
    frame = frame.assign(cost=np.exp(2 * frame.x), smokes=np.array(["yes", "no", None, None, "yes"] * 80))
    keys = {"covariates": ["x", "cost", "smokes"], "missing_covariates": "indicator", "estimators": "aipw"}
    table, treated = table_one(drflow.point_treatment(frame, outcome="y", treatment="a", **keys)), frame[frame.a == 1]
    everyone, arm = table["All (n = 400)"], table[f"a = 1 (n = {len(treated)})"]
    assert everyone[["smokes = yes", "Missing"]].tolist() == ["160 (40.0%)", "160 (40.0%)"]
    assert arm["x"] == f"{treated.x.mean():.2f} ({treated.x.std():.2f})"
    quartiles = np.quantile(treated.cost, [0.5, 0.25, 0.75], method="averaged_inverted_cdf")
    assert list(map(float, re.findall(r"[\d.]+", arm["cost, median (IQR)"]))) == pytest.approx(quartiles, rel=0.006)
    gaps = frame.smokes.isna().groupby(frame.a)
    before = (gaps.mean()[1] - gaps.mean()[0]) / np.sqrt(gaps.var().mean())
    assert abs(float(table.loc["Missing", "SMD before weighting"])) == pytest.approx(abs(before), abs=0.006)


def test_balance_for_the_treated_is_scaled_by_their_standard_deviation(frame):
    frame = frame.assign(x=frame.x * (1 + 2 * frame.a))
    result = drflow.point_treatment(frame, outcome="proxy", treatment="a", covariates="x", population="treated")
    by_arm = frame.groupby("a").x
    expected = (by_arm.mean()[1] - by_arm.mean()[0]) / by_arm.std()[1]
    assert result.diagnostics["balance"]["before"].abs().item() == pytest.approx(abs(expected), rel=0.005)


def test_events_are_counted_in_each_arm():
    frame = worlds.treated(300, "binomial", lost=True)
    table = drflow.point_treatment(frame, outcome="y", treatment="a", covariates="x").diagnostics["outcomes"]
    expected = frame.groupby("a").y.agg(["size", "count", "sum"]).to_numpy()
    np.testing.assert_array_equal(table[["subjects", "observed", "events"]][1:], expected)


@pytest.mark.parametrize(
    ("speak", "code", "words"),
    [
        (formula_in_words, "age + I(age**2) + C(sex)", "age in years and sex, with the square of age in years"),
        (formula_in_words, "log(x) + sex:y", "the logarithm of x, with the interaction of sex by y"),
        (formula_in_words, "lag(y) + bs(x, df=4)", "y at the visit before and a spline in x"),
        (formula_in_words, "1", "an intercept alone"),
        (
            condition_in_words,
            "x > 1 and (sex == 1 or not observed(y))",
            "x above 1 and (sex equal to female or y missing)",
        ),
    ],
)
def test_code_is_put_into_words(speak, code, words):
    assert speak(code, Labels({"age": "age in years"}, {"sex": {"1": "female"}})) == words


def test_the_methods_state_the_warnings(frame):
    rare = frame.assign(y=(frame.index % 50 == 0) * 1)
    keys = {"outcome": "y", "treatment": "a", "covariates": "x", "estimators": "aipw"}
    assert re.search(r"checks gave .*events", methods(drflow.point_treatment(rare, **keys)._report))
    assert "warning" not in methods(drflow.point_treatment(frame.dropna(), **keys)._report)


@pytest.fixture(scope="module")
def hostile(frame):
    labels = {"y": HOSTILE, "x": HOSTILE[::-1], "a": {"levels": {0: "[none]", 1: "*all"}}}
    keys = {"outcome": "y", "treatment": "a", "covariates": "x", "second_opinion": False, "estimators": "aipw"}
    return parts(drflow.point_treatment(frame, **keys, labels=labels, title=f"{HOSTILE}\x0b"))


def test_word_has_real_tables_and_keeps_text_as_text(hostile):
    document = docx.Document(io.BytesIO(as_word(hostile)))
    assert [[cell.text for cell in row.cells] for row in document.tables[0].rows[1:]] == [
        list(line.cells) for line in hostile.tables[0].lines
    ]
    assert f"The mean of {HOSTILE} is" in "".join(words_of(document))
    assert document.element.xml.count("SEQ Table") == len(document.tables) == len(hostile.tables)
    assert len(document.inline_shapes) == len(hostile.figures) > 0
    assert "Robins JM" in "".join(words_of(document))


def test_latex_keeps_text_as_text(hostile):
    text = as_latex(hostile).decode()
    assert r"50\% \textless{}b\textgreater{}R\&D" in text
    assert r"\#1 \$x\_2\$ \textbackslash{}input\{secret\}" in text
    assert r"\input" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on the PATH")
def test_latex_compiles(hostile, tmp_path):
    (tmp_path / "tables.tex").write_bytes(as_latex(hostile))
    done = subprocess.run(["pdflatex", "-halt-on-error", "tables.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-600:]


def test_no_letter_is_drawn_as_a_box(frame):
    labels = {"y": "体重の変化", "x": "उम्र", "a": {"levels": {0: "Плацебо", 1: "治療"}}}
    result = drflow.point_treatment(frame, outcome="y", treatment="a", covariates="x", estimators="aipw", labels=labels)
    (picture,) = (each for each in draw_all(result._report) if each.name == "estimators")
    # Matplotlib warns of each letter that it draws as a box.
    with warnings.catch_warnings(action="error"):
        (picture.raster or picture.figure).savefig(io.BytesIO(), format="png")
    assert "治療" in picture.svg.decode()
    assert drawable("Плацебо") == "Плацебо"
