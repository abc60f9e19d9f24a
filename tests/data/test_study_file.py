"""Study files as people type them, and as nobody should."""

import pytest
import worlds
from helpers import FRAME, assert_same_numbers, rows_of
from hypothesis import given, settings
from hypothesis import strategies as st

import drflow
from drflow.cli import main
from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import parse_formula
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import FUNCTIONS
from drflow.data.matrix import design_matrices
from drflow.runs.stages.planning import data_path, read_study

START = "data: t.csv\ndesign: point_treatment\noutcome: y\ntreatment: a\n"


def study_from(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_text(text, encoding=encoding, newline="")
    return read_study(tmp_path / "study.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "path", ["new\\table.csv", '"new\\table.csv"', '"new\\\\table.csv"', "{path: 'new\\table.csv'}"]
)
def test_a_file_from_windows(tmp_path, encoding, path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "table.csv").touch()
    study = study_from(tmp_path, START.replace("t.csv", path).replace("\n", "\r\n"), encoding)
    assert data_path(tmp_path / "study.yaml", study) == tmp_path / "new" / "table.csv"


def test_yaml_retypes_no_name(tmp_path):
    study = study_from(
        tmp_path, START + "covariates: [no, on, 1, 007, 1e3, null]\nreference: no\noutcome_model: 1\nlevel: .9\n"
    )
    assert (study.covariates, study.reference) == (["no", "on", "1", "007", "1e3", "null"], "no")
    assert (study.outcome_model, study.level) == ("1", 0.9)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("seed: 1\nseed: 2\n", "line 6: The key 'seed' appears twice"),
        ("bootstrap: many\n", "line 5: The key 'bootstrap' cannot be 'many'"),
        ("bootstrap: 10000000\n", "line 5: .* less than or equal to 100000"),
        ("estimators: [aipw, rotnitsky]\n", "line 5: .* Did you mean 'rotnitzky'"),
        ("outcome_model:\n  lerner: lasso\n", "line 5: A model is a formula"),
        ("visits: []\n", "line 5: The key 'visits' belongs to the design dropout"),
        ("title: a: b\n", "line 5: This is not valid YAML"),
        ("title: !!python/object/apply:os.getcwd []\n", "line 5: YAML tags are not allowed"),
        ("title: &loop [*loop]\n", "refer to themselves"),
        pytest.param(BOMB, "aliases are expanded", id="aliases"),
    ],
)
def test_errors_give_the_line(tmp_path, more, message):
    with pytest.raises(drflow.InputError, match=message):
        study_from(tmp_path, START + more)


def test_check_shows_the_reading_and_finds_a_gap_without_fitting(tmp_path, capsys, monkeypatch):
    monkeypatch.delattr("drflow.inference.solvers.glm.Glm.solve")
    frame = worlds.treated(50, lost=True).assign(gap=lambda data: data.x.mask(data.index < 2))
    frame.to_csv(tmp_path / "t.csv", sep=";", decimal=",", na_rep="NA")
    study_from(tmp_path, START + "covariates: [x]\n")
    assert main(["check", str(tmp_path / "study.yaml")]) == 0
    assert all(
        words in " ".join(out) for out in [capsys.readouterr()] for words in ("decimal commas", "'NA' read as missing")
    )
    study_from(tmp_path, START + "covariates: [x]\noutcome_model: gap\n")
    assert main(["check", str(tmp_path / "study.yaml")]) == 1
    assert "line 6: In 'outcome_model': the column 'gap' is missing in 2 rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    "formula", ["y ~ x + I(x^2) + factor(z)", "~ x + {x**2} + as.factor(z)", "1 + x + I(np.abs(x)**2) + `z`"]
)
def test_other_spellings_of_a_formula(formula):
    keys = {"outcome": "y", "treatment": "a", "propensity_model": "a ~ x", "estimators": "regression"}
    results = [drflow.point_treatment(worlds.treated(80), outcome_model=own, **keys) for own in (formula, worlds.RIGHT)]
    assert_same_numbers(*results)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z^2", r"write I\(x\*\*2\)"),
        ("C(id)", "5,000 categories"),
        ("C(id % 400):C(id % 399)", "more than 2,000 columns"),
        (f"({' + '.join(f'I(x + {k})' for k in range(30))})**9", "more than 2,000 terms"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("x + " * 9000 + "x", "longer than"),
        (f"I({'-' * 5000}x)", "valid expression|too many operations"),
        ("I(9**9**9**9)", "infinite"),
        ("bs(x, df=1000000000)", "at most 100"),
    ],
    ids=lambda each: each[:20],
)
def test_limits(formula, message):
    with pytest.raises(drflow.InputError, match=message):
        drflow.missing_outcome(worlds.missing(5000).assign(id=range(5000)), outcome="y", outcome_model=formula)


ATOMS = st.sampled_from(
    ["x", "k", "g", "gap", "`x`", "nowhere", "0", "1", "2", "3", "0.5", "1e999", "9" * 400, "'a'", "True", "[1, 'a']"]
)
OPERATORS = st.sampled_from(["+", "-", "*", ":", "/", "**", "^", "==", "<", " in ", " and ", "|", "%", ",", "~", "="])
OPTIONS = st.sampled_from(["", "", "df=", "degree=", "knots=", "levels=", "lower_bound=", "raw=", "constraints="])
TEXTS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, OPERATORS, inner),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "", "-", "not ", "Treatment"]), inner),
        st.builds("{}({}, {}{})".format, st.sampled_from(["bs", "cr", "poly", "C", "lag"]), inner, OPTIONS, inner),
    ),
    max_leaves=5,
)


@settings(max_examples=600, derandomize=True, database=None, deadline=None)
@given(TEXTS | st.text("xkg01 +-*:/^()[]{}`'\",.=<~\\\n\0é²_I", max_size=12))
def test_any_formula_or_subset_is_accepted_or_refused(text):
    for attempt in (
        lambda: design_matrices(parse_formula(text), rows_of(FRAME)),
        lambda: Expression(tokenise(text)).evaluate(rows_of(FRAME)),
    ):
        try:
            result = attempt()
        except drflow.InputError:
            continue
        assert len(getattr(result, "observed", result)) == 24
