import re

import pytest
import worlds
from helpers import assert_same_numbers, extract, row, said, section, told

import drflow
from drflow.designs import DESIGNS
from drflow.report.methods import methods
from drflow.report.numbers import cell
from drflow.report.references import cited_in


def test_the_report_is_one_file_with_the_headline_and_the_checks(tmp_path):
    result = drflow.point_treatment(worlds.treated(400), outcome="y", treatment="a", covariates="x", bootstrap=20)
    html = result.to_html(tmp_path / "report.html").read_text()
    assert f"{row(result, 'aipw', 'difference[1 vs 0]')['estimate']:.2f} higher with a = 1 than with a = 0" in html
    assert "<img" in section(html, "Overlap and weights")
    assert "<img" in section(html, "Balance")
    for heading, table, column in (
        ("Overlap and weights", "weights", "effective_size"),
        ("Specification tests", "specification_tests", "p_value"),
    ):
        shown = [cell(value, column) for value in result.diagnostics[table][column]]
        assert len(shown) == 2
        assert all(f">{number}</td>" in section(html, heading) for number in shown)
    assert all(words in section(html, "Methods, for a manuscript") for words in ("We analysed 400", "Bang H, Robins"))
    assert "bootstrap: 20" in section(html, "Provenance")
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', html))


def test_balance_is_the_standardised_difference():
    frame = worlds.treated(400)
    result = drflow.point_treatment(frame, outcome="y", treatment="a", propensity_model="z", outcome_model="bs(x, 4)")
    balance, arms = result.diagnostics["balance"].set_index("covariate"), frame.groupby("a").x
    assert abs(balance.loc["x", "before"] - arms.mean().diff()[1] / arms.var(ddof=0).mean() ** 0.5) < 1e-12
    assert abs(balance.loc["z", "after"]) < 1e-10


def methods_of(**keys):
    """The paragraph, and the works that it cites."""
    result = drflow.point_treatment(worlds.treated(300, "binomial"), outcome="y", treatment="a", covariates="x", **keys)
    paragraph = methods(result._report)
    return " ".join([paragraph, *cited_in(paragraph)])


def test_the_methods_paragraph_follows_what_was_run():
    first = methods_of(estimators=["cao", "ipw"], bootstrap=10, truncate=0.05)
    second = methods_of(estimators="tmle", outcome_model={"learner": "lasso"}, folds=3)
    for words in ("Cao W, Tsiatis", "10 bootstrap resamples", "truncated at 0.05", "sandwich", "Bang H, Robins"):
        assert words in first
        assert words not in second
    for words in ("van der Laan MJ", "fitted by lasso", "in 3 folds", "Double/debiased", "influence function"):
        assert words in second
        assert words not in first


def test_every_work_that_an_estimator_names_has_a_reference():
    entries = [entry for design in DESIGNS.values() for entry in design.estimators.values()]
    assert all(cited_in(entry.summary) for entry in entries if re.search(r"\d{4}", entry.summary))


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
    plain, modified = (told(drflow.point_treatment(frame, **keys, target_model=terms)) for terms in ("a", "a * z"))
    assert "log odds" in plain
    assert "Other terms" not in plain
    assert "Other terms also involve a" in modified


def test_the_headline_names_the_event_and_the_study_can_choose_it():
    frame = worlds.treated(300, "binomial")
    keys = {"outcome": "y", "treatment": "a", "covariates": "x", "estimators": "aipw"}
    plain, frame = drflow.point_treatment(frame, **keys), frame.assign(y=frame.y.map({1: "Died", 0: "Survived"}))
    default, chosen = (drflow.point_treatment(frame, **keys, event=event) for event in (None, "Died"))
    assert "risk of y = Survived" in told(default)
    assert "Set 'event'" in told(default)
    assert "risk of y = Died" in told(chosen)
    assert_same_numbers(chosen, plain)
    assert_same_numbers(drflow.point_treatment(worlds.treated(300, "binomial"), **keys, event=0), default)
    with pytest.raises(drflow.InputError, match="'event' needs a binomial outcome"):
        drflow.point_treatment(worlds.treated(100), **keys, event=1)


def test_the_headline_says_which_level_is_treated():
    wages = extract("wages")
    keys = {"id": "nr", "time": "year", "treatment": "union", "outcome": "lwage", "covariates": "educ"}
    plain = drflow.longitudinal_treatment(wages, **keys)
    worded = drflow.longitudinal_treatment(wages.assign(union=wages.union.map({1: "Drug", 0: "Placebo"})), **keys)
    assert_same_numbers(worded, plain)
    assert "always treated (union = Drug)" in told(worded)
    assert "Set 'reference'" not in told(worded)
    numbered = told(drflow.longitudinal_treatment(wages.assign(union=2 - wages.union), **keys))
    assert "always treated (union = 2)" in numbered
    assert "Set 'reference' to the untreated level" in numbered


def test_value_labels_name_the_arms(tmp_path):
    frame = worlds.treated(300).assign(a=lambda data: 2 - data.a, z=lambda data: data.z + 1)
    labels = {"a": {1: "Smoker", 2: "Non-smoker"}, "z": {1: "Male", 2: "Female"}}
    frame.to_stata(tmp_path / "survey.dta", value_labels=labels)
    keys = {"outcome": "y", "treatment": "a", "covariates": ["x", "z"], "reference": "Non-smoker"}
    result = drflow.point_treatment(drflow.read_table(tmp_path / "survey.dta"), **keys)
    assert "higher in the Smoker group than in the Non-smoker group" in told(result)
    assert result.diagnostics["baseline"].query("covariate == 'z = Female'")["mean"].iloc[0] == pytest.approx(
        (frame.z == 2).mean()
    )


def test_models_that_ignore_the_earlier_outcomes_get_a_warning():
    keys = {"id": "id", "time": "year", "outcome": "math", "gamma": 0, "propensity_model": "raven"}
    for model, warned in (("raven", True), ("raven + lag(math)", False)):
        assert said(drflow.nonmonotone(extract("school"), **keys, outcome_model=model), "such as lag(math)") == warned


def test_an_odd_name_without_backticks_is_pointed_out():
    frame = worlds.missing(100).rename(columns={"x": "Age (years)"})
    for keys in ({"subset": "Age (years) > 0"}, {"outcome_model": "z + Age (years)"}):
        with pytest.raises(drflow.InputError, match=r"backticks: `Age \(years\)`"):
            drflow.missing_outcome(frame, outcome="y", **keys)


def test_the_headline_is_about_the_treatment_and_names_its_population():
    frame, keys = worlds.treated(300).rename(columns={"x": "age"}), {"outcome": "y", "covariates": "age"}
    assert "coefficient of a is" in told(drflow.point_treatment(frame, **keys, treatment="a", target_model="age * a"))
    visits = [{"treatment": "a"}]
    assert "coefficient of a is" in told(
        drflow.longitudinal_treatment(frame, **keys, visits=visits, target_model="age + a")
    )
    flipped = told(drflow.point_treatment(frame, **keys, treatment="a", population="treated", reference=1))
    assert "among the treated (a = 0)" in flipped
    assert "change 'reference'" in flipped
