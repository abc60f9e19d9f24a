"""The second opinion flags what both models miss, and pasting its lines removes the flag and the bias."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import analyse, said
from threadpoolctl import threadpool_limits
from worlds import dosed, missing, treated

import drflow
from drflow.diagnostics.second_opinion import review
from drflow.pipeline import stages
from drflow.runs.simulation.generators.omitted_terms import dropout_with_omitted_term, treatment_with_omitted_term
from drflow.runs.simulation.generators.shadow import shadow_variable
from drflow.runs.simulation.generators.visits import changing_treatment, trial_with_dropout

pytestmark = pytest.mark.defaults
QUICK = {"estimators": "aipw", "standard_errors": "sandwich"}
FIVE = QUICK | {"outcome": "y", "treatment": "a", "covariates": [f"x{k}" for k in range(1, 6)]}
TWO = QUICK | {"outcome": "y", "treatment": "a", "covariates": ["x", "z"]}
DIFFERENCE = "difference[1 vs 0]"


def generated(generator, *arguments):
    return generator(np.random.default_rng(0), *arguments)


def effect(frame, level=1):
    return (frame[f"truth{level}"] - frame["truth0"]).mean()


COUNTS, LEVELS, BINARY = treated(2500, "poisson"), treated(1500, levels=3), treated(3000, "binomial")
GAPS = missing(1500).assign(w=np.arange(1500) % 3 + 1, site=np.arange(1500) // 10)
WIDE = [
    {"outcome": f"y{t}", "propensity_model": f"l{t - 1}", "outcome_model": f"l{t - 1}" + f" + y{t - 1}" * (t > 1)}
    for t in (1, 2)
]
COURSE = [
    {"treatment": f"a{t}", "propensity_model": f"l{t}" + " + a1" * (t - 1), "outcome_model": f"z + l{t} + s{t}"}
    for t in (1, 2)
]
# The design, its data and keys, the headline's term with its truth, and the term that the models lack.
WRONG = {
    "a square": ("point_treatment", generated(treatment_with_omitted_term, 800, 1), FIVE, DIFFERENCE, 1, "I(x1**2)"),
    "a product": ("point_treatment", generated(treatment_with_omitted_term, 800, 2), FIVE, DIFFERENCE, 1, "x1:x2"),
    "a step": ("point_treatment", generated(treatment_with_omitted_term, 800, 3), FIVE, DIFFERENCE, 1, "I(x1 > 0."),
    "a risk": ("point_treatment", BINARY, TWO, DIFFERENCE, effect(BINARY), "I(x**2)"),
    "a count": ("point_treatment", COUNTS, TWO | {"family": "poisson"}, DIFFERENCE, effect(COUNTS), "I(x**2)"),
    "three arms": (
        "point_treatment",
        LEVELS,
        TWO | {"outcome_model": "C(a) * (x + z)"},
        DIFFERENCE,
        effect(LEVELS),
        "I(x**2)",
    ),
    "a dose": ("point_treatment", dosed(1500), TWO, "a", 2, "I(x**2)"),
    "a survey": (
        "missing_outcome",
        GAPS,
        QUICK | {"outcome": "y", "covariates": ["x", "z"], "weights": "w", "cluster": "site"},
        "mean",
        GAPS["truth"].mean(),
        "I(x**2)",
    ),
    "long visits": (
        "dropout",
        generated(dropout_with_omitted_term, 1500, 1),
        QUICK | {"id": "id", "time": "visit", "outcome": "y", "covariates": "x"},
        "mean",
        0,
        "I(lag(y)**2)",
    ),
    "wide visits": ("dropout", generated(trial_with_dropout, 3000), QUICK | {"visits": WIDE}, "mean", 1.5, "**2)"),
    "regimes": (
        "longitudinal_treatment",
        generated(changing_treatment, 3000, 0, 2),
        {"outcome": "y", "visits": COURSE},
        "difference[always vs never]",
        2.5,
        "**2)",
    ),
    "gamma": (
        "nonmonotone",
        GAPS,
        {"visits": [{"outcome": "y"}], "covariates": ["x", "z"], "gamma": [0, 0.1]},
        "mean",
        GAPS["truth"].mean(),
        "I(x**2)",
    ),
}


def error_of(result, term, truth):
    rows = result.estimates.fillna({"gamma": 0}).query("term == @term and gamma == 0")
    found = rows[rows["estimator"] == rows["estimator"].iloc[0]].iloc[-1]
    return abs(found["estimate"] - truth) / found["std_error"]


@pytest.mark.parametrize("case", WRONG)
def test_what_both_models_miss_is_flagged_and_its_lines_mend_it(case):
    design, frame, keys, term, truth, omitted = WRONG[case]
    result = analyse(frame, design, **keys)
    opinion = result.diagnostics["second_opinion"].set_index("term").loc[term]
    assert opinion["flagged"] and error_of(result, term, truth) > 2
    assert abs(opinion["flexible_estimate"] - truth) < 2.5 * opinion["std_error"]
    assert omitted in result.diagnostics["omitted_terms"]["term"].iloc[0].replace("x2:x1", "x1:x2")
    assert "Do not rely on this yet" in " ".join(repr(result).split())

    (lines,) = [note.partition("\n")[2] for note in result.notes if "\n" in note]
    assert lines in repr(result)
    mended = analyse(frame, design, **keys | yaml.safe_load(lines))
    assert not mended.diagnostics["second_opinion"]["flagged"].any()
    assert error_of(mended, term, truth) < 3


def test_one_right_model_is_enough():
    frame, right = treated(1500), "x + z + I(x**2)"
    result = drflow.point_treatment(frame, outcome_model=right, **TWO)
    assert not result.diagnostics["second_opinion"]["flagged"].any() and result.diagnostics["omitted_terms"].empty
    result = drflow.point_treatment(frame, propensity_model=right, **TWO)
    assert not result.diagnostics["second_opinion"]["flagged"].any() and said(result, "barely moves the headline")
    trusting = drflow.point_treatment(frame, propensity_model=right, **TWO | {"estimators": "regression"})
    assert trusting.diagnostics["second_opinion"]["flagged"].all()


def test_a_count_is_its_rows_and_a_large_study_is_sampled(monkeypatch):
    table = treated(400).assign(n=np.arange(400) % 3 + 1)
    rows = table.loc[table.index.repeat(table["n"])]
    counted, expanded = drflow.point_treatment(table, counts="n", **TWO), drflow.point_treatment(rows, **TWO)
    pd.testing.assert_frame_equal(
        counted.diagnostics["second_opinion"], expanded.diagnostics["second_opinion"], rtol=1e-4
    )
    monkeypatch.setattr(stages, "MOST_SUBJECTS", 2000)
    frame = treated(20_000)
    (opinion,) = drflow.point_treatment(frame, **TWO).diagnostics["second_opinion"].itertuples()
    assert (
        opinion.flagged and abs(opinion.flexible_estimate - effect(frame)) < abs(opinion.estimate - effect(frame)) / 3
    )


def test_it_is_seeded_and_ignores_the_number_of_threads():
    def opinion(threads, seed):
        with threadpool_limits(threads):
            return drflow.point_treatment(treated(600), seed=seed, propensity_model="x + I(x**2)", **TWO).diagnostics[
                "second_opinion"
            ]

    assert opinion(1, 1).equals(opinion(2, 1))
    assert not opinion(1, 1).equals(opinion(1, 2))


def test_the_estimates_alone_pay_nothing_and_later_edits_of_the_data_change_nothing(monkeypatch):
    calls, boosted, frame = [], review.boosted, treated(600)
    expected = drflow.point_treatment(frame, **TWO).notes
    monkeypatch.setattr(review, "boosted", lambda *arguments: calls.append(1) or boosted(*arguments))
    result = drflow.point_treatment(frame, **TWO)
    assert len(result.estimates) == 3 and not calls
    frame.loc[:, "x"] = 0.0
    assert result.notes == expected and calls
    learned = len(calls)
    assert repr(result) and result.diagnostics and len(calls) == learned


@pytest.mark.parametrize(
    ("design", "frame", "keys", "reason"),
    [
        ("point_treatment", treated(40), TWO, "fewer than 60 outcomes"),
        ("point_treatment", treated(200), TWO | {"outcome_model": {"learner": "glm"}}, "is a learner"),
        ("point_treatment", treated(200), TWO | {"second_opinion": False}, "is false"),
        (
            "shadow",
            generated(shadow_variable, 600),
            {"outcome": "Y", "shadow": "Z", "covariates": []},
            "gamma is estimated",
        ),
    ],
)
def test_the_report_says_when_it_did_not_run(design, frame, keys, reason, tmp_path):
    result = analyse(frame, design, **keys)
    page = result.to_html(tmp_path / "report.html").read_text()
    assert reason in page.partition("The second opinion did not run: ")[2].partition("</p>")[0]
    assert "second_opinion" not in result.diagnostics and "gradient boosting of its residuals" not in page
