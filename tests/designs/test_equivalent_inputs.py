"""Inputs that say the same thing give the same numbers, in every design and by every estimator."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same_numbers, row
from worlds import dosed, expit, lengthened, missing, treated

import drflow

SIZE = 240
CURVED = "scale(x) * z + bs(x, df=5)"


def followed(seed=0):
    """Wide: three outcomes with dropout (y), the same with gaps (v), and three treatments (a)."""
    random = np.random.default_rng(seed)
    x, z, g = random.uniform(-1.5, 1.5, SIZE), random.integers(2, size=SIZE) * 1.0, random.integers(2, size=SIZE)
    frame, y, stays = pd.DataFrame({"x": x, "z": z, "g": g}), x, np.ones(SIZE, dtype=bool)
    for t in (1, 2, 3):
        frame[f"a{t}"] = (random.random(SIZE) < expit(0.3 * y)) * 1
        stays &= random.random(SIZE) < expit(2 + 0.3 * y)
        y = 0.5 * y + 0.3 * g + 0.3 * frame[f"a{t}"].to_numpy() + random.normal(size=SIZE)
        frame[f"y{t}"], frame[f"v{t}"] = np.where(stays, y, np.nan), np.where(random.random(SIZE) < 0.75, y, np.nan)
    return frame.assign(y=y)


def with_shadow():
    random = np.random.default_rng(0)
    frame = missing(2 * SIZE)
    y = frame["truth"] + random.normal(size=len(frame))
    seen = random.random(len(frame)) < expit(1.5 - 0.4 * y)
    return frame.assign(s=y + 0.5 * random.normal(size=len(frame)), y=y.where(seen))


def with_gaps(frame, column):
    return frame.assign(**{column: frame[column].where(np.random.default_rng(1).random(len(frame)) < 0.8)})


ARMS = {"outcome": "y", "treatment": "a"}
STUDIES = {
    "a mean": ("missing_outcome", missing(SIZE), {"outcome": "y", "outcome_model": CURVED}),
    "a regression": (
        "missing_outcome",
        missing(SIZE, "poisson"),
        {"outcome": "y", "family": "poisson", "target_model": "poly(x, 2) + center(z)"},
    ),
    "gaps": ("missing_outcome", with_gaps(missing(SIZE), "x"), {"outcome": "y", "missing_covariates": "indicator",
                                                                "outcome_model": "x * z + I(x**2)"}),
    "arms": ("point_treatment", treated(SIZE, lost=True), ARMS | {"subset": "scale(x) > -1.5", "truncate": 0.2}),
    "the treated": ("point_treatment", treated(SIZE, "binomial"), ARMS | {"population": "treated"}),
    "a modifier": (
        "point_treatment",
        treated(SIZE, levels=3),
        ARMS | {"target_model": "C(a) * scale(z) + cr(x, df=2, constraints='center')"},
    ),
    "a curved modifier": ("point_treatment", treated(SIZE, seed=1), ARMS | {"target_model": "a * z + poly(x, 2)"}),
    "a dose": ("point_treatment", dosed(SIZE), ARMS | {"target_model": "center(a)"}),
    "dropout": ("dropout", followed(), {"visits": [{"outcome": f"y{t}"} for t in (1, 2, 3)], "group": "g"}),
    "a trend": (
        "dropout",
        followed(),
        {"visits": [{"outcome": f"y{t}"} for t in (1, 2)], "target_model": "center(time) * scale(z)"},
    ),
    "gamma": ("nonmonotone", followed(), {"visits": [{"outcome": f"v{t}"} for t in (1, 2)], "gamma": 0.3,
                                          "selection": "scale(outcome)"}),
    "regimes": ("longitudinal_treatment", followed(), {"outcome": "y",
                                                       "visits": [{"treatment": "a1"}, {"treatment": "a2"}]}),
    "a proxy": ("shadow", with_shadow(), {"outcome": "y", "shadow": "s", "odds_ratio_model": "center(z)"}),
    "two phases": (
        "missing_covariate",
        with_gaps(treated(SIZE).assign(u=np.random.default_rng(2).normal(size=SIZE)), "u"),
        {"outcome": "y", "incomplete": "u", "target_model": "center(u) * z"},
    ),
}  # fmt: skip


def run(name, frame, **more):
    design, _, keys = STUDIES[name]
    return analyse(frame, design, **{"covariates": ["x", "z"], "estimators": "all"} | keys | more)


def counted(frame):
    """Counts that depend on the covariates, so that ignoring them anywhere shows."""
    counts = 1 + 3 * (frame["x"] > 0.3) + (frame["z"] > 0)
    return frame.assign(n=counts), frame.loc[frame.index.repeat(counts)]


@pytest.mark.parametrize("name", STUDIES)
def test_counts_are_the_expanded_rows(name):
    table, rows = counted(STUDIES[name][1])
    expected = run(name, rows)
    assert expected.estimates["estimate"].notna().all()
    # The searches and quadratures stop at about 1e-7.
    assert_same_numbers(run(name, table, counts="n"), expected, tolerance=1e-5)


@pytest.mark.parametrize("name", ["a mean", "arms", "dropout", "regimes"])
def test_counts_are_the_expanded_rows_beside_a_learner(name):
    table, rows = counted(STUDIES[name][1].assign(site=lambda frame: frame.index // 4))
    keys = {"outcome_model": {"learner": "glm"}, "estimators": "tmle", "folds": 2, "bootstrap": 3}
    keys |= {"cluster": "site"} if name == "arms" else {}
    result = run(name, table, counts="n", **keys)
    assert_same_numbers(result, run(name, rows, **keys), ("estimate", "std_error", "boot_std_error"))
    assert result.diagnostics["sample"]["subjects"].iloc[0] == len(rows)
    assert result.diagnostics["influential_rows"].groupby("term")["row"].nunique().eq(5).all()


def test_too_many_subjects_to_expand_are_refused():
    with pytest.raises(drflow.InputError, match="as formulas"):
        run("a mean", missing(50).assign(n=10**6), counts="n", outcome_model={"learner": "glm"}, estimators="aipw")


def test_sampling_weights_set_the_centre_and_the_knots():
    table, rows = counted(treated(SIZE))
    keys = ARMS | {"covariates": ["x"], "estimators": "aipw", "target_model": "a * center(x)"}
    weighted = [drflow.point_treatment(table.assign(n=table["n"] * scale), weights="n", **keys) for scale in (1, 1e-3)]
    assert_same_numbers(*weighted)
    assert_same_numbers(weighted[0], drflow.point_treatment(rows, **keys), ["estimate"])
    keys |= {"target_model": "a + bs(x, df=2, degree=1)"}
    # The median of 240 weighted subjects and that of their expanded rows are neighbours, not the same number.
    estimates = [row(drflow.point_treatment(frame, **keys, **more), "aipw", "Intercept")["estimate"]
                 for frame, more in ((table, {"weights": "n"}), (rows, {}))]  # fmt: skip
    assert estimates[0] == pytest.approx(estimates[1], abs=0.005)


@pytest.mark.parametrize(
    "name", ["a mean", "arms", "the treated", "dropout", "gamma", "regimes", "a proxy", "two phases"]
)
def test_order_labels_units_and_container_do_not_matter(name, tmp_path):
    frame = STUDIES[name][1]
    other = frame.sample(frac=1, random_state=0).assign(x=lambda own: 1e4 * own["x"] + 2e5)
    arms = [column for column in ("a", "g", "a1", "a2") if column in frame]
    other[arms] = other[arms].map(["placebo", "drug"].__getitem__)
    keys = {"reference": "placebo"} if {"treatment", "group"} & set(STUDIES[name][2]) else {}
    other.to_csv(tmp_path / "table.csv", index=False)
    found, expected = run(name, drflow.read_table(tmp_path / "table.csv"), **keys).estimates, run(name, frame).estimates
    found["term"] = found["term"].str.replace("placebo", "0").str.replace("drug", "1")
    found = expected[["estimator", "term", "visit"]].merge(found)
    assert len(found) == len(expected)
    assert_same_numbers(found, expected, tolerance=1e-5)


@pytest.mark.parametrize(("design", "stem"), [("dropout", "y"), ("nonmonotone", "v"), ("longitudinal_treatment", "a")])
def test_wide_and_long_agree_with_counts(design, stem):
    frame = counted(followed())[0].rename(columns={"y": "final"})
    wide = frame[["x", "z", "n", "final", *(f"{stem}{t}" for t in (1, 2, 3))]].dropna(subset=f"{stem}1")
    role, more = ("treatment", {"outcome": "final"}) if stem == "a" else ("outcome", {})
    keys = {"covariates": ["x", "z"], "counts": "n", "estimators": "all"} | more
    keys |= {"gamma": 0.2} if stem == "v" else {}
    long = analyse(lengthened(wide, [stem]), design, id="id", time="t", **{role: stem}, **keys)
    assert_same_numbers(
        long, analyse(wide, design, visits=[{role: f"{stem}{t}"} for t in (1, 2, 3)], **keys), tolerance=1e-5
    )
