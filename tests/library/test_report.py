import re

import worlds
from helpers import extract, row, said

import drflow
from drflow.estimators.table import ESTIMATORS
from drflow.report.references import cited_in


def test_the_report_is_one_file_with_the_headline_and_the_checks(tmp_path):
    result = drflow.point_treatment(worlds.treated(400), outcome="y", treatment="a", covariates="x", bootstrap=20)
    html = result.to_html(tmp_path / "report.html").read_text()
    assert f"{row(result, 'aipw', 'difference[1 vs 0]')['estimate']:.2f} higher with a = 1 than with a = 0" in html
    assert all(heading in html for heading in ("Overlap", "Balance", "Specification tests", "Provenance"))
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', html))


def test_balance_is_the_standardised_difference():
    frame = worlds.treated(400)
    result = drflow.point_treatment(frame, outcome="y", treatment="a", propensity_model="z", outcome_model="bs(x, 4)")
    balance, arms = result.diagnostics["balance"].set_index("covariate"), frame.groupby("a").x
    assert abs(balance.loc["x", "before"] - arms.mean().diff()[1] / arms.var(ddof=0).mean() ** 0.5) < 1e-12
    assert abs(balance.loc["z", "after"]) < 1e-10


def methods_of(tmp_path, **keys):
    result = drflow.point_treatment(worlds.treated(300, "binomial"), outcome="y", treatment="a", covariates="x", **keys)
    return result.to_html(tmp_path / "report.html").read_text().split('id="methods"')[1].split('id="provenance"')[0]


def test_the_methods_paragraph_follows_what_was_run(tmp_path):
    first = methods_of(tmp_path, estimators=["cao", "ipw"], bootstrap=10, truncate=0.05)
    second = methods_of(tmp_path, estimators="tmle", outcome_model={"learner": "lasso"}, folds=3)
    for words in ("Cao W, Tsiatis", "10 bootstrap resamples", "truncated at 0.05", "sandwich", "Bang H, Robins"):
        assert words in first
        assert words not in second
    for words in ("van der Laan MJ", "fitted by lasso", "in 3 folds", "Chernozhukov V", "influence function"):
        assert words in second
        assert words not in first


def test_every_work_that_an_estimator_names_has_a_reference():
    assert all(cited_in(entry.summary) for entry in ESTIMATORS if re.search(r"\d{4}", entry.summary))


def test_a_notebook_shows_the_headline_with_text_escaped():
    result = drflow.missing_outcome(worlds.missing(200), outcome="y", covariates="x", title="<b>Mine</b>")
    html = result._repr_html_()
    assert "&lt;b&gt;Mine" in html
    assert f"is estimated to be {row(result, 'aipw', 'mean')['estimate']:.2f}" in html


def test_the_report_names_no_subject(tmp_path):
    frame = extract("school").assign(id=lambda data: "pupil " + data["id"].astype(str))
    keys = {"id": "id", "time": "year", "outcome": "math", "intermittent": "censor", "estimators": "aipw"}
    result = drflow.dropout(frame, covariates="raven", **keys)
    assert said(result, "'pupil 1")
    html = result.to_html(tmp_path / "report.html").read_text()
    assert "75 subjects missed a visit" in html
    assert "pupil" not in html


def test_a_coefficient_that_is_not_the_whole_effect_says_so():
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "estimators": "aipw"}
    frame = worlds.treated(300, "binomial")
    plain, modified = (
        " ".join(repr(drflow.point_treatment(frame, **keys, target_model=own)).split()) for own in ("a", "a * z")
    )
    assert "log odds" in plain
    assert "Other terms" not in plain
    assert "Other terms also involve a" in modified
